"""Tilted moments for likelihoods that are log-concave in the field, by quadrature about the product's peak."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..responses import Responses
from .base import Family, Parameters, Tilted

# A trapezoid rule whose nodes spread out in the tails, one of which may be far wider than the peak.
_STEPS = np.linspace(-2.7, 2.7, 37)
_NODES, _WIDTHS = 2 * np.sinh(_STEPS)[:, None], 2 * np.cosh(_STEPS)[:, None] * (_STEPS[1] - _STEPS[0])
_NEWTON_STEPS, _LONGEST_STEP = 100, 1.5


def averaged(log_weights: np.ndarray, means: np.ndarray, variances: np.ndarray | float) -> Tilted:
    """A mixture along the first axis."""
    peak = log_weights.max(axis=0)
    weights = np.exp(log_weights - peak)
    total = weights.sum(axis=0)
    mean = (weights * means).sum(axis=0) / total
    return Tilted(
        peak + np.log(total), mean, (weights * (variances + (means - mean) ** 2)).sum(axis=0) / total
    )


@dataclass(frozen=True)
class LogConcave(Family):
    @abstractmethod
    def log_density(self, responses: Responses, field: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Rows lie along the field's last axis."""

    @abstractmethod
    def derivatives(
        self, responses: Responses, field: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its first derivative by the field, and minus its second."""

    def tilted(
        self, responses: Responses, mean: np.ndarray, variance: np.ndarray, parameters: Parameters
    ) -> Tilted:
        peak, before, longest = np.clip(mean, -100, 100), 0 * mean, np.full(len(mean), _LONGEST_STEP)
        for _ in range(_NEWTON_STEPS):
            gradient, curvature = self.derivatives(responses, peak, parameters)
            precision = curvature + 1 / variance
            step = (gradient - (peak - mean) / variance) / precision
            longest = np.where(step * before < 0, np.abs(before) / 2, longest)  # or it could swing for ever
            before = np.clip(step, -longest, longest)
            peak = peak + before
            if (before**2 * precision).max(initial=0) < 1e-8:
                break
        sd = precision**-0.5
        field = peak + sd * _NODES
        cavity = -((field - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
        with np.errstate(over="ignore"):
            return averaged(
                self.log_density(responses, field, parameters) + cavity + np.log(sd * _WIDTHS), field, 0.0
            )
