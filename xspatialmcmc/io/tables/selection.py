"""Keep only the rows that have given values, such as one analyte of a long table."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import Argument, InputError, recorded_warnings
from ...geo.dates import looks_like_dates, parse_dates
from .reading import Reading, Table, column_named, listed


def _cells(table: Table, name: str) -> np.ndarray:
    if name not in table.text:
        return np.asarray(table.values[name])
    text = table.text[name].to_numpy(zero_copy_only=False)
    return np.where(text == "", table.values.get(name, np.nan), text)


def _spelled(value: Any) -> str:
    return unicodedata.normalize("NFC", str(value)).strip()


def _number(value: Any) -> float:
    with suppress(ValueError):
        return float(str(value).replace(",", "."))
    return np.nan


def _same_dates(labels: np.ndarray, wanted: Any, order: str | None) -> np.ndarray:
    """A day without an hour stands for all its hours."""
    if looks_like_dates(labels):
        with suppress(InputError), recorded_warnings(silent=True):
            dates = parse_dates(labels, "", order)
            date = parse_dates(np.array([wanted], object), "", order)
            return (dates == date) | (dates.astype("datetime64[D]") == date)
    return np.zeros(len(labels), bool)


def _matches(labels: np.ndarray, wanted: Any, order: str | None) -> np.ndarray:
    """As it is written if any cell is, since Co and CO differ. Or else in any case, or as a number or a date."""
    texts = [_spelled(label) for label in labels]
    found = np.array([text == _spelled(wanted) for text in texts], bool)
    if not found.any() or not isinstance(wanted, str):
        found |= np.array([text.casefold() == _spelled(wanted).casefold() for text in texts], bool)
        found |= np.array([_number(label) == _number(wanted) for label in labels], bool)
    return found if found.any() else _same_dates(labels, wanted, order)


def rows_with(
    cells: np.ndarray, name: str, values: Sequence[Any], source: str, order: str | None
) -> np.ndarray:
    """Marks the cells of the column `name` that have one of the values."""
    codes, labels = pd.factorize(cells)
    chosen = np.zeros(len(labels), bool)
    for wanted in values:
        if not (found := _matches(labels, wanted, order)).any():
            raise InputError(
                f"No row of {source} has {wanted!r} in {name!r}. Give ",
                *(Argument("select"), f" one of: {listed(labels, 30) or 'nothing, as the column is empty'}."),
            )
        chosen |= found
    return np.append(chosen, False)[codes]


def selected(table: Table, reading: Reading) -> tuple[Table, np.ndarray]:
    """The table with the rows that `select` asks for, and their marks among all rows."""
    kept = np.ones(len(table.rows), bool)
    for name, values in reading.select.items():
        cells = _cells(table, column_named(name, table.names))
        kept &= rows_with(cells, name, values, reading.name, reading.date_order)
    if not kept.any():
        raise InputError(
            f"No row of {reading.name} has all the values in ", Argument("select"), ". Ask for fewer."
        )
    text = {name: column.filter(pa.array(kept)) for name, column in table.text.items()}
    typed = {name: column[kept] for name, column in table.values.items()}
    return replace(table, rows=table.rows[kept], text=text, values=typed), kept
