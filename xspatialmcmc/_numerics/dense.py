"""Dense algebra for matrices too small to repay a call to BLAS.

Each result is also the same, to the last bit, whatever other rows are computed with it. Arrays are
C-contiguous, with rows padded to a whole number of vectors.
"""

import math
from typing import Any

import numpy as np

from .jit import compiled_helper, compiled_in_place, compiled_inline
from .simd import LANES, at, load, multiply_add, padded, splat, store


def square_space(size: int) -> np.ndarray:
    """Room for a square matrix of the `row_width` of any size up to this one."""
    return np.zeros((padded(size) + LANES,) * 2)


@compiled_inline
def row_width(size: int) -> int:
    """A padded width of an odd number of vectors. At a power of two, a column would crowd a few cache sets."""
    return (size + LANES - 1) & -LANES | LANES


@compiled_inline
def _updated_block(a: np.ndarray, row: int, column: int) -> tuple[Any, Any, Any, Any]:
    """A 4 × 4 block of the matrix, less what the finished rows above it explain."""
    stride = a.shape[1]
    s0 = s1 = s2 = s3 = splat(0.0)
    for k in range(at(row)):
        above = load(a, k * at(stride) + at(column))
        s0 = multiply_add(a[k, at(row)], above, s0)
        s1 = multiply_add(a[k, at(row + 1)], above, s1)
        s2 = multiply_add(a[k, at(row + 2)], above, s2)
        s3 = multiply_add(a[k, at(row + 3)], above, s3)
    start = row * stride + column
    return (
        load(a, start) - s0,
        load(a, start + stride) - s1,
        load(a, start + 2 * stride) - s2,
        load(a, start + 3 * stride) - s3,
    )


@compiled_inline
def _store_block(a: np.ndarray, start: int, row0: Any, row1: Any, row2: Any, row3: Any) -> None:
    """Write a 4 × 4 block whose first entry is at this offset."""
    stride = a.shape[1]
    store(a, start, row0)
    store(a, start + stride, row1)
    store(a, start + 2 * stride, row2)
    store(a, start + 3 * stride, row3)


@compiled_helper
def cholesky_upper(a: np.ndarray, size: int) -> bool:
    """Overwrite the upper triangle of a[:size, :size] by R, with A = R' R. False if A is not definite.

    The padding up to a whole number of vectors is overwritten, and entries below the diagonal are spoilt.
    """
    stride = a.shape[1]
    whole = (size + LANES - 1) & -LANES
    for j in range(size, whole):
        for i in range(j):
            a[at(i), at(j)] = 0.0
        a[at(j), at(j)] = 1.0
    for j in range(0, whole, LANES):
        corner = _updated_block(a, j, j)
        _store_block(a, j * stride + j, corner[0], corner[1], corner[2], corner[3])
        j0, j1, j2, j3 = at(j), at(j + 1), at(j + 2), at(j + 3)
        d0 = 1.0 / math.sqrt(a[j0, j0])
        r01, r02, r03 = a[j0, j1] * d0, a[j0, j2] * d0, a[j0, j3] * d0
        d1 = 1.0 / math.sqrt(a[j1, j1] - r01 * r01)
        r12, r13 = (a[j1, j2] - r01 * r02) * d1, (a[j1, j3] - r01 * r03) * d1
        d2 = 1.0 / math.sqrt(a[j2, j2] - r02 * r02 - r12 * r12)
        r23 = (a[j2, j3] - r02 * r03 - r12 * r13) * d2
        d3 = 1.0 / math.sqrt(a[j3, j3] - r03 * r03 - r13 * r13 - r23 * r23)
        if not 0.0 < d3 < math.inf:
            return False
        for column in range(j, whole, LANES):
            b0, b1, b2, b3 = corner if column == j else _updated_block(a, j, column)
            b0 = b0 * d0
            b1 = (b1 - r01 * b0) * d1
            b2 = (b2 - r02 * b0 - r12 * b1) * d2
            b3 = (b3 - r03 * b0 - r13 * b1 - r23 * b2) * d3
            _store_block(a, j * stride + column, b0, b1, b2, b3)
    return True


