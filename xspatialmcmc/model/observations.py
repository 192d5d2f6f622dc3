"""What is known of each row of the data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .trend import LeastSquares


@dataclass(frozen=True, eq=False)
class Observations:
    points: np.ndarray  # (row, axis), in the model's frame
    values: np.ndarray  # after any transform
    least_squares: LeastSquares  # the trend's terms, and what they leave of the values
    weights: np.ndarray  # a value of weight two is as precise as the mean of two

    @cached_property
    def by_site(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct sites, and which of them each row is at."""
        order = np.lexsort(self.points.T[::-1])  # ten times as fast as np.unique along an axis
        ordered, site = self.points[order], np.empty(len(order), dtype=np.intp)
        is_new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
        site[order] = is_new.cumsum() - 1
        return ordered[is_new], site

    def subset(self, rows: np.ndarray) -> "Observations":
        """The trend keeps its basis, so that β means the same."""
        trend = self.least_squares
        trend = replace(trend, orthogonal=trend.orthogonal[rows], residual=trend.residual[rows])
        return Observations(self.points[rows], self.values[rows], trend, self.weights[rows])
