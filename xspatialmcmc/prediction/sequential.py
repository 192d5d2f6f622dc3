"""Draw a plan's groups one after another, each from its Gaussian distribution given its known members."""

import numpy as np

from .._numerics.dense import cholesky_upper, row_width, square_space
from .._numerics.jit import compiled_in_place, compiled_inline
from .._numerics.simd import LANES, as_matrix, at, fill, load, store
from ..covariance.remainder import JITTERS, Evaluator, RemainderKernel, fill_covariances


@compiled_inline
def _draw_group(
    root: np.ndarray, nodes: np.ndarray, known: int, running: np.ndarray, values: np.ndarray
) -> None:
    """With R' R the group's covariance, values = R' w: solve for the known part of w, and draw the rest."""
    fill(running, 0, len(root), 0.0)
    for k in range(len(nodes)):
        node = at(nodes[k])
        if k < known:
            deviate = (values[node] - running[k]) / root[k, k]
        else:
            deviate = values[node]
            values[node] = running[k] + root[k, k] * deviate
        for column in range(k & -LANES, len(nodes), LANES):  # Lanes up to k are not read again.
            store(running, column, load(running, column) + deviate * load(root, k * root.shape[1] + column))


@compiled_in_place
def _simulate_groups(
    kernel: Evaluator,
    variances: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    known: np.ndarray,
    space: np.ndarray,
    running: np.ndarray,
    values: np.ndarray,
) -> bool:
    for group in range(len(known)):
        nodes = members[starts[group] : starts[group + 1]]
        width = row_width(len(nodes))
        matrix = as_matrix(space, width, width)
        for jitter in JITTERS:
            fill_covariances(kernel, nodes, nodes, True, matrix)
            for k in range(len(nodes)):
                matrix[k, k] += jitter * variances[nodes[k]]
            if cholesky_upper(matrix, len(nodes)):
                break
        else:
            return False
        _draw_group(matrix, nodes, known[group], running, values)
    return True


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
    space = square_space(np.diff(starts).max())
    running = np.zeros(len(space))
    return _simulate_groups(remainder.evaluator(), variances, members, starts, known, space, running, values)
