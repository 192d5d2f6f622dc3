"""The remainder's conditional mean: at each target, a sum over the observed sites within reach."""

import numpy as np

from .._numerics.jit import compiled, compiled_inline
from .._numerics.simd import LANES, at
from ..covariance.kernel import COVARIANCE, MAX_AXES
from ..covariance.remainder import MAX_QUADS, SCRATCH_SIZE, RemainderKernel, remainder_covariances

_RUN = 16  # consecutive targets that share one search


@compiled_inline
def _within(
    points: np.ndarray, among: np.ndarray, low: np.ndarray, high: np.ndarray, reach: float, out: np.ndarray
) -> int:
    """Copy those of `among` that are within reach of the box to `out`, and count them."""
    count = 0
    for node in among:
        squared = 0.0
        for axis in range(MAX_AXES):
            gap = max(low[axis] - points[at(node), axis], points[at(node), axis] - high[axis], 0.0)
            squared += gap * gap
        out[at(count)] = node
        count += squared < reach * reach
    return count


@compiled_inline
def _bound(points: np.ndarray, nodes: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    low[:], high[:] = np.inf, -np.inf
    for node in nodes:
        for axis in range(MAX_AXES):
            low[axis], high[axis] = min(low[axis], points[node, axis]), max(high[axis], points[node, axis])


@compiled_inline
def _weighted_sum(
    remainder: RemainderKernel,
    target: int,
    sites: np.ndarray,
    weights: np.ndarray,
    quads: np.ndarray,
    scratch: np.ndarray,
) -> float:
    result = 0.0
    for start in range(0, len(sites), MAX_QUADS * LANES):
        count = min(MAX_QUADS * LANES, len(sites) - start)
        for k in range(0, count, LANES):
            quads[k // LANES, 0] = target
            for lane in range(LANES):
                quads[k // LANES, 1 + lane] = sites[at(start + min(k + lane, count - 1))]
        remainder_covariances(remainder, quads, (count + LANES - 1) // LANES, scratch)
        for k in range(count):
            result += scratch[COVARIANCE + k] * weights[at(sites[at(start + k)])]
    return result


@compiled
def krige(remainder: RemainderKernel, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Σ C(target, site) weights[site], where the sites are the remainder's first records.

    Consecutive targets should lie close together: candidates are narrowed for runs of 4,096, 256 and 16.
    Sites beyond reach add exact zeros, so the sums do not depend on the runs.
    """
    points, reach, out = remainder.records.values[0], remainder.reach, np.empty(len(targets))
    candidates, counts = np.empty((4, len(weights)), dtype=np.intp), np.zeros(4, dtype=np.intp)
    candidates[0], counts[0] = np.arange(len(weights)), len(weights)
    quads, scratch = np.zeros((MAX_QUADS, 6), dtype=np.intp), np.zeros(SCRATCH_SIZE)
    low, high = np.empty(MAX_AXES), np.empty(MAX_AXES)
    for k in range(len(targets)):
        for depth in range(1, 4):
            run = _RUN ** (4 - depth)
            if k % run == 0:
                _bound(points, targets[k : k + run], low, high)
                wider = candidates[depth - 1, : counts[depth - 1]]
                counts[depth] = _within(points, wider, low, high, reach, candidates[depth])
        out[k] = _weighted_sum(remainder, targets[k], candidates[3, : counts[3]], weights, quads, scratch)
    return out