@compiled_in_place
def _fill_inverse(root: np.ndarray, size: int, inverse: np.ndarray) -> None:
    width = root.shape[1]
    for i in range(size - 1, -1, -1):
        inverse[i, i] = 1.0
        for column in range(i & -LANES, width, LANES):
            running = load(inverse, i * width + column)
            for k in range(i + 1, min(size, column + LANES)):
                running = multiply_add(-root[at(i), at(k)], load(inverse, k * width + column), running)
            store(inverse, i * width + column, running * (1.0 / root[i, i]))


def invert_upper(root: np.ndarray, size: int) -> np.ndarray:
    """The inverse of an upper triangular root[:size, :size], padded with zeros."""
    inverse = np.zeros((root.shape[1], root.shape[1]))
    _fill_inverse(root, size, inverse)
    return inverse


@compiled_in_place
def multiply_upper(rows: np.ndarray, upper: np.ndarray, out: np.ndarray) -> None:
    """out = rows @ upper, where `upper` is triangular and padded, and `rows` is not padded."""
    width = out.shape[1]
    last = len(rows) - 1
    for i in range(0, len(rows), LANES):
        i0, i1, i2, i3 = at(i), at(min(i + 1, last)), at(min(i + 2, last)), at(min(i + 3, last))
        for column in range(0, width, LANES):
            s0 = s1 = s2 = s3 = splat(0.0)
            for k in range(at(min(column + LANES, rows.shape[1]))):
                entries = load(upper, k * at(width) + at(column))
                s0 = multiply_add(rows[i0, k], entries, s0)
                s1 = multiply_add(rows[i1, k], entries, s1)
                s2 = multiply_add(rows[i2, k], entries, s2)
                s3 = multiply_add(rows[i3, k], entries, s3)
            store(out, i0 * at(width) + at(column), s0)
            store(out, i1 * at(width) + at(column), s1)
            store(out, i2 * at(width) + at(column), s2)
            store(out, i3 * at(width) + at(column), s3)


@compiled_helper
def solve_transposed(root: np.ndarray, size: int, columns: np.ndarray) -> None:
    """Overwrite columns by R'⁻¹ columns, for the R of `cholesky_upper`. Their number is a multiple of two vectors."""
    stride = columns.shape[1]
    for column in range(0, stride, 2 * LANES):
        for j in range(0, size, LANES):
            j0, j1, j2, j3 = at(j), at(j + 1), at(j + 2), at(j + 3)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
            for k in range(j0):
                a = load(columns, k * at(stride) + at(column))
                b = load(columns, k * at(stride) + at(column + LANES))
                a0, b0 = multiply_add(root[k, j0], a, a0), multiply_add(root[k, j0], b, b0)
                a1, b1 = multiply_add(root[k, j1], a, a1), multiply_add(root[k, j1], b, b1)
                a2, b2 = multiply_add(root[k, j2], a, a2), multiply_add(root[k, j2], b, b2)
                a3, b3 = multiply_add(root[k, j3], a, a3), multiply_add(root[k, j3], b, b3)
            d0, d1, d2, d3 = 1.0 / root[j0, j0], 1.0 / root[j1, j1], 1.0 / root[j2, j2], 1.0 / root[j3, j3]
            for half, (s0, s1, s2, s3) in enumerate(((a0, a1, a2, a3), (b0, b1, b2, b3))):
                start = j * stride + column + half * LANES
                x0 = (load(columns, start) - s0) * d0
                x1 = (load(columns, start + stride) - s1 - root[j0, j1] * x0) * d1
                x2 = (load(columns, start + 2 * stride) - s2 - root[j0, j2] * x0 - root[j1, j2] * x1) * d2
                s3 = s3 + root[j0, j3] * x0 + root[j1, j3] * x1 + root[j2, j3] * x2
                x3 = (load(columns, start + 3 * stride) - s3) * d3
                _store_block(columns, start, x0, x1, x2, x3)


def times_upper(rows: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The product of `multiply_upper`, in a new array."""
    out = np.empty((len(rows), upper.shape[1]))
    multiply_upper(rows, upper, out)
    return out
