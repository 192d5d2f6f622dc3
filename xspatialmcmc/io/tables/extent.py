"""Account for every row below the header: data, units, a remark, a summary, or another table."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import Argument, InputError
from ...geo.axis_names import is_qualifier
from ...geo.blanks import NO_NUMBER
from ...geo.qualifiers import NON_DETECT, analyte_words, heads_limits, heads_qualifiers, heads_units
from .header import Header, column_names, coordinate_positions, holds_position, is_word
from .reading import Reading, Table, listed
from .rows import Cells
from .spelling import CENSORED, NUMBER, POSITION, WKT_POINT, Shapes, fits
from .summary_rows import summary_rows

_NO_UNITS = r"\d*[sdn]|[-=:_ ]*"  # the column formats of USGS RDB, and rules
_FIXED_WIDTH = (
    " Columns of a fixed width are read if a space parts them in every row. If they touch, cut them with "
    "pandas.read_fwf or a spreadsheet, and save the table as CSV."
)


def _has_row_names(
    cells: Cells, header: Header, delimiter: str | None, is_quoted: bool, reading: Reading
) -> bool:
    """R writes them without a heading. A decimal comma in every row adds a cell too, but at another place."""
    width = len(header.names)
    longer = np.flatnonzero(cells.widths == width + 1)
    if 2 * len(longer) <= len(cells.widths) or not cells.is_filled(width)[longer].any():
        return False
    labels = cells.text(0).take(longer)
    if len(labels.unique()) < len(labels):
        return False
    start = labels[:1000].to_pylist()
    if is_quoted or start == [str(k + 1) for k in range(len(start))]:
        return True
    is_counted = delimiter != "," and all(label.isdigit() for label in start)
    if not is_counted and not (
        0 in coordinate_positions(header.names, reading) and not any(fits(NUMBER, label) for label in start)
    ):
        return False
    reading.warn(
        f"The rows of {reading.name} have one value more than the header has names, so the first is taken as "
        "the row's name, as R writes it. If it is not, name all columns with ",
        *(Argument("names", ...), "."),
    )
    return True


def _comments(cells: Cells, reading: Reading) -> np.ndarray:
    """Where most rows start with the mark, it is part of their names, as in #12."""
    if not reading.comment or not cells.is_text(0):
        return np.zeros(len(cells.numbers), bool)
    marked = pc.starts_with(cells.columns[0], reading.comment).to_numpy(zero_copy_only=False).copy()
    if marked.any():
        marked &= Shapes(cells.columns[0]).written
    return marked


def _starts_a_table(row: Sequence[str], below: Sequence[str], after_gap: bool, reading: Reading) -> bool:
    if positions := coordinate_positions(column_names(row), reading):
        return holds_position(below, positions)
    headed = [k for k, cell in enumerate(row) if is_word(cell) and fits(POSITION, below[k])]
    return after_gap and len(headed) > 1 and not any(fits(POSITION, cell) for cell in row)


