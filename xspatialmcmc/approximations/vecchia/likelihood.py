"""A predictive process plus a remainder that, with the noise, follows Vecchia's approximation.

With no knots this is Vecchia (1988). With knots it is the full-scale form of Gyger, Furrer and Sigrist (2025).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...covariance.bases import Intercept
from ...covariance.covariance import NO_KNOTS, Covariance
from ...covariance.kernel import pair_covariances
from ...covariance.taper import pattern_weights, tapered_remainder
from ...errors import NumericalError
from ..adjoint import pull_back
from ..base import Approximation, Conditioned, Evaluation, Gradient, Parent, Parts, integrate
from ..least_squares import stack
from ..site_means import SiteMeans
from .conditionals import conditional_weights, pair_slopes, unwhiten, whiten
from .conditioning import latent_remainder
from .neighborhoods import Neighborhoods

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Factorization(Parts):
    factor: np.ndarray  # the rows of W, on the cliques' members
    columns: np.ndarray  # [U X z]
    whitened: np.ndarray


class VecchiaApproximation(Approximation):
    """With a finite `reach` the remainder is tapered first, which makes a cheap surrogate for the paper's model."""

    def __init__(
        self, data: SiteMeans, covariance: Covariance, graph: Neighborhoods, reach: float = math.inf
    ) -> None:
        super().__init__(data, covariance, graph.order, (graph.cliques.indptr, graph.cliques.indices), reach)
        self.graph = graph
        self.attributes = {"remainder": "vecchia", "neighbors": graph.neighbors}
        self._taper = pattern_weights(self.data.sites, *self.pairs, reach)

    def factorize(self, parent: Parent, dispersion: float, knots: np.ndarray = NO_KNOTS) -> Factorization:
        cliques = self.graph.cliques
        if self.covariance.lasting_terms and not len(knots):
            knots = self.data.stations
        process = self.covariance.predictive_process(knots, parent.weights)
        features = process.features(parent.records)
        remainder = tapered_remainder(parent.pairs, features, self._taper, *self.pairs)
        noise = self.noise(parent, dispersion)
        factor, log_determinant = conditional_weights(cliques, remainder, noise * self.data.variances)
        if not math.isfinite(log_determinant):
            raise NumericalError("the covariance matrix of a site's neighbours is not positive definite")
        columns = stack(features, process.rank, self.data.columns)
        whitened = whiten(cliques, factor, columns)
        evaluation = integrate(whitened, process.rank, log_determinant, self.data, noise)
        return Factorization(
            evaluation, parent, knots, process, features, remainder, noise, factor, columns, whitened
        )

    def differentiate(
        self, parent: Parent, dispersion: float, knots: np.ndarray = NO_KNOTS
    ) -> tuple[Evaluation, Gradient]:
        cliques = self.graph.cliques
        parts = self.factorize(parent, dispersion, knots)
        moments = parts.evaluation.moment_root()
        errors = parts.noise * self.data.variances
        by_pairs, whitened = pair_slopes(
            cliques, parts.remainder, errors, parts.factor, parts.columns @ moments
        )
        by_diagonal = by_pairs[cliques.indptr[:-1]]
        if self.reach < math.inf:
            by_pairs *= self._taper
        by_features = parts.features
        if rank := parts.process.rank:
            by_features = -(unwhiten(cliques.members, parts.factor, whitened) @ moments[:rank].T)
        return parts.evaluation, pull_back(self, parts, by_pairs, by_diagonal, by_features, dispersion)

    def precision(self, parts: Factorization) -> tuple[np.ndarray, np.ndarray]:
        members = self.graph.cliques.members
        diagonal = np.bincount(members.clip(0).ravel(), (parts.factor**2).ravel())
        return unwhiten(members, parts.factor, parts.whitened), diagonal

    def whitening(self, parts: Factorization) -> sparse.csr_array:
        """The matrix W, which makes the errors at the sites independent, with unit variance."""
        members = self.graph.cliques.members.clip(0)
        starts = np.arange(0, members.size + 1, members.shape[1])
        return sparse.csr_array((parts.factor.ravel(), members.ravel(), starts), shape=(len(members),) * 2)

    def conditionals(
        self, weights: np.ndarray, dispersion: float, knots: np.ndarray, surfaces: Sequence[int]
    ) -> np.ndarray:
        """By finite differences. A change to one term leaves the other terms' pairs as they are."""
        covariance = self.covariance
        predictors, records = self.design.evaluate(weights)
        by_term = [
            pair_covariances(records.of_terms(slice(k, k + 1)), *self.pairs)
            for k in range(len(covariance.terms))
        ]
        parent = Parent(weights, predictors, records, sum(by_term[1:], by_term[0]))

        def densities(parent: Parent, dispersion: float) -> np.ndarray:
            parts = self.factorize(parent, dispersion, knots)
            residuals = parts.whitened @ parts.evaluation.moment_root()[:, len(parts.evaluation.root) - 1]
            return np.array([np.log(parts.factor[:, -1]), residuals])

        def raised(number: int) -> np.ndarray:
            surface = covariance.surfaces.members[number]
            if surface is covariance.noise:
                return densities(parent, dispersion * math.exp(_STEP)) - base
            k = next(k for k, span in enumerate(covariance.spans) if number < span.stop)
            new_weights = weights.copy()
            new_weights[covariance.surfaces.blocks[surface.key(Intercept)].entries] += _STEP
            new_predictors = predictors.copy()
            new_predictors[number] += _STEP
            new_records = self.design.with_term_changed(records, k, new_predictors)
            pairs = pair_covariances(new_records.of_terms(slice(k, k + 1)), *self.pairs)
            pairs = sum(by_term[:k] + by_term[k + 1 :], pairs)
            return densities(Parent(new_weights, new_predictors, new_records, pairs), dispersion) - base

        base = densities(parent, dispersion)
        return np.stack(list(map(raised, surfaces)), axis=1) / _STEP

    def remainder_at_sites(self, state: Conditioned) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.empty(0), np.empty(0), latent_remainder(self.graph, state)
