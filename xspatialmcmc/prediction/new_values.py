"""The posterior of a new measurement at each location, under a family that is not Gaussian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from ..model.families.base import Family
from ..model.responses import Responses
from ..model.transformations import Identity, Transformation
from .mixtures import NormalMixture

# The same evenly spread points serve every location, so that a map has no speckle. They are a rank-1 lattice.
_POINTS = 1021
_GENERATOR = (1, 374, 428, 240)
_LATTICE = (
    np.outer(_GENERATOR, np.arange(_POINTS)) + np.c_[[0, 313, 557, 809]]
) % _POINTS / _POINTS + 0.5 / _POINTS
_NODES = np.linspace(-6, 6, 145)[:, None]
_LOCATIONS_AT_ONCE = 256
# Beyond this, too few of the points lie in the tail, and a quantile is found by bisection.
_FAR_LEVEL = 0.004
_BISECTIONS = 24
_STEEP = 0.2  # A chance that rises by more between two nodes is integrated on finer ones.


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
        parts = [
            np.quantile(self._sample(part), levels, axis=1, method="inverted_cdf") for part in self._parts()
        ]
        return [
            self._far_quantile(level, found) if 0 < min(level, 1 - level) < _FAR_LEVEL else found
            for level, found in zip(levels, np.hstack(parts), strict=True)
        ]

    def _far_quantile(self, level: float, guess: np.ndarray) -> np.ndarray:
        """The least value that is exceeded with no more than the probability 1 - level."""
        low = high = self.transform.forward(guess)
        step = self._normal[1] + 0.5 * np.abs(low - self.transform.forward(self.quantiles([0.5])[0]))
        for _ in range(60):  # The steps double until the quantile lies between the two ends.
            is_short = self.above(high) > 1 - level
            is_beyond = self.above(low) <= 1 - level
            if not (is_short | is_beyond).any():
                break
            high = np.where(is_short, high + step, high)
            low = np.where(is_beyond, low - step, low)
            step = 2 * step
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_short = self.above(middle) > 1 - level
            low = np.where(is_short, middle, low)
            high = np.where(is_short, high, middle)
        return self.transform.inverse(self.family.nearest_value(low, high))

    def _density(self, nodes: np.ndarray, locations: np.ndarray) -> np.ndarray:
        """Of the field, up to a factor."""
        field = self.field
        parts = zip(field.weights, field.means[:, locations], field.variances[:, locations], strict=True)
        return np.asarray(sum(w / np.sqrt(v) * np.exp(-((nodes - m) ** 2) / (2 * v)) for w, m, v in parts))

    def _above_on_fine_nodes(
        self, values: np.ndarray, nodes: np.ndarray, chances: np.ndarray, locations: np.ndarray
    ) -> np.ndarray:
        """For a measurement that is far more exact than the field is known, such as a large count.

        Finer nodes are added twice around the steepest rise, and each stretch between two nodes has its exact mass.
        """
        columns = np.arange(len(locations))
        fine = nodes
        of_fine = chances
        for _ in range(2):
            steepest = np.diff(of_fine, axis=0).argmax(axis=0)
            low = fine[np.maximum(steepest - 2, 0), columns]
            high = fine[np.minimum(steepest + 3, len(fine) - 1), columns]
            fine = np.linspace(low, high, len(_NODES))
            of_fine = self.family.above(values, fine, self.weights[locations], self.family.medians)
            nodes = np.vstack([nodes, fine])
            chances = np.vstack([chances, of_fine])
        order = np.argsort(nodes, axis=0)
        nodes = np.take_along_axis(nodes, order, axis=0)
        chances = np.take_along_axis(chances, order, axis=0)
        parts = zip(
            self.field.weights,
            self.field.means[:, locations],
            self.field.variances[:, locations],
            strict=True,
        )
        beyond = np.asarray(sum(w * ndtr((m - nodes) / np.sqrt(v)) for w, m, v in parts))
        inside = np.cumsum(-np.diff(beyond, axis=0) * (chances[1:] + chances[:-1]) / 2, axis=0)[-1]
        return inside + beyond[-1] * chances[-1] + (1 - beyond[0]) * chances[0]

    def above(self, values: np.ndarray | float) -> np.ndarray:
        """The probability of lying above values that have been through any transform."""
        mean, sd = self._normal
        values = np.broadcast_to(values, self.weights.shape)
        found = np.empty(len(values))
        for part in self._parts():
            locations = np.arange(len(values))[part]
            nodes = mean[part] + sd[part] * _NODES
            density = self._density(nodes, locations)
            chances = self.family.above(values[part], nodes, self.weights[part], self.family.medians)
            # A running sum, as the rounding of a plain one depends on the array's shape.
            found[part] = np.cumsum(density * chances, axis=0)[-1] / np.cumsum(density, axis=0)[-1]
            if (is_steep := np.diff(chances, axis=0).max(axis=0) > _STEEP).any():
                steep = locations[is_steep]
                found[steep] = self._above_on_fine_nodes(
                    values[steep], nodes[:, is_steep], chances[:, is_steep], steep
                )
        return found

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
        values, _, censored = responses
        low = np.where(censored < 0, 0.0, 1 - self.above(np.nextafter(values, -np.inf)))
        high = np.where(censored > 0, 1.0, 1 - self.above(values))
        return low + (high - low) * np.random.default_rng(0).random(len(values))
