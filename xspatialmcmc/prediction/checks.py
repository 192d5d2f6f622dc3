"""Predictions of the data's own rows, made as the map is used: without the row's group, and across a gap.

Leaving out one row flatters a map whose cells lie farther from the data than the rows lie from each other, as between
tracks or drillholes. So each row is predicted from no nearer than a gap, and the gaps are drawn from the distances
between random places in the area and their nearest site. This is nearest-neighbour distance matching (Milà et al.,
2022). Wide gaps are drawn more often than their share of the area, as they are where a map is needed and where it errs.
"""

import numpy as np

from ..approximations.site_means import SiteMeans
from ..covariance.inputs import Axes
from ..model.footprint import Footprint
from ..model.gaussian_rows import GaussianRows
from ..neighbors.search import LeftOut, Metric
from .boxes import Blocks
from .moments import Kriging

_NEIGHBORS = 40  # for the place, and as many again for each other axis


def odds_of(gaps: np.ndarray, footprint: Footprint) -> np.ndarray:
    """They are capped, or the report's figures would be those of a few far corners."""
    return np.minimum(gaps, np.quantile(footprint.gaps, 0.9))


def map_gaps(footprint: Footprint, count: int) -> np.ndarray:
    odds = odds_of(footprint.gaps, footprint)
    return np.random.default_rng(0).choice(footprint.gaps, count, p=odds / odds.sum())


class Check:
    """Some of the rows, each with the sites from which it may be predicted. `data` are the site means of all."""

    def __init__(
        self,
        rows: GaussianRows,
        groups: np.ndarray,
        data: SiteMeans,
        axes: Axes,
        metric: Metric,
        chosen: np.ndarray,
        gaps: np.ndarray,
    ) -> None:
        site_groups = np.empty(len(data.sites), dtype=np.intp)
        site_groups[rows.by_site[1]] = groups
        # The least gap hides the row's own site, even if it is shared with another group.
        left_out = LeftOut(site_groups, groups[chosen], np.maximum(gaps, 1e-150))
        self._points = rows.points[chosen]
        self._sites = data.search(metric).for_checks(
            self._points, _NEIGHBORS * (1 + len(axes.others)), left_out
        )
        self._terms = rows.least_squares.orthogonal[chosen]
        self._offset = (rows.values - rows.least_squares.residual)[chosen]
        self._data = data

    def predict(self, kriging: Kriging, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The field's mean, its variance, and the factor on the noise, at some of the chosen rows."""
        points = self._points[which]
        blocks = Blocks.of_single_locations(self._sites[which])
        mean, variance = kriging.moments(self._data, blocks, points, self._terms[which])
        return np.array([mean + self._offset[which], variance, kriging.noise_factors(points)])
