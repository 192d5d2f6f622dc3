"""The pictures of a report, each with its caption and with text for those who cannot see it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.special import ndtr

from ..plots.draws import draw_calibration
from ..plots.effects import MOST_PANELS, draw_effects, panel_layout
from ..plots.maps import as_text, label_axes
from ..plots.times import draw_series
from ..results.data import Data, Rows
from .checks import Checks
from .drawing import Picture, as_picture, bulk, colour_scale, draw_map, new_axes, plain_ticks
from .view import MOST_POINTS, View, at_points, far_from_data, some_rows
from .wording import named, number, quantity

_GROUPS, _MOST_DATES = 10, 400
_ALWAYS_DRAWN = 10  # of the largest residuals


def _span(values: Any) -> str:
    values = np.asarray(values)[np.isfinite(values)]
    if not len(values):
        return "It is empty."
    low, high = np.quantile(values, [0.05, 0.95])
    return f"Most values lie from {number(low)} to {number(high)}."


def _selection(count: int) -> str:
    return f" About {MOST_POINTS:,} of the {count:,} rows are drawn." if count > MOST_POINTS else ""


def _draw_line(panel: xr.Dataset, band: str, view: View, label: str) -> Any:
    ax, panel = new_axes(), panel.sortby("x")
    if band == "mean":
        ax.fill_between(
            panel["x"], panel["q2.5"], panel["q97.5"], alpha=0.25, linewidth=0, label="95% interval"
        )
        ax.legend(frameon=False, fontsize="small")
    ax.plot(panel["x"], panel[band])
    ax.set_ylabel(as_text(label))
    label_axes(ax, None, list(view.axes))
    return ax


def _fade(ax: Any, panel: xr.Dataset, is_far: np.ndarray) -> None:
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    cells = panel["mean"].copy(data=1.0 * is_far).transpose("y", "x")
    ax.contourf(panel["x"], panel["y"], cells, [0.5, 1.5], colors=[(1, 1, 1, 0.65)])
    ax.set(**limits)


def of_map(view: View, rows: Rows) -> list[Picture]:
    """Each date's estimate, then each date's uncertainty. The dates share their scales, which far cells do not set."""
    pictures, far = [], [(panel, far_from_data(panel, rows)) for panel in view.panels.values()]
    for band, title, cmap in (("mean", "Best estimate", "viridis"), ("sd", "Uncertainty", "magma")):
        norm = colour_scale(np.concatenate([panel[band].values[~is_far] for panel, is_far in far]))
        label = view.quantity if band == "mean" else f"sd of {view.quantity}"
        drawn = [
            draw_map(panel[band], view.axes, label, norm, cmap)
            if len(view.axes) > 1
            else _draw_line(panel, band, view, label)
            for panel in view.panels.values()
        ]
        if len(view.axes) == 1:
            limits = [ax.get_ylim() for ax in drawn]
            for ax in drawn:
                ax.set_ylim(np.min(limits), np.max(limits))
        for ax, date, (panel, is_far) in zip(drawn, view.panels, far, strict=True):
            caption = f"{title}, {date}" if date else title
            if is_far.any() and min(is_far.shape) > 1:
                _fade(ax, panel, is_far)
                caption += ". Pale areas are far from any data."
            pictures.append(as_picture(ax, caption, f"{caption}: {label}. {_span(panel[band].values)}"))
    return pictures


def of_effects(effects: xr.Dataset | None) -> Picture | None:
    """From a result of `fit.nsgp.effects`."""
    if effects is None or not (count := min(int((effects["importance"] > 0).sum()), MOST_PANELS)):
        return None
    layout = panel_layout(count)
    axes = Figure(layout.pop("figsize"), layout="constrained").subplots(**layout)
    shown = effects.isel(covariate=slice(count))
    draw_effects(shown, axes)
    caption = "How the map changes with each of the most important covariates, with 95% intervals"
    spare = axes[0, 0].figure.add_axes(
        (0, 0, 0.01, 0.01), visible=False
    )  # Its title is dropped, and not a panel's.
    return as_picture(spare, caption, f"Partial effects of {', '.join(shown['covariate'].values)}.")


def of_novelty(view: View) -> list[Picture]:
    """For the first date that is shown."""
    date, panel = next(iter(view.panels.items()))
    if "novelty" not in panel or len(view.axes) < 2:
        return []
    ax = draw_map(panel["novelty"], view.axes, "novelty", Normalize(0, 2), "RdBu_r")
    caption = ", ".join(filter(None, ["Novelty of the covariates", date])) + ". Red is unlike the data."
    return [as_picture(ax, caption, f"A map. {caption}")]


def _busiest_place(data: Data) -> np.ndarray:
    """The rows of the place that has most. Of several such, the most central."""
    places = data.rows.stacked(data.rows.columns.axes)
    distinct, place, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    off_centre = np.linalg.norm(distinct - np.median(places, axis=0), axis=1)
    return np.flatnonzero(place.ravel() == np.lexsort([off_centre, -counts])[0])


def of_series(fit: xr.DataTree, data: Data) -> Picture:
    rows, columns, here = data.rows, data.rows.columns, _busiest_place(data)
    here = here[np.unique(rows.values[str(columns.time)][here], return_index=True)[1]]
    source = rows.as_dataset().isel(point=here[:: len(here) // _MOST_DATES + 1])
    place, dates = source[[*columns.axes, *columns.covariates]].isel(point=[0]), None
    if changing := [
        name for name in columns.covariates if source[name].to_series().nunique(dropna=False) > 1
    ]:
        place = place.assign({name: ("time", source[name].values) for name in changing})
        dates = source[columns.time].values
    ax = draw_series(fit, place, dates, new_axes(6.5, 2.8))
    what = quantity(data, "process", None if columns.exposure or data.kind.name == "binomial" else rows.units)
    ax.set_ylabel(as_text(what))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    at = ", ".join(f"{axis} = {rows.values[axis][here[0]]:.7g}" for axis in columns.axes)
    held = " The covariates keep the values that they have there." * bool(columns.covariates and not changing)
    return as_picture(
        ax, f"One place over time: {at}.{held}", f"A line of {what} over time, with its 95% interval."
    )


def _draw_rows(
    data: Data, values: np.ndarray, shown: np.ndarray, label: str, norm: Normalize, cmap: str, growth: Any = 1
) -> Any:
    """Later rows are drawn on top."""
    rows, axes = data.rows, data.rows.columns.axes
    points = at_points(rows.stacked(axes)[shown], rows.crs, value=values[shown])
    if len(axes) > 1:
        return draw_map(points["value"], axes[:2], label, norm, cmap, growth)
    ax, (low, high) = new_axes(), bulk(values)
    is_beyond = (values[shown] < low) | (values[shown] > high)
    for chosen, style in ((~is_beyond, "C0."), (is_beyond, "C3x")):
        ax.plot(points["x"][chosen], points["value"][chosen].clip(low, high), style, markersize=4)
    if is_beyond.any():
        ax.legend(ax.lines[1:], ["beyond the scale"], fontsize="small")
    ax.set_ylabel(as_text(label))
    label_axes(ax, None, list(axes))
    return ax


def of_data(data: Data) -> list[Picture]:
    rows, columns = data.rows, data.rows.columns
    values, label = rows.values[columns.target], named(columns.target, rows.units)
    if effort := columns.exposure or columns.trials:
        values, label = values / rows.values[effort], f"{columns.target} / {effort}"
    ax = _draw_rows(data, values, some_rows(len(values)), label, colour_scale(values), "viridis")
    caption = (
        "Where the values were taken"
        + ", on all dates" * bool(columns.time)
        + ", seen from above" * (len(columns.axes) > 2)
    )
    places = as_picture(
        ax, f"{caption}.{_selection(len(values))}", f"Each row's place and {label}. {_span(values)}"
    )

    ax, (low, high) = new_axes(), bulk(values)
    is_whole = high - low < 40 and not (values % 1).any()
    ax.hist(values, np.arange(low - 0.5, high + 1) if is_whole else 30, range=(low, high), rwidth=0.92)
    ax.set(xlabel=as_text(label), ylabel="rows")
    ax.locator_params(nbins=5, integer=is_whole)
    beyond = np.count_nonzero((values < low) | (values > high))
    caption = "How often each value occurs." + f" The axis leaves out {beyond:,} far from the rest." * bool(
        beyond
    )
    return [places, as_picture(ax, caption, f"A histogram of {label}. {_span(values)}")]


def _draw_group_means(ax: Any, checks: Checks) -> None:
    groups = np.array_split(np.argsort(checks.predicted), min(_GROUPS, max(len(checks.predicted) // 10, 1)))
    means = [[values[group].mean() for group in groups] for values in (checks.predicted, checks.observed)]
    ax.plot(*means, "o-", color="C1", markersize=4, label="mean of similar rows")


def _of_presence(checks: Checks) -> Picture:
    ax = new_axes()
    ax.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    _draw_group_means(ax, checks)
    top = 1.05 * max(*ax.get_xlim(), *ax.get_ylim())
    ax.set(xlabel="predicted probability", ylabel="share that are 1", xlim=(0, top), ylim=(0, top), aspect=1)
    caption = "Rows in groups of similar probability. A good model follows the diagonal."
    return as_picture(ax, caption, "The share of ones against the predicted probability.")


def _of_predictions(checks: Checks) -> Picture:
    ax, rows, shown = new_axes(), checks.data.rows, some_rows(len(checks.observed))
    both, scale = np.r_[checks.observed, checks.predicted], ""
    low, high = bulk(checks.observed)
    if not checks.data.kind.link:
        low, high = min(low, (ends := bulk(checks.predicted))[0]), max(high, ends[1])
    if both.min() > 0 and high > 8 * low and high - np.median(both) > 3 * (np.median(both) - low):
        low, high = np.exp(bulk(np.log(both))) * [0.99, 1.01]
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,), numticks=6))
            axis.set(major_formatter=plain_ticks(), minor_formatter=NullFormatter())
    elif checks.data.kind.link:
        roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
        ax.set_xscale("function", functions=roots)
        ax.set_yscale("function", functions=roots)
        ticks = [0, *sorted({float(f"{high * share:.1g}") for share in (0.03, 0.15, 0.4, 0.85)})]
        ax.set(xticks=ticks, yticks=ticks)
        low, scale = 0, " The axes are stretched near zero."
    else:
        ax.locator_params(nbins=5)

    predicted, observed, marks = (
        values[shown] for values in (checks.predicted, checks.observed, checks.censored)
    )
    is_beyond = (np.minimum(predicted, observed) < low) | (np.maximum(predicted, observed) > high)
    kinds = {
        "": (~is_beyond & (marks == 0), "C0."),
        "below this limit": (~is_beyond & (marks < 0), "C2v"),
        "above this limit": (~is_beyond & (marks > 0), "C4^"),
        "beyond the axes": (is_beyond, "C3x"),
    }
    style = {"markersize": 4, "alpha": float(np.clip(1500 / len(shown), 0.15, 0.8))}
    for name, (chosen, marker) in kinds.items():
        if chosen.any():
            ax.plot(
                predicted[chosen].clip(low, high),
                observed[chosen].clip(low, high),
                marker,
                label=name,
                **style,
            )
    ax.plot([low, high], [low, high], color="0.4", linewidth=0.8)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if checks.data.kind.link:
        _draw_group_means(ax, checks)
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
        for handle in legend.legend_handles:
            handle.set_alpha(1)
    label = as_text(named(rows.columns.target, rows.units))
    ax.set(xlabel=f"predicted {label}", ylabel=f"observed {label}", box_aspect=1, **limits)
    caption = f"Values against their predictions. They should scatter about the diagonal.{scale}"
    alt = f"A scatter plot of observed against predicted values. {checks.accuracy}"
    return as_picture(ax, caption + _selection(len(checks.observed)), alt)


def of_checks(checks: Checks, single_rows: Checks) -> list[Picture]:
    ax = draw_calibration(ndtr(checks.residual), new_axes())
    ax.legend(
        ax.collections,
        ["range of chance"],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        frameon=False,
        fontsize="small",
    )
    caption = "How often the intervals hold the value. Below the diagonal they are too narrow, and above it too wide."
    calibration = as_picture(ax, caption, f"A calibration curve. {checks.coverage}")

    sizes = np.abs(single_rows.residual)
    shown = np.union1d(some_rows(len(sizes)), np.argsort(sizes)[-_ALWAYS_DRAWN:])
    shown = shown[np.argsort(sizes[shown])]
    ax = _draw_rows(
        single_rows.data,
        single_rows.residual,
        shown,
        "residual (sd)",
        Normalize(-4, 4),
        "RdBu_r",
        np.maximum(sizes[shown] ** 2 / 2, 1),
    )
    caption = (
        "Where values lie above or below their neighbours. Patches of one sign point to something missed."
    )
    residuals = as_picture(
        ax, caption + _selection(len(sizes)), f"Each row's place and residual. {single_rows.surprises}"
    )
    return [calibration, (_of_presence if checks.is_presence else _of_predictions)(checks), residuals]
