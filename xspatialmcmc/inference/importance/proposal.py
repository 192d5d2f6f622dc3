"""The importance sampler's proposals: Laplace's approximation first, and then fits to the weighted draws.

Few sites leave the levels (sd, range, smoothness, direction and noise) skewed and long-tailed, so those get
Student's distribution. The weights that let a surface vary stay near their normal prior, so given the levels they are
normal. They are too many for a hundred effective draws to estimate their moments, which therefore move away from
Laplace's only as far as the draws clearly ask (James and Stein, 1961).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...defaults import DEFAULTS
from ...errors import NumericalError
from .target import Target

_STEP = 1e-4  # of the finite differences
_MOST_ITERATIONS = 25
_LONGEST_STEP = 2.0  # in prior sds
_LENGTHS = np.array([0.1, 0.3, 0.6, 1.0, 1.7])[:, None]  # of a step, which are all tried in one batch
_NEGLIGIBLE_GAIN = 0.1  # in log density


def _beyond_noise(deviation: np.ndarray, effective: float) -> np.ndarray:
    """Estimates with a variance of about 1 / `effective` each, shrunk towards zero."""
    signal = float((deviation**2).sum())
    noise = deviation.size / effective
    return deviation * (1 - noise / signal) if signal > noise else 0 * deviation


@dataclass(frozen=True, eq=False)
class Proposal:
    """u = center + root x, where the first `levels` entries of x are Student's, and the others standard normal."""

    center: np.ndarray
    root: np.ndarray  # lower triangular
    levels: int

    def draw(self, rng: np.random.Generator, pairs: int) -> np.ndarray:
        """In opposite pairs, whose errors in a mean cancel."""
        freedom = DEFAULTS.proposal_freedom
        x = rng.standard_normal((pairs, len(self.center)))
        x[:, : self.levels] /= np.sqrt(rng.chisquare(freedom, (pairs, 1)) / freedom)
        return self.center + np.vstack([x, -x]) @ self.root.T

    @cached_property
    def _inverse_root(self) -> np.ndarray:
        return np.linalg.inv(self.root)

    def _standardised(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self.center) @ self._inverse_root.T

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """Up to a constant that all proposals share."""
        freedom = DEFAULTS.proposal_freedom
        of_levels, of_others = np.hsplit(self._standardised(positions) ** 2, [self.levels])
        student = (freedom + self.levels) * np.log1p(of_levels.sum(axis=1) / freedom)
        return -(student + of_others.sum(axis=1)) / 2 - np.log(self.root.diagonal()).sum()

    def refitted(self, positions: np.ndarray, weights: np.ndarray) -> "Proposal":
        """To draws whose weights sum to one. This proposal counts as a few more of them."""
        effective = 1 / (weights**2).sum()
        x = self._standardised(positions)
        mean = weights @ x
        levels, others = np.hsplit((x - mean) * np.sqrt(weights)[:, None], [self.levels])
        own = np.eye(self.levels)
        share = effective / (effective + self.levels)
        of_levels = np.linalg.cholesky(share * levels.T @ levels + (1 - share) * own)

        slopes = others.T @ levels @ np.linalg.inv(of_levels).T
        rest = others.T @ others - share * slopes @ slopes.T - np.eye(others.shape[1])
        of_others = np.linalg.cholesky(np.eye(len(rest)) + share * _beyond_noise(rest, effective))
        root = np.block([[of_levels, 0 * slopes.T], [_beyond_noise(slopes, effective), of_others]])
        mean[self.levels :] = _beyond_noise(mean[self.levels :], effective)
        return Proposal(self.center + self.root @ mean, self.root @ root, self.levels)


def laplace_proposal(target: Target, start: np.ndarray) -> Proposal:
    """Fisher's scoring finds the mode. `information.py` explains the information, here by finite differences."""
    position = start
    steps = _STEP * np.eye(target.size + 1, target.size, -1)
    for _ in range(_MOST_ITERATIONS):
        batch, evaluations = target.with_evaluations(position + steps)
        if not np.isfinite(batch.log_density).all():
            raise NumericalError("the covariance matrix of the sites is not positive definite")
        gradient = (batch.log_density[1:] - batch.log_density[0]) / _STEP
        conditionals = evaluations.conditionals()
        derivatives = (conditionals[1:] - conditionals[0]) / _STEP
        covariance = np.linalg.inv(derivatives @ derivatives.T + np.eye(target.size))

        step = covariance @ gradient
        step /= max(math.sqrt(step @ step) / _LONGEST_STEP, 1.0)
        trials = position + _LENGTHS * step
        gains = target.at(trials).log_density - batch.log_density[0]
        if gains.max() > 0:
            position = trials[gains.argmax()]
        if gains.max() < _NEGLIGIBLE_GAIN:
            break
    return Proposal(position, np.linalg.cholesky(covariance), target.levels)
