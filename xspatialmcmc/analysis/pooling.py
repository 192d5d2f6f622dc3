"""Whether rows that measure different things are about to be pooled into one map.

A column tells a site's rows apart if it varies within sites and its labels recur from site to site, as analytes,
species, depths and dates do. Another measurement varies too, but its values do not recur in that way.
"""

import re
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import fdtrc

from ..errors import Argument, Either, Message, recorded_warnings
from ..geo.axis_names import words
from ..geo.dates import looks_like_dates
from ..geo.forms import as_dataset
from ..geo.numeric_dates import heads_dates
from ..geo.points import plain_values
from ..geo.qualifiers import heads_limits, heads_qualifiers, heads_units, holds_qualifiers

_DATES = "time|year|yr|month|week|day|season|jahr"
_DEPTHS = "depths?|dep|top|bottom|horizon|layer|stratum|interval|tiefe|teufe|profondeur|profundidad|.+depth"
_LEVELS = "z|from|level|pres|pressure|dbar|height|altitude|elev|elevation"  # these may also be measurements
_SUBSTANCES = (
    "analytes?|parameter|param|parm|determinand|characteristic|substance|pollutant|compound|chemical"
)
_KINDS = "species|taxon|variable|element|fraction|matrix|medium"
_REPLICATES = r"rep|repl\w*|dup\w*|subsample|sample|core|run|trial|aliquot|split|id|no|nr"
_MOST_SITES, _MOST_NAMED = 3000, 3
_LEAST_REPEATS = 0.2  # the share of rows beyond each site's first, below which few sites are pooled
_CHANCE, _LEAST_CORRELATION = 1e-3, 0.5


