"""The part of the gradient that all remainders share: from pairs and loadings back to the coefficients.

Its cost does not grow with the number of coefficients.
"""

import numpy as np

from .._numerics.jit import compiled
from .._numerics.simd import LANES, at, load, store
from ..covariance.design import Design
from ..covariance.kernel_adjoint import push_cross, push_pairs
from .base import Gradient, Parent, Parts
from .pseudo_observations import PseudoObservations


def dispersion_slope(
    data: PseudoObservations, dispersion: float, by_diagonal: np.ndarray, moments: np.ndarray
) -> float:
    """∂ℓ/∂ log noise variance, given ∂ℓ/∂V's diagonal and the moment root's rows from β on."""
    within = moments[: data.terms + 1]
    of_repeats = np.vdot(within, data.within @ within) / dispersion - (data.rows - len(data.sites))
    return float(dispersion * (by_diagonal @ data.variances) + 0.5 * of_repeats)


@compiled
def _take_remainder_share(
    indptr: np.ndarray, indices: np.ndarray, slopes: np.ndarray, loadings: np.ndarray, by_loadings: np.ndarray
) -> None:
    """The remainder depends on C - U U', so a pair's slope pulls on the loadings of both its sites."""
    width = loadings.shape[1]
    for i in range(len(indptr) - 1):
        for pair in range(at(indptr[i]), at(indptr[i + 1])):
            for k in range(0, width, LANES):
                first, other = i * width + k, indices[pair] * width + k
                store(by_loadings, first, load(by_loadings, first) - slopes[pair] * load(loadings, other))
                store(by_loadings, other, load(by_loadings, other) - slopes[pair] * load(loadings, first))


def pull_back(
    design: Design,
    parent: Parent,
    knots: np.ndarray,
    parts: Parts,
    indptr: np.ndarray,
    indices: np.ndarray,
    slopes: np.ndarray,
    by_loadings: np.ndarray,
    by_log_dispersion: float,
) -> Gradient:
    """`slopes` is ∂ℓ/∂C on the pattern, and `by_loadings` is ∂ℓ/∂U with the remainder held fixed."""
    adjoints = np.add(*push_pairs(parent.records, parent.records, indptr, indices, slopes))
    rank, loadings, records = parts.process.rank, parts.loadings, parts.process.records
    of_knots = np.zeros_like(parent.coefficients)
    if rank:
        by_loadings = np.pad(by_loadings, ((0, 0), (0, loadings.shape[1] - rank)))
        _take_remainder_share(indptr, indices, slopes, loadings, by_loadings)
        inverse_root = parts.process.inverse_root[:rank]
        by_cross = by_loadings @ inverse_root.T
        at_sites, by_records = push_cross(parent.records, records, by_cross)
        adjoints += at_sites
        by_records += np.add(*push_cross(records, records, -0.5 * inverse_root @ (loadings.T @ by_cross)))
        links = design.surfaces.links(knots, parent.coefficients)
        of_knots = Design(design.surfaces, knots).pull_back(links, records, by_records)
    of_sites = design.pull_back(parent.links, parent.records, adjoints)
    return Gradient(of_sites + of_knots, by_log_dispersion)
