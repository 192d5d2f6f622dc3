"""Stages for scattered points: deepest in gaps first, then at random, each given its nearest earlier ones."""

import numpy as np
from scipy.spatial import cKDTree

from ..approximations.vecchia.ordering import ABSENT
from .plan import Stage, distinct
from .site_search import SiteSearch, by_axes

_NEIGHBORS = (0, 10, 24, 36)  # by dimension
_QUERIES_AT_ONCE = 16_384


def _earlier_neighbors(points: np.ndarray, reach: float) -> np.ndarray:
    """Each point's nearest earlier points within reach."""
    count = by_axes(_NEIGHBORS, points.shape[1])
    neighbors = np.full((len(points), count), ABSENT, dtype=np.int32)
    start = 1
    while start < len(points):
        # Four in five of the tree's points are earlier, so twice the count of candidates nearly always does.
        stop = min(start + start // 4 + 1, len(points))
        tree = cKDTree(points[:stop])
        for first in range(start, stop, _QUERIES_AT_ONCE):
            rows = np.arange(first, min(first + _QUERIES_AT_ONCE, stop))
            found = tree.query(points[rows], 2 * count, distance_upper_bound=reach)[1]
            order = np.argsort(found >= rows[:, None], axis=1, kind="stable")[:, :count]
            found = np.take_along_axis(found, order, axis=1)
            neighbors[rows] = np.where(found < rows[:, None], found, ABSENT)
        start = stop
    return neighbors


class Scatter:
    """Its locations are the distinct points, numbered in the order in which they are drawn."""

    def __init__(self, points: np.ndarray, sites: SiteSearch) -> None:
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        order = np.random.default_rng(0).permutation(len(distinct))
        order = order[np.argsort(-sites.depth_in_gap(distinct[order]), kind="stable")]
        self.points = distinct[order]
        self.location = np.argsort(order)[which.ravel()]  # of each of the given points
        self._neighbors = _earlier_neighbors(self.points, sites.reach)

    def locate(self, locations: np.ndarray) -> np.ndarray:
        return self.points[locations]

    def stages(self, wanted: np.ndarray) -> list[Stage]:
        needed = np.zeros(len(self.points), dtype=bool)
        frontier = distinct([wanted])
        while len(frontier):
            needed[frontier] = True
            parents = self._neighbors[frontier].ravel()
            frontier = distinct([parents[~needed[parents]]])
        locations = np.flatnonzero(needed)
        return [
            Stage(
                locations[:, None],
                self._neighbors[locations].astype(np.intp),
                0.0,
                0.0,
                np.ones(len(locations), dtype=bool),
            )
        ]
