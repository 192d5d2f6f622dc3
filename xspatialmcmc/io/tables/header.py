"""Which row names the columns, and which of those are the coordinates."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...checks import missing_name
from ...errors import Argument, InputError
from ...geo.axis_names import coordinate_pairs, is_qualifier, matching
from ...geo.blanks import NO_NUMBER
from ...geo.crs import is_geographic
from .reading import X_AND_Y, Reading, listed
from .rows import Row
from .spelling import NUMBER, POSITION, WKT_POINT, fits

_COMMENT_MARK = re.compile(r"^(?:#+|//+|[%!/*;]+(?=[\s=-]|$))\s*")


@dataclass(frozen=True)
class Header:
    number: int  # of the last line above the data
    names: list[str]  # an empty one where a column has no heading
    fitting_rows: int = 0
    located_rows: int = 0  # those with a position under the names of the coordinates
    is_written: bool = True

    @property
    def merit(self) -> tuple[int, ...]:
        return bool(self.located_rows), self.fitting_rows, self.located_rows, len(self.names)


def column_names(cells: Sequence[str], delimiter: str | None = None) -> list[str]:
    names = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in cells]
    bare = _COMMENT_MARK.sub("", names[0])
    if delimiter != " ":
        return [bare or names[0], *names[1:]]
    joined = re.sub(r"\0(?=[(\[])", " ", "\0".join([bare, *names[1:]]).lstrip("\0"))  # as in: Zn (ppm)
    return joined.split("\0")


def coordinate_names(names: Sequence[str], reading: Reading) -> list[tuple[str, str]]:
    """The pairs that may be x and y. The CRS decides between lon/lat and planar ones."""
    if reading.x and reading.y:
        x, y = matching(reading.x, names), matching(reading.y, names)
        return [(x, y)] if x and y else []
    pairs = coordinate_pairs(names) or coordinate_pairs(names, loosely=True)
    in_degrees = reading.crs is None or is_geographic(reading.crs)
    return [pair[:2] for pair in [pair for pair in pairs if pair.is_lon_lat == in_degrees] or pairs]


def coordinate_positions(names: Sequence[str], reading: Reading) -> list[int]:
    return [names.index(name) for pair in coordinate_names(names, reading)[:1] for name in pair]


def holds_position(cells: Sequence[str], positions: Sequence[int]) -> bool:
    return all(k < len(cells) and fits(POSITION, cells[k]) for k in positions)


def is_word(cell: str) -> bool:
    return not fits(POSITION, cell) and not fits(NO_NUMBER, cell)


def _is_comment(cells: Sequence[str]) -> bool:
    return bool(_COMMENT_MARK.match(cells[0].strip()))


def _by_names(rows: Sequence[Row], reading: Reading, delimiter: str | None) -> list[Header]:
    """Each row that names coordinates, with the count of rows that bear it out before the next such row."""
    found: list[Header] = []
    layouts: list[list[int]] = []
    is_comment = False
    for number, cells in rows:
        shifts = (0, 1) if found and len(cells) == len(found[-1].names) + 1 else (0,)
        if any(holds_position(cells, [k + shift for k in at]) for at in layouts for shift in shifts):
            last, used = found[-1], max((k for k, cell in enumerate(cells) if cell.strip()), default=0)
            is_fitting = used <= len(last.names) and not any(last.names[len(cells) :])
            if is_fitting or not is_comment or last.located_rows:
                found[-1] = replace(
                    last, fitting_rows=last.fitting_rows + is_fitting, located_rows=last.located_rows + 1
                )
        elif len(cells) > 1 and coordinate_names(names := column_names(cells, delimiter), reading):
            own = coordinate_positions(names, reading)
            if (
                layouts
                and not is_comment
                and set(own) == set(layouts[0])
                and all(is_qualifier(names[k]) for k in own)
            ):
                continue  # units, such as degrees_north
            if not found or names != found[-1].names or not found[-1].located_rows:
                found.append(Header(number, names))
                pairs = coordinate_names(names, reading) + [pair[:2] for pair in coordinate_pairs(names)]
                layouts, is_comment = [[names.index(x), names.index(y)] for x, y in pairs], _is_comment(cells)
        elif (
            is_comment and not found[-1].located_rows and not _is_comment(cells) and all(map(is_word, cells))
        ):
            layouts = []  # the comment only spoke of coordinates, and this row is the header
    return found


def _positions_in(cells: Sequence[str]) -> list[int]:
    """Where a row holds what could be coordinates, if it does."""
    found = [k for k, cell in enumerate(cells[:50]) if fits(POSITION, cell)]
    return found if len(found) > 1 else [k for k, cell in enumerate(cells) if fits(WKT_POINT, cell)]


def _above_numbers(rows: Sequence[Row], delimiter: str | None) -> Header | None:
    """The top row of words over the longest run of numbers, or a header of no names if there is none."""
    numeric = [k for k, (_, cells) in enumerate(rows) if not _is_comment(cells) and _positions_in(cells)]
    if not numeric:
        return None
    width, count = Counter(len(rows[k][1]) for k in numeric).most_common(1)[0]
    data = [k for k in numeric if len(rows[k][1]) == width]
    typical = rows[data[len(data) // 2]][1]
    positions = _positions_in(typical)
    points = [k for k, cell in enumerate(typical) if fits(WKT_POINT, cell) and cell.rstrip()[-1] == ")"]

    def heads(k: int) -> bool:
        names = column_names(rows[k][1], delimiter)
        names = [""] * (len(names) == width - 1 and not points and not _is_comment(rows[k][1])) + names
        words = sum(is_word(names[j]) for j in points or positions if j < len(names))
        return len(names) == width and words >= (1 if points else min(2, len(positions) - (not names[0])))

    start = next((k for k in data if not heads(k)), data[0])
    above = [k for k in range(max(start - 30, 0), start) if heads(k)]
    plain = [k for k in above if not _is_comment(rows[k][1])] or above[-1:]
    if not plain:
        is_plain = all(fits(NUMBER, cell) for cell in typical)
        return Header(rows[start][0] - 1, [""] * width, count + is_plain, is_written=False)
    # Titles and group names fill few cells, and units repeat.
    number, cells = rows[max(plain[-3:], key=lambda k: len({cell.strip() for cell in rows[k][1]} - {""}))]
    return Header(number, column_names(cells, delimiter), count + 2, count * bool(points))


def find_header(rows: Sequence[Row], reading: Reading, delimiter: str | None = None) -> Header | None:
    rows = [row for row in rows if any(map(str.strip, row[1])) and row[0] not in reading.skip_rows]
    if reading.header:
        rows = [row for row in rows if row[0] >= reading.header]
        if not rows or len(rows[0][1]) < 2:
            return None
        names = column_names(rows[0][1], delimiter)
        return Header(rows[0][0], names, sum(len(cells) - len(names) in (0, 1) for _, cells in rows))
    if reading.header == 0:
        widths = Counter(len(cells) for _, cells in rows if _positions_in(cells)).most_common(1)
        return Header(0, [""] * widths[0][0], widths[0][1], is_written=False) if widths else None
    named = _by_names(rows, reading, delimiter)
    most = max((header.located_rows for header in named), default=0)
    if most:  # the first table, unless it is a small block above the main one
        return next(header for header in named if 2 * header.located_rows > most)
    header = _above_numbers(rows, delimiter)
    if named and not (header and (header.is_written or _is_comment(dict(rows)[named[-1].number]))):
        return replace(
            named[-1], fitting_rows=header.fitting_rows + 1 if header else 0
        )  # its rows will be refused
    return header


def gslib_header(lines: Sequence[str]) -> tuple[Header, list[str]] | None:
    """A title, the count of variables, a line for each, and then rows of that many numbers. Also the units."""
    counted = re.fullmatch(r"\s*(\d{1,5})(\s[-+.\deE\s]*)?", lines[1]) if len(lines) > 4 else None
    count = int(counted[1]) if counted else 0
    first = next((line.split() for line in lines[count + 2 :] if line.strip()), [])
    if count < 2 or len(first) != count or not all(fits(NUMBER, cell) for cell in first):
        return None
    parts = [[*re.split(r"\s{2,}|\t", line.strip(), maxsplit=1), ""] for line in lines[2 : count + 2]]
    if not any(is_word(part[0].split(" ")[0]) for part in parts):
        return None
    return Header(count + 2, column_names([part[0] for part in parts])), [part[1] for part in parts]


def no_coordinates(names: Sequence[str], reading: Reading) -> InputError:
    if reading.x and reading.y:
        absent = missing_name(
            "coordinate column", reading.y if matching(reading.x, names) else reading.x, names
        )
        return InputError(str(absent), " Name two of those with ", X_AND_Y, ".")
    if all(re.fullmatch(r"column_\d+", name) for name in names):
        return InputError(
            f"{reading.name} has no header. Name its {len(names)} columns with ",
            Argument("names", ...),
            ", or pick the coordinates, as in ",
            *(Argument("x", "column_1"), " and ", Argument("y", "column_2"), "."),
        )
    return InputError(
        f"The coordinates were not found among the columns of {reading.name}: {listed(names, 60)}. Name them with ",
        X_AND_Y,
        ".",
    )
