"""Delimited text and spreadsheets, to a table of cells indexed by the file's own row numbers."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import Argument, InputError, Message
from .numbers import is_number_text

Row = tuple[int, list[Any]]
IsHeader = Callable[[Sequence[Any]], bool]

WKT_POINT = re.compile(r"\s*(?:SRID=(\d+);)?\s*((?:MULTI)?POINT\s*[ZM]*\s*(?:\(.*|EMPTY))", re.IGNORECASE)
_UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SUMS = re.compile(r"\s*((grand |sub)?totals?|sum|mean|average):?\s*", re.IGNORECASE)
_DELIMITERS = "\t;,| "
_ROWS_SEARCHED = 100


def _decode(content: bytes, encoding: str | None, name: str) -> str:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    even, odd = (content[start:400:2].count(0) for start in (0, 1))
    if not (encoding or marked) and max(even, odd) > len(content[:400]) / 4:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return content.decode(encoding or marked or "utf-8")
    except LookupError as error:
        raise InputError(f"{encoding!r} is not a known encoding. Give one such as 'cp1250'.") from error
    except UnicodeDecodeError as error:
        if encoding or marked:
            raise InputError(
                f"{name} is not valid {error.encoding}: it is cut off, or needs another ",
                Argument("encoding", ...),
                ".",
            ) from error
    warnings.warn(
        Message(
            f"{name} is not UTF-8, so it is read as Windows-1252. If its letters come out wrong, pass ",
            Argument("encoding", ...),
            ".",
        ),
        stacklevel=6,
    )
    return content.decode("cp1252", errors="replace")


def _text(content: bytes, encoding: str | None, name: str) -> str:
    for magic, unpack in _UNPACKERS.items():
        try:
            content = unpack(content) if content.startswith(magic) else content
        except (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{name} is cut off or damaged, and cannot be unpacked. Get a fresh copy."
            ) from error
    text = _decode(content, encoding, name).replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(
            f"{name} is not text. Give a GeoPackage, Shapefile, GeoJSON, Parquet, Excel or CSV file."
        )
    return text


def _is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else cell is None or cell != cell


def _split(text: str, delimiter: str) -> Iterator[Row]:
    reader, done = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True), 0
    for cells in reader:
        if reader.line_num > done + 1 and delimiter != " ":
            swallowed = [line for cell in cells for line in cell.split("\n")[1:]]
            if any(line.count(delimiter) >= max(len(cells) - 1, 2) for line in swallowed):
                raise csv.Error(f"a quotation mark in line {done + 1} is not closed")
        done = reader.line_num
        if any(map(str.strip, cells)):
            yield done, cells[1:] if delimiter == " " and cells[0] == "#" else cells


def _header_position(rows: Sequence[Row], is_header: IsHeader) -> int | None:
    """The row that names the coordinates, or else the one above the first WKT point."""
    for k, (_, cells) in enumerate(rows):
        data_follow = any(sum(map(is_number_text, below)) > 1 for _, below in rows[k + 1 : k + 30])
        if is_header(cells) and (data_follow or k == len(rows) - 1):
            return k
        if k and any(
            isinstance(cell, str) and WKT_POINT.fullmatch(cell) and cell.rstrip()[-1] == ")" for cell in cells
        ):
            return next(
                (j for j in range(k) if len(rows[j][1]) == len(cells) and not _is_blank(rows[j][1][-1])),
                k - 1,
            )
    return None


X_AND_Y = Message(Argument("x", ...), " and ", Argument("y", ...))


def _no_header(name: str, candidates: Sequence[Sequence[Row]]) -> InputError:
    rows = [
        cells
        for candidate in candidates
        for _, cells in candidate[:10]
        if not any(map(is_number_text, cells))
    ]
    names = [str(cell).strip() for cell in max(rows, key=len, default=[]) if not _is_blank(cell)]
    if not any(candidates):
        return InputError(f"{name} is empty.")
    if len(names) < 2:
        return InputError(f"{name} has no header. Add a first line that names its columns.")
    return InputError(
        f"The coordinates were not found among the columns of {name}: {', '.join(names)}. Name them with ",
        X_AND_Y,
        ".",
    )


def _column_names(header: Sequence[Any], name: str) -> list[str]:
    names = ["" if _is_blank(cell) else " ".join(str(cell).split()) for cell in header]
    names[0] = names[0].removeprefix("#").strip() or names[0]
    repeated = sorted({label for label in names if label and names.count(label) > 1})
    if repeated:
        raise InputError(f"Column names repeat in {name}: {', '.join(repeated)}. Rename them.")
    return names


def _is_remark(cells: Sequence[Any]) -> bool:
    """A line of units, a footnote or a comment, which holds no number and no point."""
    return not any(
        is_number_text(cell) or (isinstance(cell, str) and WKT_POINT.match(cell)) for cell in cells
    )


def _table(header: Row, body: list[Row], name: str) -> pd.DataFrame:
    names = _column_names(header[1], name)
    remarks = [number for number, cells in body if _is_remark(cells)]
    remarks += [
        number
        for number, cells in body[-3:]
        if number not in remarks and any(_SUMS.fullmatch(str(cell)) for cell in cells)
    ]
    if remarks:
        listed, skipped = ", ".join(map(str, remarks[:5])), set(remarks)
        warnings.warn(
            f"Skipped {len(remarks)} rows of {name} that hold no measurement: {listed}.", stacklevel=6
        )
        body = [row for row in body if row[0] not in skipped]
    if not body:
        raise InputError(f"{name} has a header, but no rows of data.")
    named = max(k for k, label in enumerate(names) if label) + 1
    if (
        all(len(cells) == len(names) + 1 and not _is_blank(cells[-1]) for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body)
        and all(str(cells[0]) == str(k) for k, (_, cells) in enumerate(body, 1))
    ):
        body = [(number, cells[1:]) for number, cells in body]  # R writes row numbers without a heading
    for number, cells in body:
        if len(cells) < named or not all(map(_is_blank, cells[len(names) :])):
            raise InputError(
                f"Row {number} of {name} has {len(cells)} values, but the header names {named}. "
                "Check it for a missing or stray separator, such as an unquoted decimal comma."
            )
    table = pd.DataFrame(
        [cells[: len(names)] for _, cells in body], [number for number, _ in body], dtype=object
    )
    kept = [k for k in table.columns if names[k] or not table[k].map(_is_blank).all()]
    return table[kept].set_axis([names[k] or f"column_{k + 1}" for k in kept], axis=1)


def read_delimited(content: bytes, name: str, encoding: str | None, is_header: IsHeader) -> pd.DataFrame:
    """The separator is the one under which a header appears."""
    text, starts = _text(content, encoding, name), []
    for delimiter in _DELIMITERS:
        rows = _split(text, delimiter)
        try:
            starts.append(list(itertools.islice(rows, _ROWS_SEARCHED)))
            if (k := _header_position(starts[-1], is_header)) is not None:
                table = _table(starts[-1][k], [*starts[-1][k + 1 :], *rows], name)
                table.attrs["delimiter"] = delimiter
                return table
        except csv.Error as error:
            raise InputError(f"{name} cannot be read as a table: {error}. Mend that line.") from error
    raise _no_header(
        name, starts[:-1] if any(len(cells) > 1 for start in starts[:-1] for _, cells in start) else starts
    )


def read_spreadsheet(path: Path, sheet: str | int | None, is_header: IsHeader) -> pd.DataFrame:
    try:
        book = pd.read_excel(
            path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    except Exception as error:  # the reader has no common base for its errors
        raise InputError(f"{path} cannot be read as a spreadsheet ({error}). Save it again.") from error
    sheet = list(book)[sheet] if isinstance(sheet, int) and 0 <= sheet < len(book) else sheet
    if sheet is not None and sheet not in book:
        raise InputError(
            f"{path} has no sheet {sheet!r}. Give one of {', '.join(book)} as ", Argument("layer", ...), "."
        )
    sheets = {
        title: [
            (k, cells)
            for k, cells in enumerate(cells.to_numpy().tolist(), 1)
            if not all(map(_is_blank, cells))
        ]
        for title, cells in book.items()
        if sheet in (None, title)
    }
    headers = {title: _header_position(rows[:_ROWS_SEARCHED], is_header) for title, rows in sheets.items()}
    found = [(title, k) for title, k in headers.items() if k is not None]
    if not found:
        raise _no_header(str(path), list(sheets.values()))
    if len(found) > 1:
        raise InputError(
            f"{path} has points on several sheets: {', '.join(dict(found))}. Choose one with ",
            Argument("layer", ...),
            ".",
        )
    title, k = found[0]
    return _table(sheets[title][k], sheets[title][k + 1 :], str(path))
