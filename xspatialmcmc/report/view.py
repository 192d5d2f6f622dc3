"""As much of a map as a report shows: a few dates, one layer, and no more cells than a picture has room for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..api.maps import posterior_map
from ..api.novelty import novelty
from ..api.request import locations_for, provenance
from ..api.workers import warnings_from_cluster
from ..errors import recorded_warnings
from ..geo.crs import crs_of, is_geographic, near_longitude, reproject, spatial_ref
from ..geo.forms import MESH, as_dataset, has_mesh
from ..geo.locations import Locations
from ..geo.times import iso_labels
from ..io.rasters import open_raster
from ..plots.fits import near_data, overview
from ..plots.times import some_dates
from ..results.data import Data, Rows
from ..results.read_fit import Fitted, read_tree
from .wording import date_labels, quantity

MOST_POINTS = 20_000
_DATES = 4
_CELLS, _CELLS_WITH_TIME, _CELLS_READ = 180, 100, 600  # along a side
_ROWS_FOR_A_DATE = 20


@dataclass(frozen=True)
class View:
    panels: dict[
        str, xr.Dataset
    ]  # `mean` and `sd` on x and any y, and any `novelty`, by date; without time, under ""
    axes: tuple[str, ...]  # the user's names for x and y
    quantity: str
    notes: list[str]  # on what is not shown
    warnings: list[Warning]
    is_at_data: bool = False
    spell: Callable[[Warning], str] = str  # the command words a warning's cure in its own way


def some_rows(count: int, most: int = MOST_POINTS) -> np.ndarray:
    """At random, since every k-th row of a raster would make stripes."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def at_points(places: np.ndarray, crs: str | None, **variables: np.ndarray) -> xr.Dataset:
    """Points as the pictures take them: seen from above, and in one piece across the date line."""
    coords = dict(zip("xy", places.T, strict=False))
    if is_geographic(crs):
        turned = coords["x"] % 360
        if np.nanmax(turned) - np.nanmin(turned) < np.nanmax(coords["x"]) - np.nanmin(coords["x"]) - 30:
            coords["x"] = turned
    return xr.Dataset(
        {name: ("point", values) for name, values in variables.items()},
        {name: ("point", values) for name, values in coords.items()} | {"spatial_ref": spatial_ref(crs)},
    )


