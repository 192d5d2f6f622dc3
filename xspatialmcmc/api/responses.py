"""What a family and censoring ask of the rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import missing_name
from ..errors import Argument, DataWarning, InputError, warn
from ..model.families import Family, Gaussian
from ..model.families.gaussian import NOISE_MODES
from ..model.responses import Responses
from ..results.data import Columns, Rows

_MARKS = {
    "<": -1.0,
    "<=": -1.0,
    "≤": -1.0,
    ">": 1.0,
    ">=": 1.0,
    "≥": 1.0,
    "": 0.0,
    "=": 0.0,
    "true": -1.0,
    "false": 0.0,
}


def with_responses(
    columns: Columns, ds: xr.Dataset, kind: type[Family], option: Any, noise_variance: Any, censored: Any
) -> Columns:
    """With the variables that the arguments `family`, `noise_variance` and `censored` name."""
    if censored is None and f"{columns.target}_censored" in ds.variables:
        censored = f"{columns.target}_censored"
    censored = None if censored is False else censored
    if censored is not None and (not isinstance(censored, str) or censored not in ds.variables):
        raise missing_name("mark of censoring", censored, ds.variables)
    if kind.link and not (isinstance(noise_variance, str) and noise_variance == "sample"):
        raise InputError(
            f"The family {kind.name!r} has no noise of that kind. Leave ", Argument("noise_variance"), " out."
        )
    noise = noise_variance if isinstance(noise_variance, str) and noise_variance not in NOISE_MODES else None
    exposure, trials = (getattr(option, name, None) for name in ("exposure", "trials"))
    return replace(columns, noise=noise, exposure=exposure, trials=trials, censored=censored)


def censoring_marks(variable: xr.DataArray) -> np.ndarray:
    """-1, 0 or 1, from those numbers, from true and false, or from a laboratory's signs. A blank is no mark."""
    values = np.asarray(variable)
    if values.dtype.kind == "b":
        return -1.0 * values
    cells = pd.Series(values).fillna(0)
    words = {cell: _MARKS.get(str(cell).strip().lower(), cell) for cell in cells.unique()}
    marks = pd.to_numeric(cells.map(words), errors="coerce").to_numpy(float)
    if (odd := ~np.isin(marks, (-1, 0, 1))).any():
        raise InputError(
            f"{variable.name!r} must be -1, true or '<' below a limit, 1 or '>' above one, and otherwise 0, false or "
            f"blank, but it holds {cells[odd].iloc[0]!r}."
        )
    return marks


def _named_rows(rows: Rows, marked: np.ndarray) -> str:
    columns, first = rows.columns, int(marked.argmax())
    shown = " and ".join(
        f"{name!r} is {rows.values[name][first]:g}" for name in filter(None, (columns.target, columns.weight))
    )
    more = f", and {marked.sum() - 1:,} more rows are like it" if marked.sum() > 1 else ""
    return f"In row {rows.index[first]}, {shown}{more}."


def _check_censoring(rows: Rows, marks: np.ndarray, kind: type[Family]) -> None:
    columns = rows.columns
    if kind.link:
        raise InputError(
            f"{columns.censored!r} marks censored rows, which the family {kind.name!r} cannot take. Use ",
            *(Argument("family", Gaussian.name), " or 'student', with a transform."),
        )
    values = rows.values[columns.target]
    if marks.min() == 0 and np.median(values[marks > 0]) < np.median(values[marks == 0]):
        found = f"A 1 in {columns.censored!r} means above the limit, yet those rows are the low ones."
        cure = (
            "If they are non-detects, mark them with -1, true or '<'. The command has --non-detect for this."
        )
        warn(f"{found} {cure}", DataWarning)
    if marks.all():
        raise InputError(
            f"Every value of {columns.target!r} is censored, so the data show only the limits, and no map can be made. "
            f"Check {columns.censored!r}."
        )


def check_responses(rows: Rows, kind: type[Family]) -> None:
    columns, values = rows.columns, rows.values[rows.columns.target]
    weights = rows.values[columns.weight] if columns.weight else np.ones(len(values))
    marks = rows.values[columns.censored] if columns.censored else 0 * values
    if marks.any():
        _check_censoring(rows, marks, kind)
    for marked, rule in kind.faults(Responses(values, weights, marks)):
        if marked.any():
            raise InputError(f"{_named_rows(rows, marked)} {rule}.")
    if columns.noise and (weights <= 0).any():
        raise InputError(f"Every noise variance in {columns.noise!r} must be above zero. Correct the others.")
    if np.ptp(level := values / weights if kind.link else values) == 0:
        raise InputError(
            f"The target {columns.target!r} is constant ({level[0]:g} everywhere), "
            "so there is nothing to model. Check that it is the right column."
        )
