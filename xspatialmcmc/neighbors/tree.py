"""A k-d tree of the sites, and their exact maximin order, each in about n log n.

Sites come sorted so that halving the list again and again gives compact groups. Node 1 of that tree is the
whole list, and node k has the halves 2k and 2k + 1.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.jit import compiled_in_place, compiled_inline
from .._numerics.simd import at

ABSENT = -1
_LEAF = 16
STACK_SIZE = 128  # A search of the tree keeps one node waiting for each level, and no tree is this deep.


class Tree(NamedTuple):
    sites: np.ndarray
    starts: np.ndarray  # of each leaf, then the number of sites
    low: np.ndarray  # by node
    high: np.ndarray


def spatial_order(sites: np.ndarray) -> np.ndarray:
    """An order that keeps neighbours close in memory, and that the functions below expect."""
    order = np.arange(len(sites))
    starts = _leaf_starts(len(sites))
    span = len(starts) - 1
    while span > 1:
        order = order[_sort_groups(sites.take(order, axis=0), starts[::span])]
        span //= 2
    return order


def _leaf_starts(size: int) -> np.ndarray:
    leaves = 1 << ((size - 1) // _LEAF).bit_length()
    return np.arange(leaves + 1) * size // leaves


def _sort_groups(sites: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The stable order that sorts each group of consecutive sites along the axis on which it is widest."""
    firsts = starts[:-1]
    sizes = np.diff(starts)
    extents = np.maximum.reduceat(sites, firsts) - np.minimum.reduceat(sites, firsts)
    # Each group is a row of one matrix. Shorter rows end in infinity, which the sort leaves at the end.
    is_site = np.arange(sizes.max()) < sizes[:, None]
    keys = np.full(is_site.shape, np.inf)
    keys[is_site] = sites[np.arange(len(sites)), extents.argmax(axis=1).repeat(sizes)]
    return (firsts[:, None] + np.argsort(keys, axis=1, kind="stable"))[is_site]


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
    """The squared distance between two sites."""
    squared = 0.0
    for axis in range(sites.shape[1]):
        lag = sites[at(i), axis] - sites[at(j), axis]
        squared += lag * lag
    return squared


@compiled_inline
def _to_node(sites: np.ndarray, i: int, low: np.ndarray, high: np.ndarray, node: int) -> float:
    """The squared distance from a site to a node's bounding box."""
    squared = 0.0
    for axis in range(sites.shape[1]):
        place = sites[at(i), axis]
        gap = max(max(low[at(node), axis] - place, place - high[at(node), axis]), 0.0)
        squared += gap * gap
    return squared


@compiled_in_place
def _fill_maximin(
    tree: Tree,
    chosen: int,
    gap: np.ndarray,
    widest: np.ndarray,
    farthest: np.ndarray,
    queue: np.ndarray,
    order: np.ndarray,
    spacing: np.ndarray,
) -> None:
    """Each node knows its site that is farthest from those chosen, so the root knows the next one.

    `gap` is each site's squared distance from those chosen. `widest` is the greatest gap in each node, and `farthest`
    the site that has it. `queue` lists the nodes that the latest site may change, parents first.
    """
    sites, starts, low, high = tree
    leaves = len(starts) - 1
    for k in range(len(sites)):
        order[k] = chosen
        spacing[k] = math.sqrt(gap[chosen])
        gap[chosen] = -1.0
        seen = 0
        queued = 1
        while seen < queued:
            node = queue[at(seen)]
            seen += 1
            if node < leaves:
                for child in range(2 * node, 2 * node + 2):
                    if _to_node(sites, chosen, low, high, child) <= widest[at(child)]:
                        queue[at(queued)] = child
                        queued += 1
        for position in range(queued - 1, -1, -1):
            node = queue[at(position)]
            if node < leaves:
                child = 2 * node + 1 if widest[at(2 * node + 1)] > widest[at(2 * node)] else 2 * node
                widest[at(node)] = widest[at(child)]
                farthest[at(node)] = farthest[at(child)]
                continue
            widest[at(node)] = -1.0
            for i in range(starts[node - leaves], starts[node - leaves + 1]):
                distance = min(gap[at(i)], _to_site(sites, i, chosen))
                gap[at(i)] = distance
                if distance > widest[at(node)]:
                    widest[at(node)] = distance
                    farthest[at(node)] = i
        chosen = farthest[1]


def maximin_order(sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sites from a central one on, each the farthest from those before it, and that distance."""
    tree = site_tree(sites)
    central = int(np.argmin(((sites - sites.mean(axis=0)) ** 2).sum(axis=1)))
    gap = np.full(len(sites), np.inf)
    widest = np.full(len(tree.low), np.inf)
    farthest = np.zeros(len(tree.low), dtype=np.intp)
    queue = np.ones(len(tree.low), dtype=np.intp)
    order = np.empty(len(sites), dtype=np.intp)
    spacing = np.empty(len(sites))
    _fill_maximin(tree, central, gap, widest, farthest, queue, order, spacing)
    return order, spacing
