"""The steps of the paper's conditional simulation that involve the data alone."""

from dataclasses import dataclass

import numpy as np

from .._numerics.cholesky import Cholesky
from .._numerics.random_streams import FieldSeed, Stream
from ..errors import NumericalError
from ..model.draw import Draw
from .base import Likelihood, Parent, Parts
from .taper.likelihood import Factorization, TaperedLikelihood
from .taper.pattern import TaperPattern

# The remainder vanishes at knots, so it is simulated with a trace of white noise: the least of these shares
# of the parent's variance that lets its matrix be factorised.
JITTERS = (1e-9, 1e-7, 1e-5)


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A posterior draw with its η drawn. It serves until this thread's next use of the likelihood."""

    parent: Parent
    parts: Parts
    eta: np.ndarray  # padded like the loadings
    residual: np.ndarray  # z - X β - U η
    noise_variances: np.ndarray

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """V⁻¹ vector, for a tapered remainder."""
        assert isinstance(self.parts, Factorization)
        return self.parts.factor.solve(vector)

    def noise(self, seed: FieldSeed) -> np.ndarray:
        return np.sqrt(self.noise_variances) * seed.normals(Stream.DATA_NOISE, len(self.residual))


def condition(likelihood: Likelihood, draw: Draw, seed: FieldSeed) -> Conditioned:
    data, parent = likelihood.observations, likelihood.parent(draw.coefficients)
    parts = likelihood.factorize(parent, draw.knots, draw.noise_variance)
    rank = parts.process.rank
    eta = np.zeros(parts.loadings.shape[1])
    eta[:rank] = parts.evaluation.eta(draw.beta, seed.normals(Stream.LOW_RANK, rank))
    residual = data.columns @ np.r_[-draw.beta, 1.0] - parts.loadings @ eta
    return Conditioned(parent, parts, eta, residual, draw.noise_variance * data.noise_share)


def prior_remainder(
    pattern: TaperPattern, factor: Cholesky, remainder: np.ndarray, parent: np.ndarray, seed: FieldSeed
) -> np.ndarray:
    """A draw of the remainder from its prior, given its covariances and the parent's on the pattern."""
    for jitter in JITTERS:
        try:
            factor.factorize(pattern.add_diagonal(remainder, jitter, parent[pattern.diagonal]))
        except NumericalError:
            continue
        return factor.color(seed.normals(Stream.REMAINDER, len(pattern.order)))
    raise NumericalError(f"The remainder of chain {seed.chain}, draw {seed.draw} could not be simulated.")


def remainder_at_sites(
    likelihood: TaperedLikelihood, state: Conditioned, seed: FieldSeed
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Kriging weights, the remainder's conditional mean at the sites, and a draw of its deviation from that."""
    parts, noise = state.parts, state.noise(seed)
    prior = prior_remainder(
        likelihood.pattern, likelihood.spare_factor(), parts.remainder, state.parent.pairs, seed
    )
    # δ̌ - C V⁻¹ (δ̌ + ε̌), with C = V - diag(noise variances).
    deviation = state.noise_variances * state.solve(prior + noise) - noise
    weights = state.solve(state.residual)
    return weights, state.residual - state.noise_variances * weights, deviation
