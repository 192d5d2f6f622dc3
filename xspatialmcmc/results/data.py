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
from ..covariance.bases import BasisFunctions, Classes, Intercept, Linear, Seasons
from ..covariance.inputs import Axes, Inputs
from ..covariance.surfaces import Block, Surface
from ..errors import Argument, InputError
from ..geo.categories import CATEGORICAL
from ..geo.crs import spatial_ref
from ..geo.frame import Frame
from ..geo.times import Timeline, Times
from ..model.families import Family, Gaussian
from ..model.responses import Responses
from ..model.rows import ModelRows
from ..model.transformations import Transformation, transformation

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
            variables[name] = xr.Variable(
                "point", np.array(levels, dtype=object)[self.values[name].astype(int)], {CATEGORICAL: 1}
            )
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
        if kind.link and transform is not None:
            raise InputError(
                f"The family {kind.name!r} has a link of its own. Leave ", Argument("transform"), " out."
            )
        return cls(rows, frame, transformation(transform, rows.values[target], target), linear, kind)

    @cached_property
    def points(self) -> np.ndarray:
        return self.frame.to_model(self.rows.stacked(self.rows.columns.coordinates))

    @property
    def axes(self) -> Axes:
        return self.frame.axes(len(self.rows.columns.axes))

    @cached_property
    def trend(self) -> Surface:
        columns = self.rows.columns
        bases: list[BasisFunctions] = [Intercept()]
        if self.linear:
            geocentric = tuple(f"geocentric_{axis}" for axis in self.axes.place)
            bases.append(Linear(self.axes.place, geocentric if self.axes.on_sphere else columns.axes))
        if self.frame.seasons:
            bases.append(Seasons(("time",), self.frame.seasons))
        for name, input_name in zip(columns.covariates, columns.covariate_inputs, strict=True):
            classes = columns.levels.get(name)
            bases.append(Classes((input_name,), name, classes) if classes else Linear((input_name,), (name,)))
        return Surface("trend", tuple(Block(basis, math.inf) for basis in bases))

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
    def model_rows(self) -> ModelRows:
        columns = self.rows.columns
        values = np.hstack([self.points, self.rows.stacked(columns.covariates)])
        inputs = Inputs(self.axes.names + columns.covariate_inputs, values)
        groups = np.unique(self.rows.values[columns.group], return_inverse=True)[1] if columns.group else None
        return ModelRows(
            self.frame.spatial,
            self.axes,
            inputs,
            self.responses(),
            self.trend,
            self.kind,
            groups,
            self.pseudo_observations,
        )

    @cached_property
    def digest(self) -> int:
        """It keeps the random numbers of different data apart. Neither units nor the order of the rows change it."""
        residual = self.model_rows.rough.least_squares.residual
        coarse = np.floor(residual * (64 / residual.std()) + 0.37).astype("<i8")
        order = np.lexsort([coarse, *(self.rows.values[axis] for axis in self.rows.columns.coordinates)])
        return zlib.crc32(coarse[order].tobytes())
