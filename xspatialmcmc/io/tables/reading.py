"""What the stages of reading share: the user's choices, the limits, and the table that they hand on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from ...checks import missing_name
from ...errors import Argument, InputError, Message
from ...geo.axis_names import matching

MOST_BYTES = 10**9
MOST_COLUMNS = 20_000
MOST_CELLS = 200_000_000
X_AND_Y = Message(Argument("x", ...), " and ", Argument("y", ...))
MINUS = "-"  # as a qualifier, it says that negative numbers stand for non-detects


def column_named(name: str, names: Sequence[str]) -> str:
    if (found := matching(name, names)) is None:
        raise missing_name("column", name, names)
    return found


@dataclass
class Reading:
    """The arguments of `read_points`, and what the user is to be told."""

    name: str
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    layer: str | int | None = None
    missing: Sequence[float | str] = ()
    decimal: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    comment: str = "#"
    header: int | None = None
    names: Sequence[str] = ()
    last_row: int | None = None
    skip_rows: Sequence[int] = ()
    as_text: Sequence[str] = ()
    as_numbers: Sequence[str] = ()
    xy_units: Sequence[str] = ()
    detection_limit: float | Mapping[str, float] | None = None
    date_order: str | None = None
    qualifier: Sequence[tuple[str | None, str]] = ()  # each column after its result, if the user names that
    limit: Sequence[tuple[str | None, str]] = ()
    select: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    warnings: list[Message] = field(default_factory=list)

    def detection_limits(self, names: Sequence[str]) -> dict[str, float]:
        if isinstance(self.detection_limit, Mapping):
            return {column_named(name, names): limit for name, limit in self.detection_limit.items()}
        return {} if self.detection_limit is None else dict.fromkeys(names, self.detection_limit)

    def warn(self, *parts: str | Argument) -> None:
        self.warnings.append(Message(*parts))

    def check_size(self, rows: int, columns: int) -> None:
        if columns > MOST_COLUMNS:
            raise InputError(
                f"{self.name} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. "
                "Give each point a row, and keep only the columns that you need."
            )
        if rows * columns > MOST_CELLS:
            raise InputError(
                f"{self.name} has {rows:,} rows of {columns:,} columns, and the limit is {MOST_CELLS:,} cells. "
                "Keep only the rows and columns that you need."
            )


@dataclass
class Table:
    """Columns under their names. A column may have both text and values, each where the other is missing."""

    rows: np.ndarray  # as the file numbers them
    text: dict[str, pa.Array]
    values: dict[str, Any]  # what the file's format has typed already
    names: list[str]
    units: dict[str, str] = field(default_factory=dict)
    delimiter: str | None = None
    marks: set[str] = field(default_factory=set)  # the decimal marks that `values` were written with
    preamble: str = ""
    skipped: Sequence[int] = ()
    limits: dict[str, float] = field(default_factory=dict)  # from a row of detection limits
    classes: Sequence[str] = ()  # the columns that the file's format marks as categorical
    attrs: dict[str, dict[str, str]] = field(default_factory=dict)  # what else the format says of each column


def listed(numbers: Iterable[Any], most: int = 8) -> str:
    texts = [str(number) for number in numbers]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def as_ranges(numbers: Sequence[int]) -> str:
    """Such as "1-3, 9"."""
    ordered = np.unique(numbers)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1) if len(ordered) else []
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
