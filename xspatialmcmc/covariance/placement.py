"""Even placement of points, such as the centres of a basis, over the area that the data cover."""

import numpy as np
from scipy.spatial import cKDTree

_CANDIDATES = 20_000
_POOL_PER_POINT = 12


def farthest_points(points: np.ndarray, count: int) -> np.ndarray:
    """Indices of `count` points, the first central and each next one farthest from those before."""
    chosen = np.empty(count, dtype=np.intp)
    gap = np.full(len(points), np.inf)
    latest = np.argmin(((points - points.mean(axis=0)) ** 2).sum(axis=1))
    for k in range(count):
        chosen[k] = latest
        gap = np.minimum(gap, ((points - points[latest]) ** 2).sum(axis=1))
        latest = np.argmax(gap)
    return chosen


def spread(sites: np.ndarray, count: int) -> np.ndarray:
    """`count` locations that share out the area covered by distinct `sites`, whatever their density."""
    if count == 0:
        return sites[:0]
    if sites.shape[1] == 1:
        return sites.min() + np.ptp(sites) * (np.arange(count)[:, None] + 0.5) / count
    if len(sites) > max(_CANDIDATES, count):
        sites = np.random.default_rng(0).choice(sites, max(_CANDIDATES, count), replace=False)
    return centroids(sites[farthest_points(sites, min(len(sites), _POOL_PER_POINT * count))], count)


def centroids(ordered: np.ndarray, count: int, rounds: int = 20) -> np.ndarray:
    """The same for sites that are in maximin order already."""
    pool = ordered[: _POOL_PER_POINT * count]
    centers = pool[:count].copy()
    for _ in range(rounds):  # Lloyd's iteration
        nearest = cKDTree(centers).query(pool)[1]
        members = np.bincount(nearest, minlength=count)
        sums = np.column_stack([np.bincount(nearest, column, count) for column in pool.T])
        centers[members > 0] = sums[members > 0] / members[members > 0, None]
    return centers


def typical_spacing(points: np.ndarray) -> float:
    """The median distance from a point to its nearest neighbour."""
    return float(np.median(cKDTree(points).query(points[:: -(-len(points) // _CANDIDATES)], 2)[0][:, 1]))
