"""Vecchia's factor W, with W'W ≈ V⁻¹: row i is site i's standardised residual given its neighbours.

W is stored as `weights` on the cliques' members. The small matrices of sixteen sites are factorised side by
side, so a scratch array holds cells of sixteen values.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from ..._numerics.jit import compiled_helper, compiled_in_place, compiled_inline
from ..._numerics.parallel import in_parts
from ..._numerics.simd import LANES, at, fill, load, multiply_add, row_dot, splat, store
from ...neighbors.tree import ABSENT
from .neighborhoods import Cliques

_Result = TypeVar("_Result")

_SITES = 4 * LANES
# The time for one entry of a clique's matrix, over that for one covariance. It tells when threads are worth starting.
_WORK_PER_ENTRY = 0.2


def _new_cells(cliques: Cliques) -> np.ndarray:
    """Scratch for the cliques' matrices by rows, then the reciprocals of their factors' diagonals, then a vector."""
    size = cliques.members.shape[1]
    return np.zeros((size * (size + 2), _SITES))


@compiled_inline
def _eliminate(cells: np.ndarray, out: int, left: int, step: int, right: int, count: int, scale: int) -> None:
    """cells[out] = (cells[out] - Σ cells[left + k step] cells[right + k]) cells[scale]."""
    a = left * _SITES
    b = right * _SITES
    s0 = s1 = s2 = s3 = splat(0.0)
    for _ in range(count):
        s0 = multiply_add(load(cells, a), load(cells, b), s0)
        s1 = multiply_add(load(cells, a + 4), load(cells, b + 4), s1)
        s2 = multiply_add(load(cells, a + 8), load(cells, b + 8), s2)
        s3 = multiply_add(load(cells, a + 12), load(cells, b + 12), s3)
        a += step * _SITES
        b += _SITES
    target = out * _SITES
    factor = scale * _SITES
    store(cells, target, (load(cells, target) - s0) * load(cells, factor))
    store(cells, target + 4, (load(cells, target + 4) - s1) * load(cells, factor + 4))
    store(cells, target + 8, (load(cells, target + 8) - s2) * load(cells, factor + 8))
    store(cells, target + 12, (load(cells, target + 12) - s3) * load(cells, factor + 12))


@compiled_helper
def _factorize(
    cliques: Cliques, values: np.ndarray, diagonal: np.ndarray, first: int, cells: np.ndarray
) -> None:
    """Leave L in the first size² cells, by rows, and the reciprocals of its diagonal in the next row."""
    members, offsets, indptr, _ = cliques
    size = members.shape[1]
    for lane in range(_SITES):
        site = at(min(first + lane, len(members) - 1))
        absent = 0
        for a in range(size):
            member = members[site, a]
            if member == ABSENT:
                # An absent member is given unit variance, and no covariance with the others.
                absent += 1
                cells[at(a * size + a), lane] = 1.0
                for below in range(a + 1, size):
                    cells[at(below * size + a), lane] = 0.0
                continue
            start = at(indptr[at(member)])
            row = a * (a + 1) // 2
            for b in range(absent, a):
                cells[at(a * size + b), lane] = values[start + offsets[site, at(row + b)]]
            cells[at(a * size + a), lane] = values[start] + diagonal[at(member)]
    for a in range(size):
        reciprocal = size * size + a
        fill(cells, reciprocal * _SITES, (reciprocal + 1) * _SITES, 1.0)
        for b in range(a + 1):
            _eliminate(cells, a * size + b, a * size, 1, b * size, b, size * size + b)
        for lane in range(_SITES):
            cells[at(reciprocal), lane] = 1.0 / math.sqrt(cells[at(a * size + a), lane])


@compiled_inline
def _solve_upper(cells: np.ndarray, size: int, out: np.ndarray, first: int, count: int) -> None:
    """Solve L' x = the cells' vector, and copy the first `count` solutions to the rows of `out` from `first` on."""
    vector = size * (size + 1)
    for b in range(size - 1, -1, -1):
        _eliminate(cells, vector + b, (b + 1) * size + b, size, vector + b + 1, size - 1 - b, size * size + b)
    for lane in range(count):
        for a in range(size):
            out[at(first + lane), a] = cells[at(vector + a), lane]


@compiled_in_place
def _fill_weights(
    cliques: Cliques,
    values: np.ndarray,
    diagonal: np.ndarray,
    cells: np.ndarray,
    weights: np.ndarray,
    first: int,
    stop: int,
) -> float:
    size = weights.shape[1]
    vector = size * (size + 1)
    last = vector + size - 1
    log_determinant = 0.0
    for start in range(first, stop, _SITES):
        count = min(_SITES, stop - start)
        _factorize(cliques, values, diagonal, start, cells)
        fill(cells, vector * _SITES, last * _SITES, 0.0)
        fill(cells, last * _SITES, cells.size, 1.0)
        _solve_upper(cells, size, weights, start, count)
        for lane in range(count):
            log_determinant -= 2.0 * math.log(cells[at(last), lane])
    return log_determinant


def _in_parts_of(cliques: Cliques, function: Callable[[int, int], _Result]) -> list[_Result]:
    return in_parts(function, len(cliques.members), int(cliques.offsets.size * _WORK_PER_ENTRY))


def conditional_weights(
    cliques: Cliques, values: np.ndarray, diagonal: np.ndarray
) -> tuple[np.ndarray, float]:
    """W for the pairs' covariances plus a diagonal, and -log |W'W|, which is not finite on failure."""
    weights = np.empty(cliques.members.shape)

    def solve(first: int, stop: int) -> float:
        return _fill_weights(cliques, values, diagonal, _new_cells(cliques), weights, first, stop)

    return weights, sum(_in_parts_of(cliques, solve))


@compiled_in_place
def _fill_whitened(
    members: np.ndarray, weights: np.ndarray, columns: np.ndarray, out: np.ndarray, first: int, stop: int
) -> None:
    width = columns.shape[1]
    for i in range(first, stop):
        for k in range(0, width, LANES):
            running = splat(0.0)
            for a in range(members.shape[1]):
                member = max(members[at(i), a], 0)  # An absent member has weight zero, so any row serves.
                running = multiply_add(weights[at(i), a], load(columns, member * width + k), running)
            store(out, i * width + k, running)


def whiten(cliques: Cliques, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """W columns, which are C-contiguous and padded."""
    out = np.empty_like(columns)
    _in_parts_of(cliques, partial(_fill_whitened, cliques.members, weights, columns, out))
    return out


@compiled_in_place
def _add_unwhitened(members: np.ndarray, weights: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    width = columns.shape[1]
    for i in range(len(members)):
        for a in range(members.shape[1]):
            for k in range(0, width, LANES):
                target = max(members[i, a], 0) * width + k
                store(out, target, load(out, target) + weights[i, a] * load(columns, i * width + k))


def unwhiten(members: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """W' columns, which are C-contiguous and padded."""
    out = np.zeros(columns.shape)
    _add_unwhitened(members, weights, columns, out)
    return out


