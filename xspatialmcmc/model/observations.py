"""What is known of each row of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numerics.threads import single_threaded
from .trend import LeastSquares


@dataclass(frozen=True, eq=False)
class Observations:
    points: np.ndarray  # (row, axis), in the model's frame
    values: np.ndarray  # after any transform
    terms: np.ndarray  # (row, term) of the trend
    labels: list[str]  # of those terms
    weights: np.ndarray  # a value of weight two is as precise as the mean of two

    @cached_property
    def least_squares(self) -> LeastSquares:
        with single_threaded():
            return LeastSquares.of(self.terms, self.values, self.labels)

    @cached_property
    def by_site(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct sites, and which of them each row is at."""
        sites, site = np.unique(self.points, axis=0, return_inverse=True)
        return sites, site.ravel()
