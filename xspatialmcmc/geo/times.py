"""Dates as numbers, and numbers as the last axis of the model's space."""

import datetime
import math
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ..checks import is_number, one_of, positive
from ..covariance.placement import typical_spacing
from ..errors import Argument, Either, InputError, Message, warn
from .dates import parse_dates
from .numeric_dates import compact_dates, heads_dates, may_be_compact, serial_dates
from .points import file_rows, finite_or_missing, plain_values

STANDARD = "proleptic_gregorian"
_EPOCH, _MICROSECONDS = np.datetime64("1970-01-01", "us"), 86_400e6  # in a day
_GREGORIAN_REFORM = -141_427  # 15 October 1582, before which CF's standard calendar is the Julian one
_SINCE = "days since 1970-01-01"
_DAYS_IN_A_YEAR = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}


class Times(NamedTuple):
    values: (
        np.ndarray
    )  # days since 1970 in the calendar, or without one the user's own numbers. NaN is missing
    calendar: str | None

    @classmethod
    def of(cls, given: Any, name: str) -> "Times":
        """From datetime64, cftime, text, durations or numbers, in any shape. Numbers may carry CF's units."""
        rows = file_rows(given) if isinstance(given, xr.DataArray) and given.dims == ("point",) else None
        if has_time_units(given):
            given = decoded_times(xr.Variable(given.dims, given.values, given.attrs), name)
        data = given.data if isinstance(given, xr.DataArray | xr.Variable) else given
        if isinstance(getattr(data, "dtype", None), pd.DatetimeTZDtype):
            data = plain_values(pd.Series(data))
        values, calendar = _as_numbers(np.ravel(data), name, rows)
        return cls(values.reshape(np.shape(data)), calendar)

    def labels(self) -> np.ndarray:
        """As a user would give them."""
        if self.calendar is None:
            return self.values
        if self.calendar == STANDARD:
            return _EPOCH + np.round(self.values * _MICROSECONDS).astype("timedelta64[us]")
        return np.asarray(cftime.num2date(self.values, _SINCE, self.calendar))


def has_time_units(given: Any) -> bool:
    """Whether these are numbers in CF's units, such as "days since 2020-01-01"."""
    return " since " in str(getattr(given, "attrs", {}).get("units")).lower() and given.dtype.kind in "fiu"


def _months_later(counts: np.ndarray, origin: str, calendar: str) -> np.ndarray:
    """The days from `origin` to so many calendar months after it. A fraction is one of that month's own length."""
    start = cftime.num2date(0, f"days since {origin}", calendar)

    def days(count: int) -> float:
        years, month = divmod(start.month - 1 + count, 12)
        first = start.replace(year=start.year + years, month=month + 1, day=1)
        return (first - start) / datetime.timedelta(days=1) + min(start.day, first.daysinmonth) - 1

    whole = np.unique(np.floor(counts[np.isfinite(counts)]).astype(int))
    whole = np.union1d(whole, whole + 1)
    return np.interp(counts, whole, [days(count) for count in whole.tolist()])


def decoded_times(variable: xr.Variable, name: str) -> xr.Variable:
    """Dates from numbers in CF's units. Months and years are the calendar's, as their authors mean them."""
    units = str(variable.attrs["units"])
    step, origin = re.split(" since ", units.strip(), maxsplit=1, flags=re.IGNORECASE)
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    attrs = variable.attrs | {"units": f"{step.lower()} since {origin}", "calendar": calendar}
    try:
        values = variable.values
        if found := re.fullmatch(r"(?i)(?:calendar_|common_)?(?:(month)|year|yr)s?", step):
            values = _months_later(values * (1.0 if found[1] else 12.0), origin, calendar)
            attrs["units"] = f"days since {origin}"
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            dates = xr.coders.CFDatetimeCoder().decode(xr.Variable(variable.dims, values, attrs)).load()
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f"{name!r} counts in {units!r} of the {calendar} calendar, which gives no dates. Correct the attributes "
            "units and calendar, or delete them to use the plain numbers."
        ) from error
    if dates.dtype == object:  # cftime would take a missing number for the origin
        dates = dates.copy(data=np.where(np.isfinite(values), dates.values, np.nan))
    return dates


