"""Dates as people write them. Left to guess, pandas would choose the order of day and month cell by cell."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..checks import one_of
from ..errors import Argument, InputError, Message, warn
from .blanks import NO_NUMBER
from .date_words import SEASONS, ZONES, month_numbers, without_accents
from .numeric_dates import compact_dates, serial_dates

DATE_ORDERS = ("dmy", "mdy", "ymd")
_SAMPLED = 200
_FIRST, _LAST = pd.Timestamp("1678-01-01"), pd.Timestamp("2262-01-01")  # what nanoseconds can count
_PARTS = (
    r"(?s)^(?P<day>.*?)(?:(?:(?<=\d)t|,? (?:at |um |a )?)"
    r"(?P<clock>\d\d?(?::\d\d){0,2} ?[ap]\.?m\.?|\d\d?(?::\d\d){1,2}(?:[.,]\d+)?|(?<=t)(?:\d\d){1,3}"
    r"|\d\d?h\d\d|(?<=\d{8} )\d{4}(?:\d\d)?)(?: ?uhr| ?h)?"
    rf" ?(?P<zone>z|utc|gmt|{'|'.join(ZONES)}|(?:utc|gmt)?[-+](?:[01]?\d)(?::?[0-5]\d)?)?)?$"
)
_LETTER = r"[^\W\d_]"
_RESPELLED = {
    r"^\d+[.,]\d+$": "",  # 2020.5 is a number, and not May
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+": "",
    rf"^(?:{_LETTER}+[-., ]+){{1,2}}(?=\d\d?\D+{_LETTER}{{3}}\D+\d)": "",  # a weekday in another language
    r"(?<=\d)(?:st|nd|rd|th|er|o)\b| (?:del?|of)(?= )|(?<=\d) ?(?:[rг日]|года|roku)?\.?$": "",
    rf"[-/., 年月]+|(?<=\d)(?={_LETTER})|(?<={_LETTER})(?=\d)": "-",
    r"^-+|-+$|-(?=-)": "",
    r"^([qw])-(\d\d?)-(\d{4})$": r"\3-\1-\2",
}
_SPAN = r"(\d{4}) ?[-/–] ?(\d\d|\d{4})"  # of two years, as in 2005/06
# pandas' format for each shape of a respelled cell
_DAYS = {
    r"\d{4}-\d\d?-\d\d?": "%Y-%m-%d",
    r"\d{8}": "%Y%m%d",
    r"\d{4}-\d\d": "%Y-%m",
    r"\d\d?-\d{4}": "%m-%Y",
    r"\d{4}-\d{3}": "%Y-%j",
    r"\d{4}-w-\d\d?-[1-7]": "%G-w-%V-%u",
    # The number of a month that was written as a word follows an m.
    r"\d\d?-m\d\d-\d{4}": "%d-m%m-%Y",
    r"\d{4}-m\d\d-\d\d?": "%Y-m%m-%d",
    r"m\d\d-\d\d?-\d{4}": "m%m-%d-%Y",
    r"m\d\d-\d\d?-\d\d": "m%m-%d-%y",
    r"m\d\d-\d{4}": "m%m-%Y",
    r"m\d\d-\d\d": "m%m-%y",  # as a spreadsheet shows a month
    r"\d{4}-m\d\d": "%Y-m%m",
}
_LONG, _SHORT, _NAMED = r"\d\d?-\d\d?-\d{4}", r"\d\d?-\d\d?-\d\d?", r"\d\d?-m\d\d-\d\d?"
_DAYS_BY_ORDER = {
    "dmy": {_LONG: "%d-%m-%Y", _SHORT: "%d-%m-%y", _NAMED: "%d-m%m-%y"},
    "mdy": {_LONG: "%m-%d-%Y", _SHORT: "%m-%d-%y", _NAMED: "%d-m%m-%y"},
    "ymd": {_SHORT: "%y-%m-%d", _NAMED: "%y-m%m-%d"},
}
_CLOCKS = {
    r"\d+:\d+": "%H:%M",
    r"\d+:\d+:\d+": "%H:%M:%S",
    r"\d+:\d+:\d+\.\d+": "%H:%M:%S.%f",
    r"\d+[ap]m": "%I%p",
    r"\d+:\d+[ap]m": "%I:%M%p",
    r"\d+:\d+:\d+[ap]m": "%I:%M:%S%p",
    r"\d+h\d+": "%Hh%M",
    r"\d\d": "%H",
    r"\d{4}": "%H%M",
    r"\d{6}": "%H%M%S",
}

Quote = Callable[[np.ndarray], str]  # the first of the chosen distinct cells, and where it is


def _by_shape(text: pd.Series, formats: Mapping[str, str]) -> np.ndarray:
    """NaT where no format fits."""
    found = np.full(len(text), np.datetime64("NaT", "ns"))
    for shape, form in formats.items():
        if (chosen := text.str.fullmatch(shape).to_numpy(bool)).any():
            read = pd.to_datetime(text[chosen], format=form, errors="coerce")
            found[chosen] = read.where(read.between(_FIRST, _LAST)).to_numpy("datetime64[ns]")
    return found


def _distinct(text: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """As objects, so that Python's `re` does the matching in any version of pandas."""
    positions, cells = pd.factorize(text.to_numpy(object))
    return positions, pd.Series(cells, dtype=object)


