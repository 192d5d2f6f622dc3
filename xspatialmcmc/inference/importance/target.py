"""The posterior as the importance sampler sees it: in batches, and with the overall scale taken out.

Multiplying every term's variance and the noise by c moves θ along one direction v. So write θ = B u + t v, where the
orthonormal columns of B span the other directions, and log c = κ t. With m the rows less the trend's terms, and Q the
squared residuals at t = 0,

    log L(u, t) = log L(u, 0) - m κ t / 2 - Q (1 / c - 1) / 2.

One factorisation thus serves every t, and Q / c is drawn from χ²(m). That takes the curved ridge of sd, range and
smoothness out of the proposal. Where an sd or the noise is fixed, or β has a prior, there is no such direction, and u
is θ itself.
"""

from typing import NamedTuple

import numpy as np

from ...approximations.dense import DenseLikelihood
from ...approximations.site_means import SiteMeans
from ...covariance.bases import Intercept
from ...covariance.covariance import Covariance
from ...model.families.base import Family
from ...model.layout import ParameterLayout

_FARTHEST = 30.0  # in prior sds. Beyond it the prior rules a draw out, and its parameters could overflow.


class Batch(NamedTuple):
    """Each array starts with the draw."""

    theta: np.ndarray
    log_likelihood: np.ndarray  # minus infinity where a matrix could not be factorised
    log_target: np.ndarray  # the log posterior, less the log density with which t was drawn
    roots: np.ndarray  # as `Evaluation.root`
    # The log posterior is about the sum of the first, less half the sum of the squares of the second.
    log_precisions: np.ndarray
    residuals: np.ndarray


def _scaling(layout: ParameterLayout, covariance: Covariance, family: Family) -> np.ndarray | None:
    """The change of θ that multiplies all variances by e, if there is one."""
    sds = [layout.blocks.get(term.loading.key(Intercept)) for term in covariance.terms]
    noise = layout.gradient(0 * covariance.surfaces.prior_mean, family.gradient(1.0))
    if not noise.any() or not all(sds):
        return None
    change = noise / layout.prior_sd**2
    for level in filter(None, sds):
        change[level.entries] = 0.5 / level.block.tau
    return change


class Target:
    def __init__(self, data: SiteMeans, covariance: Covariance, family: Family) -> None:
        self.family = family
        self.layout = ParameterLayout(covariance.surfaces, family.priors)
        self._likelihood = DenseLikelihood(data, covariance)
        self._freedom = data.rows - data.terms
        self._scaling = None if data.prior.any() else _scaling(self.layout, covariance, family)

        # In u the levels and the family's parameters come first, and the weights that let a surface vary last.
        identity = np.eye(self.layout.size)
        levels = identity[:, ~self.layout.is_local]
        if self._scaling is not None:
            along = (self._scaling @ levels)[:, None]
            levels = levels @ np.linalg.qr(along, mode="complete")[0][:, 1:]
        self.levels = levels.shape[1]
        self.basis = np.hstack([levels, identity[:, self.layout.is_local]])

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    def at(self, positions: np.ndarray, rng: np.random.Generator | None = None) -> Batch:
        """For rows of u. The scale is drawn, or without a generator is the likeliest."""
        layout = self.layout
        theta = np.clip(positions @ self.basis.T, -_FARTHEST, _FARTHEST)
        by_log_dispersion = layout.gradient(0 * layout.surfaces.prior_mean, self.family.gradient(1.0))
        dispersions = self.family.dispersion(self.family.medians) * np.exp(theta @ by_log_dispersion)
        log_likelihood, roots, log_precisions, residuals = self._likelihood.evaluate(
            layout.weights(theta), dispersions
        )

        log_proposal = np.zeros(len(theta))
        if self._scaling is not None:
            freedom = self._freedom
            squares = roots[:, -1, -1] ** 2
            scaled = rng.chisquare(freedom, len(theta)) if rng else np.full(len(theta), freedom)
            factor = squares / scaled
            theta = theta + np.outer(np.log(factor), self._scaling)
            log_likelihood = log_likelihood - (freedom * np.log(factor) + scaled - squares) / 2
            log_proposal = (freedom * np.log(scaled) - scaled) / 2
            roots = roots / np.sqrt(factor)[:, None, None]
            residuals = residuals / np.sqrt(factor)[:, None]
            log_precisions = log_precisions - np.log(factor)[:, None] / 2

        log_target = log_likelihood - (theta**2).sum(axis=1) / 2 - log_proposal
        has_failed = ~np.isfinite(log_target)
        log_likelihood[has_failed] = -np.inf
        log_target[has_failed] = -np.inf
        return Batch(theta, log_likelihood, log_target, roots, log_precisions, np.hstack([residuals, theta]))
