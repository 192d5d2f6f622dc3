"""Boxes whose locations share one set of sites, and the sites for single locations across a gap.

The boxes depend on the data alone. So a map is one continuous function of place, whatever grid or chunk asks for it.
They are halved until few sites lie in and around each, which makes them small amid the data and large in gaps.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics.jit import compiled_in_place, compiled_inline
from .._numerics.simd import at
from ..approximations.vecchia.ordering import (
    ABSENT,
    STACK_SIZE,
    Tree,
    by_node,
    insert_sorted,
    maximin_order,
    push_children,
    site_tree,
    spatial_order,
)
from .site_search import by_axes, without_repeats

# Around a box, in its shortest side: where all sites count, and where its weight ends. Boxes at gaps differ more,
# so theirs fades over the whole halo. A box is at a gap if one of its corners has no site within the last distance.
_HALO, _FADE, _BARE_CORNER = 0.5, 0.125, (0, 0.35, 0.35, 0.5)
_SITES_IN_HALO, _SITES = (0, 32, 80, 130), (0, 56, 144, 220)  # by dimension
_MARGIN, _DEEPEST = 5, 40  # doublings from the data's extent to the first box, and halvings from that
# Beyond the halo, a site counts by its distance over this power of its spacing in maximin order. That takes most of
# the near ones, and ever sparser ones farther away and beyond gaps.
_THINNING = 0.35
_ACROSS_A_GAP = (
    0.5  # a box at a gap takes this many times as many more at the power 1, which reaches its far side
)
# Where noise is such that a site's own value is less than this share of its estimate, more sites must be averaged.
_LEAST_LEVERAGE, _MOST_GROWTH = 0.32, (0, 4.0, 4.0, 1.5)


class Blocks(NamedTuple):
    """Block k has the sites from site_starts[k] on, and likewise its locations with their weights."""

    used: np.ndarray  # the sites that occur, among which the next are numbered
    sites: np.ndarray
    site_starts: np.ndarray
    locations: np.ndarray
    location_starts: np.ndarray
    weights: np.ndarray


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
def _select(
    tree: Tree,
    worth: np.ndarray,
    most_worth: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    halo: np.ndarray,
    gap: np.ndarray,
    stack: np.ndarray,
    scores: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each box, the sites in its halo, then those of least squared distance over `worth`. None in its gap.

    `most_worth` is the greatest worth in each node of the tree. `stack` and `scores` are scratch.
    """
    sites, starts, lows, highs = tree
    leaves = len(starts) - 1
    for i in range(len(out)):
        for slot in range(len(scores)):
            scores[slot] = np.inf
        chosen = out[i]
        stack[0] = 1
        depth = 1
        while depth > 0:
            depth -= 1
            node = stack[at(depth)]
            squared, widest = _from_box(low, high, i, lows, highs, node)
            if widest >= halo[i] and squared >= scores[-1] * most_worth[at(node)]:
                continue
            if node < leaves:
                to_left = _from_box(low, high, i, lows, highs, 2 * node)[0]
                to_right = _from_box(low, high, i, lows, highs, 2 * node + 1)[0]
                push_children(stack, depth, node, to_left, to_right)
                depth += 2
                continue
            for j in range(starts[node - leaves], starts[node - leaves + 1]):
                squared, widest = _from_box(low, high, i, sites, sites, j)
                score = 0.0 if widest < halo[i] else squared / worth[at(j)]
                if score < scores[-1] and squared >= gap[i] * gap[i]:
                    insert_sorted(scores, chosen, score, j)


