"""Compute a Dask array in bounded batches of chunks, on any scheduler."""

import itertools
from collections.abc import Iterator
from typing import Any

import dask
import dask.array as da
import dask.system
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from ..workers import dask_client
from .blocks import SHARED

_BATCH_BYTES = 128e6
_CHUNKS_PER_THREAD = 16  # fewer leave threads idle at the end of each batch


def _hold_shared(array: da.Array) -> HighLevelGraph:
    """The array's graph with the work that tiles share already done, or else each batch would repeat it."""
    graph: HighLevelGraph = array.dask
    names = {name for name in graph.layers if name.startswith(SHARED)}
    names = {name for name in names if graph.dependents[name] - names}
    if not names:
        return graph
    needed = graph.cull(set(dask.core.flatten(array.__dask_keys__())))
    keys = {key for key in needed if (key[0] if isinstance(key, tuple) else key) in names}
    held: dict[str, dict[Any, Any]] = {name: {} for name in names}
    tasks = dict(needed.cull(keys))
    for value in dask.persist(*(Delayed(key, tasks) for key in keys), optimize_graph=False):
        held[value.key[0] if isinstance(value.key, tuple) else value.key] |= dict(value.dask)
    layers = {**graph.layers, **{name: MaterializedLayer(tasks) for name, tasks in held.items()}}
    return HighLevelGraph(layers, {**graph.dependencies, **{name: set() for name in names}})


def _batch_size(array: da.Array) -> int:
    client = dask_client()
    threads = max(sum(client.nthreads().values()), 1) if client else dask.system.CPU_COUNT
    affordable = int(_BATCH_BYTES / (np.prod(array.chunksize) * array.dtype.itemsize))
    return max(threads, min(affordable, _CHUNKS_PER_THREAD * threads))


def stream_chunks(array: da.Array, variables: int = 1) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each chunk with the offset of its corner. All chunks over one location are computed together.

    The first axis holds so many `variables` in turn, whose chunks for the same dates come from one task.
    """
    graph = _hold_shared(array)
    offsets = [np.cumsum([0, *sizes]).tolist() for sizes in array.chunks]
    locations = np.ndindex(array.numblocks[1:])
    layers, size = array.numblocks[0], _batch_size(array)
    count, order = (
        max(size // layers, 1),
        sorted(range(layers), key=lambda layer: layer % max(layers // variables, 1)),
    )
    while batch := list(itertools.islice(locations, count)):
        blocks = [(layer, *location) for location in batch for layer in order]
        for start in range(0, len(blocks), size):
            part = blocks[start : start + size]
            keys = [(array.name, *block) for block in part]
            tasks = dict(graph.cull(set(keys)))
            chunks = dask.compute(*(Delayed(key, tasks) for key in keys), optimize_graph=False)
            for block, chunk in zip(part, chunks, strict=True):
                yield tuple(along[k] for along, k in zip(offsets, block, strict=True)), chunk
