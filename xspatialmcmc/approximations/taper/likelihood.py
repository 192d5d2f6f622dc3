"""The paper's likelihood: a predictive process plus a tapered remainder."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.cholesky import Cholesky
from ..._numerics.workspace import PerThread
from ...covariance.covariance import NO_KNOTS, Covariance
from ...covariance.taper import tapered_remainder
from ...neighbors.search import Neighbors
from ..adjoint import pull_back
from ..base import Approximation, Conditioned, Evaluation, Gradient, Parent, Parts, integrate
from ..least_squares import stack
from ..site_means import SiteMeans
from ..vecchia.likelihood import VecchiaApproximation
from ..vecchia.neighborhoods import Neighborhoods
from .pair_gradient import inverse_to_gradient
from .pattern import TaperPattern, prior_remainder

_PAIRS_WORTH_A_SURROGATE = 40_000
_SURROGATE_NEIGHBORS = 20


@dataclass(frozen=True, eq=False)
class Factorization(Parts):
    """`factor` holds V until this thread's next evaluation."""

    factor: Cholesky
    whitened: np.ndarray


class TaperApproximation(Approximation):
    def __init__(
        self, data: SiteMeans, covariance: Covariance, length: float, backend: str | None = None
    ) -> None:
        self.pattern = TaperPattern.build(data.sites, length, backend)
        super().__init__(
            data, covariance, self.pattern.order, (self.pattern.indptr, self.pattern.indices), length
        )
        self._factor = PerThread(self.pattern.new_factor)
        self._spare = PerThread(self.pattern.new_factor)  # a workspace that evaluations leave alone
        self.attributes = {
            "remainder": "taper",
            "taper_length": length,
            "entries_per_row": 2 * len(self.pattern.indices) / len(self.pattern.order) - 1,
            "cholesky": self.pattern.backend,
        }

    def factorize(self, parent: Parent, dispersion: float, knots: np.ndarray = NO_KNOTS) -> Factorization:
        process = self.covariance.predictive_process(knots, parent.weights)
        features = process.features(parent.records)
        remainder = tapered_remainder(parent.pairs, features, self.pattern.weights, *self.pairs)
        noise = self.noise(parent, dispersion)
        factor = self._factor.get()
        log_determinant = factor.factorize(
            self.pattern.add_diagonal(remainder, 1.0, noise * self.data.variances)
        )
        whitened = factor.whiten(stack(features, process.rank, self.data.columns))
        evaluation = integrate(whitened, process.rank, log_determinant, self.data, noise)
        return Factorization(evaluation, parent, knots, process, features, remainder, noise, factor, whitened)

    def differentiate(
        self, parent: Parent, dispersion: float, knots: np.ndarray = NO_KNOTS
    ) -> tuple[Evaluation, Gradient]:
        """dℓ = tr(G dV) for G = (Q Q' - V⁻¹) / 2, where Q = V⁻¹ [U X z] M and M is the moment root.

        So V⁻¹ is needed on the pattern only.
        """
        parts = self.factorize(parent, dispersion, knots)
        moments = parts.evaluation.moment_root()
        q = np.ascontiguousarray(parts.factor.unwhiten(parts.whitened)) @ moments
        by_pairs = parts.factor.inverse_on_pattern()
        inverse_to_gradient(*self.pairs, self.pattern.weights, q, by_pairs)
        by_features = -(q @ moments[: parts.process.rank].T)
        return parts.evaluation, pull_back(
            self, parts, by_pairs, by_pairs[self.pattern.diagonal], by_features, dispersion
        )

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """V⁻¹ vector, for this thread's last evaluation."""
        return self._factor.get().solve(vector)

    def remainder_at_sites(self, state: Conditioned) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        prior = prior_remainder(
            self.pattern, self._spare.get(), state.parts.remainder, state.parts.parent.pairs, state.seed
        )
        errors = state.errors()
        weights = self.solve(state.residual)
        # δ̌ - C V⁻¹ (δ̌ + ε̌), with C = V - diag(variances).
        deviation = state.variances * self.solve(prior + errors) - errors
        return weights, state.residual - state.variances * weights, deviation

    def precision(self, parts: Factorization) -> tuple[np.ndarray, np.ndarray]:
        solved = np.array(parts.factor.unwhiten(parts.whitened), order="C")
        return solved, parts.factor.inverse_on_pattern()[self.pattern.diagonal]

    @cached_property
    def _vecchia(self) -> VecchiaApproximation:
        graph = Neighborhoods.build(Neighbors(self.data.sites), _SURROGATE_NEIGHBORS)
        return VecchiaApproximation(self.data, self.covariance, graph, self.reach)

    def conditionals(
        self, weights: np.ndarray, dispersion: float, knots: np.ndarray, surfaces: Sequence[int]
    ) -> np.ndarray:
        changes = self._vecchia.conditionals(weights, dispersion, knots, surfaces)
        return changes[..., np.argsort(self._vecchia.order)]

    def surrogate(self) -> Approximation | None:
        """Vecchia's approximation of the tapered model."""
        least = max(_PAIRS_WORTH_A_SURROGATE, 1.5 * _SURROGATE_NEIGHBORS * len(self.order))
        return None if len(self.pattern.indices) < least else self._vecchia
