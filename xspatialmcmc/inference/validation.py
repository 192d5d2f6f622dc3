"""How well each candidate predicts across gaps like those of the map, and the stacking weights that follow.

The likelihood is ruled by the shortest distances, while a map must bridge gaps. So each of some sites is predicted
with all its neighbours within a gap left out. The gaps are those of random places in the data's footprint, and wider
ones, where a map is needed most, are taken more often. Stacking (Yao et al., 2018) then finds the mixture of the
candidates' predictions that scores best.
"""

import itertools

import numpy as np
from scipy.special import ndtr

from ..approximations.site_means import SiteMeans
from ..covariance.inputs import Axes
from ..defaults import DEFAULTS
from ..model.families.base import Family
from ..model.footprint import Footprint
from ..model.gaussian_rows import GaussianRows
from ..model.responses import Responses
from ..prediction.boxes import SiteBoxes
from ..prediction.moments import Kriging

_NEIGHBORS = 40  # for the place, and as many again for each other axis
_MOST_CANDIDATES = 3  # in a mixture


def _mean_absolute(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """E|X| of normal X, averaged over the last axis."""
    z = mean / np.sqrt(variance)
    return np.mean(mean * (2 * ndtr(z) - 1) + np.sqrt(2 * variance / np.pi) * np.exp(-z * z / 2), axis=-1)


class GapValidation:
    def __init__(self, data: SiteMeans, footprint: Footprint, axes: Axes, count: int) -> None:
        """With time, every other site loses its place's whole record, as most of a map lies between the stations."""
        rng = np.random.default_rng(0)
        self._data = data
        self._sites = rng.permutation(footprint.index[: footprint.count_apart(footprint.gap / 2)])[:count]
        odds = np.minimum(footprint.gaps, np.quantile(footprint.gaps, 0.9))
        gaps = DEFAULTS.gap_widening * rng.choice(footprint.gaps, len(self._sites), p=odds / odds.sum())
        loses_record = np.arange(len(gaps)) % 2 == 0 if axes.others else None
        neighbors = _NEIGHBORS * (1 + len(axes.others))
        boxes = SiteBoxes(data.sites, len(axes.names))
        self._blocks = boxes.across_gaps(data.sites[self._sites], gaps, neighbors, loses_record)

    def errors(self, kriging: Kriging) -> tuple[np.ndarray, np.ndarray]:
        """The error of the mean at each left-out site, and the variance that is predicted for that error."""
        data = self._data
        sites = self._sites
        mean, variance = kriging.moments(data, self._blocks, data.sites[sites], data.columns[sites, :-1])
        noise = kriging.dispersion * kriging.noise_factors(data.sites[sites])
        return mean - data.columns[sites, -1], variance + noise * data.variances[sites]

    def log_densities(
        self, kriging: Kriging, observations: GaussianRows, responses: Responses, family: Family
    ) -> np.ndarray:
        """The log predictive density of one row at each left-out site."""
        rows = np.unique(observations.by_site[1], return_index=True)[1][self._sites]
        trend = observations.least_squares
        mean, variance = kriging.moments(
            self._data, self._blocks, observations.points[rows], trend.orthogonal[rows]
        )
        offset = (observations.values - trend.residual)[rows]
        return family.tilted(responses.subset(rows), mean + offset, variance, family.medians).log_density


def stack_by_log_score(log_densities: np.ndarray, parameters_per_site: np.ndarray) -> np.ndarray:
    """The weights, in fifths, under which the rows of a (candidate, row) array are likeliest.

    CRPS would be ruled by the largest counts, and means nothing for a censored row.
    """
    count, rows = log_densities.shape
    picks = itertools.combinations_with_replacement(range(count), 5)
    weights = np.array(
        [np.bincount(pick, minlength=count) / 5 for pick in picks if len(set(pick)) <= _MOST_CANDIDATES]
    )
    densities = np.exp(np.maximum(log_densities - log_densities.max(axis=0), -50))
    scores = np.log(weights @ densities).mean(axis=1) - DEFAULTS.optimism * weights @ parameters_per_site
    return weights[np.argmax(scores - (weights**2).sum(axis=1) / rows)]


def stack_by_crps(errors: np.ndarray, variances: np.ndarray, parameters_per_site: np.ndarray) -> np.ndarray:
    """The weights w of least CRPS, for (candidate, site) arrays.

    A mixture's CRPS is w'm - w'S w / 2. Here m holds each candidate's expected distance from the truth, and S the
    expected distances between the draws of two candidates.
    """
    misses = _mean_absolute(errors, variances)
    spreads = _mean_absolute(errors[:, None] - errors, variances[:, None] + variances)
    alone = misses - spreads.diagonal() / 2
    # The left-out sites also shaped the parameters, which flatters a candidate that has many.
    misses = (misses + DEFAULTS.optimism * parameters_per_site * alone) / alone.min()
    spreads = spreads / alone.min() - 2 * DEFAULTS.stacking_penalty * np.eye(len(alone))

    # CRPS is convex in the weights, and the list is short. So try the best affine mixture of every subset.
    best = np.inf
    weights = np.zeros(len(alone))
    for size in range(1, min(len(alone), _MOST_CANDIDATES) + 1):
        for subset in map(list, itertools.combinations(range(len(alone)), size)):
            matrix = np.pad(spreads[np.ix_(subset, subset)], (0, 1), constant_values=1.0)
            matrix[-1, -1] = 0.0
            shares = np.linalg.lstsq(matrix, np.r_[misses[subset], 1.0])[0][:-1]
            crps = shares @ misses[subset] - shares @ matrix[:-1, :-1] @ shares / 2
            if shares.min() >= DEFAULTS.least_stacking_weight and crps < best - 1e-3:
                best = crps
                weights[:] = np.bincount(subset, shares / shares.sum(), len(alone))
    return weights
