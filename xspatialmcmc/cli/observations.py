"""The command's observations: a file of points, or the cells of a raster."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..checks import missing_name
from ..errors import Argument, InputError, warn
from ..geo.axis_names import coordinate_pairs, matching
from ..geo.cells import cells_as_points, without_single_dims
from ..geo.crs import as_wkt, crs_of, same_crs, spatial_ref
from ..geo.decoding import decoded
from ..geo.forms import MESH, as_dataset, has_mesh, on_x_and_y, stored_transform
from ..geo.times import iso_labels
from ..geo.wide_tables import with_dates_stacked
from ..io import netcdf
from ..io.rasters import open_raster
from ..io.read_points import read_points
from ..io.stations import NoPointsError, decoded_variable, without_bounds
from ..io.tables.reading import Reading
from ..io.tables.selection import rows_with
from ..io.tables.variables import without_codes
from .file_options import FILE_OPTIONS

_FOR_RASTERS = ("crs", "missing", "select", "as_numbers", "date_order", "comment")


def _by_result(given: tuple[str, ...], target: str) -> dict[str, list[str]] | None:
    """Each is RESULT=COLUMN, or a column that belongs to the target."""
    found: dict[str, list[str]] = {}
    for text in given:
        result, _, column = text.rpartition("=")
        found.setdefault(result or target, []).append(column)
    return found or None


def _selection(given: tuple[str, ...]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in given:
        column, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--select takes COLUMN=VALUE, as in --select analyte=lead, not {text!r}.")
        found.setdefault(column, []).append(value)
    return found


def _bands(path: Path, target: str) -> xr.Dataset:
    """Under their descriptions, or else as band_1, band_2 and so on. A lone band or a series of dates is the target."""
    raster = open_raster(path)
    if raster.sizes.get("band", 1) == 1:
        return as_dataset(raster.rename(target))
    described = np.ravel(raster.attrs.pop("long_name", ())).tolist()
    is_described = len(set(described)) == raster.sizes["band"] and all(described)
    names = described if is_described else [f"band_{band}" for band in raster["band"].values]
    bands = [as_dataset(raster.isel(band=k).rename("band_values"))["band_values"] for k in range(len(names))]
    return as_dataset(
        xr.Dataset({name: band.drop_vars("band") for name, band in zip(names, bands, strict=True)})
    )


def _variables(stored: xr.Dataset, names: list[str], reading: Reading) -> xr.Dataset:
    """Only those that are named are loaded."""
    ds = without_bounds(stored)
    unused = [name for name in ds.data_vars if ds[name].ndim > 1 and not matching(str(name), names)]
    if not matching(names[0], ds.data_vars):
        raise missing_name("target", names[0], ds.data_vars)
    ds = ds.drop_vars(set(unused) - {name for pair in coordinate_pairs(ds.variables) for name in pair[:2]})
    variables = {name: decoded_variable(ds[name], reading).load() for name in ds.variables if ds[name].ndim}
    return as_dataset(ds.load().assign(variables))


def _opened(path: Path, names: list[str], reading: Reading) -> xr.Dataset:
    if path.is_dir():
        try:
            stored = xr.open_dataset(path, engine="zarr", decode_times=False, decode_timedelta=False)
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"{path} cannot be read as a Zarr store ({error}). Check that it is whole."
            ) from error
        return _variables(stored, names, reading)
    with path.open("rb") as file:
        is_netcdf = file.read(4) in netcdf.MAGIC
    if not is_netcdf:
        return _bands(path, names[0])
    with netcdf.opened_netcdf(path) as stored:
        return _variables(stored, names, reading)


def _selected(ds: xr.Dataset, select: dict[str, list[str]]) -> xr.Dataset:
    for name, values in select.items():
        if name not in ds.dims:
            raise missing_name("dimension", name, ds.dims)
        ds = ds.isel({name: np.flatnonzero(rows_with(ds[name].values, name, values, "the raster", None))})
    return ds


def _raster(options: dict[str, Any]) -> xr.Dataset:
    if unused := [
        name for name in FILE_OPTIONS if options[name] not in (None, ()) and name not in _FOR_RASTERS
    ]:
        raise InputError(f"{options['points']} is a raster, so leave ", Argument(unused[0]), " out.")
    path = options["points"].expanduser()
    parts = ("target", "exposure", "trials", "censored", "non_detect", "noise_sd", "noise_variance")
    names = [*filter(None, (options[part] for part in parts)), *options["covariate"], *options["categorical"]]
    reading = Reading(str(path), as_numbers=options["as_numbers"])
    ds = _selected(_opened(path, names, reading), _selection(options["select"]))
    for message in reading.warnings:
        warn(message)
    if not same_crs(crs_of(ds), crs := as_wkt(options["crs"])):
        raise InputError(f"{path} has a CRS of its own, which --crs contradicts. Leave that out.")
    ds = ds.assign_coords(spatial_ref=spatial_ref(crs, stored_transform(ds))) if crs else ds
    ds = ds.assign({name: decoded(ds[name]) for name in ds.data_vars})
    if options["missing"]:
        ds = ds.assign(
            {
                name: ds[name].copy(data=without_codes(ds[name].values, options["missing"]))
                for name in ds.data_vars
            }
        )
    ds = on_x_and_y(ds)
    if not {"x", "y"} <= set(ds.dims):
        raise InputError(f"{path} holds neither a list of points nor a grid along x and y, or lon and lat.")
    return ds


def _cells(raster: xr.Dataset, target: str, time: str | None) -> xr.Dataset:
    if target not in raster.data_vars:
        raise missing_name("target", target, raster.data_vars)
    if time is not None and time not in raster.dims:
        raise missing_name("time", time, raster.dims)
    sizes = without_single_dims(raster[target], ()).sizes
    if extra := [str(dim) for dim in sizes if dim not in ("x", "y", time)]:
        labels = raster[extra[0]].values
        first = iso_labels(labels)[0] if labels.dtype.kind == "M" else labels[0]
        raise InputError(
            f"{target!r} also varies along {extra[0]}. Choose one with ",
            Argument("select", {extra[0]: first}),
            *(", or if those are dates, pass ", Argument("time", extra[0]), "."),
        )
    axes = [*(MESH if has_mesh(raster) else "xy"), *filter(None, [time])]
    points = cells_as_points(
        raster, target, axes, [str(name) for name in raster.data_vars if raster[name].ndim]
    )
    return points.rename(dict(zip(MESH, "xy", strict=True))) if has_mesh(raster) else points


def read_observations(options: dict[str, Any]) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The points, and the raster whose cells they are, if there is one."""
    target, time = options["target"], options["time"]
    given: dict[str, Any] = {name: options[name] for name in FILE_OPTIONS} | {
        "select": _selection(options["select"])
    }
    given |= {name: _by_result(options[name], target) for name in ("qualifier", "limit")}
    try:
        ds = read_points(options["points"], **given)
    except NoPointsError:
        raster = _raster(options)
        time = time and (matching(time, raster.variables) or time)
        return _cells(raster, matching(target, raster.data_vars) or target, time), raster
    if time and not matching(time, ds.variables):
        ds = with_dates_stacked(ds, matching(target, ds.variables) or target, time)
    return ds, None
