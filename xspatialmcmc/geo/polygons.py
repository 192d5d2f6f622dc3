"""Polygons, and the cells whose centres they cover."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from ..errors import InputError
from .crs import parsed


def as_polygons(shapes: Any, crs: str | None) -> gpd.GeoSeries:
    """Valid polygons, moved to `crs` if both it and theirs are known."""
    if isinstance(shapes, shapely.Geometry):
        shapes = [shapes]
    if isinstance(shapes, list | tuple) and all(isinstance(shape, shapely.Geometry) for shape in shapes):
        shapes = gpd.GeoSeries(list(shapes))
    if not isinstance(shapes, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(f"Expected polygons, as a GeoDataFrame or GeoSeries, not a {type(shapes).__name__}.")
    series = shapes.geometry
    wrong = ~series.geom_type.isin(["Polygon", "MultiPolygon"]) | series.is_empty
    if wrong.any() or not len(series):
        raise InputError(
            f"Expected polygons, but {wrong.sum()} of the {len(series)} geometries are empty or of another kind. "
            "Leave them out, or buffer points and lines."
        )
    if not series.is_valid.all():
        reason = shapely.is_valid_reason(series[~series.is_valid].iloc[0])
        raise InputError(
            f"A polygon is invalid ({reason}). Repair it with gdf.make_valid() or gdf.buffer(0)."
        )
    if crs is None or series.crs is None or series.crs.equals(parsed(crs), ignore_axis_order=True):
        return series
    # Straight edges bend in another CRS, so they are cut into short pieces first.
    dense = shapely.segmentize(np.asarray(series.array), shapely.length(np.asarray(series.array)) / 256)
    moved = gpd.GeoSeries(dense, index=series.index, crs=series.crs).to_crs(parsed(crs))
    if not np.isfinite(moved.total_bounds).all():
        raise InputError("The polygons cannot be moved to the grid's CRS. Check that their own CRS is right.")
    return moved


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
