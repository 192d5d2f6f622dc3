"""What every approximation offers, and the algebra that they share.

The site means are z = X β + U η + e. U holds the features of the predictive process, and η is standard normal. The
error e ~ N(0, V) is the remainder plus the noise. Whitened by V, this is a small least-squares problem in (η, β).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from .._numerics.dense import invert_upper
from .._numerics.random_streams import FieldSeed, Stream
from .._numerics.simd import padded
from ..covariance.covariance import NO_KNOTS, Covariance
from ..covariance.design import Design
from ..covariance.kernel import Records, pair_covariances
from ..covariance.predictive_process import PredictiveProcess
from ..errors import NumericalError
from .least_squares import least_squares
from .site_means import SiteMeans


@dataclass(frozen=True, eq=False)
class Parent:
    """The covariance before any approximation. Moves of the knots leave it unchanged."""

    weights: np.ndarray
    predictors: np.ndarray  # (surface, site)
    records: Records
    pairs: np.ndarray  # the covariances of the pairs that the remainder needs


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log-likelihood with η and β integrated out, and their posterior.

    The lower triangle of `root` is the Cholesky factor of the cross products of whitened [U X z], with
    η's prior added.
    """

    log_likelihood: float
    root: np.ndarray
    rank: int

    def beta(self, rng: np.random.Generator) -> np.ndarray:
        """A posterior draw of β."""
        block = self.root[self.rank :, self.rank : -1]
        return _solve_transposed(block[:-1], block[-1] + rng.standard_normal(block.shape[1]))

    def eta(self, beta: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """A posterior draw of η given β."""
        r = self.rank
        return _solve_transposed(self.root[:r, :r], self.root[-1, :r] - beta @ self.root[r:-1, :r] + normals)

    def moment_root(self) -> np.ndarray:
        """M such that M M' is the posterior mean of v v', padded with zeros to a whole number of vector lanes.

        Here v = (η, β, -1), so that the columns [U X z] times v are minus the residuals.
        """
        size = len(self.root)
        upper = np.zeros((padded(size),) * 2)
        upper[:size, :size] = self.root.T
        upper[size - 1, size - 1] = 1.0
        return invert_upper(upper, size)


@dataclass(frozen=True, eq=False)
class Parts:
    """An evaluation with its working parts."""

    evaluation: Evaluation
    parent: Parent
    knots: np.ndarray
    process: PredictiveProcess
    features: np.ndarray
    remainder: np.ndarray  # on the pairs
    noise: np.ndarray  # by site: the variance of a row of weight one


class Gradient(NamedTuple):
    """Of the log-likelihood."""

    weights: np.ndarray
    log_dispersion: float


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A posterior draw with its η drawn. It serves until this thread's next use of the approximation."""

    seed: FieldSeed
    parts: Parts
    eta: np.ndarray  # padded like the features
    residual: np.ndarray  # z - X β - U η
    variances: np.ndarray  # of the site means' errors

    def errors(self) -> np.ndarray:
        return np.sqrt(self.variances) * self.seed.normals(Stream.DATA_NOISE, len(self.residual))


class Approximation(ABC):
    """A covariance and a kind of remainder, bound to data. It orders the sites once, and `data` is in that order."""

    attributes: dict[str, Any]  # for the record of a fit

    def __init__(
        self,
        data: SiteMeans,
        covariance: Covariance,
        order: np.ndarray,
        pairs: tuple[np.ndarray, np.ndarray],
        reach: float,
    ) -> None:
        self.covariance = covariance
        self.data = data.reordered(order)
        self.order = order
        self.pairs = pairs  # those that the remainder needs, as the indptr and indices of a sparse matrix
        self.reach = reach  # beyond which the remainder has no dependence
        self.design = Design(covariance, self.data.sites)

    def parent(self, weights: np.ndarray) -> Parent:
        predictors, records = self.design.evaluate(weights)
        return Parent(weights, predictors, records, pair_covariances(records, *self.pairs))

    def noise(self, parent: Parent, dispersion: float) -> np.ndarray:
        return self.covariance.noise_variances(parent.predictors, dispersion)

    @abstractmethod
    def factorize(self, parent: Parent, dispersion: float, knots: np.ndarray = NO_KNOTS) -> Parts:
        """Raises `NumericalError` where a matrix cannot be factorised."""

    @abstractmethod
    def differentiate(
        self, parent: Parent, dispersion: float, knots: np.ndarray = NO_KNOTS
    ) -> tuple[Evaluation, Gradient]:
        """The log-likelihood with its gradient."""

    @abstractmethod
    def precision(self, parts: Any) -> tuple[np.ndarray, np.ndarray]:
        """V⁻¹ [U X z] and the diagonal of V⁻¹, from the parts of this thread's last evaluation."""

    @abstractmethod
    def conditionals(
        self, weights: np.ndarray, dispersion: float, knots: np.ndarray, surfaces: Sequence[int]
    ) -> np.ndarray:
        """How each site's density given its neighbours changes with the level of each of these surfaces.

        The result is (2, surface, site). It holds the derivatives of the logarithm of the site's conditional
        precision's root, and those of its standardised residual.
        """

    @abstractmethod
    def remainder_at_sites(self, state: Conditioned) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Kriging weights, the mean that they give, and a draw less that mean. Only a taper has the first two."""

    def surrogate(self) -> "Approximation | None":
        """A much cheaper approximation of the same model, if there is one."""
        return None

    def evaluate(self, parent: Parent, dispersion: float, knots: np.ndarray = NO_KNOTS) -> Evaluation:
        return self.factorize(parent, dispersion, knots).evaluation

    def condition(self, parts: Parts, beta: np.ndarray, seed: FieldSeed) -> Conditioned:
        rank = parts.process.rank
        eta = np.zeros(parts.features.shape[1])
        eta[:rank] = parts.evaluation.eta(beta, seed.normals(Stream.LOW_RANK, rank))
        residual = self.data.columns @ np.r_[-beta, 1.0] - parts.features @ eta
        return Conditioned(seed, parts, eta, residual, parts.noise * self.data.variances)


def _solve_transposed(lower: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return blas.dtrsv(lower, vector, lower=True, trans=True) if len(vector) else vector


def integrate(
    whitened: np.ndarray, rank: int, log_determinant: float, data: SiteMeans, noise: np.ndarray
) -> Evaluation:
    """Integrate η and β out, given [U X z] whitened by V, and log |V|."""
    added = data.prior
    deviations, site, counts = data.repeats
    if len(site):
        added = added + deviations.T @ (deviations / noise[site, None])
        log_determinant += counts @ np.log(noise)
    products = whitened.T @ whitened
    deviance = log_determinant + least_squares(products, rank, added)
    deviance += data.log_constant + (data.rows - data.terms) * math.log(2 * math.pi)
    if not math.isfinite(deviance):
        raise NumericalError("the terms of the trend cannot be told apart from each other, or from the knots")
    size = rank + data.terms + 1
    return Evaluation(-0.5 * deviance, products[:size, :size].T, rank)
