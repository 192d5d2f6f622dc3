"""What a family and censoring ask of the rows."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import missing_name
from ..errors import Argument, DataWarning, Either, InputError, Message, warn
from ..geo.points import file_rows
from ..geo.qualifiers import (
    PAIRED,
    Meaning,
    analyte_words,
    heads_qualifiers,
    holds_qualifiers,
    looks_censored,
    meanings,
    mentions_non_detects,
    negative_limits,
    says_yes_or_no,
)
from ..model.families import Family, Gaussian
from ..model.families.gaussian import NOISE_MODES
from ..model.responses import Responses
from ..results.data import Columns, Rows

_SIDES = {Meaning.BELOW: -1.0, Meaning.ABOVE: 1.0, Meaning.MEASURED: 0.0, Meaning.REJECTED: np.nan}
_MOST_REMARKS = 10_000
_TRUTH = {"true": -1.0, "false": 0.0}


def _unused_marks(name: str, cells: np.ndarray, target: str, values: np.ndarray) -> str | None:
    """What the column `name` says of the target's non-detects, if anything."""
    is_about_another = not analyte_words(name) <= analyte_words(target)
    if is_about_another and heads_qualifiers(name):
        return None
    if holds_qualifiers(cells, name):
        below = meanings(cells, name)[0] == Meaning.BELOW
        is_absence = says_yes_or_no(cells) and not values[below].any()
        if looks_censored(values, below) and not is_absence:
            return Message(
                f"{name!r} marks {below.sum():,} rows as non-detects, but {target!r} is not censored, which biases "
                "the map. If the marks are its own, give those rows their limits, and pass ",
                *(Argument("censored", name), "."),
            )
    elif cells.dtype.kind in "OUT" and mentions_non_detects(cells[np.isnan(values)][:_MOST_REMARKS]):
        return (
            f"By {name!r}, some rows without a value of {target!r} are non-detects, and leaving those out biases the "
            "map. Write each with its limit, as in <0.5."
        )
    return None


def _point_out_unused_marks(ds: xr.Dataset, target: str) -> None:
    """Data that did not come through `read_points` may still have a laboratory's flags, or negative limits."""
    if target not in ds.variables or ds[target].ndim != 1 or ds[target].dtype.kind not in "fiu":
        return
    values = np.asarray(ds[target], float)
    for name, variable in ds.data_vars.items():
        is_free = PAIRED not in variable.encoding and not str(name).endswith("_censored")
        may_be_flags = name != target and (variable.dtype.kind not in "fiub" or heads_qualifiers(str(name)))
        if not (is_free and may_be_flags and variable.dims == ds[target].dims):
            continue
        if message := _unused_marks(str(name), np.asarray(variable), target, values):
            return warn(message, DataWarning)
    if len(limits := negative_limits(values)) and file_rows(ds) is None:
        warn(
            f"{target!r} repeats {-limits[0]:g} among amounts. If that marks non-detects, as <{limits[0]:g}, fit the "
            f"absolute values, with a variable '{target}_censored' that is true where they are negative.",
            DataWarning,
        )


def point_out_missing_limits(values: np.ndarray, marks: np.ndarray, name: str) -> None:
    if count := np.count_nonzero(np.isnan(values) & (np.abs(marks) == 1)):
        message = Message(
            f"{count:,} censored rows have no limit in {name!r}, and leaving out non-detects biases the map. Give "
            "them their limits, or read the file with ",
            *(Argument("limit", ...), " or ", Argument("detection_limit", ...), "."),
        )
        warn(message, DataWarning)


def with_responses(
    columns: Columns, ds: xr.Dataset, kind: type[Family], option: Any, noise_variance: Any, censored: Any
) -> Columns:
    """With the variables that the arguments `family`, `noise_variance` and `censored` name."""
    if censored is None and f"{columns.target}_censored" in ds.variables:
        censored = f"{columns.target}_censored"
    if censored is None:
        _point_out_unused_marks(ds, columns.target)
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


def _side(label: Any, meaning: Meaning) -> float | None:
    with suppress(ValueError, TypeError):
        return float(label) if float(label) in (-1, 0, 1) else None
    return _SIDES.get(meaning, _TRUTH.get(str(label).strip().lower()))


def censoring_marks(variable: xr.DataArray) -> np.ndarray:
    """-1, 0 or 1, from those numbers, from true and false, or from a laboratory's qualifiers.

    A blank is no mark, and a rejected result gives NaN.
    """
    values, name = np.asarray(variable), str(variable.name)
    codes, labels = pd.factorize(values)
    by_label = meanings(labels, name)[1]
    if values.dtype.kind == "b":  # a column "detected" says the opposite of one "below"
        is_detected = by_label.get(True) is Meaning.MEASURED or by_label.get(False) is Meaning.BELOW
        return -1.0 * (
            values != is_detected
        )  # Stored checkpoints know their data by these very bits, -0.0 too.
    sides = [_side(str(label) if isinstance(label, bool) else label, by_label[label]) for label in labels]
    if None in sides:
        raise InputError(
            f"{name!r} must be -1, true, '<' or U below a limit, 1 or '>' above one, and otherwise 0, false, J or "
            f"blank, but it holds {labels.tolist()[sides.index(None)]!r}."
        )
    return np.array([*sides, 0.0])[codes]


def _named_rows(rows: Rows, marked: np.ndarray) -> str:
    columns, first = rows.columns, int(marked.argmax())
    shown = " and ".join(
        f"{name!r} is {rows.values[name][first]:g}" for name in filter(None, (columns.target, columns.weight))
    )
    more = f", and {marked.sum() - 1:,} more rows are like it" if marked.sum() > 1 else ""
    return f"In row {rows.number(first)}, {shown}{more}."


def _check_censoring(rows: Rows, marks: np.ndarray, kind: type[Family]) -> None:
    columns = rows.columns
    if kind.link:
        raise InputError(
            f"{columns.censored!r} marks censored rows, which the family {kind.name!r} cannot take. Use ",
            *(Argument("family", Gaussian.name), " or 'student', with a transform."),
        )
    values = rows.values[columns.target]
    if marks.min() == 0 and np.median(values[marks > 0]) < np.median(values[marks == 0]):
        found = f"A 1 in {columns.censored!r} means above the limit, yet those rows are the low ones. "
        cure = Either(
            "If they are non-detects, mark them with -1, true or '<'.",
            "If they are non-detects, give the column as --non-detect.",
        )
        warn(Message(found, cure), DataWarning)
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
