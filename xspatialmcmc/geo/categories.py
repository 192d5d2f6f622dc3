"""Covariates whose values name classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError

CATEGORICAL = "categorical"  # the attribute that marks a variable as such
_MOST_LEVELS = 100


def _label(value: Any) -> str:
    """The class 2 has one name, whether it came as text, as an integer, or as a float among NaNs."""
    return (
        str(int(value)) if isinstance(value, float | np.floating) and value % 1 == 0 else str(value).strip()
    )


def is_categorical(variable: xr.DataArray) -> bool:
    """Text is, unless it looks like measurements of which some could not be read."""
    if {CATEGORICAL, "flag_values"} & set(variable.attrs) or isinstance(variable.dtype, pd.CategoricalDtype):
        return True
    if variable.dtype.kind not in "OUST":
        return False
    cells = pd.Series(np.asarray(variable).ravel(), dtype=object).dropna()
    if pd.api.types.infer_dtype(cells) != "string":
        return False
    return bool(
        cells.str.fullmatch(r"\d+").all() or cells.str.fullmatch(r"\s*[-+<>]?\s*[\d.,]+\s*").mean() < 0.5
    )


def levels_of(values: np.ndarray, name: str) -> tuple[str, ...]:
    labels = {_label(value) for value in pd.unique(values[~pd.isna(values)])}
    if len(labels) > _MOST_LEVELS:
        raise InputError(
            f"The covariate {name!r} has {len(labels):,} classes. Merge them to {_MOST_LEVELS} at most."
        )
    if len(labels) == 1:
        raise InputError(
            f"The covariate {name!r} has the one class {min(labels)!r}, like the intercept. Leave it out."
        )
    return tuple(sorted(labels, key=lambda label: (len(label) * label.isdigit(), label)))


def level_numbers(values: np.ndarray, name: str, levels: Sequence[str]) -> np.ndarray:
    """Each value's position among the levels, and NaN where it is missing."""
    codes, found = pd.factorize(np.asarray(values).ravel())
    labels = [_label(value) for value in found]
    if unseen := sorted(set(labels) - set(levels)):
        raise InputError(
            f"The covariate {name!r} has the class {unseen[0]!r} at locations to predict at, but the data have only "
            f"{', '.join(levels)}. Merge it into one of those, or set it to NaN to skip those locations."
        )
    return np.array([*map(levels.index, labels), np.nan])[codes].reshape(np.shape(values))
