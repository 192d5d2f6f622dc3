"""Kanter's compactly supported correlation function, and the tapered remainder's covariance."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._numerics.jit import compiled_in_place, compiled_inline
from .._numerics.parallel import in_parts
from .._numerics.simd import at, multiply_add, row_dot

_TERMS = 24


def _kanter_polynomial() -> np.ndarray:
    """Coefficients in powers of 2x - 1. The function is entire, so they are exact to rounding."""

    def kanter(u: Any) -> Any:
        x = (u + 1) / 2
        return (1 - x) * np.sinc(2 * x) + x * np.sinc(x) ** 2

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(kanter, _TERMS - 1))


_POLYNOMIAL = _kanter_polynomial()


@compiled_inline
def kanter(x: Any) -> Any:
    """The taper at distances from 0 to 1, in taper lengths, for a scalar or a vector."""
    u = 2.0 * x - 1.0
    u2 = u * u
    u4 = u2 * u2
    c0 = c1 = c2 = c3 = 0.0 * u
    # Horner's rule is split into four short chains, which the processor runs side by side.
    for k in range(_TERMS - 4, -1, -4):
        c0 = multiply_add(c0, u4, _POLYNOMIAL[k])
        c1 = multiply_add(c1, u4, _POLYNOMIAL[k + 1])
        c2 = multiply_add(c2, u4, _POLYNOMIAL[k + 2])
        c3 = multiply_add(c3, u4, _POLYNOMIAL[k + 3])
    return c0 + c1 * u + (c2 + c3 * u) * u2


@compiled_in_place
def _fill_taper(scaled: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(scaled)):
        out[k] = kanter(scaled[k]) if scaled[k] < 1.0 else 0.0


def taper_weights(distances: np.ndarray, length: float) -> np.ndarray:
    out = np.empty(distances.shape)
    _fill_taper(np.ravel(distances / length), out.reshape(-1))
    return out


def pattern_weights(sites: np.ndarray, indptr: np.ndarray, indices: np.ndarray, length: float) -> np.ndarray:
    """The taper on a compressed pattern. An infinite length needs no weights."""
    if length == math.inf:
        return np.empty(0)
    squared = sum((np.repeat(axis, np.diff(indptr)) - axis[indices]) ** 2 for axis in sites.T)
    return taper_weights(np.sqrt(squared), length)


@compiled_in_place
def _fill_remainder(
    parent: np.ndarray,
    features: np.ndarray,
    weights: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    out: np.ndarray,
    first: int,
    stop: int,
) -> None:
    for i in range(first, stop):
        for pair in range(at(indptr[i]), at(indptr[i + 1])):
            untapered = parent[pair] - row_dot(features, i, features, indices[pair])
            out[pair] = weights[pair] * untapered if len(weights) else untapered


def tapered_remainder(
    parent: np.ndarray, features: np.ndarray, weights: np.ndarray, indptr: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """The remainder's covariances on a sparse pattern, from the parent's and the taper's."""
    if not features.size and not weights.size:
        return parent
    out = np.empty(len(parent))
    in_parts(
        partial(_fill_remainder, parent, features, weights, indptr, indices, out), len(features), len(out)
    )
    return out


def entries_per_row(tree: cKDTree, length: float) -> float:
    """Mean number of sites within `length` of a site, estimated from at most 2,000 of them."""
    probes = tree.data[tree.indices[:: -(-tree.n // 2000)]]
    return float(np.mean(tree.query_ball_point(probes, length, return_length=True)))


def length_for_entries(tree: cKDTree, entries: float) -> float:
    """The taper length that gives about this many entries in a row."""
    high = float(np.linalg.norm(tree.maxes - tree.mins))
    low = high * 1e-9
    for _ in range(16):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if entries_per_row(tree, middle) < entries else (low, middle)
    return high
