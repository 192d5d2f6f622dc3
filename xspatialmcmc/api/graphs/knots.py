"""Knots that a fit is lent to predict with. A remainder of unlimited reach is the same model with any knots."""

import math
from dataclasses import replace

import numpy as np
from dask.base import tokenize
from scipy.spatial import cKDTree

from ...covariance.placement import farthest_points, spread
from ...covariance.surfaces import STATIC
from ...errors import Argument, InputError
from ...results.read_fit import Fitted

_SMOOTH_KNOTS = 100
_MOST_STATIONS, _MOST_LOADINGS, _LEAST_VISITS = 500, 4e7, 4


def _with_knots(fitted: Fitted, knots: np.ndarray) -> Fitted:
    samples = np.empty_like(fitted.samples)
    for at, sample in np.ndenumerate(fitted.samples):
        samples[at] = replace(sample, knots=knots)
    return replace(fitted, samples=samples, token=tokenize(fitted.token, knots))


def with_large_scales(fitted: Fitted) -> Fitted:
    if fitted.data.frame.timeline:
        raise InputError("A fit with time has no ", Argument("component", "smooth"), ". Use 'process'.")
    if fitted.model.remainder.reach < math.inf or any(len(sample.knots) for sample in fitted.samples.flat):
        return fitted
    sites = fitted.data.observations.by_site[0]
    count = int(np.clip(len(sites) // 6, 2, _SMOOTH_KNOTS if sites.shape[1] > 1 else 12))
    return _with_knots(fitted, fitted.data.frame.on_surface(spread(sites, count)))


def with_stations(fitted: Fitted) -> Fitted:
    """A station's lasting level shows in its whole record, which no neighbourhood holds. A knot there gathers it."""
    if not fitted.model.surfaces.columns_of(STATIC).any():
        return fitted
    places, visits = np.unique(fitted.data.points[:, :-1], axis=0, return_counts=True)
    stations, most = places[visits >= _LEAST_VISITS], int(min(_MOST_STATIONS, _MOST_LOADINGS / visits.sum()))
    if not 1 < len(stations) <= 3 * most:  # the pixels of a cube are too many
        return fitted
    stations = stations[farthest_points(stations, min(len(stations), most))]
    too_close = cKDTree(stations).query_pairs(1e-5 * np.ptp(stations, axis=0).max(), output_type="ndarray")
    return _with_knots(fitted, np.delete(stations, too_close[:, 1], axis=0))
