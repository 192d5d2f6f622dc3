"""The sheet that holds points, through the same stages as text."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import Argument, InputError
from .delimited import note_preamble
from .extent import cut_table
from .header import find_header
from .reading import MOST_CELLS, Reading, Table
from .rows import Row, gathered
from .unpack import check_bytes

_ROWS_SEARCHED = 1000
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')


def _check_size(content: bytes, reading: Reading) -> None:
    """The parser allocates the whole rectangle up to the last cell, however empty it is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), reading.name)
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                letters, rows = b"A", 0
                for cell in _FILLED_CELL.finditer(archive.read(name)):
                    letters, rows = max(letters, cell[1], key=lambda word: (len(word), word)), int(cell[2])
                columns = sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))
                if rows * columns > MOST_CELLS / 4:
                    raise InputError(
                        f"A sheet of {reading.name} reaches to {letters.decode()}{rows}, and the limit is "
                        f"{MOST_CELLS // 4:,} cells. Delete any stray cell far from the table, or save it as CSV."
                    )


def _sheets(content: bytes, reading: Reading) -> dict[str, np.ndarray]:
    try:
        if content.startswith(b"PK"):
            _check_size(content, reading)
        book = pd.read_excel(
            io.BytesIO(content),
            sheet_name=None,
            header=None,
            dtype=object,
            na_filter=False,
            engine="calamine",
        )
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except (
        BaseException
    ) as error:  # the parser's errors have no common base, and a panic in it is no Exception
        raise InputError(
            f"{reading.name} cannot be read as a spreadsheet ({error}). Save it again."
        ) from error
    sheet = reading.layer
    sheet = list(book)[sheet] if isinstance(sheet, int) and 0 <= sheet < len(book) else sheet
    if sheet is not None and sheet not in book:
        raise InputError(
            f"{reading.name} has no sheet {sheet!r}. Give one of {', '.join(book)} as ",
            Argument("layer", ...),
            ".",
        )
    return {title: cells.to_numpy(object) for title, cells in book.items() if sheet in (None, title)}


def _as_rows(cells: np.ndarray, first: int = 1) -> list[Row]:
    return [
        (k, ["" if cell != cell else str(cell) for cell in row])
        for k, row in enumerate(cells.tolist(), first)
    ]


def _is_typed(cell: Any) -> bool:
    return not isinstance(cell, str) and cell == cell


def read_spreadsheet(content: bytes, reading: Reading) -> Table:
    sheets = _sheets(content, reading)
    starts = {
        title: _as_rows(cells[: _ROWS_SEARCHED + (reading.header or 0)]) for title, cells in sheets.items()
    }
    headers = {title: header for title, rows in starts.items() if (header := find_header(rows, reading))}
    if not headers:
        is_empty = not any(cells.size for cells in sheets.values())
        raise InputError(
            f"{reading.name} {'is empty' if is_empty else 'has no sheet with a table of numbers'}."
        )
    with_points = [title for title, header in headers.items() if header.located_rows]
    if len(with_points) > 1:
        raise InputError(
            f"{reading.name} has points on several sheets: {', '.join(with_points)}. Choose one with ",
            *(Argument("layer", ...), "."),
        )
    title = max(headers, key=lambda title: headers[title].merit)
    header, sheet = headers[title], sheets[title]
    rows = _as_rows(sheet[header.number :], header.number + 1)
    table, kept = cut_table(gathered(rows, len(reading.names or header.names) + 1, reading), header, reading)
    for name, k in zip(table.names, kept, strict=True):
        cells = sheet[table.rows - 1, k]
        if (is_typed := np.fromiter(map(_is_typed, cells), bool, len(cells))).any():
            table.values[name] = np.where(is_typed, cells, np.nan)
            table.text[name] = pc.if_else(pa.array(is_typed), "", table.text[name])
    note_preamble(table, header, starts[title], reading)
    return table
