"""A predictive process plus a remainder that, with the noise, follows Vecchia's approximation.

With no knots this is Vecchia (1988). With knots it is the full-scale form of Gyger, Furrer and Sigrist (2025).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...covariance.design import Design
from ...covariance.kernel import pair_covariances
from ...covariance.predictive_process import PredictiveProcess
from ...covariance.surfaces import SD, Surfaces
from ...covariance.taper import pattern_weights, tapered_remainder
from ...errors import NumericalError
from ..adjoint import dispersion_slope, pull_back
from ..base import Approximation, Conditioned, Evaluation, Gradient, Parent, Parts, integrate, stack_columns
from ..pseudo_observations import PseudoObservations
from .conditionals import conditional_weights, pair_slopes, unwhiten, whiten
from .conditioning import latent_remainder
from .neighborhoods import Neighborhoods

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Factorization(Parts):
    weights: np.ndarray
    columns: np.ndarray  # [U X z]
    whitened: np.ndarray


class VecchiaApproximation(Approximation):
    """With a finite `reach` the remainder is tapered first, which makes a cheap surrogate for the paper's model."""

    def __init__(
        self,
        observations: PseudoObservations,
        surfaces: Surfaces,
        graph: Neighborhoods,
        reach: float = math.inf,
    ) -> None:
        self.surfaces, self.graph, self.reach = surfaces, graph, reach
        self.attributes = {"remainder": "vecchia", "neighbors": graph.neighbors}
        self.observations, self.order = observations.reordered(graph.order), graph.order
        self.design = Design(surfaces, self.observations.sites)
        self._pairs = graph.cliques.indptr, graph.cliques.indices
        self._taper = pattern_weights(self.observations.sites, *self._pairs, reach)

    def parent(self, coefficients: np.ndarray) -> Parent:
        links, records = self.design.evaluate(coefficients)
        return Parent(coefficients, links, records, pair_covariances(records, *self._pairs))

    def factorize(self, parent: Parent, knots: np.ndarray, dispersion: float) -> Factorization:
        data, cliques = self.observations, self.graph.cliques
        process = PredictiveProcess(self.surfaces.records(knots, parent.coefficients))
        features = process.features(parent.records)
        remainder = tapered_remainder(parent.pairs, features, self._taper, *self._pairs)
        weights, log_determinant = conditional_weights(cliques, remainder, dispersion * data.variances)
        if not math.isfinite(log_determinant):
            raise NumericalError("the covariance matrix of a site's neighbours is not positive definite")
        columns = stack_columns(features, process.rank, data)
        whitened = whiten(cliques, weights, columns)
        evaluation = integrate(whitened, process.rank, log_determinant, data, dispersion)
        return Factorization(evaluation, process, features, remainder, weights, columns, whitened)

    def differentiate(
        self, parent: Parent, knots: np.ndarray, dispersion: float
    ) -> tuple[Evaluation, Gradient]:
        data, cliques = self.observations, self.graph.cliques
        parts = self.factorize(parent, knots, dispersion)
        moments, rank = parts.evaluation.moment_root(), parts.process.rank
        slopes, whitened = pair_slopes(
            cliques, parts.remainder, dispersion * data.variances, parts.weights, parts.columns @ moments
        )
        by_dispersion = dispersion_slope(data, dispersion, slopes[cliques.indptr[:-1]], moments[rank:])
        if len(self._taper):
            slopes *= self._taper
        solved = unwhiten(cliques.members, parts.weights, whitened) if rank else whitened
        by_features = -(solved @ moments[:rank].T)
        return parts.evaluation, pull_back(
            self.design, parent, knots, parts, *self._pairs, slopes, by_features, by_dispersion
        )

    def precision(self, parts: Factorization) -> tuple[np.ndarray, np.ndarray]:
        cliques, weights = self.graph.cliques, parts.weights
        diagonal = np.bincount(cliques.members.clip(0).ravel(), (weights**2).ravel())
        return unwhiten(cliques.members, weights, parts.whitened), diagonal

    def conditionals(
        self, coefficients: np.ndarray, knots: np.ndarray, dispersion: float, surfaces: Sequence[int]
    ) -> np.ndarray:
        """By differences. A change to one Matérn leaves the others' pairs as they are."""
        (links, records), materns = self.design.evaluate(coefficients), self.surfaces.materns
        pairs = [
            pair_covariances(records.of_terms(slice(k, k + 1)), *self._pairs) for k in range(len(materns))
        ]

        def terms(parent: Parent, dispersion: float) -> np.ndarray:
            parts = self.factorize(parent, knots, dispersion)
            residuals = parts.whitened @ parts.evaluation.moment_root()[:, len(parts.evaluation.root) - 1]
            return np.array([np.log(parts.weights[:, -1]), residuals])

        def shifted(surface: int) -> Parent:
            step, k = (
                _STEP * (np.arange(links.shape[1]) == surface),
                sum(matern.columns.start <= surface for matern in materns) - 1,
            )
            moved, changed = self.design.records(links + step), coefficients.copy()
            changed[0] += step
            if surface == materns[k].columns.start + SD:
                new = math.exp(2 * _STEP) * pairs[k]
            else:
                new = pair_covariances(moved.of_terms(slice(k, k + 1)), *self._pairs)
            return Parent(changed, links, moved, sum(pairs[:k] + pairs[k + 1 :], new))

        parent = Parent(coefficients, links, records, sum(pairs[1:], pairs[0]))
        changes = [
            *(terms(shifted(k), dispersion) for k in surfaces),
            terms(parent, dispersion * math.exp(_STEP)),
        ]
        return (np.stack(changes, axis=1) - terms(parent, dispersion)[:, None]) / _STEP

    def remainder_at_sites(self, state: Conditioned) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.empty(0), np.empty(0), latent_remainder(self.graph, state)

    def thinned_sites(self) -> list[tuple[float, np.ndarray]]:
        graph, subsets = self.graph, []
        spacing = graph.spacing[len(graph.spacing) // 2]
        while spacing <= 2 * graph.spacing[1]:
            subsets.append((spacing, graph.sequence[: np.count_nonzero(graph.spacing >= spacing)]))
            spacing *= 2
        return subsets
