"""From text to rows of cells, each under the number of its line."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...errors import InputError
from .reading import Reading

Row = tuple[int, list[str]]
_BATCH_CELLS = 100_000


class OpenQuoteError(InputError):
    """A quotation mark swallows the rows below it."""


@dataclass(frozen=True)
class Cells:
    """Rows as columns of trimmed text. A short row is filled up with empty cells."""

    columns: list[pa.Array]
    numbers: np.ndarray
    widths: np.ndarray  # how many cells each row was written with

    def take(self, positions: np.ndarray) -> "Cells":
        """`positions` rise."""
        if len(positions) and positions[-1] - positions[0] + 1 == len(positions):
            columns = [column[positions[0] : positions[-1] + 1] for column in self.columns]
        else:
            columns = [column.take(positions) for column in self.columns]
        return Cells(columns, self.numbers[positions], self.widths[positions])

    def rows(self, positions: np.ndarray) -> Iterator[list[str]]:
        step = _BATCH_CELLS // len(self.columns) + 1
        for start in range(0, len(positions), step):
            part = self.take(positions[start : start + step])
            yield from map(list, zip(*(column.to_pylist() for column in part.columns), strict=True))


def _has_quoted_cells(text: bytes, delimiter: str) -> bool:
    """Without any, quotation marks are text: seconds of arc, inches or dittos."""
    gap = re.escape(delimiter.replace(" ", " \t").encode())
    return b'"' in text and bool(re.search(rb'(?<![^\n %s])"[^\n%s]' % (gap, gap), text))


def _quoted_row(number: int, line: str, below: Iterator[tuple[int, str]], delimiter: str, name: str) -> Row:
    """A quoted cell may go on in the lines below, unless those are rows themselves."""
    more: list[tuple[int, str]] = []

    def lines() -> Iterator[str]:
        yield line
        for numbered in below:
            more.append(numbered)
            yield numbered[1]
        raise csv.Error

    try:
        cells = next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
        for swallowed in (part for cell in cells for part in cell.split("\n")[1:]) if more else ():
            parts = swallowed.split(delimiter.strip(" ") or None)
            if len(parts) >= max(len(cells), 3) and sum(part[-1:].isdigit() for part in parts) > 1:
                raise csv.Error
    except csv.Error:
        raise OpenQuoteError(
            f"{name} cannot be read as a table: a quotation mark in line {number} is not closed. Mend that line."
        ) from None
    return more[-1][0] if more else number, cells


def split_rows(text: bytes, delimiter: str, reading: Reading, first: int = 1) -> Iterator[Row]:
    """A space as the delimiter stands for any run of spaces and tabs. Empty lines are left out."""
    has_quotes, gap = _has_quoted_cells(text, delimiter), delimiter.strip(" ") or None
    stream = io.TextIOWrapper(io.BytesIO(text), "utf-8", "replace", newline="\n")
    lines = enumerate(
        stream if gap else (line.replace("\t", " ").strip(" \n") + "\n" for line in stream), first
    )
    for number, line in lines:
        is_comment = reading.comment and line.startswith(reading.comment) and line.count('"') % 2
        if has_quotes and '"' in line and not is_comment:
            yield _quoted_row(number, line, lines, delimiter, reading.name)
        elif not line.isspace():
            yield number, line.split(gap) if gap else re.split(" +", line)


def gathered(rows: Iterable[Row], width: int, reading: Reading) -> Cells:
    """All that lies beyond `width` cells is joined in one more."""
    rows, pieces, numbers, widths = iter(rows), [], [], []
    while batch := list(itertools.islice(rows, _BATCH_CELLS // width + 1)):
        flat: list[str] = []
        for _, cells in batch:
            flat += cells[:width]
            flat += [""] * (width + 1 - len(cells)) if len(cells) <= width else ["".join(cells[width:])]
        pieces.append(pc.utf8_trim_whitespace(pa.array(flat, pa.string())))
        numbers.append(np.array([number for number, _ in batch]))
        widths.append(np.array([len(cells) for _, cells in batch]))
        reading.check_size(len(pieces) * len(numbers[0]), width - 1)
    cells_by_row = pa.concat_arrays([pa.array([], pa.string()), *pieces])
    columns = [cells_by_row.take(np.arange(k, len(cells_by_row), width + 1)) for k in range(width + 1)]
    none = np.empty(0, np.int64)
    return Cells(columns, np.concatenate([none, *numbers]), np.concatenate([none, *widths]))


def _regular_cells(text: bytes, delimiter: str, width: int, first: int, reading: Reading) -> Cells | None:
    """Arrow's parser, for text in which each line is one row of the header's width."""
    count = text.count(b"\n") + (not text.endswith(b"\n"))
    has_quotes = _has_quoted_cells(text, delimiter)
    if has_quotes and (text.count(b'"') % 2 or (delimiter != " " and b' "' in text)):
        return None
    if delimiter == " " and b"\t" in text:
        return None
    names = [str(k) for k in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, quote_char='"' if has_quotes else False, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != count:
        return None
    reading.check_size(count, width)
    columns = [pc.utf8_trim_whitespace(column.combine_chunks()) for column in table.columns]
    if delimiter == " " and any(pc.any(pc.equal(column, "")).as_py() for column in columns):
        return None
    return Cells(columns, np.arange(first, first + count), np.full(count, width))


def split_cells(text: bytes, delimiter: str, width: int, first: int, reading: Reading) -> Cells:
    """There is room for one cell more than the header has, as R writes row names without a heading."""
    return _regular_cells(text, delimiter, width, first, reading) or gathered(
        split_rows(text, delimiter, reading, first), width + 1, reading
    )