def _point_out_plain_numbers(numbers: np.ndarray, name: str) -> None:
    found = f"The numbers in {name!r} are taken as plain numbers, and not as dates. "
    if may_be_compact(numbers):
        warn(
            Message(
                found,
                "If they are dates, that spaces them wrongly. Write them as in 2020-03-04 or 2020-W10, or for days "
                "such as 040320, head the column 'date' and read the file with ",
                *(Argument("date_order", ...), "."),
            )
        )
    elif serial_dates(numbers) is not None and (heads_dates(name) or np.nanmin(numbers) > 30_000):
        in_python = Either(", or convert them by pandas.to_datetime with unit='D' and origin='1899-12-30'")
        warn(
            Message(
                found,
                "If they are a spreadsheet's dates, head their column 'date' in the file",
                in_python,
                ".",
            )
        )


def _as_numbers(cells: np.ndarray, name: str, rows: np.ndarray | None) -> Times:
    first = next((cell for cell in cells if not pd.isna(cell)), None) if cells.dtype == object else None
    if isinstance(first, cftime.datetime):
        known, values = ~pd.isna(cells), np.full(len(cells), np.nan)
        values[known] = cftime.date2num(cells[known], _SINCE, first.calendar)
        is_gregorian = first.calendar == "standard" and np.nanmin(values) >= _GREGORIAN_REFORM
        return Times(values, STANDARD if is_gregorian else first.calendar)
    if is_number(first) or isinstance(first, datetime.timedelta):
        cells = pd.Series(cells).infer_objects().to_numpy()
    if cells.dtype.kind == "m":
        return Times(cells / np.timedelta64(1, "D"), None)
    if cells.dtype.kind in "fiu":
        if (dates := compact_dates(cells)) is None:
            _point_out_plain_numbers(cells, name)
            return Times(finite_or_missing(cells, name, "time"), None)
        at = np.isfinite(cells).argmax()
        warn(
            f"The numbers in {name!r} are read as dates, so {cells[at]:.0f} is {iso_labels(dates[[at]])[0]}."
        )
        cells = dates
    dates = cells if cells.dtype.kind == "M" else parse_dates(cells.astype(object), name, rows=rows)
    return Times((dates.astype("datetime64[us]") - _EPOCH) / np.timedelta64(1, "D"), STANDARD)


def time_labels(given: Any, times: Times) -> np.ndarray:
    """Dates and durations as the user gave them, and dates in place of text or of numbers in CF's units."""
    if has_time_units(given):
        given = decoded_times(xr.Variable(given.dims, given.values, given.attrs), "time")
    cells = np.ravel(given)
    is_dated = cells.dtype.kind == "m" or isinstance(next(iter(cells), None), cftime.datetime)
    return cells if is_dated else Times(times.values.ravel(), times.calendar).labels()


def iso_labels(labels: np.ndarray) -> list[str]:
    """With the time of day only if any has one."""
    if labels.dtype.kind == "m":
        texts = [f"time={pd.Timedelta(label).isoformat()}" for label in labels]
    elif labels.dtype.kind == "M":
        texts = np.datetime_as_string(labels, "s").tolist()
    else:
        texts = [
            label.isoformat() if hasattr(label, "isoformat") else f"time={label:.12g}" for label in labels
        ]
    return (
        [text.removesuffix("T00:00:00") for text in texts]
        if all(text.endswith("T00:00:00") for text in texts)
        else texts
    )


