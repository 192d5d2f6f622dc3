"""The usable rows of a user's Dataset, as checked arrays."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..geo.crs import crs_of
from ..geo.points import finite_or_missing, numeric

MIN_SITES = 5


@dataclass(frozen=True)
class Columns:
    """Which of the user's variables plays which part."""

    target: str
    axes: tuple[str, ...]
    covariates: tuple[str, ...]
    noise: str | None

    @property
    def roles(self) -> dict[str, str]:
        roles = dict.fromkeys(self.covariates, "covariate") | dict.fromkeys(self.axes, "coordinate")
        return roles | ({self.noise: "noise variance"} if self.noise else {}) | {self.target: "target"}


@dataclass(frozen=True, eq=False)
class Rows:
    columns: Columns
    values: dict[str, np.ndarray]
    index: np.ndarray
    crs: str | None
    units: str | None = None
    left_out: int = 0

    def stacked(self, names: Sequence[str]) -> np.ndarray:
        return np.column_stack([np.empty((len(self.index), 0)), *(self.values[name] for name in names)])


def _names(argument: str, value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) or not np.iterable(value) else tuple(value)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"{argument} must be distinct names of variables, not {value!r}.")
    return names


def choose_columns(ds: xr.Dataset, target: Any, coords: Any, covariates: Any, noise: str | None) -> Columns:
    if not isinstance(target, str):
        raise InputError(f"target must be the name of one variable, not a {type(target).__name__}.")
    if coords is None and "x" not in ds.variables:
        raise InputError(
            "The Dataset has no coordinate x. Make it with xsm.from_geodataframe, "
            "or name its coordinates, as in coords=('easting', 'northing')."
        )
    usual = ("x", "y") if "y" in ds.variables and (target != "y" or "y" in ds.coords) else ("x",)
    axes = usual if coords is None else _names("coords", coords)
    if not 1 <= len(axes) <= 3:
        raise InputError(f"coords must name one, two or three coordinates, not {len(axes)}.")
    columns = Columns(target, axes, _names("covariates", () if covariates is None else covariates), noise)
    if "intercept" in columns.covariates:
        raise InputError("The trend has an intercept already. Leave out or rename the covariate 'intercept'.")
    if target in (*axes, *columns.covariates, noise):
        raise InputError(
            f"The target {target!r} cannot also be a coordinate, a covariate or the noise variance."
        )
    return columns


def _check_usable(rows: Rows) -> None:
    columns = rows.columns
    sites = len(np.unique(rows.stacked(columns.axes), axis=0))
    if sites < MIN_SITES:
        raise InputError(
            f"Too few points: a fit needs at least {MIN_SITES} distinct sites with a value of "
            f"{columns.target!r}, and there are {sites}. Check the coordinates, or add data."
        )
    if np.ptp(rows.values[columns.target]) == 0:
        raise InputError(
            f"The target {columns.target!r} is constant ({rows.values[columns.target][0]:g} everywhere), "
            "so there is nothing to model. Check that it is the right column."
        )
    if columns.noise and (rows.values[columns.noise] <= 0).any():
        raise InputError(f"Every noise variance in {columns.noise!r} must be above zero. Correct the others.")


def _crs_of_axes(ds: xr.Dataset, axes: tuple[str, ...]) -> str | None:
    """The Dataset's CRS describes its x and y, and not other variables that are used in their place."""
    crs = crs_of(ds)
    if crs is None or not {"x", "y"} <= set(ds.variables):
        return crs
    if axes[:2] == ("y", "x"):
        raise InputError("coords must list x before y.")
    if all(
        np.array_equal(ds[own], ds[usual], equal_nan=True) for own, usual in zip(axes, "xy", strict=False)
    ):
        return crs
    warnings.warn(
        f"The CRS describes x and y, so {' and '.join(axes[:2])} are taken as plain numbers.", stacklevel=5
    )
    return None


def read_rows(ds: xr.Dataset, columns: Columns) -> Rows:
    variables = {name: numeric(ds, name, role) for name, role in reversed(columns.roles.items())}
    dims = variables[columns.target].dims
    if len(dims) != 1 or any(variable.dims != dims for variable in variables.values()):
        found = ", ".join(f"{name} along {variable.dims}" for name, variable in variables.items())
        raise InputError(
            f"The target, coordinates and covariates must lie along one dimension, but found {found}. "
            "Select or stack the others first."
        )
    values = {
        name: finite_or_missing(variables[name].values, name, role) for name, role in columns.roles.items()
    }
    missing = {name: np.isnan(column) for name, column in values.items()}
    kept = ~np.any(list(missing.values()), axis=0)
    left_out = int((~kept).sum())
    if left_out:
        counts = ", ".join(f"{gaps.sum()} in {name}" for name, gaps in missing.items() if gaps.any())
        warnings.warn(
            f"Left out {left_out} of {len(kept)} rows with missing values (NaN: {counts}).", stacklevel=4
        )
    index = ds[dims[0]].values
    if index.dtype.kind == "O":
        index = np.array([str(label) for label in index], dtype=object)
    units = variables[columns.target].attrs.get("units")
    values = {name: column[kept] for name, column in values.items()}
    rows = Rows(
        columns,
        values,
        index[kept],
        _crs_of_axes(ds, columns.axes),
        None if units is None else str(units),
        left_out,
    )
    _check_usable(rows)
    return rows
