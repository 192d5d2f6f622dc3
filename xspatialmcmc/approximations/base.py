"""What every approximation offers, and the algebra that they share.

The data are z = X β + U η + e, with η standard normal, a flat prior on β, and e ~ N(0, V) for the
remainder plus the pseudo-observations' errors. Whitened by V, it is a small least-squares problem in (η, β).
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
from ..covariance.kernel import Records
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.surfaces import Surfaces
from ..errors import NumericalError
from .least_squares import least_squares, stack
from .pseudo_observations import PseudoObservations


@dataclass(frozen=True, eq=False)
class Parent:
    """The part of an evaluation that knots and dispersion leave unchanged."""

    coefficients: np.ndarray
    links: np.ndarray
    records: Records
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

    def beta(self, rng: np.random.Generator) -> np.ndarray:
        """A posterior draw of β."""
        block = self.root[self.rank :, self.rank : -1]
        return _solve_transposed(block[:-1], block[-1] + rng.standard_normal(block.shape[1]))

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
    features: np.ndarray
    remainder: np.ndarray  # on the pairs


class Gradient(NamedTuple):
    coefficients: np.ndarray
    log_dispersion: float


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A posterior draw with its η drawn. It serves until this thread's next use of the approximation."""

    seed: FieldSeed
    parent: Parent
    parts: Parts
    eta: np.ndarray  # padded like the features
    residual: np.ndarray  # z - X β - U η
    variances: np.ndarray  # of the pseudo-observations' errors

    def errors(self) -> np.ndarray:
        return np.sqrt(self.variances) * self.seed.normals(Stream.DATA_NOISE, len(self.residual))


class Approximation(ABC):
    """A remainder bound to data. It orders the sites once, and `observations` holds them in that order."""

    surfaces: Surfaces
    observations: PseudoObservations
    order: np.ndarray
    reach: float  # beyond which the remainder has no dependence
    attributes: dict[str, Any]  # for the record of a fit

    @abstractmethod
    def parent(self, coefficients: np.ndarray) -> Parent:
        """Evaluate the parent covariance on the pairs that the remainder needs."""

    @abstractmethod
    def factorize(self, parent: Parent, knots: np.ndarray, dispersion: float) -> Parts:
        """Raises `NumericalError` where a matrix cannot be factorised."""

    @abstractmethod
    def differentiate(
        self, parent: Parent, knots: np.ndarray, dispersion: float
    ) -> tuple[Evaluation, Gradient]:
        """The log-likelihood with its gradient."""

    @abstractmethod
    def precision(self, parts: Any) -> tuple[np.ndarray, np.ndarray]:
        """V⁻¹ [U X z] and the diagonal of V⁻¹, from the parts of this thread's last evaluation."""

    @abstractmethod
    def conditionals(
        self, coefficients: np.ndarray, knots: np.ndarray, dispersion: float, surfaces: Sequence[int]
    ) -> np.ndarray:
        """How each site's density given its neighbours changes with the level of each surface, then the log dispersion.

        The result is (2, change, site): the derivatives of its log precision's root, and of its standardised residual.
        """

    @abstractmethod
    def remainder_at_sites(self, state: Conditioned) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Kriging weights, the mean that they give, and a draw less that mean. The first two may be empty."""

    def surrogate(self) -> "Approximation | None":
        """A much cheaper approximation of the same model, if there is one."""
        return None

    def thinned_sites(self) -> list[tuple[float, np.ndarray]]:
        """Ever sparser subsets with their spacings, to bridge gaps if the reach is unlimited."""
        return []

    def evaluate(self, parent: Parent, knots: np.ndarray, dispersion: float) -> Evaluation:
        return self.factorize(parent, knots, dispersion).evaluation

    def condition(
        self,
        coefficients: np.ndarray,
        knots: np.ndarray,
        dispersion: float,
        beta: np.ndarray,
        seed: FieldSeed,
    ) -> Conditioned:
        data, parent = self.observations, self.parent(coefficients)
        parts = self.factorize(parent, knots, dispersion)
        rank, eta = parts.process.rank, np.zeros(parts.features.shape[1])
        eta[:rank] = parts.evaluation.eta(beta, seed.normals(Stream.LOW_RANK, rank))
        residual = data.columns @ np.r_[-beta, 1.0] - parts.features @ eta
        return Conditioned(seed, parent, parts, eta, residual, dispersion * data.variances)


def _solve_transposed(lower: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return blas.dtrsv(lower, vector, lower=True, trans=True) if len(vector) else vector


def stack_columns(features: np.ndarray, rank: int, observations: PseudoObservations) -> np.ndarray:
    """[U X z], padded with zeros to a whole number of vectors."""
    return stack(features, rank, observations.columns)


def integrate(
    whitened: np.ndarray,
    rank: int,
    log_determinant: float,
    observations: PseudoObservations,
    dispersion: float,
) -> Evaluation:
    """Integrate η and β out, given [U X z] whitened by V, and log |V|."""
    products, size = whitened.T @ whitened, rank + observations.terms + 1
    deviance = (
        log_determinant
        + least_squares(products, rank, observations.within / dispersion)
        + (observations.rows - len(whitened)) * math.log(dispersion)
        + observations.log_constant
        + (observations.rows - observations.terms) * math.log(2 * math.pi)
    )
    if not math.isfinite(deviance):
        raise NumericalError("the trend and the knots cannot be told apart")
    return Evaluation(-0.5 * deviance, products[:size, :size].T, rank)
