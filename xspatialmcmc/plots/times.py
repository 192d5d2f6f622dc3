"""Pictures of a fit with time."""

from typing import Any

import numpy as np
import xarray as xr

from ..api.maps import posterior_map
from ..errors import Argument, InputError
from ..geo.forms import as_dataset
from ..geo.times import STANDARD, Times, iso_labels
from ..results.data import Data
from ..results.read_fit import read_tree
from .maps import as_text, draw_panels, new_axes, thinned, with_units

_MOST_PANELS, _STEPS_OF_A_SERIES = 16, 400


def _dated(fit: xr.DataTree) -> tuple[Data, str]:
    data = read_tree(fit).data
    if not data.rows.columns.time:
        raise InputError("This picture needs a fit with ", Argument("time", ...), ".")
    return data, data.rows.columns.time


def some_dates(fit: xr.DataTree, count: int) -> np.ndarray:
    """Of the data's, evenly spread."""
    data, time = _dated(fit)
    dates = np.unique(data.rows.values[time])
    return Times(
        dates[np.unique(((np.arange(count) + 0.5) * len(dates) / count).astype(int))], data.rows.calendar
    ).labels()


def draw_dates(fit: xr.DataTree, grid: Any, dates: Any, band: str, axes: Any, style: dict[str, Any]) -> Any:
    grid, _ = as_dataset(grid), _dated(fit)
    if dates is not None or "time" not in grid.dims:
        grid = grid.assign_coords(time=some_dates(fit, 4) if dates is None else np.atleast_1d(dates))
    if grid.sizes["time"] > _MOST_PANELS:
        raise InputError(f"{grid.sizes['time']} dates are too many to draw. Name {_MOST_PANELS} at most.")
    mapped = thinned(posterior_map(fit, grid, quantiles=())[band])
    label = with_units(f"{band} of {fit.attrs['target']}", mapped.attrs.get("units"))
    return draw_panels(list(mapped), iso_labels(mapped["time"].values), label, axes, **style)


def draw_series(fit: xr.DataTree, place: Any, dates: Any, ax: Any) -> Any:
    (data, time), ax = _dated(fit), new_axes(ax, figsize=(8, 3.5))
    rows, times = data.rows, data.rows.values[time]
    if isinstance(place, tuple | list):
        coords = {name: ("point", [value]) for name, value in zip(rows.columns.axes, place, strict=False)}
        place = xr.Dataset(coords=coords | {"spatial_ref": rows.as_dataset()["spatial_ref"].variable})
    if dates is None:
        dates = some_dates(fit, _STEPS_OF_A_SERIES)
    where = (
        as_dataset(place).drop_vars([time, "time"], errors="ignore").assign_coords(time=np.atleast_1d(dates))
    )
    mapped = posterior_map(fit, where).compute()
    if mapped["mean"].shape[1:] != (1,):
        raise InputError("A series is drawn for one place. Give its (x, y), or a single point.")
    mapped = mapped.isel(point=0)

    def along(labels: np.ndarray) -> np.ndarray:
        """Matplotlib knows no other calendar."""
        return labels if rows.calendar in (None, STANDARD) else Times.of(labels, time).values - times.min()

    ax.fill_between(
        along(mapped["time"].values),
        mapped["q2.5"],
        mapped["q97.5"],
        alpha=0.25,
        linewidth=0,
        label="95% interval",
    )
    ax.plot(along(mapped["time"].values), mapped["mean"], linewidth=1, label="posterior mean")
    here = [
        float(mapped[name if name in mapped.coords else usual])
        for name, usual in zip(rows.columns.axes, "xyz", strict=False)
    ]
    if (
        (at_place := (rows.stacked(rows.columns.axes) == here).all(axis=1)).any()
        and not rows.columns.exposure
        and not rows.columns.trials
    ):
        limits = ax.get_xlim()
        ax.plot(
            along(Times(times[at_place], rows.calendar).labels()),
            rows.values[rows.columns.target][at_place],
            "k.",
            markersize=3,
            label="data",
        )
        ax.set_xlim(limits)
    ax.set(
        title=f"At {', '.join(f'{value:.7g}' for value in here)}",
        xlabel=as_text(time if rows.calendar in (None, STANDARD) else "days from the first row"),
        ylabel=with_units(fit.attrs["target"], mapped["mean"].attrs.get("units")),
    )
    if rows.calendar == STANDARD:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.legend(frameon=False, fontsize="small")
    return ax
