"""Two ways to write the local anisotropy matrix Σ, whose eigenvalues are the squared ranges.

The paper's form has a log scale for each axis and d - 1 angles. The exponential form is Σ = exp(M) for a
symmetric M: it is identified at isotropy and has no preferred direction. A symmetric 3 × 3 matrix travels
as the tuple (xx, xy, xz, yy, yz, zz).
"""

import math

import numpy as np

from .._numerics.jit import compiled_inline

Symmetric2 = tuple[float, float, float]
Symmetric3 = tuple[float, float, float, float, float, float]


@compiled_inline
def rotated_2d(first: float, second: float, angle: float) -> Symmetric2:
    """Scale `first` along the direction `angle`, and `second` across it."""
    c, s = math.cos(angle), math.sin(angle)
    return first * c * c + second * s * s, (first - second) * c * s, first * s * s + second * c * c


@compiled_inline
def turned(upright_plane: Symmetric2, across: float, angle: float) -> Symmetric3:
    """Turn a matrix in the x-z plane, with the scale `across` it, about the z axis."""
    level, rise, upright = upright_plane
    xx, xy, yy = rotated_2d(level, across, angle)
    return xx, xy, rise * math.cos(angle), yy, rise * math.sin(angle), upright


@compiled_inline
def rotated_3d(first: float, second: float, third: float, angle: float, tilt: float) -> Symmetric3:
    """The first axis points along `angle` and rises by `tilt`. The second stays level."""
    return turned(rotated_2d(first, third, tilt), second, angle)


@compiled_inline
def _hyperbolic(mean: float, radius: float) -> tuple[float, float]:
    """exp(mean) cosh(radius), and exp(mean) sinh(radius) / radius."""
    grown, size = math.expm1(2.0 * radius), math.exp(mean - radius)
    return size * (1.0 + 0.5 * grown), size * 0.5 * grown / radius if radius > 0.0 else size


@compiled_inline
def exponential_2d(mean: float, stretch: float, shear: float) -> Symmetric2:
    """exp([[mean + stretch, shear], [shear, mean - stretch]])."""
    even, odd = _hyperbolic(mean, math.sqrt(stretch * stretch + shear * shear))
    return even + odd * stretch, odd * shear, even - odd * stretch


@compiled_inline
def exponential_2d_slopes(mean: float, stretch: float, shear: float) -> tuple[Symmetric2, Symmetric2]:
    """Its derivatives by `stretch` and by `shear`."""
    squared = stretch * stretch + shear * shear
    even, odd = _hyperbolic(mean, math.sqrt(squared))
    bend = (even - odd) / squared if squared > 1e-8 else odd / 3.0
    along, across, mixed = odd + bend * stretch * stretch, odd + bend * shear * shear, bend * stretch * shear
    return (odd * stretch + along, mixed, odd * stretch - along), (
        odd * shear + mixed,
        across,
        odd * shear - mixed,
    )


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


_SQUARINGS, _TERMS = 6, 12  # exact to rounding for axis ratios up to about e^20
_ZERO, _IDENTITY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 1.0, 0.0, 1.0)


@compiled_inline
def exponential_3d(m: Symmetric3) -> Symmetric3:
    """exp(m) for a traceless m, by a Taylor series of exp(m / 64), squared six times."""
    result = _IDENTITY
    for term in range(_TERMS, 0, -1):
        result = _product(m, result, 1.0 / (term << _SQUARINGS), _IDENTITY)
    for _ in range(_SQUARINGS):
        result = _product(result, result, 1.0, _ZERO)
    return result


@compiled_inline
def exponential_3d_slope(m: Symmetric3, direction: Symmetric3) -> Symmetric3:
    """The derivative of exp at m in a direction, by the product rule on the same steps."""
    result, slope = _IDENTITY, _ZERO
    for term in range(_TERMS, 0, -1):
        factor = 1.0 / (term << _SQUARINGS)
        slope = _product(direction, result, factor, _product(m, slope, factor, _ZERO))
        result = _product(m, result, factor, _IDENTITY)
    for _ in range(_SQUARINGS):
        result, slope = _product(result, result, 1.0, _ZERO), _product(result, slope, 2.0, _ZERO)
    return slope


def principal_axes(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ranges, longest first, and the angles of (n, d, d) anisotropy matrices.

    The angles are those of `rotated_3d`, then a roll about the first axis. Each lies within ±π/2.
    """
    scales, vectors = np.linalg.eigh(matrices)
    ranges, first = np.sqrt(scales[:, ::-1]), vectors[:, :, -1]
    first = first * np.where(first[:, :1] < 0, -1.0, 1.0)
    angle = np.arctan2(first[:, 1], first[:, 0])
    if matrices.shape[1] == 2:
        return ranges, angle[:, None]
    level = np.column_stack([-np.sin(angle), np.cos(angle), np.zeros_like(angle)])
    second = vectors[:, :, 1]
    roll = np.arctan2((second * np.cross(first, level)).sum(axis=1), (second * level).sum(axis=1))
    tilt = np.arcsin(np.clip(first[:, 2], -1, 1))
    return ranges, np.column_stack([angle, tilt, (roll + np.pi / 2) % np.pi - np.pi / 2])
