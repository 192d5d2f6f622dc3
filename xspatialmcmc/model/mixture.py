"""The candidates of a mixture, and which draws belong to each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..covariance.covariance import Covariance


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str  # a short description, for people
    covariance: Covariance
    weight: float = 1.0  # its share of the draws

    def __str__(self) -> str:
        return str(self.covariance)


def candidate_of(draws: np.ndarray, weights: Sequence[float]) -> np.ndarray:
    """The candidate of each of these draws, from their numbers.

    Multiples of the golden ratio spread evenly over the unit interval. So the first few draws, or every n-th, hold
    each candidate in about its share.
    """
    positions = (0.1 + draws * (math.sqrt(5) - 1) / 2) % 1
    return np.searchsorted(np.cumsum(weights)[:-1], positions)
