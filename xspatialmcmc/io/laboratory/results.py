"""A table's results, and the side of its number on which each true value lies."""

from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from ...errors import InputError
from ...geo.categories import UNREAD
from ...geo.qualifiers import heads_limits, heads_qualifiers, holds_qualifiers
from ..tables.reading import MINUS, Reading, Table, column_named
from .pairing import Sheet


class Results:
    """What the steps that censor a table share. They change `variables` and `sides` in place."""

    def __init__(
        self,
        variables: dict[str, xr.Variable],
        sides: dict[str, np.ndarray],
        coordinates: Collection[str],
        table: Table,
        reading: Reading,
    ) -> None:
        """`sides` begins with what the cells themselves say, as <0.5 does."""
        self.variables = variables
        self.sides = sides
        self.table = table
        self.reading = reading
        self.asked_flags = self._asked(reading.qualifier)
        self.asked_limits = self._asked(reading.limit)
        self.flagged: dict[str, np.ndarray] = {}  # the non-detects whose own cells may hold anything

        # A column <result>_censored has a meaning of its own, in which 1 is above the limit.
        own = {f"{name}_censored" for name in variables}
        as_text = [column_named(name, table.names) for name in reading.as_text]
        asked = (*self.asked_flags, *self.asked_limits)
        free = [name for name in variables if name not in (*coordinates, *as_text, *own, *asked)]
        self.flags = [name for name in self.asked_flags if name != MINUS]
        self.flags += [name for name in free if holds_qualifiers(variables[name].values, name)]
        self.limits = [*self.asked_limits, *filter(self.holds_numbers, filter(heads_limits, free))]
        # Columns of qualifiers that flag nothing still show the layout.
        self.idle_flags = [
            name
            for name in filter(heads_qualifiers, free)
            if name not in self.flags and (variables[name].dtype == object or variables[name].isnull().all())
        ]
        self.sheet = Sheet.of(variables, coordinates, [*self.flags, *self.idle_flags, *self.limits, *own])

    def _asked(self, pairs: Sequence[tuple[str | None, str]]) -> dict[str, list[str]]:
        """Each column that the user names, with any results that it is named for."""
        found: dict[str, list[str]] = {}
        names = list(self.variables)
        for result, column in pairs:
            name = MINUS if column == MINUS else column_named(column, names)
            found.setdefault(name, []).extend([column_named(result, names)] if result else [])
        return found

    def holds_numbers(self, name: str) -> bool:
        return self.variables[name].dtype.kind in "fiu"

    def values(self, name: str) -> np.ndarray:
        """A copy."""
        if not self.holds_numbers(name):
            reason = self.variables[name].attrs.get(UNREAD)
            raise InputError(f"The column {name!r} must hold numbers: ", reason or "name another", ".")
        return self.variables[name].values.astype(float)

    def store(self, name: str, values: np.ndarray) -> None:
        if not np.array_equal(values, self.variables[name].values, equal_nan=True):
            self.variables[name] = self.variables[name].copy(data=values)

    def sides_of(self, name: str) -> np.ndarray:
        return self.sides.get(name, np.zeros(len(self.table.rows), np.int8))

    def mark(self, name: str, rows: np.ndarray, side: int) -> None:
        if rows.any():
            self.sides[name] = np.where(rows, side, self.sides_of(name)).astype(np.int8)

    def described(self, rows: np.ndarray) -> str:
        return f"{rows.sum():,} rows, from row {self.table.rows[rows.argmax()]}"

    def with_sides(self, ds: xr.Dataset) -> xr.Dataset:
        """With a variable `<column>_censored` for each censored column."""
        for name, sides in self.sides.items():
            stored = name
            while stored in ds.coords or (stored != name and stored in self.variables):
                stored += "_column"  # as `point_dataset` renames it
            flag = kept = f"{stored}_censored"
            if flag in ds and (differ := ds[flag].to_series().fillna(0).to_numpy() != sides).any():
                while kept in ds:
                    kept += "_column"
                ds = ds.rename({flag: kept})
                first = differ.argmax()
                self.reading.warn(
                    f"The column {flag!r} is renamed {kept!r}, and is not used. It has {ds[kept].values[first]} in "
                    f"row {self.table.rows[first]}, where the cell of {name!r} gives {sides[first]} (-1 is below a "
                    f"limit, 1 above, and 0 measured). The new {flag!r} follows the cells of {name!r}. Check which "
                    "is right."
                )
            ds[flag] = "point", sides
        return ds
