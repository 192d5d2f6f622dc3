"""The paper's likelihood: a predictive process plus a tapered remainder."""

from dataclasses import dataclass

import numpy as np

from ..model.fields import ParameterFields
from ..model.kernel import pair_covariances
from ..model.knots import PredictiveProcess
from ..model.observations import Observations
from ..model.taper import tapered_remainder
from .base import Evaluation, Gradient, Parent, integrate, stack_columns
from .cholesky import Cholesky
from .pattern import TaperPattern
from .tapered_gradient import tapered_gradient
from .workspace import PerThread


@dataclass(frozen=True, eq=False)
class Factorization:
    """An evaluation with its working parts. `factor` holds V until this thread's next evaluation."""

    evaluation: Evaluation
    process: PredictiveProcess
    loadings: np.ndarray
    remainder: np.ndarray  # on the pattern, without noise
    factor: Cholesky
    whitened: np.ndarray


class TaperedLikelihood:
    """Orders the sites once. `observations` holds them in that order."""

    def __init__(
        self, observations: Observations, fields: ParameterFields, length: float, backend: str | None = None
    ) -> None:
        self.fields = fields
        self.length = length
        self.pattern = TaperPattern.build(observations.sites, length, backend)
        self.observations = observations.reordered(self.pattern.order)
        self.design = fields.design(self.observations.sites)
        self._factor = PerThread(self.pattern.new_factor)
        self._spare = PerThread(self.pattern.new_factor)

    def spare_factor(self) -> Cholesky:
        """A second workspace on the same pattern, which evaluations leave alone."""
        return self._spare.get()

    def parent(self, coefficients: np.ndarray) -> Parent:
        records = self.fields.records_from_links(self.observations.sites, self.design @ coefficients)
        return Parent(
            coefficients, records, pair_covariances(records, self.pattern.indptr, self.pattern.indices)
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
        parts = self.factorize(parent, knots, noise_variance)
        return parts.evaluation, tapered_gradient(self, parent, knots, noise_variance, parts)
