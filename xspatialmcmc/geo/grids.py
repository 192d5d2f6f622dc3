"""Regular grids to predict on."""

import math
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from affine import Affine

from ..checks import positive
from ..errors import Argument, Either, InputError, warn
from ..options import as_bounds
from .axis_names import coordinate_pairs
from .crs import (
    as_wkt,
    crs_of,
    full_turn,
    is_geographic,
    near_longitude,
    parsed,
    point_out_datum_shift,
    reproject,
    spatial_ref,
    unit_name,
)
from .forms import MESH, as_dataset, has_mesh
from .points import finite_or_missing, from_geodataframe, numeric
from .polygons import as_polygons, in_one_piece, lazy_mask
from .strays import stray_message, stray_points
from .times import Times, has_time_units, time_labels

MAX_CELLS = 5e10


def refuse_oversized(shape: Sequence[float], advice: str) -> None:
    if math.prod(shape) > MAX_CELLS:
        sides = " × ".join(f"{side:,.0f}" for side in shape)
        raise InputError(
            f"That grid would have {math.prod(shape):.1e} cells ({sides}), or "
            f"{math.prod(shape) * 8e-12:,.1f} TB for each draw. {advice}"
        )


def _across_cells(centers: np.ndarray) -> np.ndarray:
    """From edge to edge, but for a hair that keeps a new cell from starting at the far edge."""
    half = 0.499999 * np.ptp(centers) / max(centers.size - 1, 1)
    return np.linspace(centers.min() - half, centers.max() + half, 33)


def _point_extent(ds: xr.Dataset, axes: int, crs: str | None) -> np.ndarray:
    names = list(MESH) if has_mesh(ds) else [name for name in "xyz"[:axes] if name in ds.variables]
    names = names or [name for pair in coordinate_pairs(ds.variables)[:1] for name in pair[:2]]
    if not names:
        raise InputError("To make a grid around a Dataset, it needs coordinates named x and y.")
    columns = [
        finite_or_missing(numeric(ds, name, "coordinate").values, name, "coordinate") for name in names
    ]
    if len({ds[name].dims for name in names}) > 1:  # a raster: take a lattice over its extent
        columns = list(np.meshgrid(*(_across_cells(column) for column in columns)))
    points = np.column_stack([column.ravel() for column in columns])
    known = ~np.isnan(points).any(axis=1)
    points, dims = points[known], {ds[name].dims for name in names}
    if len(dims) == 1 == ds[names[0]].ndim and len(strays := stray_points(points, crs_of(ds))):
        dim = str(ds[names[0]].dims[0])
        harm = "The grid stretches to cover them."
        warn(stray_message(points, ds[dim].values[known], dim, strays, harm))
    points = reproject(points, crs_of(ds), crs)
    point_out_datum_shift(crs_of(ds), crs)
    if not len(points) or not np.isfinite(points).all():
        raise InputError("There are no points with valid coordinates to make a grid around. Check their CRS.")
    if is_geographic(crs):
        turn = full_turn(crs)
        if np.ptp(points[:, 0]) > turn:
            points[:, 0] = near_longitude(points[:, 0], 0.0, turn)
        if np.ptp(points[:, 0] % turn) < min(np.ptp(points[:, 0]), turn / 2) - 1e-6:
            points[:, 0] %= turn  # the points straddle the antimeridian
    return np.array([points.min(axis=0), points.max(axis=0)])


def _cell_sizes(resolution: Any, extent: np.ndarray, crs: str | None) -> np.ndarray:
    sizes = np.array([positive("resolution", size) for size in np.atleast_1d(np.array(resolution, object))])
    if len(sizes) not in (1, extent.shape[1]):
        raise InputError(f"resolution has {len(sizes)} values, but the area has {extent.shape[1]} axes.")
    if is_geographic(crs) and sizes[0] >= max(np.ptp(extent[:, :2], axis=0).max(), 1.0):
        raise InputError(
            f"On a lon/lat grid the resolution is in degrees, and {sizes[0]:g}° is more than the whole area. "
            "For cells in metres, give a projected CRS too, ",
            Either("as in crs=gdf.estimate_utm_crs().", "such as the area's UTM zone, with --grid-crs."),
        )
    return np.broadcast_to(sizes, extent.shape[1])


def _axis_attrs(name: str, crs: str | None) -> dict[str, str]:
    described = [] if crs is None else parsed(crs).cs_to_cf()
    return next((attrs for attrs in described if attrs.get("axis") == name.upper()), {"axis": name.upper()})