def _period(given: Any, calendar: str | None) -> float:
    if isinstance(given, datetime.timedelta | np.timedelta64):
        given = pd.Timedelta(given) / pd.Timedelta(days=1)
    if not isinstance(given, str):
        return positive("period", given)
    year = _DAYS_IN_A_YEAR.get(calendar or "", 365.2425)
    days = {"year": year, "month": year / 12, "week": 7.0, "day": 1.0}
    if one_of("period", given, days, "a number, a duration") and calendar is None:
        raise InputError(
            f"The times are plain numbers, so a {given} has no length. Give it in their unit, as in ",
            Argument("period", 365.25),
            ".",
        )
    return days[given]


@dataclass(frozen=True)
class Timeline:
    """Time counts in typical steps from the first row, so that neither its origin nor its unit changes a map."""

    calendar: str | None
    origin: float
    step: float
    length: float  # that stands for a step, in the search for neighbours
    periods: tuple[float, ...] = ()  # of the trend's seasonal terms

    @classmethod
    def for_rows(cls, places: np.ndarray, times: Times, period: Any) -> "Timeline":
        """At first, a step is as long as the places are apart. A place's own past is then among its neighbours."""
        values, span = times.values, float(np.ptp(times.values))
        order = np.lexsort([values, *places.T])
        is_new = np.r_[True, np.diff(places[order], axis=0).any(axis=1)]
        waits, sites = np.diff(values[order])[~is_new[1:]], places[order][is_new]
        if np.count_nonzero(waits) >= len(sites):
            # The median wait would be the minutes between the samples of one visit.
            steps = max(round(span / float(np.mean(waits[waits > 0]))), 1)
        else:  # the places move, so those of one step lie farther apart than all do
            steps = min(len(np.unique(values)) - 1, math.ceil(len(values) ** (1 / 3)))
            sites = np.random.default_rng(0).permutation(sites)[: max(len(values) // steps, 5)]
        timeline = cls(times.calendar, float(values.min()), span / steps, typical_spacing(sites))
        return timeline if period is None else timeline._with_seasons(_period(period, times.calendar), span)

    def _with_seasons(self, period: float, span: float) -> "Timeline":
        if span < period / 4:
            found = f"The data span {span:.4g} {self.unit}, too little of a period of {period:.4g}. Leave "
            raise InputError(found, Argument("period"), " out.")
        has_two = span >= 0.9 * period and period > 5 * self.step
        return replace(self, periods=(period, period / 2) if has_two else (period,))

    @property
    def unit(self) -> str:
        return "days" if self.calendar else "units of time"

    @property
    def speed(self) -> float:
        return self.length / self.step

    def to_model(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.origin) / self.step).round(6) * self.length

    def numbers(self, given: Any, name: str) -> np.ndarray:
        """Of times to predict at."""
        if not self.calendar and np.asarray(given).dtype.kind in "fiu":
            return finite_or_missing(np.asarray(given), name, "time")
        if (
            self.calendar not in (None, STANDARD) and np.asarray(given).dtype.kind == "M"
        ):  # by their year, month and day
            return _in_calendar(np.asarray(given), self.calendar)
        values, calendar = Times.of(given, name)
        if calendar != self.calendar and {calendar, self.calendar} != {STANDARD, "standard"}:
            theirs, ours = (
                f"dates of the {kind} calendar" if kind else "plain numbers"
                for kind in (calendar, self.calendar)
            )
            raise InputError(
                f"{name!r} holds {theirs}, but the fit's times are {ours}. Give them in that form."
            )
        return values


def _in_calendar(dates: np.ndarray, calendar: str) -> np.ndarray:
    try:
        named = [
            cftime.datetime(
                date.year, date.month, date.day, date.hour, date.minute, date.second, calendar=calendar
            )
            for date in pd.DatetimeIndex(dates.ravel())
        ]
    except ValueError as error:
        raise InputError(
            f"A date to predict at is not in the fit's {calendar} calendar. Leave it out."
        ) from error
    return np.reshape(cftime.date2num(named, _SINCE, calendar), dates.shape).astype(float)
