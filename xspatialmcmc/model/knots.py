"""The predictive process: the part of the parent that its values at the knots explain."""

import numpy as np
from scipy.linalg import blas, lapack

from ..errors import SingularKnotsError
from .kernel import cross_covariances
from .simd import padded

# A knot that the others explain to within this share of its variance is lost in the kernel's own error.
_LEAST_NEW_VARIANCE = 1e-9


class PredictiveProcess:
    """Writes the low-rank part as loadings(s) · η, with independent standard normal η."""

    def __init__(self, knot_records: np.ndarray) -> None:
        self.records = knot_records
        self.rank = len(knot_records)
        self.inverse_root = np.empty((0, 0))
        if self.rank:
            matrix = cross_covariances(knot_records, knot_records)
            root, failed = lapack.dpotrf(matrix, lower=True)
            if failed or not (root.diagonal() ** 2 > _LEAST_NEW_VARIANCE * matrix.diagonal()).all():
                raise SingularKnotsError("the knots' covariance matrix is singular")
            self.inverse_root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]

    def loadings(self, records: np.ndarray) -> np.ndarray:
        """One row a site, padded with zeros to a whole number of vectors."""
        out = np.zeros((len(records), padded(self.rank)))
        if self.rank and len(records):
            cross = cross_covariances(records, self.records)
            out[:, : self.rank] = blas.dtrmm(1.0, self.inverse_root, cross.T, lower=True, overwrite_b=True).T
        return out
