"""Degrees that are not one signed decimal number: minutes and seconds, and hemispheres."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from ...errors import InputError
from ...geo.axis_names import words
from ..tables.spelling import DEGREES, Shapes

LETTERS = ("EW", "NS")  # for each axis, the positive side and the negative
_DEGREE_WORDS = {"d", "deg", "degs", "degree", "degrees"}
_HEMISPHERE = r"n ?s|e ?w|hem\w*|(gps )?(lat|lon)\w* ?(hem\w*|dir\w*|ref|n ?s|e ?w|h|sign|card\w*)"


def _sexagesimal(parts: list[np.ndarray], name: str, rows: np.ndarray) -> np.ndarray:
    degrees, minutes, seconds = parts
    wrong = (minutes > 60) | (seconds > 60) | (minutes < 0) | (seconds < 0)
    wrong |= (np.abs(degrees) > 360) & (minutes > 0)
    wrong |= ((degrees % 1 > 0) & (minutes > 0)) | ((minutes % 1 > 0) & (seconds > 0))
    if wrong.any():
        k = wrong.argmax()
        raise InputError(
            f"Row {rows[k]} of {name!r} has {degrees[k]:g}° {minutes[k]:g}′ {seconds[k]:g}″, which is no angle."
        )
    return np.copysign(np.abs(degrees) + minutes / 60 + seconds / 3600, degrees)


def _as_text(values: np.ndarray) -> pa.Array:
    return pa.array(["" if cell != cell or cell is None else str(cell) for cell in values], pa.string())


def _is_negative(letters: np.ndarray, axis: int, name: str, rows: np.ndarray) -> np.ndarray:
    if (wrong := np.isin(letters, list(LETTERS[1 - axis]))).any():
        raise InputError(
            f"Row {rows[wrong.argmax()]} of {name!r} is marked {letters[wrong.argmax()]}, but the column is taken as "
            f"the {('longitude', 'latitude')[axis]}. The coordinates seem to be swapped."
        )
    return letters == LETTERS[axis][1]


def _initials(text: pa.Array) -> np.ndarray:
    return pc.utf8_upper(pc.utf8_slice_codeunits(text, 0, 1)).to_numpy(zero_copy_only=False).astype("U1")


def parsed_degrees(
    values: np.ndarray, axis: int, name: str, rows: np.ndarray
) -> tuple[np.ndarray, bool] | str:
    """Signed degrees from such as 52°15'30"N, and whether letters gave the sign. Or else the cell that is none."""
    shapes = Shapes(_as_text(values))
    if (odd := shapes.written & ~shapes.fit(DEGREES)).any():
        return f"{values[odd.argmax()]!r} in row {rows[odd.argmax()]}"
    found = pc.extract_regex(pc.if_else(pa.array(shapes.written), shapes.text, "0"), f"^{DEGREES}$")

    def number(*fields: str) -> np.ndarray:
        text = pc.binary_join_element_wise("0", *map(found.field, fields), "")
        return pc.cast(pc.replace_substring(text, ",", "."), pa.float64()).to_numpy()

    size = _sexagesimal([number("degrees"), number("minutes"), number("seconds", "lettered")], name, rows)
    letters = _initials(pc.binary_join_element_wise(found.field("before"), found.field("after"), ""))
    is_negative = _is_negative(letters, axis, name, rows) | (_initials(found.field("sign")) == "-")
    return np.where(shapes.written, np.where(is_negative, -size, size), np.nan), bool((letters != "").any())


def unpacked_degrees(values: np.ndarray, has_seconds: bool, name: str, rows: np.ndarray) -> np.ndarray:
    """From ddmm.mm, as GPS receivers write, or from ddmmss.s."""
    whole, seconds = (
        np.divmod(np.abs(values), 100) if has_seconds else (np.abs(values), np.zeros(len(values)))
    )
    degrees, minutes = np.divmod(whole, 100)
    return _sexagesimal([np.copysign(degrees, values), minutes, seconds], name, rows)


def with_minutes(
    values: np.ndarray, name: str, variables: Mapping[str, xr.Variable], rows: np.ndarray
) -> np.ndarray:
    """Whole degrees may go on in columns such as lat_min and lat_sec."""
    stem = "".join(word for word in words(name) if word not in _DEGREE_WORDS).removesuffix("deg")

    def part(ending: str) -> np.ndarray | None:
        found = [
            other for other in variables if re.fullmatch(re.escape(stem) + ending, "".join(words(other)))
        ]
        is_numeric = found and found[0] != name and variables[found[0]].dtype.kind in "fiu"
        return variables[found[0]].values.astype(float) if is_numeric else None

    minutes, seconds = part("(m|mins?|minutes?)"), part("(s|secs?|seconds?)")
    if minutes is None or part("max") is not None or (values % 1 > 0).any():
        return values
    return _sexagesimal([values, minutes, np.zeros(len(values)) if seconds is None else seconds], name, rows)


def _sides(variable: xr.Variable, axis: int) -> np.ndarray | None:
    """One column may hold both, as in SW."""
    first = str(variable.values[pd.notna(variable.values).argmax()]) if variable.dtype == object else ""
    if re.fullmatch("(?i)[NS][EW]", first):
        return _initials(pc.utf8_slice_codeunits(_as_text(variable.values), 1 - axis, 2))
    is_side = re.fullmatch("(?i)" + ("e|w|east|west", "n|s|north|south")[axis], first)
    return _initials(_as_text(variable.values)) if is_side else None


def hemisphere_columns(
    pair: tuple[str, str], variables: Mapping[str, xr.Variable]
) -> list[tuple[str, np.ndarray] | None]:
    """For each axis, the column of its letters: one that is named so, or that follows it if both axes have one."""
    names = list(variables)
    following = [next(iter(names[names.index(name) + 1 :]), name) for name in pair]
    both_follow = following[0] != following[1] and all(
        _sides(variables[name], axis) is not None for axis, name in enumerate(following)
    )
    named = [name for name in names if re.fullmatch(_HEMISPHERE, " ".join(words(name)))]
    return [
        next(
            (
                (name, letters)
                for name in named + [following[axis]] * both_follow
                if (letters := _sides(variables[name], axis)) is not None
            ),
            None,
        )
        for axis in (0, 1)
    ]


def signed(values: np.ndarray, name: str, letters: np.ndarray, axis: int, rows: np.ndarray) -> np.ndarray:
    is_negative = _is_negative(letters, axis, name, rows)
    if (unknown := ~np.isin(letters, list(LETTERS[axis])) & (values > 0) & is_negative.any()).any():
        raise InputError(f"Row {rows[unknown.argmax()]} has no hemisphere in {name!r}. Fill it in.")
    return np.where(is_negative, -np.abs(values), values)
