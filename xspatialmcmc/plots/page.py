"""One page with a map, its diagnostics and its settings."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from ..analysis.printout import spelled_summary
from ..analysis.verdict import has_chains
from ..api.loo import loo
from ..io.files import replacing
from .draws import draw_calibration
from .fits import FitPlots
from .maps import as_text, draw_field, with_units


def _limits(band: xr.DataArray) -> dict[str, float]:
    """One spike would leave all the rest dark."""
    return dict(zip(("vmin", "vmax"), np.nanquantile(band, [0.002, 0.998]), strict=True))


def write_page(
    path: Path,
    fit: xr.DataTree,
    mean: xr.DataArray,
    sd: xr.DataArray,
    shown: str,
    overwrite: bool,
    spell: Callable[[Any], str] = str,
) -> None:
    """`shown` says which date or which points the map is of, if that needs saying."""
    from matplotlib.figure import Figure

    from .fonts import use_fonts_with_all_letters

    figure = Figure(figsize=(11.7, 8.3), layout="constrained")
    plots = FitPlots(fit)
    is_chain = has_chains(fit)
    lower = "VaT;VbT;VcT" if is_chain else "VLT;VLT;VLT"
    axes = figure.subplot_mosaic(f"MSR;MSR;MSR;MSR;{lower}", width_ratios=(1, 1, 1.15))
    label = with_units(fit.attrs["target"], mean.attrs.get("units"))
    draw_field(mean, axes["M"], f"Posterior mean\n{shown}".strip(), label, cmap="viridis", **_limits(mean))
    draw_field(sd, axes["S"], f"Posterior sd\n{shown}".strip(), label, cmap="magma", **_limits(sd))
    plots.parameter("range", axes["R"])
    if {"propagation_misfit", "time"} & set(fit.attrs):
        draw_calibration(ndtr(loo(fit, "gap")["residual"].values), axes["V"])
    else:
        plots.variogram(axes["V"])
    if is_chain:
        for ax in plots.trace(axes=[axes[name] for name in "abc"]):
            ax.tick_params(labelbottom=ax is axes["c"])
            ax.set_title(ax.get_title("left"), loc="left", fontsize="x-small")
    else:
        plots.residuals(axes["L"])
    lines = [
        textwrap.fill(line, 66, subsequent_indent=" " * 17)
        for line in spelled_summary(fit, spell).splitlines()
    ]
    text = as_text("\n".join(lines))
    size = min(6.5, 170 / len(text.splitlines()))  # a long summary must still end on the sheet
    axes["T"].text(-0.3, 1, text, family="monospace", fontsize=size, va="top", in_layout=False)
    axes["T"].set_axis_off()
    use_fonts_with_all_letters(figure)
    with replacing(path, overwrite) as written:
        figure.savefig(written, dpi=130)
