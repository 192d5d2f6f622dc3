"""Chains as plain JSON and one array of numbers, and back, to the last bit.

The names here are those of a stored format. Renaming one needs a migration.
"""

from collections import Counter
from typing import Any

import numpy as np

from ..inference.chain import Chain, ChainState, Record, Tally
from ..inference.mcmc.hamiltonian import Tuning
from ..inference.mcmc.knot_sweep import KnotSweep
from ..inference.mcmc.random_walk import RandomWalk
from ..inference.mcmc.trajectory import StepSize
from ..inference.mode import Metric
from ..inference.ridge import Ridge
from ..model.domain import Domain, SphereDomain
from ..model.draw import Draw

_KINDS = (
    Chain,
    ChainState,
    Record,
    Tally,
    Draw,
    Tuning,
    Metric,
    Ridge,
    StepSize,
    KnotSweep,
    RandomWalk,
    Domain,
    SphereDomain,
)
_BY_NAME: dict[str, type] = {kind.__name__: kind for kind in _KINDS}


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
        if isinstance(item, Counter):
            return {"counter": {name: int(count) for name, count in item.items()}}
        if isinstance(item, list):
            return list(map(encode, item))
        if isinstance(item, tuple):
            return {"tuple": list(map(encode, item))}
        if type(item) in _KINDS:
            return {type(item).__name__: {name: encode(part) for name, part in vars(item).items()}}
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
            numbers[start : start + int(np.prod(shape))]
            .copy()
            .reshape(shape, order="F" if by_columns else "C")
        )
    if kind == "generator":
        rng = np.random.default_rng(0)
        rng.bit_generator.state = content
        return rng
    if kind == "counter":
        return Counter(content)
    if kind == "tuple":
        return tuple(restore(content, numbers))
    value: Any = object.__new__(_BY_NAME[kind])
    vars(value).update({name: restore(part, numbers) for name, part in content.items()})
    return value
