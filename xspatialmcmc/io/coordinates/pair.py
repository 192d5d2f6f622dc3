"""From two columns to x and y, with all that their headings say of unit and hemisphere."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...errors import Argument, InputError
from ...geo.axis_names import BRACKETS, QUALIFIERS, are_lon_lat, words
from ...geo.categories import UNREAD
from ...geo.crs import is_geographic, is_plain_lon_lat, parsed, unit_name
from ..tables.reading import Reading, Table
from .datums import named_crs, with_stated_crs
from .degrees import LETTERS, hemisphere_columns, parsed_degrees, signed, unpacked_degrees, with_minutes

_METRES = {
    "m": 1.0,
    "km": 1000.0,
    "cm": 0.01,
    "mm": 0.001,
    "ft": 0.3048,
    "us-ft": 1200 / 3937,
    "yd": 0.9144,
    "mi": 1609.344,
}
_SPELLINGS = {
    "ddmmss": "d?ddmmss",
    "ddmm": "d?ddmm|nmea",
    "radians": "rad|radians?",
    "degrees": "degs?|degrees?|dd|dms|ddm",
    "us-ft": "usft|ftus|sft",
    "ft": "ft|feet|foot",
    "km": "km|kilomet(er|re)s?",
    "m": "m|met(er|re|ro)s?",
    "cm": "cm|centimet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "yd": "yds?|yards?",
    "mi": "mi|miles?",
}
_NEGATIVE = ("degrees_west", "degrees_south")
UNITS = (*_SPELLINGS, *_NEGATIVE)
_WESTWARD = (
    r"positive[ =:(]+(to(wards?)? (the )?)?west|west(wards?)?( is| are)?[ =:]+positive|degrees[ _]west"
)
_NOT_IN_METRES = r"(coordinate|easting|northing).{0,40}\b(feet|foot|ft|km|kilomet\w+)\b"
_IN_WORDS = {"ft": "feet", "us-ft": "US survey feet"}


@dataclass(frozen=True)
class _Heading:
    """What a coordinate's name and its cell in the row of units say."""

    unit: str | None
    is_reversed: bool  # counts toward the west or the south
    remark: str  # the words that are neither its name nor its unit

    @classmethod
    def of(cls, name: str, below: str, axis: int, reading: Reading) -> "_Heading":
        text = re.sub(r"(?i)\b(deg(?:rees?)?)([nsew])\b", r"\1 \2", f"{name} {below}").replace("°", " deg ")
        text = re.sub(
            r"(?i)\b(oeste|ouest|ovest)\b", "west", re.sub(r"(?i)\b(s[uü]d|sur|sul)\b", "south", text)
        )
        parts = words(re.sub(r"(?i)dd[ :]?mm(?:[ :]?(ss))?([.,][ms]+)?", r"ddmm\1", text))
        unit = next(
            (unit for unit, form in _SPELLINGS.items() if any(re.fullmatch(form, word) for word in parts)),
            None,
        )
        sides = {word[0].upper() for word in parts if re.fullmatch("[nsew]|north|south|east|west", word)}
        is_reversed = sides & set(LETTERS[axis]) == {LETTERS[axis][1]} and "negative" not in parts
        is_reversed &= not re.search(
            rf"(?i)(?<!\w)-\s*=?\s*{LETTERS[axis][1]}|\b{LETTERS[axis][1]}\w*\s*=?\s*-", text
        )
        known = "|".join(
            [
                QUALIFIERS,
                "negative|us|survey|intl?|oeste|ouest|ovest|s[uü]d|sur|sul|norte?|nord|este?|ost",
                *_SPELLINGS.values(),
            ]
        )
        outside = words(re.sub(BRACKETS, "", name))
        remark = [word for word in words(name + " " + below) if not re.fullmatch(known, word)]
        remark = [
            word
            for word in remark
            if word not in outside or any(map(str.isdigit, word + "".join(outside[-1:])))
        ]
        if reading.xy_units:
            unit = reading.xy_units[axis % len(reading.xy_units)]
            return cls("degrees" if unit in _NEGATIVE else unit, unit == _NEGATIVE[axis], " ".join(remark))
        unknown = [word for word in remark if word not in outside and word.isalpha() and len(word) > 2]
        unknown = unknown if unit is None and not named_crs(" ".join(remark)) else []
        unknown += [word for word in remark if re.fullmatch(r"o|x?10+|1?e\d", word)]  # Ost or Oeste; a factor
        if unknown:
            reading.warn(
                f"{' '.join(unknown)!r} in the heading of {name!r} is no known unit or datum, so the numbers are "
                "taken as they are. If they need converting, pass ",
                *(Argument("xy_units", ...), " or ", Argument("crs", ...), "."),
            )
        return cls(unit, is_reversed, " ".join(remark))


