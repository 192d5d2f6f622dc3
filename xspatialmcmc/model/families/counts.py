"""What the families of whole numbers share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, pdtr

_MOST_VARIANCE_TO_SEARCH = 1e6  # beyond which the expansion is right to a count, but for a rare miss by one


def not_counts(values: np.ndarray) -> np.ndarray:
    return (values < 0) | (values != np.round(values))


def quantile(
    cdf: Callable[..., np.ndarray],
    arguments: tuple[Any, ...],
    mean: Any,
    variance: Any,
    skew: Any,
    normals: np.ndarray,
) -> np.ndarray:
    """The count for each normal deviate: Cornish and Fisher's expansion, put right by cdf(count, *arguments).

    `skew` is the third cumulant over the second. SciPy's own quantiles take ten times as long.
    """
    guess = np.maximum(np.round(mean + np.sqrt(variance) * normals + skew * (normals**2 - 1) / 6), 0)
    counts, level, variance, *rest = (
        np.broadcast_to(part, guess.shape).flatten()
        for part in (guess, ndtr(np.clip(normals, -8, 8)), variance, *arguments)
    )
    for step in (1, -1):
        unsettled = np.flatnonzero(variance < _MOST_VARIANCE_TO_SEARCH)
        while len(unsettled := unsettled[counts[unsettled] + step >= 0]):
            below = cdf(counts[unsettled] + min(step, 0), *(part[unsettled] for part in rest))
            unsettled = unsettled[below < level[unsettled] if step > 0 else below >= level[unsettled]]
            counts[unsettled] += step
    return counts.reshape(guess.shape)


def poisson_quantile(mean: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return quantile(pdtr, (mean,), mean, mean, 1.0, normals)
