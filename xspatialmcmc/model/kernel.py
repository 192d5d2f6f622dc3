"""The nonstationary Matérn covariance, in Stein's form.

With S(s) = Σ(s) / (4 ν(s)), and bars for the mean over two sites,

    C(s₁, s₂) = A(s₁) A(s₂) |S̄|^(-1/2) q^ν̄ K_ν̄(q),    q² = (s₁ - s₂)' S̄⁻¹ (s₁ - s₂),
    A(s) = σ(s) |S(s)|^(1/4) / sqrt(Γ(ν(s)) 2^(ν(s) - 1)).

All that the kernel needs of a site is one row of a `records` array: three coordinates, ν/2, A, and the
upper triangle of S/2 by rows. Halves are stored so that a sum gives the mean.
"""

import math

import numpy as np

from .bessel import BATCH, BESSEL_END, NU, Q2, G, bessel_batch, bessel_table
from .jit import compiled, compiled_inline
from .simd import at

HALF_NU, AMPLITUDE, SHAPE = 3, 4, 5
RECORD_WIDTH = (0, SHAPE + 1, SHAPE + 3, SHAPE + 6)  # by dimension
_SCALE, _DETERMINANT, COVARIANCE, BATCH_SIZE = range(BESSEL_END, BESSEL_END + 4 * BATCH, BATCH)


@compiled_inline
def _shape_terms(a: np.ndarray, i: int, b: np.ndarray, j: int) -> tuple[float, float]:
    """|S̄|, and |S̄| q²."""
    dx = a[i, 0] - b[j, 0]
    xx = a[i, SHAPE] + b[j, SHAPE]
    if a.shape[1] == SHAPE + 1:
        return xx, dx * dx
    dy = a[i, 1] - b[j, 1]
    xy = a[i, SHAPE + 1] + b[j, SHAPE + 1]
    if a.shape[1] == SHAPE + 3:
        yy = a[i, SHAPE + 2] + b[j, SHAPE + 2]
        return xx * yy - xy * xy, (yy * dx - 2.0 * xy * dy) * dx + xx * dy * dy
    dz = a[i, 2] - b[j, 2]
    xz, yy = a[i, SHAPE + 2] + b[j, SHAPE + 2], a[i, SHAPE + 3] + b[j, SHAPE + 3]
    yz, zz = a[i, SHAPE + 4] + b[j, SHAPE + 4], a[i, SHAPE + 5] + b[j, SHAPE + 5]
    cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    cyy, cyz, czz = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    form = cxx * dx * dx + cyy * dy * dy + czz * dz * dz + 2.0 * (cxy * dx * dy + (cxz * dx + cyz * dy) * dz)
    return xx * cxx + xy * cxy + xz * cxz, form


@compiled_inline
def stage_pair(batch: np.ndarray, slot: int, a: np.ndarray, i: int, b: np.ndarray, j: int) -> None:
    """Put the pair of records a[i] and b[j] in a slot of the batch."""
    first, second = at(i), at(j)
    batch[at(NU + slot)] = a[first, HALF_NU] + b[second, HALF_NU]
    batch[at(_SCALE + slot)] = a[first, AMPLITUDE] * b[second, AMPLITUDE]
    batch[at(_DETERMINANT + slot)], batch[at(Q2 + slot)] = _shape_terms(a, first, b, second)


@compiled_inline
def evaluate_pairs(table: np.ndarray, batch: np.ndarray, count: int) -> None:
    """Leave the covariances of the first `count` staged pairs in the batch's row COVARIANCE."""
    for k in range(count):
        nu, determinant = batch[NU + k], batch[_DETERMINANT + k]
        shared = 1.0 / (determinant * nu)  # one division serves q², |S̄|^(-1/2) and the table's factor ν
        batch[_SCALE + k] *= math.sqrt(determinant) * shared
        batch[Q2 + k] *= nu * shared
    bessel_batch(table, batch, count)
    for k in range(count):
        batch[COVARIANCE + k] = batch[_SCALE + k] * batch[G + k]


@compiled
def _fill_pairs(
    table: np.ndarray, records: np.ndarray, indptr: np.ndarray, indices: np.ndarray, out: np.ndarray
) -> None:
    batch, i = np.zeros(BATCH_SIZE), 0
    for start in range(0, len(indices), BATCH):
        count = min(BATCH, len(indices) - start)
        for k in range(count):
            while indptr[at(i + 1)] <= start + k:
                i += 1
            stage_pair(batch, k, records, i, records, indices[at(start + k)])
        evaluate_pairs(table, batch, count)
        for k in range(count):
            out[at(start + k)] = batch[COVARIANCE + k]


@compiled
def fill_cross(table: np.ndarray, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    batch, i, j = np.zeros(BATCH_SIZE), 0, 0
    for start in range(0, len(out), BATCH):
        count = min(BATCH, len(out) - start)
        for k in range(count):
            stage_pair(batch, k, a, i, b, j)
            j += 1
            if j == len(b):
                i, j = i + 1, 0
        evaluate_pairs(table, batch, count)
        for k in range(count):
            out[at(start + k)] = batch[COVARIANCE + k]


def pair_covariances(records: np.ndarray, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Parent covariances of the pairs in a compressed sparse pattern."""
    out = np.empty(len(indices))
    _fill_pairs(bessel_table(), records, indptr, indices, out)
    return out


def cross_covariances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The dense matrix of parent covariances between two sets of records."""
    out = np.empty((len(a), len(b)))
    fill_cross(bessel_table(), a, b, out.reshape(-1))
    return out
