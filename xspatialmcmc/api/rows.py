"""The usable rows of a user's Dataset, as checked arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._numerics.memory import require_memory_to_fit
from ..checks import missing_name
from ..covariance.kernel import MAX_AXES
from ..errors import Argument, Either, InputError, Message, warn
from ..geo.axis_names import are_lon_lat, coordinate_pairs
from ..geo.categories import is_categorical, level_numbers, levels_of
from ..geo.cells import cells_as_points
from ..geo.crs import LON_LAT, crs_of, doubt_about, is_plain_lon_lat
from ..geo.decoding import decoded
from ..geo.forms import MESH, as_dataset, has_mesh
from ..geo.points import file_rows, finite_or_missing, numeric
from ..geo.strays import stray_message, stray_points
from ..geo.times import Times
from ..geo.wide_tables import with_dates_stacked
from ..io.numbers import nodata_code
from ..io.rasters import sample_rasters
from ..model.families import family_for
from ..results.data import Columns, Rows, names_in
from .responses import censoring_marks, check_responses, point_out_missing_limits, with_responses

MIN_SITES = 5


def _names(argument: str, value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) or not np.iterable(value) else tuple(value)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"{argument} must be distinct names of variables, not {value!r}.")
    return names


def _usual_axes(ds: xr.Dataset, target: str) -> tuple[str, ...]:
    if has_mesh(ds):
        return MESH
    if "x" in ds.variables:
        return ("x", "y") if "y" in ds.variables and (target != "y" or "y" in ds.coords) else ("x",)
    if len(pairs := coordinate_pairs(ds.variables)) == 1:
        return pairs[0][:2]
    raise InputError(
        "The Dataset has no coordinate x. Make it with xsm.from_geodataframe, "
        "or name its coordinates, as in coords=('easting', 'northing')."
    )


def _choose_columns(ds: xr.Dataset, target: Any, coords: Any, covariates: Any) -> Columns:
    if not isinstance(target, str):
        raise InputError(f"target must be the name of one variable, not a {type(target).__name__}.")
    axes = _usual_axes(ds, target) if coords is None else _names("coords", coords)
    if not 1 <= len(axes) <= MAX_AXES:
        raise InputError(f"coords must name 1 to {MAX_AXES} coordinates, not {len(axes)}.")
    columns = Columns(target, axes, _names("covariates", () if covariates is None else covariates), None)
    if "intercept" in columns.covariates:
        raise InputError("The trend has an intercept already. Leave out or rename the covariate 'intercept'.")
    return columns


def _check_codes(rows: Rows) -> None:
    """A large positive number may be a true outlier, but no data are exactly -9999 by chance."""
    for name, role in rows.columns.roles.items():
        if name not in (*rows.columns.levels, rows.calendar and rows.columns.time) and (
            found := nodata_code(rows.values[name][~np.isnan(rows.values[name])])
        ):
            message = Message(
                f"The {role} {name!r} is {found[0]:g} in {found[1]} rows, far from its other values, "
                "which looks like a code for missing data. ",
                Either("Set it to NaN, or read the file with ", "Pass "),
                Argument("missing", [float(found[0])]),
                ".",
            )
            if not 0 < found[0] < 1e20:
                raise InputError(message)
            warn(message)


def _check_usable(rows: Rows) -> None:
    columns = rows.columns
    points = rows.stacked(columns.axes)
    sites = len(np.unique(points[:1000], axis=0))
    if sites < MIN_SITES:
        sites = len(pd.DataFrame(points).drop_duplicates())
    if sites < MIN_SITES:
        raise InputError(
            f"Too few points: a fit needs at least {MIN_SITES} distinct sites with a value of "
            f"{columns.target!r}, and there are {sites}. Check the coordinates, or add data."
        )

    if columns.group and not np.ptp(rows.values[columns.group]):
        found = f"All rows have the same {columns.group!r}, so none is left to predict a group from. Leave "
        raise InputError(found, Argument("group"), " out.")
    if columns.time and not np.ptp(rows.values[columns.time]):
        raise InputError(f"All rows have the same {columns.time!r}. Leave ", Argument("time"), " out.")


def _crs_of_axes(ds: xr.Dataset, axes: tuple[str, ...]) -> str | None:
    """The Dataset's CRS describes its x and y, and not other variables that are used in their place."""
    crs = crs_of(ds)
    if len(axes) > 1 and are_lon_lat(axes[1], axes[0]):
        raise InputError("coords must list the longitude before the latitude.")
    if len(axes) > 1 and are_lon_lat(*axes[:2]) and not is_plain_lon_lat(crs):
        return LON_LAT
    if crs is None or not {"x", "y"} <= set(ds.variables):
        return crs
    if axes[:2] == ("y", "x"):
        raise InputError("coords must list x before y.")
    if all(
        np.array_equal(ds[axis], ds[usual], equal_nan=True) for axis, usual in zip(axes, "xy", strict=False)
    ):
        return crs
    warn(f"The CRS describes x and y, so {' and '.join(axes[:2])} are taken as plain numbers.")
    return None