def _is_headed(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def _is_dated(name: str, values: np.ndarray) -> bool:
    return heads_dates(name) or _is_headed(name, _DATES) or looks_like_dates(values)


def _crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A code for each pair of codes."""
    return pd.factorize(first * (second.max() + 1) + second)[0]


def _within_sites(values: np.ndarray, site: np.ndarray) -> pd.Series:
    """The ranks of the values, about the mean of their site's."""
    ranks = pd.Series(values).rank()
    return ranks - ranks.groupby(site).transform("mean")


def _shifts_the_target(target: np.ndarray, site: np.ndarray, label: np.ndarray) -> bool:
    """An F test of the labels' means."""
    within = _within_sites(target, site)
    explained = (within.groupby(label).transform("mean") ** 2).sum()
    between, rest = label.max(), len(site) - site.max() - 1 - label.max()
    if rest < 1 or not explained:
        return False
    unexplained = max((within**2).sum() - explained, 1e-12)
    return bool(fdtrc(between, rest, explained / between / (unexplained / rest)) < _CHANCE)


def _tells_apart(name: str, values: np.ndarray, site: np.ndarray, target: np.ndarray) -> bool:
    label = pd.factorize(values, use_na_sentinel=False)[0]
    sites, labels, pairs = site.max() + 1, label.max() + 1, _crossed(site, label).max() + 1
    if pairs - sites < _LEAST_REPEATS * pairs or holds_qualifiers(values, name):
        return False
    if _is_dated(name, values):
        return bool(pairs >= 1.5 * sites)
    if _is_headed(name, f"{_DEPTHS}|{_SUBSTANCES}|{_KINDS}"):
        return True
    if 2 * labels > pairs:
        is_level = _is_headed(name, _LEVELS) and values.dtype.kind in "fiu"
        return (
            is_level
            and abs(_within_sites(values, site).corr(_within_sites(target, site))) > _LEAST_CORRELATION
        )
    # By design, every site has each label equally often. A measurement or a remark does so only by chance.
    counts = np.bincount(_crossed(site, label))
    is_design = pairs > 0.9 * sites * labels and np.mean(counts == np.median(counts)) > 0.9
    if is_design and not _is_headed(name, _REPLICATES):
        return True
    is_label = values.dtype.kind in "OUTb" or pairs > 0.7 * sites * labels
    return bool(is_label) and _shifts_the_target(target, site, label)


def _names_substances(name: str, values: np.ndarray) -> bool:
    """Different substances do not belong in one map, even if no site has two of them."""
    is_named = _is_headed(name, _SUBSTANCES) and values.dtype.kind in "OUT"
    return is_named and 1 < pd.Series(values).nunique() <= len(values) / 2


def _message(name: str, values: np.ndarray, rows: int, sites: int, has_time: bool) -> Message:
    counts = pd.Series(values).value_counts()
    first = counts.index[0]
    first = (
        first.item()
        if isinstance(first, np.generic)
        else str(first)
        if isinstance(first, pd.Timestamp)
        else first
    )
    if _is_dated(name, values) and not has_time:
        return Message(
            f"The {rows:,} rows repeat {sites:,} sites over {len(counts):,} dates in {name!r}. All are pooled into "
            "one map of the average, and change over time counts as noise. For a map of each date, use ",
            *(Argument("time", name), "."),
        )
    shown = ", ".join(str(label)[:30] for label in counts.index[:4]) + (
        " and more" if len(counts) > 4 else ""
    )
    found = f"The {rows:,} rows at {sites:,} sites have {len(counts):,} values of {name!r}: {shown}. "
    if _is_headed(name, f"{_DEPTHS}|{_LEVELS}") and values.dtype.kind in "fiu":
        trend = Message(" To allow for a trend with it, list it in ", Argument("covariates"), ".")
    else:
        trend = Message()
    return Message(
        found,
        "All are pooled into one map, and their differences count as noise. To map one, read the file with ",
        Argument("select", {name: first}),
        Either(f", or take ds.where(ds[{name!r}] == {first!r}, drop=True).", "."),
        Either(trend, ""),
    )


def _columns(ds: xr.Dataset, dims: tuple[Any, ...]) -> dict[str, np.ndarray]:
    return {
        str(name): variable.values
        if isinstance(variable.dtype, np.dtype)
        else plain_values(pd.Series(variable.data))
        for name, variable in ds.variables.items()
        if variable.dims == dims
    }


def _rank(name: str, values: np.ndarray) -> tuple[bool, bool]:
    """Of several columns that say the same, the one to name comes first."""
    is_known = _is_headed(name, f"{_SUBSTANCES}|{_KINDS}|{_DEPTHS}|{_LEVELS}|{_DATES}") or heads_dates(name)
    return not is_known, values.dtype.kind not in "OUTM"


def pooled_rows(
    source: Any, target: str, keys: Sequence[str], used: Collection[str], has_time: bool
) -> Message | None:
    """What the user's data `source` would lose in one map.

    `keys` are the variables by which the model tells rows apart, and `used` all that it has a part for.
    """
    with recorded_warnings(silent=True):  # the rows have been gathered from it already
        ds = as_dataset(source)
    if target not in ds.variables or ds[target].ndim != 1:
        return None
    columns = _columns(ds, ds[target].dims)
    keys = [key for key in keys if key in columns]
    others = [
        name
        for name, values in columns.items()
        if name not in used
        and not (heads_qualifiers(name) or heads_limits(name) or heads_units(name) or name in ds.dims)
        and all(isinstance(cell, Hashable) for cell in values[:1000])
    ]
    if not keys or not others:
        return None
    rows = np.flatnonzero(~np.any([pd.isna(columns[name]) for name in (target, *keys)], axis=0))
    site = np.zeros(len(rows), int)
    for key in keys:
        site = _crossed(site, pd.factorize(columns[key][rows])[0])
    count, sites = len(rows), int(site.max()) + 1
    is_judged = site % -(-sites // _MOST_SITES) == 0
    rows, site = rows[is_judged], pd.factorize(site[is_judged])[0]
    messages: list[str] = []
    for name in sorted(others, key=lambda name: _rank(name, columns[name])):
        values, is_repeated = columns[name][rows], site.max() + 1 <= (1 - _LEAST_REPEATS) * len(rows)
        if (is_repeated and _tells_apart(name, values, site, columns[target][rows])) or (
            not messages and _names_substances(name, values)
        ):
            messages += [" ", _message(name, values, count, sites, has_time)]
            site = _crossed(site, pd.factorize(values, use_na_sentinel=False)[0])
    return Message(*messages[1 : 2 * _MOST_NAMED]) if messages else None
