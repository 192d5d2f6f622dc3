"""Scores of draws against known values (Gneiting and Raftery, 2007)."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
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


def _aligned(truth: Any, places: xr.DataArray) -> xr.DataArray:
    """Labelled values are matched by label, and others by position."""
    if isinstance(truth, pd.Series) and places.ndim == 1:
        labels = places[places.dims[0]].values
        if truth.index.is_unique and set(truth.index) == set(labels):
            truth = truth.loc[labels]
    if isinstance(truth, xr.DataArray) and set(truth.dims) == set(places.dims):
        truth = truth.reset_coords(drop=True).transpose(*places.dims)
        for dim in set(truth.indexes) & set(places.indexes):
            ours, theirs = places.indexes[dim], truth.indexes[dim]
            if not ours.equals(theirs):
                if not theirs.is_unique or not ours.isin(theirs).all():
                    raise InputError(
                        f"truth has other labels along {dim} than the draws. To match by position, pass truth.values."
                    )
                truth = truth.sel({dim: ours})
    try:
        values = np.asarray(truth, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            "truth must be an array of numbers, one for each place, such as ds['zinc']."
        ) from error
    if values.shape != places.shape:
        raise InputError(f"truth has the shape {values.shape}, but the draws' places have {places.shape}.")
    if np.isinf(values).any():
        raise InputError("truth has infinite values. Set them to NaN to leave them out.")
    return xr.DataArray(values, dims=places.dims)


def score(draws: xr.DataArray, truth: Any) -> xr.Dataset:
    """Score the draws against known values, averaged over the places.

    Parameters
    ----------
    truth : DataArray, Series or array_like
        A value for each place. To score noisy measurements, predict with ``component="observation"``.
        Places where it or the draws are NaN are left out, with a warning.

    Returns
    -------
    xarray.Dataset
        `mae` and `rmse` of the mean, `crps`, and the `interval_score` and `coverage` of the central 95%
        interval. The attribute `places` counts those scored.
    """
    places = draws.isel(dict.fromkeys(sample_dims(draws), 0), drop=True)
    pointwise = reduce_draws(_pointwise, draws, len(_NAMES), _aligned(truth, places)).variable
    totals = xr.Dataset({"sum": pointwise.sum(places.dims), "count": pointwise.count(places.dims)}).compute()
    scored = int(totals["count"][0])
    if not scored:
        raise InputError(
            "No place has both draws and a true value. Check truth, the mask and the covariates."
        )
    if scored < places.size:
        warnings.warn(f"Left out {places.size - scored} of {places.size} places with NaN.", stacklevel=3)
    means = dict(zip(_NAMES, totals["sum"].values / scored, strict=True))
    return xr.Dataset(means | {"rmse": np.sqrt(means["rmse"])}, attrs={"places": scored})
