"""Delimited text, through the stages from bytes to a table of text."""

import contextlib
import re
from collections.abc import Sequence

from ...errors import Argument, InputError
from ...geo.axis_names import matching
from .aligned import aligned_rows
from .extent import cut_table
from .header import Header, column_names, coordinate_positions, find_header, gslib_header, holds_position
from .reading import Reading, Table
from .regular import regular_cells
from .rows import OpenQuoteError, Row, gathered, split_rows
from .text import plain_text

_DELIMITERS = "\t;,| "
_LINES_SEARCHED = (50, 300, 5000)  # more only while doubt remains
_BYTES_SEARCHED = 1 << 22
_ENOUGH_ROWS = 30


def _line_start(text: bytes, number: int) -> int:
    """Of the line below the one with this number."""
    end = 0
    for _ in range(number):
        if not (end := text.find(b"\n", end) + 1):
            return len(text)
    return end


def _first_rows(text: bytes, delimiter: str, reading: Reading) -> list[Row]:
    """A quotation mark that seems open may only be under the wrong delimiter. The true one meets it again."""
    rows: list[Row] = []
    with contextlib.suppress(OpenQuoteError):
        rows.extend(split_rows(text, delimiter, reading))
        return rows
    return list(split_rows(text.replace(b'"', b""), delimiter, reading))


def _best_header(text: bytes, reading: Reading) -> tuple[Header, str, list[Row]]:
    """The delimiter is the one under which most rows fit a header."""
    for count in _LINES_SEARCHED:
        end = _line_start(text, count + (reading.header or 0))
        start = text[: end if reading.header else min(end, _BYTES_SEARCHED)]
        found = []
        for delimiter in reading.delimiter or _DELIMITERS:
            if delimiter.encode() in start or delimiter == " ":
                rows = _first_rows(start, delimiter, reading)
                if header := find_header(rows, reading, delimiter):
                    found.append((header, delimiter, rows))
        best = max(found, key=lambda entry: entry[0].merit[:3], default=None)
        if (
            len(start) == len(text)
            or (best and best[0].located_rows >= _ENOUGH_ROWS)
            or reading.header is not None
        ):
            break
    if best:
        return best
    if not text.strip(b" \t\n,;"):
        raise InputError(f"{reading.name} is empty.")
    raise InputError(
        f"No table of numbers was found in {reading.name}. If it has one, give the row of its ",
        *(Argument("header", ...), " and its ", Argument("delimiter", ...), "."),
    )


def note_preamble(table: Table, header: Header, rows: Sequence[Row], reading: Reading) -> None:
    """Titles and comments above the header do no harm, but points there would be lost."""
    above = [
        row
        for row in rows
        if row[0] < header.number + (not header.is_written) and any(map(str.strip, row[1]))
    ]
    table.preamble = "\n".join(" ".join(cells) for _, cells in above)
    table.skipped = [*(number for number, _ in above), *table.skipped]
    if reading.header is not None:
        return
    own, title = coordinate_positions(header.names, reading), None
    for number, cells in above:
        if len(cells) > 1 and (positions := coordinate_positions(column_names(cells), reading)):
            title = number, positions
        elif title and holds_position(cells, title[1]):
            reading.warn(
                f"The table in row {header.number} of {reading.name} is read, and not the smaller one above it. "
                "To read that instead, pass ",
                *(Argument("header", title[0]), "."),
            )
            return
        elif own and len(cells) == len(header.names) and holds_position(cells, own):
            reading.warn(
                f"Row {number} of {reading.name} looks like a point, but lies above the header, and is not read."
            )
            return


def read_delimited(content: bytes, reading: Reading) -> Table:
    text = plain_text(content, reading)
    if re.match(rb"\s*<(?i:!doctype|html|table|\?xml)", text):
        raise InputError(
            f"{reading.name} is a web page or XML, and no table. Open it, and save it as .xlsx or .csv."
        )
    if re.match(rb"(?i)\s*(#.*\n\s*)*~V", text):
        raise InputError(
            f"{reading.name} is a well log in the LAS format, which holds one site. Gather the wells in one table, "
            "with their coordinates in each row."
        )
    lines = text[: _line_start(text, 1000)][:_BYTES_SEARCHED].decode(errors="replace").split("\n")
    if reading.header is None and (gslib := gslib_header(lines)):
        (header, units), delimiter, rows = gslib, " ", [(1, lines[:1])]
    else:
        (header, delimiter, rows), units = _best_header(text, reading), []
    width = len(reading.names or header.names)
    reading.check_size(1, width)
    start = _line_start(text, header.number)
    text = text[: _line_start(text, reading.last_row)] if reading.last_row else text
    start = min(start, len(text))
    as_text = [
        k
        for k, name in enumerate(reading.names or header.names)
        if matching(name or f"column_{k + 1}", reading.as_text)
    ]
    cells = regular_cells(text, start, delimiter, width, header.number + 1, as_text, reading)
    if cells is None:  # with room for one cell more, as R writes row names without a heading
        cells = gathered(split_rows(text[start:], delimiter, reading, header.number + 1), width + 1, reading)
    is_ragged = delimiter == " " and not units and (cells.widths != width).any()
    if is_ragged and (aligned := aligned_rows(text, header, reading)):
        header = aligned[0]
        cells = gathered(aligned[1], len(reading.names or header.names) + 1, reading)
    table, kept = cut_table(cells, header, reading, delimiter, text.startswith(b'"', start))
    table.units |= {
        name: units[k] for name, k in zip(table.names, kept, strict=True) if units[k : k + 1] > [""]
    }
    note_preamble(table, header, rows, reading)
    return table
