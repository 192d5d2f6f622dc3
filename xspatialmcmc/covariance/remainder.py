"""The remainder's covariance between any pairs of sites, which is all that tile simulation asks of it.

Pairs are asked for in `quads`: rows of one site and four others. The answers come back in the row
COVARIANCE of a scratch array, four to a quad.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._numerics.bessel import BATCH, bessel_table
from .._numerics.jit import compiled_inline
from .._numerics.simd import LANES, load, multiply_add, splat, store, transpose
from .kernel import BATCH_SIZE, COVARIANCE, Records, evaluate_pairs, lag, stage_four
from .taper import kanter

# The remainder vanishes at knots, so it is simulated with a trace of white noise: the least of these shares
# of the parent's variance that lets its matrix be factorised.
JITTERS = (1e-9, 1e-7, 1e-5)

MAX_QUADS = BATCH // LANES
_DISTANCE, _REMAINDER, SCRATCH_SIZE = range(BATCH_SIZE, BATCH_SIZE + 3 * BATCH, BATCH)


class RemainderKernel(NamedTuple):
    """The parent less its low-rank part, tapered to zero at `reach`. An infinite reach is no taper."""

    table: np.ndarray
    records: Records
    features: np.ndarray
    reach: float

    @classmethod
    def of(cls, records: Records, features: np.ndarray, reach: float) -> "RemainderKernel":
        """The kernel between the sites that have these records and features."""
        packed = records._replace(values=np.ascontiguousarray(records.values))
        return cls(bessel_table(), packed, features, float(reach))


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
def remainder_covariances(
    remainder: RemainderKernel, quads: np.ndarray, count: int, scratch: np.ndarray
) -> None:
    for k in range(count):
        four = quads[k, 1], quads[k, 2], quads[k, 3], quads[k, 4]
        store(scratch, _REMAINDER + k * LANES, -1.0 * _four_dots(remainder.features, quads[k, 0], four))
    for matern in range(len(remainder.records.values)):
        records = remainder.records.values[matern]
        for k in range(count):
            i, four = quads[k, 0], (quads[k, 1], quads[k, 2], quads[k, 3], quads[k, 4])
            dx, dy = lag(records, i, records, four, 0), lag(records, i, records, four, 1)
            dz = lag(records, i, records, four, 2)
            stage_four(
                scratch,
                k * LANES,
                records,
                i,
                records,
                four,
                remainder.records.dimension,
                remainder.records.scaled,
            )
            store(scratch, _DISTANCE + k * LANES, dx * dx + dy * dy + dz * dz)
        evaluate_pairs(remainder.table, scratch, count * LANES)
        for k in range(count * LANES):
            scratch[_REMAINDER + k] += scratch[COVARIANCE + k]
            scratch[COVARIANCE + k] = scratch[_REMAINDER + k]
    if remainder.reach == math.inf:
        return
    inverse_reach = 1.0 / remainder.reach
    for k in range(count * LANES):
        x = math.sqrt(scratch[_DISTANCE + k]) * inverse_reach
        scratch[_DISTANCE + k] = x if x < 1.0 else 1.0
        scratch[COVARIANCE + k] = scratch[COVARIANCE + k] if x < 1.0 else 0.0
    for k in range(0, count * LANES, LANES):
        store(scratch, COVARIANCE + k, load(scratch, COVARIANCE + k) * kanter(load(scratch, _DISTANCE + k)))
