"""Give each non-detect its limit: from its own cell, a column of limits, the user, or a row of limits."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...errors import Argument, Either, InputError
from ...geo.qualifiers import analyte_words, heads_units
from ..tables.reading import listed
from .results import Results


def _could_limit(results: Results, name: str, column: str) -> bool:
    """Limits lie below some detection. The heading alone may mislead, as RL is also a surveyor's height."""
    if not results.holds_numbers(name):
        return False
    detected, limits = results.values(name)[results.sides_of(name) == 0], results.values(column)
    return bool(np.isnan(detected).all() or (limits <= np.nanmax(detected)).any())


def _served_by(results: Results, column: str, owners: Mapping[str, str]) -> list[str]:
    """A column that names no analyte serves all censored results that have none of their own."""
    if named := results.asked_limits.get(column):
        return named
    is_asked = column in results.asked_limits
    names = [owners[column]] if column in owners else []
    if not names and (is_asked or not analyte_words(column)):
        names = [name for name in results.sides if name not in owners.values()]
    if not is_asked:
        names = [name for name in names if _could_limit(results, name, column)]
    elif not names:
        cure = Argument("limit", {next(iter(results.sheet.results), "result"): column})
        raise InputError(f"It is not clear whose limits {column!r} holds. Say so, as in ", cure, ".")
    if len(names) > 1:
        results.reading.warn(
            f"{column!r} gives the limits of {listed(names)} alike. If it belongs to one, name that in ",
            *(Argument("limit", {names[0]: column}), "."),
        )
    return names


def _limit_columns(results: Results) -> dict[str, list[str]]:
    """For each result. Where the user names one, no other is used."""
    unassigned = [column for column in results.limits if not results.asked_limits.get(column)]
    owners = results.sheet.owners(unassigned, {})[0] if unassigned else {}
    found: dict[str, list[str]] = {}
    for column in results.limits:
        for name in _served_by(results, column, owners):
            found.setdefault(name, []).append(column)
    return {
        name: [column for column in columns if column in results.asked_limits] or columns
        for name, columns in found.items()
    }


def _censor_by_limits(results: Results, name: str, column: str) -> None:
    """Without any qualifier, a result that is blank or does not exceed its limit may be a non-detect."""
    values, limits = results.values(name), results.values(column)
    rows = (limits > 0) & ~(values > limits)
    is_substitute = np.isnan(values) | (values == limits) | (2 * values == limits) | (values == 0)
    found = f"{name!r} is blank or at most {column!r} in {results.described(rows)}"
    if column in results.asked_limits and rows.any():
        results.mark(name, rows, -1)
        results.flagged[name] = rows
        results.reading.warn(
            f"{found}. Nothing else marks non-detects, so those are censored at their limits."
        )
    elif 1 < rows.sum() < len(rows) and is_substitute[rows].all():
        results.reading.warn(
            f"{found}. If those are non-detects, pass ", Argument("limit", {name: column}), "."
        )


def _units(results: Results, name: str, rows: np.ndarray) -> set[str]:
    """From its heading, or from a column of units that follows it."""
    cells = [*re.findall(r"[(\[](.*/.*)[)\]]", name), results.variables[name].attrs.get("units")]
    names = list(results.variables)
    for following in filter(heads_units, names[names.index(name) + 1 :][:1]):
        cells += pd.unique(results.variables[following].values[rows]).tolist()
    return {re.sub("[µμ]", "u", cell.lower()) for cell in cells if isinstance(cell, str)}


def _from_columns(results: Results, name: str, values: np.ndarray, columns: Sequence[str]) -> np.ndarray:
    """A flagged result may be its limit already, or half of it. Of several limits, the greatest is surely true."""
    limits = np.array([results.values(column) for column in columns])
    limits[limits <= 0] = np.nan
    greatest, sides = np.fmax.reduce(limits), results.sides[name]
    rows = (sides < 0) & (np.isnan(values) | results.flagged.get(name, False))
    rows &= ~(limits == values).any(axis=0)
    if columns[0] not in results.asked_limits:
        rows &= ~(values > greatest)
    # A blank above the range takes the limit only if that is an upper one.
    rows |= (sides > 0) & np.isnan(values) & (greatest >= np.nanmax(values[sides == 0], initial=0))
    rows &= ~np.isnan(greatest)
    if (limits[:, rows] < greatest[rows]).any():
        results.reading.warn(
            f"The non-detects of {name!r} take the greatest of {listed(columns)} as their limit. To choose, "
            "pass one as in ",
            *(Argument("limit", {name: columns[0]}), "."),
        )
    own = _units(results, name, sides == 0)
    for column in columns if own and rows.any() else ():
        if others := _units(results, column, rows) - own:
            results.reading.warn(
                f"The limits in {column!r} are in {listed(sorted(others))}, but {name!r} is in "
                f"{listed(sorted(own))}. They are used as they stand, so convert them to one unit."
            )
    return np.where(rows, greatest, values)


def fill_limits(results: Results) -> None:
    reading, columns = results.reading, _limit_columns(results)
    given = reading.detection_limits(results.table.names)
    for name in [name for name in columns if name not in (*results.sides, *results.flagged)]:
        _censor_by_limits(results, name, columns[name][0])
    sharing = []
    for name, sides in results.sides.items():
        values = results.values(name)
        if not (values[sides == 0] < 0).any():  # among amounts, zero is no limit
            values[results.flagged.get(name, False) & (values <= 0)] = np.nan
        if name in columns:
            values = _from_columns(results, name, values, columns[name])
        if (lacking := (sides < 0) & np.isnan(values)).any():
            values[lacking] = given.get(name, results.table.limits.get(name, np.nan))
            sharing += [name] if name in given else []
        results.store(name, values)
        if (lacking := (sides != 0) & np.isnan(values)).any():
            reading.warn(
                f"{name!r} has non-detects or other censored results without a limit in "
                f"{results.described(lacking)}. Leaving them out biases the map. Name the column of limits with ",
                *(Argument("limit", ...), ", or pass ", Argument("detection_limit", ...), "."),
            )
    if len(sharing) > 1 and not isinstance(reading.detection_limit, Mapping):
        reading.warn(
            *("One ", Argument("detection_limit"), f" is used for the non-detects of {listed(sharing)}. "),
            "If their limits differ, write them as in <0.5",
            Either(", or give read_points a limit for each column.", "."),
        )
