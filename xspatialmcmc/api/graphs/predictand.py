"""What the user asked to have predicted, and what the locations must carry for it."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from ..._numerics.random_streams import FieldSeed
from ...covariance.inputs import Inputs
from ...errors import InputError, warn
from ...io.numbers import is_usual_code, nodata_code
from ...model.draw import Sample
from ...model.model import Model
from ...model.transformations import Identity, Transformation
from ...prediction.mapper import Mapper
from ...prediction.mixtures import NormalMixture
from ...prediction.new_values import NewValues
from ...prediction.simulator import new_values
from ...results.data import Columns
from ...results.read_fit import Fitted
from .blocks import Block

COMPONENTS = ("process", "smooth", "observation", "link")

_FAR_OUTSIDE = 5  # times the span of a covariate in the data


@dataclass(frozen=True)
class Predictand:
    """Its repr names Dask tasks, together with the fit's token."""

    component: str
    seed: int
    digest: int
    model: Model = field(repr=False)
    transform: Transformation  # from the field, or from a new value, to the result
    spans: tuple[tuple[float, ...], ...]  # the least, middle and greatest of each covariate in the data
    columns: Columns
    weight: str | None  # the variable with each location's noise variance, exposure or trials, if one is used

    @classmethod
    def of(
        cls, fitted: Fitted, component: str, seed: int, available: Collection[Hashable] = ()
    ) -> "Predictand":
        """An exposure or trials that are not `available` at the locations are one."""
        data = fitted.data
        columns = data.rows.columns
        spans = tuple(
            tuple(np.quantile(data.rows.values[name], [0, 0.5, 1]).tolist()) for name in columns.covariates
        )
        weight = None
        transform = fitted.model.family.link or data.transform
        if component == "link":
            transform = Identity()
        if component == "observation":
            transform = data.transform
            weight = columns.weight if columns.noise or columns.weight in available else None
        return cls(component, seed, fitted.digest, fitted.model, transform, spans, columns, weight)

    @property
    def variables(self) -> dict[str, tuple[str, ...]]:
        """What the locations must carry, each with its classes if it has any."""
        return self.columns.covariate_levels | ({self.weight: ()} if self.weight else {})

    @property
    def with_remainder(self) -> bool:
        return self.component != "smooth"

    def field_seed(self, sample: Sample) -> FieldSeed:
        return FieldSeed(self.seed, sample.chain, sample.label, self.digest, self.model.widening)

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

    def inputs(self, points: np.ndarray, variables: np.ndarray) -> Inputs:
        covariates = variables[:, : len(self.spans)]
        for name, span, values in zip(self.columns.covariates, self.spans, covariates.T, strict=True):
            self._check_covariate(name, span, values)
        return Inputs(self.model.axes.names + self.columns.covariate_inputs, np.hstack([points, covariates]))

    def weights(self, variables: np.ndarray) -> np.ndarray:
        """Of a new value at each location, as in `Responses`."""
        if not self.weight:
            return np.ones(len(variables))
        given = variables[:, list(self.variables).index(self.weight)]
        role = self.columns.roles[self.weight]
        if (given < 0).any() or (self.columns.trials and (given % 1).any()):
            fault = "negative or fractional" if self.columns.trials else "negative"
            raise InputError(f"The {role} {self.weight!r} is {fault} at some locations to predict at.")
        if not self.columns.noise:
            return given if self.columns.trials else np.maximum(given, 1e-300)
        with np.errstate(divide="ignore"):
            return self.model.family.medians["noise_variance"] / given

    def posterior(
        self, mapper: Mapper, points: np.ndarray, variables: np.ndarray
    ) -> NormalMixture | NewValues:
        inputs = self.inputs(points, variables)
        if self.component == "observation":
            return mapper.new_values(inputs, self.weights(variables), self.transform)
        return replace(mapper.moments(inputs, self.with_remainder), transform=self.transform)

    def finish(self, fields: np.ndarray, samples: np.ndarray, block: Block, points: np.ndarray) -> np.ndarray:
        """The chunk of the result, from (chain, draw, wanted location) values of the field less its trend."""
        inputs = self.inputs(points, block.variables)
        terms = self.model.trend.design(inputs)
        weights = self.weights(block.variables)
        for at, sample in np.ndenumerate(samples):
            fields[at] += terms @ sample.beta
            if self.component == "observation":
                seed = self.field_seed(sample)
                fields[at] = new_values(self.model, sample, seed, fields[at], inputs, weights, block.index)
        return block.spread(self.transform.inverse(fields))
