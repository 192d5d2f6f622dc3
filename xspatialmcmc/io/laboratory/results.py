"""Censor each result by its qualifiers, and give each non-detect its limit."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import Argument, InputError
from ...geo.qualifiers import (
    PAIRED,
    Meaning,
    analyte_words,
    heads_limits,
    heads_qualifiers,
    heads_units,
    holds_qualifiers,
    meanings,
    negative_limits,
)
from ..tables.reading import MINUS, Reading, Table, column_named, listed
from .pairing import Sheet

_CONCENTRATION = r"(?i)(?<![a-z])(pp[mbt]|pct|conc[a-z]*|result|[mµμun]?g ?[/_] ?(k?g|l|t|m3))(?![a-z])|%"


class _Results:
    """Changes `variables` and `sides` in place."""

    def __init__(
        self,
        variables: dict[str, xr.Variable],
        sides: dict[str, np.ndarray],
        coordinates: Collection[str],
        table: Table,
        reading: Reading,
    ) -> None:
        self.variables = variables
        self.sides = sides
        self.table = table
        self.reading = reading
        self.asked_flags = self._asked(reading.qualifier)
        self.asked_limits = self._asked(reading.limit)
        as_text = [column_named(name, table.names) for name in reading.as_text]
        free = [name for name in variables if name not in (*coordinates, *as_text)]
        # A column <result>_censored has a meaning of its own, in which 1 is above the limit.
        own = {f"{name}_censored" for name in variables}
        self.flags = [name for name in self.asked_flags if name != MINUS] or [
            name for name in free if name not in own and holds_qualifiers(variables[name].values, name)
        ]
        self.limits = list(self.asked_limits) or [
            name for name in free if heads_limits(name) and variables[name].dtype.kind in "fiu"
        ]
        # Columns of qualifiers that flag nothing still show the layout.
        self.idle_flags = [
            name
            for name in filter(heads_qualifiers, free)
            if name not in self.flags and (variables[name].dtype == object or variables[name].isnull().all())
        ]
        self.sheet = Sheet.of(variables, coordinates, [*self.flags, *self.idle_flags, *self.limits, *own])
        self.rejected_rows: dict[str, np.ndarray] = {}
        self.flagged_rows: dict[str, np.ndarray] = {}  # the rows that a column of qualifiers marks as below

    def _asked(self, pairs: Sequence[tuple[str | None, str]]) -> dict[str, list[str]]:
        """Each column that the user names, with any results that it is named for."""
        found: dict[str, list[str]] = {}
        for result, column in pairs:
            name = MINUS if column == MINUS else column_named(column, self.table.names)
            found.setdefault(name, []).extend([column_named(result, self.table.names)] if result else [])
        return found

    def _values(self, name: str) -> np.ndarray:
        if self.variables[name].dtype.kind not in "fiu":
            raise InputError(
                f"The column {name!r} must hold numbers, but is read as text. Correct its cells."
            )
        return self.variables[name].values.astype(float)

    def _store(self, name: str, values: np.ndarray) -> None:
        if not np.array_equal(values, self.variables[name].values, equal_nan=True):
            self.variables[name] = self.variables[name].copy(data=values)

    def _mark(self, name: str, rows: np.ndarray, side: int) -> None:
        if rows.any():
            self.sides.setdefault(name, np.zeros(len(rows), np.int8))[rows] = side

    def _some(self, rows: np.ndarray) -> str:
        return f"{rows.sum():,} rows, from row {self.table.rows[rows.argmax()]}"

    def apply_qualifiers(self) -> None:
        read = {flag: meanings(self.variables[flag].values, flag) for flag in self.flags}
        below = {flag: by_row == Meaning.BELOW for flag, (by_row, _) in read.items()}
        owners, guessed = self.sheet.owners([*self.flags, *self.idle_flags], below) if read else ({}, set())
        for flag, (by_row, by_label) in read.items():
            results = self.asked_flags.get(flag) or ([owners[flag]] if flag in owners else [])
            if not results:
                self._point_out_lone_flags(flag)
            elif flag in guessed and not self.asked_flags.get(flag):
                self.reading.warn(
                    f"{flag!r} is taken to qualify {results[0]!r}. If it belongs to another column, name that in ",
                    *(Argument("qualifier", {results[0]: flag}), ". If it holds no qualifiers, pass "),
                    *(Argument("as_text", [flag]), "."),
                )
            unknown = [repr(label) for label, meaning in by_label.items() if meaning is Meaning.UNKNOWN]
            if unknown and results:
                self.reading.warn(
                    f"In {flag!r}, {listed(unknown)} is no known qualifier, so those results are taken as measured. "
                    "If one marks non-detects, write U or < in its place."
                )
            if results:
                self.variables[flag].encoding[PAIRED] = True
            for result in results:
                if self.variables[result].dtype.kind in "fiu" or flag in self.asked_flags:
                    self._apply(result, flag, by_row)

    def _point_out_lone_flags(self, flag: str) -> None:
        cure = Argument("qualifier", {next(iter(self.sheet.results), "result"): flag})
        found = (
            f"{flag!r} flags results as beyond a limit, but it is not clear of which column. Say so, as in "
        )
        if flag in self.asked_flags:
            raise InputError(found, cure, ".")
        if self.sheet.results:
            self.reading.warn(
                found, cure, ". Until then, non-detects are not censored, which biases the map."
            )

    def _apply(self, result: str, flag: str, by_row: np.ndarray) -> None:
        values = self._values(result)
        below = by_row == Meaning.BELOW
        has_own_limit = self.sides.get(result, 0) != 0
        self.flagged_rows[result] = self.flagged_rows.get(result, False) | (below & ~np.array(has_own_limit))
        self._mark(result, below, -1)
        self._mark(result, by_row == Meaning.ABOVE, 1)
        if (rejected := (by_row == Meaning.REJECTED) & ~np.isnan(values)).any():
            self._store(result, np.where(rejected, np.nan, values))
            self.rejected_rows[result] = self.rejected_rows.get(result, False) | rejected
            self.reading.warn(
                f"{flag!r} marks {result!r} as rejected in {self._some(rejected)}, which are read as missing. If it "
                "holds no qualifiers, pass ",
                *(Argument("as_text", [flag]), "."),
            )

    def apply_minus_signs(self) -> None:
        asked = self.asked_flags.get(MINUS)
        for name in asked or self.sheet.results:
            if asked is not None:
                self._censor_negatives(name, self._values(name) < 0)
            elif name not in (*self.sides, *self.reading.as_numbers):
                self._judge_negatives(name)

    def _censor_negatives(self, name: str, rows: np.ndarray) -> None:
        values = self._values(name)
        self._store(name, np.where(rows, -values, values))
        self._mark(name, rows, -1)

    def _judge_negatives(self, name: str) -> None:
        values = self.variables[name].values
        if not len(limits := negative_limits(values)):
            return
        rows = np.isin(values, -limits)
        found = (
            f"{name!r} is {listed(f'{-limit:g}' for limit in limits)} in {self._some(rows)}, among amounts. "
        )
        codes = Argument("missing", [*self.reading.missing, *(-limits).tolist()])
        is_amount = re.search(_CONCENTRATION, f"{name} {self.variables[name].attrs.get('units', '')}")
        positive = values[values > 0]
        # Detections begin just above a true limit. A lone -1 is as often a code for a missing value.
        is_cut_off = positive.min() <= 1.5 * limits[0] and limits.tolist() != [1] and (positive % 1).any()
        if is_amount or is_cut_off:
            self._censor_negatives(name, rows)
            self.reading.warn(
                f"{found}They are censored as non-detects, so {-limits[0]:g} is <{limits[0]:g}. If they are true "
                "values, pass ",
                *(Argument("as_numbers", [name]), ", and if nothing was measured, ", codes, "."),
            )
        else:
            self.reading.warn(
                f"{found}If they are non-detects, so that {-limits[0]:g} is <{limits[0]:g}, pass ",
                *(Argument("qualifier", {name: MINUS}), ", and if nothing was measured, ", codes, "."),
            )

    def _limit_columns(self) -> dict[str, list[str]]:
        """For each result. A column that names no analyte serves all the results that have none of their own."""
        unassigned = [name for name in self.limits if not self.asked_limits.get(name)]
        owners = self.sheet.owners(unassigned, {})[0] if unassigned else {}
        found: dict[str, list[str]] = {}
        for name in self.limits:
            results = self.asked_limits.get(name) or ([owners[name]] if name in owners else [])
            if not results and (name in self.asked_limits or not analyte_words(name)):
                results = [result for result in self.sides if result not in owners.values()]
            if not results and name in self.asked_limits:
                cure = Argument("limit", {next(iter(self.sheet.results), "result"): name})
                raise InputError(f"It is not clear whose limits {name!r} holds. Say so, as in ", cure, ".")
            if len(results) > 1 and not self.asked_limits.get(name):
                self.reading.warn(
                    f"{name!r} gives the limits of {listed(results)} alike. If it belongs to one, name that in ",
                    *(Argument("limit", {results[0]: name}), "."),
                )
            for result in results:
                found.setdefault(result, []).append(name)
        return found

    def _censor_by_limits(self, name: str, column: str) -> None:
        """Without any qualifier, a result that is blank or does not exceed its limit may be a non-detect."""
        values, limits = self._values(name), self._values(column)
        rows = (limits > 0) & ~(values > limits)
        is_substitute = np.isnan(values) | (values == limits) | (2 * values == limits) | (values == 0)
        found = f"{name!r} is blank or at most {column!r} in {self._some(rows)}"
        if column in self.asked_limits and rows.any():
            self._mark(name, rows, -1)
            self.flagged_rows[name] = rows
            self.reading.warn(
                f"{found}. Nothing else marks non-detects, so those are censored at their limits."
            )
        elif 1 < rows.sum() < len(rows) and is_substitute[rows].all():
            self.reading.warn(
                f"{found}. If those are non-detects, pass ", Argument("limit", {name: column}), "."
            )

    def _from_columns(self, name: str, values: np.ndarray, columns: Sequence[str]) -> np.ndarray:
        """A flagged result may be its limit already, or half of it. Of several limits, the greatest is surely true."""
        limits = np.array([self._values(column) for column in columns])
        limits[limits <= 0] = np.nan
        greatest = np.fmax.reduce(limits)
        rows = (self.sides[name] < 0) & (np.isnan(values) | self.flagged_rows.get(name, False))
        rows |= (self.sides[name] > 0) & np.isnan(values) & (greatest > np.nanmedian(np.r_[values, 0]))
        rows &= ~np.isnan(greatest) & ~(limits == values).any(axis=0)
        if not self.asked_limits:
            rows &= ~(values > greatest)
        if (limits[:, rows] < greatest[rows]).any():
            self.reading.warn(
                f"The non-detects of {name!r} take the greatest of {listed(columns)} as their limit. To choose, "
                "pass one as in ",
                *(Argument("limit", {name: columns[0]}), "."),
            )
        if rows.any():
            self._check_units(name, columns, rows)
        return np.where(rows, greatest, values)

    def _check_units(self, name: str, columns: Sequence[str], rows: np.ndarray) -> None:
        def stated(column: str, chosen: np.ndarray) -> set[str]:
            following = self.table.names[self.table.names.index(column) + 1 :][:1]
            cells = [
                cell
                for other in filter(heads_units, following)
                for cell in pd.unique(self.variables[other].values[chosen])
            ]
            cells += [*re.findall(r"[(\[](.*/.*)[)\]]", column), self.variables[column].attrs.get("units")]
            return {
                cell.lower().replace("µ", "u").replace("μ", "u") for cell in cells if isinstance(cell, str)
            }

        own = stated(name, self.sides[name] == 0)
        for column in columns:
            if own and (others := stated(column, rows) - own):
                self.reading.warn(
                    f"The limits in {column!r} are in {listed(sorted(others))}, but {name!r} is in "
                    f"{listed(sorted(own))}. They are used as they stand, so convert them to one unit."
                )

    def fill_limits(self, given: Mapping[str, float]) -> None:
        columns, sharing = self._limit_columns(), []
        for name in [name for name in columns if name not in self.sides]:
            if self.variables[name].dtype.kind in "fiu":
                self._censor_by_limits(name, columns[name][0])
        for name, sides in self.sides.items():
            values = self._values(name)
            sides[self.rejected_rows.get(name, False)] = 0
            if not (values[sides == 0] < 0).any():  # among amounts, zero is no limit
                values[self.flagged_rows.get(name, False) & (values <= 0)] = np.nan
            if name in columns:
                values = self._from_columns(name, values, columns[name])
            lacking = (sides < 0) & np.isnan(values)
            if lacking.any() and (name in given or name in self.table.limits):
                values[lacking] = given[name] if name in given else self.table.limits[name]
                sharing += [name] if name in given else []
            self._store(name, values)
            if (lacking := (sides != 0) & np.isnan(values)).any():
                self.reading.warn(
                    f"{name!r} has non-detects or other censored results without a limit in {self._some(lacking)}. "
                    "Leaving them out biases the map. Name the column of limits with ",
                    *(Argument("limit", ...), ", or pass ", Argument("detection_limit", ...), "."),
                )
        if len(sharing) > 1 and not isinstance(self.reading.detection_limit, Mapping):
            self.reading.warn(
                *(
                    "One ",
                    Argument("detection_limit"),
                    f" is used for the non-detects of {listed(sharing)}. ",
                ),
                "If their limits differ, write them as in <0.5, or give read_points a limit for each column.",
            )


def censor_results(
    variables: dict[str, xr.Variable],
    sides: dict[str, np.ndarray],
    coordinates: Collection[str],
    table: Table,
    reading: Reading,
) -> None:
    """In place. `sides` begins with what the cells themselves say, and gains what other columns do."""
    results = _Results(variables, sides, coordinates, table, reading)
    results.apply_qualifiers()
    results.apply_minus_signs()
    results.fill_limits(reading.detection_limits(table.names))


def with_sides(
    ds: xr.Dataset, sides: dict[str, np.ndarray], names: Collection[str], rows: np.ndarray, reading: Reading
) -> xr.Dataset:
    """With a variable `<column>_censored` for each column in `sides`. `names` are those in the file."""
    for name, flags in sides.items():
        stored = name
        while stored in ds.coords or (stored != name and stored in names):  # as `point_dataset` renames it
            stored += "_column"
        flag = kept = f"{stored}_censored"
        if flag in ds and (differ := ds[flag].to_series().fillna(0).to_numpy() != flags).any():
            while kept in ds:
                kept += "_column"
            ds, first = ds.rename({flag: kept}), differ.argmax()
            reading.warn(
                f"The column {flag!r} is renamed {kept!r}, and is not used. It has {ds[kept].values[first]} in row "
                f"{rows[first]}, where the cell of {name!r} gives {flags[first]} (-1 is below a limit, 1 above, and "
                f"0 measured). The new {flag!r} follows the cells of {name!r}. Check which is right."
            )
        ds[flag] = "point", flags
    return ds
