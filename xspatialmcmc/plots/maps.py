"""One field on a line, at points or on a grid, with its units and true aspect."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, warn
from ..geo.axis_names import coordinate_pairs
from ..geo.crs import crs_of, is_geographic, unit_name
from ..geo.forms import MESH, has_mesh

_MOST_CELLS_ALONG = 1000
_MOST_SIMULATED = 1e8  # cells times draws: some minutes
_LEAST_DRAWS = 20


def new_axes(ax: Any, rows: int = 1, columns: int = 1, **options: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(rows, columns, layout="constrained", **options)[1]


def as_text(label: Any) -> str:
    """A user's name, with nothing in it taken for mathematics."""
    return str(label).replace("$", r"\$")


def with_units(name: Any, units: Any) -> str:
    return as_text(f"{name} ({units})" if units else name)


def drawable(draws: xr.DataArray) -> tuple[xr.DataArray, str]:
    """Cut lazy draws down to what is simulated in reasonable time. Returns a note on what was left out."""
    spatial = [dim for dim in draws.dims if dim not in ("chain", "draw")]
    cells, notes = math.prod(draws.sizes[dim] for dim in spatial), []
    if draws.chunks and draws.size > _MOST_SIMULATED:
        count = draws.size // cells
        if "draw" in draws.dims and (step := int(count / max(_MOST_SIMULATED / cells, _LEAST_DRAWS))) > 1:
            draws = draws.isel(draw=slice(None, None, step))
            notes.append(f"{draws.size // cells} of {count} draws")
        if draws.size > 2 * _MOST_SIMULATED:
            side = min(
                int((_MOST_SIMULATED * cells / draws.size) ** (1 / len(spatial))),
                _MOST_CELLS_ALONG // 2 if len(spatial) > 1 else cells,
            )
            starts = {dim: max(draws.sizes[dim] - side, 0) // 2 for dim in spatial}
            draws = draws.isel({dim: slice(start, start + side) for dim, start in starts.items()})
            notes.append("central window")
    if notes:
        warn(
            f"The grid is too large to simulate for a picture, which shows only: {', '.join(notes)}. "
            "For an overview, predict on a coarser grid."
        )
    return draws, f" [{', '.join(notes)}]" if notes else ""


def axis_names(field: xr.DataArray) -> list[str]:
    if has_mesh(field) and "time" not in field.dims:
        return list(MESH)
    if "z" in field.dims:
        raise InputError("A volume cannot be drawn whole. Select a layer first, as in isel(z=0).")
    if "time" in field.dims:
        raise InputError(
            "One picture shows one date. Select it, as in isel(time=0), or use fit.nsgp.plot.dates."
        )
    names = [name for name in "xy" if name in field.coords and field[name].ndim]
    names = names or [name for pair in coordinate_pairs(field.coords)[:1] for name in pair[:2]]
    return (
        names
        or [
            str(name)
            for name in field.coords
            if field[name].ndim == 1 and name not in ("chain", "draw", "point")
        ][:2]
        or ["point"]
    )


def label_axes(ax: Any, crs: str | None, names: list[str], latitude: float = 0.0) -> None:
    if len(names) < 2:
        ax.set_xlabel(with_units(names[0], crs and unit_name(crs)))
    elif is_geographic(crs):
        ax.set(
            xlabel="longitude (°)",
            ylabel="latitude (°)",
            aspect=1 / max(math.cos(math.radians(latitude)), 0.1),
        )
    else:
        x, y = (
            with_units(name, crs and unit_name(crs))
            for name in (["x", "y"] if names == list(MESH) else names)
        )
        ax.set(xlabel=x, ylabel=y, aspect=1)
    ax.ticklabel_format(axis="both" if len(names) > 1 else "x", useOffset=False, style="plain")
    ax.locator_params(nbins=4)
    if max(map(abs, ax.get_xlim())) >= 1e5:  # such labels would run into each other
        ax.locator_params(axis="x", nbins=2)


def thinned(field: Any) -> Any:
    """No picture shows more cells than it has pixels."""
    steps = {dim: -(-field.sizes[dim] // _MOST_CELLS_ALONG) for dim in "xy" if {"x", "y"} <= set(field.dims)}
    return field.isel({dim: slice(None, None, step) for dim, step in steps.items()}).compute()


def draw_panels(fields: list[xr.DataArray], titles: list[str], label: str, axes: Any, **style: Any) -> Any:
    """Side by side on one colour scale. Returns the array of axes."""
    columns = math.ceil(math.sqrt(len(fields)))
    axes = new_axes(
        axes, -(-len(fields) // columns), columns, squeeze=False, sharex=True, sharey=True, figsize=(9, 7)
    )
    low, high = np.nanquantile(fields, [0.01, 0.99])  # one spike would leave all the rest dark
    style = {"cmap": "viridis", "vmin": low, "vmax": high} | style
    panels, is_map = list(np.ravel(axes)), len(axis_names(fields[0])) > 1
    for ax, field, title in zip(panels, fields, titles, strict=False):
        artist = draw_field(field, ax, title, None if is_map else label, **style)
        ax.label_outer()
    for ax in panels[len(fields) :]:
        ax.set_axis_off()
    if is_map:
        panels[0].figure.colorbar(artist, ax=panels, label=label, shrink=0.7, extend="both")
    return axes


def draw_field(field: xr.DataArray, ax: Any, title: str, label: str | None, **style: Any) -> Any:
    """`label` names the colour bar, and None leaves it out. Returns the artist."""
    names, field = axis_names(field), thinned(field)
    if len(names) == 1:
        field = field.sortby(names[0])
        artist = ax.plot(field[names[0]], field)[0]
        ax.set_ylabel(label)
    elif field.ndim == 1:
        options = {"s": float(np.clip(30_000 / field.size, 1, 30)), "linewidths": 0} | style
        artist = ax.scatter(field[names[0]], field[names[1]], c=field, **options)
    else:
        field = field.transpose("y", "x") if names == list(MESH) else field.transpose("y", "x").sortby(names)
        artist = ax.pcolormesh(
            field[names[0]], field[names[1]], field, shading="nearest", rasterized=True, **style
        )
    label_axes(
        ax,
        crs_of(field),
        names,
        float(field[names[-1]].max() + field[names[-1]].min()) / 2 if len(names) > 1 else 0,
    )
    if len(names) > 1 and label is not None:
        ax.figure.colorbar(artist, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)
    ax.set_title(as_text(title))
    return artist
