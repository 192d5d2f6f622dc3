"""G(ν, q²) = ν q^ν K_ν(q), the Matérn's Bessel term, from a table of polynomials.

The factor ν removes the pole at ν = 0. A table cell is named by the exponent and leading mantissa bits
of q² and of a shifted ν, so cells are spaced geometrically, yet a look-up needs no logarithm.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.special import gamma

from .jit import compiled_inline
from .simd import LANES, from_bits, load, multiply_add, pack, splat, store, to_bits, total, transpose

MAX_SMOOTHNESS = 2.0

# Arguments come in batches, and each stage is a short loop of its own: one long loop would stall on its
# chain of dependent steps. A batch is one flat array, and these are the offsets of its rows.
BATCH = 200
NU, Q2, G, G_BY_NU, G_BY_LOG_Q2, _START, _X, _T, BESSEL_END = range(0, 9 * BATCH, BATCH)

_Q_BITS, _NU_BITS = 2, 3  # 4 and 8 cells to the octave
_Q_TERMS, _NU_TERMS = 8, 6
_Q_LOW, _Q_HIGH = 2.0**-40, 2.0**11  # a series serves below, and G < 1e-15 above
_SERIES_BELOW = 0.95  # at greater smoothness, G has reached its limit where the table ends
_NU_SHIFT, _NU_SCALE = 2.0**-4, 0.96  # maps (0, 2] into five octaves
_ZERO_CELL, _FAR_CELL, _Q_CELLS = range(51 << _Q_BITS, (51 << _Q_BITS) + 3)  # two follow the 51 octaves
_NU_CELLS = 5 << _NU_BITS
_Q_FIRST = (1023 - 40) << _Q_BITS
_NU_FIRST = (1023 - 4) << _NU_BITS
_MANTISSA, _ONE = (1 << 52) - 1, 1023 << 52


def _nodes(low: float, bits: int, cells: int, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes of each cell, and the matrix that turns values there into coefficients."""
    local = 0.5 * np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    octave, step = np.divmod(np.arange(cells)[:, None], 1 << bits)
    nodes = low * 2.0**octave * (1 + (step + 0.5 + local) / (1 << bits))
    return nodes, np.linalg.inv(np.vander(local, increasing=True))