def make_grid(
    like: Any, resolution: float | Sequence[float], *, crs: Any = None, time: Any = None
) -> xr.Dataset:
    """Make a north-up grid that covers points, bounds or polygons.

    Parameters
    ----------
    like : Dataset, GeoDataFrame, GeoSeries, shapely polygon or sequence of float
        Points to cover, polygons to cover and mask by, or bounds: all the minima, then all the maxima.
    resolution : float or sequence of float
        The side of a cell in the units of the grid's CRS, so in degrees for lon/lat. A sequence gives one
        for each of x, y and z. Three values make a three-dimensional grid.
    crs : optional
        The grid's CRS, in any form that pyproj takes. The default is that of `like`. Bounds and shapely
        polygons, which have none, are taken to be in this CRS.
    time : optional
        For a fit with time, the dates to map: one or several, as text, datetime64, cftime or numbers.

    Returns
    -------
    xarray.Dataset
        Cell-centre coordinates, with the CRS and transform in `spatial_ref`. Polygons add a lazy variable
        `mask`, true where a cell's centre is inside. Around points, cell edges are multiples of the
        resolution; otherwise the grid starts at the north-west corner.

    Examples
    --------
    >>> dict(xsm.make_grid((0, 0, 1000, 600), 100, crs=32633).sizes)
    {'y': 6, 'x': 10}
    """
    wkt, area = as_wkt(crs), None
    if isinstance(like, gpd.GeoDataFrame | gpd.GeoSeries) and set(like.geom_type.dropna()) <= {"Point"}:
        like = from_geodataframe(like.geometry)
    if isinstance(like, xr.DataArray | xr.Dataset):
        like = as_dataset(like)
        wkt = wkt or crs_of(like)
        extent = _point_extent(like, max(2, np.size(resolution)), wkt)
    elif isinstance(like, gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry):
        polygons = as_polygons(like, wkt)
        wkt = wkt or as_wkt(polygons.crs)
        area = (
            in_one_piece(polygons.union_all(), full_turn(wkt)) if is_geographic(wkt) else polygons.union_all()
        )
        extent = np.reshape(area.bounds, (2, 2))
    else:
        extent = np.reshape(as_bounds(like), (2, -1))
    sizes = _cell_sizes(resolution, extent, wkt)
    if isinstance(like, xr.Dataset):  # a point on an edge belongs to the cell east and south of it
        down = np.arange(len(sizes)) == 1
        extent = (
            np.where(down, np.ceil(extent / sizes) - 1, np.floor(extent / sizes)) + np.c_[[0, 1]]
        ) * sizes
    if is_geographic(wkt) and len(sizes) > 1:  # no cell's centre lies beyond a pole
        pole = full_turn(wkt) / 4
        extent[:, 1] += sizes[1] * np.array(
            [extent[0, 1] + sizes[1] / 2 < -pole, -1.0 * (extent[1, 1] - sizes[1] / 2 > pole)]
        )
    counts = np.maximum(np.ceil(np.ptp(extent, axis=0) / sizes - 1e-6), 1)
    if is_geographic(wkt) and isinstance(like, xr.Dataset):
        # Where the grid goes round the globe, a point at 180° lies in its first column.
        counts[0] = min(counts[0], math.ceil(full_turn(wkt) / sizes[0] - 1e-6))
    advice = f"The resolution is in the units of the grid's CRS ({unit_name(wkt)}). Give a coarser one."
    refuse_oversized(counts[::-1].tolist(), advice)

    coords: dict[str, Any] = {}
    for axis, name in enumerate("xyz"[: len(sizes)]):
        steps = (np.arange(int(counts[axis])) + 0.5) * sizes[axis]
        centers = extent[1, axis] - steps if name == "y" else extent[0, axis] + steps
        coords = {name: (name, centers, _axis_attrs(name, wkt)), **coords}
    transform = Affine(sizes[0], 0, extent[0, 0], 0, -sizes[1], extent[1, 1]) if len(sizes) > 1 else None
    grid = xr.Dataset(coords={**coords, "spatial_ref": spatial_ref(wkt, transform)})
    if area is not None:
        mask = lazy_mask(area, grid["x"].values, grid["y"].values)
        grid["mask"] = xr.Variable(("y", "x"), mask, {"grid_mapping": "spatial_ref"})
    if time is not None:
        is_plain = np.asarray(time).dtype.kind in "fiu" and not has_time_units(time)
        times = Times(np.asarray(time), None) if is_plain else Times.of(time, "time")
        if times.values.ndim > 1 or not times.values.size or np.isnan(times.values).any():
            raise InputError(Argument("time"), " must be one date or a list of them, with none missing.")
        # A column of a long table repeats its dates.
        is_first = ~pd.Series(times.values.ravel()).duplicated().to_numpy()
        grid = grid.assign_coords(time=time_labels(time, times)[is_first])
    return grid
