"""From a chosen model and its rows to the posteriors that are sampled, and from the chains to a fitted model."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..approximations.base import Approximation, Evaluation
from ..defaults import DEFAULTS
from ..errors import NumericalError
from ..model.domain import Domain
from ..model.draw import Sample
from ..model.held_out import HeldOut
from ..model.model import FittedModel, Model
from ..model.rows import ModelRows
from .chain import Chain, Inference
from .mode import Start
from .model_choice import Selection
from .posterior import Posterior
from .samplers import Request, inference_for

_DRAWS_FOR_BETA = 4


@dataclass(frozen=True, eq=False)
class Sampling:
    model: Model
    rows: ModelRows  # Any that are censored or not Gaussian have their values from expectation propagation.
    posteriors: list[Posterior]  # one for each candidate
    starts: list[Start]
    held_out: HeldOut | None

    @classmethod
    def of(cls, rows: ModelRows, selection: Selection, knots: np.ndarray | Domain) -> "Sampling":
        model = selection.model
        learnt_from = rows
        if propagated := selection.propagated:
            learnt_from = rows.with_pseudo_observations(*propagated.drawn_in(model.family.farthest))
            rows = rows.with_pseudo_observations(propagated.values, propagated.precisions)
        uses_crowds = rows.crowded.any() and not model.crowded  # as fits of the first release did
        data = learnt_from.gaussian.site_means() if uses_crowds else learnt_from.uncrowded_means
        data = data.with_stations(rows.stations)
        approximations = (model.remainder.approximation(data, one.covariance) for one in model.candidates)
        posteriors = [Posterior(approximation, model.family, knots) for approximation in approximations]
        starts = selection.starts
        if model.remainder.is_tapered or isinstance(knots, Domain) or len(knots):
            # The search was of another posterior, so its curvature does not hold for this one.
            starts = [replace(start, precision=None) for start in starts]
        return cls(model, rows, posteriors, starts, selection.held_out)

    def inference(self, request: Request) -> Inference:
        return inference_for(self.posteriors, self.starts, self.model.weights, request)

    @cached_property
    def _given_all_rows(self) -> list[Approximation]:
        data = self.rows.site_means()
        return [self.model.remainder.approximation(data, one.covariance) for one in self.model.candidates]

    def _betas_given_all_rows(self, chain: Chain) -> np.ndarray:
        """Crowded rows were kept out of the posterior of the covariance, but they do inform the trend.

        The posterior of β hardly depends on the draw, so it is taken under the first few draws of each candidate.
        """
        evaluations: dict[int, list[Evaluation]] = {}
        betas = []
        for label, kept in enumerate(chain.kept):
            known = evaluations.setdefault(kept.draw.candidate, [])
            if len(known) < _DRAWS_FOR_BETA:
                known.append(
                    self.model.factorize(self._given_all_rows[kept.draw.candidate], kept.draw).evaluation
                )
            # The chain's own draw of β is a seed that a resumed run has too.
            rng = np.random.default_rng([label, *np.frexp(kept.draw.beta)[0].round(4).view(np.uint64)])
            betas.append(known[label % len(known)].beta(rng))
        return np.array(betas)

    def checked_inference(self, request: Request) -> tuple[Request, Inference, dict[str, float]]:
        """The request with its sampler named, the inference for it, and a record of any check that failed."""
        resolved = request.resolved(self.posteriors[0])
        if (request.sampler, resolved.sampler) != ("auto", "importance"):
            return resolved, self.inference(resolved), {}
        ess = 0.0
        # With next to no noise, the matrix of all sites can be singular where those of a chain's neighbours are not.
        with suppress(NumericalError):
            inference = self.inference(resolved)
            if (ess := inference.attributes["importance_ess"]) >= DEFAULTS.least_importance_ess:
                return resolved, inference, {}
        resolved = request._replace(sampler="hmc")
        return resolved, self.inference(resolved), {"failed_importance_ess": ess}

    def fitted(self, chains: list[Chain]) -> FittedModel:
        """The chains must be equally long."""
        samples = np.empty((len(chains), len(chains[0].kept)), dtype=object)
        for number, chain in enumerate(chains):
            betas = np.array([kept.draw.beta for kept in chain.kept])
            if self.model.crowded:
                betas = self._betas_given_all_rows(chain)
            betas = self.rows.gaussian.least_squares.to_user(betas)
            for label, (kept, beta) in enumerate(zip(chain.kept, betas, strict=True)):
                samples[number, label] = Sample(
                    **(vars(kept.draw) | {"beta": beta}), chain=number, label=label
                )
        return FittedModel(self.model, samples)
