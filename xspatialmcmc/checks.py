"""Checks on single arguments, with errors that say what was expected."""

import difflib
import math
from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

from .errors import InputError


def _scalar(value: Any) -> Any:
    """Unwraps the arrays of no dimensions that reductions give."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def is_number(value: Any) -> bool:
    value = _scalar(value)
    return isinstance(value, Real) and not isinstance(value, bool)


def is_integer(value: Any) -> bool:
    value = _scalar(value)
    return isinstance(value, Integral) and not isinstance(value, bool)


def finite(name: str, value: Any) -> float:
    if not is_number(value) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    if finite(name, value) < 0 or (value == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or more' if or_zero else 'above zero'}, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    if not is_integer(value) or value < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def valid_seed(seed: Any) -> int:
    if whole("seed", seed, 0) >= 2**63:
        raise InputError(f"seed must be below 2**63, so that files can hold it, not {seed}.")
    return int(seed)


def missing_name(role: str, name: Any, available: Iterable[Hashable]) -> InputError:
    names = [str(other) for other in available if other != "spatial_ref"]
    lowered = {other.lower(): other for other in names}
    close = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
    return InputError(f"The {role} {name!r} is missing.{hint} Available: {', '.join(names) or 'nothing'}.")