def _numbers(variable: xr.Variable, axis: int, name: str, rows: np.ndarray) -> tuple[np.ndarray, bool, bool]:
    """Also whether they were written as angles, and whether with letters for the hemisphere."""
    if variable.dtype.kind in "fiu":
        return variable.values.astype(float, copy=False), False, False
    complaint = variable.attrs.get(UNREAD, "")
    is_marked = any(re.search("[^-+.,\\d]", str(cell)) for cell in variable.values if cell == cell)
    found = parsed_degrees(variable.values, axis, name, rows) if is_marked else ""
    if not isinstance(found, str):
        return found[0], not np.nanmax(np.abs(found[0]), initial=0) > 360, found[1]
    if found:
        raise InputError(
            f"The coordinate column {name!r} cannot be read: {found} is neither a number nor an angle. Correct it, "
            "or list it in ",
            *(Argument("missing", ...), "."),
        )
    raise InputError(
        f"The coordinate column {name!r} cannot be read: ", complaint or "it holds no numbers", "."
    )


def _reversed(values: np.ndarray, name: str, axis: int, reading: Reading) -> np.ndarray:
    """Under a heading such as °W, a minus sign may repeat it or may undo it."""
    if reading.xy_units or not (values < 0).any():
        return -values
    side, flipped = ("west", "south")[axis], [_NEGATIVE[axis] if k == axis else "degrees" for k in (0, 1)]
    cure = (f"If positive values lie to the {side}, pass ", Argument("xy_units", flipped))
    other = (". If negative ones do, pass ", Argument("xy_units", ["degrees"]), ".")
    if (values > 0).any():
        raise InputError(f"{name!r} counts toward the west or south, but has both signs. ", *cure, *other)
    reading.warn(
        f"{name!r} counts toward the {side} and is negative, which is read as {side}. ", *cure, *other
    )
    return values


def _check_preamble(preamble: str, in_degrees: bool, reading: Reading) -> None:
    """Prose is too loose to act on."""
    form = _WESTWARD if in_degrees else _NOT_IN_METRES
    is_doubted = in_degrees or (reading.crs and unit_name(reading.crs) == "metre")
    if is_doubted and not reading.xy_units and (found := re.search(form, preamble, re.IGNORECASE)):
        reading.warn(
            f"The lines above the header of {reading.name} say {found[0]!r}, but the numbers are taken as they are. "
            "To convert them, pass ",
            *(Argument("xy_units", ["degrees_west", "degrees"] if in_degrees else ...), "."),
        )


def _in_crs_unit(
    points: np.ndarray, pair: tuple[str, str], units: list[str | None], reading: Reading
) -> np.ndarray:
    """A heading in feet beside a CRS in metres may mean either that is wrong, so only the user's word converts."""
    stated = [(axis, unit) for axis, unit in enumerate(units) if unit in _METRES]
    if reading.crs is None or is_geographic(reading.crs):
        if len({unit for _, unit in stated}) > 1:
            points = points * [1, _METRES[stated[1][1]] / _METRES[stated[0][1]]]
            reading.warn(f"{pair[1]!r} is converted to {stated[0][1]}, the unit of {pair[0]!r}.")
        return points
    metres = parsed(reading.crs).axis_info[0].unit_conversion_factor
    for axis, unit in stated:
        if reading.xy_units:
            points[:, axis] *= _METRES[unit] / metres
        elif abs(_METRES[unit] / metres - 1) > 0.01:
            own = min(_METRES, key=lambda known: abs(_METRES[known] - metres))
            raise InputError(
                f"{pair[axis]!r} is in {_IN_WORDS.get(unit, unit)}, but the unit of {parsed(reading.crs).name} is the "
                f"{unit_name(reading.crs)}. Check the CRS. To convert the numbers, pass ",
                *(
                    Argument("xy_units", [unit]),
                    ", and to take them as they are, ",
                    Argument("xy_units", [own]),
                    ".",
                ),
            )
    return points


