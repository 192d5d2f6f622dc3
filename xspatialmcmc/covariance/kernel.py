"""The nonstationary Matérn covariance, in Stein's form.

With S(s) = Σ(s) / (4 ν(s)), and bars for the mean over two sites,

    C(s₁, s₂) = A(s₁) A(s₂) |S̄|^(-1/2) q^ν̄ K_ν̄(q),    q² = (s₁ - s₂)' S̄⁻¹ (s₁ - s₂),
    A(s) = σ(s) |S(s)|^(1/4) / sqrt(Γ(ν(s)) 2^(ν(s) - 1)).

All that the kernel needs of a site is its record: three coordinates, ν/2, A, and the upper triangle of S/2 by
rows. Halves are stored so that a sum gives the mean. Each further input follows in units of its own scale, and the
square of its lag adds to q². The parent is a sum of such terms, each with its own record of every site.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._numerics.bessel import BATCH, BESSEL_END, NU, Q2, G, bessel_batch, bessel_table
from .._numerics.jit import compiled, compiled_inline
from .._numerics.parallel import in_parts
from .._numerics.simd import LANES, at, entry, multiply_add, store

MAX_AXES = 3
HALF_NU, AMPLITUDE, SHAPE = range(MAX_AXES, MAX_AXES + 3)
RECORD_WIDTH = (0, SHAPE + 1, SHAPE + 3, SHAPE + 6)  # by dimension, without the scaled inputs
SCALE, DETERMINANT, COVARIANCE, BATCH_SIZE = range(BESSEL_END, BESSEL_END + 4 * BATCH, BATCH)


class Records(NamedTuple):
    """What the kernel needs of each site, for each term of the parent."""

    values: np.ndarray  # (term, site, column)
    dimension: int  # axes that share the anisotropy, 1 to 3
    scaled: int  # further inputs with a range of their own, any number, in the last columns

    @classmethod
    def empty(cls, terms: int, sites: int, dimension: int, scaled: int) -> "Records":
        """Records whose values are still to be filled in."""
        return cls(np.empty((terms, sites, RECORD_WIDTH[dimension] + scaled)), int(dimension), int(scaled))

    def at(self, rows: slice) -> "Records":
        """A view of the records of a range of sites."""
        return Records(self.values[:, rows], self.dimension, self.scaled)

    def of_terms(self, terms: slice) -> "Records":
        """A view of the records of a range of terms."""
        return Records(self.values[terms], self.dimension, self.scaled)


@compiled_inline
def summed(a: np.ndarray, i: int, b: np.ndarray, j: Any, column: int) -> Any:
    return entry(a, i, column) + entry(b, j, column)


@compiled_inline
def lag(a: np.ndarray, i: int, b: np.ndarray, j: Any, axis: int) -> Any:
    return entry(a, i, axis) - entry(b, j, axis)


@compiled_inline
def cofactors(a: np.ndarray, i: int, b: np.ndarray, j: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    """The upper triangle of |S̄| S̄⁻¹ in three dimensions."""
    xx, xy, xz = summed(a, i, b, j, SHAPE), summed(a, i, b, j, SHAPE + 1), summed(a, i, b, j, SHAPE + 2)
    yy, yz, zz = summed(a, i, b, j, SHAPE + 3), summed(a, i, b, j, SHAPE + 4), summed(a, i, b, j, SHAPE + 5)
    cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    return cxx, cxy, cxz, xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy


@compiled_inline
def _spatial_terms(a: np.ndarray, i: int, b: np.ndarray, j: Any, dimension: int) -> tuple[Any, Any]:
    dx, xx = lag(a, i, b, j, 0), summed(a, i, b, j, SHAPE)
    if dimension == 1:
        return xx, dx * dx
    dy, xy = lag(a, i, b, j, 1), summed(a, i, b, j, SHAPE + 1)
    if dimension == 2:
        yy = summed(a, i, b, j, SHAPE + 2)
        return xx * yy - xy * xy, multiply_add(yy * dx - 2.0 * xy * dy, dx, xx * dy * dy)
    dz, xz = lag(a, i, b, j, 2), summed(a, i, b, j, SHAPE + 2)
    cxx, cxy, cxz, cyy, cyz, czz = cofactors(a, i, b, j)
    form = cxx * dx * dx + cyy * dy * dy + czz * dz * dz + 2.0 * (cxy * dx * dy + (cxz * dx + cyz * dy) * dz)
    return xx * cxx + xy * cxy + xz * cxz, form


@compiled_inline
def _shape_terms(
    a: np.ndarray, i: int, b: np.ndarray, j: Any, dimension: int, scaled: int
) -> tuple[Any, Any]:
    """|S̄| and |S̄| q², for one row j or, as vectors, for four."""
    determinant, form = _spatial_terms(a, i, b, j, dimension)
    for column in range(a.shape[1] - scaled, a.shape[1]):
        difference = lag(a, i, b, j, column)
        form = multiply_add(determinant * difference, difference, form)
    return determinant, form


@compiled_inline
def stage_pair(
    batch: np.ndarray, slot: int, a: np.ndarray, i: int, b: np.ndarray, j: int, dimension: int, scaled: int
) -> None:
    """Put the pair of records a[i] and b[j] in a slot of the batch."""
    batch[at(NU + slot)] = summed(a, i, b, j, HALF_NU)
    batch[at(SCALE + slot)] = entry(a, i, AMPLITUDE) * entry(b, j, AMPLITUDE)
    batch[at(DETERMINANT + slot)], batch[at(Q2 + slot)] = _shape_terms(a, i, b, j, dimension, scaled)


@compiled_inline
def stage_four(
    batch: np.ndarray, slot: int, a: np.ndarray, i: int, b: np.ndarray, four: Any, dimension: int, scaled: int
) -> None:
    """Put the pairs of a[i] with four records of b in four slots."""
    nu, scale = summed(a, i, b, four, HALF_NU), entry(a, i, AMPLITUDE) * entry(b, four, AMPLITUDE)
    determinant, form = _shape_terms(a, i, b, four, dimension, scaled)
    store(batch, NU + slot, nu)
    store(batch, SCALE + slot, scale)
    store(batch, DETERMINANT + slot, determinant)
    store(batch, Q2 + slot, form)


@compiled_inline
def scale_pairs(batch: np.ndarray, count: int) -> None:
    """Finish the rows Q2 and SCALE, so that a covariance is SCALE * G."""
    for k in range(count):
        nu, determinant = batch[NU + k], batch[DETERMINANT + k]
        shared = 1.0 / (determinant * nu)  # one division serves q², |S̄|^(-1/2) and the table's factor ν
        batch[SCALE + k] *= math.sqrt(determinant) * shared
        batch[Q2 + k] *= nu * shared


@compiled_inline
def evaluate_pairs(table: np.ndarray, batch: np.ndarray, count: int) -> None:
    """Leave the covariances of the first `count` staged pairs in the batch's row COVARIANCE."""
    scale_pairs(batch, count)
    bessel_batch(table, batch, count)
    for k in range(count):
        batch[COVARIANCE + k] = batch[SCALE + k] * batch[G + k]


