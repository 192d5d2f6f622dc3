"""Summaries of draws, location by location."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..checks import finite, is_number
from ..errors import InputError


def sample_dims(draws: xr.DataArray) -> list[str]:
    dims: list[str] = [dim for dim in ("chain", "draw") if dim in draws.dims]
    if not dims:
        raise InputError(
            f"Expected draws along chain and draw, but the dimensions are {draws.dims}. Use predict."
        )
    return dims


def _numbers(name: str, values: Any) -> list[float]:
    listed = [] if values is None else [values] if is_number(values) or not np.iterable(values) else values
    return list(dict.fromkeys(finite(f"Each of {name}", value) for value in listed))


def _label(value: float) -> str:
    return f"{value + 0.0:.12g}"


class Bands(NamedTuple):
    """The variables of a summary: the mean, the sd, quantiles and exceedances."""

    levels: list[float]
    thresholds: list[float]

    @classmethod
    def checked(cls, quantiles: Any, exceed: Any) -> "Bands":
        levels = _numbers("quantiles", quantiles)
        if not all(0 <= level <= 1 for level in levels):
            raise InputError(f"quantiles must lie from 0 to 1, as in (0.05, 0.95), not {quantiles!r}.")
        return cls(levels, _numbers("exceed", exceed))

    @property
    def names(self) -> list[str]:
        quantiles = (f"q{_label(100 * level)}" for level in self.levels)
        return ["mean", "sd", *quantiles, *(f"p_above_{_label(limit)}" for limit in self.thresholds)]

    def labelled(self, stacked: xr.DataArray, attrs: Mapping[Any, Any]) -> xr.Dataset:
        """From an array with the bands along `statistic`."""
        summary = xr.Dataset({name: stacked.isel(statistic=k) for k, name in enumerate(self.names)})
        summary.attrs = {
            key: value for key, value in attrs.items() if key not in ("units", "grid_mapping", "long_name")
        }
        for name, variable in summary.data_vars.items():
            variable.attrs = (
                {"units": attrs["units"]} if "units" in attrs and "p_above" not in str(name) else {}
            )
            if "spatial_ref" in summary.coords:
                variable.attrs["grid_mapping"] = "spatial_ref"
        return summary


def reduce_draws(function: Any, draws: xr.DataArray, count: int, *others: xr.DataArray) -> xr.DataArray:
    """Apply function(values, *others), with all draws along the last axis, to give `count` statistics.

    All of them come from one task for each chunk of locations, so that a field is simulated once.
    """
    dims = sample_dims(draws)

    def apply(values: np.ndarray, *rest: np.ndarray) -> np.ndarray:
        flat = np.array(values, dtype=float, order="C").reshape(*values.shape[: -len(dims)], -1)
        return np.stack(function(flat, *rest), axis=-1)

    return xr.apply_ufunc(
        apply,
        draws.chunk(dict.fromkeys(dims, -1)) if draws.chunks else draws,
        *others,
        input_core_dims=[dims, *([] for _ in others)],
        output_core_dims=[["statistic"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"statistic": count}},
        keep_attrs="override",
    )


def summarize(
    draws: xr.DataArray, quantiles: Sequence[float] = (0.025, 0.975), exceed: Sequence[float] = ()
) -> xr.Dataset:
    """Summarise the draws at each location.

    Parameters
    ----------
    quantiles : sequence of float
        Probabilities from 0 to 1. Each gives a variable named by its percentage, such as `q2.5`.
    exceed : sequence of float
        Thresholds. Each gives the share of draws above it, as `p_above_<threshold>`.

    Returns
    -------
    xarray.Dataset
        `mean`, `sd`, the quantiles and the exceedances, lazy if the draws are. Computed together, they
        simulate each field once.

    Examples
    --------
    >>> list(draws.nsgp.summarize(quantiles=[0.1], exceed=[500]))
    ['mean', 'sd', 'q10', 'p_above_500']
    """
    levels, thresholds = bands = Bands.checked(quantiles, exceed)

    def statistics(values: np.ndarray) -> list[np.ndarray]:
        mean = values.mean(axis=-1)
        sd = values.std(axis=-1, ddof=1) if values.shape[-1] > 1 else np.full_like(mean, np.nan)
        above = [np.where(np.isnan(mean), np.nan, (values > limit).mean(axis=-1)) for limit in thresholds]
        return [
            mean,
            sd,
            *(np.quantile(values, levels, axis=-1, overwrite_input=True) if levels else ()),
            *above,
        ]

    return bands.labelled(reduce_draws(statistics, draws, len(bands.names)), draws.attrs)
