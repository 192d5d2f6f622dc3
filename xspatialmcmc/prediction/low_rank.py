"""Auxiliary knots, added only for prediction.

Without a taper, the remainder is all that the knots leave of the covariance. So any knots give the same model.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.spatial import cKDTree

from ..covariance.placement import farthest_points, spread
from ..errors import Argument, InputError
from ..model.model import FittedModel
from ..model.rows import ModelRows

_Fitted = TypeVar("_Fitted", bound=FittedModel)

_SMOOTH_KNOTS = 100
_SMOOTH_KNOTS_ON_A_LINE = 12
_LEAST_VISITS = 4  # of a place that counts as a station
_MOST_STATIONS = 500
_MOST_FEATURES = 4e7  # rows times knots, for memory's sake


def _with_knots(fitted: _Fitted, knots: np.ndarray) -> _Fitted:
    samples = np.empty_like(fitted.samples)
    for at, sample in np.ndenumerate(fitted.samples):
        samples[at] = replace(sample, knots=knots)
    return replace(fitted, samples=samples)


def with_large_scales(fitted: _Fitted, rows: ModelRows) -> _Fitted:
    """A fit without knots gets some that are evenly spread, so that its low-rank part shows the large scales."""
    if others := " or ".join(rows.axes.others):
        raise InputError(f"A fit with {others} has no ", Argument("component", "smooth"), ". Use 'process'.")
    if fitted.model.remainder.is_tapered or any(sample.rank for sample in fitted.samples.flat):
        return fitted
    most = _SMOOTH_KNOTS if rows.axes.dimension > 1 else _SMOOTH_KNOTS_ON_A_LINE
    count = int(np.clip(len(rows.sites) // 6, 2, most))
    return _with_knots(fitted, rows.space.on_surface(spread(rows.sites, count)))


def with_stations(fitted: _Fitted, rows: ModelRows) -> _Fitted:
    """A station's lasting level shows in its whole record, which no set of neighbours holds. A knot gathers it."""
    if not fitted.model.all_terms.lasting_terms:
        return fitted
    places, visits = np.unique(rows.axes.places(rows.points), axis=0, return_counts=True)
    stations = places[visits >= _LEAST_VISITS]
    most = int(min(_MOST_STATIONS, _MOST_FEATURES / visits.sum()))
    if not 1 < len(stations) <= 3 * most:  # The pixels of a cube of images are too many.
        return fitted
    stations = stations[farthest_points(stations, min(len(stations), most))]
    too_close = cKDTree(stations).query_pairs(1e-5 * np.ptp(stations, axis=0).max(), output_type="ndarray")
    return _with_knots(fitted, np.delete(stations, too_close[:, 1], axis=0))
