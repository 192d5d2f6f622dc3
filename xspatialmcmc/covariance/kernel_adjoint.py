"""The kernel run backwards: from ∂ℓ/∂C for each pair to ∂ℓ/∂record for each site.

An `adjoints` array has the shape of the records' values. Its column AMPLITUDE holds the derivative by log A, and that
of a scaled input the derivative by the logarithm of its squared scale, which is the same for all sites.
"""

import math

import numpy as np

from .._numerics.bessel import BATCH, G_BY_LOG_Q2, G_BY_NU, NU, Q2, G, bessel_gradient, bessel_table
from .._numerics.jit import compiled_in_place, compiled_inline
from .._numerics.parallel import in_parts
from .._numerics.simd import at
from .kernel import (
    AMPLITUDE,
    BATCH_SIZE,
    DETERMINANT,
    HALF_NU,
    SCALE,
    SHAPE,
    Columns,
    Records,
    cofactors,
    lag,
    scale_pairs,
    stage_pair,
    summed,
)


@compiled_inline
def _add(of_a: np.ndarray, i: int, of_b: np.ndarray, j: int, column: int, value: float) -> None:
    of_a[at(i), column] += value
    of_b[at(j), column] += value


@compiled_inline
def _push_shape(
    a: np.ndarray,
    i: int,
    b: np.ndarray,
    j: int,
    axes: Columns,
    volume: float,
    stretch: float,
    of_a: np.ndarray,
    of_b: np.ndarray,
) -> None:
    """Add volume * cof(S̄) + stretch * w w', where w = cof(S̄) lag. Entries off the diagonal stand twice in S̄."""
    dx = lag(a, i, b, j, 0)
    if len(axes) == 1:
        _add(of_a, i, of_b, j, SHAPE, volume + stretch * dx * dx)
        return
    dy = lag(a, i, b, j, 1)
    if len(axes) == 2:
        xx = summed(a, i, b, j, SHAPE)
        xy = summed(a, i, b, j, SHAPE + 1)
        yy = summed(a, i, b, j, SHAPE + 2)
        wx = yy * dx - xy * dy
        wy = xx * dy - xy * dx
        _add(of_a, i, of_b, j, SHAPE, volume * yy + stretch * wx * wx)
        _add(of_a, i, of_b, j, SHAPE + 1, 2.0 * (stretch * wx * wy - volume * xy))
        _add(of_a, i, of_b, j, SHAPE + 2, volume * xx + stretch * wy * wy)
        return
    dz = lag(a, i, b, j, 2)
    c = cofactors(a, i, b, j)
    wx = c[0] * dx + c[1] * dy + c[2] * dz
    wy = c[1] * dx + c[3] * dy + c[4] * dz
    wz = c[2] * dx + c[4] * dy + c[5] * dz
    outer = (wx * wx, wx * wy, wx * wz, wy * wy, wy * wz, wz * wz)
    multiplicity = (1.0, 2.0, 2.0, 1.0, 2.0, 1.0)
    for k in range(6):
        _add(of_a, i, of_b, j, SHAPE + k, multiplicity[k] * (volume * c[k] + stretch * outer[k]))


@compiled_in_place
def _push_pairs(
    table: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    axes: Columns,
    scaled: Columns,
    indptr: np.ndarray,
    indices: np.ndarray,
    by_pairs: np.ndarray,
    batch: np.ndarray,
    rows: np.ndarray,
    of_a: np.ndarray,
    of_b: np.ndarray,
) -> None:
    """Add one term's adjoints to `of_a` and `of_b`. `rows` is scratch for the row of a in each slot of the batch."""
    i = 0
    for start in range(indptr[0], indptr[-1], BATCH):
        count = min(BATCH, indptr[-1] - start)
        for k in range(count):
            while indptr[at(i + 1)] <= start + k:
                i += 1
            rows[k] = i
            stage_pair(batch, k, a, i, b, indices[at(start + k)], axes, scaled)
        scale_pairs(batch, count)
        bessel_gradient(table, batch, count)
        # The batch's rows are reused. G takes the derivative by log A, and G_BY_NU that by ν̄. DETERMINANT and Q2
        # take the factors `volume` and `stretch` of `_push_shape`, and SCALE keeps |S̄|.
        for k in range(count):
            scale = by_pairs[at(start + k)] * batch[SCALE + k]
            determinant = batch[DETERMINANT + k]
            value = scale * batch[G + k]
            q2 = batch[Q2 + k] if batch[Q2 + k] > 0.0 else math.inf
            batch[G + k] = value
            batch[G_BY_NU + k] = scale * batch[G_BY_NU + k] - value / batch[NU + k]
            batch[DETERMINANT + k] = -0.5 * value / determinant
            batch[SCALE + k] = determinant
            batch[Q2 + k] = -scale * batch[G_BY_LOG_Q2 + k] / (determinant * determinant * q2)
        for k in range(count):
            row = rows[k]
            j = indices[at(start + k)]
            _add(of_a, row, of_b, j, AMPLITUDE, batch[G + k])
            _add(of_a, row, of_b, j, HALF_NU, batch[G_BY_NU + k])
            _push_shape(a, row, b, j, axes, batch[DETERMINANT + k], batch[Q2 + k], of_a, of_b)
            if len(scaled) > 0:  # numba cannot compile a loop over an empty tuple.
                for column in scaled:
                    w = batch[SCALE + k] * lag(a, row, b, j, column)
                    of_a[at(row), at(column)] += batch[Q2 + k] * (w * w)


def push_pairs(
    a: Records, b: Records, indptr: np.ndarray, indices: np.ndarray, by_pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Adjoints of two sets of records, from the derivatives by their covariances on a compressed pattern."""
    of_a = np.zeros(a.values.shape)

    def push(first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        of_b = np.zeros(b.values.shape)
        starts = indptr[first : stop + 1]
        batch = np.zeros(BATCH_SIZE)
        rows = np.empty(BATCH, dtype=np.intp)
        for k in range(len(a.values)):
            _push_pairs(
                bessel_table(),
                a.values[k, first:stop],
                b.values[k],
                a.axes,
                a.scaled_columns,
                starts,
                indices,
                by_pairs,
                batch,
                rows,
                of_a[k, first:stop],
                of_b[k],
            )
        # Only the rows that this part touched are kept until the parts are added up.
        touched = np.flatnonzero(of_b[..., AMPLITUDE].any(axis=0))
        return touched, of_b[:, touched]

    of_b = np.zeros(b.values.shape)
    for touched, part in in_parts(push, a.values.shape[1], len(indices)):
        of_b[:, touched] += part
    return of_a, of_b


def push_cross(a: Records, b: Records, by_pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Adjoints of two sets of records, from the derivatives by the dense matrix of their covariances."""
    rows, columns = by_pairs.shape
    indptr = np.arange(rows + 1, dtype=np.int32) * columns
    return push_pairs(a, b, indptr, np.tile(np.arange(columns, dtype=np.int32), rows), by_pairs.ravel())
