"""The paper's likelihood: a predictive process plus a tapered remainder."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.cholesky import Cholesky
from ..._numerics.workspace import PerThread
from ...covariance.design import Design
from ...covariance.kernel import pair_covariances
from ...covariance.predictive_process import PredictiveProcess
from ...covariance.surfaces import Surfaces
from ...covariance.taper import tapered_remainder
from ..adjoint import dispersion_slope, pull_back
from ..base import Approximation, Conditioned, Evaluation, Gradient, Parent, Parts, integrate, stack_columns
from ..pseudo_observations import PseudoObservations
from ..vecchia.likelihood import VecchiaApproximation
from ..vecchia.neighborhoods import Neighborhoods
from .pair_gradient import inverse_to_gradient
from .pattern import TaperPattern, prior_remainder

_PAIRS_WORTH_A_SURROGATE, _SURROGATE_NEIGHBORS = 40_000, 20


@dataclass(frozen=True, eq=False)
class Factorization(Parts):
    """`factor` holds V until this thread's next evaluation."""

    factor: Cholesky
    whitened: np.ndarray


class TaperApproximation(Approximation):
    def __init__(
        self, observations: PseudoObservations, surfaces: Surfaces, length: float, backend: str | None = None
    ) -> None:
        self.surfaces, self.reach = surfaces, length
        self.pattern = TaperPattern.build(observations.sites, length, backend)
        self.observations, self.order = observations.reordered(self.pattern.order), self.pattern.order
        self.design = Design(surfaces, self.observations.sites)
        self._factor = PerThread(self.pattern.new_factor)
        self._spare = PerThread(self.pattern.new_factor)  # a workspace that evaluations leave alone
        self.attributes = {
            "remainder": "taper",
            "taper_length": length,
            "entries_per_row": 2 * len(self.pattern.indices) / len(self.pattern.order) - 1,
            "cholesky": self.pattern.backend,
        }

    def parent(self, coefficients: np.ndarray) -> Parent:
        links, records = self.design.evaluate(coefficients)
        return Parent(
            coefficients, links, records, pair_covariances(records, self.pattern.indptr, self.pattern.indices)
        )

    def factorize(self, parent: Parent, knots: np.ndarray, dispersion: float) -> Factorization:
        pattern, factor = self.pattern, self._factor.get()
        process = PredictiveProcess(self.surfaces.records(knots, parent.coefficients))
        features = process.features(parent.records)
        remainder = tapered_remainder(
            parent.pairs, features, pattern.weights, pattern.indptr, pattern.indices
        )
        log_determinant = factor.factorize(
            pattern.add_diagonal(remainder, dispersion, self.observations.variances)
        )
        whitened = factor.whiten(stack_columns(features, process.rank, self.observations))
        evaluation = integrate(whitened, process.rank, log_determinant, self.observations, dispersion)
        return Factorization(evaluation, process, features, remainder, factor, whitened)

    def differentiate(
        self, parent: Parent, knots: np.ndarray, dispersion: float
    ) -> tuple[Evaluation, Gradient]:
        """dℓ = tr(G dV) for G = (Q Q' - V⁻¹) / 2, where Q = V⁻¹ [U X z] M and M is the moment root.

        So V⁻¹ is needed on the pattern only.
        """
        pattern, parts = self.pattern, self.factorize(parent, knots, dispersion)
        rank, moments = parts.process.rank, parts.evaluation.moment_root()
        q = np.ascontiguousarray(parts.factor.unwhiten(parts.whitened)) @ moments
        slopes = parts.factor.inverse_on_pattern()
        inverse_to_gradient(pattern.indptr, pattern.indices, pattern.weights, q, slopes)
        by_dispersion = dispersion_slope(
            self.observations, dispersion, slopes[pattern.diagonal], moments[rank:]
        )
        by_features = -(q @ moments[:rank].T)
        return parts.evaluation, pull_back(
            self.design,
            parent,
            knots,
            parts,
            pattern.indptr,
            pattern.indices,
            slopes,
            by_features,
            by_dispersion,
        )

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """V⁻¹ vector, for this thread's last evaluation."""
        return self._factor.get().solve(vector)

    def remainder_at_sites(self, state: Conditioned) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        prior = prior_remainder(
            self.pattern, self._spare.get(), state.parts.remainder, state.parent.pairs, state.seed
        )
        errors, weights = state.errors(), self.solve(state.residual)
        # δ̌ - C V⁻¹ (δ̌ + ε̌), with C = V - diag(variances).
        deviation = state.variances * self.solve(prior + errors) - errors
        return weights, state.residual - state.variances * weights, deviation

    def precision(self, parts: Factorization) -> tuple[np.ndarray, np.ndarray]:
        solved = np.array(parts.factor.unwhiten(parts.whitened), order="C")
        return solved, parts.factor.inverse_on_pattern()[self.pattern.diagonal]

    @cached_property
    def _vecchia(self) -> VecchiaApproximation:
        graph = Neighborhoods.build(self.observations.sites, _SURROGATE_NEIGHBORS)
        return VecchiaApproximation(self.observations, self.surfaces, graph, self.reach)

    def conditionals(
        self, coefficients: np.ndarray, knots: np.ndarray, dispersion: float, surfaces: Sequence[int]
    ) -> np.ndarray:
        return self._vecchia.conditionals(coefficients, knots, dispersion, surfaces)[
            ..., np.argsort(self._vecchia.order)
        ]

    def surrogate(self) -> Approximation | None:
        """Vecchia's approximation of the tapered model."""
        least = max(_PAIRS_WORTH_A_SURROGATE, 1.5 * _SURROGATE_NEIGHBORS * len(self.order))
        return None if len(self.pattern.indices) < least else self._vecchia
