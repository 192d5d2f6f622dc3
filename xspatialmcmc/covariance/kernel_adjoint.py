"""The kernel run backwards: from ∂ℓ/∂C for each pair to ∂ℓ/∂record for each site.

An `adjoints` array has the shape of the records' values. Its column AMPLITUDE holds the derivative by log A, and that
of a scaled input the derivative by the logarithm of its squared scale, which is the same for all sites.
"""

import math

import numpy as np

from .._numerics.bessel import BATCH, G_BY_LOG_Q2, G_BY_NU, NU, Q2, G, bessel_slopes, bessel_table
from .._numerics.jit import compiled, compiled_inline
from .._numerics.parallel import in_parts
from .._numerics.simd import at
from .kernel import (
    AMPLITUDE,
    BATCH_SIZE,
    DETERMINANT,
    HALF_NU,
    SCALE,
    SHAPE,
    Records,
    cofactors,
    lag,
    scale_pairs,
    stage_pair,
    summed,
)


@compiled_inline
def _add(first: np.ndarray, i: int, second: np.ndarray, j: int, column: int, value: float) -> None:
    first[at(i), column] += value
    second[at(j), column] += value


@compiled_inline
def _push_shape(
    a: np.ndarray,
    i: int,
    b: np.ndarray,
    j: int,
    dimension: int,
    volume: float,
    stretch: float,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Add volume * cof(S̄) + stretch * w w', where w = cof(S̄) lag. Entries off the diagonal stand twice in S̄."""
    dx, xx = lag(a, i, b, j, 0), summed(a, i, b, j, SHAPE)
    if dimension == 1:
        _add(first, i, second, j, SHAPE, volume + stretch * dx * dx)
        return
    dy, xy = lag(a, i, b, j, 1), summed(a, i, b, j, SHAPE + 1)
    if dimension == 2:
        yy = summed(a, i, b, j, SHAPE + 2)
        wx, wy = yy * dx - xy * dy, xx * dy - xy * dx
        _add(first, i, second, j, SHAPE, volume * yy + stretch * wx * wx)
        _add(first, i, second, j, SHAPE + 1, 2.0 * (stretch * wx * wy - volume * xy))
        _add(first, i, second, j, SHAPE + 2, volume * xx + stretch * wy * wy)
        return
    dz, c = lag(a, i, b, j, 2), cofactors(a, i, b, j)
    wx, wy, wz = (
        c[0] * dx + c[1] * dy + c[2] * dz,
        c[1] * dx + c[3] * dy + c[4] * dz,
        c[2] * dx + c[4] * dy + c[5] * dz,
    )
    outer, times = (wx * wx, wx * wy, wx * wz, wy * wy, wy * wz, wz * wz), (1.0, 2.0, 2.0, 1.0, 2.0, 1.0)
    for k in range(6):
        _add(first, i, second, j, SHAPE + k, times[k] * (volume * c[k] + stretch * outer[k]))


@compiled
def _push_pairs(
    table: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    dimension: int,
    scaled: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    slopes: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    batch, rows, i = np.zeros(BATCH_SIZE), np.zeros(BATCH, dtype=np.intp), 0
    for start in range(indptr[0], indptr[-1], BATCH):
        count = min(BATCH, indptr[-1] - start)
        for k in range(count):
            while indptr[at(i + 1)] <= start + k:
                i += 1
            rows[k] = i
            stage_pair(batch, k, a, i, b, indices[at(start + k)], dimension, scaled)
        scale_pairs(batch, count)
        bessel_slopes(table, batch, count)
        for k in range(count):  # each row is overwritten by the factor that it contributes
            scale, determinant = slopes[at(start + k)] * batch[SCALE + k], batch[DETERMINANT + k]
            value, q2 = scale * batch[G + k], batch[Q2 + k]
            batch[G + k] = value
            batch[G_BY_NU + k] = scale * batch[G_BY_NU + k] - value / batch[NU + k]
            batch[DETERMINANT + k], batch[SCALE + k] = -0.5 * value / determinant, determinant
            batch[Q2 + k] = (
                -scale * batch[G_BY_LOG_Q2 + k] / (determinant * determinant * (q2 if q2 > 0.0 else math.inf))
            )
        for k in range(count):
            row, j = rows[k], indices[at(start + k)]
            _add(first, row, second, j, AMPLITUDE, batch[G + k])
            _add(first, row, second, j, HALF_NU, batch[G_BY_NU + k])
            _push_shape(a, row, b, j, dimension, batch[DETERMINANT + k], batch[Q2 + k], first, second)
            for last in range(a.shape[1] - scaled, a.shape[1]):
                first[at(row), last] += batch[Q2 + k] * (batch[SCALE + k] * lag(a, row, b, j, last)) ** 2


def push_pairs(
    a: Records, b: Records, indptr: np.ndarray, indices: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Adjoints of two sets of records, from the derivatives by their covariances on a compressed pattern."""
    of_a = np.zeros(a.values.shape)

    def push(first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        of_b, starts, rows = np.zeros(b.values.shape), indptr[first : stop + 1], slice(first, stop)
        for k in range(len(a.values)):
            _push_pairs(
                bessel_table(),
                a.values[k, rows],
                b.values[k],
                a.dimension,
                a.scaled,
                starts,
                indices,
                slopes,
                of_a[k, rows],
                of_b[k],
            )
        # Only the rows that were touched wait for the other parts.
        touched = np.flatnonzero(of_b[..., AMPLITUDE].any(axis=0))
        return touched, of_b[:, touched]

    of_b = np.zeros(b.values.shape)
    for touched, part in in_parts(push, a.values.shape[1], len(indices)):
        of_b[:, touched] += part
    return of_a, of_b


def push_cross(a: Records, b: Records, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for a dense matrix of covariances."""
    rows, columns = slopes.shape
    indptr = np.arange(rows + 1, dtype=np.int32) * columns
    return push_pairs(a, b, indptr, np.tile(np.arange(columns, dtype=np.int32), rows), slopes.ravel())
