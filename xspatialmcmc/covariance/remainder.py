"""The remainder's covariance between any pairs of sites, which is all that kriging and simulation ask of it.

Pairs are asked for in `quads`: rows of one site, four others, and an entry that is the caller's to use. The answers
come back in the row COVARIANCE of a scratch array, four to a quad.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._numerics.bessel import BATCH, bessel_table
from .._numerics.jit import compiled_helper, compiled_inline
from .._numerics.simd import LANES, at, fill, load, multiply_add, splat, store, transpose
from .kernel import BATCH_SIZE, COVARIANCE, Columns, Records, evaluate_pairs, lag, stage_four
from .taper import kanter

# The remainder is zero where the low-rank part is exact, so it is simulated with a trace of white noise:
# the least of these shares of the parent's variance that lets its matrix be factorised.
JITTERS = (1e-9, 1e-7, 1e-5)

MAX_QUADS = BATCH // LANES
_OFFSET = 1 + LANES  # `fill_covariances` notes in this column of a quad where its answers belong.
_DISTANCE, _REMAINDER, _SCRATCH_SIZE = range(BATCH_SIZE, BATCH_SIZE + 3 * BATCH, BATCH)


class Evaluator(NamedTuple):
    """A remainder's kernel as compiled code takes it, with the scratch arrays of one thread.

    A part that the model lacks is None, so that numba does not compile the code for it.
    """

    table: np.ndarray
    values: np.ndarray
    axes: Columns
    scaled: Columns
    features: np.ndarray | None
    reach: float | None
    quads: np.ndarray
    scratch: np.ndarray


class RemainderKernel(NamedTuple):
    """The parent less its low-rank part, tapered to zero at `reach`. An infinite reach is no taper."""

    records: Records
    features: np.ndarray
    reach: float

    @classmethod
    def of(cls, records: Records, features: np.ndarray, reach: float) -> "RemainderKernel":
        """The kernel between the sites that have these records and features."""
        return cls(records._replace(values=np.ascontiguousarray(records.values)), features, float(reach))

    def evaluator(self) -> Evaluator:
        """Each thread needs its own."""
        return Evaluator(
            bessel_table(),
            self.records.values,
            self.records.axes,
            self.records.scaled_columns,
            self.features if self.features.size else None,
            self.reach if math.isfinite(self.reach) else None,
            np.zeros((MAX_QUADS, _OFFSET + 1), dtype=np.intp),
            np.zeros(_SCRATCH_SIZE),
        )


@compiled_inline
def _others(quads: np.ndarray, k: int) -> tuple[int, int, int, int]:
    return quads[k, 1], quads[k, 2], quads[k, 3], quads[k, 4]


@compiled_inline
def _four_dots(features: np.ndarray, i: int, four: Any) -> Any:
    width = features.shape[1]
    s0 = s1 = s2 = s3 = splat(0.0)
    for k in range(0, width, LANES):
        row = load(features, i * width + k)
        s0 = multiply_add(row, load(features, four[0] * width + k), s0)
        s1 = multiply_add(row, load(features, four[1] * width + k), s1)
        s2 = multiply_add(row, load(features, four[2] * width + k), s2)
        s3 = multiply_add(row, load(features, four[3] * width + k), s3)
    s0, s1, s2, s3 = transpose(s0, s1, s2, s3)
    return (s0 + s1) + (s2 + s3)


@compiled_inline
def _start_sums(features: np.ndarray | None, quads: np.ndarray, count: int, scratch: np.ndarray) -> None:
    """Start each pair's sum over the terms at minus its low-rank covariance."""
    if features is None:
        fill(scratch, _REMAINDER, _REMAINDER + count * LANES, 0.0)
        return
    for k in range(count):
        store(scratch, _REMAINDER + k * LANES, -1.0 * _four_dots(features, quads[k, 0], _others(quads, k)))


@compiled_inline
def _apply_taper(
    reach: float | None, values: np.ndarray, quads: np.ndarray, count: int, scratch: np.ndarray
) -> None:
    """Multiply the covariances by the taper, at the distances between the first term's coordinates."""
    if reach is None:
        return
    records = values[0]
    for k in range(count):
        i = quads[k, 0]
        four = _others(quads, k)
        dx = lag(records, i, records, four, 0)
        dy = lag(records, i, records, four, 1)
        dz = lag(records, i, records, four, 2)
        store(scratch, _DISTANCE + k * LANES, dx * dx + dy * dy + dz * dz)
    inverse_reach = 1.0 / reach
    for k in range(count * LANES):
        x = math.sqrt(scratch[_DISTANCE + k]) * inverse_reach
        scratch[_DISTANCE + k] = x if x < 1.0 else 1.0
        scratch[COVARIANCE + k] = scratch[COVARIANCE + k] if x < 1.0 else 0.0
    for k in range(0, count * LANES, LANES):
        store(scratch, COVARIANCE + k, load(scratch, COVARIANCE + k) * kanter(load(scratch, _DISTANCE + k)))


@compiled_inline
def remainder_covariances(kernel: Evaluator, count: int) -> None:
    """Leave the covariances of the first `count` quads in the scratch array's row COVARIANCE."""
    quads = kernel.quads
    scratch = kernel.scratch
    _start_sums(kernel.features, quads, count, scratch)
    for term in range(len(kernel.values)):
        records = kernel.values[term]
        for k in range(count):
            stage_four(
                scratch,
                k * LANES,
                records,
                quads[k, 0],
                records,
                _others(quads, k),
                kernel.axes,
                kernel.scaled,
            )
        evaluate_pairs(kernel.table, scratch, count * LANES)
        for k in range(0, count * LANES, LANES):
            running = load(scratch, _REMAINDER + k) + load(scratch, COVARIANCE + k)
            store(scratch, _REMAINDER + k, running)
            store(scratch, COVARIANCE + k, running)
    _apply_taper(kernel.reach, kernel.values, quads, count, scratch)


@compiled_helper
def fill_covariances(
    kernel: Evaluator, rows: np.ndarray, columns: np.ndarray, upper: bool, out: np.ndarray
) -> None:
    """Write the covariances between two lists of sites to a matrix, or with `upper` to its upper triangle.

    Whole vectors are written, so the last column is repeated up to the end of its vector.
    """
    quads = kernel.quads
    last = len(columns) - 1
    count = 0
    for column in range(0, len(columns), LANES):
        height = min(column + LANES, len(rows)) if upper else len(rows)
        for row in range(height):
            quads[at(count), 0] = rows[row]
            for lane in range(LANES):
                quads[at(count), 1 + lane] = columns[at(min(column + lane, last))]
            quads[at(count), _OFFSET] = row * out.shape[1] + column
            count += 1
            if count == MAX_QUADS or (row == height - 1 and column + LANES > last):
                remainder_covariances(kernel, count)
                for k in range(count):
                    store(out, quads[k, _OFFSET], load(kernel.scratch, COVARIANCE + k * LANES))
                count = 0
