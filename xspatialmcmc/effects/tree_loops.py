"""Trees as flat arrays, and the loops that send rows down them."""

from typing import NamedTuple

import numpy as np

from .._numerics.jit import compiled_in_place, compiled_inline

_ROWS_AT_ONCE = 512  # They go down one tree together, while it is in the processor's cache.


class Trees(NamedTuple):
    """The nodes of all trees in one sequence. A node's left child is the next node."""

    roots: np.ndarray  # by tree
    bags: np.ndarray  # by tree: the sample on which it was grown
    codes: np.ndarray  # (tree, class): the number that stands for a class in that tree
    offsets: np.ndarray  # by feature: where its classes start among the codes, or -1 if it is a number
    features: np.ndarray  # by node, and -1 at a leaf
    thresholds: np.ndarray
    rights: np.ndarray
    means: np.ndarray  # of the values in a node
    starts: np.ndarray  # by node, and one more: where a leaf's rows start among the members
    members: np.ndarray  # each one's value, as a position among the levels of a histogram


@compiled_inline
def _leaf(trees: Trees, tree: int, rows: np.ndarray, i: int) -> int:
    node = trees.roots[tree]
    while trees.features[node] >= 0:
        feature = trees.features[node]
        value = rows[i, feature]
        if trees.offsets[feature] >= 0:
            value = trees.codes[tree, trees.offsets[feature] + int(value)]
        node = node + 1 if value <= trees.thresholds[node] else trees.rights[node]
    return node


@compiled_in_place
def add_leaves(
    trees: Trees, rows: np.ndarray, used: np.ndarray, sums: np.ndarray, histograms: np.ndarray
) -> None:
    """Add each leaf's mean to the (row, bag) `sums`, and its members to the (row, level) `histograms` if they exist.

    Bit b of a row's `used` says whether the trees of bag b count for it.
    """
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        for tree in range(len(trees.roots)):
            bag = trees.bags[tree]
            for i in range(first, min(first + _ROWS_AT_ONCE, len(rows))):
                if not used[i] >> bag & 1:
                    continue
                leaf = _leaf(trees, tree, rows, i)
                sums[i, bag] += trees.means[leaf]
                if not histograms.shape[1]:
                    continue
                weight = 1.0 / (trees.starts[leaf + 1] - trees.starts[leaf])
                for member in range(trees.starts[leaf], trees.starts[leaf + 1]):
                    position = trees.members[member]
                    level = min(int(position), histograms.shape[1] - 2)
                    histograms[i, level] += weight * (level + 1 - position)
                    histograms[i, level + 1] += weight * (position - level)