def _spread(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _selection(sizes: dict[Any, int], cells: int) -> tuple[dict[str, Any], list[str]]:
    """What to keep along each dimension, and notes that say so."""
    kept: dict[str, Any] = {}
    notes = []
    if sizes.get("time", 0) > _DATES:
        kept["time"] = _spread(sizes["time"], _DATES)
        notes.append(f"{_DATES} of the {sizes['time']:,} dates are shown.")
    if sizes.get("point", 0) > MOST_POINTS:
        kept["point"] = some_rows(sizes["point"])
        notes.append(f"A random {MOST_POINTS:,} of the {sizes['point']:,} points are shown.")
    sides = {dim: sizes[dim] for dim in "yx" if dim in sizes}
    most = cells if len(sides) > 1 else 10 * cells
    if max(sides.values(), default=0) > 1.2 * most:
        step = math.ceil(max(sides.values()) / most)
        kept |= {dim: slice(None, None, min(step, max(size // 20, 1))) for dim, size in sides.items()}
        shape = " × ".join(f"{size:,}" for size in sides.values())
        notes.append(
            f"The grid has {shape} cells. The pictures show an even selection, so may miss small features."
        )
    return kept, notes


def _periods(times: np.ndarray, rows: Rows) -> dict[str, np.ndarray]:
    """Points that each have their own time: those of a few dates, or else all of them in a few spans."""
    dates = np.unique(times[~np.isnan(times)])
    if len(times) >= _ROWS_FOR_A_DATE * len(dates):
        spans = [dates[[k]] for k in _spread(len(dates), _DATES)]
    else:
        spans = np.array_split(dates, min(_DATES, len(dates)))
    return {
        " to ".join(dict.fromkeys(date_labels(span[[0, -1]], rows))): np.isin(times, span) for span in spans
    }


def far_from_data(panel: xr.Dataset, rows: Rows) -> np.ndarray:
    """Marks the cells of a grid at which the map is a guess. Where all are, none is marked."""
    if not {"x", "y"} <= set(panel.dims) or has_mesh(panel):
        return np.zeros(panel["mean"].shape, dtype=bool)
    crs = crs_of(panel)
    points = reproject(rows.stacked(rows.columns.axes)[:, :2], rows.crs, crs)
    if is_geographic(crs):
        points[:, 0] = near_longitude(points[:, 0], float(panel["x"].mean()))
    near = near_data(points[np.isfinite(points).all(axis=1)], panel).transpose(*panel["mean"].dims).values
    shown = panel["mean"].notnull().values
    return shown & ~near & (shown & near).any()


def _by_date(mapped: xr.Dataset, rows: Rows) -> dict[str, xr.Dataset]:
    if "time" not in mapped.dims:
        return {"": mapped}
    labels = [label.replace("time=", f"{rows.columns.time} ") for label in iso_labels(mapped["time"].values)]
    return {label: mapped.isel(time=k, drop=True) for k, label in enumerate(labels)}


def _panels(mapped: xr.Dataset, locations: Locations, rows: Rows) -> dict[str, xr.Dataset]:
    locator = locations.locator
    if "point" not in mapped.dims:
        others = set(mapped.coords) - {"x", "y", "time", "spatial_ref", *MESH}
        return _by_date((mapped.isel(z=0) if "z" in mapped.dims else mapped).drop_vars(others), rows)
    places = np.column_stack(locator.mesh or locator.spatial_axes)
    panels = {
        date: at_points(places, locator.crs, **{str(name): panel[name].values for name in panel})
        for date, panel in _by_date(mapped, rows).items()
    }
    if rows.columns.time and "time" not in mapped.dims:
        return {
            date: panels[""].isel(point=chosen) for date, chosen in _periods(locator.axes[-1], rows).items()
        }
    return panels


def _default_places(fit: xr.DataTree, data: Data, cells: int) -> tuple[xr.Dataset, str]:
    rows = data.rows
    if not rows.columns.covariates:
        return overview(fit, cells), "Places far from any data are left blank." * (len(rows.columns.axes) > 1)
    needed = ", ".join(rows.columns.covariates) if len(rows.columns.covariates) <= 5 else "the covariates"
    return rows.as_dataset(), (
        f"The map needs {needed}, and no grid with such values was given. "
        "So it is drawn at the data's own points."
    )


def _quietly_located(fitted: Fitted, where: Any) -> Locations:
    with recorded_warnings(silent=True):  # `map` will say the same
        return locations_for(fitted, where)


def view_at(fit: xr.DataTree, where: Any) -> View:
    """The locations are thinned before anything is computed."""
    fitted = read_tree(fit)
    rows, notes = fitted.data.rows, []
    time, axes = rows.columns.time, rows.columns.axes
    cells, is_at_data = _CELLS_WITH_TIME if time else _CELLS, where is None and bool(rows.columns.covariates)
    if where is None:
        where, note = _default_places(fit, fitted.data, cells)
        notes.append(note)
    where = as_dataset(where)
    if time and not {time, "time"} & set(where.variables):
        where = where.assign_coords(time=some_dates(fit, _DATES))
        notes.append("The dates are spread evenly over those of the data.")

    locations = _quietly_located(fitted, where)
    sizes = dict(zip(locations.dims, locations.locator.shape, strict=True))
    kept, left_out = _selection(sizes, cells)
    if "z" in sizes:
        kept["z"] = [sizes["z"] // 2]
        left_out.append(f"The volume is cut at {axes[2]} = {locations.source['z'].values[kept['z'][0]]:.6g}.")
    elif len(axes) > 2:
        left_out.append(f"Points at every {axes[2]} are seen from above.")
    where = locations.source.isel(kept)

    with recorded_warnings() as warned, warnings_from_cluster():
        mapped = posterior_map(fit, where, quantiles=(0.025, 0.975) if len(axes) == 1 else ())
        if rows.columns.covariates and not is_at_data:
            with recorded_warnings(silent=True):
                mapped["novelty"] = novelty(fit, where).variable
        mapped = mapped.compute()
    panels = _panels(mapped, _quietly_located(fitted, where), rows)
    what = quantity(fitted.data, "process", mapped["mean"].attrs.get("units"))
    names = axes[:2] if locations.is_in_data_crs and not has_mesh(where) else ("x", "y")
    return View(panels, names, what, list(filter(None, notes + left_out)), warned, is_at_data)


def view_of_geotiff(
    fit: xr.DataTree, path: Path, grid: xr.Dataset, component: str, warned: list[Warning]
) -> View:
    """From the file that the command wrote for `grid`. Its bands are each date's mean, then each date's sd."""
    fitted, count = read_tree(fit), grid.sizes.get("time", 1)
    kept, notes = _selection(dict(grid.sizes), _CELLS_READ)
    dates = kept.pop("time", np.arange(count))
    with open_raster(path) as raster:
        bands = raster.isel(band=[*dates, *(count + dates)])
        # Row by row, as a strided read would load the whole window first.
        lines = [
            bands.isel(y=[row], x=kept.get("x", slice(None))).load()
            for row in range(raster.sizes["y"])[kept.get("y", slice(None))]
        ]
    picture = xr.concat(lines, "y", coords="different", compat="equals").drop_vars("band")
    units = provenance(fit, fitted, component).get("units")
    picture.attrs = {"units": units} if units else {}
    mapped = xr.Dataset({"mean": picture[: len(dates)], "sd": picture[len(dates) :]}).rename(band="time")
    mapped = (
        mapped.assign_coords(time=grid["time"].values[dates]) if "time" in grid.dims else mapped.isel(time=0)
    )
    if fitted.data.rows.columns.covariates:
        shown = grid.sel(x=mapped["x"].values, y=mapped["y"].values, method="nearest")
        with recorded_warnings(silent=True):  # The map has said the same.
            found = novelty(fit, shown.isel(time=dates) if "time" in grid.dims else shown).compute()
        mapped["novelty"] = found.variable.where(mapped["mean"].variable.notnull())
    notes.append(f"The whole map is in {path.name}.")
    what = quantity(fitted.data, component, units)
    return View(_by_date(mapped, fitted.data.rows), ("x", "y"), what, notes, warned)
