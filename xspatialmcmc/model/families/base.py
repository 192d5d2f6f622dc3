"""What every family offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..gaussian_rows import GaussianRows
from ..responses import Responses
from ..transformations import Transformation

Parameters = Mapping[str, float]


@dataclass(frozen=True)
class LogNormal:
    """The distribution of a family's parameter: median * exp(sd * N(0, 1)), so an sd of zero fixes it.

    Between finite bounds, the same holds for its odds.
    """

    median: float
    sd: float = 0.0
    low: float = 0.0
    high: float = math.inf

    def _odds(self, value: float) -> float:
        return max(value - self.low, 1e-15 * self.low) / max(
            1 - (value - self.low) / (self.high - self.low), 1e-300
        )

    def value(self, shift: float) -> float:
        """So far from the median, on the scale on which it is normal."""
        odds = self._odds(self.median) * math.exp(shift)
        return self.low + odds / (1 + odds / (self.high - self.low))

    def shift(self, value: float) -> float:
        return math.log(self._odds(value) / self._odds(self.median))


class Tilted(NamedTuple):
    """A normal distribution of the field, times a row's likelihood."""

    log_density: np.ndarray  # of the row, with the field integrated out
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Family(ABC):
    """Unless it `is_exact`, expectation propagation stands Gaussian values in for its rows.

    That also learns its parameters, whose `priors` then give way to their posteriors.
    """

    priors: dict[str, LogNormal]  # under the names that the parameters have in a fit

    name: ClassVar[str]
    # From the field to the mean. None where noise is added to the field, after any transform.
    link: ClassVar[Transformation | None] = None
    # A pseudo-observation's precision is raised, even from below zero, so that it lies within so many of its sds.
    farthest: ClassVar[float] = 20.0

    @classmethod
    def faults(cls, responses: Responses) -> Iterator[tuple[np.ndarray, str]]:
        """Marks for the rows that it cannot take, each with the rule that they break."""
        return iter(())

    @classmethod
    def rough(cls, points: np.ndarray, responses: Responses) -> np.ndarray:
        """A first guess at the field, for each row."""
        return responses.values

    @classmethod
    @abstractmethod
    def for_data(cls, option: Any, noise: Any, responses: Responses, rough: GaussianRows) -> Self:
        """From the arguments `family` and `noise_variance`."""

    @property
    def is_exact(self) -> bool:
        return False

    @property
    def medians(self) -> dict[str, float]:
        return {name: prior.median for name, prior in self.priors.items()}

    def dispersion(self, parameters: Parameters) -> float:
        """The factor on the pseudo-observations' variances."""
        return parameters["noise_variance"] if self.is_exact else 1.0

    def gradient(self, by_log_dispersion: float, parameters: Parameters) -> dict[str, float]:
        """The derivative of the pseudo-observations' log-likelihood by each parameter's shift."""
        if not self.is_exact:
            return dict.fromkeys(self.priors, 0.0)
        share_above_floor = 1 - self.priors["noise_variance"].low / parameters["noise_variance"]
        return {"noise_variance": by_log_dispersion * share_above_floor}

    def nearest_value(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """A value that a row can take, from a narrow interval that is known to hold one."""
        return np.where((low < 0) & (high >= 0), 0.0, high) if self.link else high

    @abstractmethod
    def tilted(
        self, responses: Responses, mean: np.ndarray, variance: np.ndarray, parameters: Parameters
    ) -> Tilted:
        """For a field that has this mean and variance at each row."""

    @abstractmethod
    def moments(
        self, mean: np.ndarray, variance: np.ndarray, weights: Any, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of a new value, from those of the field."""

    @abstractmethod
    def above(self, values: Any, field: np.ndarray, weights: Any, parameters: Parameters) -> np.ndarray:
        """The probability of a new value above these, where the field is known."""

    @abstractmethod
    def draw(
        self, field: np.ndarray, weights: Any, parameters: Parameters, normals: np.ndarray
    ) -> np.ndarray:
        """New values where the field is known, from a pair of standard normal deviates for each."""
