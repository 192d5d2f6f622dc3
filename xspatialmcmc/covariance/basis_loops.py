"""The compiled loops of the radial basis functions."""

import numpy as np

from .._numerics.jit import compiled
from .._numerics.simd import exp_of_negative, multiply_add

_BATCH = 128  # points that share one search for the compact functions that reach them


@compiled
def fill_gaussians(coordinates: np.ndarray, centers: np.ndarray, width: float, out: np.ndarray) -> None:
    """`coordinates` is (axis, point), and `out` is (function, point) and starts as zeros."""
    scale = 1.0 / width
    for k in range(len(centers)):
        row = out[k]
        for axis in range(len(coordinates)):
            center = centers[k, axis]
            for i in range(len(row)):
                lag = (coordinates[axis, i] - center) * scale
                row[i] -= lag * lag
        for i in range(len(row)):
            row[i] = exp_of_negative(row[i])


@compiled
def add_products(design: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """out += weights' design. BLAS would round a point's sum differently in each place in the array."""
    for surface in range(len(out)):
        row = out[surface]
        for k in range(len(design)):
            weight = weights[k, surface]
            for i in range(len(row)):
                row[i] = multiply_add(weight, design[k, i], row[i])


@compiled
def fill_triweights(
    points: np.ndarray,
    centers: np.ndarray,
    radius: float,
    near: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill a sparse matrix's `indptr`, and as many entries as there is room for. `near` is scratch space."""
    count = 0
    scale = 1.0 / radius
    for start in range(0, len(points), _BATCH):
        stop = start + _BATCH if start + _BATCH < len(points) else len(points)
        reaching = len(centers)
        for k in range(reaching):
            near[k] = k
        for axis in range(points.shape[1]):
            low = high = points[start, axis]
            for i in range(start, stop):
                low = points[i, axis] if points[i, axis] < low else low
                high = points[i, axis] if points[i, axis] > high else high
            kept = 0
            for slot in range(reaching):
                if low - radius < centers[near[slot], axis] < high + radius:
                    near[kept] = near[slot]
                    kept += 1
            reaching = kept
        for i in range(start, stop):
            for slot in range(reaching):
                rest = 1.0
                for axis in range(points.shape[1]):
                    lag = (points[i, axis] - centers[near[slot], axis]) * scale
                    rest -= lag * lag
                if rest > 0.0:
                    if count < len(values):
                        indices[count] = near[slot]
                        values[count] = rest * rest * rest
                    count += 1
            indptr[i + 1] = count
