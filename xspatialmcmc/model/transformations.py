"""From the target's units to the scale on which the field is Gaussian, and back."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import boxcox, expit, logit

from ..checks import one_of
from ..errors import Argument, InputError
from ..transforms import BoxCox, Log, Logit

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_SHORT_FORMS = {"log": Log(), "sqrt": BoxCox(0.5), "logit": Logit()}
_LEAST_MARGIN, _MOST_MARGIN = 0.005, 0.025  # of the distance between a logit's bounds
MANY_ZEROS = 0.1


@dataclass(frozen=True)
class Identity:
    def forward(self, values: np.ndarray) -> np.ndarray:
        return values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return values

    def at(self, locations: np.ndarray | slice) -> "Identity":
        """For some of the locations, if it differs between them."""
        return self

    def after(self, first: "Identity") -> "Identity":
        """With another transformation before it. Only the identity and normal scores can follow one."""
        return first

    def threshold(self, value: float) -> Any:
        """Above which the field must lie, for the target to be above `value`."""
        return value

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The target's mean and variance, where the field has these."""
        if type(self) is Identity:
            return mean, variance
        center, first, second = self.inverse(mean), 0 * mean, 0 * mean
        sd = np.sqrt(variance)
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            change = self.inverse(mean + node * sd) - center
            first, second = first + weight * change, second + weight * change**2
        return center + first, np.maximum(second - first**2, 0.0)

    def __str__(self) -> str:
        return "none"


@dataclass(frozen=True)
class Power(Identity):
    power: float
    shift: float

    def forward(self, values: np.ndarray) -> np.ndarray:
        return boxcox(values + self.shift, self.power)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        if self.power:
            return np.maximum(self.power * values + 1, 0) ** (1 / self.power) - self.shift
        return np.exp(values) - self.shift

    def threshold(self, value: float) -> float:
        return float(self.forward(np.array(value))) if value >= -self.shift else -np.inf

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.power:
            return super().moments(mean, variance)
        return np.exp(mean + variance / 2) - self.shift, np.expm1(variance) * np.exp(2 * mean + variance)

    def __str__(self) -> str:
        return str(BoxCox(self.power, self.shift)) if self.power else f"Log(shift={self.shift:g})"


@dataclass(frozen=True)
class LogOdds(Identity):
    low: float
    high: float
    margin: float  # by which the bounds are moved out

    def forward(self, values: np.ndarray) -> np.ndarray:
        return logit((values - self.low + self.margin) / (self.high - self.low + 2 * self.margin))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        within = self.low - self.margin + expit(values) * (self.high - self.low + 2 * self.margin)
        return np.clip(within, self.low, self.high)

    def threshold(self, value: float) -> float:
        return (
            -np.inf
            if value < self.low
            else np.inf
            if value >= self.high
            else float(self.forward(np.array(value)))
        )

    def __str__(self) -> str:
        return f"Logit(low={self.low:g}, high={self.high:g})"


@dataclass(frozen=True)
class Clipped(Identity):
    """Another transformation, whose way back stops at the target's natural bounds. None is no bound."""

    inner: Identity
    low: float | None
    high: float | None

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self.inner.forward(values)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return np.clip(self.inner.inverse(values), self.low, self.high)

    def threshold(self, value: float) -> float:
        if self.low is not None and value < self.low:
            return -np.inf
        if self.high is not None and value >= self.high:
            return np.inf
        return self.inner.threshold(value)

    def __str__(self) -> str:
        sides = (("below", self.low), ("above", self.high))
        cuts = " and ".join(f"{side} {bound:g}" for side, bound in sides if bound is not None)
        return f"{self.inner}, cut off {cuts}"


Transformation = Identity
LOG, LOGIT = Power(0.0, 0.0), LogOdds(0.0, 1.0, 0.0)  # the links of the families


def shift_for(values: np.ndarray) -> float:
    """It lifts the least value as far above zero as the lowest tenth of the others reach above it, to two digits."""
    least = values.min()
    above = np.quantile(values[values > least] - least, 0.1)
    return float(round(above - least, 1 - math.floor(math.log10(above))))


def _too_low(values: np.ndarray, count: int, name: str) -> InputError:
    """A shift of one would suit only data in some units, and no shift suits many zeros."""
    least, zeros = values.min(), np.mean(values == 0)
    found = f"{count} values of {name!r} are too low for the transform; the least is {least:g}. "
    if least == 0 and zeros > MANY_ZEROS:
        cause = f"{zeros:.0%} are zero, and with so many the map would depend on an arbitrary shift. Use "
        return InputError(found, cause, Argument("family", "tweedie"), " with no transform.")
    shift = Log(shift_for(values))
    return InputError(
        found, f"Give a shift above {-least + 0.0:g}, as in ", Argument("transform", shift), "."
    )


def log_odds(values: np.ndarray, low: float, high: float) -> LogOdds:
    """If values lie on the bounds, those are moved out by about the gap to the next value."""
    inside = np.minimum(values - low, high - values)
    width = high - low
    if inside.min() >= 1e-9 * width:
        return LogOdds(float(low), float(high), 0.0)
    margin = np.clip(inside[inside > 0].min(initial=width) / width, _LEAST_MARGIN, _MOST_MARGIN)
    return LogOdds(float(low), float(high), float(width * margin))


def transformation(given: Any, values: np.ndarray, name: str) -> Transformation:
    """From any argument `transform` but "auto", checked against the values of the target."""
    if given is None:
        return Identity()
    if not isinstance(given, Log | BoxCox | Logit):
        given = _SHORT_FORMS[
            one_of("transform", given, _SHORT_FORMS, "'auto', None, a Log, a BoxCox, a Logit")
        ]
    if isinstance(given, Logit):
        if values.min() < given.low or values.max() > given.high:
            bounds = (
                Logit(0, 100)
                if values.min() >= 0 and 1 < values.max() <= 100
                else Logit(float(values.min()), float(values.max()))
            )
            found = f"{name!r} runs from {values.min():g} to {values.max():g}, beyond {given.low:g} to {given.high:g}."
            raise InputError(f"{found} Give its bounds, as in ", Argument("transform", bounds), ".")
        return log_odds(values, given.low, given.high)
    power = Power(float(getattr(given, "power", 0.0)), float(given.shift))
    if invalid := np.count_nonzero(values + power.shift < 0 if power.power else values + power.shift <= 0):
        raise _too_low(values, int(invalid), name)
    return power
