"""Scores of draws against known values (Gneiting and Raftery, 2007)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, warn
from ..geo.decoding import decoded
from ..geo.points import plain_labels, plain_values
from .summaries import reduce_draws, sample_dims

_ALPHA = 0.05
_NAMES = ("mae", "rmse", "crps", "interval_score", "coverage")


def _pointwise(values: np.ndarray, truth: np.ndarray) -> list[np.ndarray]:
    count = values.shape[-1]
    errors = np.sort(values, axis=-1) - truth[..., None]
    bias = errors.mean(axis=-1)
    crps = np.abs(errors).mean(axis=-1) - errors @ (2 * np.arange(count) - count + 1) / count**2
    low, high = np.quantile(errors, [_ALPHA / 2, 1 - _ALPHA / 2], axis=-1)
    miss = np.maximum(low, 0) + np.maximum(-high, 0)
    return [
        np.abs(bias),
        bias**2,
        crps,
        high - low + 2 / _ALPHA * miss,
        np.where(np.isnan(bias), np.nan, miss == 0),
    ]


def _positions(ours: pd.Index, theirs: pd.Index, dim: Hashable) -> np.ndarray:
    """Where each of our labels is among theirs. Coordinates may differ by rounding."""
    if ours.equals(theirs):
        return np.arange(len(ours))
    found = np.array([-1])
    if theirs.is_unique and ours.dtype.kind == theirs.dtype.kind == "f" and len(theirs) > 1:
        order = np.argsort(theirs.values)
        nearest = theirs[order].get_indexer(
            ours, "nearest", tolerance=1e-3 * np.diff(theirs.values[order]).min()
        )
        found = np.where(nearest < 0, -1, order[nearest])
    elif theirs.is_unique:
        found = theirs.get_indexer(ours)
    if (found < 0).any():
        raise InputError(
            f"truth has other labels along {dim} than the draws. To match by position, pass truth.values."
        )
    return found


def _aligned(truth: Any, locations: xr.DataArray) -> xr.DataArray:
    """Labelled values are matched by label, and others by position."""
    if isinstance(truth, pd.Series) and locations.ndim == 1:
        truth = xr.DataArray(
            plain_values(truth), {locations.dims[0]: plain_labels(truth.index)}, locations.dims
        )
    if isinstance(truth, xr.DataArray):
        truth = decoded(truth).reset_coords(drop=True)
        if truth.ndim == locations.ndim == 1:
            truth = (
                truth if truth.dims == locations.dims else truth.rename({truth.dims[0]: locations.dims[0]})
            )
        truth = truth.squeeze(
            [dim for dim in truth.dims if dim not in locations.dims and truth.sizes[dim] == 1]
        )
        if set(truth.dims) != set(locations.dims):
            raise InputError(
                f"truth lies along {truth.dims}, but the draws' locations along {locations.dims}. Rename them."
            )
        shared = [dim for dim in locations.dims if dim in truth.indexes and dim in locations.indexes]
        truth = truth.isel(
            {dim: _positions(locations.indexes[dim], truth.indexes[dim], dim) for dim in shared}
        )
        truth = truth.transpose(*locations.dims)
    try:
        values = np.asarray(truth, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            "truth must be an array of numbers, one for each location, such as ds['zinc']."
        ) from error
    if values.shape != locations.shape:
        raise InputError(
            f"truth has the shape {values.shape}, but the draws' locations have {locations.shape}."
        )
    if np.isinf(values).any():
        raise InputError("truth has infinite values. Set them to NaN to leave them out.")
    return xr.DataArray(values, dims=locations.dims)


def _ranks(values: np.ndarray, truth: np.ndarray) -> list[np.ndarray]:
    below = (values < truth[..., None]).sum(axis=-1) + ((values == truth[..., None]).sum(axis=-1) + 1) / 2
    return [np.where(np.isnan(values[..., 0] + truth), np.nan, below / (values.shape[-1] + 1))]


def probability_below(draws: xr.DataArray, truth: Any) -> xr.DataArray:
    """The probability integral transform, which is uniform if the draws are calibrated."""
    locations = draws.isel(dict.fromkeys(sample_dims(draws), 0), drop=True)
    return reduce_draws(_ranks, draws, 1, _aligned(truth, locations)).isel(statistic=0).drop_attrs(deep=False)


def score(draws: xr.DataArray, truth: Any) -> xr.Dataset:
    """Score the draws against known values, averaged over the locations.

    Parameters
    ----------
    truth : DataArray, Series or array_like
        A value for each location, matched by label if it has labels.
        To score noisy measurements, predict with ``component="observation"``.
        Locations where it or the draws are NaN are left out, with a warning.

    Returns
    -------
    xarray.Dataset
        `mae` and `rmse` of the mean, `crps`, and the `interval_score` and `coverage` of the central 95%
        interval. The attribute `places` counts those scored.

    Examples
    --------
    >>> list(fit.nsgp.predict(ds, component="observation").nsgp.score(ds["zinc"]))
    ['mae', 'rmse', 'crps', 'interval_score', 'coverage']
    """
    locations = draws.isel(dict.fromkeys(sample_dims(draws), 0), drop=True)
    pointwise = reduce_draws(_pointwise, draws, len(_NAMES), _aligned(truth, locations)).variable
    totals = xr.Dataset(
        {"sum": pointwise.sum(locations.dims), "count": pointwise.count(locations.dims)}
    ).compute()
    scored = int(totals["count"][0])
    if not scored:
        raise InputError(
            "No location has both draws and a true value. Check truth, the mask and the covariates."
        )
    if scored < locations.size:
        warn(f"Left out {locations.size - scored} of {locations.size} locations with NaN.")
    means = dict(zip(_NAMES, totals["sum"].values / scored, strict=True))
    return xr.Dataset(means | {"rmse": np.sqrt(means["rmse"])}, attrs={"places": scored})
