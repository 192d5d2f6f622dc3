"""The small least-squares problem in the weights of the low-rank part and of the trend."""

import math

import numpy as np

from .._numerics.dense import cholesky_upper
from .._numerics.jit import compiled_in_place
from .._numerics.simd import padded


def stack(features: np.ndarray, rank: int, data: np.ndarray) -> np.ndarray:
    """The first `rank` features beside the data's columns, padded with zeros to a whole number of vectors."""
    out = np.zeros((len(data), padded(rank + data.shape[1])))
    out[:, :rank] = features[:, :rank]
    out[:, rank : rank + data.shape[1]] = data
    return out


@compiled_in_place
def least_squares(products: np.ndarray, rank: int, added: np.ndarray) -> float:
    """Factorise the cross products of [U X z] in place, and return the log-determinant plus the misfit.

    First the identity is added to the block of U, as the prior of its weights, and `added` to that of [X z]. The
    result is NaN if the sum is not positive definite.
    """
    size = rank + len(added)
    for i in range(rank):
        products[i, i] += 1.0
    for i in range(len(added)):
        for j in range(len(added)):
            products[rank + i, rank + j] += added[i, j]
    if not cholesky_upper(products, size):
        return math.nan
    deviance = products[size - 1, size - 1] ** 2
    for i in range(size - 1):
        deviance += 2.0 * math.log(products[i, i])
    return deviance
