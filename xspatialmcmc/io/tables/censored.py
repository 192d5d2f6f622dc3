"""Cells such as <0.5, which give a limit and the side of it on which the true value lies."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from ...errors import Argument
from .columns import Column
from .reading import Reading, listed
from .spelling import ABOVE, BELOW, NON_DETECT, QUALIFIED, UNDETECTED, fits

_AMOUNT = r"\s*[-+$€£.,]*\d.*"


@dataclass(frozen=True)
class Censored:
    """A column as it was written, and what is lost when only its numbers are kept."""

    written: Column
    sides: np.ndarray  # -1 where the true value lies below the number, 1 above it, and else 0
    non_detects: np.ndarray  # the cells that take `limit`, as they give none
    limit: float | None

    def with_limit(self, values: np.ndarray) -> np.ndarray:
        return values if self.limit is None else np.where(self.non_detects, self.limit, values)

    def names_classes(self, bare: Column) -> bool:
        """As <5 and ≥5 do, which leave no room for a measurement."""
        values = bare.numbers(bare.marks[0])
        below, above = values[self.sides < 0], values[self.sides > 0]
        is_measured = np.isfinite(values[self.sides == 0]).any()
        return bool(len(below) and len(above) and not is_measured and below.max() >= above.min())


def _qualified(column: Column) -> np.ndarray:
    """In every cell U may be a unit, and 33U or 2U may be a UTM zone or a sample's name."""
    found = column.shapes.fit(QUALIFIED)
    is_sure = found.any() and column.has_numbers and column.has(r".*\d[.,]\d.*|.* UJ?")
    return found & is_sure


def split_censored(column: Column, limit: float | None, is_named: bool) -> tuple[Column, Censored] | None:
    """The column without its signs and non-detects, if it has any. `is_named` says that it holds amounts."""
    if column.marks:
        return None
    below, above = column.shapes.fit(BELOW + _AMOUNT), column.shapes.fit(ABOVE + _AMOUNT)
    qualified, non_detects = _qualified(column), column.shapes.fit(NON_DETECT)
    # Without any number beside it, ND may be North Dakota.
    if (
        limit is None
        or not non_detects.any()
        or not (is_named or column.has_numbers or column.has(r".*\d.*"))
    ):
        non_detects, limit = np.zeros_like(below), None
    sides = above.astype(np.int8) - (below | qualified | non_detects)
    if not sides.any():
        return None
    bare = pc.replace_substring_regex(column.shapes.text, rf"^(?:{BELOW}|{ABOVE})\s*|{UNDETECTED}$", "")
    bare = pc.if_else(pa.array(non_detects), "", pc.if_else(pa.array(sides != 0), bare, column.text))
    return Column(bare, column.typed), Censored(column, sides, non_detects, limit)


def point_out_lost_limits(name: str, text: pa.Array, words: pa.Array, reading: Reading) -> None:
    """Of a column of amounts, in which `words` are read as missing."""
    pattern = rf"(?:{BELOW}|{ABOVE}){_AMOUNT}|{NON_DETECT}|{QUALIFIED}"
    limits = pa.array([word for word in words.to_pylist() if fits(pattern, word)], pa.string())
    if len(limits) and len(lost := text.filter(pc.is_in(text, limits))):
        reading.warn(
            f"The column {name!r} has {listed(map(repr, lost.unique().to_pylist()))} in {len(lost)} rows, "
            "which are read as missing. Leaving out censored values biases the map. To use them, take them out of ",
            *(Argument("missing"), ", and give those without a limit a ", Argument("detection_limit"), "."),
        )


def with_flags(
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
