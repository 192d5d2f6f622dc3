"""Whether the values call for a transform or a family, judged by predicting each row from its neighbours' mean."""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from ..defaults import DEFAULTS
from ..errors import Argument
from ..model.transformations import MANY_ZEROS, Identity
from ..results.data import Data

_LEAST_ROWS = 20
_AUTO = Argument("transform", "auto")


class Advice(NamedTuple):
    argument: Argument
    reason: str
    rescaled: np.ndarray | None  # the values on about the advised scale. None where they have no scale.


def _errors(values: np.ndarray, neighbors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return values[rows] - values[neighbors[rows]].mean(axis=1)


def _is_often_negative(values: np.ndarray, errors: np.ndarray) -> bool:
    """Whether the lower ends of many 95% intervals would be, for the rows with these values and errors."""
    return bool(np.mean(values - errors < 1.96 * errors.std()) > DEFAULTS.share_of_negative_limits)


def _family(name: str, values: np.ndarray, rows: np.ndarray, errors: np.ndarray) -> Advice | None:
    if len(np.unique(values)) == 2:
        recode = "" if values.max() == 1 > values.min() == 0 else " Write them as 0 and 1."
        reason = f"{name!r} has only two values, and a Gaussian map will leave their bounds.{recode}"
        return Advice(Argument("family", "binomial"), reason, None)
    if _heaped_bound(values):
        return None
    zeros = np.mean(values[rows] == 0)
    rescaled = np.log(values + 0.2 * values.mean())
    if (
        not (values % 1).any()
        and values.min() <= 1
        and (zeros > 0.02 or _is_often_negative(values[rows], errors))
    ):
        found = f"{name!r} holds whole numbers down to {values.min():g}, like counts"
        return Advice(
            Argument("family", "negative_binomial"), f"{found}, and a Gaussian map may go negative.", rescaled
        )
    if zeros > MANY_ZEROS:
        reason = f"{zeros:.0%} of {name!r} are zeros, which a Gaussian model cannot heap up: the map will go negative."
        return Advice(Argument("family", "tweedie"), reason, rescaled)
    return None


def _heaped_bound(values: np.ndarray) -> int | None:
    for high in (1, 100):
        if values.max() <= high and np.count_nonzero(values >= 0.98 * high) >= max(0.08 * len(values), 5):
            return high
    return None


def _transform(
    name: str, values: np.ndarray, detrended: np.ndarray, neighbors: np.ndarray, rows: np.ndarray
) -> Advice | None:
    if high := _heaped_bound(values):
        return Advice(
            _AUTO, f"{name!r} looks bounded by 0 and {high}, and the map will leave those bounds.", values
        )

    errors = _errors(values, neighbors, rows)
    errors_given_trend = _errors(detrended, neighbors, rows)
    mean_log = np.log(values[rows][values[rows] > 0]).mean()

    def gain(power: float) -> float:
        """In log density a row."""
        changed = _errors(boxcox(values, power), neighbors, rows)
        return float(np.log(errors.std() / changed.std()) + (power - 1) * mean_log)

    power = max((0.0, 0.5) if values.min() > 0 else (0.5,), key=gain)
    is_explained = (
        errors_given_trend.std() < errors.std() / 2
    )  # Then the covariates account for the high values.
    if gain(power) > DEFAULTS.gain_to_advise_transform and not is_explained:
        reason = f"{name!r} is skewed, and varies more where it is high, so the intervals will be off."
        return Advice(_AUTO, reason, boxcox(values, power))
    if _is_often_negative(values[rows], errors_given_trend if is_explained else errors):
        reason = (
            f"{name!r} is never negative, but lies so near zero that many of the map's lower limits will be."
        )
        return Advice(_AUTO, reason, np.sqrt(values))
    return None


def better_scale(data: Data, detrended: np.ndarray, neighbors: np.ndarray, rows: np.ndarray) -> Advice | None:
    """From the values in these rows. A transform that the user has named ends the matter."""
    name = data.rows.columns.target
    values = data.rows.values[name]
    is_named = data.transform != Identity() and not data.is_transform_chosen
    if is_named or values.min() < 0 or len(rows) < _LEAST_ROWS:
        return None
    advice = None
    if not data.responses().censored.any():
        advice = _family(name, values, rows, _errors(values, neighbors, rows))
    if advice and data.is_transform_chosen:
        # The chosen transform keeps the map within bounds, but cannot heap values up.
        reason = f"{name!r} repeats a few values so often that no transform makes it Gaussian."
        is_heaped = advice.rescaled is None or np.mean(values == 0) > MANY_ZEROS
        return advice._replace(reason=reason) if is_heaped else None
    if advice or data.is_transform_chosen or not np.ptp(values[rows]):
        return advice
    return _transform(name, values, detrended, neighbors, rows)