def _check_order(
    pair: tuple[str, str],
    columns: Sequence[np.ndarray],
    is_swapped: bool,
    headings: Sequence[_Heading],
    reading: Reading,
) -> None:
    """Of columns that are headed as longitude and latitude. Only a value beyond 90° proves the headings wrong."""
    x, y = (np.nanmax(np.abs(column), initial=0) for column in columns)
    if is_swapped and not y <= 90 < x <= 360:
        raise InputError(
            *(Argument("x", reading.x), " and ", Argument("y", reading.y)),
            " are swapped: x is the longitude, and y the latitude. If it is the file's headings that are swapped, "
            "exchange them there, or name all columns with ",
            *(Argument("names", ...), "."),
        )
    is_plain = all(heading.unit in (None, "degrees") for heading in headings)
    if (
        not is_swapped
        and is_plain
        and x <= 90 < y <= 360
        and (reading.crs is None or is_plain_lon_lat(reading.crs))
    ):
        raise InputError(
            f"The latitude {pair[1]!r} reaches {y:g}°, and the longitude {pair[0]!r} only {x:g}°. If their headings "
            "are swapped, pass ",
            *(Argument("x", pair[1]), " and ", Argument("y", pair[0]), ". If not, correct the values."),
        )


def located(
    pair: tuple[str, str], variables: dict[str, xr.Variable], table: Table, reading: Reading
) -> tuple[np.ndarray, str | None]:
    """The points and their CRS. The two variables become the plain numbers that x and y are."""
    headings = [_Heading.of(name, table.units.get(name, ""), axis, reading) for axis, name in enumerate(pair)]
    columns, are_angles, are_lettered = zip(
        *(_numbers(variables[name], axis, name, table.rows) for axis, name in enumerate(pair)), strict=True
    )
    is_swapped = are_lon_lat(pair[1], pair[0], loosely=True)
    if is_swapped or are_lon_lat(*pair, loosely=True):
        _check_order(pair, columns, is_swapped, headings, reading)
    units, points = [heading.unit for heading in headings], np.array(columns).T
    in_degrees = (
        is_swapped or are_lon_lat(*pair, loosely=True) or all(are_angles) or is_geographic(reading.crs)
    )
    in_degrees |= any(unit and unit not in _METRES for unit in units)
    in_degrees &= not all(unit in _METRES for unit in units) or is_geographic(reading.crs)
    letters = hemisphere_columns(pair, variables) if in_degrees else [None, None]
    for axis, name in enumerate(pair):
        values, unit, column = points[:, axis], units[axis], letters[axis]
        if (
            unit in ("ddmm", "ddmmss")
            and not are_angles[axis]
            and (reading.xy_units or (np.abs(values) > 90).any())
        ):
            values = unpacked_degrees(values, unit == "ddmmss", name, table.rows)
        elif in_degrees:
            values = (
                np.degrees(values) if unit == "radians" else with_minutes(values, name, variables, table.rows)
            )
        if column:
            values = signed(values, *column, axis, table.rows)
        elif headings[axis].is_reversed and not are_lettered[axis] and in_degrees:
            values = _reversed(values, name, axis, reading)
        elif headings[axis].is_reversed and not are_lettered[axis]:  # some national grids do count so
            reading.warn(
                f"{name!r} counts toward the west or south, and is taken as it is. Check that the CRS does too."
            )
        points[:, axis] = values
    if in_degrees and reading.crs and not is_geographic(reading.crs):
        if not (np.abs(points) > (360, 90)).any():
            raise InputError(
                f"{pair[0]} and {pair[1]} are in degrees, but ",
                Argument("crs"),
                f" is {parsed(reading.crs).name}. Give the CRS that the file is in, such as 'EPSG:4326'.",
            )
        in_degrees = False
    if not any(heading.is_reversed for heading in headings) and not any((*are_lettered, *letters)):
        _check_preamble(table.preamble, in_degrees, reading)
    points = _in_crs_unit(points, pair, units, reading)
    remarks = [heading.remark for heading in headings]
    points, crs = with_stated_crs(
        points, in_degrees, remarks, variables, table.preamble, reading, " ".join(pair)
    )
    for name, values in zip(pair, points.T, strict=True):
        if (
            variables[name].dtype.kind not in "fiu"
            or ((variables[name].values != values) & ~np.isnan(values)).any()
        ):
            variables[name] = xr.Variable("point", values.copy())
    return points, crs
