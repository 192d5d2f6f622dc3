"""The gradient by the low-rank part's features that comes through the remainder."""

import numpy as np

from .._numerics.jit import compiled_in_place
from .._numerics.simd import LANES, at, load, store


@compiled_in_place
def add_remainder_gradient(
    indptr: np.ndarray,
    indices: np.ndarray,
    by_pairs: np.ndarray,
    features: np.ndarray,
    by_features: np.ndarray,
) -> None:
    """The remainder is C - U U', so the derivative by a pair adds to those by the features of both its sites."""
    width = features.shape[1]
    for i in range(len(indptr) - 1):
        for pair in range(at(indptr[i]), at(indptr[i + 1])):
            for k in range(0, width, LANES):
                first = i * width + k
                other = indices[pair] * width + k
                store(by_features, first, load(by_features, first) - by_pairs[pair] * load(features, other))
                store(by_features, other, load(by_features, other) - by_pairs[pair] * load(features, first))
