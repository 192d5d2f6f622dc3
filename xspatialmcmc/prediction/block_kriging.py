"""Kriging of blocks of locations, each from its own set of sites."""

from functools import partial

import numpy as np

from .._numerics.dense import cholesky_upper, solve_transposed
from .._numerics.jit import compiled, compiled_inline
from .._numerics.parallel import in_parts
from .._numerics.simd import LANES, at, load, multiply_add, splat, store
from ..covariance.kernel import COVARIANCE
from ..covariance.remainder import MAX_QUADS, SCRATCH_SIZE, RemainderKernel, remainder_covariances
from ..errors import NumericalError
from .boxes import Blocks
from .sequential import fill_upper

_WIDTH = 8 * LANES  # locations that are solved for together


@compiled_inline
def _fill_cross(
    kernel: RemainderKernel,
    sites: np.ndarray,
    nodes: np.ndarray,
    quads: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    last, count = len(nodes) - 1, 0
    for column in range(0, len(nodes), LANES):
        for row in range(len(sites)):
            quads[count, 0], quads[count, 5] = sites[row], row * out.shape[1] + column
            for lane in range(LANES):
                quads[count, 1 + lane] = nodes[at(min(column + lane, last))]
            count += 1
            if count == MAX_QUADS or (row == len(sites) - 1 and column + LANES > last):
                remainder_covariances(kernel, quads, count, scratch)
                for k in range(count):
                    store(out, quads[k, 5], load(scratch, COVARIANCE + k * LANES))
                count = 0


@compiled_inline
def _column_sums(left: np.ndarray, column: int, cross: np.ndarray, size: int, out: np.ndarray) -> None:
    """left[:, column]' cross, or for a negative column the sums of the squares of cross."""
    for lane in range(0, cross.shape[1], 2 * LANES):
        first = second = splat(0.0)
        for row in range(size):
            a, b = load(cross, row * cross.shape[1] + lane), load(cross, row * cross.shape[1] + lane + LANES)
            if column < 0:
                first, second = multiply_add(a, a, first), multiply_add(b, b, second)
            else:
                first, second = (
                    multiply_add(left[row, column], a, first),
                    multiply_add(left[row, column], b, second),
                )
        store(out, lane, first)
        store(out, lane + LANES, second)


@compiled
def _krige_blocks(
    kernel: RemainderKernel,
    blocks: Blocks,
    diagonal: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
    first: int,
    stop: int,
) -> bool:
    """Nodes are the sites, then the locations. `rows` holds [U X z] M for the former, and t M for the latter.

    `diagonal` has the sites' error variances. `out` takes, for each location of each block, its mean, and its
    variance less the remainder's prior one.
    """
    widest, terms = np.diff(blocks.site_starts).max() + 2 * LANES, rows.shape[1]
    space, cross_space, sums = np.zeros(widest * widest), np.zeros(widest * _WIDTH), np.zeros(_WIDTH)
    data, quads = np.zeros((widest, (terms + 7) & -8)), np.zeros((MAX_QUADS, 6), dtype=np.intp)
    scratch = np.zeros(SCRATCH_SIZE)
    for block in range(first, stop):
        sites = blocks.sites[blocks.site_starts[block] : blocks.site_starts[block + 1]]
        size, width = len(sites), (len(sites) + LANES - 1) & -LANES | LANES
        root = space[: width * width].reshape(width, width)
        fill_upper(kernel, sites, quads, scratch, root)
        data[size:] = 0.0
        for k in range(size):
            root[k, k] += diagonal[sites[k]]
            for term in range(terms):
                data[k, term] = rows[sites[k], term]
        if not cholesky_upper(root, size):
            return False
        solve_transposed(root, size, data)
        for start in range(blocks.location_starts[block], blocks.location_starts[block + 1], _WIDTH):
            nodes = blocks.locations[start : min(start + _WIDTH, blocks.location_starts[block + 1])]
            cross = cross_space[: width * ((len(nodes) + 7) & -8)].reshape(width, (len(nodes) + 7) & -8)
            cross[:] = 0.0
            _fill_cross(kernel, sites, nodes, quads, scratch, cross)
            solve_transposed(root, size, cross)
            for term in range(-1, terms):
                _column_sums(data, term, cross, size, sums)
                for k in range(len(nodes)):
                    if term < 0:
                        out[1, start + k] = -sums[k]
                    elif term < terms - 1:
                        out[1, start + k] += (rows[nodes[k], term] - sums[k]) ** 2
                    else:
                        out[0, start + k] = sums[k] - rows[nodes[k], term]
    return True


def krige_blocks(
    kernel: RemainderKernel, blocks: Blocks, diagonal: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """For each location of each block, its mean, and its variance less the remainder's prior one, as two rows.

    The kernel's nodes are the sites, then the locations. `rows` holds [U X z] M for the former, and t M for the
    latter. `diagonal` has the sites' error variances.
    """
    out = np.empty((2, len(blocks.locations)))
    fill = partial(_krige_blocks, kernel, blocks, diagonal, rows, out)
    if not all(in_parts(fill, len(blocks.site_starts) - 1, 50 * len(blocks.sites))):
        raise NumericalError("The covariance matrix of some sites could not be factorised.")
    return out
