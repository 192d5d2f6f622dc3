"""The predictive process: the part of the parent that its values at the knots explain."""

import numpy as np

from ..errors import SingularKnotsError
from .bessel import bessel_table
from .dense import cholesky_upper, invert_upper, multiply_upper
from .jit import compiled
from .kernel import fill_cross
from .parallel import in_parts
from .simd import padded

# A knot that the others explain to within this share of its variance is lost in the kernel's own error.
_LEAST_NEW_VARIANCE = 1e-9
_SITES_AT_ONCE = 512


@compiled
def _fill_root(table: np.ndarray, knots: np.ndarray, root: np.ndarray) -> bool:
    rank = len(knots)
    matrix = np.empty((rank, rank))
    fill_cross(table, knots, knots, matrix.reshape(-1))
    for i in range(rank):
        for j in range(i, rank):
            root[i, j] = matrix[i, j]
    definite = cholesky_upper(root, rank)
    for i in range(rank):
        definite &= root[i, i] ** 2 > _LEAST_NEW_VARIANCE * matrix[i, i]
    return definite


@compiled
def _fill_loadings(
    table: np.ndarray, records: np.ndarray, knots: np.ndarray, inverse_root: np.ndarray, out: np.ndarray
) -> None:
    for start in range(0, len(records), _SITES_AT_ONCE):
        sites = records[start : start + _SITES_AT_ONCE]
        cross = np.empty((len(sites), len(knots)))
        fill_cross(table, sites, knots, cross.reshape(-1))
        multiply_upper(cross, inverse_root, out[start : start + _SITES_AT_ONCE])


class PredictiveProcess:
    """Writes the low-rank part as loadings(s) · η, with independent standard normal η.

    With the knots' covariance R' R, loadings(s) = C(s, knots) R⁻¹.
    """

    def __init__(self, knot_records: np.ndarray) -> None:
        self.records = knot_records
        self.rank = len(knot_records)
        root = np.zeros((padded(self.rank),) * 2)
        if not _fill_root(bessel_table(), knot_records, root):
            raise SingularKnotsError("the knots' covariance matrix is singular")
        self.inverse_root = invert_upper(root, self.rank)

    def loadings(self, records: np.ndarray) -> np.ndarray:
        """One row a site, padded with zeros to a whole number of vectors."""
        out = np.empty((len(records), len(self.inverse_root)))

        def fill(first: int, stop: int) -> None:
            _fill_loadings(
                bessel_table(), records[first:stop], self.records, self.inverse_root, out[first:stop]
            )

        in_parts(fill, len(records), out.size)
        return out
