"""What is known of each row of the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..approximations.pseudo_observations import PseudoObservations
from .trend import LeastSquares


class Responses(NamedTuple):
    """The rows as they were recorded, but for any transform."""

    values: np.ndarray
    weights: np.ndarray  # the exposure, the trials, or the precision over that of a row with the mean noise
    censored: np.ndarray  # -1 where the true value lies below this one, 1 above, and otherwise 0

    def subset(self, rows: np.ndarray | slice) -> "Responses":
        return Responses(*(column[rows] for column in self))


@dataclass(frozen=True, eq=False)
class Observations:
    """Gaussian values on the field's scale. Under another family, they stand in for the responses."""

    points: np.ndarray  # (row, axis), in the model's frame
    values: np.ndarray
    least_squares: LeastSquares  # the trend's terms, and what they leave of the values
    weights: np.ndarray  # a value of weight two is as precise as the mean of two
    trend_prior: np.ndarray | None = None  # a root of its precision, for the orthogonal terms. None is flat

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
        return Observations(self.points[rows], self.values[rows], trend, self.weights[rows], self.trend_prior)

    def with_values(self, values: np.ndarray, weights: np.ndarray) -> "Observations":
        """The ordinary fit of the trend stays, as it is only an offset."""
        trend = replace(self.least_squares, residual=self.least_squares.residual + (values - self.values))
        other = replace(self, values=values, least_squares=trend, weights=weights)
        vars(other)["by_site"] = self.by_site
        return other

    def site_means(self) -> PseudoObservations:
        """Weighted means at the sites. Differences within a site are pure noise, and independent of its mean."""
        (sites, site), weights, trend = self.by_site, self.weights, self.least_squares
        columns, site_weights = (
            np.column_stack([trend.orthogonal, trend.residual]),
            np.bincount(site, weights),
        )
        means = np.column_stack([np.bincount(site, weights * column) / site_weights for column in columns.T])
        deviations = (columns - means[site]) * (np.bincount(site) > 1)[site, None]
        within = deviations.T @ (deviations * weights[:, None])
        if self.trend_prior is not None:
            prior = np.column_stack([self.trend_prior, -self.trend_prior @ trend.estimate])
            within += prior.T @ prior
        # The last term makes the flat prior on β flat with density one in the user's units.
        constant = (
            np.log(site_weights).sum() - np.log(weights).sum() + np.log(trend.triangle.diagonal() ** 2).sum()
        )
        return PseudoObservations(sites, means, 1 / site_weights, within, len(site), float(constant))
