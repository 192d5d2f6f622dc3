"""Boxes whose locations are kriged from one set of sites.

The boxes depend on the data alone. So a map is one continuous function of place, whatever grid or chunk asks for it.
They are halved until few sites lie in and around each, which makes them small amid the data and large in gaps.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..covariance.inputs import Axes
from ..neighbors.search import Neighbors, by_dimension, in_metric
from ..neighbors.tree import ABSENT
from .box_weights import DEEPEST, memberships

# These three are in units of a box's shortest side.
_HALO = 0.5  # All the sites this near to a box are used for it.
_FADE = 0.125  # Its weight ends this far out. Boxes at gaps differ more, so theirs fades over the whole halo.
_BARE_CORNER = (0.35, 0.35, 0.5)  # by dimension. A box is at a gap if a corner has no site this near.
# By dimension: the most sites in the halo of a box that is not halved, and the number that a box is kriged from.
_SITES_IN_HALO = (32, 80, 130)
_SITES = (56, 144, 220)
# Where noise leaves a site's own value less than this share of its estimate, more sites must be averaged.
_LEAST_LEVERAGE = 0.32
_MOST_GROWTH = (4.0, 4.0, 1.5)
_MARGIN = 32  # The first box reaches so many times the data's extent beyond them.


class Blocks(NamedTuple):
    """Block k has the sites from site_starts[k] on, and likewise its locations with their weights."""

    used: np.ndarray  # the sites that occur, among which the next are numbered
    sites: np.ndarray
    site_starts: np.ndarray
    locations: np.ndarray
    location_starts: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(
        cls, chosen: np.ndarray, locations: np.ndarray, starts: np.ndarray, weights: np.ndarray
    ) -> "Blocks":
        """`chosen` has a row of sites for each block, padded with ABSENT."""
        is_site = chosen != ABSENT
        occurs = np.zeros(chosen.max(initial=0) + 1, dtype=bool)
        occurs[chosen[is_site]] = True
        sites = (occurs.cumsum() - 1)[chosen[is_site]]
        return cls(
            np.flatnonzero(occurs), sites, np.r_[0, is_site.sum(axis=1).cumsum()], locations, starts, weights
        )

    @classmethod
    def of_single_locations(cls, chosen: np.ndarray) -> "Blocks":
        each = np.arange(len(chosen) + 1)
        return cls.of(chosen, each[:-1], each, np.ones(len(chosen)))


class SiteBoxes:
    def __init__(self, neighbors: Neighbors, axes: Axes, leverage: float = 1.0) -> None:
        """`leverage` is a typical site's."""
        growth = np.clip(
            (_LEAST_LEVERAGE / max(leverage, 1e-9)) ** 0.7, 1, by_dimension(_MOST_GROWTH, axes.dimension)
        )
        self._neighbors = neighbors
        self._count = int(growth * by_dimension(_SITES, axes.dimension))
        in_halo = int(growth * by_dimension(_SITES_IN_HALO, axes.dimension))
        if len(neighbors.sites) <= 1.5 * self._count:  # One box then takes them all.
            self._count = in_halo = len(neighbors.sites)
        self._low, self._high, self._halves = self._split(in_halo)
        self._at_gap = self._has_bare_corner(axes)

    def _split(self, most: int) -> tuple[np.ndarray, ...]:
        """The corners of all boxes, and the number of each one's first half, which is zero if it has none."""
        points = self._neighbors.points
        axes = points.shape[1]
        side = np.ptp(points, axis=0).max()
        # It lies off centre, so that no edge of a box runs along a whole grid's cells.
        low = (points.min(axis=0) - (_MARGIN + 0.0137) * side)[None]
        high = low + 2 * _MARGIN * 1.03 * side
        levels = []
        count = 1
        for depth in range(axes * DEEPEST + 1):
            is_split = self._neighbors.count_around(low, high, _HALO * (high - low).min(axis=1), most) > most
            is_split &= depth < axes * DEEPEST
            levels.append((low, high, np.where(is_split, count + 2 * (is_split.cumsum() - 1), 0)))
            if not is_split.any():
                break
            low = low[is_split].repeat(2, axis=0)
            high = high[is_split].repeat(2, axis=0)
            axis = depth % axes
            low[1::2, axis] = high[::2, axis] = (low[::2, axis] + high[::2, axis]) / 2
            count += len(low)
        return tuple(map(np.concatenate, zip(*levels, strict=True)))

    def _has_bare_corner(self, axes: Axes) -> np.ndarray:
        reach = by_dimension(_BARE_CORNER, axes.dimension) * (self._high - self._low).min(axis=1)
        is_bare = np.zeros(len(reach), dtype=bool)
        for corner in itertools.product((False, True), repeat=len(axes.names)):
            corners = np.where(corner, self._high, self._low)
            if axes.on_sphere:  # A corner is moved to the surface, where the sites are.
                radius = np.linalg.norm(self._neighbors.points[0, :3])
                corners[:, :3] *= radius / np.linalg.norm(corners[:, :3], axis=1, keepdims=True)
            is_bare |= self._neighbors.count_around(corners, corners, reach, 0) == 0
        return is_bare

    def blocks(self, points: np.ndarray) -> Blocks:
        side = (self._high - self._low).min(axis=1)
        fade = np.where(self._at_gap | (self._halves > 0), _HALO, _FADE) * side
        points = in_metric(points, self._neighbors.metric)
        box, location, weight = memberships(points, self._low, self._high, fade, self._halves)
        weight /= np.bincount(location, weight)[location]
        order = np.argsort(box, kind="stable")
        used, counts = np.unique(box, return_counts=True)
        chosen = self._neighbors.for_kriging(
            self._low[used], self._high[used], _HALO * side[used], self._count, self._at_gap[used]
        )
        return Blocks.of(chosen, location[order], np.r_[0, counts.cumsum()], weight[order])
