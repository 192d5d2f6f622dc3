"""The part of the gradient that all remainders share: from pairs and features back to the surfaces' weights.

This is reverse-mode differentiation, so its cost does not grow with the number of weights. A name such as `by_pairs`
stands for the derivative of the log-likelihood by those pairs' covariances.
"""

import numpy as np

from ..covariance.design import Design
from ..covariance.kernel_adjoint import push_cross, push_pairs
from .base import Approximation, Gradient, Parts
from .feature_gradient import add_remainder_gradient
from .site_means import SiteMeans


def _by_log_noise(data: SiteMeans, parts: Parts, by_diagonal: np.ndarray) -> np.ndarray:
    """At each site. The noise enters V's diagonal, and the density of the site's repeats."""
    gradient = parts.noise * data.variances * by_diagonal
    deviations, site, counts = data.repeats
    if len(site):
        rank = parts.process.rank
        residuals = deviations @ parts.evaluation.moment_root()[rank : rank + data.terms + 1]
        expected_squares = np.bincount(site, (residuals**2).sum(axis=1), len(counts))
        gradient += (expected_squares / parts.noise - counts) / 2
    return gradient


def pull_back(
    approximation: Approximation,
    parts: Parts,
    by_pairs: np.ndarray,
    by_diagonal: np.ndarray,
    by_features: np.ndarray,
    dispersion: float,
) -> Gradient:
    """`by_diagonal` is for V's diagonal, and `by_features` is for U with the remainder held fixed."""
    parent = parts.parent
    covariance = approximation.covariance
    by_records = np.add(*push_pairs(parent.records, parent.records, *approximation.pairs, by_pairs))
    by_weights = np.zeros_like(parent.weights)

    if rank := parts.process.rank:
        # U = C(sites, knots) R⁻¹, where R'R = C(knots, knots).
        at_knots = parts.process.records
        by_features = np.pad(by_features, ((0, 0), (0, parts.features.shape[1] - rank)))
        add_remainder_gradient(*approximation.pairs, by_pairs, parts.features, by_features)
        inverse_root = parts.process.inverse_root[:rank]
        by_cross = by_features @ inverse_root.T
        by_sites, by_knots = push_cross(parent.records, at_knots, by_cross)
        by_records += by_sites
        by_knots += np.add(
            *push_cross(at_knots, at_knots, -0.5 * inverse_root @ (parts.features.T @ by_cross))
        )
        points = covariance.knot_points(parts.knots)
        predictors = covariance.predictors(points, parent.weights)
        by_weights += Design(covariance, points).pull_back(predictors, at_knots, by_knots, np.zeros(rank))

    by_log_noise = _by_log_noise(approximation.data, parts, by_diagonal)
    by_log_noise *= covariance.noise.link.derivative(covariance.log_noise(parent.predictors, dispersion))
    by_weights += approximation.design.pull_back(parent.predictors, parent.records, by_records, by_log_noise)
    return Gradient(by_weights, float(by_log_noise.sum()))
