"""Chains as plain JSON and one array of numbers, and back, to the last bit."""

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
from ..inference.rounds import Estimate
from ..model.domain import Domain, SphereDomain
from ..model.draw import Draw
from ..model.held_out import HeldOut
from .migrations import CHECKPOINT_MIGRATIONS

CHECKPOINT_VERSION = 3


@dataclass(frozen=True, eq=False)
class Saved:
    """The choices that `fit` made are kept too, so that neither time nor a later default changes them."""

    seed: int
    sampler: str | None = None
    tune: int | None = None
    draws: int | None = None  # unless the call that resumes asks for more or fewer
    rounds: dict[str, Estimate] = field(default_factory=dict)  # of the search, until it has found the model
    model: str | None = None
    starts: list[Start] = field(default_factory=list)
    chains: list[Chain] = field(default_factory=list)
    propagated: Propagated | None = None
    held_out: HeldOut | None = None
    effects: dict[str, np.ndarray] = field(default_factory=dict)  # the arrays that go with the model


# A record is stored under its name here, and its parts under the names of its fields. So renaming a field makes a new
# format, which the stored checkpoints in the tests will show.
_RECORDS: dict[str, type] = {
    "run": Saved,
    "estimate": Estimate,
    "propagated": Propagated,
    "held_out": HeldOut,
    "start": Start,
    "chain": Chain,
    "progress": Progress,
    "kept": KeptDraw,
    "tally": Tally,
    "draw": Draw,
    "hamiltonian": Tuning,
    "metric": Metric,
    "ridge": Ridge,
    "step_size": StepSize,
    "sweep": KnotSweep,
    "walk": RandomWalk,
    "box": Domain,
    "sphere": SphereDomain,
}
_STORED_AS = {kind: name for name, kind in _RECORDS.items()}


def flatten(value: Any) -> tuple[Any, np.ndarray]:
    arrays = [np.empty(0)]
    used = 0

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
            return {name: {part.name: encode(getattr(item, part.name)) for part in fields(item)}}
        return item.item() if isinstance(item, np.generic) else item

    return encode(value), np.concatenate(arrays)


def _with_arrays(item: Any, numbers: np.ndarray) -> Any:
    """The JSON, with each reference to the numbers replaced by its array."""
    if isinstance(item, list):
        return [_with_arrays(part, numbers) for part in item]
    if not isinstance(item, dict):
        return item
    if list(item) != ["array"]:
        return {name: _with_arrays(part, numbers) for name, part in item.items()}
    start, shape, by_columns = item["array"]
    return numbers[start : start + math.prod(shape)].copy().reshape(shape, order="F" if by_columns else "C")


def _with_records(item: Any) -> Any:
    if isinstance(item, list):
        return list(map(_with_records, item))
    if not isinstance(item, dict):
        return item
    ((kind, content),) = item.items()
    if kind == "generator":
        rng = np.random.default_rng(0)
        rng.bit_generator.state = content
        return rng
    if kind == "tuple":
        return tuple(_with_records(content))
    parts = {name: _with_records(part) for name, part in content.items()}
    if kind in ("counter", "mapping"):
        return Counter(parts) if kind == "counter" else parts
    return _RECORDS[kind](**parts)


def restore(stored: Any, numbers: np.ndarray, version: int) -> Saved:
    stored = _with_arrays(stored, numbers)
    for old in range(version, CHECKPOINT_VERSION):
        stored = CHECKPOINT_MIGRATIONS[old](stored)
    return _with_records(stored)
