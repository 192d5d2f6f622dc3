"""A predictive process plus a remainder that, with the noise, follows Vecchia's approximation.

With no knots this is Vecchia (1988). With knots it is the full-scale form of Gyger, Furrer and Sigrist (2025).
"""

import math
from dataclasses import dataclass

import numpy as np

from ...covariance.design import Design
from ...covariance.kernel import pair_covariances
from ...covariance.predictive_process import PredictiveProcess
from ...covariance.surfaces import ParameterFields
from ...covariance.taper import pattern_weights, tapered_remainder
from ...errors import NumericalError
from ..adjoint import noise_slope, pull_back
from ..base import Evaluation, Gradient, Parent, Parts, integrate, stack_columns
from ..pseudo_observations import Observations
from .conditionals import conditional_weights, pair_slopes, unwhiten, whiten
from .neighborhoods import Neighborhoods


@dataclass(frozen=True, eq=False)
class Factorization(Parts):
    weights: np.ndarray
    columns: np.ndarray  # [U X z]


class VecchiaLikelihood:
    """Orders the sites once. `observations` holds them in that order.

    With a finite `length` the remainder is tapered first, which makes a cheap stand-in for the paper's model.
    """

    def __init__(
        self,
        observations: Observations,
        fields: ParameterFields,
        graph: Neighborhoods,
        length: float = math.inf,
    ) -> None:
        self.fields, self.graph, self.length = fields, graph, length
        self.observations = observations.reordered(graph.order)
        self.design = Design(fields, self.observations.sites)
        self._pairs = graph.cliques.indptr, graph.cliques.indices
        self._taper = pattern_weights(self.observations.sites, *self._pairs, length)

    def parent(self, coefficients: np.ndarray) -> Parent:
        links, records = self.design.evaluate(coefficients)
        return Parent(coefficients, links, records, pair_covariances(records, *self._pairs))

    def factorize(self, parent: Parent, knots: np.ndarray, noise_variance: float) -> Factorization:
        data, cliques = self.observations, self.graph.cliques
        process = PredictiveProcess(self.fields.records(knots, parent.coefficients))
        loadings = process.loadings(parent.records)
        remainder = tapered_remainder(parent.pairs, loadings, self._taper, *self._pairs)
        weights, log_determinant = conditional_weights(cliques, remainder, noise_variance * data.noise_share)
        if not math.isfinite(log_determinant):
            raise NumericalError("the covariance matrix of a site's neighbours is not positive definite")
        columns = stack_columns(loadings, process.rank, data)
        evaluation = integrate(
            whiten(cliques, weights, columns), process.rank, log_determinant, data, noise_variance
        )
        return Factorization(evaluation, process, loadings, remainder, weights, columns)

    def evaluate(self, parent: Parent, knots: np.ndarray, noise_variance: float) -> Evaluation:
        return self.factorize(parent, knots, noise_variance).evaluation

    def differentiate(
        self, parent: Parent, knots: np.ndarray, noise_variance: float
    ) -> tuple[Evaluation, Gradient]:
        data, cliques = self.observations, self.graph.cliques
        parts = self.factorize(parent, knots, noise_variance)
        moments, rank = parts.evaluation.moment_root(), parts.process.rank
        slopes, whitened = pair_slopes(
            cliques,
            parts.remainder,
            noise_variance * data.noise_share,
            parts.weights,
            parts.columns @ moments,
        )
        by_noise = noise_slope(data, noise_variance, slopes[cliques.indptr[:-1]], moments[rank:])
        if len(self._taper):
            slopes *= self._taper
        solved = unwhiten(cliques.members, parts.weights, whitened) if rank else whitened
        by_loadings = -(solved @ moments[:rank].T)
        return parts.evaluation, pull_back(
            self.design, parent, knots, parts, *self._pairs, slopes, by_loadings, by_noise
        )
