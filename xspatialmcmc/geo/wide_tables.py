"""Tables with a column for each date, such as Rain1990 and Rain1991."""

import re

import numpy as np
import xarray as xr

from ..errors import Argument, Either, InputError, warn
from .dates import looks_like_dates, parse_dates

_MONTHS = r"(?i)(.*[\W_])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*([\W_].*)?"


def _is_date(label: str) -> bool:
    return bool(re.fullmatch(r"(1[6-9]|2[01])\d\d(\d\d){0,2}", label)) or looks_like_dates(
        np.array([label], object)
    )


def _dated_columns(ds: xr.Dataset, stem: str) -> dict[str, str]:
    """Each column whose name is `stem` and a date or a number, with that label. Without a stem, only dates count."""
    form = (
        rf"(?i){re.escape(stem)}[ _.-]*(?P<after>.+)|(?P<before>.+?)[ _.-]*{re.escape(stem)}"
        if stem
        else r"X?(?P<after>.+)"
    )
    labels = {}
    for name in map(str, ds.data_vars):
        if re.search(r"\d", name) and (found := re.fullmatch(form, name)) and ds[name].ndim == 1:
            label = next(filter(None, found.groups())).replace("_", "-")
            label = re.sub(r"^(\d{4})\.(\d\d)$", r"\1-\2", label)
            if (stem and label.isdecimal()) or _is_date(label):
                labels[name] = label
    return labels


def _stacked(ds: xr.Dataset, names: list[str], time: str) -> xr.Variable:
    if odd := [name for name in names if ds[name].dtype.kind not in "fiub"]:
        raise InputError(
            f"The column {odd[0]!r} must hold numbers, as the other dates' columns do. Correct its cells."
        )
    return xr.Variable.concat([ds[name].variable for name in names], time)


def with_dates_stacked(ds: xr.Dataset, target: str, time: str) -> xr.Dataset:
    """If `target` and `time` name no variable, but the headings have both, the columns as one array along `time`."""
    if time in ds.variables or time in ds.dims:
        return ds
    labels = {} if target in ds.variables else _dated_columns(ds, target) or _dated_columns(ds, "")
    if len(labels) < 2:
        _refuse_wide(ds, time)
        return ds
    names, cells = list(labels), np.array(list(labels.values()), object)
    times = cells.astype(int) if all(map(str.isdecimal, cells)) else parse_dates(cells, time)
    warn(
        f"The {len(names)} columns from {names[0]!r} to {names[-1]!r} are read as {target!r} at each {time!r}."
    )
    variables = {target: _stacked(ds, names, time)}
    marks = [f"{name}_censored" for name in names]
    if any(mark in ds for mark in marks):
        ds = ds.assign({mark: xr.zeros_like(ds[names[0]], np.int8) for mark in marks if mark not in ds})
        variables[f"{target}_censored"] = _stacked(ds, marks, time)
    return ds.drop_vars([*names, *marks], errors="ignore").assign(variables).assign_coords({time: times})


def _refuse_wide(ds: xr.Dataset, time: str) -> None:
    names = [str(name) for name in ds.data_vars]
    dated = [name for name in names if re.search(r"(?<!\d)(19|20)\d\d", name) or re.fullmatch(_MONTHS, name)]
    if len(dated) > 2:
        raise InputError(
            f"There is no column {time!r} for ",
            Argument("time"),
            f", but a column for each date, from {dated[0]!r} to {dated[-1]!r}. If their headings are one word and a "
            "year or a date, give that word as the target. Or else reshape the table to long form, with a row for "
            "each site and date",
            Either(", as pandas.melt does.", "."),
        )
