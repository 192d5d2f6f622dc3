"""Fisher's information about θ, from Vecchia's conditionals, at one likelihood for each surface.

The log-likelihood is a sum over the sites of log w - e² / 2, where w is the root of a site's conditional precision and
e its standardised residual. Let a and u be the derivatives of log w and of e by the level of a surface. A surface
hardly changes within a neighbourhood, so the information of two surfaces' weights is the sum of (a a' + u u') b b',
where b holds the basis functions at the site. That is never indefinite.

Where the field varies far more overall than between neighbours, a surface's slope matters too. One more gradient
measures what that adds.
"""

import itertools
from contextlib import suppress

import numpy as np
from scipy import sparse

from ..errors import NumericalError
from .posterior import Posterior, State

_TOLERATED = 0.3  # of the precision's diagonal


def _add_shortfall(posterior: Posterior, state: State, matrix: np.ndarray) -> None:
    """Step each weight by one conditional sd, and raise its diagonal by the change of gradient that was missed."""
    diagonal = 1 + matrix.diagonal()
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(matrix))
    step = np.where(posterior.layout.is_local, signs / np.sqrt(diagonal), 0.0)
    with suppress(NumericalError):
        after = posterior.moved(state, state.theta + step, with_gradient=True)
        change = posterior.with_gradient(state).gradient - after.gradient
        missed = np.abs(step * (change - step - matrix @ step))
        matrix[np.diag_indices_from(matrix)] += np.maximum(missed - _TOLERATED, 0) * diagonal


def information(posterior: Posterior, state: State) -> np.ndarray:
    layout = posterior.layout
    centers, cell = posterior.cells
    inputs = posterior.approximation.covariance.axes.named(centers)
    designs = {group.basis.name: group.basis.design(inputs) for group in layout.surfaces.groups}

    noise = len(layout.surfaces.members) - 1
    # Each part of θ has a surface whose level it moves, and a matrix that says by how much in each cell.
    parts = [
        (surface, entries, designs[block.basis.name] * block.tau)
        for block, surface, entries in layout.blocks.values()
    ]
    of_family = layout.gradient(0 * state.weights, posterior.family.gradient(1.0, state.parameters))
    if of_family.any():
        parts.append(
            (noise, np.flatnonzero(of_family), np.tile(of_family[of_family != 0], (len(centers), 1)))
        )

    matrix = np.zeros((layout.size, layout.size))
    if not parts:
        return matrix
    surfaces = sorted({surface for surface, _, _ in parts})
    changes = posterior.conditionals(state, surfaces)
    # A site's repeats say nothing of the field, but each adds a half to the information about the log noise.
    repeats = np.bincount(cell, posterior.approximation.data.repeats.counts, len(centers))[:, None] / 2
    sums: dict[tuple[int, int], np.ndarray] = {}
    for (i, first), (j, second) in itertools.combinations_with_replacement(enumerate(surfaces), 2):
        products = np.einsum("ks,ks->s", changes[:, i], changes[:, j])
        sums[first, second] = sums[second, first] = np.bincount(cell, products, len(centers))[:, None]
    if noise in surfaces:
        sums[noise, noise] = sums[noise, noise] + repeats

    for (first, rows, left), (second, columns, right) in itertools.combinations_with_replacement(parts, 2):
        block = left.T @ (right * sums[first, second])
        block = block.toarray() if sparse.issparse(block) else block
        matrix[np.ix_(rows, columns)] = block
        matrix[np.ix_(columns, rows)] = block.T
    if not np.isfinite(matrix).all():
        raise NumericalError("the information is not finite")
    if layout.is_local.any():
        _add_shortfall(posterior, state, matrix)
    return matrix
