"""The data of a fit: the user's rows, and the way from them to the model's observations."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from ..geo.categories import CATEGORICAL
from ..geo.crs import spatial_ref
from ..geo.frame import Frame
from ..model.observations import Observations
from ..model.trend import trend_terms
from ..transforms import BoxCox, apply_transform


@dataclass(frozen=True)
class Columns:
    """Which of the user's variables plays which part."""

    target: str
    axes: tuple[str, ...]
    covariates: tuple[str, ...]
    noise: str | None
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the covariates that name classes

    @property
    def covariate_levels(self) -> dict[str, tuple[str, ...]]:
        return {name: self.levels.get(name, ()) for name in self.covariates}

    @property
    def roles(self) -> dict[str, str]:
        roles = dict.fromkeys(self.covariates, "covariate") | dict.fromkeys(self.axes, "coordinate")
        return roles | ({self.noise: "noise variance"} if self.noise else {}) | {self.target: "target"}


@dataclass(frozen=True, eq=False)
class Rows:
    columns: Columns
    values: dict[str, np.ndarray]  # a class is its position among the levels
    index: np.ndarray
    crs: str | None
    units: str | None = None
    left_out: int = 0

    def stacked(self, names: Sequence[str]) -> np.ndarray:
        return np.column_stack([np.empty((len(self.index), 0)), *(self.values[name] for name in names)])

    def as_dataset(self) -> xr.Dataset:
        """The rows as a user would give them."""
        variables = {name: xr.Variable("point", values) for name, values in self.values.items()}
        for name, levels in self.columns.levels.items():
            variables[name] = xr.Variable(
                "point", np.array(levels, dtype=object)[self.values[name].astype(int)], {CATEGORICAL: 1}
            )
        variables[self.columns.target].attrs = {"units": self.units} if self.units else {}
        return xr.Dataset(variables, {"point": self.index, "spatial_ref": spatial_ref(self.crs)})


@dataclass(frozen=True, eq=False)
class Data:
    rows: Rows
    frame: Frame
    transform: BoxCox | None
    linear: bool

    @cached_property
    def points(self) -> np.ndarray:
        return self.frame.to_model(self.rows.stacked(self.rows.columns.axes))

    @property
    def term_labels(self) -> list[str]:
        """A covariate with classes has a term for each but the first."""
        axes = [f"geocentric_{axis}" for axis in "xyz"] if self.frame.radius else self.rows.columns.axes
        labels = ["intercept", *(axes if self.linear else ())]
        for name, classes in self.rows.columns.covariate_levels.items():
            labels += [f"{name}[{label}]" for label in classes[1:]] if classes else [name]
        return labels

    @cached_property
    def observations(self) -> Observations:
        rows, columns = self.rows, self.rows.columns
        values = apply_transform(self.transform, rows.values[columns.target], columns.target)
        terms = trend_terms(
            self.points, rows.stacked(columns.covariates), columns.covariate_levels, self.linear
        )
        variances = rows.values[columns.noise] if columns.noise else np.ones(len(values))
        return Observations(self.points, values, terms, self.term_labels, variances.mean() / variances)