@compiled_in_place
def _fill_counts(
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


def _count_near(tree: Tree, low: np.ndarray, high: np.ndarray, halo: np.ndarray, most: int) -> np.ndarray:
    """The number of sites in each box's halo. Counting stops beyond `most`."""
    counts = np.empty(len(low), dtype=np.intp)
    _fill_counts(tree, low, high, halo, most, np.empty(STACK_SIZE, dtype=np.intp), counts)
    return counts


@compiled_in_place
def _fill_memberships(
    points: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    fade: np.ndarray,
    child: np.ndarray,
    stack: np.ndarray,
    boxes: np.ndarray,
    locations: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Write as many memberships as the last three arrays have room for, and return the number of all."""
    count = 0
    for i in range(len(points)):
        stack[0] = 0
        depth = 1
        while depth > 0:
            depth -= 1
            box = at(stack[at(depth)])
            weight = 1.0
            for axis in range(points.shape[1]):
                place = min(max(points[i, axis], low[0, axis]), high[0, axis])
                inside = min(place - low[box, axis], high[box, axis] - place) / fade[box]
                t = min(max(0.5 + 0.5 * inside, 0.0), 1.0)
                weight *= t * t * (3.0 - 2.0 * t)
            if weight > 0.0 and child[box] != 0:
                stack[at(depth)] = child[box]
                stack[at(depth + 1)] = child[box] + 1
                depth += 2
            elif weight > 0.0:
                if count < len(boxes):
                    boxes[at(count)] = box
                    locations[at(count)] = i
                    weights[at(count)] = weight
                count += 1
    return count


def _memberships(
    points: np.ndarray, low: np.ndarray, high: np.ndarray, fade: np.ndarray, child: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each box that reaches each point, that point, and the box's weight there."""
    stack = np.empty(points.shape[1] * _DEEPEST + 2, dtype=np.intp)  # One box waits for each halving.
    # There is usually room enough for as many boxes as meet at a corner. If not, the first pass finds the need.
    room = len(points) * 2 ** min(points.shape[1], 4)
    while True:
        boxes = np.empty(room, dtype=np.intp)
        locations = np.empty(room, dtype=np.intp)
        weights = np.empty(room)
        count = _fill_memberships(points, low, high, fade, child, stack, boxes, locations, weights)
        if count <= room:
            return boxes[:count], locations[:count], weights[:count]
        room = count


class SiteBoxes:
    """`dimension` is that of the space that the sites fill, so two on a sphere and one more with time.

    `leverage` is a typical site's.
    """

    def __init__(self, sites: np.ndarray, dimension: int, leverage: float = 1.0) -> None:
        growth = np.clip((_LEAST_LEVERAGE / max(leverage, 1e-9)) ** 0.7, 1, by_axes(_MOST_GROWTH, dimension))
        self._in_halo, self._count = (
            int(growth * by_axes(table, dimension)) for table in (_SITES_IN_HALO, _SITES)
        )
        self._order, self._dimension = spatial_order(sites), dimension
        self._tree = site_tree(sites[self._order])
        sequence, spacing = maximin_order(self._tree.sites)
        self._spacing = np.empty(len(sites))
        self._spacing[sequence] = np.clip(spacing, 1e-9 * spacing[1], 2 * spacing[1])

    def _choose(
        self, low: np.ndarray, high: np.ndarray, halo: np.ndarray, gap: np.ndarray, count: int, power: float
    ) -> np.ndarray:
        worth = self._spacing ** (2 * power)
        most_worth = by_node(np.maximum, worth, self._tree.starts)
        chosen = np.full((len(low), min(count, len(self._order))), ABSENT)
        stack = np.empty(STACK_SIZE, dtype=np.intp)
        _select(self._tree, worth, most_worth, low, high, halo, gap, stack, np.empty(chosen.shape[1]), chosen)
        return chosen

    def _numbered(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        occurs = np.zeros(len(self._order), dtype=bool)
        occurs[sites := chosen[chosen != ABSENT]] = True
        return (
            self._order[occurs],
            (occurs.cumsum() - 1)[sites],
            np.r_[0, (chosen != ABSENT).sum(axis=1).cumsum()],
        )

    @cached_property
    def boxes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The corners of all boxes; where the halves of each are, or zero; and whether each is at a gap."""
        sites, most = self._tree.sites, self._in_halo
        side = np.ptp(sites, axis=0).max()
        # Off centre, so that no edge of a box runs along a whole grid's cells.
        low = (sites.min(axis=0) - (2**_MARGIN + 0.0137) * side)[None]
        high, levels, count = low + 2 ** (_MARGIN + 1) * 1.03 * side, [], 1
        for depth in range(sites.shape[1] * _DEEPEST + 1):
            split = _count_near(self._tree, low, high, _HALO * (high - low).min(axis=1), most) > most
            split &= len(sites) > 1.5 * self._count and depth < sites.shape[1] * _DEEPEST
            levels.append((low, high, np.where(split, count + 2 * (split.cumsum() - 1), 0)))
            if not split.any():
                break
            low, high, axis = (
                low[split].repeat(2, axis=0),
                high[split].repeat(2, axis=0),
                depth % sites.shape[1],
            )
            low[1::2, axis] = high[::2, axis] = (low[::2, axis] + high[::2, axis]) / 2
            count += len(low)
        lows, highs, children = map(np.concatenate, zip(*levels, strict=True))
        reach, at_gap = (
            by_axes(_BARE_CORNER, self._dimension) * (highs - lows).min(axis=1),
            np.zeros(len(lows), dtype=bool),
        )
        for corner in itertools.product((False, True), repeat=sites.shape[1]):
            corners = np.where(corner, highs, lows)
            if self._dimension < sites.shape[1]:  # back to the sphere's surface
                corners[:, :3] *= np.linalg.norm(sites[0, :3]) / np.linalg.norm(
                    corners[:, :3], axis=1, keepdims=True
                )
            at_gap |= _count_near(self._tree, corners, corners, reach, 0) == 0
        return lows, highs, children, at_gap

    def blocks(self, points: np.ndarray) -> Blocks:
        low, high, child, at_gap = self.boxes
        side = (high - low).min(axis=1)
        box, location, weight = _memberships(
            points, low, high, np.where(at_gap | (child > 0), _HALO, _FADE) * side, child
        )
        order, (used, counts) = np.argsort(box, kind="stable"), np.unique(box, return_counts=True)
        low, high, at_gap, none = low[used], high[used], at_gap[used], np.zeros(len(used))
        chosen = self._choose(
            low,
            high,
            _HALO * side[used],
            none,
            self._count if len(child) > 1 else len(self._order),
            _THINNING,
        )
        across = self._choose(
            low[at_gap], high[at_gap], none[at_gap], none[at_gap], int(_ACROSS_A_GAP * self._count), 1.0
        )
        more = np.full((len(used), across.shape[1]), ABSENT)
        more[at_gap] = across
        sites = self._numbered(without_repeats(np.hstack([chosen, more])))
        weight /= np.bincount(location, weight)[location]
        return Blocks(*sites, location[order], np.r_[0, counts.cumsum()], weight[order])

    def across_gaps(
        self, points: np.ndarray, gaps: np.ndarray, count: int, lasting: np.ndarray | None = None
    ) -> Blocks:
        """A block for each point, without the sites within its gap. A `lasting` gap takes its place's whole record."""
        chosen, each = (
            self._choose(points, points, 0 * gaps, gaps, count, _THINNING),
            np.arange(len(points) + 1),
        )
        if lasting is not None:
            chosen[lasting[:, None] & (self._tree.sites[chosen, :-1] == points[:, None, :-1]).all(axis=2)] = (
                ABSENT
            )
        return Blocks(*self._numbered(chosen), each[:-1], each, np.ones(len(points)))
