"""Sparse Cholesky factors, A = L L', from CHOLMOD or from LAPACK's banded routines.

A factor is tied to one pattern: the lower triangle by columns, already in a good order. It is a workspace
that each `factorize` overwrites, and belongs to one thread.
"""

import importlib
from functools import cache
from types import ModuleType
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..errors import NumericalError


@cache
def cholmod() -> ModuleType | None:
    """scikit-sparse's CHOLMOD module, if it is there with the interface of version 0.4."""
    try:
        module = importlib.import_module("sksparse.cholmod")
    except ImportError:
        return None
    return module if hasattr(module, "analyze") and not hasattr(module, "cho_factor") else None


class Cholesky(Protocol):
    def factorize(self, values: np.ndarray) -> float:
        """Factorise the matrix with these entries and return log |A|, or raise `NumericalError`."""

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """L⁻¹ columns."""

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """A⁻¹ columns."""

    def color(self, vector: np.ndarray) -> np.ndarray:
        """L vector."""


def _finite(log_determinant: float) -> float:
    if not np.isfinite(log_determinant):
        raise NumericalError("the remainder's covariance matrix is not positive definite")
    return log_determinant


def lower_matrix(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray | None = None
) -> sparse.csc_matrix:
    values = np.ones(len(indices)) if values is None else values
    return sparse.csc_matrix((values, indices, indptr), shape=(len(indptr) - 1,) * 2)


def symmetric_product(lower: sparse.csc_matrix, vector: np.ndarray) -> np.ndarray:
    """A vector, from A's lower triangle with each column's diagonal entry first."""
    return lower @ vector + lower.T @ vector - lower.data[lower.indptr[:-1]] * vector


class CholmodCholesky:
    def __init__(self, indptr: np.ndarray, indices: np.ndarray) -> None:
        module = cholmod()
        if module is None:
            raise ImportError(
                "This worker lacks CHOLMOD. Install the extra [cholmod] on all workers, or none."
            )
        self._indefinite = module.CholmodNotPositiveDefiniteError
        self._matrix = lower_matrix(indptr, indices)
        self._factor = module.analyze(self._matrix, mode="supernodal", ordering_method="natural")

    def factorize(self, values: np.ndarray) -> float:
        self._matrix.data = values
        try:
            self._factor.cholesky_inplace(self._matrix)
        except self._indefinite:
            return _finite(np.nan)
        return _finite(float(self._factor.logdet()))

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        return self._factor.solve_L(columns, use_LDLt_decomposition=False)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return self._factor.solve_A(columns)

    def color(self, vector: np.ndarray) -> np.ndarray:
        # L v = A L'⁻¹ v. Asking scikit-sparse for L itself would turn the workspace simplicial.
        return symmetric_product(self._matrix, self._factor.solve_Lt(vector, use_LDLt_decomposition=False))


class BandedCholesky:
    def __init__(self, indptr: np.ndarray, indices: np.ndarray) -> None:
        columns = np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
        depth = indices - columns
        self._band = np.zeros((depth.max() + 1, len(indptr) - 1), order="F")
        self._flat = self._band.reshape(-1, order="F")
        self._slots = columns * len(self._band) + depth

    def factorize(self, values: np.ndarray) -> float:
        self._flat.fill(0.0)
        self._flat[self._slots] = values
        failed = lapack.dpbtrf(self._band, lower=True, overwrite_ab=True)[1]
        return _finite(np.nan if failed else 2 * float(np.log(self._band[0]).sum()))

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        return lapack.dtbtrs(self._band, columns, uplo="L")[0]

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return lapack.dpbtrs(self._band, columns, lower=True)[0]

    def color(self, vector: np.ndarray) -> np.ndarray:
        return blas.dtbmv(len(self._band) - 1, self._band, vector, lower=True)
