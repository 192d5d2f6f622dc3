"""What every family offers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...approximations.pseudo_observations import PseudoObservations
from ..observations import Observations


@dataclass(frozen=True)
class LogNormal:
    """The prior of a family's parameter: median * exp(sd * N(0, 1)), so an sd of zero fixes it."""

    median: float
    sd: float = 0.0


class Family(Protocol):
    @property
    def priors(self) -> dict[str, LogNormal]:
        """Its parameters, under the names that they have in a fit."""

    def pseudo_observations(self, observations: Observations) -> PseudoObservations: ...

    def dispersion(self, parameters: Mapping[str, float]) -> float:
        """The factor on the pseudo-observations' variances."""

    def gradient(self, by_log_dispersion: float) -> dict[str, float]:
        """The log-likelihood's derivative by the logarithm of each parameter."""

    def draw(
        self,
        field: np.ndarray,
        parameters: Mapping[str, float],
        weights: np.ndarray | float,
        normals: np.ndarray,
    ) -> np.ndarray:
        """New values where the field is known, from a standard normal deviate for each."""
