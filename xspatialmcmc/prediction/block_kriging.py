"""Kriging of blocks of locations, each from its own set of sites.

Let R' R be the covariance of a block's sites, errors included, and c their covariances with a location. With
x = R'⁻¹ c, the sites explain the variance x' x, and the kriging weights w give w' Y = x' (R'⁻¹ Y) for any columns Y.
"""

import numpy as np

from .._numerics.dense import cholesky_upper, row_width, solve_transposed, square_space
from .._numerics.jit import compiled_in_place, compiled_inline
from .._numerics.parallel import in_parts
from .._numerics.simd import LANES, as_matrix, at, fill, load, multiply_add, splat, store
from ..covariance.remainder import Evaluator, RemainderKernel, fill_covariances
from ..errors import NumericalError
from .boxes import Blocks

_AT_ONCE = 8 * LANES  # This many locations are solved for together.
_STEP = 2 * LANES  # `solve_transposed` takes a multiple of this many columns.
_WORK_PER_SITE = 50  # A site of a block costs about as much as this many pair covariances.


@compiled_inline
def _sum_squares(cross: np.ndarray, size: int, out: np.ndarray) -> None:
    """The sum of the squares in each column of cross[:size]."""
    width = cross.shape[1]
    for lane in range(0, width, _STEP):
        first = second = splat(0.0)
        for row in range(size):
            a = load(cross, row * width + lane)
            b = load(cross, row * width + lane + LANES)
            first = multiply_add(a, a, first)
            second = multiply_add(b, b, second)
        store(out, lane, first)
        store(out, lane + LANES, second)


@compiled_inline
def _sum_products(left: np.ndarray, column: int, cross: np.ndarray, size: int, out: np.ndarray) -> None:
    """out = left[:size, column]' cross[:size]."""
    width = cross.shape[1]
    for lane in range(0, width, _STEP):
        first = second = splat(0.0)
        for row in range(size):
            factor = left[row, at(column)]
            first = multiply_add(factor, load(cross, row * width + lane), first)
            second = multiply_add(factor, load(cross, row * width + lane + LANES), second)
        store(out, lane, first)
        store(out, lane + LANES, second)


@compiled_in_place
def _krige_blocks(
    kernel: Evaluator,
    all_sites: np.ndarray,
    site_starts: np.ndarray,
    locations: np.ndarray,
    location_starts: np.ndarray,
    diagonal: np.ndarray,
    rows: np.ndarray,
    root_space: np.ndarray,
    cross_space: np.ndarray,
    data: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Fill the blocks' part of `out`, with the four arrays before it as scratch. False if a matrix is not definite."""
    last = rows.shape[1] - 1
    for block in range(len(site_starts) - 1):
        sites = all_sites[site_starts[block] : site_starts[block + 1]]
        size = len(sites)
        width = row_width(size)
        root = as_matrix(root_space, width, width)
        fill_covariances(kernel, sites, sites, True, root)
        fill(data, 0, width * data.shape[1], 0.0)
        for k in range(size):
            site = at(sites[k])
            root[k, k] += diagonal[site]
            for column in range(last + 1):
                data[k, column] = rows[site, column]
        if not cholesky_upper(root, size):
            return False
        solve_transposed(root, size, data)
        stop = location_starts[block + 1]
        for start in range(location_starts[block], stop, _AT_ONCE):
            nodes = locations[start : min(start + _AT_ONCE, stop)]
            cross = as_matrix(cross_space, width, (len(nodes) + _STEP - 1) & -_STEP)
            fill(cross, 0, cross.size, 0.0)
            fill_covariances(kernel, sites, nodes, False, cross)
            solve_transposed(root, size, cross)
            _sum_squares(cross, size, sums)
            for k in range(len(nodes)):
                out[1, at(start + k)] = -sums[k]
            for column in range(last + 1):
                _sum_products(data, column, cross, size, sums)
                for k in range(len(nodes)):
                    difference = sums[k] - rows[at(nodes[k]), column]
                    if column == last:
                        out[0, at(start + k)] = difference
                    else:
                        out[1, at(start + k)] += difference * difference
    return True


def krige_blocks(
    kernel: RemainderKernel, blocks: Blocks, diagonal: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """For each location of each block, its mean, and its variance less the remainder's prior one, as two rows.

    The kernel's nodes are the sites, then the locations. `rows` holds [U X z] M for the former, and t M for the
    latter. `diagonal` has the sites' error variances.
    """
    out = np.empty((2, len(blocks.locations)))

    def krige(first: int, stop: int) -> bool:
        site_starts = blocks.site_starts[first : stop + 1]
        location_starts = blocks.location_starts[first : stop + 1]
        root_space = square_space(np.diff(site_starts).max(initial=0))
        cross_space = np.zeros((len(root_space), _AT_ONCE))
        data = np.zeros((len(root_space), (rows.shape[1] + _STEP - 1) & -_STEP))
        sums = np.zeros(_AT_ONCE)
        return _krige_blocks(
            kernel.evaluator(),
            blocks.sites,
            site_starts,
            blocks.locations,
            location_starts,
            diagonal,
            rows,
            root_space,
            cross_space,
            data,
            sums,
            out,
        )

    if not all(in_parts(krige, len(blocks.site_starts) - 1, _WORK_PER_SITE * len(blocks.sites))):
        raise NumericalError("The covariance matrix of some sites could not be factorised.")
    return out
