"""From a simulated Gaussian field to what the user asked for: trend, noise, and the transform undone."""

import zlib
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.random_streams import FieldSeed, Stream
from ...approximations.base import Approximation, Conditioned
from ...errors import InputError, warn
from ...io.numbers import is_usual_code, nodata_code
from ...model.families.base import Family
from ...model.model import Model
from ...model.transformations import Identity, Transformation
from ...model.trend import LeastSquares, trend_terms
from ...prediction.static_part import StaticPart
from ...results.data import Columns, Data, Rows
from ...results.read_fit import Fitted, Sample
from .blocks import Block

COMPONENTS = ("process", "smooth", "observation", "link")

_FAR_OUTSIDE = 5  # times the span of a covariate in the data


@dataclass(frozen=True, eq=False)
class Prepared:
    """What all draws of a fit share, and takes a while to set up."""

    approximation: Approximation
    family: Family
    least_squares: LeastSquares
    static_part: StaticPart | None

    @classmethod
    def of(cls, data: Data, model: Model) -> "Prepared":
        model = replace(model, remainder=model.remainder.for_fields(len(data.points)))
        approximation = model.approximation(data.observations)
        return cls(approximation, model.family, data.observations.least_squares, StaticPart.of(approximation))

    def condition(self, sample: Sample, seed: FieldSeed) -> Conditioned:
        beta, dispersion = (
            self.least_squares.from_user(sample.beta),
            self.family.dispersion(sample.parameters),
        )
        return self.approximation.condition(sample.coefficients, sample.knots, dispersion, beta, seed)


def _dataset_number(rows: Rows) -> int:
    """For a fit of format 1, which has no digest of its data: one of the target's ranks."""
    target = rows.values[rows.columns.target]
    by_site = np.lexsort([target, *(rows.values[axis] for axis in rows.columns.axes)])
    return zlib.crc32(np.argsort(target[by_site], kind="stable").astype("<i8").tobytes())


@dataclass(frozen=True)
class Predictand:
    component: str
    seed: int
    dataset: int
    family: Family
    linear: bool
    seasons: tuple[float, ...] | None
    transform: Transformation  # from the field, or from a new value, to the result
    covariates: dict[str, tuple[str, ...]]  # each with its classes, if it has any
    spans: tuple[tuple[float, ...], ...]  # the least, middle and greatest of each covariate in the data
    columns: Columns
    weight: str | None  # the variable with each location's noise variance, exposure or trials, if one is used

    @classmethod
    def of(
        cls, fitted: Fitted, component: str, seed: int, available: Collection[Hashable] = ()
    ) -> "Predictand":
        """An exposure or trials that are not `available` at the locations are one."""
        data, rows, columns, family = (
            fitted.data,
            fitted.data.rows,
            fitted.data.rows.columns,
            fitted.model.family,
        )
        spans = tuple(
            tuple(np.quantile(rows.values[name], [0, 0.5, 1]).tolist()) for name in columns.covariates
        )
        weight = (
            columns.weight
            if component == "observation" and (columns.noise or columns.weight in available)
            else None
        )
        transform = {"link": Identity(), "observation": data.transform}.get(
            component, family.link or data.transform
        )
        model = family, data.linear, data.frame.seasons, transform, columns.covariate_levels
        return cls(
            component, seed, fitted.model.digest or _dataset_number(rows), *model, spans, columns, weight
        )

    @property
    def variables(self) -> dict[str, tuple[str, ...]]:
        """What the locations must carry."""
        return self.covariates | ({self.weight: ()} if self.weight else {})

    @property
    def with_remainder(self) -> bool:
        return self.component != "smooth"

    def field_seed(self, sample: Sample) -> FieldSeed:
        return FieldSeed(self.seed, sample.chain, sample.label, self.dataset)

    def _check_covariate(self, name: str, span: tuple[float, ...], values: np.ndarray) -> None:
        cure = "Declare it as the raster's nodata value, or set it to NaN."
        found = nodata_code(np.r_[span, values[is_usual_code(values)]])
        if found and not 0 < found[0] < 1e20:  # a large positive value may be true
            where = f"The covariate {name!r} is {found[0]:g} at some locations to predict at"
            raise InputError(f"{where}, which looks like a code for missing data. {cure}")
        beyond = np.maximum(span[0] - values, values - span[-1])
        if beyond.max(initial=0) > _FAR_OUTSIDE * (span[-1] - span[0]):
            warn(
                f"The covariate {name!r} reaches {values[beyond.argmax()]:g} at the locations to predict at, but only "
                f"{span[0]:g} to {span[-1]:g} in the data, so the map is wild there. Check its unit. "
                f"If the value marks a void: {cure[0].lower()}{cure[1:]}"
            )

    def terms(self, points: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """Those of the trend."""
        for name, span, values in zip(self.covariates, self.spans, variables.T, strict=False):
            self._check_covariate(name, span, values)
        return trend_terms(points, variables, self.covariates, self.linear, self.seasons)

    def weights(self, variables: np.ndarray) -> np.ndarray:
        """Of a new value at each location, as in `Responses`."""
        if not self.weight:
            return np.ones(len(variables))
        given, role = variables[:, list(self.variables).index(self.weight)], self.columns.roles[self.weight]
        if (given < 0).any() or (self.columns.trials and (given % 1).any()):
            fault = "negative or fractional" if self.columns.trials else "negative"
            raise InputError(f"The {role} {self.weight!r} is {fault} at some locations to predict at.")
        if not self.columns.noise:
            return given if self.columns.trials else np.maximum(given, 1e-300)
        with np.errstate(divide="ignore"):
            return self.family.medians["noise_variance"] / given

    def finish(self, fields: np.ndarray, samples: np.ndarray, block: Block, points: np.ndarray) -> np.ndarray:
        """Turn (chain, draw, wanted location) values of ν + δ into the chunk of the result."""
        terms, weights = self.terms(points, block.variables), self.weights(block.variables)
        for at, sample in np.ndenumerate(samples):
            fields[at] += terms @ sample.beta
            if self.component == "observation":
                streams = Stream.NEW_NOISE, Stream.MIXING
                normals = np.array(
                    [self.field_seed(sample).normals(stream, block.index) for stream in streams]
                )
                fields[at] = self.family.draw(fields[at], weights, sample.parameters, normals)
        return block.spread(self.transform.inverse(fields))
