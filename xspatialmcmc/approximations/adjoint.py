"""The part of the gradient that all remainders share: from pairs and features back to the coefficients.

Its cost does not grow with the number of coefficients.
"""

import numpy as np

from ..covariance.design import Design
from ..covariance.kernel_adjoint import push_cross, push_pairs
from .base import Gradient, Parent, Parts
from .feature_gradient import add_remainder_gradient
from .pseudo_observations import PseudoObservations


def dispersion_slope(
    data: PseudoObservations, dispersion: float, by_diagonal: np.ndarray, moments: np.ndarray
) -> float:
    """∂ℓ/∂ log noise variance, given ∂ℓ/∂V's diagonal and the moment root's rows from β on."""
    within = moments[: data.terms + 1]
    of_repeats = np.vdot(within, data.within @ within) / dispersion - (data.rows - len(data.sites))
    return float(dispersion * (by_diagonal @ data.variances) + 0.5 * of_repeats)


def pull_back(
    design: Design,
    parent: Parent,
    knots: np.ndarray,
    parts: Parts,
    indptr: np.ndarray,
    indices: np.ndarray,
    slopes: np.ndarray,
    by_features: np.ndarray,
    by_log_dispersion: float,
) -> Gradient:
    """`slopes` is ∂ℓ/∂C on the pattern, and `by_features` is ∂ℓ/∂U with the remainder held fixed."""
    adjoints = np.add(*push_pairs(parent.records, parent.records, indptr, indices, slopes))
    rank, features, records = parts.process.rank, parts.features, parts.process.records
    of_knots = np.zeros_like(parent.coefficients)
    if rank:
        by_features = np.pad(by_features, ((0, 0), (0, features.shape[1] - rank)))
        add_remainder_gradient(indptr, indices, slopes, features, by_features)
        inverse_root = parts.process.inverse_root[:rank]
        by_cross = by_features @ inverse_root.T
        at_sites, by_records = push_cross(parent.records, records, by_cross)
        adjoints += at_sites
        by_records += np.add(*push_cross(records, records, -0.5 * inverse_root @ (features.T @ by_cross)))
        links = design.surfaces.links(knots, parent.coefficients)
        of_knots = Design(design.surfaces, knots).pull_back(links, records, by_records)
    of_sites = design.pull_back(parent.links, parent.records, adjoints)
    return Gradient(of_sites + of_knots, by_log_dispersion)