@cache
def bessel_table() -> np.ndarray:
    """Coefficients by (ν cell, q² cell, power of ν, power of q²), flattened."""
    q2, q_fit = _nodes(_Q_LOW, _Q_BITS, _Q_CELLS, _Q_TERMS)
    shifted, nu_fit = _nodes(_NU_SHIFT, _NU_BITS, _NU_CELLS, _NU_TERMS)
    nu, q = (shifted - _NU_SHIFT)[:, None, :, None] / _NU_SCALE, np.sqrt(q2)[None, :, None, :]
    # K is the integral of exp(-q cosh t) cosh(ν t), for which the trapezoidal rule is exact to rounding.
    t = (np.arange(260) + 0.5) * 0.075
    decay, growth = np.exp(-np.minimum(q[0, :, 0, :, None] * np.cosh(t), 300)), np.cosh(nu[:, 0] * t)
    values = nu * q**nu * 0.075 * np.einsum("iat,jbt->ijab", growth, decay)
    values[:, _ZERO_CELL], values[:, _FAR_CELL] = (gamma(nu + 1) * 2 ** (nu - 1))[:, 0], 0.0
    # Fitting differences from a node's value keeps the rounding error of the fit far below G itself.
    anchor = values[:, :, :1, :1]
    coefficients = np.einsum("ka,ijal->ijkl", nu_fit, np.einsum("lb,ijab->ijal", q_fit, values - anchor))
    coefficients[:, :, :1, :1] += anchor
    padded = np.empty(coefficients.size + 8)
    table = padded[-padded.ctypes.data % 64 // 8 :][: coefficients.size]  # no load straddles cache lines
    table[:] = coefficients.ravel()
    return table


@compiled_inline
def _locate(value: float, bits: int) -> tuple[int, float]:
    """A positive number's cell, and its place in the cell, from -1/2 to 1/2."""
    raw = to_bits(value)
    return raw >> (52 - bits), from_bits(((raw << bits) & _MANTISSA) | _ONE) - 1.5


@compiled_inline
def _below_table(nu: float, q2: float) -> float:
    if not q2 >= 0.0:
        return math.nan
    at_zero = math.gamma(nu + 1.0) * 2.0 ** (nu - 1.0)
    if nu > _SERIES_BELOW:
        return at_zero
    return at_zero * (1.0 - math.gamma(1.0 - nu) / math.gamma(1.0 + nu) * (0.25 * q2) ** nu)


@compiled_inline
def _locate_batch(batch: np.ndarray, count: int) -> int:
    """Find each argument's cell and its place there, and return how many arguments the table does not cover.

    Those are clamped, NaN included, to stay in the table.
    """
    uncovered = 0
    # The loop has no branches, so that it is vectorised. That is why it does arithmetic on booleans.
    for k in range(count):
        q2 = batch[Q2 + k]
        q_cell, x = _locate(q2, _Q_BITS)
        q_cell = _FAR_CELL if q2 >= _Q_HIGH else q_cell - _Q_FIRST
        q_cell = q_cell if q2 >= _Q_LOW else _ZERO_CELL
        uncovered += (q2 != 0.0) & (not q2 >= _Q_LOW)
        shifted = batch[NU + k] * _NU_SCALE + _NU_SHIFT
        nu_cell, t = _locate(shifted if (shifted >= _NU_SHIFT) & (shifted < 2.0) else 1.0, _NU_BITS)
        cell = (nu_cell - _NU_FIRST) * _Q_CELLS + q_cell
        batch[_START + k] = from_bits(cell * (_Q_TERMS * _NU_TERMS))
        batch[_X + k] = x
        batch[_T + k] = t
    return uncovered


@compiled_inline
def _cubic_in_x(table: np.ndarray, batch: np.ndarray, k: int) -> Any:
    """Sum a cell's polynomial over the powers of ν, and fold x⁴ to x⁷ onto 1 to x³."""
    last = to_bits(batch[_START + k]) + (_NU_TERMS - 1) * _Q_TERMS
    t = splat(batch[_T + k])
    low = load(table, last)
    high = load(table, last + LANES)
    for power in range(1, _NU_TERMS):
        low = multiply_add(low, t, load(table, last - power * _Q_TERMS))
        high = multiply_add(high, t, load(table, last - power * _Q_TERMS + LANES))
    x2 = batch[_X + k] * batch[_X + k]
    return multiply_add(high, splat(x2 * x2), low)


@compiled_inline
def bessel_batch(table: np.ndarray, batch: np.ndarray, count: int) -> None:
    """Fill a batch's row G from its rows NU and Q2."""
    uncovered = _locate_batch(batch, (count + LANES - 1) & -LANES)
    for k in range(0, count, LANES):
        c0, c1, c2, c3 = transpose(
            _cubic_in_x(table, batch, k),
            _cubic_in_x(table, batch, k + 1),
            _cubic_in_x(table, batch, k + 2),
            _cubic_in_x(table, batch, k + 3),
        )
        x = load(batch, _X + k)
        store(batch, G + k, multiply_add(multiply_add(c3, x, c2), x * x, multiply_add(c1, x, c0)))
    if uncovered == 0:
        return
    for k in range(count):
        if not batch[Q2 + k] >= _Q_LOW:
            batch[G + k] = _below_table(batch[NU + k], batch[Q2 + k])


@compiled_inline
def _mantissa(value: float) -> float:
    return from_bits((to_bits(value) & _MANTISSA) | _ONE)


@compiled_inline
def bessel_gradient(table: np.ndarray, batch: np.ndarray, count: int) -> None:
    """Fill the rows G, G_BY_NU and G_BY_LOG_Q2, the last two by differentiating the table's polynomials."""
    uncovered = _locate_batch(batch, count)
    for k in range(count):
        last = to_bits(batch[_START + k]) + (_NU_TERMS - 1) * _Q_TERMS
        t = batch[_T + k]
        x = batch[_X + k]
        low = load(table, last)
        high = load(table, last + LANES)
        low_by_t = high_by_t = splat(0.0)
        for power in range(1, _NU_TERMS):
            low_by_t = multiply_add(low_by_t, t, low)
            high_by_t = multiply_add(high_by_t, t, high)
            low = multiply_add(low, t, load(table, last - power * _Q_TERMS))
            high = multiply_add(high, t, load(table, last - power * _Q_TERMS + LANES))
        x2 = x * x
        x4 = x2 * x2
        powers = pack(1.0, x, x2, x2 * x)
        batch[G + k] = total(multiply_add(high, x4, low) * powers)
        batch[G_BY_NU + k] = total(multiply_add(high_by_t, x4, low_by_t) * powers)
        by_x = low * pack(0.0, 1.0, 2.0 * x, 3.0 * x2) + high * powers * (pack(4.0, 5.0, 6.0, 7.0) * (x2 * x))
        batch[G_BY_LOG_Q2 + k] = total(by_x)
    # The chain rule turns derivatives by the place in a cell into those by ν and log q².
    for k in range(count):
        shifted = batch[NU + k] * _NU_SCALE + _NU_SHIFT
        batch[G_BY_NU + k] *= _NU_SCALE * (1 << _NU_BITS) * _mantissa(shifted) / shifted
        batch[G_BY_LOG_Q2 + k] *= (1 << _Q_BITS) * _mantissa(batch[Q2 + k])
    if uncovered == 0:
        return
    for k in range(count):
        nu = batch[NU + k]
        q2 = batch[Q2 + k]
        if not q2 >= _Q_LOW and not nu > _SERIES_BELOW:
            value = _below_table(nu, q2)
            batch[G_BY_LOG_Q2 + k] = nu * (value - _below_table(nu, 0.0))
            step = 1e-6 * nu  # numba has no digamma, so the derivative by ν is a finite difference.
            batch[G_BY_NU + k] = (value - _below_table(nu - step, q2)) / step
            batch[G + k] = value
