"""Vecchia's factor W, with W'W ≈ V⁻¹: row i is site i's standardised residual given its neighbours.

W is stored as `weights` on the cliques' members. The small matrices of sixteen sites are factorised side by
side, so a scratch array holds cells of sixteen values.
"""

import math
from functools import partial

import numpy as np

from ..._numerics.jit import compiled, compiled_inline
from ..._numerics.parallel import in_parts
from ..._numerics.simd import LANES, at, load, multiply_add, row_dot, splat, store
from .neighborhoods import Cliques
from .ordering import ABSENT

_SITES = 4 * LANES
_WORK_PER_ENTRY = 0.2  # in pair covariances


@compiled_inline
def _eliminate(cells: np.ndarray, out: int, left: int, step: int, right: int, count: int, scale: int) -> None:
    """cells[out] = (cells[out] - Σ cells[left + k step] cells[right + k]) cells[scale]."""
    out, left, step, right, scale = out * _SITES, left * _SITES, step * _SITES, right * _SITES, scale * _SITES
    s0 = s1 = s2 = s3 = splat(0.0)
    for _ in range(count):
        s0 = multiply_add(load(cells, left), load(cells, right), s0)
        s1 = multiply_add(load(cells, left + 4), load(cells, right + 4), s1)
        s2 = multiply_add(load(cells, left + 8), load(cells, right + 8), s2)
        s3 = multiply_add(load(cells, left + 12), load(cells, right + 12), s3)
        left, right = left + step, right + _SITES
    for k, summed in enumerate((s0, s1, s2, s3)):
        store(
            cells, out + k * LANES, (load(cells, out + k * LANES) - summed) * load(cells, scale + k * LANES)
        )


@compiled
def _factorize(
    cliques: Cliques, values: np.ndarray, diagonal: np.ndarray, first: int, cells: np.ndarray
) -> None:
    """Leave L in the first size² cells, by rows, and the reciprocals of its diagonal in the next row."""
    members, offsets, indptr, _ = cliques
    size = members.shape[1]
    for lane in range(_SITES):
        site = at(min(first + lane, len(members) - 1))
        for a in range(size):
            member, row = members[site, a], a * (a + 1) // 2
            start = at(indptr[member])
            for b in range(a):
                cells[at(a * size + b), lane] = (
                    values[start + offsets[site, at(row + b)]] if member >= 0 else 0.0
                )
            cells[at(a * size + a), lane] = values[start] + diagonal[member] if member >= 0 else 1.0
        for b in range(size):
            if members[site, b] != ABSENT:
                break
            for a in range(b + 1, size):
                cells[a * size + b, lane] = 0.0
    for a in range(size):
        reciprocal = size * size + a
        cells[reciprocal] = 1.0
        for b in range(a + 1):
            _eliminate(cells, a * size + b, a * size, 1, b * size, b, size * size + b)
        for lane in range(_SITES):
            cells[at(reciprocal), lane] = 1.0 / math.sqrt(cells[at(a * size + a), lane])


@compiled_inline
def _solve_upper(cells: np.ndarray, size: int, vector: int) -> None:
    for b in range(size - 1, -1, -1):
        _eliminate(cells, vector + b, (b + 1) * size + b, size, vector + b + 1, size - 1 - b, size * size + b)


@compiled
def _fill_weights(
    cliques: Cliques, values: np.ndarray, diagonal: np.ndarray, weights: np.ndarray, first: int, stop: int
) -> float:
    size, log_determinant = weights.shape[1], 0.0
    cells, vector = np.zeros((size * (size + 2), _SITES)), size * (size + 1)
    for start in range(first, stop, _SITES):
        _factorize(cliques, values, diagonal, start, cells)
        cells[vector:], cells[-1] = 0.0, 1.0
        _solve_upper(cells, size, vector)
        for lane in range(min(_SITES, stop - start)):
            for a in range(size):
                weights[at(start + lane), a] = cells[at(vector + a), lane]
            log_determinant -= 2.0 * math.log(cells[-1, lane])
    return log_determinant


def _in_parts_of(cliques: Cliques, function: partial) -> list:
    return in_parts(function, len(cliques.members), int(cliques.offsets.size * _WORK_PER_ENTRY))


