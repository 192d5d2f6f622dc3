"""The gradient of the tapered likelihood by the covariance of each pair."""

import numpy as np

from ..._numerics.jit import compiled_in_place
from ..._numerics.simd import at, row_dot


@compiled_in_place
def inverse_to_gradient(
    indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray, q: np.ndarray, out: np.ndarray
) -> None:
    """Overwrite V⁻¹ on the pattern by the taper times (Q Q' - V⁻¹) / 2. A pair off the diagonal counts twice."""
    for i in range(len(indptr) - 1):
        for pair in range(at(indptr[i]), at(indptr[i + 1])):
            j = indices[pair]
            out[pair] = (row_dot(q, i, q, j) - out[pair]) * weights[pair] * (0.5 if i == j else 1.0)
