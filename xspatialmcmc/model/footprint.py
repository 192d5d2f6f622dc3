"""The area that the data cover, and the gaps within it. Defaults follow this, and not the closest pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..covariance.placement import centroids
from ..defaults import DEFAULTS
from ..neighbors.tree import maximin_order, spatial_order

_RANDOM_PLACES = 4000
# The area is outlined by the sites that lie a quarter as far apart as the first twelve in maximin order. Neither a
# few strays nor a crowd in one spot changes that. Random places fall in triangles between near sites of the outline.
_FIRST_SITES = 12
_OUTLINE_SPACING = 0.25
_JOINED_SITES = 30
_SPOT_RADIUS = 1 / 3  # in typical gaps


@dataclass(frozen=True, eq=False)
class Footprint:
    sites: np.ndarray  # in maximin order
    index: np.ndarray  # the position of each among the sites as they were given
    spacing: np.ndarray  # each one's distance from those before it
    gaps: np.ndarray  # from random places in the area to the nearest site

    @classmethod
    def of(cls, sites: np.ndarray, on_surface: Callable[[np.ndarray], np.ndarray]) -> "Footprint":
        order, rng = spatial_order(sites), np.random.default_rng(0)
        sequence, spacing = maximin_order(sites[order])
        index = order[sequence]
        outline = sites[index[spacing >= _OUTLINE_SPACING * spacing[:_FIRST_SITES][-1]]]
        joined = cKDTree(outline).query(outline, min(_JOINED_SITES, len(outline)))[1]
        start = rng.integers(len(outline), size=_RANDOM_PLACES)
        ends = joined[start[:, None], rng.integers(1, joined.shape[1], size=(_RANDOM_PLACES, 2))]
        corners = outline[np.column_stack([start, ends])]
        places = np.einsum("pc,pca->pa", rng.dirichlet(np.ones(3), _RANDOM_PLACES), corners)
        return cls(
            sites[index], index, spacing, cKDTree(sites, balanced_tree=False).query(on_surface(places))[0]
        )

    @property
    def gap(self) -> float:
        return float(np.median(self.gaps))

    def count_apart(self, distance: float) -> int:
        """How many of the first sites lie at least so far from each other."""
        return max(int(np.count_nonzero(self.spacing >= distance)), min(len(self.spacing), _FIRST_SITES))

    @property
    def even_count(self) -> int:
        """How many of the first sites cover the area evenly. Where most do, all count."""
        count = self.count_apart(self.gap / 2)
        return len(self.sites) if count > 0.6 * len(self.sites) else count

    def crowded(self, points: np.ndarray) -> np.ndarray:
        """Marks the rows by which a spot exceeds a typical one, if it has many times as many.

        An instrument left running says much about its own repeatability, and little about the field.
        """
        marked, spots = np.zeros(len(points), dtype=bool), self.sites[: self.count_apart(self.gap)]
        spot = cKDTree(spots, balanced_tree=False).query(points)[1]
        counts = np.bincount(spot)
        typical, ends, by_spot = int(np.median(counts)), counts.cumsum(), np.argsort(spot, kind="stable")
        least = max(DEFAULTS.least_rows_in_crowd, DEFAULTS.crowd_ratio * typical)
        for k in np.flatnonzero(counts >= least):
            rows = by_spot[ends[k] - counts[k] : ends[k]]
            distances = np.linalg.norm(points[rows] - np.median(points[rows], axis=0), axis=1)
            if len(rows := rows[distances <= _SPOT_RADIUS * self.gap]) >= least:
                marked[rows[1:]] = True
        return marked

    def subsample(self, count: int, patch: int = 48) -> np.ndarray:
        """The positions of about `count` sites, which show the covariance at all distances.

        A quarter are spread evenly, for the long distances. The others lie in patches of at least `patch` neighbours.
        """
        if len(self.sites) <= 1.5 * count:
            return np.arange(len(self.sites))
        size = int(np.clip(count // 400, patch, max(patch, 128)))
        centers = centroids(self.sites, 3 * count // 4 // size, rounds=3)
        patches = cKDTree(self.sites, balanced_tree=False).query(centers, size)[1]
        return np.unique(self.index[np.r_[np.arange(count // 4), patches.ravel()]])