def _read_rows(ds: xr.Dataset, columns: Columns, classed: Sequence[str]) -> Rows:
    variables = {
        name: decoded(ds[name])
        if name in (*classed, columns.censored, columns.time)
        else numeric(ds, name, role)
        for name, role in reversed(columns.roles.items())
    }
    dims = variables[columns.target].dims
    if len(dims) != 1 or any(variable.dims != dims for variable in variables.values()):
        found = ", ".join(f"{name} along {variable.dims}" for name, variable in variables.items())
        raise InputError(
            f"The target, coordinates and covariates must lie along one dimension, but found {found}. "
            "Select or stack the others first, or name a dimension of dates with ",
            Argument("time", ...),
            ".",
        )
    times = Times.of(ds[columns.time], columns.time) if columns.time else None
    values = {
        name: times.values
        if times and name == columns.time
        else np.asarray(variables[name])
        if name in classed
        else censoring_marks(variables[name])
        if name == columns.censored
        else finite_or_missing(variables[name].values, name, role)
        for name, role in columns.roles.items()
    }
    if columns.censored:
        point_out_missing_limits(values[columns.target], values[columns.censored], columns.target)
    may_lack = set(columns.covariates) - {
        *columns.coordinates,
        columns.weight,
        columns.censored,
        columns.group,
    }
    missing = {
        name: pd.isna(column)
        for name, column in values.items()
        if not (columns.allows_gaps and name in may_lack)
    }
    kept = ~np.any(list(missing.values()), axis=0)
    left_out = int((~kept).sum())
    if left_out:
        counts = ", ".join(f"{gaps.sum()} in {name}" for name, gaps in missing.items() if gaps.any())
        warn(f"Left out {left_out} of {len(kept)} rows with missing values (NaN: {counts}).")
    index = ds[dims[0]].values
    if index.dtype.kind == "O":
        index = np.array([str(label) for label in index], dtype=object)
    in_file = file_rows(ds)
    units = variables[columns.target].attrs.get("units")
    values = {name: column[kept] for name, column in values.items()}
    levels = {name: levels_of(values[name], name, columns.allows_gaps) for name in classed}
    values |= {name: level_numbers(values[name], name, classes) for name, classes in levels.items()}
    return Rows(
        replace(columns, levels=levels),
        values,
        index[kept],
        _crs_of_axes(ds, columns.axes),
        None if units is None else str(units),
        left_out,
        times and times.calendar,
        names_in(variables[columns.target].attrs),
        None if in_file is None else in_file[kept],
    )


def _with_covariates(points: Any, rasters: xr.Dataset, covariates: Sequence[str], time: Any) -> xr.Dataset:
    """A covariate that both have comes from the raster, as it will when predicting."""
    ds = as_dataset(points)
    sampled = sample_rasters(
        ds, {name: rasters[name] for name in covariates if name in rasters.data_vars}, time=time
    )
    for name in covariates:
        if name in ds.data_vars and name in rasters.data_vars:
            warn(f"Both the points and the raster have {name!r}. The raster's values are used.")
    return sampled


