"""The Vecchia remainder at the observed sites, drawn given all the data.

Noise lets distant sites matter, so no set of neighbours would do. Without noise, near sites screen the rest.
So the prior precision P = W'W comes from Vecchia's approximation of the noise-free remainder, and P + N⁻¹ is
solved by conjugate gradients, with an incomplete Cholesky factor (Schäfer, Katzfuss and Owhadi, 2021).
"""

import math

import numpy as np

from ..._numerics.jit import compiled
from ..._numerics.random_streams import Stream
from ..._numerics.simd import at
from ...covariance.remainder import JITTERS
from ...errors import NumericalError
from ..base import Conditioned
from .conditionals import conditional_weights
from .neighborhoods import Cliques, Neighborhoods

_TOLERANCE, _MOST_STEPS = 1e-7, 2000
_BREAKDOWN = 100.0  # the diagonal of F'F over that of the matrix


@compiled
def _precision_times(members: np.ndarray, weights: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """W'W vector. An absent member has weight zero."""
    out = np.zeros(len(vector))
    for i in range(len(members)):
        residual = 0.0
        for a in range(members.shape[1]):
            residual += weights[i, a] * vector[members[i, a]]
        for a in range(members.shape[1]):
            out[members[i, a]] += weights[i, a] * residual
    return out


@compiled
def _solve(members: np.ndarray, weights: np.ndarray, sequence: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """W⁻¹ vector."""
    out = vector.copy()
    for i in sequence:
        running = out[i]
        for a in range(members.shape[1] - 1):
            running -= weights[i, a] * out[members[i, a]]
        out[i] = running / weights[i, -1]
    return out


@compiled
def _solve_transposed(
    members: np.ndarray, weights: np.ndarray, sequence: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    out = vector.copy()
    for i in sequence[::-1]:
        solved = out[i] = out[i] / weights[i, -1]
        for a in range(members.shape[1] - 1):
            out[members[i, a]] -= weights[i, a] * solved
    return out


@compiled
def _incomplete_factor(
    cliques: Cliques, weights: np.ndarray, sequence: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """F on W's pattern, with F'F near W'W + diag(diagonal). `excess` is what the rows so far leave of that."""
    members, offsets, indptr, indices = cliques
    factor, excess, last = np.zeros_like(weights), np.zeros(len(indices)), members.shape[1] - 1
    excess[indptr[:-1]] = diagonal
    for i in sequence[::-1]:
        w, f = weights[i], factor[i]
        f[last] = math.sqrt(w[last] ** 2 + max(excess[indptr[i]], diagonal[i]))
        for a in range(last):
            if members[i, a] >= 0:
                f[a] = (w[last] * w[a] + excess[indptr[i] + offsets[i, last * (last + 1) // 2 + a]]) / f[last]
                start, row = at(indptr[members[i, a]]), a * (a + 1) // 2
                excess[start] += w[a] * w[a] - f[a] * f[a]
                for b in range(a):
                    excess[start + offsets[i, at(row + b)]] += w[a] * w[b] - f[a] * f[b]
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
    members, factor = graph.cliques.members, _preconditioner(graph, weights, 1 / noise)
    solution, direction, residual, before = np.zeros(len(values)), 0.0 * values, values / noise, 1.0
    for _ in range(_MOST_STEPS):
        whitened = _solve_transposed(members, factor, graph.sequence, residual)
        error = whitened @ whitened  # about the squared error in posterior standard deviations, summed
        if error <= _TOLERANCE**2 * len(values):
            return solution
        direction = _solve(members, factor, graph.sequence, whitened) + error / before * direction
        pushed = _precision_times(members, weights, direction) + direction / noise
        step, before = error / (direction @ pushed), error
        solution, residual = solution + step * direction, residual - step * pushed
    return None


def latent_remainder(graph: Neighborhoods, state: Conditioned) -> np.ndarray:
    seed, variances = state.seed, state.parent.pairs[graph.cliques.indptr[:-1]]
    for jitter in JITTERS:
        weights, log_determinant = conditional_weights(
            graph.cliques, state.parts.remainder, jitter * variances
        )
        if math.isfinite(log_determinant):
            prior = _solve(
                graph.cliques.members, weights, graph.sequence, seed.normals(Stream.REMAINDER, len(weights))
            )
            correction = _smooth(graph, weights, state.variances, state.residual - prior - state.errors())
            if correction is not None:
                return prior + correction
    raise NumericalError(f"The remainder of chain {seed.chain}, draw {seed.draw} could not be simulated.")
