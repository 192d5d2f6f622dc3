"""The dates that the command maps."""

import re
from typing import Any

import numpy as np
import xarray as xr

from ..checks import finite, missing_name, positive
from ..errors import InputError, recorded_warnings
from ..geo.dates import parse_dates
from ..geo.times import Timeline, Times

_MOST_DATES_UNASKED, _MOST_DATES = 200, 10_000
_WITH_CLOCK = r"(?i).*(\d:\d|\dt\d|\dh\d|\d ?[ap]\.?m).*|\d{10,}"
_MONTH = r"\d{4}[-/]?\d\d|\d\d?[-/]\d{4}|[^\W\d]+\.?[- ]\d{4}"


def number_or_text(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


class _Dates:
    """Reads the option `date` as the data's own times are read."""

    def __init__(self, column: xr.DataArray, order: str | None) -> None:
        self.order = order
        self.cells = column.values.ravel()
        with recorded_warnings(silent=True):  # the fit says the same
            self.known = Times.of(column, str(column.name))
        self.distinct = np.unique(self.known.values[~np.isnan(self.known.values)])

    def _as_number(self, dates: np.ndarray) -> float:
        return float(Timeline(self.known.calendar, 0, 1, 1).numbers(dates, "--date")[0])

    def _parsed(self, text: str) -> np.ndarray:
        cell = f"{text}-01" if re.fullmatch(r"\d{4}", text) else text
        return parse_dates(np.array([cell], object), "--date", self.order)

    def _in_the_data(self, text: str) -> np.ndarray:
        """Its column has settled what a cell such as 3/4/20 or 2005/06 means."""
        return self.known.values.ravel()[self.cells == text] if self.cells.dtype == object else np.empty(0)

    def start(self, text: str) -> float:
        if not self.known.calendar:
            return finite("With times that are numbers, --date", number_or_text(text))
        return float(own[0]) if len(own := self._in_the_data(text)) else self._as_number(self._parsed(text))

    def _within(self, first: str, last: str) -> np.ndarray:
        """A last day includes its hours, and a last month or year its days."""
        start, later = self.start(last), self.distinct[self.distinct >= self.start(first)]
        if not self.known.calendar or re.fullmatch(_WITH_CLOCK, last):
            return later[later <= start]
        unit = "Y" if re.fullmatch(r"\d{4}", last) else "M" if re.fullmatch(_MONTH, last) else None
        if unit is None or len(self._in_the_data(last)):
            return later[later < start + 1]
        with recorded_warnings(silent=True):
            following = self._parsed(last).astype(f"datetime64[{unit}]") + 1
        return later[later < self._as_number(following.astype("datetime64[ns]"))]

    def chosen(self, text: str) -> np.ndarray:
        first, *rest = text.split("..", 2)
        if len(rest) == 1:
            found = self._within(first, rest[0])
        else:
            low, high = self.start(first), self.start(rest[0] if rest else first)
            step = positive("The step of --date", number_or_text(rest[1])) if rest else 1.0
            found = low + step * np.arange(min((high - low) / step + 1e-9, _MOST_DATES + 1))
        if not len(found):
            raise InputError(
                f"There is no date from {first} to {rest[0]}. For dates that the data lack, add a step: FIRST..LAST..1."
            )
        return found


def with_dates(grid: xr.Dataset, options: dict[str, Any], ds: xr.Dataset, time: str | None) -> xr.Dataset:
    given = options["date"]
    if time is None:
        if given:
            raise InputError("--date needs a fit with --time.")
        return grid
    if time not in ds.variables:
        raise missing_name("time", time, ds.variables)
    reader = _Dates(ds[time], options.get("date_order"))
    dates = np.unique(np.concatenate([reader.chosen(text) for text in given])) if given else reader.distinct
    if len(dates) > (_MOST_DATES if given else _MOST_DATES_UNASKED):
        raise InputError(
            f"That would map {len(dates):,} dates or more. Name fewer with --date, as in --date FIRST..LAST..STEP."
        )
    return grid.assign_coords(time=Times(dates, reader.known.calendar).labels())
