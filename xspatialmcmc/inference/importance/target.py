"""The posterior as the importance sampler sees it: exact, in batches, and with the levels first."""

from typing import NamedTuple

import numpy as np

from ...approximations.dense import DenseLikelihood, Evaluations
from ...approximations.site_means import SiteMeans
from ...covariance.covariance import Covariance
from ...model.families.base import Family
from ...model.layout import ParameterLayout

_FARTHEST = 30.0  # in prior sds. Beyond it the prior rules a draw out, and its parameters could overflow.


class Batch(NamedTuple):
    """Each array starts with the draw."""

    theta: np.ndarray
    log_likelihood: np.ndarray
    log_density: np.ndarray  # minus infinity where a matrix could not be factorised
    roots: np.ndarray  # as `Evaluation.root`


class Target:
    """A position is θ in another order: the levels and the family's parameters, and then the local weights."""

    def __init__(self, data: SiteMeans, covariance: Covariance, family: Family) -> None:
        self.covariance = covariance
        self.family = family
        self.layout = ParameterLayout(covariance.surfaces, family.priors)
        self.size = self.layout.size
        self.levels = int(np.count_nonzero(~self.layout.is_local))
        self.order = np.argsort(self.layout.is_local, kind="stable")
        self._likelihood = DenseLikelihood(data, covariance)

    def with_evaluations(self, positions: np.ndarray) -> tuple[Batch, Evaluations]:
        theta = np.clip(positions[:, np.argsort(self.order)], -_FARTHEST, _FARTHEST)
        dispersions = np.array([self.family.dispersion(self.layout.parameters(one)) for one in theta])
        found = self._likelihood.evaluate(self.layout.weights(theta), dispersions)
        log_density = found.log_likelihood - (theta**2).sum(axis=1) / 2
        log_density[~np.isfinite(log_density)] = -np.inf
        return Batch(theta, found.log_likelihood, log_density, found.roots), found

    def at(self, positions: np.ndarray) -> Batch:
        return self.with_evaluations(positions)[0]