def _split(cells: np.ndarray) -> pd.DataFrame:
    """The day, clock and zone of each cell. The day of a missing one is NaN. Date objects print as ISO."""
    text = pd.Series([" ".join(without_accents(str(cell).lower()).split()) for cell in cells], dtype=object)
    parts = text.str.extract(_PARTS).astype(object).fillna("")
    parts["day"] = parts["day"].mask(text.str.fullmatch(f"{NO_NUMBER}|nat").to_numpy(bool))
    return parts


def _first_year(cell: str) -> int | None:
    """Of two that follow each other."""
    found = re.fullmatch(_SPAN, cell)
    is_span = found and int(found[2]) == (int(found[1]) + 1) % 10 ** len(found[2])
    return int(found[1]) if found and is_span else None


def _periods_as_months(days: pd.Series) -> pd.Series:
    """Seasons, and spans of two years. 2005/06 is a month only among other months, or alone with a hyphen."""
    written = days.dropna().unique()
    is_month = len(written) == 1 and re.fullmatch(r"\d{4}-(0\d|1[012])", written[0])
    if len(written) and not is_month and all(map(_first_year, written)):
        return days.str[:4] + "-01"

    def respelled(cell: str) -> str:
        for names, month in SEASONS.items():
            years, count = re.subn(rf"[-_ ,]*(?<![a-z])(?:{names})(?![a-z])[-_ ,]*", "", cell)
            if count and (first := _first_year(years)) and month == 1:
                return f"{first + 1}-01"
            if count and re.fullmatch(r"\d{4}", years):
                return f"{years}-{month:02}"
        return cell

    has_season = days.str.contains("|".join(SEASONS), na=False)
    return days.mask(has_season, days[has_season].map(respelled)) if has_season.any() else days


def _with_months_as_numbers(text: pd.Series) -> pd.Series:
    """Also a quarter as its first month, and a week as its Monday."""
    word = rf"{_LETTER}{{3,}}"
    named = text[text.str.fullmatch(rf"(?:\d+-)?{word}(?:-\d+){{1,2}}|\d{{4}}-{word}").to_numpy(bool)]
    months = month_numbers(named.str.extract(f"({word})")[0].unique())
    text = text.str.replace(word, lambda found: f"m{months.get(found[0], 0):02}", regex=True)
    text = text.str.replace(r"-q-([1-4])$", lambda found: f"-{3 * int(found[1]) - 2:02}", regex=True)
    return text.str.replace(r"(-w-\d\d?)$", r"\1-1", regex=True)


def _readings(days: pd.Series) -> dict[str, np.ndarray]:
    """The days under each order."""
    positions, text = _distinct(days.fillna(""))
    for old, new in _RESPELLED.items():
        text = text.str.replace(old, new, regex=True)
    text = _with_months_as_numbers(text)
    plain = _by_shape(text, _DAYS)
    return {
        order: np.where(np.isnat(plain), _by_shape(text, formats), plain)[positions]
        for order, formats in _DAYS_BY_ORDER.items()
    }


