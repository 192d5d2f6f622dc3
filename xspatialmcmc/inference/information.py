"""Fisher's information about θ, from Vecchia's conditionals, at one likelihood for each surface.

The log-likelihood is a sum over sites of log w - e² / 2. Let a and u be the derivatives of log w and e by the level of
a surface. A surface hardly changes within a neighbourhood, so the information of two surfaces' weights is the sum of
(a a' + u u') b b', where b holds the basis functions at the site. That is never indefinite.

Where the field varies far more overall than between neighbours, a surface's slope matters too. One more gradient
measures what that adds.
"""

import itertools
from contextlib import suppress

import numpy as np
from scipy import sparse

from ..covariance.surfaces import SD
from ..errors import NumericalError
from .posterior import Posterior, State

_TOLERATED = 0.3  # of the precision's diagonal


def _add_shortfall(posterior: Posterior, state: State, matrix: np.ndarray) -> None:
    """Step each weight by one conditional sd, and raise its diagonal by the change of gradient that was missed."""
    is_weight, diagonal = posterior.layout.is_weight, 1 + matrix.diagonal()
    step = np.random.default_rng(0).choice([-1.0, 1.0], len(matrix)) * is_weight / np.sqrt(diagonal)
    with suppress(NumericalError):
        change = (
            posterior.with_gradient(state).gradient
            - posterior.at(state.theta + step, state.knots, True).gradient
        )
        missed = np.abs(step * (change - step - matrix @ step))
        matrix[np.diag_indices_from(matrix)] += np.maximum(missed - _TOLERATED, 0) * diagonal


def information(posterior: Posterior, state: State) -> np.ndarray:
    layout, surfaces, (centers, group) = posterior.layout, posterior.layout.surfaces, posterior.groups
    free = np.unique(layout.surface[layout.surface >= 0]).tolist()
    dispersion = posterior.family.dispersion(state.parameters)
    changes = posterior.approximation.conditionals(state.coefficients, state.knots, dispersion, free)

    # Each block of θ has a row of `changes`, and a design at the groups' centres.
    coarse, blocks = surfaces.design(centers), []
    for row, surface in enumerate(free):
        entries = np.flatnonzero((layout.surface == surface) & ~layout.is_fine)
        blocks.append((row, entries, coarse[:, layout.function[entries]] * layout.prior_sd[entries]))
    if surfaces.fine and layout.is_fine.any():
        blocks.append(
            (
                free.index(SD),
                np.flatnonzero(layout.is_fine),
                surfaces.fine.design(centers) * surfaces.fine.tau,
            )
        )
    of_family = layout.gradient(0 * state.coefficients, posterior.family.gradient(1.0))
    blocks.append((-1, np.flatnonzero(of_family), np.tile(of_family[of_family != 0], (len(centers), 1))))

    matrix = np.zeros((layout.size, layout.size))
    for (i, rows, left), (j, columns, right) in itertools.combinations_with_replacement(blocks, 2):
        sums = np.bincount(group, np.einsum("ks,ks->s", changes[:, i], changes[:, j]), len(centers))
        block = left.T @ (right * sums[:, None])
        block = block.toarray() if sparse.issparse(block) else block
        matrix[np.ix_(rows, columns)], matrix[np.ix_(columns, rows)] = block, block.T
    if not np.isfinite(matrix).all():
        raise NumericalError("the information is not finite")
    if layout.is_weight.any():
        _add_shortfall(posterior, state, matrix)
    return matrix
