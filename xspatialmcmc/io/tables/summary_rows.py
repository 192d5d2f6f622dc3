"""Rows of statistics among the data. A label alone proves nothing, as a site may be called Mean."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import Argument
from .columns import Column
from .reading import Reading, listed
from .rows import Cells
from .spelling import NUMBER, fits

_STATISTICS: dict[str, Sequence[Callable[..., Any]]] = {
    "totals?|totale|sum|summe|gesamt|somme|suma|soma|totaal|итого": [np.sum, len],
    "mean|average|avg|mittel(?:wert)?|moyenne|m[eé]dia|promedio|gemiddelde|среднее": [np.mean],
    "m[eé]dian[ae]?": [np.median],
    "min(?:imum)?|m[ií]nimo": [np.min],
    "max(?:imum)?|m[aá]ximo": [np.max],
    r"s\.?d|std|st(?:d|andard)?[. ]*dev(?:iation)?|stabw|[eé]cart.type": [np.std, partial(np.std, ddof=1)],
    "var(?:iance)?": [np.var, partial(np.var, ddof=1)],
    "n|count|anzahl": [len],
    "range": [np.ptp],
    # These are not checked, and count as summaries beside one that is.
    r"mode|cv|rsd|sem?|st(?:d|andard)?[. ]*err(?:or)?|skew(?:ness)?|kurtosis|iqr|geo(?:metric )?mean|q[13]|p\d\d"
    r"|\d\d? ?%|.*(?:percentile|quartile)|lod|loq|m?dl|(?:detection|reporting) limit": [],
}
_LABEL = r"(?:grand |sub-?|overall |arithmetic )?(?:{})(?: values?| of .*| ?\(.*\))?[ .:=]*"
_ANY_LABEL = _LABEL.format("|".join(_STATISTICS))
_MOST_ROWS = 30


def _label_position(row: Sequence[str]) -> int | None:
    return next(
        (k for k, cell in enumerate(row) if cell and re.fullmatch(_ANY_LABEL, cell, re.IGNORECASE)), None
    )


def _is_borne_out(row: Sequence[str], label: str, data: Cells) -> bool:
    """Whether most of its numbers are that statistic of their columns, to the digits that are written."""
    functions = next(
        f for word, f in _STATISTICS.items() if re.fullmatch(_LABEL.format(word), label, re.IGNORECASE)
    )
    agree = []
    for k in [k for k, cell in enumerate(row) if fits(NUMBER, cell)][:20]:
        column = Column(pa.concat_arrays([data.text(k), pa.array([row[k]], pa.string())]))
        if column.marks:
            *_, stated = values = column.numbers(column.marks[0])
            values = values[:-1][np.isfinite(values[:-1])]
            decimals = re.search(rf"[{column.marks[0]}](\d*)", row[k])
            rounding = 0.51 * 10.0 ** -len(decimals[1] if decimals else "") + 1e-9 * abs(stated)
            with np.errstate(all="ignore"):
                agree.append(len(values) > 1 and any(abs(f(values) - stated) <= rounding for f in functions))
    return 2 * sum(agree) > len(agree)


def _at_one_end(
    cells: Cells, rows: np.ndarray, located: np.ndarray, reading: Reading, step: int
) -> list[int]:
    end = rows[::step][:_MOST_ROWS]
    block: dict[int, tuple[list[str], int]] = {}
    for k, row in zip(end, list(cells.rows(end[::step]))[::step], strict=True):
        if (position := _label_position(row)) is not None:
            block[k] = row, position
        elif located[k]:
            break
    if not block or not len(others := rows[~np.isin(rows, list(block))]):
        return []
    data = cells.take(others)
    for position in {position for _, position in block.values()}:
        column = data.text(position)
        alike = pc.match_substring_regex(column, f"^(?:{_ANY_LABEL})$", ignore_case=True)
        if pc.any(alike).as_py() and (len(column.unique()) <= 0.75 * len(column) or pc.all(alike).as_py()):
            block = {
                k: found for k, found in block.items() if found[1] != position
            }  # ratings, or names like P12
    if any(located[k] and _is_borne_out(row, row[j], data) for k, (row, j) in block.items()):
        return list(block)
    doubtful = [k for k, (row, j) in block.items() if located[k] and len(row[j]) > 2 and row[j][-1].isalpha()]
    if doubtful and step < 0:
        numbers = sorted(cells.numbers[doubtful].tolist())
        reading.warn(
            f"Row {listed(numbers)} of {reading.name} is labelled like a summary, but its numbers are not those of "
            "the other rows, so it is read as a point. To leave it out, pass ",
            *(Argument("skip_rows", [*reading.skip_rows, *numbers]), "."),
        )
    return [k for k in block if not located[k]]


def summary_rows(cells: Cells, rows: np.ndarray, located: np.ndarray, reading: Reading) -> list[int]:
    """Those among `rows` that close or open the table."""
    below = _at_one_end(cells, rows, located, reading, -1)
    return below + _at_one_end(cells, rows[~np.isin(rows, below)] if below else rows, located, reading, 1)
