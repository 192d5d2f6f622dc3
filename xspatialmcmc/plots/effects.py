"""The covariates' partial effects, side by side on one scale."""

import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr

from .maps import as_text

MOST_PANELS = 6
_COLUMNS = 3
_MOST_CLASSES = 10


def _short(label: str, width: int) -> str:
    return as_text(label if len(label) <= width else f"{label[: width // 2]}…{label[1 - width // 2 :]}")


def _draw_classes(ax: Any, effect: xr.Dataset) -> None:
    """Of many classes, those whose effects are the least and the greatest."""
    effect = effect.sortby(effect["mean"])
    count = effect.sizes["step"]
    if count > _MOST_CLASSES:
        effect = effect.isel(step=np.r_[: _MOST_CLASSES // 2, -_MOST_CLASSES // 2 : 0])
        ax.set_xlabel(f"the extremes of {count} classes")
    steps = np.arange(effect.sizes["step"])
    ax.vlines(steps, effect["q2.5"], effect["q97.5"], alpha=0.4, linewidth=3)
    ax.plot(steps, effect["mean"], "o", markersize=4)
    ax.set_xticks(
        steps,
        [_short(label, 16) for label in effect["label"].values],
        rotation=60,
        ha="right",
        fontsize="x-small",
    )


def _draw_curve(ax: Any, effect: xr.Dataset) -> None:
    ax.fill_between(effect["value"], effect["q2.5"], effect["q97.5"], alpha=0.25, linewidth=0)
    ax.plot(effect["value"], effect["mean"])
    # The steps are the covariate's quantiles, so their marks show where the data lie.
    ax.plot(effect["value"], 0 * effect["value"], "|", color="0.3", transform=ax.get_xaxis_transform())


def panel_layout(count: int) -> dict[str, Any]:
    """The arguments of `subplots`."""
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    return {
        "nrows": rows,
        "ncols": columns,
        "squeeze": False,
        "sharey": True,
        "figsize": (0.6 + 2.9 * columns, 2.8 * rows),
    }


def draw_effects(effects: xr.Dataset, axes: Any) -> Any:
    """`effects` is a result of `effects()`. Axes beyond its covariates are hidden."""
    panels = np.ravel(axes)
    for ax, name in zip(panels, effects["covariate"].values, strict=False):
        effect = effects.sel(covariate=name).dropna("step", subset=["mean"])
        ax.axhline(0, color="0.7", linewidth=0.6)
        (_draw_classes if effect["label"].values[0] else _draw_curve)(ax, effect)
        ax.set_title(
            f"{_short(str(name), 28)}\nimportance {float(effect['importance']):.2g}", fontsize="medium"
        )
    for ax in panels[effects.sizes["covariate"] :]:
        ax.set_axis_off()
    for ax in np.atleast_2d(axes)[:, 0]:
        ax.set_ylabel(as_text(textwrap.fill(f"effect on {effects.attrs['scale']}", 28)))
    return axes
