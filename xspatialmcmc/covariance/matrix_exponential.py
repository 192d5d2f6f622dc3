"""The exponential of many symmetric 3 × 3 matrices. Each is the tuple, or the column, (xx, xy, xz, yy, yz, zz)."""

import numpy as np

from .._numerics.jit import compiled, compiled_inline

Symmetric3 = tuple[float, float, float, float, float, float]

# These are exact to rounding for ratios of the eigenvalues up to about e^20.
_SQUARINGS = 6
_TERMS = 12

_ZERO = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_IDENTITY = (1.0, 0.0, 0.0, 1.0, 0.0, 1.0)


@compiled_inline
def _product(a: Symmetric3, b: Symmetric3, factor: float, c: Symmetric3) -> Symmetric3:
    """factor * (a b + b a) / 2 + c."""
    half = 0.5 * factor
    return (
        factor * (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) + c[0],
        half * ((a[0] + a[3]) * b[1] + a[1] * (b[0] + b[3]) + a[2] * b[4] + a[4] * b[2]) + c[1],
        half * ((a[0] + a[5]) * b[2] + a[2] * (b[0] + b[5]) + a[1] * b[4] + a[4] * b[1]) + c[2],
        factor * (a[1] * b[1] + a[3] * b[3] + a[4] * b[4]) + c[3],
        half * ((a[3] + a[5]) * b[4] + a[4] * (b[3] + b[5]) + a[1] * b[2] + a[2] * b[1]) + c[4],
        factor * (a[2] * b[2] + a[4] * b[4] + a[5] * b[5]) + c[5],
    )


@compiled_inline
def _exponential(m: Symmetric3) -> Symmetric3:
    """exp(m) for a traceless m, by a Taylor series of exp(m / 64), squared six times."""
    result = _IDENTITY
    for term in range(_TERMS, 0, -1):
        result = _product(m, result, 1.0 / (term << _SQUARINGS), _IDENTITY)
    for _ in range(_SQUARINGS):
        result = _product(result, result, 1.0, _ZERO)
    return result


@compiled_inline
def _derivative(m: Symmetric3, direction: Symmetric3) -> Symmetric3:
    """The derivative of exp at m in a direction, by the product rule on the same steps."""
    result = _IDENTITY
    derivative = _ZERO
    for term in range(_TERMS, 0, -1):
        factor = 1.0 / (term << _SQUARINGS)
        derivative = _product(direction, result, factor, _product(m, derivative, factor, _ZERO))
        result = _product(m, result, factor, _IDENTITY)
    for _ in range(_SQUARINGS):
        derivative = _product(result, derivative, 2.0, _ZERO)
        result = _product(result, result, 1.0, _ZERO)
    return derivative


@compiled_inline
def _column(matrices: np.ndarray, i: int) -> Symmetric3:
    return matrices[0, i], matrices[1, i], matrices[2, i], matrices[3, i], matrices[4, i], matrices[5, i]


@compiled
def fill_exponentials(matrices: np.ndarray, out: np.ndarray) -> None:
    for i in range(matrices.shape[1]):
        for k, entry in enumerate(_exponential(_column(matrices, i))):
            out[k, i] = entry


@compiled
def fill_derivatives(matrices: np.ndarray, directions: np.ndarray, out: np.ndarray) -> None:
    for i in range(matrices.shape[1]):
        for k, entry in enumerate(_derivative(_column(matrices, i), _column(directions, i))):
            out[k, i] = entry