def _times_of_day(clocks: pd.Series) -> np.ndarray:
    positions, text = _distinct(clocks)
    text = text.str.replace(r" |\.(?!\d)", "", regex=True).str.replace(",", ".")
    times = _by_shape(text, _CLOCKS) - np.datetime64("1900-01-01")
    times[(text == "").to_numpy()] = np.timedelta64(0, "h")
    times[text.str.fullmatch("24:00(?::00)?").to_numpy(bool)] = np.timedelta64(24, "h")  # as loggers write
    return times[positions]


def _minutes_east(zone: str) -> int:
    if zone in ZONES:
        return round(60 * ZONES[zone])
    if not (found := re.search(r"([-+])(\d\d??):?(\d\d)?$", zone)):
        return 0
    return (60 * int(found[2]) + int(found[3] or 0)) * (-1 if found[1] == "-" else 1)


def _in_utc(local: np.ndarray, zones: pd.Series, name: str, quote: Quote) -> np.ndarray:
    """With a word wherever the result is not what the cells show."""
    written = ~np.isnat(local)
    is_zoned = (zones != "").to_numpy()
    if is_zoned.any() and (bare := written & ~is_zoned).any():
        raise InputError(
            f"In {name!r}, {quote(is_zoned)} has a time zone, but {quote(bare)} has none. "
            "Give every cell its offset from UTC, as in 2020-03-04 10:00+01:00, or give none."
        )
    positions, text = _distinct(zones)
    minutes = np.array([_minutes_east(zone) for zone in text], int)[positions]
    utc = local - minutes.astype("timedelta64[m]")
    is_moved = written & (utc.astype("datetime64[D]") != local.astype("datetime64[D]"))
    if (local == local.astype("datetime64[D]"))[
        written
    ].all():  # daily values, whose labels would gain an hour
        is_moved = written & (minutes != 0)
    if (others := is_zoned & (minutes != minutes[is_zoned.argmax()])).any():
        warn(
            f"The times in {name!r} have several offsets from UTC, as in {quote(is_zoned)} and "
            f"{quote(others)}. All are converted to UTC."
        )
    elif (shown := is_moved | zones.isin(list(ZONES)).to_numpy()).any():
        warn(
            f"The times in {name!r} are converted to UTC, so {quote(shown)} becomes "
            f"{pd.Timestamp(utc[shown][0]):%Y-%m-%d %H:%M}. The dates to map, and their labels, are in UTC too. "
            "To keep the local days and hours, delete the zones from the cells."
        )
    return utc


def _spelled(day: np.datetime64) -> str:
    return f"{pd.Timestamp(day):%d %B %Y}".lstrip("0")


def _settled_order(readings: dict[str, np.ndarray], name: str, quote: Quote) -> str:
    """The year is taken to come last, as nearly any date with a year of two digits could start with it."""
    dmy, mdy, ymd = (readings[order] for order in DATE_ORDERS)
    day_first, month_first = np.isnat(mdy) & ~np.isnat(dmy), np.isnat(dmy) & ~np.isnat(mdy)
    if day_first.any() and month_first.any():
        raise InputError(
            f"In {name!r}, {quote(day_first)} has the day first, but {quote(month_first)} has the month "
            "first. Write all dates in one order."
        )
    if (year_first := np.isnat(dmy) & np.isnat(mdy) & ~np.isnat(ymd)).any():
        raise InputError(
            f"In {name!r}, {quote(year_first)} is no date, unless the year comes first. Correct it, or pass ",
            *(Argument("date_order", "ymd"), "."),
        )
    if not (day_first | month_first).any() and (differ := ~np.isnat(dmy) & (dmy != mdy)).any():
        raise InputError(
            f"In {name!r}, {quote(differ)} may be {_spelled(dmy[differ][0])} or {_spelled(mdy[differ][0])}, "
            "and no other cell settles it. Pass ",
            *(Argument("date_order", "dmy"), " if the day comes first, or "),
            *(Argument("date_order", "mdy"), " if the month does."),
        )
    order = "mdy" if month_first.any() else "dmy"
    written = ~np.isnat(days := readings[order])
    # Dates that lie closer together with the year first may well be meant so. A NaT compares as false.
    if written.any() and np.ptp(ymd[written]) < np.ptp(days[written]):
        differ = written & (ymd != days)
        warn(
            Message(
                f"In {name!r}, {quote(differ)} is read as {_spelled(days[differ][0])}. "
                f"If it is {_spelled(ymd[differ][0])}, pass ",
                *(Argument("date_order", "ymd"), "."),
            )
        )
    return order


