"""The parameter surfaces run backwards: from the adjoints of the sites' records to those of their links."""

import math

import numpy as np
from scipy.special import digamma

from .._numerics.jit import compiled, compiled_inline
from .anisotropy import exponential_2d_slopes, exponential_3d_slope, rotated_2d, rotated_3d, turned
from .kernel import AMPLITUDE, HALF_NU, RECORD_WIDTH, SHAPE
from .surfaces import ANISOTROPY, SD, SMOOTHNESS, MaternColumns, Surfaces, bounded, traceless


@compiled_inline
def _inner(by_shape: np.ndarray, i: int, matrix: tuple[float, ...]) -> float:
    result = 0.0
    for k in range(len(matrix)):
        result += by_shape[i, k] * matrix[k]
    return result


@compiled
def _exponential_form(links: np.ndarray, by_shape: np.ndarray, out: np.ndarray) -> None:
    """Derivatives by the entries of the traceless part of log Σ."""
    for i in range(len(links)):
        a, w = links[i, ANISOTROPY], by_shape[i]
        if len(w) == 3:
            by_stretch, by_shear = exponential_2d_slopes(
                a, links[i, ANISOTROPY + 1], links[i, ANISOTROPY + 2]
            )
            out[i, ANISOTROPY + 1], out[i, ANISOTROPY + 2] = (
                _inner(by_shape, i, by_stretch),
                _inner(by_shape, i, by_shear),
            )
            continue
        # The derivative of exp at a symmetric matrix is its own adjoint.
        xx, xy, xz, yy, yz, zz = exponential_3d_slope(
            traceless(links, i), (w[0], w[1] / 2, w[2] / 2, w[3], w[4] / 2, w[5])
        )
        for k, slope in enumerate((xx - yy, 2 * xy, (xx + yy - 2 * zz) / math.sqrt(3.0), 2 * xz, 2 * yz)):
            out[i, ANISOTROPY + 1 + k] = math.exp(a) * slope


@compiled
def _paper_form(links: np.ndarray, bounds: np.ndarray, by_shape: np.ndarray, out: np.ndarray) -> None:
    """Derivatives by the log scales, in which Σ is linear but for the logarithm, and by the angles."""
    for i in range(len(links)):
        a, b = math.exp(links[i, ANISOTROPY]), math.exp(links[i, ANISOTROPY + 1])
        if by_shape.shape[1] == 3:
            angle = bounded(links, i, ANISOTROPY + 2, bounds)
            xx, xy, yy = rotated_2d(a, b, angle)
            for k, slope in enumerate(
                (rotated_2d(a, 0.0, angle), rotated_2d(0.0, b, angle), (-2 * xy, xx - yy, 2 * xy))
            ):
                out[i, ANISOTROPY + k] = _inner(by_shape, i, slope)
            continue
        c = math.exp(links[i, ANISOTROPY + 2])
        angle, tilt = bounded(links, i, ANISOTROPY + 3, bounds), bounded(links, i, ANISOTROPY + 4, bounds)
        (xx, xy, xz, yy, yz, _), (level, rise, upright) = (
            rotated_3d(a, b, c, angle, tilt),
            rotated_2d(a, c, tilt),
        )
        slopes = (
            rotated_3d(a, 0.0, 0.0, angle, tilt),
            rotated_3d(0.0, b, 0.0, angle, tilt),
            rotated_3d(0.0, 0.0, c, angle, tilt),
            (-2 * xy, xx - yy, -yz, 2 * xy, xz, 0.0),
            turned((-2 * rise, level - upright, 2 * rise), 0.0, angle),
        )
        for k, solid in enumerate(slopes):
            out[i, ANISOTROPY + k] = _inner(by_shape, i, solid)


def link_adjoints(
    surfaces: Surfaces, links: np.ndarray, records: np.ndarray, adjoints: np.ndarray
) -> np.ndarray:
    """∂ℓ/∂link as (site, surface)."""
    out, width = np.empty_like(links), RECORD_WIDTH[surfaces.dimension]
    for matern, of_matern, by_records in zip(surfaces.materns, records, adjoints, strict=True):
        columns = np.ascontiguousarray(links[:, matern.columns])
        out[:, matern.columns] = _of_matern(
            matern, surfaces.dimension, columns, of_matern[:, :width], by_records[:, :width]
        )
        if matern.time_scale is not None:
            out[:, matern.time_scale] = by_records[:, -1]
    return out


def _of_matern(
    matern: MaternColumns, d: int, links: np.ndarray, records: np.ndarray, adjoints: np.ndarray
) -> np.ndarray:
    nu, by_log_amplitude = 2 * records[:, HALF_NU], adjoints[:, AMPLITUDE]
    by_log_size = np.einsum("ij,ij->i", adjoints[:, SHAPE:], records[:, SHAPE:])
    by_shape = adjoints[:, SHAPE:] / (8 * nu[:, None])
    out = np.empty_like(links)
    out[:, SD] = by_log_amplitude
    normaliser_slope = d / (4 * nu) + (digamma(nu) + math.log(2)) / 2
    out[:, SMOOTHNESS] = adjoints[:, HALF_NU] / 2 - by_log_size / nu - by_log_amplitude * normaliser_slope
    probits = [SMOOTHNESS]
    if matern.exponential or d == 1:
        out[:, ANISOTROPY] = by_log_size + by_log_amplitude * (d / 4)
        if d > 1:
            _exponential_form(links, by_shape, out)
    else:
        _paper_form(links, matern.bounds, by_shape, out)
        out[:, ANISOTROPY : ANISOTROPY + d] += by_log_amplitude[:, None] / 4
        probits += range(ANISOTROPY + d, links.shape[1])
    out[:, probits] *= (
        matern.bounds[probits, 1] / math.sqrt(2 * math.pi) * np.exp(-0.5 * links[:, probits] ** 2)
    )
    return out
