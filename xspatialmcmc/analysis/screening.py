"""What in the data would spoil the map, said before the fit starts, in order of harm. Clean data get no word."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import one_of
from ..covariance.placement import typical_spacing
from ..errors import Argument, DataWarning, InputError, Message, warn
from ..geo.crs import is_geographic
from ..model.families import Binomial, Student
from ..results.data import Data
from .directions import wrapped_directions
from .outliers import describe_outliers, nearest_rows, stray_zeros, wild_values
from .pooling import pooled_rows
from .scale_advice import better_scale

_STATED_ERRORS = 5.0
_FEW_INFORMATIVE = 20  # rows, if they are also under a tenth of all
_MOST_ROWS_TO_JUDGE = 20_000
_MOST_CENSORED = 0.3  # beyond which limits that repeat would make every detection look wild


def _rounded_coordinates(data: Data) -> str | None:
    """Degrees that were cut to so few decimals that different places fall together."""
    sites, site = data.model_rows.gaussian.by_site
    if not is_geographic(data.rows.crs) or len(sites) > 0.7 * len(site) or np.bincount(site).min() > 1:
        return None
    given = np.unique(data.rows.stacked(data.rows.columns.axes[:2]), axis=0)
    for step in (1, 0.1, 0.01, 0.001):
        if np.allclose(given / step, np.round(given / step), rtol=0, atol=1e-3):
            if typical_spacing(given) < 1.5 * step:
                return (
                    f"The coordinates are rounded to {step:g}°, which puts {len(site):,} rows on {len(sites):,} sites. "
                    "They are too coarse for cells smaller than that. Use the full coordinates, or larger cells."
                )
            break
    return None


def _lack_of_structure(data: Data, neighbors: np.ndarray, rows: np.ndarray) -> str | None:
    residual = data.model_rows.gaussian.least_squares.residual
    if len(rows) < 40:
        return None
    ranks = np.argsort(np.argsort(residual)).astype(float)
    correlation = max(
        np.corrcoef(ranks[rows], ranks[neighbors[rows, :count]].mean(axis=1))[0, 1] for count in (2, 12)
    )
    if correlation > min(0.2, 4 / math.sqrt(len(rows))):
        return None
    return (
        f"{data.rows.columns.target!r} shows little spatial structure: beyond the trend, neighbouring values are "
        f"hardly more alike than any others (correlation {correlation:.2f}), so the map will be nearly flat. "
        "Check that values and coordinates belong together. If they do, sample more densely, or add covariates."
    )


def _outlier_message(data: Data, wild: np.ndarray, zeros: np.ndarray, outliers: str) -> Message | None:
    if not len(wild) + len(zeros) or outliers == "keep":
        return None
    cure = Message(
        *(" They spoil the map. Correct them, leave them out with ", Argument("outliers", "drop")),
        *(", or give them little weight with ", Argument("family", Student.name)),
        *("; ", Argument("outliers", "keep"), " says that they are true."),
    )
    return Message(
        describe_outliers(data.rows, wild, zeros), " They are left out." if outliers == "drop" else cure
    )


def _still_wild(wild: np.ndarray, rescaled: np.ndarray, neighbors: np.ndarray, data: Data) -> np.ndarray:
    if not len(wild):
        return wild
    unexplained = np.full(len(rescaled), np.inf)
    return wild[np.isin(wild, wild_values(rescaled, unexplained, neighbors, ~data.model_rows.crowded))]


def _of_noisy_rows(data: Data, outliers: str) -> tuple[Data, list[str | None], str | None]:
    """The data without any dropped outliers, what is wrong with their values, and any lack of structure."""
    name, (values, _, censored) = data.rows.columns.target, data.responses()
    detrended, neighbors = (
        data.model_rows.rough.least_squares.residual + values - data.model_rows.rough.values,
        nearest_rows(data.points),
    )
    wild = zeros = np.empty(0, dtype=np.intp)
    if np.mean(censored != 0) <= _MOST_CENSORED:
        wild, zeros = (
            wild_values(values, detrended, neighbors, ~data.model_rows.crowded),
            stray_zeros(data.rows.values[name]),
        )
        wild = wild[censored[wild] == 0]
        if noise := data.rows.columns.noise:  # A row that lies within its own stated error is not wild.
            deviations = np.abs(values[wild] - np.median(values[neighbors[wild]], axis=1))
            wild = wild[deviations > _STATED_ERRORS * np.sqrt(data.rows.values[noise][wild])]
    is_sound = np.ones(len(values), dtype=bool)
    is_sound[wild] = is_sound[zeros] = False
    # Rows whose neighbours are sound too.
    rows = np.flatnonzero(~data.model_rows.crowded & is_sound & is_sound[neighbors].all(axis=1))[
        :: len(values) // _MOST_ROWS_TO_JUDGE + 1
    ]

    advice = better_scale(data, detrended, neighbors, rows)
    if advice and outliers != "drop":
        # A skewed tail is not wild, and neither is one of only two values.
        wild = wild[:0] if advice.rescaled is None else _still_wild(wild, advice.rescaled, neighbors, data)
        zeros = zeros[:0] if advice.rescaled is None else zeros
    said: list[str | None] = [
        _outlier_message(
            data, wild, zeros, "keep" if data.kind is Student and outliers == "warn" else outliers
        ),
        advice and Message(advice.reason, " Try ", advice.argument, "."),
    ]
    kept = data
    if outliers == "drop" and not is_sound.all():
        kept = replace(data, rows=data.rows.subset(is_sound))
    if data.is_transform_chosen and not is_sound.all():
        # Outliers that are dropped, or given little weight, should have no say in the transform.
        if outliers == "drop":
            kept = kept.with_chosen_transform()
        elif data.kind is Student:
            kept = data.with_chosen_transform(is_sound)
    return (
        kept,
        said,
        None if np.mean(censored != 0) > _MOST_CENSORED else _lack_of_structure(data, neighbors, rows),
    )


def _lack_of_information(data: Data) -> str | None:
    """Zeros and limits say little, so a handful of other rows among them must carry the whole map."""
    values, weights, censored = data.responses()
    if data.kind is Binomial and np.count_nonzero(values < weights) < np.count_nonzero(values):
        count, what = np.count_nonzero(values < weights), "fall short of their trials"
    elif data.kind.link:
        count, what = np.count_nonzero(values), "are above zero"
    else:
        count, what = np.count_nonzero(censored == 0), "are measured values and not limits"
    if count >= min(_FEW_INFORMATIVE, len(values) / 10):
        return None
    return (
        f"Only {count} of the {len(values):,} rows of {data.rows.columns.target!r} {what}, which says almost nothing "
        "of where it is high. The map rests largely on the priors. Read its quantiles, not its mean, and add data."
    )


def screened(data: Data, outliers: Any, source: Any) -> Data:
    """The data, without their outliers if that is asked for. `source` is what the user gave, with all its columns."""
    one_of("outliers", outliers, ("warn", "drop", "keep"))
    if outliers == "drop" and (data.kind.link or np.mean(data.responses().censored != 0) > _MOST_CENSORED):
        what = f"under the family {data.kind.name!r}" if data.kind.link else "among so many censored rows"
        raise InputError(f"Outliers cannot be told apart {what}. Leave ", Argument("outliers"), " out.")
    columns = data.rows.columns
    keys = [*columns.coordinates, *columns.levels]
    pooled: str | None = pooled_rows(source, columns.target, keys, columns.roles, bool(columns.time))
    pooled = pooled or _rounded_coordinates(data)
    if wrapped := wrapped_directions(columns.target, data.rows.units, data.rows.values[columns.target]):
        warn(wrapped, DataWarning)
    # The checks of values would take north for an outlier, or degrees for counts.
    is_unchecked = data.kind.link or (wrapped and outliers != "drop")
    data, said, unstructured = (data, [], None) if is_unchecked else _of_noisy_rows(data, outliers)
    said += [_lack_of_information(data)]
    if pooled or columns.allows_gaps:  # Covariates that are not in the trend yet may be what shapes the map.
        unstructured = None
    for message in filter(None, [*said[:1], pooled, *said[1:], unstructured]):
        warn(message, DataWarning)
    return data
