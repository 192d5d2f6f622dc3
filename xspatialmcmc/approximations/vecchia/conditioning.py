"""The Vecchia remainder at the observed sites, drawn given all the data.

Noise lets distant sites matter, so no set of neighbours would do. Without noise, near sites screen the rest.
So the prior precision P = W'W comes from Vecchia's approximation of the noise-free remainder, and P + N⁻¹ is
solved by conjugate gradients, with an incomplete Cholesky factor (Schäfer, Katzfuss and Owhadi, 2021).
"""

import math

import numpy as np

from ..._numerics.jit import compiled_in_place
from ..._numerics.random_streams import Stream
from ..._numerics.simd import at
from ...covariance.remainder import JITTERS
from ...errors import NumericalError
from ..base import Conditioned
from .conditionals import conditional_weights
from .neighborhoods import Cliques, Neighborhoods

_TOLERANCE, _MOST_STEPS = 1e-7, 2000
_BREAKDOWN = 100.0  # the diagonal of F'F over that of the matrix


@compiled_in_place
def _add_precision_times(
    members: np.ndarray, weights: np.ndarray, vector: np.ndarray, out: np.ndarray
) -> None:
    """Add W'W vector to `out`. An absent member has weight zero."""
    for i in range(len(members)):
        residual = 0.0
        for a in range(members.shape[1]):
            residual += weights[i, a] * vector[members[i, a]]
        for a in range(members.shape[1]):
            out[members[i, a]] += weights[i, a] * residual


@compiled_in_place
def _solve(members: np.ndarray, weights: np.ndarray, sequence: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite the vector by W⁻¹ vector."""
    for i in sequence:
        running = vector[i]
        for a in range(members.shape[1] - 1):
            running -= weights[i, a] * vector[members[i, a]]
        vector[i] = running / weights[i, -1]


@compiled_in_place
def _solve_transposed(
    members: np.ndarray, weights: np.ndarray, sequence: np.ndarray, vector: np.ndarray
) -> None:
    """Overwrite the vector by W'⁻¹ vector."""
    for k in range(len(sequence) - 1, -1, -1):
        i = sequence[k]
        solved = vector[i] / weights[i, -1]
        vector[i] = solved
        for a in range(members.shape[1] - 1):
            vector[members[i, a]] -= weights[i, a] * solved


@compiled_in_place
def _fill_incomplete_factor(
    cliques: Cliques,
    weights: np.ndarray,
    sequence: np.ndarray,
    diagonal: np.ndarray,
    excess: np.ndarray,
    factor: np.ndarray,
) -> None:
    """F on W's pattern, with F'F near W'W + diag(diagonal).

    `excess` holds, for each pair, what the rows so far leave of that matrix. It starts as the diagonal.
    """
    members, offsets, indptr, _ = cliques
    last = members.shape[1] - 1
    for k in range(len(sequence) - 1, -1, -1):
        i = sequence[k]
        w = weights[i]
        f = factor[i]
        f[last] = math.sqrt(w[last] * w[last] + max(excess[indptr[i]], diagonal[i]))
        for a in range(last):
            if members[i, a] >= 0:
                f[a] = (w[last] * w[a] + excess[indptr[i] + offsets[i, last * (last + 1) // 2 + a]]) / f[last]
                start = at(indptr[members[i, a]])
                row = a * (a + 1) // 2
                excess[start] += w[a] * w[a] - f[a] * f[a]
                for b in range(a):
                    excess[start + offsets[i, at(row + b)]] += w[a] * w[b] - f[a] * f[b]


def _incomplete_factor(
    cliques: Cliques, weights: np.ndarray, sequence: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    factor = np.zeros_like(weights)
    excess = np.zeros(len(cliques.indices))
    excess[cliques.indptr[:-1]] = diagonal
    _fill_incomplete_factor(cliques, weights, sequence, diagonal, excess, factor)
    return factor


def _preconditioner(graph: Neighborhoods, weights: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """The incomplete factor can break down for a very smooth field. One that leaves out the excess cannot."""
    factor = _incomplete_factor(graph.cliques, weights, graph.sequence, diagonal)
    with np.errstate(over="ignore"):
        found, wanted = (
            np.bincount(graph.cliques.members.clip(0).ravel(), part.ravel() ** 2)
            for part in (factor, weights)
        )
    if (found < _BREAKDOWN * (wanted + diagonal)).all():
        return factor
    pivots = np.sqrt(weights[:, -1] ** 2 + diagonal)
    return np.column_stack([weights[:, :-1] * (weights[:, -1] / pivots)[:, None], pivots])


def _smooth(
    graph: Neighborhoods, weights: np.ndarray, noise: np.ndarray, values: np.ndarray
) -> np.ndarray | None:
    """(P + N⁻¹)⁻¹ N⁻¹ values, or None if it is not reached."""
    members = graph.cliques.members
    factor = _preconditioner(graph, weights, 1 / noise)
    solution = np.zeros(len(values))
    direction = np.zeros(len(values))
    residual = values / noise
    previous_error = 1.0
    for _ in range(_MOST_STEPS):
        preconditioned = residual.copy()
        _solve_transposed(members, factor, graph.sequence, preconditioned)
        # This is about the sum of the squared errors, in posterior standard deviations.
        error = preconditioned @ preconditioned
        if error <= _TOLERANCE**2 * len(values):
            return solution
        _solve(members, factor, graph.sequence, preconditioned)
        direction = preconditioned + error / previous_error * direction
        product = np.zeros(len(values))
        _add_precision_times(members, weights, direction, product)
        product += direction / noise
        step = error / (direction @ product)
        solution += step * direction
        residual -= step * product
        previous_error = error
    return None


def latent_remainder(graph: Neighborhoods, state: Conditioned) -> np.ndarray:
    seed = state.seed
    variances = state.parts.parent.pairs[graph.cliques.indptr[:-1]]
    for jitter in JITTERS:
        weights, log_determinant = conditional_weights(
            graph.cliques, state.parts.remainder, jitter * variances
        )
        if math.isfinite(log_determinant):
            prior = seed.normals(Stream.REMAINDER, len(weights))
            _solve(graph.cliques.members, weights, graph.sequence, prior)
            correction = _smooth(graph, weights, state.variances, state.residual - prior - state.errors())
            if correction is not None:
                return prior + correction
    raise NumericalError(f"The remainder of chain {seed.chain}, draw {seed.draw} could not be simulated.")
