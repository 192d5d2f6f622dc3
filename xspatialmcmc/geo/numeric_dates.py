"""Dates that are written as numbers: 20200304, 202003, or a spreadsheet's count of days."""

import re

import numpy as np
import pandas as pd

from .axis_names import words

_DATE_WORDS = (
    r"dates?|datum|datetime|timestamp|fecha|dato|sampled|collected|when|дата|日期|日付|.+date|.+datum"
)
_NOT_SERIAL = r"m?jd|julian|since|epoch|unix|vert\w*|horiz\w*|height|elev\w*"
SERIAL_ORIGIN = np.datetime64("1899-12-30", "ns")
_FIRST_SERIAL, _LAST_SERIAL = 21_000, 55_000  # 1957 to 2050, above the days since 1970 and below today's MJD

# By the count of digits, with the year first.
_COMPACT = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_BY_ORDER = {"ymd": {6: "%y%m%d"}, "dmy": {6: "%d%m%y", 8: "%d%m%Y"}, "mdy": {6: "%m%d%y", 8: "%m%d%Y"}}


def heads_dates(name: str) -> bool:
    parts = words(name)
    is_date = any(re.fullmatch(_DATE_WORDS, word) and word not in ("update", "candidate") for word in parts)
    return is_date and not any(re.fullmatch(_NOT_SERIAL, word) for word in parts)


def _finite(numbers: np.ndarray) -> np.ndarray:
    return numbers[np.isfinite(numbers)] if numbers.dtype.kind in "fiu" else np.empty(0)


def _read_as(numbers: np.ndarray, formats: dict[int, str]) -> np.ndarray | None:
    given = _finite(numbers)
    if not len(given) or given.min() < 1_01_00 or given.max() >= 1e14 or (given % 1).any():
        return None
    if numbers.dtype.kind == "f" and given.max() > 2.0 ** np.finfo(numbers.dtype).nmant:
        return None  # single precision has rounded away the odd days
    digits = next((count for count in sorted(formats) if given.max() < 10**count), None)
    if digits is None:
        return None
    positions, distinct = pd.factorize(given.astype(np.int64))
    text = pd.Series(distinct.astype(str), dtype=object).str.zfill(digits)
    read = pd.to_datetime(text, format=formats[digits], errors="coerce")
    # Writing them back shows whether the parser took a part with too few digits.
    if not read.between("1800", "2201", "left").all() or (read.dt.strftime(formats[digits]) != text).any():
        return None
    dates = np.full(numbers.shape, np.datetime64("NaT", "ns"))
    dates[np.isfinite(numbers)] = read.to_numpy("datetime64[ns]")[positions]
    return dates


def compact_dates(numbers: np.ndarray, order: str | None = None) -> np.ndarray | None:
    """As datetime64[ns], if all finite numbers are dates of one form, such as 20200304, from 1800 to 2200.

    Only with an `order` may the year have two digits, or come last.
    """
    ordered = None if order is None else _read_as(numbers, _BY_ORDER[order])
    plain = _read_as(numbers, _COMPACT)
    # Months such as 202001 and 202002 name no day, so an order does not bear on them.
    is_doubtful = plain is not None and ordered is not None and (_finite(numbers) % 100 == 1).any()
    return plain if ordered is None or is_doubtful else ordered


def serial_dates(numbers: np.ndarray) -> np.ndarray | None:
    """As datetime64[ns], to the second, if all finite numbers may be a spreadsheet's days since 1899."""
    given = _finite(numbers)
    if not len(given) or given.min() < _FIRST_SERIAL or given.max() > _LAST_SERIAL:
        return None
    seconds = np.round(np.where(np.isfinite(numbers), numbers, np.nan).astype(float) * 86_400)
    return SERIAL_ORIGIN + seconds.astype("timedelta64[s]")


def may_be_compact(numbers: np.ndarray) -> bool:
    """Whether whole numbers end or start as years do, like the weeks 202052 and 202101, or 4032020."""
    given = _finite(numbers)
    if not len(given) or given.min() < 1_01_00 or given.max() >= 1e8 or (given % 1).any():
        return False
    starts = given // 10 ** (np.floor(np.log10(given)) - 3)
    has_years = any(((years >= 1900) & (years < 2100)).all() for years in (starts, given % 10_000))
    return has_years or any(_read_as(numbers, formats) is not None for formats in _BY_ORDER.values())
