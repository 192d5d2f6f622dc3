"""Sparse Cholesky factors, A = L L', from CHOLMOD or from LAPACK's banded routines.

A factor is tied to one pattern: the lower triangle by columns, already in a good order. It is a workspace
that each `factorize` overwrites, and belongs to one thread.
"""

import importlib
import math
from functools import cache
from types import ModuleType
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..errors import NumericalError
from .band import back_substitute, fill_band, forward_substitute, narrow_cholesky
from .selected_inverse import Panels, band_panels, selected_inverse, sparse_panels

_NARROW = 24  # bands up to this wide are factorised in less time than LAPACK takes over its calls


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
        """L⁻¹ columns, which may overwrite them. They are C-contiguous and padded to whole vectors."""

    def unwhiten(self, columns: np.ndarray) -> np.ndarray:
        """L'⁻¹ columns, for the result of `whiten`, which it may overwrite."""

    def inverse_on_pattern(self) -> np.ndarray:
        """The entries of A⁻¹ where A has entries. This is the last use of a factorisation."""

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """A⁻¹ columns."""

    def color(self, vector: np.ndarray) -> np.ndarray:
        """L vector."""


def _finite(log_determinant: float) -> float:
    if not math.isfinite(log_determinant):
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
        self._analysis = module.analyze(self._matrix, mode="supernodal", ordering_method="natural")
        self._factor = self._analysis.copy()
        self._panels: Panels | None = None

    def factorize(self, values: np.ndarray) -> float:
        self._matrix.data = values
        try:
            self._factor.cholesky_inplace(self._matrix)
        except self._indefinite:
            return _finite(np.nan)
        return _finite(float(self._factor.logdet()))

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        return self._factor.solve_L(np.asfortranarray(columns), use_LDLt_decomposition=False)

    def unwhiten(self, columns: np.ndarray) -> np.ndarray:
        return self._factor.solve_Lt(columns, use_LDLt_decomposition=False)

    def inverse_on_pattern(self) -> np.ndarray:
        # Asking for L turns a factor simplicial, which is slow to use again.
        root, self._factor = self._factor.L(), self._analysis.copy()
        self._panels = self._panels or sparse_panels(root.indptr, root.indices)
        return selected_inverse(self._panels, root.data, self._matrix.indptr, self._matrix.indices)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return self._factor.solve_A(columns)

    def color(self, vector: np.ndarray) -> np.ndarray:
        # L v = A L'⁻¹ v. Asking scikit-sparse for L itself would spoil the workspace.
        return symmetric_product(self._matrix, self._factor.solve_Lt(vector, use_LDLt_decomposition=False))


class BandedCholesky:
    def __init__(self, indptr: np.ndarray, indices: np.ndarray) -> None:
        self._indptr, self._indices = indptr, indices
        depth = int((indices[indptr[1:] - 1] - np.arange(len(indptr) - 1)).max())
        self._band = np.zeros((depth + 1, len(indptr) - 1), order="F")
        self._panels: Panels | None = None

    def factorize(self, values: np.ndarray) -> float:
        fill_band(self._indptr, self._indices, values, self._band.T)
        if len(self._band) <= _NARROW:
            return _finite(narrow_cholesky(self._band.T))
        failed = lapack.dpbtrf(self._band, lower=True, overwrite_ab=True)[1]
        return _finite(np.nan if failed else 2 * float(np.log(self._band[0]).sum()))

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        forward_substitute(self._band.T, columns)
        return columns

    def unwhiten(self, columns: np.ndarray) -> np.ndarray:
        back_substitute(self._band.T, columns)
        return columns

    def inverse_on_pattern(self) -> np.ndarray:
        self._panels = self._panels or band_panels(self._band.shape[1], len(self._band))
        return selected_inverse(self._panels, self._band.T.reshape(-1), self._indptr, self._indices)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return lapack.dpbtrs(self._band, columns, lower=True)[0]

    def color(self, vector: np.ndarray) -> np.ndarray:
        return blas.dtbmv(len(self._band) - 1, self._band, vector, lower=True)
