"""The rows as Gaussian values on the field's scale. Under another family, these stand in for the responses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..approximations.site_means import Repeats, SiteMeans
from .trend import LeastSquares


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and which of them each row is. This is ten times as fast as np.unique along an axis."""
    order = np.lexsort(points.T[::-1])
    ordered = points[order]
    is_new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    which = np.empty(len(order), dtype=np.intp)
    which[order] = is_new.cumsum() - 1
    return ordered[is_new], which


@dataclass(frozen=True, eq=False)
class GaussianRows:
    points: np.ndarray  # (row, axis), in the model's frame
    values: np.ndarray
    least_squares: LeastSquares  # the trend's terms, and what they leave of the values
    weights: np.ndarray  # A value of weight two is as precise as the mean of two.

    @cached_property
    def by_site(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct sites, and which of them each row is at."""
        return distinct_points(self.points)

    def subset(self, rows: np.ndarray) -> "GaussianRows":
        """The trend keeps its basis, so that β means the same."""
        trend = self.least_squares
        trend = replace(trend, orthogonal=trend.orthogonal[rows], residual=trend.residual[rows])
        return GaussianRows(self.points[rows], self.values[rows], trend, self.weights[rows])

    def with_values(self, values: np.ndarray, weights: np.ndarray) -> "GaussianRows":
        """The ordinary fit of the trend stays, as it is only an offset."""
        trend = replace(self.least_squares, residual=self.least_squares.residual + (values - self.values))
        other = replace(self, values=values, least_squares=trend, weights=weights)
        vars(other)["by_site"] = self.by_site
        return other

    def site_means(self) -> SiteMeans:
        """Weighted means at the sites. Differences within a site are pure noise, and independent of its mean."""
        sites, site = self.by_site
        trend = self.least_squares
        columns = np.column_stack([trend.orthogonal, trend.residual])
        site_weights = np.bincount(site, self.weights)
        means = np.column_stack(
            [np.bincount(site, self.weights * column) / site_weights for column in columns.T]
        )

        is_repeat = np.bincount(site)[site] > 1
        deviations = (columns[is_repeat] - means[site[is_repeat]]) * np.sqrt(self.weights[is_repeat, None])
        repeats = Repeats.of(deviations, site[is_repeat], len(sites))

        prior = np.column_stack([trend.prior_root, -trend.prior_root @ trend.estimate])
        # The last term makes the flat prior on β flat with density one in the user's units.
        constant = np.log(site_weights).sum() - np.log(self.weights).sum()
        constant += np.log(trend.triangle.diagonal() ** 2).sum()
        return SiteMeans(sites, means, 1 / site_weights, repeats, prior.T @ prior, float(constant))
