"""From a simulated Gaussian field to what the user asked for: trend, noise, and the transform undone."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.random_streams import FieldSeed, Stream
from ...approximations.taper.likelihood import TaperedLikelihood
from ...approximations.vecchia.likelihood import VecchiaLikelihood
from ...errors import InputError
from ...io.numbers import is_usual_code, nodata_code
from ...model.draw import Draw
from ...model.model import Model
from ...model.trend import LeastSquares, trend_terms
from ...results.read_fit import Sample
from ...transforms import BoxCox, undo_transform
from ..rows import Rows
from .blocks import Block

COMPONENTS = ("process", "smooth", "observation")
# More than a fit needs, as their error goes straight into the mean. With many rows they would take too long.
_NEIGHBORS_TO_PREDICT, _ROWS_WITH_MORE_NEIGHBORS = 44, 50_000


@dataclass(frozen=True, eq=False)
class Prepared:
    """What all draws of a fit share, and takes a while to set up."""

    likelihood: TaperedLikelihood | VecchiaLikelihood
    least_squares: LeastSquares

    @classmethod
    def of(cls, model: Model) -> "Prepared":
        if model.neighbors and len(model.data.points) <= _ROWS_WITH_MORE_NEIGHBORS:
            model = replace(model, neighbors=max(model.neighbors, _NEIGHBORS_TO_PREDICT))
        return cls(model.likelihood(), model.data.least_squares)

    def draw(self, sample: Sample) -> Draw:
        beta = self.least_squares.from_user(sample.beta)
        return Draw(sample.coefficients, sample.noise_variance, sample.knots, beta)


def _dataset_number(rows: Rows) -> int:
    """A digest of the target's ranks, which neither its units, a transform nor the order of the rows changes."""
    target = rows.values[rows.columns.target]
    by_site = np.lexsort([target, *(rows.values[axis] for axis in rows.columns.axes)])
    return zlib.crc32(np.argsort(target[by_site], kind="stable").astype("<i8").tobytes())


@dataclass(frozen=True)
class Surface:
    component: str
    seed: int
    dataset: int
    linear: bool
    transform: BoxCox | None
    covariates: dict[str, tuple[str, ...]]  # each with its classes, if it has any
    spans: tuple[tuple[float, ...], ...]  # the least, middle and greatest of each covariate in the data
    noise: str | None  # the variable with each place's noise variance, if one is needed

    @classmethod
    def of(cls, model: Model, component: str, seed: int) -> "Surface":
        data, columns = model.data, model.data.rows.columns
        noise = columns.noise if component == "observation" else None
        return cls(
            component,
            seed,
            _dataset_number(data.rows),
            data.linear,
            data.transform,
            columns.covariate_levels,
            tuple(
                tuple(np.quantile(data.rows.values[name], [0, 0.5, 1]).tolist())
                for name in columns.covariates
            ),
            noise,
        )

    @property
    def variables(self) -> dict[str, tuple[str, ...]]:
        """What the places must carry."""
        return self.covariates | ({self.noise: ()} if self.noise else {})

    @property
    def with_remainder(self) -> bool:
        return self.component != "smooth"

    def field_seed(self, sample: Sample) -> FieldSeed:
        return FieldSeed(self.seed, sample.chain, sample.label, self.dataset)

    def finish(self, fields: np.ndarray, samples: np.ndarray, block: Block, points: np.ndarray) -> np.ndarray:
        """Turn (chain, draw, wanted place) values of ν + δ into the chunk of the result."""
        for name, span, values in zip(self.covariates, self.spans, block.variables.T, strict=False):
            found = nodata_code(np.r_[span, values[is_usual_code(values)]])
            if found and not 0 < found[0] < 1e20:  # a large positive value may be true
                raise InputError(
                    f"The covariate {name!r} is {found[0]:g} at some places to predict at, which looks like a code for "
                    "missing data. Declare it as the raster's nodata value, or set it to NaN."
                )
        terms = trend_terms(points, block.variables, self.covariates, self.linear)
        own_noise = block.variables[:, list(self.variables).index(self.noise)] if self.noise else None
        if own_noise is not None and (own_noise < 0).any():
            raise InputError(f"The noise variance {self.noise!r} is negative at some places to predict at.")
        for at, sample in np.ndenumerate(samples):
            fields[at] += terms @ sample.beta
            if self.component == "observation":
                sd = np.sqrt(sample.noise_variance if own_noise is None else own_noise)
                fields[at] += sd * self.field_seed(sample).normals(Stream.NEW_NOISE, block.index)
        return block.spread(undo_transform(self.transform, fields))