class _Extent:
    def __init__(self, cells: Cells, names: list[str], reading: Reading) -> None:
        self.cells, self.names, self.reading = cells, names, reading
        count, width = len(cells.numbers), len(names)
        first = next(cells.rows(np.array([count // 2])), []) if count else []
        self.positions = coordinate_positions(names, reading) or [
            k for k, cell in enumerate(first) if fits(WKT_POINT, cell)
        ]
        named = max((k + 1 for k, name in enumerate(names) if name), default=width)
        self.ragged = cells.widths < named
        for k in range(width, len(cells.columns)):
            self.ragged |= cells.is_filled(k)
        self.located = np.ones(count, bool)
        for k in self.positions or range(min(width, 2)):
            self.located &= Shapes(cells.columns[k]).fit(POSITION) if cells.is_text(k) else cells.is_filled(k)
        if count and all(fits(_NO_UNITS, cell) for cell in next(cells.rows(np.array([0])))):
            self.located[0] = False  # 16s is no southern latitude
        self.blank = ~self.located
        for k in range(len(cells.columns)) if self.blank.any() else ():
            self.blank &= ~cells.is_filled(k)
        self.data = ~self.blank & ~np.isin(cells.numbers, np.array(reading.skip_rows, int))
        self.data &= cells.numbers <= (reading.last_row or np.inf)
        self.unasked = self.data.copy()
        self.units: list[str] = []

    def skip_comments(self) -> None:
        marked = _comments(self.cells, self.reading) & self.data
        rows = marked & self.located & ~self.ragged
        if 2 * rows.sum() > (self.data & self.located).sum():
            return
        self.data &= ~marked
        if rows.any():
            self.unasked &= ~rows
            self.reading.warn(
                f"Skipped the rows of {self.reading.name} that are commented out with {self.reading.comment}: "
                f"{listed(self.cells.numbers[rows])}. To read them, pass ",
                *(Argument("comment", ""), "."),
            )

    def skip_remarks(self) -> None:
        if self.located.all():
            return
        located = np.flatnonzero(self.located & self.data)
        first, last = (located[0], located[-1]) if len(located) else (0, len(self.data))
        others = np.flatnonzero(self.data & ~self.located)
        for k, row in zip(others.tolist(), self.cells.rows(others), strict=True):
            here = [row[j] for j in self.positions]
            words = sum(map(is_word, here))
            if words and len(located) and first < k < last and self._ends_at(k, row, located):
                return
            self.data[k] = not self._is_remark(k, row, k < first, k > last)
            if k < first and not self.data[k] and not self.ragged[k] and self._is_units(row):
                self.units = ["" if fits(NO_NUMBER, cell) else cell for cell in row]

    def _is_remark(self, k: int, row: Sequence[str], is_above: bool, is_below: bool) -> bool:
        """Of a row without a position. One that is no remark stays, to be left out or refused by name later."""
        here = [row[j] for j in self.positions]
        words, numbers = sum(map(is_word, here)), sum(fits(f"{NUMBER}|{CENSORED}", cell) for cell in row)
        if is_above and words and all(map(is_qualifier, here)):
            return True  # units, which may be numbers such as 1e-3
        if not words and self.positions and not self.ragged[k] and self._is_like_the_data(row):
            return False
        if is_below and words and self.cells.widths[k] < len(self.names):
            return True  # a footnote
        if self.ragged[k]:  # a heading such as "Line 20" holds one number at most
            return numbers < 2 and bool(words or is_above or is_below or not numbers)
        is_prose = words == 2 or (is_below and words > 0)
        return numbers <= is_prose and not any(fits(WKT_POINT, cell) for cell in here)

    def _is_like_the_data(self, row: Sequence[str]) -> bool:
        """Whether a row without a position has a non-detect, or repeats a label of the rows that have one."""
        if any(fits(NON_DETECT, cell) and not heads_limits(cell) for cell in row):
            return True
        return any(
            cell in labels and not heads_units(name)
            for cell, labels, name in zip(row, self._labels, self.names, strict=False)
        )

    @cached_property
    def _labels(self) -> list[set[str]]:
        """The words in each column of the first rows with a position."""
        rows = self.cells.rows(np.flatnonzero(self.located)[:200])
        return [set(filter(is_word, set(column))) for column in zip(*rows, strict=True)]

    def _is_units(self, row: Sequence[str]) -> bool:
        """Of several rows below the header, the first, unless only a later one speaks of the coordinates."""
        here = [row[j] for j in self.positions]
        if self.units and (any(self.units[j] for j in self.positions) or not any(here)):
            return False
        if any(re.fullmatch(r"\d+[-/.]\d+[-/.]\d+.*", cell) for cell in row):
            return False  # a date belongs to a sample
        repeats = column_names(row)[: len(self.names)] == self.names
        is_worded = all(re.search(r"^-?$|[^\W\d]|°", cell) for cell in here)
        return is_worded and any(row[1:]) and not repeats and not all(fits(_NO_UNITS, cell) for cell in row)

    def _ends_at(self, k: int, row: list[str], located: np.ndarray) -> bool:
        """Files that were joined end to end repeat their header, and are one table."""
        names, numbers = [name.casefold() for name in column_names(row) if name], self.cells.numbers
        if names == [name.casefold() for name in self.names if name] or self.reading.last_row:
            return False
        at = np.searchsorted(located, k)
        spacing = np.diff(numbers[located[:2]])[0] if at > 1 else 1
        after_gap = numbers[k] - numbers[located[at - 1]] > spacing and row != self.units
        if not any(
            _starts_a_table(row, below, after_gap, self.reading)
            for below in self.cells.rows(np.arange(k + 1, min(k + 4, len(numbers))))
        ):
            return False
        self.data[k:] = self.unasked[k:] = False
        self.reading.warn(
            f"Another table starts in row {numbers[k]} of {self.reading.name}, with {listed(filter(None, row))}. "
            "It is not read. To read it instead, pass ",
            *(Argument("header", int(numbers[k])), "."),
        )
        return True

    def refuse_ragged(self, delimiter: str | None) -> None:
        if not len(ragged := np.flatnonzero(self.ragged & self.data)):
            return
        numbers, is_all = self.cells.numbers[ragged].tolist(), len(ragged) == self.data.sum()
        raise InputError(
            f"Row {numbers[0]} of {self.reading.name} has {self.cells.widths[ragged[0]]} values, but the header "
            f"names {sum(map(bool, self.names)) or len(self.names)}. Check it for a missing or stray separator, such "
            f"as an unquoted decimal comma, or {'name all columns' if is_all else 'leave it out'} with ",
            Argument("names", ...)
            if is_all
            else Argument("skip_rows", [*self.reading.skip_rows, *numbers[:20]]),
            ".",
            _FIXED_WIDTH if delimiter == " " else "",
        )


def _labels(names: Sequence[str], reading: Reading) -> list[str]:
    """A laboratory repeats a heading such as "flag" for each analyte. Those are numbered: flag, flag_2, flag_3."""
    labels = [name or f"column_{k + 1}" for k, name in enumerate(names)]
    seen: Counter[str] = Counter()
    for k, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1 and (heads_qualifiers(name) or heads_limits(name) or heads_units(name)):
            labels[k] = f"{name}_{seen[name]}"
    if repeated := sorted(label for label, count in Counter(labels).items() if count > 1):
        raise InputError(
            f"Column names repeat in {reading.name}: {listed(repeated)}. Rename them, or name all {len(names)} with ",
            *(Argument("names", ...), "."),
        )
    return labels


def _row_of_limits(cells: Cells, unread: np.ndarray, labels: Sequence[str]) -> dict[str, float]:
    """Each column's number in the rows that are headed as detection limits. Of several, the greatest is surely true."""
    limits: dict[str, float] = {}
    for row in cells.rows(np.flatnonzero(unread)[:100]):
        if any(heads_limits(cell) and not analyte_words(cell) for cell in row[:5]):
            for label, cell in zip(labels, row, strict=False):
                if found := re.fullmatch(r"<? ?(0[.,]\d+|\d*\.?\d+|\d+,\d\d?)", cell, re.ASCII):
                    limits[label] = max(limits.get(label, 0), float(found[1].replace(",", ".")))
    return {label: limit for label, limit in limits.items() if limit > 0}


def cut_table(
    cells: Cells, header: Header, reading: Reading, delimiter: str | None = None, is_quoted: bool = False
) -> tuple[Table, list[int]]:
    """The table of data, and the position in the file of each of its columns."""
    names = list(reading.names) or header.names
    if not header.is_written and not reading.names:
        names = _labels(names, reading)
    has_row_names = not reading.names and _has_row_names(cells, header, delimiter, is_quoted, reading)
    names = [""] * has_row_names + names
    extent = _Extent(cells, names, reading)
    extent.skip_comments()
    extent.skip_remarks()
    if reading.last_row is None:
        extent.data[summary_rows(cells, np.flatnonzero(extent.data), extent.located, reading)] = False
    extent.refuse_ragged(delimiter)
    if len(skipped := cells.numbers[extent.unasked & ~extent.data]):
        reading.warn(
            f"Skipped {len(skipped)} rows of {reading.name} that hold no measurement: {listed(skipped)}."
            + " The row below the header gives the units." * any(extent.units)
        )
    if not extent.data.any():
        raise InputError(f"{reading.name} has a header, but no rows of data.")
    data = cells if extent.data.all() else cells.take(np.flatnonzero(extent.data))
    kept = [k for k, name in enumerate(names) if name or data.is_filled(k).any()]
    if has_row_names and re.fullmatch(r"\d+", data.columns[0][0].as_py()):
        kept.remove(0)
    labels = _labels(names, reading)
    text = {labels[k]: data.columns[k] for k in kept if data.is_text(k)}
    values = {
        labels[k]: np.require(data.columns[k].to_numpy(), requirements="W")
        for k in kept
        if not data.is_text(k)
    }
    marks = {data.mark for column in data.columns if column.type == pa.float64()}
    units = {labels[k]: extent.units[k] for k in kept if extent.units and extent.units[k]}
    left_out = cells.numbers[~extent.data & ~extent.blank].tolist()
    table = Table(
        data.numbers, text, values, [labels[k] for k in kept], units, delimiter, marks, skipped=left_out
    )
    if left_out:
        table.limits = _row_of_limits(cells, extent.unasked & ~extent.data, labels)
    return table, kept
