"""What every remainder's likelihood offers, and the algebra that they share.

The data are z = X β + U η + e, with η standard normal, a flat prior on β, and e ~ N(0, V) for the
remainder plus noise. Whitening [U X z] by V makes this a small least-squares problem in (η, β).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas

from .._numerics.dense import cholesky_upper, invert_upper
from .._numerics.jit import compiled
from .._numerics.simd import LANES, at, load, padded, store
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.surfaces import ParameterFields
from ..errors import NumericalError
from .pseudo_observations import Observations


@dataclass(frozen=True, eq=False)
class Parent:
    """The part of an evaluation that knots and noise leave unchanged."""

    coefficients: np.ndarray
    links: np.ndarray
    records: np.ndarray
    pairs: np.ndarray


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log-likelihood with η and β integrated out, and their posterior.

    The lower triangle of `root` is the Cholesky factor of the cross products of whitened [U X z], with
    η's prior added.
    """

    log_likelihood: float
    root: np.ndarray
    rank: int

    def beta(self, normals: np.ndarray) -> np.ndarray:
        """A posterior draw of β, from standard normal deviates."""
        r = self.rank
        return _solve_transposed(self.root[r:-1, r:-1], self.root[-1, r:-1] + normals)

    def eta(self, beta: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """A posterior draw of η given β."""
        r = self.rank
        return _solve_transposed(self.root[:r, :r], self.root[-1, :r] - beta @ self.root[r:-1, :r] + normals)

    def moment_root(self) -> np.ndarray:
        """M, padded, such that M M' is the posterior mean of v v' for v = (η, β, -1)."""
        size = len(self.root)
        upper = np.zeros((padded(size),) * 2)
        upper[:size, :size] = self.root.T
        upper[size - 1, size - 1] = 1.0
        return invert_upper(upper, size)


@dataclass(frozen=True, eq=False)
class Parts:
    """An evaluation with its working parts."""

    evaluation: Evaluation
    process: PredictiveProcess
    loadings: np.ndarray
    remainder: np.ndarray  # on the pairs, without noise


class Gradient(NamedTuple):
    coefficients: np.ndarray
    log_noise_variance: float
    links: np.ndarray  # (place, field), at the sites and then the knots


class Likelihood(Protocol):
    fields: ParameterFields
    observations: Observations
    length: float  # of the taper, and infinite without one

    def parent(self, coefficients: np.ndarray) -> Parent:
        """Evaluate the parent covariance on the pairs that the remainder needs."""

    def factorize(self, parent: Parent, knots: np.ndarray, noise_variance: float) -> Parts: ...

    def evaluate(self, parent: Parent, knots: np.ndarray, noise_variance: float) -> Evaluation:
        """Raises `NumericalError` where a matrix cannot be factorised."""

    def differentiate(
        self, parent: Parent, knots: np.ndarray, noise_variance: float
    ) -> tuple[Evaluation, Gradient]:
        """The same evaluation, with the gradient of its log-likelihood."""


def _solve_transposed(lower: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return blas.dtrsv(lower, vector, lower=True, trans=True) if len(vector) else vector


@compiled
def _stack(loadings: np.ndarray, rank: int, data: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        for k in range(0, loadings.shape[1], LANES):
            store(out, i * out.shape[1] + k, load(loadings, i * loadings.shape[1] + k))
        for k in range(out.shape[1] - rank):
            out[i, at(rank + k)] = data[i, k] if k < data.shape[1] else 0.0


def stack_columns(loadings: np.ndarray, rank: int, observations: Observations) -> np.ndarray:
    """[U X z], padded with zeros to a whole number of vectors."""
    columns = np.empty((len(loadings), padded(rank + observations.terms + 1)))
    _stack(loadings, rank, observations.columns, columns)
    return columns


@compiled
def _least_squares(products: np.ndarray, rank: int, within: np.ndarray, noise_variance: float) -> float:
    """Add η's prior and the repeats, factorise in place, and return the log-determinant plus the misfit."""
    size = rank + len(within)
    for i in range(rank):
        products[i, i] += 1.0
    for i in range(len(within)):
        for j in range(len(within)):
            products[rank + i, rank + j] += within[i, j] / noise_variance
    if not cholesky_upper(products, size):
        return math.nan
    deviance = products[size - 1, size - 1] ** 2
    for i in range(size - 1):
        deviance += 2.0 * math.log(products[i, i])
    return deviance


def integrate(
    whitened: np.ndarray, rank: int, log_determinant: float, observations: Observations, noise_variance: float
) -> Evaluation:
    """Integrate η and β out, given [U X z] whitened by V, and log |V|."""
    products, size = whitened.T @ whitened, rank + observations.terms + 1
    deviance = (
        log_determinant
        + _least_squares(products, rank, observations.within, noise_variance)
        + (observations.rows - len(whitened)) * math.log(noise_variance)
        + observations.log_share
        + (observations.rows - observations.terms) * math.log(2 * math.pi)
    )
    if not math.isfinite(deviance):
        raise NumericalError("the trend and the knots cannot be told apart")
    return Evaluation(-0.5 * deviance, products[:size, :size].T, rank)
