"""Checks on single arguments, with errors that say what was expected."""

import difflib
import math
from collections.abc import Hashable, Iterable
from numbers import Integral, Real
from typing import Any

from .errors import Argument, InputError


def _scalar(value: Any) -> Any:
    """Unwraps the arrays of no dimensions that reductions give."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def is_number(value: Any) -> bool:
    value = _scalar(value)
    return isinstance(value, Real) and not isinstance(value, bool)


def is_integer(value: Any) -> bool:
    value = _scalar(value)
    return isinstance(value, Integral) and not isinstance(value, bool)


def _must_be(name: str, expected: str, value: Any) -> InputError:
    """`name` is that of an argument, or else a phrase."""
    return InputError(Argument(name) if name.isidentifier() else name, f" must be {expected}, not {value!r}.")


def finite(name: str, value: Any) -> float:
    if not is_number(value) or not math.isfinite(value):
        raise _must_be(name, "a finite number", value)
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    if finite(name, value) < 0 or (value == 0 and not or_zero):
        raise _must_be(name, "zero or more" if or_zero else "above zero", value)
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    if not is_integer(value) or value < least:
        raise _must_be(name, f"a whole number, at least {least}", value)
    return int(value)


def one_of(name: str, value: Any, choices: Iterable[str], otherwise: str = "") -> str:
    """`otherwise` says what else the argument takes."""
    if not isinstance(value, str) or value not in choices:
        raise _must_be(
            name, f"{otherwise and otherwise + ', or '}one of {', '.join(map(repr, choices))}", value
        )
    return value


def valid_seed(seed: Any) -> int:
    if whole("seed", seed, 0) >= 2**63:
        raise _must_be("seed", "below 2**63, so that files can hold it", seed)
    return int(seed)


def missing_name(role: str, name: Any, available: Iterable[Hashable]) -> InputError:
    names = [str(other) for other in available if other != "spatial_ref"]
    lowered = {other.lower(): other for other in names}
    close = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
    return InputError(f"The {role} {name!r} is missing.{hint} Available: {', '.join(names) or 'nothing'}.")
