"""A fitted model conditioned on rows, for maps: the posterior at each location on its own."""

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.parallel import side_by_side
from ..approximations.site_means import SiteMeans
from ..covariance.inputs import Inputs
from ..model.families import Gaussian
from ..model.model import FittedModel, Model
from ..model.rows import ModelRows
from ..model.transformations import Identity, Transformation
from ..model.trend import LeastSquares
from .boxes import SiteBoxes
from .mixtures import NormalMixture
from .moments import Kriging
from .new_values import NewValues
from .representatives import representatives

# Rows of presence would ask for the largest boxes, at four times the cost, and change a map by a twentieth of its sd.
_LEAST_LEVERAGE_OF_COUNTS = 0.12


@dataclass(frozen=True, eq=False)
class Mapper:
    model: Model
    data: SiteMeans
    least_squares: LeastSquares
    boxes: SiteBoxes
    krigings: list[Kriging]  # one for each representative draw
    weights: np.ndarray
    parameters: list[dict[str, float]]  # of the family

    @classmethod
    def of(cls, fitted: FittedModel, rows: ModelRows) -> "Mapper":
        model = fitted.model
        data = rows.site_means()
        draws, weights = representatives(fitted, len(rows.points))
        has_low_rank_part = draws[0].rank or (len(data.stations) and model.all_terms.lasting_terms)
        remainder = model.remainder if has_low_rank_part else model.remainder.for_trend(len(data.sites))
        krigings: list[Kriging] = []
        for candidate in sorted({draw.candidate for draw in draws}):
            approximation = remainder.approximation(data, model.candidates[candidate].covariance)
            for draw in (draw for draw in draws if draw.candidate == candidate):
                parts = model.factorize(approximation, draw)
                if not krigings:
                    # A site's leverage is the share that its own value has in its estimate. Noise makes it small.
                    errors = parts.noise * approximation.data.variances
                    leverage = float(np.median(1 - errors * approximation.precision(parts)[1]))
                krigings.append(Kriging.of(approximation, parts, model.family.dispersion(draw.parameters)))
        if model.family.link:
            leverage = max(leverage, _LEAST_LEVERAGE_OF_COUNTS)
        boxes = SiteBoxes(data.search(remainder.metric), rows.axes, leverage)

        # Tasks receive this object, so it leaves behind what they do not need.
        least_squares = replace(rows.gaussian.least_squares, orthogonal=np.empty(0), residual=np.empty(0))
        parameters = [draw.parameters for draw in draws]
        return cls(model, replace(data), least_squares, boxes, krigings, weights, parameters)

    def moments(self, inputs: Inputs, with_remainder: bool = True) -> NormalMixture:
        """The posterior of the trend plus the field."""
        points = inputs.select(self.model.axes.names)
        terms, offset = self.least_squares.orthogonal_terms(self.model.trend.design(inputs))
        blocks = self.boxes.blocks(points) if with_remainder else None
        moments = side_by_side(
            lambda kriging: kriging.moments(self.data, blocks, points, terms), self.krigings
        )
        means, variances = np.stack(moments, axis=1)
        return NormalMixture(
            means + offset, np.maximum(self.model.widening**2 * variances, 1e-300), self.weights, Identity()
        )

    def new_values(
        self, inputs: Inputs, weights: np.ndarray, transform: Transformation
    ) -> NormalMixture | NewValues:
        """The posterior of a new measurement. `weights` are as in `Responses`."""
        field = self.moments(inputs)
        if not isinstance(self.model.family, Gaussian):
            return NewValues(field, self.model.family, weights, transform)
        points = inputs.select(self.model.axes.names)
        noise = [
            self.model.widening**2 * parameters["noise_variance"] * kriging.noise_factors(points) / weights
            for parameters, kriging in zip(self.parameters, self.krigings, strict=True)
        ]
        return replace(field, variances=field.variances + noise, transform=transform)
