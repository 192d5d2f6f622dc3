"""Pictures of posterior fields, and of held-out predictions."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import binom

from ..analysis.scores import probability_below
from ..analysis.summaries import sample_dims, summarize
from ..checks import finite, whole
from ..errors import InputError
from .maps import as_text, axis_names, draw_field, draw_panels, drawable, new_axes, thinned, with_units


def draw_calibration(pit: np.ndarray, ax: Any) -> Any:
    pit, levels, ax = pit[~np.isnan(pit)], np.linspace(0, 1, 101), new_axes(ax)
    band = binom.ppf([[0.025], [0.975]], len(pit), levels).clip(0) / len(pit)
    ax.fill_between(levels, *band, color="0.85", label="95% of chance, were the errors independent")
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
    ax.plot(
        levels,
        np.searchsorted(np.sort(np.abs(2 * pit - 1)), levels, side="right") / len(pit),
        label=f"{len(pit):,} values",
    )
    ax.set(
        xlabel="probability of the central interval",
        ylabel="share of values inside",
        aspect=1,
        title="Calibration",
    )
    ax.legend(loc="upper left", fontsize="small", frameon=False)
    return ax


class DrawsPlots:
    """Each method draws on `ax`, or on new axes, and returns them. Further keywords go to matplotlib.

    Lazy draws are simulated for each picture, so compute them first to draw several.
    """

    def __init__(self, draws: xr.DataArray) -> None:
        self._draws = draws

    @property
    def _label(self) -> str:
        return with_units(
            self._draws.attrs.get("long_name", self._draws.name or "value"), self._draws.attrs.get("units")
        )

    def _summary(self, **options: Any) -> tuple[xr.Dataset, str]:
        axis_names(self._draws)
        draws, note = drawable(self._draws)
        return thinned(summarize(draws, **options)), note

    def mean(self, ax: Any = None, **style: Any) -> Any:
        """The posterior mean. On a line, with its 95% band.

        Examples
        --------
        >>> ax = draws.nsgp.plot.mean()
        """
        (summary, note), ax = self._summary(), new_axes(ax)
        draw_field(summary["mean"], ax, f"Posterior mean{note}", self._label, **{"cmap": "viridis"} | style)
        if len(names := axis_names(summary["mean"])) == 1:
            summary = summary.sortby(names[0])
            ax.fill_between(summary[names[0]], summary["q2.5"], summary["q97.5"], alpha=0.25, linewidth=0)
        return ax

    def sd(self, ax: Any = None, **style: Any) -> Any:
        """The posterior standard deviation.

        Examples
        --------
        >>> ax = draws.nsgp.plot.sd()
        """
        (summary, note), ax = self._summary(quantiles=()), new_axes(ax)
        draw_field(summary["sd"], ax, f"Posterior sd{note}", self._label, **{"cmap": "magma"} | style)
        return ax

    def exceedance(self, threshold: float, ax: Any = None, **style: Any) -> Any:
        """The probability that the field lies above `threshold`.

        Examples
        --------
        >>> ax = draws.nsgp.plot.exceedance(500)
        """
        summary, note = self._summary(quantiles=(), exceed=[finite("threshold", threshold)])
        ax = new_axes(ax)
        title = f"Above {float(threshold):g} {self._draws.attrs.get('units', '')}".strip() + note
        draw_field(
            summary[list(summary)[-1]],
            ax,
            title,
            "probability",
            **{"cmap": "cividis", "vmin": 0, "vmax": 1} | style,
        )
        return ax

    def draws(self, count: int = 4, axes: Any = None, **style: Any) -> Any:
        """A panel of joint fields on one colour scale, from all along the chains. Returns an array of axes.

        Examples
        --------
        >>> axes = draws.nsgp.plot.draws(2)
        """
        dims = sample_dims(self._draws)
        shape = [self._draws.sizes[dim] for dim in dims]
        count = min(whole("count", count, 1) if axes is None else np.size(axes), math.prod(shape))
        picks = np.transpose(np.unravel_index(np.linspace(0, math.prod(shape) - 1, count).astype(int), shape))
        parts = [drawable(self._draws.isel(dict(zip(dims, pick, strict=True)))) for pick in picks]
        axis_names(parts[0][0])
        fields = [thinned(part) for part, _ in parts]
        titles = [
            ", ".join(f"{dim} {field[dim].item()}" for dim in dims if dim in field.coords) + parts[0][1]
            for field in fields
        ]
        return draw_panels(fields, titles, self._label, axes, **style)

    def calibration(self, truth: Any, ax: Any = None) -> Any:
        """How often each central interval holds the values of `truth`, which is given as for `score`.

        Examples
        --------
        >>> ax = fit.nsgp.predict(ds, component="observation").nsgp.plot.calibration(ds["zinc"])
        """
        return draw_calibration(probability_below(self._draws, truth).values.ravel(), ax)


class ValidationPlots:
    """Pictures of the result of `cross_validate`."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def _checked(self) -> xr.Dataset:
        if not {"pit", "observed", "mean"} <= set(self._result):
            raise InputError("These plots need the result of cross_validate. For maps, use draws.nsgp.plot.")
        return self._result

    def calibration(self, ax: Any = None) -> Any:
        """How often each central interval holds the value that was held out.

        Examples
        --------
        >>> ax = held_out.nsgp.plot.calibration()  # from the example of `cross_validate`
        """
        return draw_calibration(self._checked()["pit"].values, ax)

    def predictions(self, ax: Any = None) -> Any:
        """Each held-out value against its prediction.

        Examples
        --------
        >>> ax = held_out.nsgp.plot.predictions()  # from the example of `cross_validate`
        """
        result, ax = self._checked(), new_axes(ax)
        label = with_units(result.attrs.get("target", "value"), result["observed"].attrs.get("units"))
        ax.plot(result["mean"], result["observed"], ".", markersize=3)
        ax.axline((float(result["observed"].mean()),) * 2, slope=1, color="0.5", linewidth=0.8)
        ax.set(xlabel=f"predicted {label}", ylabel=f"observed {label}", title=as_text("Held-out values"))
        ax.set_aspect(1, adjustable="datalim")
        return ax
