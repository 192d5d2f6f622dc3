"""Polygons, and the cells whose centres they cover."""

from typing import Any

import dask.array as da
import geopandas as gpd
import numpy as np
import shapely
from shapely.affinity import translate

from ..errors import Either, InputError
from .crs import (
    as_wkt,
    full_turn,
    is_geographic,
    is_undefined,
    near_longitude,
    point_out_datum_shift,
    reproject,
    same_crs,
)

_MASK_CHUNK = 1024


def as_polygons(shapes: Any, crs: str | None) -> gpd.GeoSeries:
    """Valid polygons, moved to `crs` if both it and theirs are known."""
    if isinstance(shapes, shapely.Geometry):
        shapes = [shapes]
    if isinstance(shapes, list | tuple) and all(isinstance(shape, shapely.Geometry) for shape in shapes):
        shapes = gpd.GeoSeries(list(shapes))
    if not isinstance(shapes, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(f"Expected polygons, as a GeoDataFrame or GeoSeries, not a {type(shapes).__name__}.")
    series = shapes.geometry
    if is_undefined(as_wkt(series.crs)):
        series = series.set_crs(None, allow_override=True)
    wrong = ~series.geom_type.isin(["Polygon", "MultiPolygon"]) | series.is_empty
    if wrong.any() or not len(series):
        raise InputError(
            f"Expected polygons, but {wrong.sum()} of the {len(series)} geometries are empty or of another kind. "
            "Leave them out, or buffer points and lines."
        )
    if not series.is_valid.all():
        reason = shapely.is_valid_reason(series[~series.is_valid].iloc[0])
        raise InputError(
            f"A polygon is invalid ({reason}). Repair it with ",
            Either(
                "gdf.make_valid() or gdf.buffer(0).", "Fix Geometries in QGIS, or with ogr2ogr -makevalid."
            ),
        )
    if crs is None or same_crs(as_wkt(series.crs), crs):
        return series
    # Straight edges bend in another CRS, so they are cut into short pieces first.
    dense = shapely.segmentize(np.asarray(series.array), shapely.length(np.asarray(series.array)) / 256)
    own = as_wkt(series.crs)
    moved = gpd.GeoSeries(shapely.transform(dense, lambda xy: reproject(xy, own, crs)), series.index, crs)
    point_out_datum_shift(own, crs)
    if not np.isfinite(moved.total_bounds).all():
        raise InputError("The polygons cannot be moved to the grid's CRS. Check that their own CRS is right.")
    return (
        moved.apply(_unwrapped, turn=full_turn(crs))
        if is_geographic(crs) and not is_geographic(own)
        else moved
    )


def _unwrapped(shape: shapely.Geometry, turn: float) -> shapely.Geometry:
    """Mend an outline that was torn at 180° on its way from a projection."""
    longitudes = shapely.get_coordinates(shape)[:, 0]
    if np.ptp(longitudes) <= turn / 2:
        return shape
    if np.ptp(longitudes % turn) > 0.972 * turn:
        raise InputError(
            "A polygon goes round a pole, which a lon/lat grid cannot follow. Use a grid in its own CRS."
        )
    return (
        shapely.transform(shape, lambda xy: np.c_[xy[:, 0] % turn, xy[:, 1]])
        if np.ptp(longitudes % turn) < np.ptp(longitudes)
        else shape
    )


def on_same_turn(shape: shapely.Geometry, center: float, turn: float) -> shapely.Geometry:
    """Shift each part by whole turns of longitude, to lie nearest `center`."""
    parts = shapely.get_parts(shape)
    middles = shapely.bounds(parts)[:, [0, 2]].mean(axis=1)
    shifts = np.round(near_longitude(middles, center, turn) - middles)
    return shapely.union_all(list(map(translate, parts, shifts))) if shifts.any() else shape


def in_one_piece(area: shapely.Geometry, turn: float) -> shapely.Geometry:
    """Join an area that is cut at 180°, if it is much narrower that way."""
    joined = on_same_turn(area, turn / 2, turn)
    return joined if joined.bounds[2] - joined.bounds[0] < (area.bounds[2] - area.bounds[0]) / 2 else area


def on_every_turn(area: shapely.Geometry, turn: float) -> shapely.Geometry:
    return shapely.union_all([translate(area, shift) for shift in (-turn, 0, turn)])


def _mask_block(y: np.ndarray, x: np.ndarray, area: shapely.Geometry) -> np.ndarray:
    return covered_cells(area, x, y)


def lazy_mask(area: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> da.Array:
    rows, columns = (da.from_array(axis, _MASK_CHUNK) for axis in (y, x))
    return da.blockwise(_mask_block, "yx", rows, "y", columns, "x", area=area, meta=np.empty((0, 0), bool))


def covered_cells(area: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A (y, x) array, true where the cell's centre lies in the area or on its edge."""
    window = shapely.envelope(shapely.multipoints([(x.min(), y.min()), (x.max(), y.max())]))
    # Preparing changes a geometry in place, which other threads must not see.
    area = shapely.from_wkb(shapely.to_wkb(area))
    shapely.prepare(area)
    if window.is_valid and (shapely.covers(area, window) or not shapely.intersects(area, window)):
        return np.full((len(y), len(x)), shapely.intersects(area, window))
    return shapely.intersects_xy(area, x[None, :], y[:, None])


def _window(area: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    west, south, east, north = area.bounds
    return np.flatnonzero((y >= south) & (y <= north)), np.flatnonzero((x >= west) & (x <= east))


def cells_in(area: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the covered cells."""
    rows, columns = _window(area, x, y)
    if not (len(rows) and len(columns)):
        return rows[:0], columns[:0]
    i, j = np.nonzero(covered_cells(area, x[columns], y[rows]))
    return rows[i], columns[j]


def covers_a_cell(area: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> bool:
    """Tries a sparse sample of the cells first, and never holds many at once."""
    rows, columns = _window(area, x, y)
    x, y = x[columns], y[rows]
    trials = [
        (x[:: len(x) // 16 + 1], y[:: len(y) // 16 + 1]),
        *((x, y[k : k + 32]) for k in range(0, len(y), 32)),
    ]
    return any(len(cells_in(area, *trial)[0]) for trial in trials)
