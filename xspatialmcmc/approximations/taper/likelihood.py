"""The paper's likelihood: a predictive process plus a tapered remainder."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.cholesky import Cholesky
from ..._numerics.jit import compiled
from ..._numerics.simd import at, row_dot
from ..._numerics.workspace import PerThread
from ...covariance.design import Design
from ...covariance.kernel import pair_covariances
from ...covariance.predictive_process import PredictiveProcess
from ...covariance.surfaces import ParameterFields
from ...covariance.taper import tapered_remainder
from ..adjoint import noise_slope, pull_back
from ..base import Evaluation, Gradient, Parent, Parts, integrate, stack_columns
from ..pseudo_observations import Observations
from .pattern import TaperPattern


@dataclass(frozen=True, eq=False)
class Factorization(Parts):
    """`factor` holds V until this thread's next evaluation."""

    factor: Cholesky
    whitened: np.ndarray


@compiled
def _inverse_to_slopes(
    indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray, q: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(indptr) - 1):
        for pair in range(at(indptr[i]), at(indptr[i + 1])):
            j = indices[pair]
            out[pair] = (row_dot(q, i, q, j) - out[pair]) * weights[pair] * (0.5 if i == j else 1.0)


class TaperedLikelihood:
    """Orders the sites once. `observations` holds them in that order."""

    def __init__(
        self, observations: Observations, fields: ParameterFields, length: float, backend: str | None = None
    ) -> None:
        self.fields = fields
        self.length = length
        self.pattern = TaperPattern.build(observations.sites, length, backend)
        self.observations = observations.reordered(self.pattern.order)
        self.design = Design(fields, self.observations.sites)
        self._factor = PerThread(self.pattern.new_factor)
        self._spare = PerThread(self.pattern.new_factor)

    def spare_factor(self) -> Cholesky:
        """A second workspace on the same pattern, which evaluations leave alone."""
        return self._spare.get()

    def parent(self, coefficients: np.ndarray) -> Parent:
        links, records = self.design.evaluate(coefficients)
        return Parent(
            coefficients, links, records, pair_covariances(records, self.pattern.indptr, self.pattern.indices)
        )

    def factorize(self, parent: Parent, knots: np.ndarray, noise_variance: float) -> Factorization:
        pattern, factor = self.pattern, self._factor.get()
        process = PredictiveProcess(self.fields.records(knots, parent.coefficients))
        loadings = process.loadings(parent.records)
        remainder = tapered_remainder(
            parent.pairs, loadings, pattern.weights, pattern.indptr, pattern.indices
        )
        log_determinant = factor.factorize(
            pattern.add_diagonal(remainder, noise_variance, self.observations.noise_share)
        )
        whitened = factor.whiten(stack_columns(loadings, process.rank, self.observations))
        evaluation = integrate(whitened, process.rank, log_determinant, self.observations, noise_variance)
        return Factorization(evaluation, process, loadings, remainder, factor, whitened)

    def evaluate(self, parent: Parent, knots: np.ndarray, noise_variance: float) -> Evaluation:
        return self.factorize(parent, knots, noise_variance).evaluation

    def differentiate(
        self, parent: Parent, knots: np.ndarray, noise_variance: float
    ) -> tuple[Evaluation, Gradient]:
        """dℓ = tr(G dV) for G = (Q Q' - V⁻¹) / 2, where Q = V⁻¹ [U X z] M and M is the moment root.

        So V⁻¹ is needed on the pattern only.
        """
        pattern, parts = self.pattern, self.factorize(parent, knots, noise_variance)
        rank, moments = parts.process.rank, parts.evaluation.moment_root()
        q = np.ascontiguousarray(parts.factor.unwhiten(parts.whitened)) @ moments
        slopes = parts.factor.inverse_on_pattern()
        _inverse_to_slopes(pattern.indptr, pattern.indices, pattern.weights, q, slopes)
        by_noise = noise_slope(self.observations, noise_variance, slopes[pattern.diagonal], moments[rank:])
        by_loadings = -(q @ moments[:rank].T)
        return parts.evaluation, pull_back(
            self.design, parent, knots, parts, pattern.indptr, pattern.indices, slopes, by_loadings, by_noise
        )