def _check_century(days: np.ndarray, text: pd.Series, name: str, quote: Quote) -> None:
    """A year of two digits is read as 1969 to 2068."""
    future = days > np.datetime64("today") + np.timedelta64(366, "D")
    future[future] = [not re.search(r"\d{4}", cell) for cell in text[future]]
    if future.any():
        warn(
            f"In {name!r}, {quote(future)} is read as {_spelled(days[future][0])}. If it lies in the past, "
            "write the years with four digits."
        )


def _numbers_among(days: pd.Series, order: str | None) -> np.ndarray:
    """The dates of the cells that are only numbers, as where a spreadsheet has lost a cell's format. Else NaT."""
    dates = np.full(len(days), np.datetime64("NaT", "ns"))
    if (is_number := days.str.fullmatch(r"\d{5,14}(?:[.,]\d+)?", na=False).to_numpy(bool)).any():
        numbers = days[is_number].str.replace(",", ".").to_numpy(float)
        found = compact_dates(numbers, order)
        found = serial_dates(numbers) if found is None else found
        dates[is_number] = dates[is_number] if found is None else found
    return dates


def parse_dates(
    cells: np.ndarray, name: str, order: str | None = None, *, rows: np.ndarray | None = None
) -> np.ndarray:
    """Text and date objects as datetime64[ns], in UTC if they have a zone, and NaT where they are missing.

    One `order` holds for all cells that leave it open. Messages give `rows`, or else positions from 0.
    """
    order = None if order is None else one_of("date_order", order, DATE_ORDERS)
    if cells.dtype.kind == "M":
        return cells
    positions, distinct = pd.factorize(cells.astype(object, copy=False).ravel())
    if not len(distinct):
        return np.full(cells.shape, np.datetime64("NaT", "ns"))

    def quote(chosen: np.ndarray) -> str:
        at = int((positions == chosen.argmax()).argmax())
        place = f"at position {at}" if rows is None else f"in row {rows[at]}"
        return f"{str(distinct[chosen.argmax()])[:60]!r} {place}"

    parts = _split(distinct)
    written = parts["day"].notna().to_numpy()
    months = _periods_as_months(parts["day"])
    numbers = _numbers_among(parts["day"], order)
    readings = {key: np.where(np.isnat(numbers), days, numbers) for key, days in _readings(months).items()}
    times = _times_of_day(parts["clock"])
    if (bad := written & (np.isnat(list(readings.values())).all(axis=0) | np.isnat(times))).any():
        raise InputError(
            f"In {name!r}, {quote(bad)} is no date from 1678 to 2261. Write it as in 2020-03-04, "
            "2020-03-04 15:30 or 2020-03-04 15:30+01:00."
        )
    days = readings[order or _settled_order(readings, name, quote)]
    if (bad := written & np.isnat(days)).any():
        raise InputError(
            f"In {name!r}, {quote(bad)} is no date under ",
            *(Argument("date_order", order), ". Correct the cell or the order."),
        )
    _check_century(days, parts["day"], name, quote)
    if (is_period := written & (months != parts["day"]).to_numpy()).any():
        warn(
            f"The cells of {name!r} are read as seasons, so {quote(is_period)} is dated "
            f"{_spelled(days[is_period][0])}. For other dates, write them as in 2020-03-04."
        )
    dates = _in_utc(days + times, parts["zone"], name, quote)
    return np.append(dates, np.datetime64("NaT", "ns"))[positions].reshape(cells.shape)  # -1 is missing


def looks_like_dates(cells: np.ndarray) -> bool:
    """Whether most of a sample are dates, in any order. Numbers never are: see `compact_dates`."""
    if cells.dtype.kind not in "OUT":
        return cells.dtype.kind == "M"
    if not len(present := cells[~pd.isna(cells)]):
        return False
    days = _split(present[np.linspace(0, len(present) - 1, min(len(present), _SAMPLED), dtype=int)])["day"]
    is_date = ~np.isnat(list(_readings(_periods_as_months(days)).values())).all(axis=0)
    return bool(2 * is_date.sum() > days.notna().sum())