def conditional_weights(
    cliques: Cliques, values: np.ndarray, diagonal: np.ndarray
) -> tuple[np.ndarray, float]:
    """W for the pairs' covariances plus a diagonal, and -log |W'W|, which is not finite on failure."""
    weights = np.empty(cliques.members.shape)
    return weights, sum(_in_parts_of(cliques, partial(_fill_weights, cliques, values, diagonal, weights)))


@compiled
def _fill_whitened(
    members: np.ndarray, weights: np.ndarray, columns: np.ndarray, out: np.ndarray, first: int, stop: int
) -> None:
    width = columns.shape[1]
    for i in range(first, stop):
        for k in range(0, width, LANES):
            running = splat(0.0)
            for a in range(members.shape[1]):  # an absent member has weight zero
                running = multiply_add(
                    weights[i, a], load(columns, max(members[i, a], 0) * width + k), running
                )
            store(out, i * width + k, running)


def whiten(cliques: Cliques, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """W columns, which are C-contiguous and padded."""
    out = np.empty_like(columns)
    _in_parts_of(cliques, partial(_fill_whitened, cliques.members, weights, columns, out))
    return out


@compiled
def unwhiten(members: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """W' columns."""
    out, width = np.zeros_like(columns), columns.shape[1]
    for i in range(len(members)):
        for a in range(members.shape[1]):
            for k in range(0, width, LANES):
                target = max(members[i, a], 0) * width + k
                store(out, target, load(out, target) + weights[i, a] * load(columns, i * width + k))
    return out


@compiled
def _fill_pulls(
    cliques: Cliques,
    values: np.ndarray,
    diagonal: np.ndarray,
    residuals: np.ndarray,
    whitened: np.ndarray,
    pulls: np.ndarray,
    first: int,
    stop: int,
) -> None:
    members, size = cliques.members, pulls.shape[1]
    cells, vector = np.zeros((size * (size + 2), _SITES)), size * (size + 1)
    for start in range(first, stop, _SITES):
        _factorize(cliques, values, diagonal, start, cells)
        for lane in range(min(_SITES, stop - start)):
            site = start + lane
            for a in range(size - 1):
                member = members[site, a]
                cells[vector + a, lane] = row_dot(residuals, member, whitened, site) if member >= 0 else 0.0
            cells[-1, lane] = 0.5 * (row_dot(whitened, site, whitened, site) - 1.0)
        for b in range(size - 1):
            _eliminate(cells, vector + b, b * size, 1, vector, b, size * size + b)
        _solve_upper(cells, size, vector)
        for lane in range(min(_SITES, stop - start)):
            for a in range(size):
                pulls[at(start + lane), a] = cells[at(vector + a), lane]


@compiled
def _add_slopes(
    cliques: Cliques, weights: np.ndarray, pulls: np.ndarray, slopes: np.ndarray, first: int, stop: int
) -> None:
    """Only for the pairs listed under these sites, so that threads never add to the same one."""
    members, offsets, indptr, _ = cliques
    for i in range(len(members)):
        for a in range(members.shape[1]):
            if first <= members[i, a] < stop:
                start, row, weight, pull = (
                    at(indptr[members[i, a]]),
                    a * (a + 1) // 2,
                    weights[i, a],
                    pulls[i, a],
                )
                for b in range(a):
                    slopes[start + offsets[i, at(row + b)]] += weight * pulls[i, b] + pull * weights[i, b]
                slopes[start] += weight * pull


def pair_slopes(
    cliques: Cliques, values: np.ndarray, diagonal: np.ndarray, weights: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The derivative of log |W| - |W residuals|² / 2 by each pair's covariance, and W residuals.

    For a clique with covariance K, weights w and whitened residuals e, it is h' dK w, where
    h = K⁻¹ (residuals e) over the neighbours alone, plus w (|e|² - 1) / 2.
    """
    whitened, pulls, slopes = (
        whiten(cliques, weights, residuals),
        np.empty_like(weights),
        np.zeros(len(values)),
    )
    _in_parts_of(cliques, partial(_fill_pulls, cliques, values, diagonal, residuals, whitened, pulls))
    _in_parts_of(cliques, partial(_add_slopes, cliques, weights, pulls, slopes))
    return slopes, whitened
