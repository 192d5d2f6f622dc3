"""The gradient of the tapered likelihood, at a cost that does not grow with the number of coefficients.

With η and β integrated out, dℓ = tr(G dΣ) for G = (Q Q' - V⁻¹) / 2, where Q = V⁻¹ [U X z] M and M M' holds the
posterior second moments of (η, β, -1). As Σ = U U' + T ∘ (C - U U') + noise, V⁻¹ is needed on the pattern only.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..model.fields_adjoint import link_adjoints
from ..model.jit import compiled
from ..model.kernel_adjoint import push_cross, push_pairs
from ..model.simd import LANES, at, load, row_dot, store
from .base import Gradient, Parent

if TYPE_CHECKING:
    from .tapered import Factorization, TaperedLikelihood


@compiled
def _pair_slopes(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    q: np.ndarray,
    loadings: np.ndarray,
    slopes: np.ndarray,
    by_loadings: np.ndarray,
) -> None:
    """Turn V⁻¹ in `slopes` into ∂ℓ/∂C, and take the remainder's share, 2 (G ∘ T) U, from ∂ℓ/∂U."""
    width = loadings.shape[1]
    for i in range(len(indptr) - 1):
        for pair in range(at(indptr[i]), at(indptr[i + 1])):
            j = indices[pair]
            slope = (row_dot(q, i, q, j) - slopes[pair]) * weights[pair] * (0.5 if i == j else 1.0)
            slopes[pair] = slope
            for k in range(0, width, LANES):
                own, other = i * width + k, j * width + k
                store(by_loadings, own, load(by_loadings, own) - slope * load(loadings, other))
                store(by_loadings, other, load(by_loadings, other) - slope * load(loadings, own))


def tapered_gradient(
    likelihood: "TaperedLikelihood",
    parent: Parent,
    knots: np.ndarray,
    noise_variance: float,
    parts: "Factorization",
) -> Gradient:
    fields, data, pattern = likelihood.fields, likelihood.observations, likelihood.pattern
    rank, loadings, moments = parts.process.rank, parts.loadings, parts.evaluation.moment_root()
    solved = parts.factor.unwhiten(parts.whitened)
    q = np.ascontiguousarray(solved) @ moments
    # Q Q' U - V⁻¹ U, simplified by the normal equations of η.
    by_loadings = np.zeros_like(loadings)
    by_loadings[:, :rank] = -(q @ moments[:rank].T)
    slopes = parts.factor.inverse_on_pattern()
    _pair_slopes(pattern.indptr, pattern.indices, pattern.weights, q, loadings, slopes, by_loadings)

    within = moments[rank : rank + data.terms + 1]
    by_log_noise = noise_variance * (slopes[pattern.diagonal] @ data.noise_share) + 0.5 * (
        np.vdot(within, data.within @ within) / noise_variance - (data.rows - len(data.sites))
    )
    adjoints = np.add(*push_pairs(parent.records, parent.records, pattern.indptr, pattern.indices, slopes))
    by_coefficients = 0.0
    if rank:
        inverse_root, records = parts.process.inverse_root[:rank], parts.process.records
        by_cross = by_loadings @ inverse_root.T
        at_sites, at_knots = push_cross(parent.records, records, by_cross)
        adjoints += at_sites
        at_knots += np.add(*push_cross(records, records, -0.5 * inverse_root @ (loadings.T @ by_cross)))
        design = fields.design(knots)
        by_coefficients = design.T @ link_adjoints(fields, design @ parent.coefficients, records, at_knots)
    links = likelihood.design @ parent.coefficients
    by_coefficients += likelihood.design.T @ link_adjoints(fields, links, parent.records, adjoints)
    return Gradient(np.asarray(by_coefficients), float(by_log_noise))
