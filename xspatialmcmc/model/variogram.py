"""Rough estimates from the empirical variogram, for centring priors and for the noise variance."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

_NEAR_SILL = 0.85


@dataclass(frozen=True)
class Variogram:
    lag: np.ndarray
    semivariance: np.ndarray
    pairs: np.ndarray


def _binned(distances: np.ndarray, differences: np.ndarray, bins: int) -> Variogram:
    """Bins that hold equally many pairs."""
    groups = np.array_split(np.argsort(distances, kind="stable"), min(bins, len(distances)))
    return Variogram(
        np.array([distances[group].mean() for group in groups]),
        np.array([np.mean(differences[group] ** 2) / 2 for group in groups]),
        np.array([len(group) for group in groups]),
    )


def near_variogram(points: np.ndarray, values: np.ndarray) -> Variogram:
    """The shortest lags: each point paired with its eight nearest neighbours."""
    probes = np.arange(0, len(points), -(-len(points) // 20_000))
    distances, others = cKDTree(points).query(points[probes], min(9, len(points)))
    distinct = others != probes[:, None]
    return _binned(distances[distinct], (values[others] - values[probes, None])[distinct], 12)


def wide_variogram(points: np.ndarray, values: np.ndarray) -> Variogram:
    """The shorter half of all lags, from at most 1,000 points."""
    chosen = np.random.default_rng(0).permutation(len(points))[:1000]
    distances = pdist(points[chosen])
    differences = pdist(values[chosen, None])
    kept = (distances > 0) & (distances <= np.median(distances[distances > 0])) if distances.any() else []
    return _binned(distances[kept], differences[kept], 30)


def _best_fit(variogram: Variogram, shapes: np.ndarray) -> tuple[int, float]:
    """Of the curves nugget + sill * shapes[k], the k that fits best in relative terms, and its nugget."""
    unit = variogram.semivariance.max()
    if unit == 0:
        return 0, 0.0
    target = variogram.semivariance / unit
    weights = np.sqrt(variogram.pairs) / np.maximum(target, 1e-3)
    fits = [nnls(np.column_stack([weights, weights * shape]), weights * target) for shape in shapes]
    best = int(np.argmin([misfit for _, misfit in fits]))
    return best, float(fits[best][0][0] * unit)


def nugget(points: np.ndarray, values: np.ndarray) -> float:
    """The variogram carried to the origin along a + b h^p, with p between 1 and 2."""
    near = near_variogram(points, values)
    lags = near.lag / (near.lag.max() or 1.0)
    return _best_fit(near, lags ** np.linspace(1, 2, 5)[:, None])[1]


def correlation_range(points: np.ndarray, values: np.ndarray) -> float:
    """The range of the exponential model that best fits the variogram."""
    seen = wide_variogram(points, values)
    if seen.semivariance[0] > _NEAR_SILL * np.median(seen.semivariance):  # the range lies below these lags
        near = near_variogram(points, values)
        lag, semivariance = np.r_[near.lag, seen.lag], np.r_[near.semivariance, seen.semivariance]
        seen = Variogram(lag[lag > 0], semivariance[lag > 0], np.ones(np.count_nonzero(lag)))
        longest = lag[len(near.lag)]
    else:
        longest = 2 * seen.lag.max()
    candidates = np.geomspace(seen.lag.min(), longest, 40)
    return float(candidates[_best_fit(seen, 1 - np.exp(-np.sqrt(2) * seen.lag / candidates[:, None]))[0]])
