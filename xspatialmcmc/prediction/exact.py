"""The paper's conditional simulation: one sparse factorisation over observed and new sites together."""

import numpy as np

from .._numerics.cholesky import lower_matrix, symmetric_product
from .._numerics.workspace import PerThread
from ..approximations.base import Conditioned
from ..approximations.taper.likelihood import TaperApproximation
from ..approximations.taper.pattern import TaperPattern, prior_remainder
from ..covariance.kernel import pair_covariances
from ..covariance.taper import tapered_remainder


class ExactSimulator:
    """Draws the field less its trend at `points`, which may repeat and may be observed sites."""

    def __init__(self, approximation: TaperApproximation, points: np.ndarray) -> None:
        self._approximation = approximation
        observed = approximation.data.sites
        sites, site = np.unique(np.vstack([observed, points]), axis=0, return_inverse=True)
        self._pattern = TaperPattern.build(sites, approximation.reach)
        self._sites = sites[self._pattern.order]
        self._observed, self._targets = np.split(
            np.argsort(self._pattern.order)[site.ravel()], [len(observed)]
        )
        self._factor = PerThread(self._pattern.new_factor)

    def simulate(self, state: Conditioned, with_remainder: bool) -> np.ndarray:
        pattern = self._pattern
        records = self._approximation.covariance.records_at(self._sites, state.parts.parent.weights)
        features = state.parts.process.features(records)
        field = features @ state.eta
        if with_remainder:
            parent = pair_covariances(records, pattern.indptr, pattern.indices)
            remainder = tapered_remainder(parent, features, pattern.weights, pattern.indptr, pattern.indices)
            prior = prior_remainder(pattern, self._factor.get(), remainder, parent, state.seed)
            weights = np.zeros(len(prior))
            misfit = state.residual - prior[self._observed] - state.errors()
            weights[self._observed] = self._approximation.solve(misfit)
            field += prior + symmetric_product(
                lower_matrix(pattern.indptr, pattern.indices, remainder), weights
            )
        return field[self._targets]
