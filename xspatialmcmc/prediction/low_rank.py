"""Auxiliary knots, added only for prediction.

Without a taper, the remainder is all that the knots leave of the covariance. So any knots give the same model.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..covariance.placement import spread
from ..errors import Argument, InputError
from ..model.model import FittedModel
from ..model.rows import ModelRows

_Fitted = TypeVar("_Fitted", bound=FittedModel)

_SMOOTH_KNOTS = 100
_SMOOTH_KNOTS_ON_A_LINE = 12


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
