"""From a chosen model and its rows to the posteriors that are sampled, and from the chains to a fitted model."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.domain import Domain
from ..model.draw import Sample
from ..model.model import FittedModel, Model
from ..model.rows import ModelRows
from .chain import Chain, Inference
from .mode import Start
from .model_choice import Selection
from .posterior import Posterior
from .samplers import Request, inference_for


@dataclass(frozen=True, eq=False)
class Sampling:
    model: Model
    rows: ModelRows  # with their pseudo-observations, if they need any
    posteriors: list[Posterior]  # one for each candidate
    starts: list[Start]

    @classmethod
    def of(cls, rows: ModelRows, selection: Selection, knots: np.ndarray | Domain) -> "Sampling":
        model = selection.model
        if selection.propagated:
            rows = rows.with_pseudo_observations(selection.propagated.values, selection.propagated.precisions)
        data = rows.uncrowded_means if model.crowded or not rows.crowded.any() else rows.gaussian.site_means()
        approximations = (model.remainder.approximation(data, one.covariance) for one in model.candidates)
        posteriors = [Posterior(approximation, model.family, knots) for approximation in approximations]
        starts = selection.starts
        if model.remainder.is_tapered or isinstance(knots, Domain) or len(knots):
            # The search was of another posterior, so its curvature does not hold for this one.
            starts = [replace(start, precision=None) for start in starts]
        return cls(model, rows, posteriors, starts)

    def inference(self, request: Request) -> Inference:
        return inference_for(self.posteriors, self.starts, self.model.weights, request)

    def fitted(self, chains: list[Chain]) -> FittedModel:
        """The chains must be equally long."""
        samples = np.empty((len(chains), len(chains[0].kept)), dtype=object)
        for number, chain in enumerate(chains):
            betas = self.rows.gaussian.least_squares.to_user(
                np.array([kept.draw.beta for kept in chain.kept])
            )
            for label, (kept, beta) in enumerate(zip(chain.kept, betas, strict=True)):
                samples[number, label] = Sample(
                    **(vars(kept.draw) | {"beta": beta}), chain=number, label=label
                )
        return FittedModel(self.model, samples)
