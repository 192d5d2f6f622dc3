"""The predictive process: the part of the parent that its values at the knots explain."""

import numpy as np

from .._numerics.dense import cholesky_upper, invert_upper, multiply_upper
from .._numerics.jit import compiled_in_place
from .._numerics.parallel import in_parts
from .._numerics.simd import padded
from ..errors import SingularKnotsError
from .kernel import Records, cross_covariances

# A knot that the others explain to within this share of its variance is lost in the kernel's own error.
_LEAST_NEW_VARIANCE = 1e-9
_SITES_AT_ONCE = 2048


@compiled_in_place
def _fill_root(covariance: np.ndarray, root: np.ndarray) -> bool:
    """Write the upper Cholesky factor to the padded `root`. False if a knot adds too little to those before it."""
    rank = len(covariance)
    for i in range(rank):
        for j in range(i, rank):
            root[i, j] = covariance[i, j]
    if not cholesky_upper(root, rank):
        return False
    for i in range(rank):  # noqa: SIM110  # numba does not compile all() of a generator.
        if not root[i, i] * root[i, i] > _LEAST_NEW_VARIANCE * covariance[i, i]:
            return False
    return True


class PredictiveProcess:
    """Writes the low-rank part as features(s) · η, with independent standard normal η.

    With the knots' covariance R' R, features(s) = C(s, knots) R⁻¹. Without knots, no compiled code is called.
    """

    def __init__(self, records: Records) -> None:
        self.records = records
        self.rank = records.values.shape[1]
        self.inverse_root = self._invert_root() if self.rank else np.empty((0, 0))

    def _invert_root(self) -> np.ndarray:
        root = np.zeros((padded(self.rank),) * 2)
        if not _fill_root(cross_covariances(self.records, self.records), root):
            raise SingularKnotsError("the knots' covariance matrix is singular")
        return invert_upper(root, self.rank)

    def features(self, records: Records) -> np.ndarray:
        """One row a site, padded with zeros to a whole number of vectors."""
        out = np.empty((records.values.shape[1], len(self.inverse_root)))

        def fill(first: int, stop: int) -> None:
            for start in range(first, stop, _SITES_AT_ONCE):
                rows = slice(start, min(start + _SITES_AT_ONCE, stop))
                multiply_upper(
                    cross_covariances(records.at(rows), self.records), self.inverse_root, out[rows]
                )

        if self.rank:
            in_parts(fill, len(out), out.size)
        return out
