"""The paper's conditional simulation: one sparse factorisation over observed and new sites together."""

import numpy as np

from .._numerics.cholesky import lower_matrix, symmetric_product
from .._numerics.random_streams import FieldSeed
from .._numerics.workspace import PerThread
from ..approximations.conditioning import condition, prior_remainder
from ..approximations.taper.likelihood import TaperedLikelihood
from ..approximations.taper.pattern import TaperPattern
from ..covariance.kernel import pair_covariances
from ..covariance.taper import tapered_remainder
from ..model.draw import Draw


class ExactSimulator:
    """Draws ν + δ at `points`, which may repeat and may be observed sites or knots."""

    def __init__(self, likelihood: TaperedLikelihood, points: np.ndarray) -> None:
        self._likelihood = likelihood
        observed = likelihood.observations.sites
        sites, site = np.unique(np.vstack([observed, points]), axis=0, return_inverse=True)
        self._pattern = TaperPattern.build(sites, likelihood.length)
        self._sites = sites[self._pattern.order]
        self._observed, self._targets = np.split(
            np.argsort(self._pattern.order)[site.ravel()], [len(observed)]
        )
        self._factor = PerThread(self._pattern.new_factor)

    def simulate(self, draw: Draw, seed: FieldSeed, with_remainder: bool) -> np.ndarray:
        pattern, state = self._pattern, condition(self._likelihood, draw, seed)
        records = self._likelihood.fields.records(self._sites, draw.coefficients)
        loadings = state.parts.process.loadings(records)
        field = loadings @ state.eta
        if with_remainder:
            parent = pair_covariances(records, pattern.indptr, pattern.indices)
            remainder = tapered_remainder(parent, loadings, pattern.weights, pattern.indptr, pattern.indices)
            prior = prior_remainder(pattern, self._factor.get(), remainder, parent, seed)
            weights = np.zeros(len(prior))
            weights[self._observed] = state.solve(state.residual - prior[self._observed] - state.noise(seed))
            field += prior + symmetric_product(
                lower_matrix(pattern.indptr, pattern.indices, remainder), weights
            )
        return field[self._targets]
