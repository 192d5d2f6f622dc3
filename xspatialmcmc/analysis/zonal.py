"""Draws of each polygon's mean or total."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import shapely
import xarray as xr
from affine import Affine

from ..errors import InputError, warn
from ..geo.crs import crs_of, degrees_per_unit, full_turn, is_geographic, parsed, unit_name
from ..geo.forms import on_x_and_y, stored_transform
from ..geo.points import plain_labels
from ..geo.polygons import as_polygons, cells_in, covers_a_cell, on_same_turn
from .summaries import sample_dims


def _axis(centers: np.ndarray, size: float = 1.0) -> np.ndarray:
    """Each cell's centre and width. A single cell has this `size`."""
    centers = centers.astype(float)
    return np.column_stack([centers, np.abs(np.gradient(centers) if len(centers) > 1 else [size])])


def _area_of_a_square_unit(latitudes: np.ndarray, crs: str) -> np.ndarray:
    """In square metres, on the ellipsoid."""
    shape, radians = parsed(crs).ellipsoid, np.radians(degrees_per_unit(crs))
    assert shape is not None
    squash, angle = 1 - (shape.semi_minor_metre / shape.semi_major_metre) ** 2, latitudes * radians
    return (radians * shape.semi_minor_metre / (1 - squash * np.sin(angle) ** 2)) ** 2 * np.cos(angle)


