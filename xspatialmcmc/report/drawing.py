"""Figures that live in the page itself, and scales that a few extreme values cannot flatten."""

import base64
import io
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from ..geo.crs import crs_of
from ..plots.fonts import use_fonts_with_all_letters
from ..plots.maps import as_text, draw_field, label_axes
from .wording import number

_DPI = 150
_SHOWN = 0.02, 0.98  # the quantiles at the ends of a colour scale


class Picture(NamedTuple):
    source: str
    caption: str
    alt: str


def new_axes(width: float = 4.0, height: float = 3.4) -> Any:
    return Figure(figsize=(width, height)).subplots()


def as_picture(ax: Any, caption: str, alt: str) -> Picture:
    """The title is left to the caption, which wraps where a title would overlap."""
    ax.set_title("")
    use_fonts_with_all_letters(ax.figure)
    png = io.BytesIO()
    ax.figure.savefig(png, format="png", dpi=_DPI, bbox_inches="tight", metadata={"Software": None})
    return Picture(f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}", caption, alt)


def plain_ticks() -> FuncFormatter:
    return FuncFormatter(lambda value, position: number(value, 6))


def bulk(values: np.ndarray) -> tuple[float, float]:
    """Limits that hold all the values, but for any that lie far beyond the rest."""
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, _SHOWN)
    near = values[np.abs(values - (low + high) / 2) <= 2 * (high - low)] if high > low else values
    return float(near.min()), float(near.max())


def colour_scale(values: np.ndarray) -> Normalize:
    """By square roots, if most values would otherwise share the darkest colours."""
    values = values[np.isfinite(values)]
    if not len(values):
        return Normalize(0, 1)
    low, middle, high = np.quantile(values, [_SHOWN[0], 0.5, _SHOWN[1]])
    if low == high:
        low, high = values.min(), values.max()
    if high - low <= 1e-9 * abs(high):
        return Normalize(low - (0.1 * abs(low) or 1), high + (0.1 * abs(high) or 1))
    is_skewed = low >= 0 and middle - low < 0.15 * (high - low) and len(np.unique(values)) > 2
    return PowerNorm(0.5, low, high) if is_skewed else Normalize(low, high)


def draw_map(
    field: xr.DataArray, axes: tuple[str, ...], label: str, norm: Any, cmap: str, growth: Any = 1
) -> Any:
    """A grid or points on x and y. `growth` multiplies the area of each dot."""
    ax = new_axes(4.4, 4.0)
    dots = {"s": np.minimum(growth * np.clip(12_000 / field.size, 1.5, 24), 40)} if field.ndim == 1 else {}
    if dots:
        ax.set_facecolor("0.85")  # so that the palest dots show
    artist = draw_field(field, ax, "", None, norm=norm, cmap=cmap, **dots)
    label_axes(ax, crs_of(field), list(axes), float(np.mean(ax.get_ylim())))
    shape = ax.get_data_ratio() * ax.get_aspect()
    if not 0.15 < shape < 4:  # a section or a strip would be a mere line
        ax.set_aspect("auto")
        ax.set_box_aspect(shape := float(np.clip(shape, 0.4, 2)))
    if shape < 1.3:
        ax.locator_params(axis="x", nbins=3 if max(map(abs, ax.get_xlim())) >= 1e5 else 5)

    below, above = bool((field < norm.vmin).any()), bool((field > norm.vmax).any())
    is_wide = shape < 0.7
    bar = ax.figure.colorbar(
        artist,
        cax=ax.inset_axes(
            (0, -0.25 / shape, 1, 0.045 / shape) if is_wide else (1.04, 0, 0.05 * max(shape, 1), 1)
        ),
        orientation="horizontal" if is_wide else "vertical",
        extend=("neither", "min", "max", "both")[below + 2 * above],
        label=as_text(label),
        format=plain_ticks(),
    )
    bar.locator = MaxNLocator(4 if is_wide else 6, steps=[1, 2, 2.5, 5, 10])
    if isinstance(norm, PowerNorm):  # even steps would leave the stretched end without a number
        ticks = {float(f"{value:.2g}") for value in norm.inverse(np.linspace(0.12, 0.92, 4))}
        if len(inside := sorted(tick for tick in ticks if 0 <= norm(tick) <= 1)) > 2:
            bar.locator = FixedLocator(inside)
    return ax