@compiled
def _add_pairs(
    table: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    dimension: int,
    scaled: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    out: np.ndarray,
) -> None:
    batch, i = np.zeros(BATCH_SIZE), 0
    for start in range(indptr[0], indptr[-1], BATCH):
        count = min(BATCH, indptr[-1] - start)
        for k in range(count):
            while indptr[at(i + 1)] <= start + k:
                i += 1
            stage_pair(batch, k, a, i, b, indices[at(start + k)], dimension, scaled)
        evaluate_pairs(table, batch, count)
        for k in range(count):
            out[at(start + k)] += batch[COVARIANCE + k]


@compiled
def add_cross(
    table: np.ndarray, a: np.ndarray, b: np.ndarray, dimension: int, scaled: int, out: np.ndarray
) -> None:
    """Add the matrix of covariances between a and b, by rows, to a flat array."""
    batch, last = np.zeros(BATCH_SIZE), len(b) - 1
    slot = written = 0
    for i in range(len(a)):
        for j in range(0, len(b), LANES):
            stage_four(
                batch,
                slot,
                a,
                i,
                b,
                (j, min(j + 1, last), min(j + 2, last), min(j + 3, last)),
                dimension,
                scaled,
            )
            slot += min(LANES, len(b) - j)  # the next four overwrite any lanes beyond the row's end
            if slot > BATCH - LANES or written + slot == len(out):
                evaluate_pairs(table, batch, slot)
                for k in range(slot):
                    out[at(written + k)] += batch[COVARIANCE + k]
                slot, written = 0, written + slot


def pair_covariances(records: Records, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Parent covariances of the pairs in a compressed sparse pattern."""
    out = np.empty(len(indices))

    def fill(first: int, stop: int) -> None:
        out[indptr[first] : indptr[stop]] = 0.0
        for term in records.values:
            _add_pairs(
                bessel_table(),
                term[first:stop],
                term,
                records.dimension,
                records.scaled,
                indptr[first : stop + 1],
                indices,
                out,
            )

    in_parts(fill, records.values.shape[1], len(indices))
    return out


def cross_covariances(a: Records, b: Records) -> np.ndarray:
    """The dense matrix of parent covariances between two sets of records."""
    out = np.zeros((a.values.shape[1], b.values.shape[1]))
    for term, other in zip(a.values, b.values, strict=True):
        add_cross(bessel_table(), term, other, a.dimension, a.scaled, out.reshape(-1))
    return out
