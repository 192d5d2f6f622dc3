"""The data of a fit: the user's rows, and the way from them to the model's."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..checks import one_of
from ..covariance.bases import BasisFunctions, Intercept, Linear, Seasons
from ..covariance.inputs import Axes, Inputs
from ..covariance.surfaces import Block, Surface
from ..effects.base import Covariate, Effects, LinearEffects, NoEffects
from ..effects.forest import Forest
from ..errors import Argument, InputError
from ..geo.categories import CATEGORICAL
from ..geo.crs import spatial_ref
from ..geo.frame import Frame
from ..geo.times import Timeline, Times
from ..inference.transform_choice import choose_transformation, is_auto
from ..model.families import Family, Gaussian
from ..model.held_out import HeldOut
from ..model.responses import Responses
from ..model.rows import ModelRows
from ..model.transformations import Identity, Transformation, transformation
from ..prediction.leave_one_out import scored

FILE_ROW = "row_in_file"  # the variable of a fit that holds `Rows.file_rows`


def names_in(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """A raster of several bands lists all their names, which is none for one of them."""
    return {key: attrs[key] for key in ("long_name", "standard_name") if isinstance(attrs.get(key), str)}


@dataclass(frozen=True)
class Columns:
    """Which of the user's variables plays which part."""

    target: str
    axes: tuple[str, ...]
    covariates: tuple[str, ...]
    noise: str | None
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the covariates that name classes
    exposure: str | None = None
    trials: str | None = None
    censored: str | None = None
    time: str | None = None
    group: str | None = None  # It may play another part too.
    allows_gaps: bool = False  # in the covariates, and then also classes that the data lack

    @property
    def coordinates(self) -> tuple[str, ...]:
        return (*self.axes, self.time) if self.time else self.axes

    @property
    def weight(self) -> str | None:
        """The variable that says how much each row tells."""
        return self.noise or self.exposure or self.trials

    @property
    def covariate_levels(self) -> dict[str, tuple[str, ...]]:
        return {name: self.levels.get(name, ()) for name in self.covariates}

    @property
    def covariate_inputs(self) -> tuple[str, ...]:
        """Their names in the model, which keep a covariate called "x" or "time" apart from that axis."""
        return tuple(f"covariate {name}" for name in self.covariates)

    @property
    def roles(self) -> dict[str, str]:
        roles = {self.group: "group"} if self.group else {}
        roles |= dict.fromkeys(self.covariates, "covariate") | dict.fromkeys(self.axes, "coordinate")
        others = {"noise variance": self.noise, "exposure": self.exposure, "number of trials": self.trials}
        others |= {"mark of censoring": self.censored, "time": self.time, "target": self.target}
        return roles | {name: role for role, name in others.items() if name}


@dataclass(frozen=True, eq=False)
class Rows:
    columns: Columns
    values: dict[str, np.ndarray]  # a class is its position among the levels
    index: np.ndarray
    crs: str | None
    units: str | None = None
    left_out: int = 0
    calendar: str | None = None  # of the times, which `values` holds as in `Times`
    names: dict[str, str] = field(default_factory=dict)  # the target's long_name and standard_name
    file_rows: np.ndarray | None = None  # as an editor numbers them, if the rows were read from a file

    def number(self, position: int) -> str:
        """What a message calls a row: its number in the user's file, or else its label."""
        return str((self.index if self.file_rows is None else self.file_rows)[position])

    def stacked(self, names: Sequence[str]) -> np.ndarray:
        return np.column_stack([np.empty((len(self.index), 0)), *(self.values[name] for name in names)])

    def subset(self, kept: np.ndarray) -> "Rows":
        values = {name: column[kept] for name, column in self.values.items()}
        return replace(
            self,
            values=values,
            index=self.index[kept],
            left_out=self.left_out + int((~kept).sum()),
            file_rows=None if self.file_rows is None else self.file_rows[kept],
        )

    def as_dataset(self) -> xr.Dataset:
        """The rows as a user would give them."""
        variables = {name: xr.Variable("point", values) for name, values in self.values.items()}
        for name, levels in self.columns.levels.items():
            positions = np.nan_to_num(self.values[name], nan=-1).astype(int)
            labels = np.array([*levels, np.nan], dtype=object)[positions]
            variables[name] = xr.Variable("point", labels, {CATEGORICAL: 1})
        if self.columns.time:
            variables[self.columns.time] = xr.Variable(
                "point", Times(self.values[self.columns.time], self.calendar).labels()
            )
        variables[self.columns.target].attrs = self.names | ({"units": self.units} if self.units else {})
        return xr.Dataset(variables, {"point": self.index, "spatial_ref": spatial_ref(self.crs)})


