"""Which pairs of sites the taper keeps, in an order that keeps the Cholesky factor sparse."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_info

from ..._numerics.cholesky import BandedCholesky, Cholesky, CholmodCholesky, cholmod, lower_matrix
from ..._numerics.jit import compiled
from ..._numerics.random_streams import FieldSeed, Stream
from ...covariance.remainder import JITTERS
from ...covariance.taper import pattern_weights
from ...errors import InputError, NumericalError, warn

_SMALL_BAND_FLOPS = 2e7  # below this, LAPACK's band routines beat CHOLMOD's overhead
_SLOW_BAND_FLOPS = 2e8
_MAX_BAND_BYTES = 8e9
_INSTALL_CHOLMOD = (
    "install SuiteSparse (on Debian or Ubuntu: apt-get install libsuitesparse-dev libopenblas0-pthread), "
    "then pip install 'scikit-sparse>=0.4.16,<0.5'"
)


@cache
def _say_once(message: str) -> None:
    warn(message)


def _lower_pattern(pairs: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Column pointers and sorted row indices, so each column starts with its diagonal."""
    size = len(order)
    rank = np.argsort(order).astype(np.int32)
    a, b = rank[pairs[:, 0]], rank[pairs[:, 1]]
    rows, columns = np.r_[np.maximum(a, b), rank], np.r_[np.minimum(a, b), rank]
    matrix = sparse.csc_matrix((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(size, size))
    matrix.sort_indices()
    return matrix.indptr, matrix.indices


def _bandwidth(pairs: np.ndarray, order: np.ndarray) -> int:
    rank = np.argsort(order)
    return int(np.abs(rank[pairs[:, 0]] - rank[pairs[:, 1]]).max(initial=0))


def _band_order(sites: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The better of a sweep along the long axis and reverse Cuthill-McKee."""
    long_axis = np.linalg.eigh(np.atleast_2d(np.cov(sites.T, bias=True)))[1][:, -1]
    sweep = np.argsort(sites @ (long_axis * np.sign(long_axis.sum() or 1)), kind="stable")
    lower = lower_matrix(*_lower_pattern(pairs, np.arange(len(sites))))
    search = reverse_cuthill_mckee((lower + lower.T).tocsr(), symmetric_mode=True)
    return min(sweep, search, key=lambda order: _bandwidth(pairs, order))


def _dissection_order(pairs: np.ndarray, size: int) -> np.ndarray:
    module = cholmod()
    assert module is not None
    matrix = lower_matrix(*_lower_pattern(pairs, np.arange(size)))
    try:
        return np.array(module.analyze(matrix, mode="supernodal", ordering_method="metis").P())
    except module.CholmodNotInstalledError:
        return np.array(module.analyze(matrix, mode="supernodal", ordering_method="amd").P())


def _cholmod_has_fast_blas() -> bool:
    """Whether an optimised BLAS is loaded, other than the private copies of NumPy and SciPy."""
    with_blas = [lib for lib in threadpool_info() if lib["user_api"] == "blas"]
    shared = [lib for lib in with_blas if ".libs" not in lib["filepath"] and ".dylibs" not in lib["filepath"]]
    return bool(shared) or not with_blas  # Apple's Accelerate is fast, and is not listed


def _choose_backend(size: int, bandwidth: int) -> str:
    flops = size * float(bandwidth) ** 2
    if flops < _SMALL_BAND_FLOPS:
        return "banded"
    if cholmod() is not None:
        if flops > _SLOW_BAND_FLOPS and not _cholmod_has_fast_blas():
            _say_once(
                "CHOLMOD is running on the reference BLAS, which is about ten times slower than OpenBLAS. "
                "On Debian or Ubuntu: apt-get install libopenblas0-pthread"
            )
        return "cholmod"
    if 8.0 * size * bandwidth > _MAX_BAND_BYTES:
        raise InputError(
            f"Without CHOLMOD, {size:,} sites need {8e-9 * size * bandwidth:.0f} GB for each chain. "
            f"Shorten the taper, or {_INSTALL_CHOLMOD}."
        )
    if flops > _SLOW_BAND_FLOPS and size > 2 * bandwidth:  # a fuller matrix has no sparsity to use
        _say_once(
            "Using SciPy's banded Cholesky, as scikit-sparse 0.4 was not found. "
            f"CHOLMOD would be faster on data of this size: {_INSTALL_CHOLMOD}."
        )
    return "banded"


@compiled
def _add_diagonal(indptr: np.ndarray, values: np.ndarray, factor: float, diagonal: np.ndarray) -> np.ndarray:
    out = values.copy()
    for i in range(len(diagonal)):
        out[indptr[i]] += factor * diagonal[i]
    return out


@dataclass(frozen=True, eq=False)
class TaperPattern:
    """The lower triangle of the taper matrix of `sites[order]`. Plain arrays, so it travels to workers."""

    order: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray
    backend: str

    @classmethod
    def build(cls, sites: np.ndarray, length: float, backend: str | None = None) -> "TaperPattern":
        pairs = cKDTree(sites).query_pairs(length, output_type="ndarray")
        order = _band_order(sites, pairs)
        backend = backend or _choose_backend(len(sites), _bandwidth(pairs, order))
        if backend == "cholmod":
            order = _dissection_order(pairs, len(sites))
        indptr, indices = _lower_pattern(pairs, order)
        return cls(order, indptr, indices, pattern_weights(sites[order], indptr, indices, length), backend)

    @property
    def diagonal(self) -> np.ndarray:
        """Where each site's own entry is."""
        return self.indptr[:-1]

    def add_diagonal(self, values: np.ndarray, factor: float, diagonal: np.ndarray) -> np.ndarray:
        """The entries of a matrix on this pattern plus factor * diag(diagonal)."""
        return _add_diagonal(self.indptr, values, factor, diagonal)

    def new_factor(self) -> Cholesky:
        kind = CholmodCholesky if self.backend == "cholmod" else BandedCholesky
        return kind(self.indptr, self.indices)


def prior_remainder(
    pattern: TaperPattern, factor: Cholesky, remainder: np.ndarray, parent: np.ndarray, seed: FieldSeed
) -> np.ndarray:
    """A draw of the remainder from its prior, given its covariances and the parent's on the pattern."""
    for jitter in JITTERS:
        try:
            factor.factorize(pattern.add_diagonal(remainder, jitter, parent[pattern.diagonal]))
        except NumericalError:
            continue
        return factor.color(seed.normals(Stream.REMAINDER, len(pattern.order)))
    raise NumericalError(f"The remainder of chain {seed.chain}, draw {seed.draw} could not be simulated.")
