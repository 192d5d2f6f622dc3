"""The compiled walks through the tree of sites. A point is a box whose two corners are equal."""

from typing import NamedTuple

import numpy as np

from .._numerics.jit import compiled_in_place, compiled_inline
from .._numerics.simd import at
from .tree import Tree


class Weights(NamedTuple):
    """Factors on the squared distances to the sites."""

    is_used: bool
    of_sites: np.ndarray
    least: np.ndarray  # in each node of the tree

    @classmethod
    def none(cls) -> "Weights":
        return cls(False, np.empty(0), np.empty(0))


class Ranks(NamedTuple):
    """The boxes are the sites themselves, and each may take only those of lower rank."""

    is_used: bool
    of_sites: np.ndarray
    least: np.ndarray  # in each node of the tree

    @classmethod
    def none(cls) -> "Ranks":
        return cls(False, np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int32))


class Excluded(NamedTuple):
    """A box may take no site of its own group, and none within its gap. The gaps have coordinates of their own."""

    is_used: bool
    sites: np.ndarray
    centers: np.ndarray
    site_groups: np.ndarray
    groups: np.ndarray
    squared_gaps: np.ndarray

    @classmethod
    def none(cls) -> "Excluded":
        no_groups = np.empty(0, dtype=np.intp)
        return cls(False, np.empty((0, 0)), np.empty((0, 0)), no_groups, no_groups, np.empty(0))


@compiled_inline
def _push_children(stack: np.ndarray, depth: int, node: int, to_left: float, to_right: float) -> None:
    """Put both halves of a node on a stack of this depth, with the nearer one on top."""
    nearer = 2 * node + 1 if to_right < to_left else 2 * node
    stack[at(depth)] = nearer ^ 1  # The two halves differ in their last bit.
    stack[at(depth + 1)] = nearer


@compiled_inline
def _insert_sorted(keys: np.ndarray, items: np.ndarray, key: float, item: int) -> None:
    """Insert an item into a list that is sorted by key, after any ties. The last item drops out."""
    slot = len(keys) - 1
    while slot > 0 and keys[at(slot - 1)] > key:
        keys[at(slot)] = keys[at(slot - 1)]
        items[at(slot)] = items[at(slot - 1)]
        slot -= 1
    keys[at(slot)] = key
    items[at(slot)] = item


@compiled_inline
def _from_box(
    low: np.ndarray, high: np.ndarray, i: int, lows: np.ndarray, highs: np.ndarray, j: int
) -> tuple[float, float]:
    """The squared distance between two boxes, and the distance along the axis that parts them most."""
    squared = widest = 0.0
    for axis in range(low.shape[1]):
        apart = max(max(lows[at(j), axis] - high[at(i), axis], low[at(i), axis] - highs[at(j), axis]), 0.0)
        squared += apart * apart
        widest = max(widest, apart)
    return squared, widest


@compiled_in_place
def fill_best(
    tree: Tree,
    low: np.ndarray,
    high: np.ndarray,
    halo: np.ndarray,
    worst: float,
    weights: Weights,
    ranks: Ranks,
    excluded: Excluded,
    stack: np.ndarray,
    scores: np.ndarray,
    out: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """For each box, the sites of least score below `worst`. `stack` and `scores` are scratch space.

    A site's score is zero within the box's halo, and beyond that its weighted squared distance.
    """
    sites, starts, lows, highs = tree
    leaves = len(starts) - 1
    for i in range(first, stop):
        for slot in range(len(scores)):
            scores[slot] = worst
        chosen = out[i]
        stack[0] = 1
        depth = 1
        while depth > 0:
            depth -= 1
            node = stack[at(depth)]
            if ranks.is_used and ranks.least[at(node)] >= ranks.of_sites[i]:
                continue
            least, widest = _from_box(low, high, i, lows, highs, node)
            if weights.is_used:
                least *= weights.least[at(node)]
            if widest >= halo[i] and least >= scores[-1]:
                continue
            if node < leaves:
                to_left = _from_box(low, high, i, lows, highs, 2 * node)[0]
                to_right = _from_box(low, high, i, lows, highs, 2 * node + 1)[0]
                _push_children(stack, depth, node, to_left, to_right)
                depth += 2
                continue
            for j in range(starts[node - leaves], starts[node - leaves + 1]):
                if ranks.is_used and ranks.of_sites[at(j)] >= ranks.of_sites[i]:
                    continue
                score, widest = _from_box(low, high, i, sites, sites, j)
                if weights.is_used:
                    score *= weights.of_sites[at(j)]
                if widest < halo[i]:
                    score = 0.0
                if score >= scores[-1]:
                    continue
                if excluded.is_used:
                    apart = _from_box(
                        excluded.centers, excluded.centers, i, excluded.sites, excluded.sites, j
                    )[0]
                    if apart < excluded.squared_gaps[i] or excluded.site_groups[at(j)] == excluded.groups[i]:
                        continue
                _insert_sorted(scores, chosen, score, j)


@compiled_in_place
def fill_counts(
    tree: Tree,
    low: np.ndarray,
    high: np.ndarray,
    halo: np.ndarray,
    most: int,
    stack: np.ndarray,
    counts: np.ndarray,
) -> None:
    sites, starts, lows, highs = tree
    leaves = len(starts) - 1
    for i in range(len(low)):
        stack[0] = 1
        depth = 1
        count = 0
        while depth > 0 and count <= most:
            depth -= 1
            node = stack[at(depth)]
            if _from_box(low, high, i, lows, highs, node)[1] >= halo[i]:
                continue
            if node < leaves:
                stack[at(depth)] = 2 * node
                stack[at(depth + 1)] = 2 * node + 1
                depth += 2
                continue
            for j in range(starts[node - leaves], starts[node - leaves + 1]):
                if _from_box(low, high, i, sites, sites, j)[1] < halo[i]:
                    count += 1
        counts[i] = count
