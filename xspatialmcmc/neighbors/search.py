"""Which sites a location is conditioned on.

Distances are taken in the model's metric, in which its main term is isotropic, so that near means well correlated.

The nearest sites are not always the best ones. Beside a gap they all lie on one side, and along a track on one line.
So a site may count by its distance over a power of its spacing in maximin order. At the power 0 that gives the
nearest sites. At greater powers it gives ever sparser ones farther away, and at the power 1 it reaches across any gap.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from .._numerics.parallel import in_parts
from .queries import Excluded, Ranks, Weights, fill_best, fill_counts
from .tree import ABSENT, STACK_SIZE, by_node, maximin_order, site_tree, spatial_order

_Entry = TypeVar("_Entry")

# The matrix that takes a row of coordinates to those in which distances are measured. None is the identity.
Metric = tuple[tuple[float, ...], ...] | None

_THINNING = 0.35  # the power with which most of a location's sites are chosen
_SHARE_ACROSS_A_GAP = 0.5  # A location at a gap gets this many times as many more, at the power 1.


def by_dimension(table: Sequence[_Entry], dimension: int) -> _Entry:
    """A table starts with the entry for one dimension, and its last entry serves for any more."""
    return table[min(dimension, len(table)) - 1]


def without_repeats(rows: np.ndarray) -> np.ndarray:
    rows = np.sort(rows, axis=1)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = ABSENT
    return rows


def in_metric(points: np.ndarray, metric: Metric) -> np.ndarray:
    """Not by BLAS, so that equal points stay equal wherever they stand in an array."""
    if metric is None:
        return points
    return np.sum([np.outer(column, row) for column, row in zip(points.T, metric, strict=True)], axis=0)


class LeftOut(NamedTuple):
    """What a check hides from each of its points: the sites of its own group, and those nearer than its gap."""

    site_groups: np.ndarray
    groups: np.ndarray
    gaps: np.ndarray  # in the sites' own coordinates, whatever the metric


class Neighbors:
    """Its methods take points in the metric, and give rows of site numbers, best first and padded with ABSENT."""

    def __init__(self, sites: np.ndarray, metric: Metric = None) -> None:
        self.sites = sites
        self.metric = metric
        self.points = in_metric(sites, metric)
        self.order = spatial_order(self.points)  # It keeps neighbours close in memory.
        self._tree = site_tree(self.points[self.order])

    @cached_property
    def maximin(self) -> tuple[np.ndarray, np.ndarray]:
        """The maximin order, as positions in `order`, and each site's distance from those before it."""
        return maximin_order(self._tree.sites)

    @cached_property
    def _spacing(self) -> np.ndarray:
        sequence, spacing = self.maximin
        by_site = np.empty(len(sequence))
        by_site[sequence] = np.clip(spacing, 1e-9 * spacing[1], 2 * spacing[1])
        return by_site

    @property
    def typical_spacing(self) -> float:
        return float(self.maximin[1][len(self.sites) // 2])

    def _best(
        self,
        low: np.ndarray,
        high: np.ndarray,
        count: int,
        *,
        halo: np.ndarray | float = 0.0,
        radius: float = math.inf,
        power: float = 0.0,
        ranks: np.ndarray | None = None,
        excluded: Excluded | None = None,
    ) -> np.ndarray:
        """For each box, the sites in its halo and then those of least weighted distance, as positions in `order`."""
        starts = self._tree.starts
        weights = Weights.none()
        if power:
            of_sites = self._spacing ** (-2 * power)
            weights = Weights(True, of_sites, by_node(np.minimum, of_sites, starts))
        limits = Ranks.none() if ranks is None else Ranks(True, ranks, by_node(np.minimum, ranks, starts))
        query = np.ascontiguousarray(low), np.ascontiguousarray(high), np.zeros(len(low)) + halo, radius**2
        out = np.full((len(low), count), ABSENT, dtype=np.int32)

        def search(first: int, stop: int) -> None:
            scratch = np.empty(STACK_SIZE, dtype=np.intp), np.empty(count)
            fill_best(
                self._tree, *query, weights, limits, excluded or Excluded.none(), *scratch, out, first, stop
            )

        if count:
            in_parts(search, len(out), out.size)
        return out

    def _numbered(self, positions: np.ndarray) -> np.ndarray:
        return np.where(positions == ABSENT, ABSENT, self.order[positions])

    def earlier(self, ranks: np.ndarray, count: int, radius: float = math.inf) -> np.ndarray:
        """Each site's nearest sites of lower rank. Here the ranks, the rows and the result all follow `order`."""
        return self._best(
            self._tree.sites, self._tree.sites, count, radius=radius, ranks=ranks.astype(np.int32)
        )

    def nearest(self, points: np.ndarray, count: int, radius: float = math.inf) -> np.ndarray:
        return self._numbered(self._best(points, points, count, radius=radius))

    def distances(self, points: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """From each point to one site of its own, or infinity for ABSENT."""
        return np.where(sites == ABSENT, np.inf, np.linalg.norm(self.points[sites] - points, axis=1))

    def gaps(self, points: np.ndarray) -> np.ndarray:
        """The distance from each point to its nearest site."""
        return self.distances(points, self.nearest(points, 1)[:, 0])

    def count_around(self, low: np.ndarray, high: np.ndarray, halo: np.ndarray, most: int) -> np.ndarray:
        """The number of sites in each box's halo. Counting stops beyond `most`."""
        counts = np.empty(len(low), dtype=np.intp)
        fill_counts(self._tree, low, high, halo, most, np.empty(STACK_SIZE, dtype=np.intp), counts)
        return counts

    def across_gaps(self, points: np.ndarray, count: int) -> np.ndarray:
        """Sites on all sides of each point, however far away."""
        return self._numbered(self._best(points, points, count, power=1.0))

    def for_kriging(
        self, low: np.ndarray, high: np.ndarray, halo: np.ndarray | float, count: int, at_gap: np.ndarray
    ) -> np.ndarray:
        """The sites from which to krige all the locations in a box, in no order."""
        chosen = self._best(low, high, min(count, len(self.sites)), halo=halo, power=_THINNING)
        across = np.full((len(low), min(int(_SHARE_ACROSS_A_GAP * count), len(self.sites))), ABSENT)
        across[at_gap] = self._best(low[at_gap], high[at_gap], across.shape[1], power=1.0)
        return self._numbered(without_repeats(np.hstack([chosen, across])))

    def for_checks(self, points: np.ndarray, count: int, left_out: LeftOut) -> np.ndarray:
        """The same for single points, without the sites that a check hides. These points are not in the metric."""
        groups = left_out.site_groups[self.order].astype(np.intp), left_out.groups.astype(np.intp)
        excluded = Excluded(
            True, self.sites[self.order], np.ascontiguousarray(points), *groups, left_out.gaps**2
        )
        points = in_metric(points, self.metric)
        chosen = self._best(points, points, count, power=_THINNING, excluded=excluded)
        across = self._best(points, points, int(_SHARE_ACROSS_A_GAP * count), power=1.0, excluded=excluded)
        return self._numbered(without_repeats(np.hstack([chosen, across])))