@dataclass(frozen=True, eq=False)
class Data:
    rows: Rows
    frame: Frame
    transform: Transformation
    linear: bool
    kind: type[Family] = Gaussian
    pseudo_observations: tuple[np.ndarray, np.ndarray] | None = None  # as in `ModelRows`
    is_transform_chosen: bool = False  # from the data, and not by the user
    learnt_effects: Effects | None = None
    effect_scores: dict[str, float] = field(default_factory=dict)  # by form, if the form was chosen

    @classmethod
    def of(
        cls, rows: Rows, transform: Any, trend: Any, kind: type[Family] = Gaussian, period: Any = None
    ) -> "Data":
        """From the arguments of `fit`."""
        target = rows.columns.target
        frame = Frame.for_points(rows.stacked(rows.columns.axes), rows.crs)
        linear = one_of("trend", trend, ("constant", "linear")) == "linear"
        if rows.columns.time:
            places = frame.to_model(rows.stacked(rows.columns.axes))
            times = Times(rows.values[rows.columns.time], rows.calendar)
            frame = replace(frame, timeline=Timeline.for_rows(places, times, period))
        elif period is not None:
            raise InputError("A period needs the rows' dates. Name them with ", Argument("time", ...), ".")
        if is_auto(transform):
            return cls(rows, frame, Identity(), linear, kind).with_chosen_transform()
        if kind.link and transform is not None:
            raise InputError(
                f"The family {kind.name!r} has a link of its own. Leave ", Argument("transform"), " out."
            )
        return cls(rows, frame, transformation(transform, rows.values[target], target), linear, kind)

    def with_chosen_transform(self, is_sound: np.ndarray | None = None) -> "Data":
        """From the rows that are sound, or from all. A family with a link needs none."""
        plain = replace(self, transform=Identity(), is_transform_chosen=True)
        if self.kind.link:
            return plain
        if is_sound is None:
            is_sound = np.ones(len(self.rows.index), dtype=bool)
        description = f"{self.rows.columns.target} {self.rows.units or ''}"
        chosen = choose_transformation(plain.model_rows, description, is_sound)
        return plain if chosen == plain.transform else replace(plain, transform=chosen)

    @cached_property
    def points(self) -> np.ndarray:
        return self.frame.to_model(self.rows.stacked(self.rows.columns.coordinates))

    @property
    def axes(self) -> Axes:
        return self.frame.axes(len(self.rows.columns.axes))

    @cached_property
    def effects(self) -> Effects:
        """Linear ones need no learning. Until any others are learnt, there are none."""
        columns = self.rows.columns
        covariates = tuple(
            map(Covariate, columns.covariate_inputs, columns.covariates, columns.covariate_levels.values())
        )
        return self.learnt_effects or (NoEffects if columns.allows_gaps else LinearEffects)(covariates)

    @cached_property
    def trend_without_effects(self) -> Surface:
        bases: list[BasisFunctions] = [Intercept()]
        if self.linear:
            geocentric = tuple(f"geocentric_{axis}" for axis in self.axes.place)
            bases.append(
                Linear(self.axes.place, geocentric if self.axes.on_sphere else self.rows.columns.axes)
            )
        if self.frame.seasons:
            bases.append(Seasons(("time",), self.frame.seasons))
        return Surface("trend", tuple(Block(basis, math.inf) for basis in bases))

    @cached_property
    def trend(self) -> Surface:
        return self.effects.added_to(self.trend_without_effects)

    def weights(self, given: np.ndarray) -> np.ndarray:
        """From values of the variable `columns.weight`."""
        noise = self.rows.columns.noise
        return self.rows.values[noise].mean() / given if noise else given

    def responses(self, rows: Rows | None = None) -> Responses:
        """Of these rows, or of the data's own."""
        rows = rows or self.rows
        columns = rows.columns
        ones = np.ones(len(rows.index))
        weights = self.weights(rows.values[columns.weight]) if columns.weight else ones
        censored = rows.values[columns.censored] if columns.censored else 0 * ones
        return Responses(self.transform.forward(rows.values[columns.target]), weights, censored)

    @cached_property
    def rows_without_effects(self) -> ModelRows:
        columns = self.rows.columns
        values = np.hstack([self.points, self.rows.stacked(columns.covariates)])
        inputs = Inputs(self.axes.names + columns.covariate_inputs, values)
        groups = np.unique(self.rows.values[columns.group], return_inverse=True)[1] if columns.group else None
        return ModelRows(
            self.frame.spatial,
            self.axes,
            inputs,
            self.responses(),
            self.trend_without_effects,
            self.kind,
            groups,
            self.pseudo_observations,
        )

    @cached_property
    def model_rows(self) -> ModelRows:
        return self.effects.applied(self.rows_without_effects)

    def scored(self, held_out: HeldOut, family: Family, across_gaps: bool = True) -> tuple[np.ndarray, ...]:
        """The mean and sd of a new value at each held-out row, in the target's units, and its standardised residual."""
        responses = self.responses().subset(held_out.rows)
        transform = self.transform
        if isinstance(self.effects, Forest) and self.effects.gives_scores:
            scores = self.effects.scores(self.rows_without_effects.inputs[held_out.rows], across_gaps)
            responses = responses._replace(values=scores.forward(responses.values))
            transform = scores.after(transform)
        return scored(held_out, family, responses, transform)

    @cached_property
    def digest(self) -> int:
        """It keeps the random numbers of different data apart. Neither units nor the order of the rows change it."""
        residual = self.model_rows.rough.least_squares.residual
        coarse = np.floor(residual * (64 / residual.std()) + 0.37).astype("<i8")
        order = np.lexsort([coarse, *(self.rows.values[axis] for axis in self.rows.columns.coordinates)])
        return zlib.crc32(coarse[order].tobytes())
