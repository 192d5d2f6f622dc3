"""Draw a plan's groups one after another, each from its Gaussian distribution given its known members."""

import numpy as np

from .._numerics.dense import cholesky_upper
from .._numerics.jit import compiled, compiled_inline
from .._numerics.simd import LANES, at, load, store
from ..covariance.kernel import COVARIANCE
from ..covariance.remainder import JITTERS, MAX_QUADS, SCRATCH_SIZE, RemainderKernel, remainder_covariances


@compiled_inline
def fill_upper(
    remainder: RemainderKernel, nodes: np.ndarray, quads: np.ndarray, scratch: np.ndarray, matrix: np.ndarray
) -> None:
    last, count = len(nodes) - 1, 0
    for column in range(0, len(nodes), LANES):
        rows = min(column + LANES, len(nodes))
        for row in range(rows):
            quads[count, 0], quads[count, 5] = nodes[row], row * matrix.shape[1] + column
            for lane in range(LANES):
                quads[count, 1 + lane] = nodes[at(min(column + lane, last))]
            count += 1
            if count == MAX_QUADS or row == last:
                remainder_covariances(remainder, quads, count, scratch)
                for k in range(count):
                    store(matrix, quads[k, 5], load(scratch, COVARIANCE + k * LANES))
                count = 0


@compiled_inline
def _draw_group(
    root: np.ndarray, nodes: np.ndarray, known: int, running: np.ndarray, values: np.ndarray
) -> None:
    """With R' R the group's covariance, values = R' w: solve for the known part of w, and draw the rest."""
    running[:] = 0.0
    for k in range(len(nodes)):
        node = at(nodes[k])
        if k < known:
            deviate = (values[node] - running[k]) / root[k, k]
        else:
            deviate = values[node]
            values[node] = running[k] + root[k, k] * deviate
        for column in range(k & -LANES, len(nodes), LANES):  # lanes up to k are not read again
            store(running, column, load(running, column) + deviate * load(root, k * root.shape[1] + column))


@compiled
def simulate_groups(
    remainder: RemainderKernel,
    variances: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    known: np.ndarray,
    values: np.ndarray,
) -> bool:
    """Replace each new node's normal deviate in `values` by its draw. False if a matrix is not definite."""
    if not len(known):
        return True
    widest = (np.diff(starts).max() + 2 * LANES) & -LANES
    space, running = np.zeros(widest * widest), np.zeros(widest)
    quads, scratch = np.zeros((MAX_QUADS, 6), dtype=np.intp), np.zeros(SCRATCH_SIZE)
    for group in range(len(known)):
        nodes = members[starts[group] : starts[group + 1]]
        width = (len(nodes) + LANES - 1) & -LANES | LANES  # a power of two would crowd a few cache sets
        matrix = space[: width * width].reshape(width, width)
        for jitter in JITTERS:
            fill_upper(remainder, nodes, quads, scratch, matrix)
            for k in range(len(nodes)):
                matrix[k, k] += jitter * variances[nodes[k]]
            if cholesky_upper(matrix, len(nodes)):
                break
        else:
            return False
        _draw_group(matrix, nodes, known[group], running[:width], values)
    return True
