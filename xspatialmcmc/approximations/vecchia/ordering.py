"""The maximin order of sites, and each site's nearest earlier ones, both exact and in about n log n.

Sites come sorted so that halving the list again and again gives compact groups. Node 1 of that tree is the
whole list, and node k has the halves 2k and 2k + 1.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.jit import compiled, compiled_inline
from ..._numerics.parallel import in_parts

ABSENT = -1
_LEAF = 16


class Tree(NamedTuple):
    sites: np.ndarray
    starts: np.ndarray  # of each leaf, then the number of sites
    low: np.ndarray  # by node
    high: np.ndarray


def spatial_order(sites: np.ndarray) -> np.ndarray:
    """An order that keeps neighbours close in memory, and that the functions below expect."""
    order, starts = np.arange(len(sites)), _leaf_starts(len(sites))
    _split_at_medians(sites, starts, order)
    return order


def _leaf_starts(size: int) -> np.ndarray:
    leaves = 1 << ((size - 1) // _LEAF).bit_length()
    return np.arange(leaves + 1) * size // leaves


@compiled
def _split_at_medians(sites: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
    span = len(starts) - 1
    while span > 1:
        for leaf in range(0, len(starts) - 1, span):
            group = order[starts[leaf] : starts[leaf + span]]
            widest, keys = -1.0, np.empty(0)
            for axis in range(sites.shape[1]):
                values = sites[:, axis][group]
                if np.ptp(values) > widest:
                    widest, keys = np.ptp(values), values
            group[:] = group[np.argsort(keys, kind="mergesort")]
        span //= 2


def by_node(reduce: np.ufunc, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    levels = [reduce.reduceat(values, starts[:-1])]
    while len(levels[0]) > 1:
        levels.insert(0, reduce(levels[0][::2], levels[0][1::2]))
    return np.concatenate([levels[0], *levels])


def site_tree(sites: np.ndarray) -> Tree:
    starts = _leaf_starts(len(sites))
    return Tree(sites, starts, by_node(np.minimum, sites, starts), by_node(np.maximum, sites, starts))


@compiled_inline
def _to_site(sites: np.ndarray, i: int, j: int) -> float:
    squared = 0.0
    for axis in range(sites.shape[1]):
        squared += (sites[i, axis] - sites[j, axis]) ** 2
    return squared


@compiled_inline
def _to_node(sites: np.ndarray, i: int, low: np.ndarray, high: np.ndarray, node: int) -> float:
    squared = 0.0
    for axis in range(sites.shape[1]):
        squared += max(low[node, axis] - sites[i, axis], sites[i, axis] - high[node, axis], 0.0) ** 2
    return squared


@compiled
def _fill_maximin(tree: Tree, chosen: int, order: np.ndarray, spacing: np.ndarray) -> None:
    """Each node knows its site that is farthest from those chosen, so the root knows the next one."""
    sites, starts, low, high = tree
    leaves = len(starts) - 1
    gap, widest = np.full(len(sites), np.inf), np.full(2 * leaves, np.inf)
    farthest, queue = np.zeros(2 * leaves, dtype=np.intp), np.ones(2 * leaves, dtype=np.intp)
    for k in range(len(sites)):
        order[k], spacing[k], gap[chosen] = chosen, np.sqrt(gap[chosen]), -1.0
        seen, queued = 0, 1
        while seen < queued:
            node, seen = queue[seen], seen + 1
            for child in range(2 * node, min(2 * node + 2, 2 * leaves)):
                if _to_node(sites, chosen, low, high, child) <= widest[child]:
                    queue[queued], queued = child, queued + 1
        for seen in range(queued - 1, -1, -1):
            node = queue[seen]
            if node < leaves:
                child = 2 * node + (widest[2 * node + 1] > widest[2 * node])
                widest[node], farthest[node] = widest[child], farthest[child]
                continue
            widest[node] = -1.0
            for i in range(starts[node - leaves], starts[node - leaves + 1]):
                gap[i] = min(gap[i], _to_site(sites, i, chosen))
                if gap[i] > widest[node]:
                    widest[node], farthest[node] = gap[i], i
        chosen = farthest[1]


def maximin_order(sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sites from a central one on, each the farthest from those before it, and that distance."""
    order, spacing = np.empty(len(sites), dtype=np.intp), np.empty(len(sites))
    _fill_maximin(
        site_tree(sites), int(np.argmin(((sites - sites.mean(axis=0)) ** 2).sum(axis=1))), order, spacing
    )
    return order, spacing


@compiled
def _fill_earlier(
    tree: Tree, rank: np.ndarray, earliest: np.ndarray, out: np.ndarray, first: int, stop: int
) -> None:
    sites, starts, low, high = tree
    leaves, stack, distances = len(starts) - 1, np.empty(128, dtype=np.intp), np.empty(out.shape[1])
    for i in range(first, stop):
        distances[:], stack[0], depth = np.inf, 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if earliest[node] >= rank[i] or _to_node(sites, i, low, high, node) >= distances[-1]:
                continue
            if node < leaves:
                right = _to_node(sites, i, low, high, 2 * node + 1) < _to_node(sites, i, low, high, 2 * node)
                stack[depth], stack[depth + 1], depth = 2 * node + 1 - right, 2 * node + right, depth + 2
                continue
            for j in range(starts[node - leaves], starts[node - leaves + 1]):
                distance, slot = _to_site(sites, i, j), len(distances) - 1
                if rank[j] < rank[i] and distance < distances[slot]:
                    while slot and distances[slot - 1] > distance:
                        distances[slot], out[i, slot], slot = distances[slot - 1], out[i, slot - 1], slot - 1
                    distances[slot], out[i, slot] = distance, j


def earlier_neighbors(sites: np.ndarray, rank: np.ndarray, count: int) -> np.ndarray:
    """Each site's nearest sites of lower rank, nearest first, padded with ABSENT."""
    tree, out = site_tree(sites), np.full((len(sites), count), ABSENT, dtype=np.int32)
    earliest = by_node(np.minimum, rank, tree.starts)
    in_parts(lambda first, stop: _fill_earlier(tree, rank, earliest, out, first, stop), len(sites), out.size)
    return out
