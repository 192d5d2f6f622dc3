"""Band routines where LAPACK's are slow: narrow bands, and solves with many columns.

band[j, k] is the entry k rows below the diagonal in column j, which is the transpose of LAPACK's layout.
"""

import math

import numpy as np

from .jit import compiled_in_place
from .simd import LANES, at, load, multiply_add, store


@compiled_in_place
def fill_band(indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, band: np.ndarray) -> None:
    for j in range(len(band)):
        for k in range(band.shape[1]):
            band[j, k] = 0.0
        for entry in range(at(indptr[j]), at(indptr[j + 1])):
            band[j, at(indices[entry] - j)] = values[entry]


@compiled_in_place
def narrow_cholesky(band: np.ndarray) -> float:
    """Factorise in place, and return the log-determinant, which is not finite on failure."""
    log_determinant = 0.0
    for j in range(len(band)):
        log_determinant += math.log(band[j, 0])
        depth = min(band.shape[1], len(band) - j)
        scale = 1.0 / math.sqrt(band[j, 0])
        for k in range(depth):
            band[j, k] *= scale
        for k in range(1, depth):
            factor = band[j, at(k)]
            for below in range(depth - k):
                band[at(j + k), below] -= factor * band[j, at(k + below)]
    return log_determinant


@compiled_in_place
def forward_substitute(band: np.ndarray, columns: np.ndarray) -> None:
    """Overwrite padded, C-contiguous columns by L⁻¹ columns, reading L only once."""
    width = columns.shape[1]
    for j in range(len(band)):
        depth = min(band.shape[1], len(band) - j)
        scale = 1.0 / band[j, 0]
        for start in range(j * width, (j + 1) * width, LANES):
            solved = load(columns, start) * scale
            store(columns, start, solved)
            for k in range(1, depth):
                below = start + k * width
                store(columns, below, multiply_add(-band[j, at(k)], solved, load(columns, below)))


@compiled_in_place
def back_substitute(band: np.ndarray, columns: np.ndarray) -> None:
    """Overwrite padded, C-contiguous columns by L'⁻¹ columns."""
    width = columns.shape[1]
    for j in range(len(band) - 1, -1, -1):
        depth = min(band.shape[1], len(band) - j)
        for start in range(j * width, (j + 1) * width, LANES):
            running = load(columns, start)
            for k in range(depth - 1, 0, -1):  # The row that was solved last is needed last.
                running = multiply_add(-band[j, at(k)], load(columns, start + k * width), running)
            store(columns, start, running * (1.0 / band[j, 0]))
