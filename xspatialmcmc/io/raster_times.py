"""Which layer of a raster with time holds each date."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import Argument, InputError, warn
from ..geo.dates import looks_like_dates
from ..geo.numeric_dates import heads_dates
from ..geo.times import STANDARD, Times, has_time_units


def _holds_times(variable: xr.DataArray) -> bool:
    return (
        variable.dtype.kind in "Mm" or has_time_units(variable) or looks_like_dates(variable.values.ravel())
    )


def time_dimension(array: xr.DataArray, dims: list[Hashable]) -> Hashable | None:
    """Among `dims`."""
    is_time = {"time", "t", "date", "year", "month"}
    return next(
        (dim for dim in dims if dim in array.coords and (dim in is_time or _holds_times(array[dim]))), None
    )


def time_variable(ds: xr.Dataset, dim: Hashable, name: str) -> Hashable | None:
    """That of the locations, for the raster `name` whose dates lie along `dim`."""
    if found := [known for known in (dim, "time") if known in ds.variables]:
        return found[0]
    dated = [other for other in ds.variables if ds[other].ndim < 2 and _holds_times(ds[other])]
    dated = dated or [other for other in ds.variables if heads_dates(str(other))]
    if len(dated) > 1:
        raise InputError(
            f"The raster {name!r} varies in time, and the locations have dates in {', '.join(map(str, dated))}. ",
            *("Name one with ", Argument("time", dated[0]), "."),
        )
    return next(iter(dated), None)


def _edges(stamps: np.ndarray, calendar: str | None) -> tuple[np.ndarray, np.ndarray, str]:
    """Where each of the sorted layers starts and ends, and that rule in words. No layer reaches across a gap."""
    steps = np.diff(stamps)
    usual = float(np.median(steps))
    if (
        calendar == STANDARD and 28 <= usual <= 31
    ):  # stamped at the start, the middle or the end of each month
        months = Times(stamps, calendar).labels().astype("datetime64[M]")
        if pd.Index(months).is_unique:
            return Times.of(months, "").values, Times.of(months + 1, "").values, "the layer of its month"
    # Months and years differ in length, so a step a little above the usual one is no gap.
    after = np.append(np.where(steps < 1.15 * usual, steps, usual), usual)
    if calendar is not None and not (stamps % 1).any():
        days = {str(label)[8:10] for label in Times(stamps, calendar).labels()}
        if days == {"01"} or usual < 28:
            return stamps, stamps + after, "the last layer that starts at or before it"
    before = np.r_[usual, after[:-1]]
    return stamps - before / 2, stamps + after / 2, "the nearest layer"


def layers_at(stamps: xr.DataArray, given: xr.DataArray, name: str) -> np.ndarray:
    """For each of the `given` times, its position along the raster's `stamps`, or -1 if it has none."""
    column = str(given.name)
    own = Times.of(stamps, str(stamps.name))
    wanted = Times.of(given, column)
    if own.calendar != wanted.calendar:
        theirs, ours = (
            f"dates of the {kind} calendar" if kind else "plain numbers"
            for kind in (own.calendar, wanted.calendar)
        )
        raise InputError(
            f"The raster {name!r} has {theirs} as times, but {column!r} has {ours}. Convert one."
        )
    if not pd.Index(own.values).is_unique or np.isnan(own.values).any():
        raise InputError(
            f"The raster {name!r} has times that repeat or are missing. Keep one layer for each."
        )
    order = np.argsort(own.values)
    starts, ends, rule = _edges(own.values[order], own.calendar)
    at = np.searchsorted(starts, wanted.values + 1e-9, side="right") - 1
    layers = np.where((at >= 0) & (wanted.values < ends[at]), order[at], -1)
    if (layers < 0).all():
        raise InputError(f"The raster {name!r} covers none of the times in {column!r}. Check both.")
    if (np.abs(own.values[layers] - wanted.values)[layers >= 0] > 1e-6).any():
        warn(f"Some times in {column!r} are not among those of the raster {name!r}. Each takes {rule}.")
    if outside := np.count_nonzero((layers < 0) & ~np.isnan(wanted.values)):
        warn(f"The raster {name!r} has no layer for {outside:,} of the times in {column!r}, which get NaN.")
    return layers
