"""Which observed sites a group of locations is conditioned on."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from scipy.spatial import cKDTree

from ..approximations.base import Approximation
from ..approximations.vecchia.ordering import ABSENT

_Entry = TypeVar("_Entry")

_LEAST_IF_EXPOSED = (0, 12, 48, 64)  # by dimension
_FROM_A_SUBSET = (0, 4, 10, 16)
_AT_THE_RIM, _SHORT_OF = 10, 0.4  # the sites nearest to a point this share of the way back from each of those
_SUBSETS_FOR_A_LOCATION, _WIDEST_SUBSET = 3, 2.0  # its spacing, over the distance to the nearest site
_FIRST_IN_A_GAP = 0.15  # no earlier location lies within this share of the distance to the nearest site
_ENOUGH_IF_AMID = (0, 12, 36, 64)  # by dimension
_AMID = (0.0, 0.25, 0.3, 0.4)  # the most that the nearest may lie away, over the last one's distance
_SAME_LOCATION = 1e-7  # over the distance to the next site


def by_axes(table: Sequence[_Entry], axes: int) -> _Entry:
    """The last entry serves for any more axes."""
    return table[min(axes, len(table) - 1)]


def _nearest(tree: cKDTree, points: np.ndarray, count: int, radius: float = math.inf) -> np.ndarray:
    if not len(points):
        return np.empty((0, count), dtype=np.intp)
    sites = tree.query(points, count, distance_upper_bound=radius)[1].reshape(-1, count)
    return np.where(sites < tree.n, sites, ABSENT)


def without_repeats(rows: np.ndarray) -> np.ndarray:
    rows = np.sort(rows, axis=1)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = ABSENT
    return rows


class SiteSearch:
    """The remainder has no dependence beyond `reach`.

    Where that is infinite, the nearest sites to a location in a gap all lie on one side. Evenly thinned subsets
    then add sites on the others.
    """

    def __init__(self, approximation: Approximation) -> None:
        sites = approximation.data.sites
        self.tree, self.reach = cKDTree(sites), approximation.reach
        self._subsets = [
            (spacing, kept, cKDTree(sites[kept])) for spacing, kept in approximation.thinned_sites()
        ]

    @property
    def has_finite_reach(self) -> bool:
        return self.reach < math.inf

    def around(self, centers: np.ndarray, radius: float, most: int, exposed: np.ndarray) -> np.ndarray:
        """The sites within `radius`, at most so many, padded with ABSENT. Exposed centres look farther."""
        tree, least = self.tree, by_axes(_LEAST_IF_EXPOSED, self.tree.m)
        sites = _nearest(tree, centers, least, radius)
        full = sites[:, -1] != ABSENT
        sites[exposed & ~full] = _nearest(tree, centers[exposed & ~full], least, radius + self.reach)
        if full.any():
            sites = np.pad(sites, ((0, 0), (0, most - least)), constant_values=ABSENT)
            sites[full] = _nearest(tree, centers[full], most, radius)
        return sites

    def coincident(self, points: np.ndarray) -> np.ndarray:
        """The site at each point, or ABSENT. Most cells of a raster with gaps have one."""
        if self.has_finite_reach:  # whose mean is kriged apart, location by location
            return np.full(len(points), ABSENT)
        distance, site = self.tree.query(points, 2)
        return np.where(distance[:, 0] <= _SAME_LOCATION * distance[:, 1], site[:, 0], ABSENT)

    def surrounding(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which points lie amid the sites, so that a few screen them from the rest, and those few."""
        distance, sites = self.tree.query(points, min(by_axes(_ENOUGH_IF_AMID, self.tree.m), self.tree.n))
        amid = (distance[:, 0] < by_axes(_AMID, self.tree.m) * distance[:, -1]) & (not self.has_finite_reach)
        return amid, sites[amid]

    def _level(self, gap: np.ndarray) -> np.ndarray:
        return (
            np.searchsorted([subset[0] for subset in self._subsets], _WIDEST_SUBSET * gap, side="right") - 1
        )

    def depth_in_gap(self, points: np.ndarray) -> np.ndarray:
        """It rises by one as the distance to the nearest site doubles. With a taper it is the same everywhere."""
        return (
            np.maximum(self._level(self.tree.query(points)[0]), 0) if self._subsets else np.zeros(len(points))
        )

    def across_gaps(self, centers: np.ndarray, sites: np.ndarray, clearance: np.ndarray) -> np.ndarray:
        """`sites`, and more from the subsets whose spacing is near the width of a centre's gap.

        `clearance` is the distance to the nearest earlier location, and NaN for a centre that those surround.
        The first locations in a gap pass their mean on to all the rest, so they also get the gap's rim.
        """
        if not self._subsets or np.isnan(clearance).all():
            return sites
        gap = np.where(np.isnan(clearance), 0.0, self.tree.query(centers)[0])
        widest = self._level(gap)
        more: np.ndarray = np.full(
            (len(centers), _SUBSETS_FOR_A_LOCATION, by_axes(_FROM_A_SUBSET, self.tree.m)), ABSENT
        )
        for k, (_, kept, tree) in enumerate(self._subsets):
            rows = np.flatnonzero((widest >= k) & (widest < k + _SUBSETS_FOR_A_LOCATION))
            more[rows, widest[rows] - k] = np.append(kept, ABSENT)[
                _nearest(tree, centers[rows], more.shape[2])
            ]
        more = more.reshape(len(centers), -1)
        first = np.flatnonzero((widest >= 1) & (clearance > _FIRST_IN_A_GAP * gap))
        rim = np.full((len(centers), more.shape[1] * _AT_THE_RIM if len(first) else 0), ABSENT)
        if len(first):
            toward = self.tree.data[np.where(more[first] == ABSENT, sites[first, :1], more[first])]
            short_of = toward + _SHORT_OF * (centers[first, None] - toward)
            rim[first] = _nearest(self.tree, short_of.reshape(-1, self.tree.m), _AT_THE_RIM).reshape(
                len(first), -1
            )
        return without_repeats(np.hstack([sites, more, rim]))

    def in_reach(self, points: np.ndarray) -> np.ndarray:
        """Those that may lie within reach of any of the points."""
        if not len(points):
            return np.empty(0, dtype=np.intp)
        tree = self.tree
        low = points.min(axis=0) - self.reach
        high = points.max(axis=0) + self.reach
        cube = np.array(
            tree.query_ball_point((low + high) / 2, (high - low).max() / 2, p=np.inf), dtype=np.intp
        )
        return cube[((tree.data[cube] >= low) & (tree.data[cube] <= high)).all(axis=1)]
