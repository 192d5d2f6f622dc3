"""Chains as plain JSON and one array of numbers, and back, to the last bit."""

import json
import math
from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..inference.chain import Chain, KeptDraw, Progress, Tally
from ..inference.mcmc.hamiltonian import Tuning
from ..inference.mcmc.knot_sweep import KnotSweep
from ..inference.mcmc.random_walk import RandomWalk
from ..inference.mcmc.trajectory import StepSize
from ..inference.metric import Metric
from ..inference.mode import Start
from ..inference.propagation import Propagated
from ..inference.ridge import Ridge
from ..inference.search import Estimate
from ..model.domain import Domain, SphereDomain
from ..model.draw import Draw
from .fit_format import migrated

CHECKPOINT_VERSION = 2


@dataclass(eq=False)
class Saved:
    """The choices that `fit` made are kept too, so that neither time nor a later default changes them."""

    seed: int
    sampler: str
    tune: int | None
    draws: int | None = None  # unless the call that resumes asks for more or fewer
    rounds: dict[str, Estimate] = field(default_factory=dict)  # of the search, until it has found the model
    model: str | None = None
    starts: list[Start] = field(default_factory=list)
    chains: list[Chain] = field(default_factory=list)
    propagated: Propagated | None = None


# Each record's stored name, and the stored names of its parts in the order of its class's fields.
_RECORDS: dict[str, tuple[type, str]] = {
    "chain": (Chain, "progress kept"),
    "progress": (Progress, "generator iteration position tuning tally warmup_failures"),
    "kept": (KeptDraw, "draw log_density log_likelihood tally"),
    "tally": (Tally, "proposed accepted failed diverged"),
    "draw": (Draw, "coefficients parameters knots beta"),
    "hamiltonian": (Tuning, "sweep metric step_size visited corrections"),
    "metric": (Metric, "center root inverse_root ridge"),
    "ridge": (Ridge, "anchor at_anchor by_theta projection bounds dimension"),
    "step_size": (StepSize, "value settled seen"),
    "sweep": (KnotSweep, "domain log_shift seen"),
    "walk": (RandomWalk, "sd correlation root log_scale target window last_update history seen"),
    "box": (Domain, "lower upper outline"),
    "sphere": (SphereDomain, "lower upper outline radius"),
    "estimate": (
        Estimate,
        "coefficients parameters taus log_likelihood effective is_final precision propagated",
    ),
    "propagated": (Propagated, "values precisions parameters sds misfit"),
    "start": (Start, "theta precision"),
    "run": (Saved, "seed sampler tune draws rounds model starts chains propagated"),
}
_STORED_AS = {kind: name for name, (kind, _) in _RECORDS.items()}
_IN_VERSION_1 = (
    "Chain ChainState Record Tally Draw Tuning Metric Ridge StepSize KnotSweep RandomWalk Domain SphereDomain"
)


def _renamed(item: Any) -> Any:
    """Records had their classes' names, and a draw had a noise variance for its parameters."""
    if isinstance(item, list):
        return list(map(_renamed, item))
    if not isinstance(item, dict) or "generator" in item:
        return item
    ((kind, content),) = item.items()
    if kind not in _IN_VERSION_1.split():
        return {kind: _renamed(content) if kind == "tuple" else content}
    name, parts = list(_RECORDS)[_IN_VERSION_1.split().index(kind)], _renamed(list(content.values()))
    if name == "draw":
        parts[1] = {"mapping": {"noise_variance": parts[1]}}
    return {name: dict(zip(_RECORDS[name][1].split(), parts, strict=True))}


def _from_version_1(saved: dict[str, Any]) -> Any:
    parts = {name: _renamed(part) for name, part in saved.items()}
    model = migrated(json.loads(parts["model"]), 1)
    parts["draws"] = (
        1000 if parts["first_theta"] is None and model["neighbors"] else None
    )  # its default for few sites
    return {
        "run": parts
        | {
            "model": json.dumps(model),
            "rounds": {"mapping": {}},
            "propagated": None,
            "starts": [{"start": {"theta": parts["first_theta"], "precision": None}}],
        }
    }


MIGRATIONS = {1: _from_version_1}  # each to the next version


def flatten(value: Any) -> tuple[Any, np.ndarray]:
    arrays, used = [np.empty(0)], 0

    def encode(item: Any) -> Any:
        nonlocal used
        if isinstance(item, np.ndarray):
            # The order in memory is kept, as BLAS rounds by it.
            by_columns = item.flags.f_contiguous and not item.flags.c_contiguous
            arrays.append(item.ravel("F" if by_columns else "C"))
            used += item.size
            return {"array": [used - item.size, item.shape, by_columns]}
        if isinstance(item, np.random.Generator):
            return {"generator": item.bit_generator.state}
        if isinstance(item, dict):
            return {
                "counter" if isinstance(item, Counter) else "mapping": {k: encode(v) for k, v in item.items()}
            }
        if isinstance(item, list):
            return list(map(encode, item))
        if isinstance(item, tuple):
            return {"tuple": list(map(encode, item))}
        if name := _STORED_AS.get(type(item)):
            parts = (encode(getattr(item, part.name)) for part in fields(item))
            return {name: dict(zip(_RECORDS[name][1].split(), parts, strict=True))}
        return item.item() if isinstance(item, np.generic) else item

    return encode(value), np.concatenate(arrays)


def restore(item: Any, numbers: np.ndarray) -> Any:
    if isinstance(item, list):
        return [restore(part, numbers) for part in item]
    if not isinstance(item, dict):
        return item
    ((kind, content),) = item.items()
    if kind == "array":
        start, shape, by_columns = content
        return (
            numbers[start : start + math.prod(shape)].copy().reshape(shape, order="F" if by_columns else "C")
        )
    if kind == "generator":
        rng = np.random.default_rng(0)
        rng.bit_generator.state = content
        return rng
    if kind == "tuple":
        return tuple(restore(content, numbers))
    parts = {name: restore(part, numbers) for name, part in content.items()}
    if kind in ("counter", "mapping"):
        return Counter(parts) if kind == "counter" else parts
    record, names = _RECORDS[kind]
    return record(*(parts[name] for name in names.split()))
