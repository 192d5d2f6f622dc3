"""The posterior's mode in θ for given knots, and a Gaussian around it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from ..errors import NumericalError
from .curvature import curvature
from .posterior import Posterior, State
from .ridge import Ridge

_MOST_CURVATURES, _NEAR_MODE = 3, 2.0
_LEAST_CURVATURE = 0.8  # the prior alone gives 1, and less than that seldom holds far from the mode


@dataclass(frozen=True, eq=False)
class Metric:
    """θ = center + root @ x, bent along the ridge, for an x that is roughly standard normal."""

    center: np.ndarray
    root: np.ndarray
    inverse_root: np.ndarray
    ridge: Ridge | None = None

    @classmethod
    def from_precision(
        cls, center: np.ndarray, precision: np.ndarray, ridge: Ridge | None = None
    ) -> "Metric":
        curvatures, axes = np.linalg.eigh(precision)
        scales = np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))
        return cls(center, axes / scales, (axes * scales).T, ridge)

    def theta(self, x: np.ndarray) -> np.ndarray:
        straight = self.center + self.root @ x
        return straight + self.ridge.bend(straight) if self.ridge else straight

    def position(self, theta: np.ndarray) -> np.ndarray:
        return self.inverse_root @ ((theta - self.ridge.bend(theta) if self.ridge else theta) - self.center)

    def centered_on(self, theta: np.ndarray) -> "Metric":
        return replace(self, center=self.center + self.root @ self.position(theta))

    def force(self, state: State) -> np.ndarray:
        """The gradient by x."""
        return self.root.T @ (
            self.ridge.straightened(state.theta, state.gradient) if self.ridge else state.gradient
        )

    def refined(self, positions: np.ndarray, forces: np.ndarray) -> "Metric":
        """Centre on the chain's draws, and rescale so that they and their gradients have the same spread.

        For a Gaussian the two agree at any sample size, so a metric that is right is not disturbed by noise.
        """
        size = len(self.center)
        center = self.center + self.root @ positions.mean(axis=0)
        whitened = positions - positions.mean(axis=0), forces - forces.mean(axis=0)
        spread, steepness = (rows.T @ rows + (size / 2 + 5) * np.eye(size) for rows in whitened)
        half, inverse_half = _power(steepness, 0.5), _power(steepness, -0.5)
        correction = inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half
        return Metric(
            center,
            self.root @ _power(correction, 0.5),
            _power(correction, -0.5) @ self.inverse_root,
            self.ridge,
        )


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return (axes * values**exponent) @ axes.T


def maximize(posterior: Posterior, state: State, metric: Metric, evaluations: int) -> State:
    """The best state that L-BFGS finds, stepping in the metric's units."""
    start = best = posterior.with_gradient(state)
    origin = metric.position(start.theta)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        try:
            trial = (
                posterior.at(metric.theta(origin + x), start.knots, with_gradient=True) if x.any() else start
            )
        except NumericalError:  # a high value that slopes back to the start shortens the step
            return 1e3 - start.log_density, x
        best = max(best, trial, key=lambda candidate: candidate.log_density)
        return -trial.log_density, -metric.force(trial)

    options = {"maxfun": evaluations, "maxcor": 30, "ftol": 0.01 / max(abs(start.log_density), 1.0)}
    minimize(objective, 0 * origin, jac=True, method="L-BFGS-B", options=options)
    return best


def maximize_unscaled(posterior: Posterior, state: State, evaluations: int) -> State:
    """Before there is a metric. Data pin down levels far more tightly than the weights of single functions."""
    scales = np.where(posterior.layout.is_weight, 1.0, 0.3)
    return maximize(posterior, state, Metric(state.theta, np.diag(scales), np.diag(1 / scales)), evaluations)


def metric_at(posterior: Posterior, state: State) -> Metric:
    return Metric.from_precision(
        state.theta, curvature(posterior, state), Ridge.around(posterior, state.theta)
    )


def approximate(posterior: Posterior, state: State) -> tuple[State, Metric]:
    """The mode and its metric. The curvature is taken again if the search that it guides still goes far."""
    for _ in range(_MOST_CURVATURES):
        metric = metric_at(posterior, state)
        before, state = state.log_density, maximize(posterior, state, metric, 20)
        if state.log_density - before < _NEAR_MODE + posterior.size / 20:
            break
    return state, metric.centered_on(state.theta)
