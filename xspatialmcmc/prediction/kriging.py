"""The remainder's conditional mean: at each target, a sum over the observed sites within reach."""

import numpy as np

from .._numerics.jit import compiled_in_place, compiled_inline
from .._numerics.simd import LANES, at
from ..covariance.kernel import COVARIANCE, MAX_AXES
from ..covariance.remainder import MAX_QUADS, Evaluator, RemainderKernel, remainder_covariances

_RUN = 16  # This many consecutive targets share one search.
_DEPTHS = 3  # The candidates are narrowed this many times, for ever shorter runs.


@compiled_inline
def _within(points: np.ndarray, among: np.ndarray, box: np.ndarray, reach: float, out: np.ndarray) -> int:
    """Copy those of `among` that are within reach of the box to `out`, and count them."""
    count = 0
    for node in among:
        squared = 0.0
        for axis in range(MAX_AXES):
            gap = max(box[0, axis] - points[at(node), axis], points[at(node), axis] - box[1, axis], 0.0)
            squared += gap * gap
        # The loop has no branch: every node is written, and the next one overwrites it if it is out of reach.
        out[at(count)] = node
        count += squared < reach * reach
    return count


@compiled_inline
def _bound(points: np.ndarray, nodes: np.ndarray, box: np.ndarray) -> None:
    """Write the nodes' least and greatest coordinates to the two rows of `box`."""
    for axis in range(MAX_AXES):
        box[0, axis] = np.inf
        box[1, axis] = -np.inf
        for node in nodes:
            box[0, axis] = min(box[0, axis], points[node, axis])
            box[1, axis] = max(box[1, axis], points[node, axis])


@compiled_inline
def _weighted_sum(kernel: Evaluator, target: int, sites: np.ndarray, weights: np.ndarray) -> float:
    result = 0.0
    for start in range(0, len(sites), MAX_QUADS * LANES):
        count = min(MAX_QUADS * LANES, len(sites) - start)
        for k in range(0, count, LANES):
            kernel.quads[k // LANES, 0] = target
            for lane in range(LANES):
                kernel.quads[k // LANES, 1 + lane] = sites[at(start + min(k + lane, count - 1))]
        remainder_covariances(kernel, (count + LANES - 1) // LANES)
        for k in range(count):
            result += kernel.scratch[COVARIANCE + k] * weights[at(sites[at(start + k)])]
    return result


@compiled_in_place
def _krige(
    kernel: Evaluator,
    reach: float,
    weights: np.ndarray,
    targets: np.ndarray,
    candidates: np.ndarray,
    counts: np.ndarray,
    box: np.ndarray,
    out: np.ndarray,
) -> None:
    """Row d of `candidates` starts with the counts[d] sites that are left after narrowing d times."""
    points = kernel.values[0]
    for k in range(len(targets)):
        run = _RUN**_DEPTHS
        for depth in range(1, _DEPTHS + 1):
            if k % run == 0:
                _bound(points, targets[k : k + run], box)
                wider = candidates[depth - 1, : counts[depth - 1]]
                counts[depth] = _within(points, wider, box, reach, candidates[depth])
            run //= _RUN
        out[k] = _weighted_sum(kernel, targets[k], candidates[_DEPTHS, : counts[_DEPTHS]], weights)


def krige(remainder: RemainderKernel, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Σ C(target, site) weights[site], where the sites are the remainder's first records.

    Consecutive targets should lie close together: candidates are narrowed for runs of 4,096, 256 and 16.
    Sites beyond reach add exact zeros, so the sums do not depend on the runs.
    """
    candidates = np.empty((_DEPTHS + 1, len(weights)), dtype=np.intp)
    candidates[0] = np.arange(len(weights))
    counts = np.full(_DEPTHS + 1, len(weights))
    box = np.empty((2, MAX_AXES))
    out = np.empty(len(targets))
    _krige(remainder.evaluator(), remainder.reach, weights, targets, candidates, counts, box, out)
    return out
