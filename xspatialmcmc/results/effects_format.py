"""The covariates' effects as a record for JSON and some plain arrays, and back."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from ..effects.base import LinearEffects, NoEffects
from ..effects.curves import Curves
from ..effects.features import Features
from ..effects.forest import Forest
from ..effects.tree_loops import Trees
from ..errors import InputError
from .data import Data

_FORMS = {kind.form: kind for kind in (NoEffects, LinearEffects, Curves, Forest)}
_RECORDS: dict[str, Any] = {"features": Features, "trees": Trees}  # the fields that hold several arrays


def effect_arrays(data: Data) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    for name in (field.name for field in fields(data.effects) if field.name != "covariates"):
        value = getattr(data.effects, name)
        if name in _RECORDS:
            arrays |= {f"{name}_{part}": array for part, array in value._asdict().items()}
        elif value is not None:
            arrays[name] = np.asarray(value)
    return arrays


def effects_json(data: Data) -> dict[str, Any]:
    """netCDF has no type for truth, and a checkpoint holds only floats, so each array's type is recorded."""
    types = {name: array.dtype.name for name, array in effect_arrays(data).items()}
    return {"form": data.effects.form, "scores": data.effect_scores, "types": types}


def effects_group(data: Data) -> xr.Dataset:
    arrays = effect_arrays(data)
    return xr.Dataset({name: ([f"{name}_{k}" for k in range(a.ndim)], a) for name, a in arrays.items()})


def with_stored_effects(data: Data, stored: Mapping[str, Any], given: Mapping[Any, Any]) -> Data:
    """`stored` is from `effects_json`, and `given` holds the arrays."""
    if lacking := [name for name in stored["types"] if name not in given]:
        raise InputError(
            f"This fit lacks {lacking[0]!r} in its group effects. Use the whole result of ds.nsgp.fit."
        )
    arrays = {name: np.array(given[name], dtype, order="C") for name, dtype in stored["types"].items()}
    kind = _FORMS[stored["form"]]
    parts: dict[str, Any] = {}
    for name in (field.name for field in fields(kind)):
        if name in _RECORDS:
            parts[name] = _RECORDS[name](*(arrays[f"{name}_{part}"] for part in _RECORDS[name]._fields))
        elif name in arrays:
            parts[name] = arrays[name][()]
    effects = kind(data.effects.covariates, **parts)
    if isinstance(effects, Forest) and not effects.is_whole:
        raise InputError(
            "The trees of this fit are damaged. Use the whole result of ds.nsgp.fit, or fit again."
        )
    return replace(data, learnt_effects=effects, effect_scores=stored["scores"])
