"""A fitted model conditioned on rows, for joint fields."""

from dataclasses import dataclass

import numpy as np

from .._numerics.random_streams import FieldSeed, Stream
from ..approximations.base import Approximation, Conditioned
from ..covariance.inputs import Inputs
from ..model.draw import Sample
from ..model.model import FittedModel, Model
from ..model.rows import ModelRows
from ..model.trend import LeastSquares
from ..neighbors.search import Metric
from .static_part import StaticPart
from .tiles import SiteDraw, draw_at_sites


@dataclass(frozen=True, eq=False)
class Simulator:
    """What all the fields of a fit share. It takes a while to set up."""

    model: Model
    least_squares: LeastSquares
    approximations: list[Approximation]  # one for each candidate
    static_parts: list[StaticPart | None]

    @classmethod
    def of(cls, fitted: FittedModel, rows: ModelRows) -> "Simulator":
        model = fitted.model
        data = rows.site_means()
        remainder = model.remainder.for_fields(len(rows.points))
        approximations = [
            remainder.approximation(data, candidate.covariance) for candidate in model.candidates
        ]
        return cls(
            model, rows.gaussian.least_squares, approximations, list(map(StaticPart.of, approximations))
        )

    @property
    def parts(self) -> list[tuple[Approximation, Metric]]:
        """The parts of a field that are simulated one by one, each with its metric."""
        split = self.static_parts[0]
        metric = self.model.remainder.metric
        return (
            [(split.changing, metric), (split.static, None)] if split else [(self.approximations[0], metric)]
        )

    def condition(self, sample: Sample, seed: FieldSeed) -> Conditioned:
        approximation = self.approximations[sample.candidate]
        parts = self.model.factorize(approximation, sample)
        return approximation.condition(parts, self.least_squares.from_user(sample.beta), seed)

    def at_sites(self, sample: Sample, seed: FieldSeed, with_remainder: bool) -> list[SiteDraw]:
        """A draw of each of the `parts` at the observed sites, from which tiles carry it to other locations."""
        state = self.condition(sample, seed)
        draw = draw_at_sites(self.approximations[sample.candidate], state, with_remainder)
        split = self.static_parts[sample.candidate]
        return split.split(state, draw) if split else [draw]


def new_values(
    model: Model,
    sample: Sample,
    seed: FieldSeed,
    field: np.ndarray,
    inputs: Inputs,
    weights: np.ndarray,
    index: np.ndarray,
) -> np.ndarray:
    """A new measurement at each location, given the field there. `index` names the locations' random numbers."""
    normals = np.array([seed.normals(stream, index) for stream in (Stream.NEW_NOISE, Stream.MIXING)])
    weights = weights / model.noise_factors(sample, inputs.select(model.axes.names))
    return model.family.draw(field, weights, sample.parameters, normals)
