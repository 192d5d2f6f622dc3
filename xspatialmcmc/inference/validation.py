"""How well each candidate predicts across gaps like those of the map, and the best mixture of them.

The likelihood is ruled by the shortest distances. So sites are predicted with all their neighbours within a gap
left out, where the gaps are those of random places in the data's footprint. Wider ones, where a map is needed most,
are taken more often.
"""

import itertools

import numpy as np
from scipy.special import ndtr

from ..approximations.pseudo_observations import PseudoObservations
from ..model.families.base import Family
from ..model.footprint import Footprint
from ..model.observations import Observations, Responses
from ..prediction.boxes import SiteBoxes
from ..prediction.moments import Kriging

_SITES, _NEIGHBORS = 1500, 40
_WIDENING = 2.0  # a place in a gap mostly has data on one side, while a site left out has them all round
_LEAST_WEIGHT = 0.1
_SHRINKAGE = 0.01  # times the sum of the squared weights is added too, as the best ones are noisy
# The left-out sites also shaped the parameters. This share of CRPS is added for each parameter that a site pays for.
_OPTIMISM = 0.5


def _mean_absolute(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """E|X| of normal X, averaged over the last axis."""
    z = mean / np.sqrt(variance)
    return np.mean(mean * (2 * ndtr(z) - 1) + np.sqrt(2 * variance / np.pi) * np.exp(-z * z / 2), axis=-1)


class GapValidation:
    def __init__(
        self, data: PseudoObservations, footprint: Footprint, has_time: bool, most: int = _SITES
    ) -> None:
        """With time, every other site loses its whole record, as most of a map lies between the stations."""
        rng, count = np.random.default_rng(0), footprint.count_apart(footprint.gap / 2)
        self._data, self._sites = data, rng.permutation(footprint.index[:count])[:most]
        odds = np.minimum(footprint.gaps, np.quantile(footprint.gaps, 0.9))
        gaps = _WIDENING * rng.choice(footprint.gaps, len(self._sites), p=odds / odds.sum())
        boxes = SiteBoxes(data.sites, data.sites.shape[1])
        lasting = np.arange(len(gaps)) % 2 == 0 if has_time else None
        self._blocks = boxes.across_gaps(data.sites[self._sites], gaps, _NEIGHBORS * (1 + has_time), lasting)

    def errors(self, kriging: Kriging) -> tuple[np.ndarray, np.ndarray]:
        """Of the mean at each left-out site, and the variance that is predicted for them."""
        data, sites = self._data, self._sites
        mean, variance = kriging.moments(data, self._blocks, data.sites[sites], data.columns[sites, :-1])
        return mean - data.columns[sites, -1], variance + kriging.dispersion * data.variances[sites]

    def log_densities(
        self, kriging: Kriging, observations: Observations, responses: Responses, family: Family
    ) -> np.ndarray:
        """Of one row at each left-out site."""
        rows, trend = (
            np.unique(observations.by_site[1], return_index=True)[1][self._sites],
            observations.least_squares,
        )
        mean, variance = kriging.moments(
            self._data, self._blocks, observations.points[rows], trend.orthogonal[rows]
        )
        offset = (observations.values - trend.residual)[rows]
        return family.tilted(responses.subset(rows), mean + offset, variance, family.medians).log_density


def likeliest_mixture(log_densities: np.ndarray, parameters_per_site: np.ndarray) -> np.ndarray:
    """The weights, in fifths, under which the rows of a (candidate, row) array are likeliest.

    CRPS would be ruled by the largest counts, and means nothing for a censored row.
    """
    picks = itertools.combinations_with_replacement(range(count := len(log_densities)), 5)
    weights = np.array([np.bincount(pick, minlength=count) / 5 for pick in picks if len(set(pick)) <= 3])
    densities = np.exp(np.maximum(log_densities - log_densities.max(axis=0), -50))
    scores = np.log(weights @ densities).mean(axis=1) - _OPTIMISM * weights @ parameters_per_site
    return weights[np.argmax(scores - (weights**2).sum(axis=1) / densities.shape[1])]


def best_mixture(errors: np.ndarray, variances: np.ndarray, parameters_per_site: np.ndarray) -> np.ndarray:
    """The weights of least CRPS, for (candidate, site) arrays."""
    misses = _mean_absolute(errors, variances)
    spreads = _mean_absolute(errors[:, None] - errors, variances[:, None] + variances)
    alone = misses - spreads.diagonal() / 2
    misses, spreads = (
        (misses + _OPTIMISM * parameters_per_site * alone) / alone.min(),
        spreads / alone.min() - 2 * _SHRINKAGE * np.eye(len(alone)),
    )

    # CRPS is convex in the weights, and the list is short. So try the best affine mixture of every subset.
    best, weights = np.inf, np.zeros(len(alone))
    for size in range(1, min(len(alone), 3) + 1):
        for subset in map(list, itertools.combinations(range(len(alone)), size)):
            matrix = np.pad(spreads[np.ix_(subset, subset)], (0, 1), constant_values=1.0)
            matrix[-1, -1] = 0.0
            shares = np.linalg.lstsq(matrix, np.r_[misses[subset], 1.0])[0][:-1]
            crps = shares @ misses[subset] - shares @ matrix[:-1, :-1] @ shares / 2
            if shares.min() >= _LEAST_WEIGHT and crps < best - 1e-3:
                best, weights[:] = crps, np.bincount(subset, shares / shares.sum(), len(alone))
    return weights