def _tile_sums(
    zones: dict[int, Any], count: int, y: np.ndarray, values: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Sums of area times value, and of area, as (..., 1, zone, 2)."""
    sums = np.zeros((*values.shape[:-2], 1, count, 2))
    for number, zone in zones.items():
        rows, columns = cells_in(zone, x[:, 0], y[:, 0])
        inside, area = values[..., rows, columns], y[rows, 1] * x[columns, 1]
        sums[..., 0, number, 0] = np.nansum(inside * area, axis=-1)
        sums[..., 0, number, 1] = np.where(np.isnan(inside), 0, area).sum(axis=-1)
    return sums


def _statistic(total: bool, sums: np.ndarray) -> np.ndarray:
    return sums[..., 0] / np.where(sums[..., 1] > 0, 1.0 if total else sums[..., 1], np.nan)


def _lazy_statistics(
    data: da.Array, zones: np.ndarray, y: np.ndarray, x: np.ndarray, total: bool
) -> da.Array:
    """Only the chunks that a zone touches are in the graph."""
    tree = shapely.STRtree(zones)
    lead = [f"lead{k}" for k in range(data.ndim - 2)]
    ys, xs = (
        np.split(axis, np.cumsum(sizes)[:-1]) for axis, sizes in zip((y, x), data.chunks[-2:], strict=True)
    )
    west, east = np.array([[part[:, 0].min(), part[:, 0].max()] for part in xs]).T
    rows = []
    for row, along_y in enumerate(ys):
        corners = np.broadcast_arrays(west, along_y[:, 0].min(), east, along_y[:, 0].max())
        tiles = shapely.envelope(shapely.multipoints(np.stack(corners, axis=1).reshape(-1, 2, 2)))
        columns, touching = tree.query(tiles, predicate="intersects")
        if len(columns):
            columns = np.unique(columns).tolist()
            strip = data.blocks[(*[slice(None)] * len(lead), row, columns)]
            along_x = da.from_array(np.vstack([xs[k] for k in columns]), (strip.chunks[-1], 2))
            sums = da.blockwise(
                partial(_tile_sums, {int(k): zones[k] for k in np.unique(touching)}, len(zones), along_y),
                (*lead, "x", "zone", "sum"),
                *(strip, (*lead, "y", "x"), along_x, ("x", "part")),
                new_axes={"zone": len(zones), "sum": 2},
                adjust_chunks={"x": 1},
                concatenate=True,
                align_arrays=False,
                meta=np.empty((0,) * (len(lead) + 3)),
            )
            rows.append(sums)
    return (
        da.concatenate(rows, axis=-3)
        .sum(axis=-3)
        .map_blocks(partial(_statistic, total), drop_axis=len(lead) + 1, dtype=float)
    )


def _check_coverage(zones: np.ndarray, labels: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    def named(chosen: np.ndarray) -> str:
        listed = ", ".join(map(str, labels[chosen][:5])) + (", ..." if chosen.sum() > 5 else "")
        return f"{chosen.sum()} of {len(zones)} polygons ({listed})"

    empty = np.array([not covers_a_cell(zone, x, y) for zone in zones])
    if empty.all():
        raise InputError(
            "No polygon covers the centre of a cell. Check their CRS, or predict on a finer grid."
        )
    if empty.any():
        warn(f"{named(empty)} cover no cell's centre, so their values are NaN.")
    cell = np.array([np.abs(np.diff(axis)).max(initial=0) or np.inf for axis in (x, y)])
    bounds = shapely.bounds(zones)
    low = np.r_[x.min(), y.min()] - cell
    high = np.r_[x.max(), y.max()] + cell
    beyond = ((bounds[:, :2] < low) | (bounds[:, 2:] > high)).any(axis=1) & ~empty
    if beyond.any():
        warn(f"{named(beyond)} reach beyond the grid, and only their cells within it count.")


def zonal(draws: xr.DataArray, polygons: Any, *, total: bool = False) -> xr.DataArray:
    """Each field's mean or total over each polygon.

    A cell counts, in proportion to its area, if its centre is in the polygon and it is not NaN. So a
    polygon that is partly masked gives the mean of the rest.

    Parameters
    ----------
    polygons : GeoDataFrame, GeoSeries, or shapely polygons
        In any CRS; without one, in the grid's. They may overlap.
    total : bool
        Sum value times area, which turns a density into a stock. Areas are in the square of the CRS's unit, and in
        square metres for lon/lat.

    Returns
    -------
    xarray.DataArray
        (chain, draw, zone), lazy if the draws are, with the polygons' index along `zone`.

    Examples
    --------
    >>> import shapely
    >>> draws.nsgp.zonal([shapely.box(0, 0, 500, 500)]).dims
    ('chain', 'draw', 'zone')
    """
    sample_dims(draws)
    draws = on_x_and_y(draws)
    if not {"y", "x"} <= set(draws.dims):
        raise InputError(
            f"zonal needs draws on a grid, but the dimensions are {draws.dims}. Predict on make_grid."
        )
    if "x" not in draws.coords:
        raise InputError(
            "zonal needs a north-up grid, and this one is rotated or curved. Predict on make_grid."
        )
    crs, draws = crs_of(draws), draws.transpose(..., "y", "x")
    series = as_polygons(polygons, crs)
    if (crs is None) != (series.crs is None) and hasattr(polygons, "crs"):
        warn("Only one of the grid and the polygons has a CRS, so it is assumed for both.")
    zones, labels = np.asarray(series.array), plain_labels(series.index)
    if is_geographic(crs):
        zones = np.array(
            [on_same_turn(zone, float(draws["x"].mean()), full_turn(crs)) for zone in zones], dtype=object
        )
    _check_coverage(zones, labels, draws["x"].values, draws["y"].values)
    transform = stored_transform(draws) or Affine.identity()
    y, x = _axis(draws["y"].values, transform.e), _axis(draws["x"].values, transform.a)
    if crs and is_geographic(crs):
        y[:, 1] *= _area_of_a_square_unit(y[:, 0], crs)
    means = _lazy_statistics(da.asarray(draws.data), zones, y, x, total)
    coords = {dim: draws[dim].variable for dim in draws.dims[:-2] if dim in draws.coords} | {"zone": labels}
    result = xr.DataArray(means, coords, (*draws.dims[:-2], "zone"), draws.name, draws.attrs)
    result.attrs.pop("grid_mapping", None)
    if total and "units" in result.attrs:
        result.attrs["units"] += f" × {'metre' if is_geographic(crs) else unit_name(crs)}²"
    return result if draws.chunks else result.compute()
