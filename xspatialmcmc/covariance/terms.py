"""One term of the covariance: a Matérn correlation in some of the inputs, times a loading at each of the two rows.

A term turns its surfaces' predictors into the records that `kernel.py` describes, and runs that step backwards.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln

from .anisotropy import Anisotropy
from .inputs import Axes, Inputs
from .kernel import AMPLITUDE, HALF_NU, MAX_AXES, SHAPE
from .surfaces import Surface

MAIN = "main"


def labelled(term: str, parameter: str) -> str:
    """The name by which users know a term's parameter."""
    return parameter if term == MAIN else f"{term}_{parameter}"


@dataclass(frozen=True)
class Term:
    name: str
    place: tuple[str, ...]  # the axes of the place, or none
    loading: Surface  # the logarithm of the term's sd
    smoothness: Surface
    anisotropy: Anisotropy
    shape: tuple[Surface, ...]  # the anisotropy's parameters
    # For each other input, the logarithm of its squared scale. It must be the same everywhere.
    scales: dict[str, Surface] = field(default_factory=dict)

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.place, *self.scales)

    @cached_property
    def surfaces(self) -> tuple[Surface, ...]:
        return (self.loading, self.smoothness, *self.shape, *self.scales.values())

    def __str__(self) -> str:
        words = ["varying"] if any(surface.varies for surface in self.surfaces) else []
        directions = [self.shape[k] for k in self.anisotropy.directions]
        if directions and all(surface.is_fixed for surface in directions):
            words.append("isotropic")
        smoothness = self.smoothness.link(np.array(self.smoothness.level.mean))
        words.append("exponential" if self.smoothness.is_fixed and np.isclose(smoothness, 0.5) else "Matérn")
        return f"{' '.join(words)}({', '.join(self.inputs)})"

    def map_surfaces(self, change: Callable[[Surface], Surface]) -> "Term":
        return replace(
            self,
            loading=change(self.loading),
            smoothness=change(self.smoothness),
            shape=tuple(map(change, self.shape)),
            scales={name: change(surface) for name, surface in self.scales.items()},
        )

    def _distinct(self, predictors: np.ndarray) -> list[np.ndarray]:
        """One value stands for a surface that does not vary, which spares most of the arithmetic."""
        return [
            row if surface.varies else row[:1] for surface, row in zip(self.surfaces, predictors, strict=True)
        ]

    def _parameters(self, predictors: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, list, list]:
        """The log loading, the smoothness, the anisotropy's parameters and the log scales."""
        values = [surface.link(row) for surface, row in zip(self.surfaces, predictors, strict=True)]
        log_loading, smoothness, *others = values
        return log_loading, smoothness, others[: len(self.shape)], others[len(self.shape) :]

    def fill_records(self, axes: Axes, rows: Inputs, predictors: np.ndarray, out: np.ndarray) -> None:
        """An input on which the term does not depend is zero in all its records."""
        log_loading, nu, shape, log_scales = self._parameters(self._distinct(predictors))
        for axis in range(MAX_AXES):
            out[:, axis] = rows.column(self.place[axis]) if axis < len(self.place) else 0.0
        out[:, HALF_NU] = 0.5 * nu

        log_volume = self.anisotropy.log_determinant(shape) - self.anisotropy.dimension * np.log(4 * nu)
        log_normaliser = gammaln(nu) + (nu - 1) * math.log(2)
        out[:, AMPLITUDE] = np.exp(log_loading + 0.25 * log_volume - 0.5 * log_normaliser)

        matrix = self.anisotropy.matrix(shape)
        factor = 0.125 / nu
        for column, entry in enumerate(matrix, SHAPE):
            out[:, column] = entry * factor

        own = dict(zip(self.scales, log_scales, strict=True))
        for column, name in enumerate(axes.others, SHAPE + len(matrix)):
            out[:, column] = (
                rows.column(name) * (math.sqrt(2) * np.exp(-own[name] / 2)) if name in own else 0.0
            )

    def pull_back(
        self, axes: Axes, predictors: np.ndarray, records: np.ndarray, by_records: np.ndarray
    ) -> list:
        """The gradient by each surface's predictor at each site, from that by the records."""
        distinct = self._distinct(predictors)
        _, nu, shape, _ = self._parameters(distinct)
        dimension = self.anisotropy.dimension
        triangle = slice(SHAPE, SHAPE + dimension * (dimension + 1) // 2)
        by_log_amplitude = by_records[:, AMPLITUDE]

        # Smoothness enters a record three times: as itself, in S = Σ / 4ν, and in the amplitude.
        by_log_size = np.einsum("ij,ij->i", by_records[:, triangle], records[:, triangle])
        log_amplitude_by_nu = -dimension / (4 * nu) - (digamma(nu) + math.log(2)) / 2
        by_nu = by_records[:, HALF_NU] / 2 - by_log_size / nu + by_log_amplitude * log_amplitude_by_nu

        by_shape = self.anisotropy.pull_back(shape, list(by_records[:, triangle].T * (0.125 / nu)))
        for k in self.anisotropy.sizes:  # The amplitude holds the fourth root of Σ's determinant.
            by_shape[k] = by_shape[k] + by_log_amplitude * (dimension / len(self.anisotropy.sizes) / 4)

        by_scales = [by_records[:, triangle.stop + list(axes.others).index(name)] for name in self.scales]
        by_parameters = [by_log_amplitude, by_nu, *by_shape, *by_scales]
        return [
            gradient * surface.link.derivative(row)
            for gradient, surface, row in zip(by_parameters, self.surfaces, distinct, strict=True)
        ]

    def anisotropy_matrix(self, predictors: np.ndarray) -> np.ndarray:
        """Σ, from the predictors at one site."""
        size = self.anisotropy.dimension
        matrix = np.zeros((size, size))
        matrix[np.triu_indices(size)] = np.hstack(
            self.anisotropy.matrix(self._parameters(list(predictors))[2])
        )
        return matrix + np.triu(matrix, 1).T

    def variance(self, predictors: np.ndarray) -> np.ndarray:
        return np.exp(2 * self.loading.link(predictors[0]))

    def natural(self, axes: Axes, rows: Inputs, predictors: np.ndarray) -> dict[str, np.ndarray]:
        """The sd, smoothness, range, angle, and the range in each other input, in their own units."""
        log_loading, nu, shape, log_scales = self._parameters(list(predictors))
        found = {"sd": np.exp(log_loading), "smoothness": nu}
        found |= self.anisotropy.natural(shape, rows.select(self.place))
        for name, log_scale in zip(self.scales, log_scales, strict=True):
            found[f"{name}_range"] = np.sqrt(2 * nu * np.exp(log_scale)) / axes.others[name]
        return found
