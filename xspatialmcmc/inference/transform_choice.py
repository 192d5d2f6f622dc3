"""The choice that `transform="auto"` makes.

1. The candidates are the powers from 0.9 down to the log, shifted where some values are zero or negative. Those whose
   way back would give a mean far above the data's are left out.
2. The power is the posterior mean, to one decimal, which predicts better than the likeliest. It is taken only if the
   evidence clearly prefers it to no transform.
3. Values between 0 and 1, or between 0 and 100, get the logit if the evidence clearly prefers that in turn.
4. The way back stops at any natural bound that it would otherwise cross.
"""

import math
import re

import numpy as np
from scipy.special import ndtr, softmax

from .._numerics.threads import computing
from ..defaults import DEFAULTS
from ..errors import Argument, InputError
from ..model.options import FitOptions
from ..model.rows import ModelRows
from ..model.transformations import MANY_ZEROS, Clipped, Identity, Power, Transformation, log_odds, shift_for
from .transform_evidence import log_evidence

_POWERS = np.arange(10) / 10
# The words by which a name or a unit shows a part of a whole, and those for parts that surveys often measure.
_PART_OF_WHOLE = re.compile(
    r"%|(?<![a-z])(percent(age)?|pct|frac(tion)?|proportion|share|sand|silt|clay|cover|humidity)(?![a-z])",
    re.I,
)
_RESOLUTION = 1e-8  # A power of tiny values differs from a constant only in its last digits.


def check_scale_is_open(options: FitOptions) -> None:
    """A variance that the user gives holds on one scale only, so it leaves no transform to choose."""
    matern = options.covariance
    has_sd = any(
        getattr(one, "sd", None) is not None for one in (matern, getattr(matern, "long_range", None))
    )
    has_noise = not (
        isinstance(options.noise_variance, str) and options.noise_variance in ("sample", "variogram")
    )
    if is_auto(options.transform) and (has_sd or has_noise):
        given = "The covariance's sd" if has_sd else Argument("noise_variance")
        raise InputError(
            *(given, " is on the scale after the transform, which ", Argument("transform", "auto")),
            " leaves open. Name the transform for which it holds, or leave one of the two out.",
        )


def is_auto(given: object) -> bool:
    return isinstance(given, str) and given == "auto"


def _is_tame(power: Power, values: np.ndarray) -> bool:
    """Far from the data the field is less certain than the values vary, so the test widens their variance."""
    transformed = power.forward(values)
    if transformed.std() < _RESOLUTION * np.abs(transformed).max():
        return False
    variance = DEFAULTS.far_variance_factor * transformed.var(keepdims=True)
    mean = power.moments(transformed.mean(keepdims=True), variance)[0][0]
    return bool(mean + power.shift <= DEFAULTS.most_mean_ratio * (values.mean() + power.shift))


def _powers(values: np.ndarray) -> list[Power]:
    least = values.min()
    if least > 0:
        powers = [Power(float(power), 0.0) for power in _POWERS]
    elif least == 0 and np.mean(values == 0) > MANY_ZEROS:
        # A lower power, or a shift, would set the heap of zeros far apart from all other values.
        powers = [Power(float(power), 0.0) for power in _POWERS if power >= DEFAULTS.least_power_with_zeros]
    else:
        powers = [Power(float(power), shift_for(values)) for power in _POWERS]
    return [power for power in powers if _is_tame(power, values)]


def _share_above(bound: float, transformation: Transformation, values: np.ndarray) -> float:
    """Under a normal distribution with the moments of the transformed values."""
    transformed = transformation.forward(values)
    return float(ndtr((transformed.mean() - transformation.threshold(bound)) / transformed.std()))


def _within_bounds(
    chosen: Transformation, values: np.ndarray, high: float | None, is_known: bool
) -> Transformation:
    """Values that are never negative are taken to stay so. An upper bound is rarer, and needs stronger signs."""
    if values.min() < 0:
        return chosen
    crosses_zero = bool(chosen.inverse(np.array(-np.inf)) < 0)
    if chosen == Identity():
        crosses_zero = 1 - _share_above(0.0, chosen, values) > DEFAULTS.least_share_below_zero
    if high:
        missing = len(values) * _share_above(high, chosen, values)
        is_reached = np.count_nonzero(values == high) > 1
        if is_known or is_reached or missing > DEFAULTS.least_missing_above_bound:
            return Clipped(chosen, 0.0, high)
    return Clipped(chosen, 0.0, None) if crosses_zero else chosen


def choose_transformation(rows: ModelRows, description: str, is_sound: np.ndarray) -> Transformation:
    """The responses are in the target's units, and `description` is its name and unit. Only sound rows are evidence."""
    values = rows.responses.values
    possible = (100.0,) if "%" in description else (1.0, 100.0)
    high = next((bound for bound in possible if 0 <= values.min() <= values.max() <= bound), None)
    is_known = high is not None and bool(_PART_OF_WHOLE.search(description))

    with computing(1):
        powers = _powers(values)
        logits = [log_odds(values, 0.0, high)] if high else []
        candidates = [*powers, Identity(), *logits]
        evidence = np.nan_to_num(log_evidence(rows, candidates, is_sound), nan=-math.inf)
    of_powers = evidence[: len(powers) + 1]
    chosen: Transformation = Identity()
    if of_powers.max() > of_powers[-1] + DEFAULTS.min_gain_of_power:
        mean = softmax(of_powers) @ [*(power.power for power in powers), 1.0]
        chosen = min(powers, key=lambda power: abs(power.power - mean))
    if logits and evidence[-1] > of_powers.max() + DEFAULTS.min_gain_of_logit:
        return logits[0]
    return _within_bounds(chosen, values[is_sound], high, is_known)
