"""Rasters as a source of covariates."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import rioxarray
import xarray as xr
from affine import Affine
from dask.base import tokenize
from rasterio.errors import RasterioError

from ..checks import missing_name
from ..errors import InputError, warn
from ..geo.axis_names import coordinate_pairs
from ..geo.cells import without_single_dims
from ..geo.crs import crs_of, full_turn, is_geographic, near_longitude, point_out_datum_shift, reproject
from ..geo.dates import looks_like_dates, parse_dates
from ..geo.decoding import decoded
from ..geo.forms import as_dataset, has_mesh, mesh_transform, positions, stored_transform
from ..geo.frame import Frame
from ..geo.locations import Locations, Locator, as_locations
from .files import within_archive
from .raster_times import layers_at, time_dimension, time_variable

_WINDOW = 512  # the side of the part of a raster that is read at once
_KEPT = ("units", "flag_values", "flag_meanings", "long_name", "standard_name")


def _gdal_path(path: str | os.PathLike[str]) -> str:
    """Absolute, as a worker may have another working folder."""
    if re.match(r"/vsi(?!g?zip/)", str(path)):
        return str(path)
    found, member = within_archive(path)
    if member:
        return f"/vsizip/{{{found.absolute()}}}/{member}"
    return "/vsigzip/" * str(path).startswith("/vsigzip/") + str(found.absolute())


def open_raster(path: str | os.PathLike[str]) -> xr.DataArray:
    """Nothing is read until it is needed, and nothing is kept."""
    try:
        raster = rioxarray.open_rasterio(_gdal_path(path), masked=True, cache=False)
    except RasterioError as error:
        raise InputError(f"{path} cannot be read as a raster ({error}). Give a GeoTIFF.") from error
    if not isinstance(raster, xr.DataArray):
        raise InputError(f"{path} holds several rasters. Save the one that you need as a GeoTIFF.")
    described = np.array(raster.attrs.get("long_name", ()), object).ravel()
    if len(described) == raster.sizes.get("band", 0) > 1 and looks_like_dates(described):
        del raster.attrs["long_name"]
        return raster.rename(band="time").assign_coords(time=parse_dates(described, f"the bands of {path}"))
    return raster


def _cell_along(centers: np.ndarray, size: float | None, positions: np.ndarray) -> np.ndarray:
    """The cell that holds each position, or -1. One on an edge belongs to the later cell, as in GDAL."""
    sign = -1.0 if centers[0] > centers[-1] else 1.0
    centers, steps = sign * centers.astype(float), sign * np.diff(centers.astype(float))
    if (steps <= 0).any() or not (len(steps) or size):
        raise InputError("A raster's coordinates must be sorted, and give its cells a size. Use sortby.")
    halves = (steps if len(steps) else np.array([abs(size or 0)])) / 2
    edges = np.r_[centers[0] - halves[0], centers[1:] - steps / 2, centers[-1] + halves[-1]]
    cell = np.searchsorted(edges, sign * positions + 1e-9 * halves[0], side="right") - 1
    return np.where(cell < len(centers), cell, -1)


@dataclass(frozen=True, eq=False)
class _Source:
    name: str
    array: xr.DataArray  # (row, column), after any time
    crs: str | None
    transform: Affine | None  # of a rotated raster

    @classmethod
    def of(cls, name: str, raster: Any) -> "_Source":
        raster = open_raster(raster) if isinstance(raster, str | os.PathLike) else raster
        if not isinstance(raster, xr.DataArray):
            raise InputError(
                f"The raster for {name!r} must be a DataArray or a path, not a {type(raster).__name__}."
            )
        ds = as_dataset(raster.rename("values"))
        pair = next(iter(coordinate_pairs(ds.dims)), None)
        is_mesh = has_mesh(ds)
        array = without_single_dims(ds["values"], pair[:2] if pair else ())
        time = pair and time_dimension(array, [dim for dim in array.dims if dim not in pair[:2]])
        if pair is None or array.ndim != (2 if time is None else 3):
            raise InputError(
                f"The raster for {name!r} must lie along y, x and any time alone, not {dict(array.sizes)}. "
                "Select one band."
            )
        transform = mesh_transform(ds) if is_mesh else None
        if is_mesh and transform is None:
            raise InputError(f"The raster for {name!r} is curved. Reproject it to a regular grid first.")
        return cls(name, array.transpose(..., pair.y, pair.x), crs_of(ds), transform)

    def layer(self, position: int) -> "_Source":
        return replace(self, array=self.array[position])

    def cells(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.transform is not None:
            columns, rows = positions(~self.transform, points[:, 0], points[:, 1])
            height, width = self.array.shape[-2:]
            return _cell_along(np.arange(height) + 0.5, 1, rows), _cell_along(
                np.arange(width) + 0.5, 1, columns
            )
        (y, x), stored = (
            (self.array[dim].values for dim in self.array.dims[-2:]),
            stored_transform(self.array),
        )
        along = points[:, 0]
        if is_geographic(self.crs):
            along = near_longitude(along, (x[0] + x[-1]) / 2, full_turn(self.crs))
        return _cell_along(y, stored.e if stored else None, points[:, 1]), _cell_along(
            x, stored.a if stored else None, along
        )

    @property
    def token(self) -> str:
        """Hashing an array that is backed by a file would read it, unless it is chunked first."""
        return tokenize(self.array if self.array.chunks else self.array.chunk())

    @property
    def dtype(self) -> type:
        return float if self.array.dtype.kind in "fiub" else object

    def sample(self, points: np.ndarray, crs: str | None) -> np.ndarray:
        """The value of the cell that holds each point, reading only windows that hold one."""
        with np.errstate(invalid="ignore"):
            rows, columns = self.cells(reproject(points, crs, self.crs))
        out: np.ndarray = np.full(len(points), np.nan, dtype=self.dtype)
        inside = np.flatnonzero((rows >= 0) & (columns >= 0))
        window = rows[inside] // _WINDOW * self.array.shape[1] + columns[inside] // _WINDOW
        order = np.argsort(window, kind="stable")
        for group in (
            np.split(inside[order], np.flatnonzero(np.diff(window[order])) + 1) if len(inside) else ()
        ):
            i, j = rows[group], columns[group]
            try:
                part = self.array.variable[i.min() : i.max() + 1, j.min() : j.max() + 1].compute(
                    scheduler="synchronous"
                )
            except RasterioError as error:
                raise InputError(
                    f"The raster {self.name!r} cannot be read from {self.array.encoding.get('source', 'its file')}, "
                    "which is cut off or damaged. Get a fresh copy."
                ) from error
            cells = xr.DataArray(
                part.values[i - i.min(), j - j.min()], name=self.name, attrs=self.array.attrs
            )
            cells.encoding = self.array.encoding
            out[group] = decoded(cells).values
        return out


class _Held:
    def __init__(self, source: _Source, locator: Locator) -> None:
        self.source, self.locator = source, locator


def _sample_block(rows: np.ndarray, columns: np.ndarray, held: _Held) -> np.ndarray:
    source, locator = held.source, held.locator
    index = np.ravel_multi_index(np.ix_(rows, columns), locator.shape)
    return source.sample(locator.as_given(index.ravel()), locator.crs).reshape(index.shape)


def _sample_layers(layers: np.ndarray, rows: np.ndarray, columns: np.ndarray, held: _Held) -> np.ndarray:
    out: np.ndarray = np.full((len(layers), len(rows), len(columns)), np.nan, held.source.dtype)
    for layer in np.unique(layers[layers >= 0]):
        out[layers == layer] = _sample_block(rows, columns, _Held(held.source.layer(layer), held.locator))
    return out


def _on_grid(source: _Source, locator: Locator, layers: np.ndarray | None) -> da.Array:
    rows, columns = (da.arange(length, chunks=_WINDOW) for length in locator.shape)
    token = tokenize(source.token, locator.token, layers)
    # As one key of the graph, so that a raster in memory is not copied into every task.
    held = dask.delayed(_Held(source, locator), name=f"nsgp-raster-source-{token}", traverse=False)
    function: Any = _sample_block if layers is None else _sample_layers
    dims = "yx" if layers is None else "tyx"
    times = () if layers is None else (da.from_array(layers, 1), "t")
    meta: np.ndarray = np.empty((0,) * len(dims), source.dtype)
    arguments = (*times, rows, "y", columns, "x", held, None)
    return da.blockwise(function, dims, *arguments, name=f"nsgp-raster-{token}", meta=meta)


def _at_points(source: _Source, locator: Locator, layers: np.ndarray | None) -> np.ndarray:
    """The last axis of `layers` runs over the points, or has one entry for them all."""
    points = locator.as_given(np.arange(locator.shape[0]))
    if layers is None:
        return source.sample(points, locator.crs)
    layers, point = np.broadcast_arrays(layers, np.arange(len(points)))
    out: np.ndarray = np.full(layers.shape, np.nan, source.dtype)
    for layer in np.unique(layers[layers >= 0]):
        chosen = layers == layer
        out[chosen] = source.layer(layer).sample(points[point[chosen]], locator.crs)
    return out


def _with_layers(ds: xr.Dataset, source: _Source, time: str | None) -> tuple[xr.Dataset, xr.Variable]:
    """The raster's layer for each time of the locations. Locations without any gain the raster's times."""
    stamps = source.array[source.array.dims[0]]
    found = time_variable(ds, stamps.name, source.name) if time is None else time
    if found is None:
        return ds.assign_coords({stamps.name: stamps.variable}), xr.Variable(
            stamps.dims, np.arange(stamps.size)
        )
    if found not in ds.variables:
        raise missing_name("time", found, ds.variables)
    if ds[found].ndim > 1 or {"x", "y"} & set(ds[found].dims):
        raise InputError(
            f"The times in {found!r} must lie along the points, or along a dimension of their own."
        )
    return ds, xr.Variable(ds[found].dims, layers_at(stamps, ds[found], source.name))


def _sampled(source: _Source, locations: Locations, layers: xr.Variable | None) -> xr.Variable:
    sample = _on_grid if locations.locator.is_grid else _at_points
    if layers is None:
        return xr.Variable(locations.dims, sample(source, locations.locator, None))
    if layers.dims == locations.dims:
        return xr.Variable(locations.dims, sample(source, locations.locator, layers.values))
    along = layers.values.reshape(-1) if locations.locator.is_grid else layers.values.reshape(-1, 1)
    values = sample(source, locations.locator, along)
    return xr.Variable((*layers.dims, *locations.dims), values if layers.ndim else values[0])


def sample_rasters(where: Any, rasters: Mapping[str, Any], *, time: str | None = None) -> xr.Dataset:
    """Add the values of rasters to points or to a grid, for use as covariates.

    Each location takes the value of the cell that holds it, after nodata, scale and offset are applied. A location
    outside a raster gets NaN. No raster is read whole, and on a grid nothing is read until it is needed.

    Parameters
    ----------
    where : Dataset, DataArray, GeoDataFrame or GeoBox
        Points or a grid, in any CRS.
    rasters : mapping
        From each new variable's name to a one-band DataArray or the path of a raster file, each in any CRS.
        A Dataset of rasters is such a mapping. A raster may also lie along time. Each location then takes the
        layer that holds its date, and locations without dates gain the raster's.
    time : str, optional
        The variable of `where` that holds the dates, if several could.

    Returns
    -------
    xarray.Dataset
        `where`, with a variable for each raster.

    Examples
    --------
    >>> slope = (grid["y"] * 0 + grid["x"] / 1000).rio.write_crs(32633)
    >>> xsm.sample_rasters(ds, {"slope": slope})["slope"].dims
    ('point',)
    """
    ds = as_dataset(where)
    locations = as_locations(ds, ("x", "y"), Frame(crs_of(ds)))
    ds, locator = locations.source, locations.locator
    for name, raster in rasters.items():
        source = _Source.of(name, raster)
        if (source.crs is None) != (locator.crs is None):
            warn(f"Only one of the raster {name!r} and the locations has a CRS, so it is assumed for both.")
        point_out_datum_shift(locator.crs, source.crs)
        count = int(np.prod(locator.shape))
        probes = (
            np.random.default_rng(0).integers(count, size=100_000) if locator.is_grid else np.arange(count)
        )
        with np.errstate(invalid="ignore"):
            cells = source.cells(reproject(locator.as_given(probes), locator.crs, source.crs))
        if not (np.min(cells, axis=0) >= 0).any():
            raise InputError(
                f"The raster {name!r} covers none of the locations. Check both CRSs, and that x and y are not swapped."
            )
        layers = None
        if source.array.ndim == 3:
            ds, layers = _with_layers(ds, source, time)
        variable = _sampled(source, locations, layers)
        variable.attrs = {key: source.array.attrs[key] for key in _KEPT if key in source.array.attrs}
        ds = ds.assign({name: variable})
    return ds
