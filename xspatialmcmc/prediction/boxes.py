"""Boxes whose locations share one set of sites, and the sites for single locations across a gap.

The boxes depend on the data alone. So a map is one continuous function of place, whatever grid or chunk asks for it.
They are halved until few sites lie in and around each, which makes them small amid the data and large in gaps.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics.jit import compiled, compiled_inline
from ..approximations.vecchia.ordering import ABSENT, Tree, by_node, maximin_order, site_tree, spatial_order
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
        apart = max(lows[j, axis] - high[i, axis], low[i, axis] - highs[j, axis], 0.0)
        squared, widest = squared + apart * apart, max(widest, apart)
    return squared, widest


@compiled
def _select(
    tree: Tree,
    worth: np.ndarray,
    most_worth: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    halo: np.ndarray,
    gap: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each box, the sites in its halo, then those of least squared distance over `worth`. None in its gap."""
    sites, starts, lows, highs = tree
    leaves, stack, scores = len(starts) - 1, np.empty(128, dtype=np.intp), np.empty(out.shape[1])
    for i in range(len(out)):
        scores[:], stack[0], depth = np.inf, 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            squared, widest = _from_box(low, high, i, lows, highs, node)
            if widest >= halo[i] and squared >= scores[-1] * most_worth[node]:
                continue
            if node < leaves:
                right = (
                    _from_box(low, high, i, lows, highs, 2 * node + 1)[0]
                    < _from_box(low, high, i, lows, highs, 2 * node)[0]
                )
                stack[depth], stack[depth + 1], depth = 2 * node + 1 - right, 2 * node + right, depth + 2
                continue
            for j in range(starts[node - leaves], starts[node - leaves + 1]):
                squared, widest = _from_box(low, high, i, sites, sites, j)
                score, slot = 0.0 if widest < halo[i] else squared / worth[j], len(scores) - 1
                if score < scores[slot] and squared >= gap[i] * gap[i]:
                    while slot and scores[slot - 1] > score:
                        scores[slot], out[i, slot], slot = scores[slot - 1], out[i, slot - 1], slot - 1
                    scores[slot], out[i, slot] = score, j


@compiled
def _count_near(tree: Tree, low: np.ndarray, high: np.ndarray, halo: np.ndarray, most: int) -> np.ndarray:
    """The sites in each box's halo. Counting stops beyond `most`."""
    sites, starts, lows, highs = tree
    leaves, stack, counts = len(starts) - 1, np.empty(128, dtype=np.intp), np.zeros(len(low), dtype=np.intp)
    for i in range(len(low)):
        stack[0], depth = 1, 1
        while depth and counts[i] <= most:
            depth -= 1
            node = stack[depth]
            if _from_box(low, high, i, lows, highs, node)[1] >= halo[i]:
                continue
            if node < leaves:
                stack[depth], stack[depth + 1], depth = 2 * node, 2 * node + 1, depth + 2
                continue
            for j in range(starts[node - leaves], starts[node - leaves + 1]):
                counts[i] += _from_box(low, high, i, sites, sites, j)[1] < halo[i]
    return counts


@compiled
def _memberships(
    points: np.ndarray, low: np.ndarray, high: np.ndarray, fade: np.ndarray, child: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each box that reaches each point, with its weight there."""
    boxes = []
    locations = []
    weights = []
    stack = np.empty(512, dtype=np.intp)
    for i in range(len(points)):
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            box, weight = stack[depth], 1.0
            for axis in range(points.shape[1]):
                place = min(max(points[i, axis], low[0, axis]), high[0, axis])
                inside = min(place - low[box, axis], high[box, axis] - place) / fade[box]
                t = min(max(0.5 + 0.5 * inside, 0.0), 1.0)
                weight *= t * t * (3.0 - 2.0 * t)
            if weight > 0.0 and child[box]:
                stack[depth], stack[depth + 1], depth = child[box], child[box] + 1, depth + 2
            elif weight > 0.0:
                boxes.append(box)
                locations.append(i)
                weights.append(weight)
    return np.array(boxes), np.array(locations), np.array(weights)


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
        worth, chosen = (
            self._spacing ** (2 * power),
            np.full((len(low), min(count, len(self._order))), ABSENT),
        )
        _select(
            self._tree, worth, by_node(np.maximum, worth, self._tree.starts), low, high, halo, gap, chosen
        )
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
