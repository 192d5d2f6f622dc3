"""Summaries of draws, location by location."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from ..checks import finite, is_number
from ..errors import InputError

_OF_A_VARIABLE = ("units", "grid_mapping", "long_name", "standard_name")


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


def _band(stacked: Any, position: int) -> Any:
    """Slicing a Dask array would write out a task for each chunk at once, which is slow for a vast grid."""
    if not isinstance(stacked, da.Array) or stacked.npartitions == 1:
        return stacked[position]
    axes = tuple(range(stacked.ndim))
    meta = np.empty((0,) * (stacked.ndim - 1), stacked.dtype)
    return da.blockwise(
        operator.getitem, axes[1:], stacked, axes, position, None, concatenate=True, meta=meta
    )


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

    def _attributes(self, attrs: Mapping[Any, Any]) -> list[dict[str, str]]:
        """For each band, as CF has them, from the attributes of the quantity itself."""
        units = {"units": attrs["units"]} if "units" in attrs else {}
        mean = units | {"ancillary_variables": " ".join(self.names[1:])}
        bands = [mean, *(dict(units) for _ in range(1 + len(self.levels))), *({} for _ in self.thresholds)]
        if standard := attrs.get("standard_name"):
            bands[0]["standard_name"] = standard
            if " " not in standard:  # a name takes one modifier at most
                bands[1]["standard_name"] = f"{standard} standard_error"
        # Without a name of the user's own, writers should go on naming each band by its variable.
        if (name := attrs.get("long_name")) and name != attrs.get("target"):
            titles = [name, f"standard deviation of {name}"]
            titles += [f"{_label(100 * level)}% quantile of {name}" for level in self.levels]
            titles += [f"probability of {name} above {_label(limit)}" for limit in self.thresholds]
            for band, title in zip(bands, titles, strict=True):
                band["long_name"] = title
        return bands

    def labelled(self, stacked: xr.DataArray, attrs: Mapping[Any, Any]) -> xr.Dataset:
        """From an array with the bands along `statistic`."""
        stacked = stacked.transpose("statistic", ...)
        placed = {"grid_mapping": "spatial_ref"} if "spatial_ref" in stacked.coords else {}
        variables = {
            name: (stacked.dims[1:], _band(stacked.data, k), own | placed)
            for k, (name, own) in enumerate(zip(self.names, self._attributes(attrs), strict=True))
        }
        common = {key: value for key, value in attrs.items() if key not in _OF_A_VARIABLE}
        return xr.Dataset(variables, stacked.coords, common | {"Conventions": "CF-1.8"})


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
