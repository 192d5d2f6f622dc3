"""What every remainder's likelihood offers, and the algebra that they share.

The data are z = X β + U η + e, with η standard normal, a flat prior on β, and e ~ N(0, V) for the
remainder plus noise. Whitening [U X z] by V makes this a small least-squares problem in (η, β).
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from ..errors import NumericalError
from ..model.fields import ParameterFields
from ..model.observations import Observations


@dataclass(frozen=True, eq=False)
class Parent:
    """The part of an evaluation that knots and noise leave unchanged."""

    coefficients: np.ndarray
    records: np.ndarray
    pairs: np.ndarray


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log-likelihood with η and β integrated out, and their posterior.

    `root` is the lower Cholesky factor of the cross products of whitened [U X z], with η's prior added.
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


class Likelihood(Protocol):
    fields: ParameterFields
    observations: Observations

    def parent(self, coefficients: np.ndarray) -> Parent:
        """Evaluate the parent covariance on the pairs that the remainder needs."""

    def evaluate(self, parent: Parent, knots: np.ndarray, noise_variance: float) -> Evaluation:
        """Raises `NumericalError` where a matrix cannot be factorised."""


def _solve_transposed(lower: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return blas.dtrsv(lower, vector, lower=True, trans=True) if len(vector) else vector


def stack_columns(loadings: np.ndarray, rank: int, observations: Observations) -> np.ndarray:
    """[U X z], in the layout that the solvers work in."""
    columns = np.empty((len(loadings), rank + observations.terms + 1), order="F")
    columns[:, :rank], columns[:, rank:] = loadings[:, :rank], observations.columns
    return columns


def integrate(
    whitened: np.ndarray, log_determinant: float, observations: Observations, noise_variance: float
) -> Evaluation:
    """Integrate η and β out, given [U X z] whitened by V, and log |V|."""
    rank = whitened.shape[1] - observations.terms - 1
    products = blas.dsyrk(1.0, whitened, trans=True, lower=True)
    products.reshape(-1, order="F")[: rank * (len(products) + 1) : len(products) + 1] += 1.0
    repeats = observations.rows - len(whitened)
    if repeats:
        products[rank:, rank:] += observations.within / noise_variance
    root, failed = lapack.dpotrf(products, lower=True, overwrite_a=True)
    if failed or not math.isfinite(root[-1, -1]):
        raise NumericalError("the trend and the knots cannot be told apart")
    deviance = (
        log_determinant
        + 2 * np.log(root.diagonal()[:-1]).sum()
        + root[-1, -1] ** 2
        + repeats * math.log(noise_variance)
        + observations.log_share
        + (observations.rows - observations.terms) * math.log(2 * math.pi)
    )
    return Evaluation(-0.5 * float(deviance), root, rank)
