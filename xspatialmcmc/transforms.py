"""Transforms that bring the target closer to Gaussian. Each is undone on every draw."""

from dataclasses import dataclass

from .checks import finite, positive
from .errors import InputError


@dataclass(frozen=True)
class Log:
    """Model log(target + shift).

    Parameters
    ----------
    shift : float
        Added first, so that every value is above zero.

    Examples
    --------
    >>> transform = xsm.Log(shift=1)  # for values that may be zero
    """

    shift: float = 0.0

    def __post_init__(self) -> None:
        finite("shift", self.shift)


@dataclass(frozen=True)
class BoxCox:
    """Model ((target + shift)^power - 1) / power, which is the logarithm at power 0.

    Parameters
    ----------
    power : float
        Zero or more. A negative power would give the target's draws no upper bound and no mean.
    shift : float
        Added first, so that no value is negative.

    Notes
    -----
    A draw below -1 / power has no counterpart in the target's units, and becomes the least value, -shift.

    Examples
    --------
    >>> square_root = xsm.BoxCox(0.5)
    """

    power: float
    shift: float = 0.0

    def __post_init__(self) -> None:
        positive("BoxCox's power", self.power, or_zero=True)
        finite("shift", self.shift)


@dataclass(frozen=True)
class Logit:
    """Model the log odds of a proportion or a percentage, which keeps the map between its bounds.

    Parameters
    ----------
    low, high : float
        The bounds. If values lie on them, both are moved out a little, and draws are cut off at them.

    Examples
    --------
    >>> percent = xsm.Logit(0, 100)
    """

    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        if not finite("low", self.low) < finite("high", self.high):
            raise InputError(f"Logit's low must be below its high, not {self.low} and {self.high}.")