@compiled_in_place
def _fill_adjoints(
    cliques: Cliques,
    values: np.ndarray,
    diagonal: np.ndarray,
    residuals: np.ndarray,
    whitened: np.ndarray,
    cells: np.ndarray,
    adjoints: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Write each clique's vector h, which `pair_slopes` defines, to its row of `adjoints`."""
    size = adjoints.shape[1]
    vector = size * (size + 1)
    for start in range(first, stop, _SITES):
        count = min(_SITES, stop - start)
        _factorize(cliques, values, diagonal, start, cells)
        for lane in range(count):
            site = start + lane
            for a in range(size - 1):
                member = cliques.members[at(site), a]
                product = 0.0 if member == ABSENT else row_dot(residuals, member, whitened, site)
                cells[at(vector + a), lane] = product
            cells[-1, lane] = 0.5 * (row_dot(whitened, site, whitened, site) - 1.0)
        for b in range(size - 1):
            _eliminate(cells, vector + b, b * size, 1, vector, b, size * size + b)
        _solve_upper(cells, size, adjoints, start, count)


@compiled_in_place
def _add_gradient(
    cliques: Cliques, weights: np.ndarray, adjoints: np.ndarray, by_pairs: np.ndarray, first: int, stop: int
) -> None:
    """Add h w' + w h' to the pairs listed under this range of sites, so that threads never add to the same pair."""
    members, offsets, indptr, _ = cliques
    for i in range(len(members)):
        for a in range(members.shape[1]):
            if first <= members[i, a] < stop:
                start = at(indptr[members[i, a]])
                row = a * (a + 1) // 2
                weight = weights[i, a]
                adjoint = adjoints[i, a]
                for b in range(a):
                    pair = start + offsets[i, at(row + b)]
                    by_pairs[pair] += weight * adjoints[i, b] + adjoint * weights[i, b]
                by_pairs[start] += weight * adjoint


def pair_slopes(
    cliques: Cliques, values: np.ndarray, diagonal: np.ndarray, weights: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The derivative of log |W| - |W residuals|² / 2 by each pair's covariance, and W residuals.

    For a clique with covariance K, weights w and whitened residuals e, it is h' dK w, where
    h = K⁻¹ (residuals e) over the neighbours alone, plus w (|e|² - 1) / 2.
    """
    whitened = whiten(cliques, weights, residuals)
    adjoints = np.empty_like(weights)
    by_pairs = np.zeros(len(values))

    def solve(first: int, stop: int) -> None:
        _fill_adjoints(
            cliques, values, diagonal, residuals, whitened, _new_cells(cliques), adjoints, first, stop
        )

    _in_parts_of(cliques, solve)
    _in_parts_of(cliques, partial(_add_gradient, cliques, weights, adjoints, by_pairs))
    return by_pairs, whitened
