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
from .._numerics.jit import compiled_helper, compiled_in_place, compiled_inline
from .._numerics.parallel import in_parts
from .._numerics.simd import LANES, at, entry, multiply_add, store

MAX_AXES = 3
HALF_NU, AMPLITUDE, SHAPE = range(MAX_AXES, MAX_AXES + 3)
RECORD_WIDTH = (0, SHAPE + 1, SHAPE + 3, SHAPE + 6)  # by dimension, without the scaled inputs
SCALE, DETERMINANT, COVARIANCE, BATCH_SIZE = range(BESSEL_END, BESSEL_END + 4 * BATCH, BATCH)

# Compiled code takes the axes and the scaled inputs as tuples of their columns. A tuple's length is part of its type,
# so numba drops the branches on it that a job does not take, before it compiles them.
Columns = tuple[int, ...]


class Records(NamedTuple):
    """What the kernel needs of each site, for each term of the parent."""

    values: np.ndarray  # (term, site, column)
    dimension: int  # axes that share the anisotropy, 1 to 3
    scaled: int  # further inputs with a range of their own, any number, in the last columns

    @classmethod
    def empty(cls, terms: int, sites: int, dimension: int, scaled: int) -> "Records":
        """Records whose values are still to be filled in."""
        return cls(np.empty((terms, sites, RECORD_WIDTH[dimension] + scaled)), int(dimension), int(scaled))

    @property
    def axes(self) -> Columns:
        """The columns of the coordinates that share the anisotropy."""
        return tuple(range(self.dimension))

    @property
    def scaled_columns(self) -> Columns:
        """The columns of the scaled inputs."""
        first = RECORD_WIDTH[self.dimension]
        return tuple(range(first, first + self.scaled))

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
    xx = summed(a, i, b, j, SHAPE)
    xy = summed(a, i, b, j, SHAPE + 1)
    xz = summed(a, i, b, j, SHAPE + 2)
    yy = summed(a, i, b, j, SHAPE + 3)
    yz = summed(a, i, b, j, SHAPE + 4)
    zz = summed(a, i, b, j, SHAPE + 5)
    return (
        yy * zz - yz * yz,
        xz * yz - xy * zz,
        xy * yz - xz * yy,
        xx * zz - xz * xz,
        xy * xz - xx * yz,
        xx * yy - xy * xy,
    )


@compiled_inline
def _spatial_terms(a: np.ndarray, i: int, b: np.ndarray, j: Any, axes: Columns) -> tuple[Any, Any]:
    """|S̄|, and |S̄| times the part of q² that the axes contribute."""
    dx = lag(a, i, b, j, 0)
    xx = summed(a, i, b, j, SHAPE)
    if len(axes) == 1:
        return xx, dx * dx
    dy = lag(a, i, b, j, 1)
    xy = summed(a, i, b, j, SHAPE + 1)
    if len(axes) == 2:
        yy = summed(a, i, b, j, SHAPE + 2)
        return xx * yy - xy * xy, multiply_add(yy * dx - 2.0 * xy * dy, dx, xx * dy * dy)
    dz = lag(a, i, b, j, 2)
    xz = summed(a, i, b, j, SHAPE + 2)
    cxx, cxy, cxz, cyy, cyz, czz = cofactors(a, i, b, j)
    form = cxx * dx * dx + cyy * dy * dy + czz * dz * dz + 2.0 * (cxy * dx * dy + (cxz * dx + cyz * dy) * dz)
    return xx * cxx + xy * cxy + xz * cxz, form


@compiled_inline
def _pair_terms(
    a: np.ndarray, i: int, b: np.ndarray, j: Any, axes: Columns, scaled: Columns
) -> tuple[Any, Any, Any, Any]:
    """ν̄, the product of the amplitudes, |S̄| and |S̄| q², for one row j or, as vectors, for four."""
    determinant, form = _spatial_terms(a, i, b, j, axes)
    if len(scaled) > 0:  # numba cannot compile a loop over an empty tuple.
        for column in scaled:
            difference = lag(a, i, b, j, column)
            form = multiply_add(determinant * difference, difference, form)
    return summed(a, i, b, j, HALF_NU), entry(a, i, AMPLITUDE) * entry(b, j, AMPLITUDE), determinant, form


