"""From text to rows of cells, each under the number of its line."""

import csv
import io
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from .reading import Reading

Row = tuple[int, list[str]]
_BATCH_CELLS = 100_000


class OpenQuoteError(InputError):
    """A quotation mark swallows the rows below it."""


@dataclass(frozen=True)
class Cells:
    """Rows as columns of trimmed text, or of numbers where the parser was sure. Short rows are filled up."""

    columns: list[pa.Array]
    numbers: np.ndarray
    widths: np.ndarray  # how many cells each row was written with
    mark: str = "."  # the decimal mark of the columns of numbers

    def is_text(self, k: int) -> bool:
        return self.columns[k].type == pa.string()

    def text(self, k: int) -> pa.Array:
        return (
            self.columns[k]
            if self.is_text(k)
            else self.columns[k].cast(pa.string()).fill_null("").combine_chunks()
        )

    def is_filled(self, k: int) -> np.ndarray:
        if self.is_text(k):
            return pc.binary_length(self.columns[k]).to_numpy() > 0
        if not self.columns[k].null_count:
            return np.ones(len(self.numbers), bool)
        return self.columns[k].is_valid().to_numpy(zero_copy_only=False)

    def take(self, positions: np.ndarray) -> "Cells":
        """`positions` rise."""
        if len(positions) and positions[-1] - positions[0] + 1 == len(positions):
            slices = [column[positions[0] : positions[-1] + 1] for column in self.columns]
            # Text is copied, since before version 24 Arrow's if_else garbles a slice of it.
            columns = [pa.concat_arrays([part]) if part.type == pa.string() else part for part in slices]
        else:
            columns = [column.take(positions) for column in self.columns]
        return Cells(columns, self.numbers[positions], self.widths[positions], self.mark)

    def rows(self, positions: np.ndarray) -> Iterator[list[str]]:
        step = _BATCH_CELLS // len(self.columns) + 1
        for start in range(0, len(positions), step):
            part = self.take(positions[start : start + step])
            yield from map(
                list, zip(*(part.text(k).to_pylist() for k in range(len(part.columns))), strict=True)
            )


def has_quoted_cells(text: bytes, delimiter: str, start: int = 0) -> bool:
    """Without any, quotation marks are text: seconds of arc, inches or dittos."""
    gap = re.escape(delimiter.replace(" ", " \t").encode())
    first = text.find(b'"', start)
    return first >= 0 and bool(re.compile(rb'(?<![^\n %s])"[^\n%s]' % (gap, gap)).search(text, first))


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
    has_quotes, gap = has_quoted_cells(text, delimiter), delimiter.strip(" ") or None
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
    pieces, flat, numbers, widths = [], [], array("q"), array("q")
    for (
        number,
        cells,
    ) in rows:  # no row's list is kept, or the garbage collector would visit it again and again
        numbers.append(number)
        widths.append(len(cells))
        flat += cells[:width]
        flat += [""] * (width + 1 - len(cells)) if len(cells) <= width else ["".join(cells[width:])]
        if len(flat) > _BATCH_CELLS:
            reading.check_size(len(numbers), width - 1)
            pieces.append(pc.utf8_trim_whitespace(pa.array(flat, pa.string())))
            flat.clear()
    pieces.append(pc.utf8_trim_whitespace(pa.array(flat, pa.string())))
    by_row = pa.concat_arrays(pieces)
    pieces.clear()
    columns = [by_row.take(np.arange(k, len(by_row), width + 1)) for k in range(width + 1)]
    return Cells(columns, np.array(numbers), np.array(widths))
