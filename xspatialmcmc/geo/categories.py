"""Covariates whose values name classes."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import Argument, InputError, Message, warn

CATEGORICAL = "categorical"  # the attribute that marks a variable as such
UNREAD = "not_numbers_because"  # the attribute of text that seems to hold measurements
CODES = "codes_because"  # the attribute of digits that were kept as text
_MOST_LEVELS = 100
_MOST_SHRUNKEN_LEVELS = 2000
_NUMBER = r"\s*[-+<>]?\s*[\d.,]*\d[\d.,]*\s*"
_AMOUNT = rf"[~≈≤≥$€£(]?{_NUMBER}(?:[%‰°)*€-].?|[kcmµ]?[mgl](?:/\w+)?|pp[mb]|ft|ha)?"


def _label(value: Any) -> str:
    """The class 2 has one name, whether it came as text, as an integer, or as a float among NaNs."""
    return (
        str(int(value)) if isinstance(value, float | np.floating) and value % 1 == 0 else str(value).strip()
    )


def _composed(label: str) -> str:
    """macOS stores an accent apart from its letter."""
    return unicodedata.normalize("NFC", label)


def is_categorical(variable: xr.DataArray) -> bool:
    """Text is, unless it looks like measurements of which some could not be read. A doubt is warned of."""
    if {CATEGORICAL, "flag_values"} & set(variable.attrs) or isinstance(variable.dtype, pd.CategoricalDtype):
        return True
    if variable.dtype.kind not in "OUST" or UNREAD in variable.attrs:
        return False
    counts = pd.Series(np.asarray(variable).ravel(), dtype=object).value_counts()
    if pd.api.types.infer_dtype(counts.index) != "string":
        return False
    labels = pd.Series(counts.index, dtype=object)
    is_number = labels.str.fullmatch(_NUMBER).to_numpy(bool)
    is_codes = CODES in variable.attrs or labels.str.fullmatch(r"\d+").all()
    if not is_codes and 2 * counts[is_number].sum() >= counts.sum():
        return False
    if 2 * (amounts := labels.str.fullmatch(_AMOUNT)).sum() >= len(labels):
        name = str(variable.name)
        message = Message(
            f"The covariate {name!r} is text such as {labels[amounts].iloc[0]!r}, so each of its {len(labels)} values "
            "is a class. If they are amounts, convert them, or read the file with ",
            *(
                Argument("as_numbers", [name]),
                ". If they are classes, pass ",
                Argument("categorical", [name]),
                ".",
            ),
        )
        warn(message)
    return True


def _point_out_twins(labels: Sequence[str], name: str) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        plain = re.sub(r"\s+|\.$", "", unicodedata.normalize("NFKC", label).casefold())
        if seen.setdefault(plain, label) != label:
            warn(
                f"The covariate {name!r} has the classes {seen[plain]!r} and {label!r}, which are kept apart. "
                "If they are one, spell them alike."
            )


def levels_of(values: np.ndarray, name: str, is_shrunken: bool = False) -> tuple[str, ...]:
    labels = {_composed(_label(value)) for value in pd.unique(values[~pd.isna(values)])}
    if len(labels) > (most := _MOST_SHRUNKEN_LEVELS if is_shrunken else _MOST_LEVELS):
        other = () if is_shrunken else (", or shrink their effects with ", Argument("effects", "smooth"))
        raise InputError(
            f"The covariate {name!r} has {len(labels):,} classes. Merge them to {most:,} at most", *other, "."
        )
    if not labels and is_shrunken:
        raise InputError(f"The covariate {name!r} has no class in any row. Leave it out.")
    if len(labels) == 1 and not is_shrunken:
        raise InputError(
            f"The covariate {name!r} has the one class {min(labels)!r}, like the intercept. Leave it out."
        )
    _point_out_twins(sorted(labels), name)
    return tuple(sorted(labels, key=lambda label: (len(label) * label.isdigit(), label)))


def level_numbers(
    values: np.ndarray, name: str, levels: Sequence[str], allows_unseen: bool = False
) -> np.ndarray:
    """Each value's position among the levels, and NaN where it is missing."""
    codes, found = pd.factorize(np.asarray(values).ravel())
    labels = [_label(value) for value in found]
    numbers = {spell(level): k for spell in (_composed, str) for k, level in enumerate(levels)}
    labels = [label if label in numbers else _composed(label) for label in labels]
    unseen = sorted(set(labels) - set(numbers))
    if unseen and allows_unseen:
        warn(
            f"The covariate {name!r} has classes in which no row of the data lies, such as {unseen[0]!r}. "
            "They are mapped as gaps in it."
        )
    elif unseen:
        raise InputError(
            f"The covariate {name!r} has the class {unseen[0]!r} at locations to predict at, but the data have only "
            f"{', '.join(levels)}. Merge it into one of those, or set it to NaN to skip those locations."
        )
    return np.array([*(numbers.get(label, np.nan) for label in labels), np.nan])[codes].reshape(
        np.shape(values)
    )