@compiled_inline
def stage_pair(
    batch: np.ndarray, slot: int, a: np.ndarray, i: int, b: np.ndarray, j: int, axes: Columns, scaled: Columns
) -> None:
    """Put the pair of records a[i] and b[j] in a slot of the batch."""
    nu, scale, determinant, form = _pair_terms(a, i, b, j, axes, scaled)
    batch[at(NU + slot)] = nu
    batch[at(SCALE + slot)] = scale
    batch[at(DETERMINANT + slot)] = determinant
    batch[at(Q2 + slot)] = form


@compiled_inline
def stage_four(
    batch: np.ndarray,
    slot: int,
    a: np.ndarray,
    i: int,
    b: np.ndarray,
    four: Any,
    axes: Columns,
    scaled: Columns,
) -> None:
    """Put the pairs of a[i] with four records of b in four slots."""
    nu, scale, determinant, form = _pair_terms(a, i, b, four, axes, scaled)
    store(batch, NU + slot, nu)
    store(batch, SCALE + slot, scale)
    store(batch, DETERMINANT + slot, determinant)
    store(batch, Q2 + slot, form)


@compiled_inline
def scale_pairs(batch: np.ndarray, count: int) -> None:
    """Finish the rows Q2 and SCALE, so that a covariance is SCALE * G."""
    for k in range(count):
        nu = batch[NU + k]
        determinant = batch[DETERMINANT + k]
        shared = 1.0 / (determinant * nu)  # One division serves q², |S̄|^(-1/2) and the table's factor ν.
        batch[SCALE + k] *= math.sqrt(determinant) * shared
        batch[Q2 + k] *= nu * shared


@compiled_helper
def evaluate_pairs(table: np.ndarray, batch: np.ndarray, count: int) -> None:
    """Leave the covariances of the first `count` staged pairs in the batch's row COVARIANCE."""
    scale_pairs(batch, count)
    bessel_batch(table, batch, count)
    for k in range(count):
        batch[COVARIANCE + k] = batch[SCALE + k] * batch[G + k]


@compiled_in_place
def _add_pairs(
    table: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    axes: Columns,
    scaled: Columns,
    indptr: np.ndarray,
    indices: np.ndarray,
    batch: np.ndarray,
    out: np.ndarray,
) -> None:
    i = 0
    for start in range(indptr[0], indptr[-1], BATCH):
        count = min(BATCH, indptr[-1] - start)
        for k in range(count):
            while indptr[at(i + 1)] <= start + k:
                i += 1
            stage_pair(batch, k, a, i, b, indices[at(start + k)], axes, scaled)
        evaluate_pairs(table, batch, count)
        for k in range(count):
            out[at(start + k)] += batch[COVARIANCE + k]


@compiled_in_place
def _add_cross(
    table: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    axes: Columns,
    scaled: Columns,
    batch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the matrix of covariances between a and b, by rows, to a flat array."""
    last = len(b) - 1
    slot = 0
    written = 0
    for i in range(len(a)):
        for j in range(0, len(b), LANES):
            four = (j, min(j + 1, last), min(j + 2, last), min(j + 3, last))
            stage_four(batch, slot, a, i, b, four, axes, scaled)
            slot += min(LANES, len(b) - j)  # The next four overwrite any lanes beyond the row's end.
            if slot > BATCH - LANES or written + slot == len(out):
                evaluate_pairs(table, batch, slot)
                for k in range(slot):
                    out[at(written + k)] += batch[COVARIANCE + k]
                written += slot
                slot = 0


def pair_covariances(records: Records, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Parent covariances of the pairs in a compressed sparse pattern."""
    out = np.empty(len(indices))

    def fill(first: int, stop: int) -> None:
        out[indptr[first] : indptr[stop]] = 0.0
        starts = indptr[first : stop + 1]
        batch = np.zeros(BATCH_SIZE)
        for term in records.values:
            _add_pairs(
                bessel_table(),
                term[first:stop],
                term,
                records.axes,
                records.scaled_columns,
                starts,
                indices,
                batch,
                out,
            )

    in_parts(fill, records.values.shape[1], len(indices))
    return out


def cross_covariances(a: Records, b: Records) -> np.ndarray:
    """The dense matrix of parent covariances between two sets of records."""
    out = np.zeros((a.values.shape[1], b.values.shape[1]))
    batch = np.zeros(BATCH_SIZE)
    for term, other in zip(a.values, b.values, strict=True):
        _add_cross(bessel_table(), term, other, a.axes, a.scaled_columns, batch, out.reshape(-1))
    return out
