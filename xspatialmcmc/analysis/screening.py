"""What in the data would spoil the map, said before the fit starts, in order of harm. Clean data get no word."""

import math
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import boxcox

from ..checks import one_of
from ..covariance.placement import typical_spacing
from ..errors import Argument, DataWarning, Message
from ..geo.crs import is_geographic
from ..model.transformations import MANY_ZEROS, Identity, transformation
from ..results.data import Data
from ..transforms import Logit
from .outliers import describe_outliers, nearest_rows, stray_zeros, wild_values

_DECISIVE_GAIN = 0.2  # in log density a row, for which a transform is suggested
_DATE_NAMES = re.compile(
    r"(^|[^a-z])(date|datum|time|timestamp|datetime|year|month|week|day)([^a-z]|$)", re.IGNORECASE
)
_MOST_ROWS_TO_JUDGE = 20_000


def _errors(values: np.ndarray, neighbors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return values[rows] - values[neighbors[rows]].mean(axis=1)


def _transform_advice(
    name: str, values: np.ndarray, neighbors: np.ndarray, rows: np.ndarray
) -> tuple[Any, str] | None:
    """A transform that the values in these rows call for, and why."""
    some, errors = values[rows], _errors(values, neighbors, rows)
    if values.min() < 0 or len(rows) < 20:
        return None
    if len(np.unique(some)) == 2:
        return (
            None,
            f"{name!r} has only two values, but is modelled as Gaussian, so the map may leave their bounds.",
        )
    for high in (1, 100):
        if values.max() <= high and np.count_nonzero(some >= 0.98 * high) >= max(0.08 * len(some), 5):
            return Logit(
                0, high
            ), f"{name!r} looks bounded by 0 and {high}, and the map will leave those bounds."
    if (zeros := np.mean(some == 0)) > MANY_ZEROS:
        return (
            "sqrt",
            f"{zeros:.0%} of {name!r} are zeros, which a Gaussian model cannot heap up: the map will go negative.",
        )
    positive, gains = some > 0, {}
    for transform, power in (("log", 0.0), ("sqrt", 0.5))[int(values.min() == 0) :]:
        changed = _errors(boxcox(values, power), neighbors, rows)
        gains[transform] = np.log(errors.std() / changed.std()) + (power - 1) * np.log(some[positive]).mean()
    best = max(gains, key=lambda transform: gains[transform])
    if gains[best] > _DECISIVE_GAIN:
        return (best, f"{name!r} is skewed, and varies more where it is high, so the intervals will be off.")
    if np.mean(some - errors < errors.std()) > 0.15:
        return (
            "sqrt",
            f"{name!r} is never negative, but lies so near zero that the map will leave that bound.",
        )
    return None


def _pooled_dates(data: Data, source: Any) -> str | None:
    rows, sites = len(data.points), len(data.observations.by_site[0])
    for name, column in getattr(source, "variables", source).items() if rows >= 2 * sites else ():
        is_dated = str(column.dtype).startswith("datetime") or _DATE_NAMES.search(str(name))
        if (
            is_dated
            and name not in data.rows.columns.roles
            and (count := len(pd.unique(np.ravel(column)))) > 1
        ):
            return (
                f"The {rows:,} rows repeat {sites:,} sites over {count:,} dates in {name!r}. All are pooled into one "
                "map of the average, and change over time counts as noise. For the map of one date, select its rows."
            )
    return None


def _rounded_coordinates(data: Data) -> str | None:
    """Degrees that were cut to so few decimals that different places fall together."""
    sites, site = data.observations.by_site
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
    residual = data.observations.least_squares.residual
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


def screened(data: Data, outliers: Any, source: Any) -> Data:
    """The data, without their outliers if that is asked for. `source` is what the user gave, with all its columns."""
    one_of("outliers", outliers, ("warn", "drop", "keep"))
    observations, name, said = data.observations, data.rows.columns.target, list[str | None]()
    values, detrended, neighbors = (
        observations.values,
        observations.least_squares.residual,
        nearest_rows(data.points),
    )
    wild, zeros = (
        wild_values(values, detrended, neighbors, ~data.crowded),
        stray_zeros(data.rows.values[name]),
    )
    is_sound = np.ones(len(values), dtype=bool)
    is_sound[wild] = is_sound[zeros] = False
    # Rows whose neighbours are sound too.
    rows = np.flatnonzero(~data.crowded & is_sound & is_sound[neighbors].all(axis=1))[
        :: len(values) // _MOST_ROWS_TO_JUDGE + 1
    ]

    advice = _transform_advice(name, values, neighbors, rows) if data.transform == Identity() else None
    if (
        advice
        and advice[0] == "log"
        and _errors(detrended, neighbors, rows).std() < _errors(values, neighbors, rows).std() / 2
    ):
        advice = None  # the covariates explain the high values
    if (
        advice and advice[0] in ("log", "sqrt") and len(wild) and outliers != "drop"
    ):  # a skewed tail is not wild
        changed = transformation(advice[0], values, name).forward(values)
        wild = np.intersect1d(
            wild, wild_values(changed, np.full(len(values), np.inf), neighbors, ~data.crowded)
        )
        wild = wild[np.argsort(-np.abs(detrended[wild]))]
    if (len(wild) or len(zeros)) and outliers != "keep":
        drop, keep = Argument("outliers", "drop"), Argument("outliers", "keep")
        cure = Message(
            " They spoil the map. Correct them, or leave them out with ",
            drop,
            "; ",
            keep,
            " says that they are true.",
        )
        said.append(
            Message(
                describe_outliers(data.rows, wild, zeros),
                " They are left out." if outliers == "drop" else cure,
            )
        )
    said.append(pooled := _pooled_dates(data, source) or _rounded_coordinates(data))
    if advice:
        said.append(
            Message(advice[1], " Try ", Argument("transform", advice[0]), ".") if advice[0] else advice[1]
        )
    said.append(None if pooled else _lack_of_structure(data, neighbors, rows))
    for message in filter(None, said):
        warnings.warn(message, DataWarning, stacklevel=4)
    return (
        replace(data, rows=data.rows.subset(is_sound)) if outliers == "drop" and not is_sound.all() else data
    )
