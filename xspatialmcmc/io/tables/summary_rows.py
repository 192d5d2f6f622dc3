"""Rows of statistics among the data. A label alone proves nothing, as a site may be called Mean."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import Argument
from .columns import Column
from .reading import Reading, listed
from .rows import Cells
from .spelling import NUMBER, Shapes, fits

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
    "lo[dqr]|m?dl|pql|(?:detection|reporting) limit|method|units?": [],  # a laboratory's, without coordinates
}
# These may name sites, and count only below one of the above.
_FURTHER = (
    r"mode|cv|rsd|sem?|st(?:d|andard)?[. ]*err(?:or)?|skew(?:ness)?|kurtosis|iqr|geo(?:metric )?mean|q[13]|p\d\d"
    r"|\d\d? ?%|.*(?:percentile|quartile)"
)
_LABEL = r"(?i:(?:grand |sub-?|overall |arithmetic )?(?:{})(?: values?| of .*| ?\(.*\))?[ .:=]*)"
_ANY_LABEL = _LABEL.format("|".join(_STATISTICS))
_SEARCHED = 10_000  # rows at each end
_MOST_BLOCKS = 200


def _agreement(row: Sequence[str], functions: Sequence[Callable[..., Any]], data: Cells) -> list[bool]:
    """For each of the row's numbers, whether it is that statistic of its column, to the digits that are written."""
    agree = []
    for k in [k for k, cell in enumerate(row) if fits(NUMBER, cell)][:20] if functions else ():
        column = Column(pa.concat_arrays([data.text(k), pa.array([row[k]], pa.string())]))
        if column.marks:
            values = column.numbers(column.marks[0])
            stated, values = values[-1], values[:-1][np.isfinite(values[:-1])]
            decimals = re.search(rf"[{column.marks[0]}](\d*)", row[k])
            rounding = 0.51 * 10.0 ** -len(decimals[1] if decimals else "") + 1e-9 * abs(stated)
            with np.errstate(all="ignore"):
                if len(values) > 1 and (values != stated).any():  # a constant column proves nothing
                    agree.append(any(abs(f(values) - stated) <= rounding for f in functions))
    return agree


def _is_borne_out(cells: Cells, k: int, label: str, others: np.ndarray) -> bool:
    functions = next((f for word, f in _STATISTICS.items() if re.fullmatch(_LABEL.format(word), label)), ())
    agree = _agreement(next(cells.rows(np.array([k]))), functions, cells.take(others))
    return 2 * sum(agree) > len(agree)


def _labelled(cells: Cells, rows: np.ndarray) -> tuple[dict[int, str], set[int]]:
    """The label at each position in `rows` that has one, and those whose label is a class of its column."""
    searched = np.r_[: min(_SEARCHED, len(rows)), max(_SEARCHED, len(rows) - _SEARCHED) : len(rows)]
    labels, ratings, part = {}, set(), cells.take(rows[searched])
    for k in [k for k in range(len(cells.columns)) if cells.is_text(k)][:50]:
        column = part.columns[k]
        found = np.flatnonzero(Shapes(column).fit(_ANY_LABEL))
        if 0 < len(found) < len(searched):
            repeats, counts = (
                len(column.unique()) <= 0.75 * len(column),
                Counter(column.take(found).to_pylist()),
            )
            for j in found.tolist():
                labels[int(searched[j])] = label = column[j].as_py()
                ratings |= {int(searched[j])} if repeats and counts[label] > 1 else set()
                while j + 1 < len(column) and re.fullmatch(
                    _LABEL.format(_FURTHER), column[j := j + 1].as_py()
                ):
                    labels[int(searched[j])] = ""
    return labels, ratings


def _ends_in_a_mean(cells: Cells, rows: np.ndarray) -> bool:
    """Without a label, or with one in another language."""
    if not 3 < len(rows) < _SEARCHED:
        return False
    agree = _agreement(next(cells.rows(rows[-1:])), [np.mean, np.sum], cells.take(rows[:-1]))
    return len(agree) > 2 and all(agree)


def summary_rows(cells: Cells, rows: np.ndarray, located: np.ndarray, reading: Reading) -> list[int]:
    """Those among `rows` that sum up the whole table, or the group of rows above them."""
    labels, ratings = _labelled(cells, rows)
    positions = np.array(sorted(labels), int)
    others, summaries, doubtful, start = np.delete(rows, positions) if labels else rows, [], [], 0
    blocks = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1) if labels else []
    for count, block in enumerate(blocks):
        groups, start = [rows[start : block[0]], others], block[-1] + 1
        is_checked = count < _MOST_BLOCKS or count == len(blocks) - 1
        # Among many ratings, one would agree by chance.
        groups = groups[:1] if ratings >= set(block) or len(groups[0]) == len(others) else groups
        if is_checked and any(
            located[rows[j]] and _is_borne_out(cells, rows[j], labels[j], group)
            for j in block[:10]
            for group in groups
        ):
            summaries += rows[block].tolist()
        else:
            named = [j for j in block if j not in ratings and labels[j]]
            summaries += [rows[j] for j in named if not located[rows[j]]]
            doubtful += [rows[j] for j in named if located[rows[j]] and len(labels[j]) > 2]
    if not labels and _ends_in_a_mean(cells, rows):
        doubtful = [rows[-1]]
    if numbers := cells.numbers[doubtful].tolist():
        reading.warn(
            f"Row {listed(numbers)} of {reading.name} may be a summary of other rows, but is read as a point. "
            "To leave it out, pass ",
            *(Argument("skip_rows", [*reading.skip_rows, *numbers[:50]]), "."),
        )
    return summaries
