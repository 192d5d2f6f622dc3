"""Stages for scattered points: deepest in gaps first, then at random, each given its nearest earlier ones."""

import math

import numpy as np

from ..neighbors.search import Neighbors, by_dimension, in_metric
from ..neighbors.tree import ABSENT
from .plan import Stage, distinct

_NEIGHBORS = (10, 24, 36)  # by dimension


class Scatter:
    """Its locations are the distinct points, numbered in the order in which they are drawn."""

    def __init__(self, points: np.ndarray, sites: Neighbors, reach: float) -> None:
        points, which = np.unique(points, axis=0, return_inverse=True)
        order = np.random.default_rng(0).permutation(len(points))
        if reach == math.inf:  # A taper leaves nothing to carry across a gap.
            gaps = sites.gaps(in_metric(points[order], sites.metric))
            doublings = np.log2(np.maximum(2 * gaps / sites.typical_spacing, 1)).astype(int)
            order = order[np.argsort(-doublings, kind="stable")]
        self.points = points[order]
        self.location = np.argsort(order)[which.ravel()]  # of each of the given points

        search = Neighbors(self.points, sites.metric)
        earlier = search.earlier(search.order, by_dimension(_NEIGHBORS, points.shape[1]), reach)
        self._neighbors = np.append(search.order, ABSENT).astype(np.int32)[earlier[np.argsort(search.order)]]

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
        earlier = self._neighbors[locations].astype(np.intp)
        return [Stage(locations[:, None], earlier, 0.0, 0.0, np.ones(len(locations), dtype=bool))]