def _with_group(ds: xr.Dataset, columns: Columns, group: Any) -> tuple[xr.Dataset, Columns]:
    """A group's label becomes a number, unless the variable plays another part. A row without one is its own group."""
    if not isinstance(group, str) or group not in {*ds.variables, *ds.dims}:
        raise missing_name("group", group, ds.variables)
    if group not in columns.roles:
        labels = ds[group].variable
        codes = pd.factorize(np.asarray(labels).ravel())[0].astype(float)
        codes[codes < 0] = codes.max() + 1 + np.arange(np.count_nonzero(codes < 0))
        ds = ds.drop_vars(group, errors="ignore").assign_coords(
            {group: (labels.dims, codes.reshape(labels.shape))}
        )
    return ds, replace(columns, group=group)


def gather_rows(
    ds: xr.Dataset,
    target: Any,
    points: Any,
    coords: Any,
    covariates: Any,
    categorical: Any,
    noise_variance: Any = "sample",
    family: Any = None,
    censored: Any = None,
    time: Any = None,
    group: Any = None,
    effects: Any = "linear",
) -> Rows:
    """From any form of data that `fit` takes."""
    kind, option = family_for(family)
    categorical = _names("categorical", categorical)
    covariates = tuple(
        dict.fromkeys(_names("covariates", () if covariates is None else covariates) + categorical)
    )
    ds = as_dataset(ds) if points is None else _with_covariates(points, as_dataset(ds), covariates, time)
    if isinstance(time, str) and isinstance(target, str):
        ds = with_dates_stacked(ds, target, time)
    columns = _choose_columns(ds, target, coords, covariates)
    if effects in ("smooth", "forest") and not covariates:
        found = Message(Argument("effects", effects), " needs covariates. Name them with ")
        raise InputError(found, Argument("covariates", ...), ".")
    columns = replace(columns, allows_gaps=bool(covariates) and effects != "linear")
    columns = with_responses(columns, ds, kind, option, noise_variance, censored)
    if time is not None:
        if not isinstance(time, str) or time not in {*ds.variables, *ds.dims}:
            raise missing_name("time", time, ds.variables)
        if time in (*columns.axes, *covariates):
            raise InputError(
                f"The time {time!r} cannot also be a coordinate or a covariate. For a trend in time, use a copy."
            )
        ds, columns = ds.assign_coords({time: ds[time].variable}), replace(columns, time=time)
    if group is not None:
        ds, columns = _with_group(ds, columns, group)
    others = [*covariates, *filter(None, [columns.weight, columns.censored, columns.group])]
    if target in (*columns.coordinates, *others):
        raise InputError(
            f"The target {target!r} cannot also be a coordinate, a covariate or play another part."
        )
    is_points = target in ds.variables and ds[target].ndim == 1
    ds = cells_as_points(ds, target, columns.coordinates, others)
    if columns.axes == MESH and "x" not in ds.variables:
        ds = ds.rename(xc="x", yc="y")
        columns = replace(columns, axes=("x", "y"))
    classed = [
        name
        for name in covariates
        if name in ds.variables and (name in categorical or is_categorical(ds[name]))
    ]
    rows = _read_rows(ds, columns, classed)
    require_memory_to_fit(len(rows.index))
    _check_usable(rows)
    _check_codes(rows)
    check_responses(rows, kind)
    sites = rows.stacked(columns.axes)
    if is_points and len(strays := stray_points(sites, rows.crs)):
        harm = "They are fitted as they are, which may distort the whole map."
        warn(stray_message(sites, rows.index, str(ds[target].dims[0]), strays, harm))
    if doubt := doubt_about(sites, rows.crs):
        warn(doubt)
    return rows
