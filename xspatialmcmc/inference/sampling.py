"""From a chosen model and its rows to the posteriors that are sampled, and from the chains to a fitted model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..approximations.base import Approximation, Evaluation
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
        if selection.propagated:
            rows = rows.with_pseudo_observations(selection.propagated.values, selection.propagated.precisions)
        data = rows.uncrowded_means if model.crowded or not rows.crowded.any() else rows.gaussian.site_means()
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
