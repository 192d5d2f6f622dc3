"""The posterior at each location, as a mixture of normals on the field's scale, and its summaries."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._numerics.jit import compiled_in_place
from ..model.transformations import Transformation


@compiled_in_place
def _fill_quantiles(
    means: np.ndarray, sds: np.ndarray, weights: np.ndarray, level: float, normal: float, out: np.ndarray
) -> None:
    """Newton's method, kept between the least and the greatest of the components' quantiles.

    `normal` is the standard normal's quantile at this level.
    """
    for i in range(len(out)):
        low = np.inf
        high = -np.inf
        x = 0.0
        for k in range(len(weights)):
            component = means[k, i] + normal * sds[k, i]
            low = min(low, component)
            high = max(high, component)
            x += weights[k] * component
        for _ in range(60):
            excess = -level
            density = 0.0
            for k in range(len(weights)):
                z = (x - means[k, i]) / sds[k, i]
                excess += 0.5 * weights[k] * math.erfc(-z / math.sqrt(2.0))
                density += weights[k] * math.exp(-0.5 * z * z) / (sds[k, i] * math.sqrt(2.0 * math.pi))
            if excess > 0.0:
                high = x
            else:
                low = x
            x -= excess / density
            if not low <= x <= high:
                x = 0.5 * (low + high)
            elif abs(excess) < 1e-5 * min(level, 1.0 - level):
                break
        out[i] = x


@dataclass(frozen=True, eq=False)
class NormalMixture:
    means: np.ndarray  # (draw, location)
    variances: np.ndarray
    weights: np.ndarray
    transform: Transformation

    @property
    def field(self) -> "NormalMixture":
        """As in `NewValues`. Gaussian noise changes no mean."""
        return self

    def _average(self, values: Iterable[np.ndarray]) -> np.ndarray:
        """Not by BLAS, whose rounding depends on a location's place in the array."""
        return np.asarray(sum(weight * part for weight, part in zip(self.weights, values, strict=True)))

    def mean_and_sd(self) -> tuple[np.ndarray, np.ndarray]:
        means, variances = self.transform.moments(self.means, self.variances)
        mean = self._average(means)
        return mean, np.sqrt(self._average(variances + (means - mean) ** 2))

    def quantile(self, level: float) -> np.ndarray:
        if level in (0, 1):
            return self.transform.inverse(np.full(self.means.shape[1], ndtri(level)))
        out = np.empty(self.means.shape[1])
        _fill_quantiles(self.means, np.sqrt(self.variances), self.weights, level, ndtri(level), out)
        return self.transform.inverse(out)

    def quantiles(self, levels: list[float]) -> list[np.ndarray]:
        return list(map(self.quantile, levels))

    def above(self, field: np.ndarray | float) -> np.ndarray:
        """The probability of lying above a value on the field's scale."""
        return np.minimum(self._average(ndtr((self.means - field) / np.sqrt(self.variances))), 1.0)
