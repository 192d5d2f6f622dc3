"""Transforms that bring the target closer to Gaussian. Each is undone on every draw."""

from dataclasses import dataclass

import numpy as np

from .checks import finite, positive
from .errors import Argument, InputError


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


def as_boxcox(transform: str | Log | BoxCox | None) -> BoxCox | None:
    if transform is None or isinstance(transform, BoxCox):
        return transform
    if isinstance(transform, Log):
        return BoxCox(0.0, transform.shift)
    if isinstance(transform, str) and transform == "log":
        return BoxCox(0.0)
    raise InputError(f"transform must be None, 'log', Log(shift) or BoxCox(power, shift), not {transform!r}.")


def apply_transform(transform: BoxCox | None, values: np.ndarray, name: str) -> np.ndarray:
    if transform is None:
        return values
    shifted = values + transform.shift
    invalid = shifted < 0 if transform.power else shifted <= 0
    if invalid.any():
        raise InputError(
            f"{invalid.sum()} values of {name!r} are too low for the transform; the least is {values.min():g}. "
            f"Give a shift above {-values.min() + 0.0:g}, as in ",
            Argument("transform", Log(float(f"{1 - values.min():.6g}"))),
            ".",
        )
    with np.errstate(divide="ignore"):
        logarithm = np.log(shifted)
    return np.expm1(transform.power * logarithm) / transform.power if transform.power else logarithm


def undo_transform(transform: BoxCox | None, values: np.ndarray) -> np.ndarray:
    if transform is None:
        return values
    if transform.power:
        return np.maximum(transform.power * values + 1, 0) ** (1 / transform.power) - transform.shift
    return np.exp(values) - transform.shift
