"""Tables in columns of a fixed width, whose cells may hold spaces or be empty."""

import re
from collections.abc import Sequence

import numpy as np

from .header import Header, column_names, coordinate_positions, holds_position
from .reading import Reading
from .rows import Row
from .spelling import NUMBER, fits

_WIDEST = 5000  # characters


def _spans(lines: Sequence[str]) -> list[tuple[int, int]]:
    """The stretches between the positions at which every line has a space."""
    width = max(map(len, lines)) + 1
    is_used = np.zeros(width, bool)
    for start in range(0, len(lines), 10_000):
        codes = np.array(lines[start : start + 10_000], f"U{width}").view(np.uint32).reshape(-1, width)
        is_used |= (codes > ord(" ")).any(axis=0)
    edges = np.flatnonzero(np.diff(np.r_[False, is_used])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _layouts(heading: str, lines: Sequence[str]) -> list[tuple[list[str], list[int]]]:
    """The names and the columns' starts: with the headings over their cells, or else one word to a column."""
    headed = [(start, end) for start, end in _spans([heading, *lines]) if heading[start:end].strip()]
    names = [heading[start:end] for start, end in headed]
    layouts = [(column_names(names), [start for start, _ in headed])]
    words, spans = column_names(heading.split(), " "), _spans(lines)
    # Where names of several words leave gaps that line up by chance, the words after the first are ragged.
    while len(spans) > len(words):
        filled = [sum(bool(line[start:end].strip()) for line in lines) for start, end in spans[1:]]
        if min(filled) == len(lines):
            break
        del spans[1 + int(np.argmin(filled))]
    if len(spans) == len(words):
        layouts.append((words, [start for start, _ in spans]))
    return layouts


def _cells(line: str, starts: Sequence[int]) -> list[str]:
    return [line[start:end].strip() for start, end in zip([0, *starts[1:]], [*starts[1:], None], strict=True)]


def _holds_numbers(line: str) -> bool:
    return len(re.findall(r"(?<!\S)[-+]?\d[\d.,]*(?!\S)", line)) > 1


def _is_two_numbers(cell: str) -> bool:
    return " " in cell and all(fits(NUMBER, part) for part in cell.split())


def aligned_rows(text: bytes, header: Header, reading: Reading) -> tuple[Header, list[Row]] | None:
    """The header and the rows below it, if the rows differ in their counts of words but their columns line up."""
    lines = text.decode(errors="replace").expandtabs().split("\n")
    below = [
        (number, line)
        for number, line in enumerate(lines[header.number :], header.number + 1)
        if line.strip()
    ]
    data = [
        line
        for number, line in below
        if _holds_numbers(line)
        and number not in reading.skip_rows
        and not line.startswith(reading.comment or "\n")
    ]
    if not header.is_written or len(data) < 2 or max(map(len, [*data, lines[header.number - 1]])) > _WIDEST:
        return None
    if all(len(line.split()) == len(header.names) for line in data):
        return None
    for names, starts in _layouts(lines[header.number - 1], data):
        positions = coordinate_positions(reading.names or names, reading)
        sample = [_cells(line, starts) for line in data[:: len(data) // 2000 + 1]]
        is_located = positions and 2 * sum(holds_position(row, positions) for row in sample) > len(sample)
        if is_located and not any(_is_two_numbers(cell) for row in sample for cell in row):
            aligned = set(data)
            rows = [
                (number, _cells(line, starts) if line in aligned else line.split()) for number, line in below
            ]
            return Header(header.number, names), rows
    return None
