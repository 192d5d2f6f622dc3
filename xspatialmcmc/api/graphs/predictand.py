"""What the user asked to have predicted, and what the locations must carry for it."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from ..._numerics.random_streams import FieldSeed
from ...covariance.inputs import Inputs
from ...effects.base import Effects
from ...effects.forest import Forest
from ...errors import InputError, warn
from ...geo.locations import Locations, Locator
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
from .blocks import Block, LocationArrays, read_block, same, shared

COMPONENTS = ("process", "smooth", "observation", "link")

_FAR_OUTSIDE = 5  # times the span of a covariate in the data


@dataclass(frozen=True, eq=False)
class Targets:
    """The wanted locations of one chunk, in the model's terms."""

    block: Block
    inputs: Inputs
    weights: np.ndarray  # of a new value, as in `Responses`
    transform: Transformation  # from the field, or from a new value, to the result


def _span(values: np.ndarray) -> tuple[float, ...]:
    known = values[~np.isnan(values)]
    return tuple(np.quantile(known, [0, 0.5, 1]).tolist()) if len(known) else ()


@dataclass(frozen=True)
class Predictand:
    """Its repr names Dask tasks, together with the fit's token."""

    component: str
    seed: int
    digest: int
    model: Model = field(repr=False)
    transform: Transformation  # as in `Targets`, but without any normal scores
    spans: tuple[tuple[float, ...], ...]  # the least, middle and greatest of each covariate in the data
    columns: Columns
    weight: str | None  # the variable with each location's noise variance, exposure or trials, if one is used
    share_of_noise: float  # that is part of the result

    @classmethod
    def of(
        cls, fitted: Fitted, component: str, seed: int, available: Collection[Hashable] = ()
    ) -> "Predictand":
        """An exposure or trials that are not `available` at the locations are one."""
        data = fitted.data
        columns = data.rows.columns
        spans = tuple(_span(data.rows.values[name]) for name in columns.covariates)
        share = float(component == "observation")
        if component == "process" and isinstance(data.effects, Forest) and data.effects.gives_scores:
            # The fit takes the trees' own error for noise, but it is a part of what is not known of the true field.
            noise = np.median([sample.parameters["noise_variance"] for sample in fitted.samples.flat])
            share = min(float(data.effects.error_variance / noise), 1.0)
        weight = None
        transform = fitted.model.family.link or data.transform
        if component == "link":
            transform = Identity()
        if component == "observation":
            transform = data.transform
            weight = columns.weight if columns.noise or columns.weight in available else None
        return cls(component, seed, fitted.digest, fitted.model, transform, spans, columns, weight, share)

    @property
    def variables(self) -> dict[str, tuple[str, ...]]:
        """What the locations must carry, each with its classes if it has any."""
        return self.columns.covariate_levels | ({self.weight: ()} if self.weight else {})

    @property
    def may_lack(self) -> tuple[str, ...]:
        columns = self.columns
        return tuple(name for name in columns.covariates if columns.allows_gaps and name != self.weight)

    @property
    def with_remainder(self) -> bool:
        return self.component != "smooth"

    def field_seed(self, sample: Sample) -> FieldSeed:
        return FieldSeed(self.seed, sample.chain, sample.label, self.digest, self.model.widening)

    def _check_covariate(self, name: str, span: tuple[float, ...], values: np.ndarray, form: str) -> None:
        values = values[~np.isnan(values)]
        cure = "Declare it as the raster's nodata value, or set it to NaN."
        found = nodata_code(np.r_[span, values[is_usual_code(values)]])
        if found and not 0 < found[0] < 1e20:  # a large positive value may be true
            where = f"The covariate {name!r} is {found[0]:g} at some locations to predict at"
            raise InputError(f"{where}, which looks like a code for missing data. {cure}")
        if not span or form == "none":
            return
        beyond = np.maximum(span[0] - values, values - span[-1])
        if beyond.max(initial=0) > _FAR_OUTSIDE * (span[-1] - span[0]):
            harm = "wild" if form == "linear" else "a guess"
            warn(
                f"The covariate {name!r} reaches {values[beyond.argmax()]:g} at the locations to predict at, but only "
                f"{span[0]:g} to {span[-1]:g} in the data, so the map is {harm} there. Check its unit. "
                f"If the value marks a void: {cure[0].lower()}{cure[1:]}"
            )

    def inputs(self, points: np.ndarray, variables: np.ndarray, form: str) -> Inputs:
        """The axes and the covariates as they were given. `form` is that of the effects."""
        covariates = variables[:, : len(self.spans)]
        for name, span, values in zip(self.columns.covariates, self.spans, covariates.T, strict=True):
            self._check_covariate(name, span, values, form)
        return Inputs(self.model.axes.names + self.columns.covariate_inputs, np.hstack([points, covariates]))

    def _weights(self, variables: np.ndarray) -> np.ndarray:
        if not self.weight:
            return np.full(len(variables), 1 / (self.share_of_noise or 1.0))
        given = variables[:, list(self.variables).index(self.weight)]
        role = self.columns.roles[self.weight]
        if (given < 0).any() or (self.columns.trials and (given % 1).any()):
            fault = "negative or fractional" if self.columns.trials else "negative"
            raise InputError(f"The {role} {self.weight!r} is {fault} at some locations to predict at.")
        if not self.columns.noise:
            return given if self.columns.trials else np.maximum(given, 1e-300)
        with np.errstate(divide="ignore"):
            return self.model.family.medians["noise_variance"] / given

    def targets(self, effects: Effects, locator: Locator, *arrays: Any) -> Targets:
        block = read_block(locator, self.variables, *arrays, may_lack=self.may_lack)
        inputs, scores = effects.derived(self.inputs(locator(block.index), block.variables, effects.form))
        transform = Identity() if self.component == "link" else scores.after(self.transform)
        weights = self._weights(block.variables)
        return Targets(replace(block, variables=np.empty((0, 0))), inputs, weights, transform)

    def lazy_targets(
        self, fitted: Fitted, locations: Locations, sizes: Mapping[str, int]
    ) -> tuple[da.Array, LocationArrays]:
        """An array whose chunks are `Targets`, and what it is made from."""
        effects = fitted.data.effects
        arrays = LocationArrays(locations, self.variables, sizes, self.may_lack)
        targets = da.blockwise(
            partial(Predictand.targets, self),
            locations.dims,
            *(shared("effects", fitted.token, same, effects), None, *arrays.arguments()),
            align_arrays=False,
            # Nothing is concatenated. This keeps Dask from fusing the trees into the fields' tasks, each of which would
            # evaluate them again.
            concatenate=isinstance(effects, Forest) or None,
            name=f"nsgp-targets-{tokenize(fitted.token, arrays.token, repr(self), sizes)}",
            meta=np.empty((0,) * len(locations.dims), dtype=object),
        )
        return targets, arrays

    def posterior(
        self, mapper: Mapper, targets: Targets, part: np.ndarray | slice
    ) -> NormalMixture | NewValues:
        inputs = targets.inputs[part]
        transform = targets.transform.at(part)
        if self.share_of_noise:
            return mapper.new_values(inputs, targets.weights[part], transform)
        return replace(mapper.moments(inputs, self.with_remainder), transform=transform)

    def finish(self, fields: np.ndarray, samples: np.ndarray, targets: Targets) -> np.ndarray:
        """The chunk of the result, from (chain, draw, wanted location) values of the field less its trend."""
        inputs = targets.inputs
        terms = self.model.trend.design(inputs)
        for at, sample in np.ndenumerate(samples):
            fields[at] += terms @ sample.beta
            if self.share_of_noise:
                seed = self.field_seed(sample)
                fields[at] = new_values(
                    self.model, sample, seed, fields[at], inputs, targets.weights, targets.block.index
                )
        return targets.block.spread(targets.transform.inverse(fields))
