"""The predictive process: the part of the parent that its values at the knots explain."""

from functools import partial

import numpy as np

from .._numerics.bessel import bessel_table
from .._numerics.dense import cholesky_upper, invert_upper, multiply_upper
from .._numerics.jit import compiled
from .._numerics.parallel import in_parts
from .._numerics.simd import padded
from ..errors import SingularKnotsError
from .kernel import Records, add_cross

# A knot that the others explain to within this share of its variance is lost in the kernel's own error.
_LEAST_NEW_VARIANCE = 1e-9
_SITES_AT_ONCE = 512


@compiled
def _fill_root(table: np.ndarray, knots: Records, root: np.ndarray) -> bool:
    rank = knots.values.shape[1]
    matrix = np.zeros((rank, rank))
    for matern in range(len(knots.values)):
        add_cross(
            table,
            knots.values[matern],
            knots.values[matern],
            knots.dimension,
            knots.scaled,
            matrix.reshape(-1),
        )
    for i in range(rank):
        for j in range(i, rank):
            root[i, j] = matrix[i, j]
    definite = cholesky_upper(root, rank)
    for i in range(rank):
        definite &= root[i, i] ** 2 > _LEAST_NEW_VARIANCE * matrix[i, i]
    return definite


@compiled
def _fill_features(
    table: np.ndarray,
    records: Records,
    knots: Records,
    inverse_root: np.ndarray,
    out: np.ndarray,
    first: int,
    stop: int,
) -> None:
    for start in range(first, stop, _SITES_AT_ONCE):
        end = min(start + _SITES_AT_ONCE, stop)
        cross = np.zeros((end - start, knots.values.shape[1]))
        for matern in range(len(knots.values)):
            add_cross(
                table,
                records.values[matern][start:end],
                knots.values[matern],
                knots.dimension,
                knots.scaled,
                cross.reshape(-1),
            )
        multiply_upper(cross, inverse_root, out[start:end])


class PredictiveProcess:
    """Writes the low-rank part as features(s) · η, with independent standard normal η.

    With the knots' covariance R' R, features(s) = C(s, knots) R⁻¹.
    """

    def __init__(self, knot_records: Records) -> None:
        self.records = knot_records
        self.rank = knot_records.values.shape[1]
        root = np.zeros((padded(self.rank),) * 2)
        if not _fill_root(bessel_table(), knot_records, root):
            raise SingularKnotsError("the knots' covariance matrix is singular")
        self.inverse_root = invert_upper(root, self.rank)

    def features(self, records: Records) -> np.ndarray:
        """One row a site, padded with zeros to a whole number of vectors."""
        out = np.empty((records.values.shape[1], len(self.inverse_root)))
        if self.rank:
            fill = partial(_fill_features, bessel_table(), records, self.records, self.inverse_root, out)
            in_parts(fill, len(out), out.size)
        return out
