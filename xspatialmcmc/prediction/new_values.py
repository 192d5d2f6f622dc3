"""The posterior of a new measurement at each location, under a family that is not Gaussian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri

from ..model.families.base import Family
from ..model.responses import Responses
from ..model.transformations import Identity, Transformation
from .mixtures import NormalMixture

# The same evenly spread points serve every location, so that a map has no speckle. They are a rank-1 lattice.
_POINTS, _GENERATOR = 1021, (1, 374, 428, 240)
_LATTICE = (
    np.outer(_GENERATOR, np.arange(_POINTS)) + np.c_[[0, 313, 557, 809]]
) % _POINTS / _POINTS + 0.5 / _POINTS
_NODES = np.linspace(-6, 6, 145)[:, None]
_LOCATIONS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class NewValues:
    """The family's parameters are at their medians, as their uncertainty is small beside the field's."""

    field: NormalMixture
    family: Family
    weights: np.ndarray
    transform: Transformation

    def _parts(self) -> list[slice]:
        return [
            slice(k, k + _LOCATIONS_AT_ONCE) for k in range(0, max(len(self.weights), 1), _LOCATIONS_AT_ONCE)
        ]

    def _sample(self, part: slice) -> np.ndarray:
        """(location, point)."""
        draw, normals = np.searchsorted(self.field.weights.cumsum()[:-1], _LATTICE[3]), ndtri(_LATTICE[:3])
        field = (
            self.field.means[:, part].T[:, draw]
            + np.sqrt(self.field.variances[:, part].T)[:, draw] * normals[0]
        )
        return self.transform.inverse(
            self.family.draw(field, self.weights[part, None], self.family.medians, normals[1:])
        )

    @cached_property
    def _normal(self) -> tuple[np.ndarray, np.ndarray]:
        return self.field.mean_and_sd()

    def mean_and_sd(self) -> tuple[np.ndarray, np.ndarray]:
        if self.transform != Identity():  # of the sample, as a heavy tail leaves no others after a transform
            samples = (np.ascontiguousarray(self._sample(part)) for part in self._parts())
            mean, sd = np.hstack([[sample.mean(axis=1), sample.std(axis=1)] for sample in samples])
            return mean, sd
        moments = self.family.moments(
            self.field.means, self.field.variances, self.weights, self.family.medians
        )
        return NormalMixture(*moments, self.field.weights, Identity()).mean_and_sd()

    def quantiles(self, levels: list[float]) -> list[np.ndarray]:
        if not levels:
            return []
        return list(
            np.hstack(
                [
                    np.quantile(self._sample(part), levels, axis=1, method="inverted_cdf")
                    for part in self._parts()
                ]
            )
        )

    def above(self, values: np.ndarray | float) -> np.ndarray:
        """The probability of lying above values that have been through any transform."""
        (mean, sd), values, found = self._normal, np.broadcast_to(values, self.weights.shape), []
        for part in self._parts():
            nodes, mixture = mean[part] + sd[part] * _NODES, self.field
            parts = zip(mixture.weights, mixture.means[:, part], mixture.variances[:, part], strict=True)
            density = sum(w / np.sqrt(v) * np.exp(-((nodes - m) ** 2) / (2 * v)) for w, m, v in parts)
            chances = self.family.above(values[part], nodes, self.weights[part], self.family.medians)
            # A running sum, as the rounding of a plain one depends on the array's shape.
            found.append(np.cumsum(density * chances, axis=0)[-1] / np.cumsum(density, axis=0)[-1])
        return np.concatenate(found)

    def log_density(self, responses: Responses) -> np.ndarray:
        parts = [
            self.family.tilted(responses, mean, variance, self.family.medians).log_density
            for mean, variance in zip(self.field.means, self.field.variances, strict=True)
        ]
        return logsumexp(parts, axis=0, b=self.field.weights[:, None])

    def probability_below(self, responses: Responses) -> np.ndarray:
        """Uniform if the model is right: a count, a zero or a censored row takes a random place within its own mass.

        See Dunn and Smyth (1996).
        """
        values, censored = responses.values, responses.censored
        low = np.where(censored < 0, 0.0, 1 - self.above(np.nextafter(values, -np.inf)))
        high = np.where(censored > 0, 1.0, 1 - self.above(values))
        return low + (high - low) * np.random.default_rng(0).random(len(values))
