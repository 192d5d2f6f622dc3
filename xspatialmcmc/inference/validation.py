"""How well each candidate predicts rows that its fit has not seen, and what follows from that.

The likelihood is ruled by the shortest distances, and a varying surface can learn the very rows on which it is judged.
So the area is cut into blocks, which are dealt into folds with each group kept whole. For each fold, a candidate's
surfaces take one more round towards their mode without it, and the candidate predicts the fold's rows from as far away
as the map's cells lie from the data (`prediction/checks.py`). The few parameters of a stationary candidate, each τ and
any pseudo-observations stay as they are, since one fold moves them little.

The predictions give three things: the weights of the mixture, by stacking (Yao et al., 2018); the factor by which its
intervals must be widened, if they hold too few of the rows; and the figures of the summary and the report.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr

from .._numerics.parallel import side_by_side
from ..defaults import DEFAULTS
from ..model.families import Family
from ..model.held_out import HeldOut
from ..model.rows import ModelRows
from ..prediction.checks import Check, map_gaps, odds_of
from .search import Search, Trial

_LEAST_BLOCKS = 40
_BLOCK_SIDE = 4.0  # in upper quartiles of the gaps
_STACKING_STEPS = 300
_LEVEL = 0.95  # of the intervals whose coverage is checked


def _without_dominant(groups: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """A group with over half of the sites, such as a lone borehole, cannot be left out. Each of its sites is one."""
    sizes = np.bincount(groups[np.unique(sites, return_index=True)[1]], minlength=groups.max() + 1)
    return np.where(2 * sizes[groups] > sizes.sum(), len(sizes) + sites, groups)


def _blocks(rows: ModelRows, groups: np.ndarray) -> np.ndarray:
    """A group follows the block of its first row, unless that brings most together, as for tracks from one port."""
    footprint = rows.footprint
    count = max(footprint.count_apart(_BLOCK_SIDE * np.quantile(footprint.gaps, 0.75)), _LEAST_BLOCKS)
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    blocks = cKDTree(footprint.sites[:count]).query(rows.points[first])[1][group]
    sizes = np.bincount(blocks[~rows.crowded])
    return group if 2 * sizes.max() > sizes.sum() else blocks


def _dealt(sizes: np.ndarray) -> np.ndarray:
    """The fold of each block. Each in turn goes to the fold that has the fewest sites so far."""
    folds = np.empty(len(sizes), dtype=np.intp)
    totals = np.zeros(DEFAULTS.folds)
    for k in np.random.default_rng(0).permutation(len(sizes)):
        folds[k] = totals.argmin()
        totals[folds[k]] += sizes[k]
    return folds


@dataclass(frozen=True, eq=False)
class Partition:
    """Each row's group, block and fold."""

    groups: np.ndarray
    blocks: np.ndarray
    folds: np.ndarray
    first_rows: np.ndarray  # the number of one row at each uncrowded site
    even_rows: np.ndarray  # those of them that cover the area evenly, in a random order

    @classmethod
    def of(cls, rows: ModelRows) -> "Partition":
        groups = _without_dominant(rows.groups, rows.rough.by_site[1])
        blocks = _blocks(rows, groups)
        first_rows = np.flatnonzero(~rows.crowded)[np.unique(rows.uncrowded.by_site[1], return_index=True)[1]]
        folds = _dealt(np.bincount(blocks[first_rows], minlength=blocks.max() + 1))[blocks]
        footprint = rows.footprint
        even = np.random.default_rng(0).permutation(
            footprint.index[: footprint.count_apart(footprint.gap / 2)]
        )
        return cls(groups, blocks, folds, first_rows, first_rows[even])

    def checked_rows(self, family: Family) -> np.ndarray:
        """Where there are many, a few folds hold enough of them."""
        wanted = DEFAULTS.validation_sites if family.is_exact else DEFAULTS.validation_sites_under_family
        folds = self.folds[self.even_rows]
        return self.even_rows[folds <= np.searchsorted(np.bincount(folds).cumsum(), wanted)][:wanted]

    def checked_folds(self, family: Family) -> list[int]:
        return np.unique(self.folds[self.checked_rows(family)]).tolist()


def stacking_weights(log_densities: np.ndarray, row_weights: np.ndarray) -> np.ndarray:
    """The mixture under which the rows of a (candidate, row) array are likeliest, by expectation maximisation.

    The log score punishes overconfidence, as CRPS does not, and means the same for a count or a limit. The lightest
    candidate is dropped for as long as it is too light to repay its time.
    """
    log_densities = np.nan_to_num(log_densities, nan=-1e300, neginf=-1e300)
    densities = np.exp(np.maximum(log_densities - log_densities.max(axis=0), -50))
    weights = np.full(len(densities), 1 / len(densities))
    while True:
        for _ in range(_STACKING_STEPS):
            weights = weights * np.average(densities / (weights @ densities), axis=1, weights=row_weights)
        lightest = np.where(weights > 0, weights, np.inf).argmin()
        if weights[lightest] >= DEFAULTS.least_stacking_weight:
            return weights / weights.sum()
        weights[lightest] = 0.0


def falls_short(coverage: float, rows: int) -> bool:
    """Whether 95% intervals hold too few rows, by more than chance would explain."""
    error = math.sqrt(_LEVEL * (1 - _LEVEL) / rows)
    return coverage < _LEVEL - DEFAULTS.errors_to_widen * error


def widening(errors: np.ndarray, variances: np.ndarray, weights: np.ndarray) -> float:
    """The factor on the sds of a mixture's (candidate, row) predictions with which its intervals hold enough rows.

    It is one unless they fall short.
    """

    def coverage(factor: float) -> float:
        below = weights @ ndtr(errors / (factor * np.sqrt(variances)))
        return float(np.mean(np.abs(below - 0.5) <= _LEVEL / 2))

    error = math.sqrt(_LEVEL * (1 - _LEVEL) / errors.shape[1])
    if not falls_short(coverage(1.0), errors.shape[1]):
        return 1.0
    return next(
        (factor for factor in np.arange(105, 1000, 5) / 100 if coverage(factor) >= _LEVEL - error), 10.0
    )


@dataclass(frozen=True, eq=False)
class Validation:
    """The candidates' predictions of some rows."""

    rows: np.ndarray  # their numbers
    gaps: np.ndarray  # across which each was predicted
    predictions: np.ndarray  # (candidate, 3, row), as `Check.predict` gives them

    @classmethod
    def of(
        cls,
        search: Search,
        trials: Sequence[Trial],
        rows: ModelRows,
        partition: Partition,
        folds: Sequence[int] = (),
    ) -> "Validation":
        """For the checked rows of these folds, or of all."""
        checked = partition.checked_rows(search.family)
        gaps = map_gaps(rows.footprint, len(checked))
        groups = partition.groups[~rows.crowded]
        positions = np.cumsum(~rows.crowded)[checked] - 1
        check = Check(
            rows.uncrowded, groups, search.data, rows.axes, search.remainder.metric, positions, gaps
        )
        parts = []
        for fold in folds or partition.checked_folds(search.family):
            is_held_out = partition.folds[checked] == fold
            krigings = search.without(trials, partition.folds[partition.first_rows] == fold, f"fold {fold}")
            predictions = side_by_side(partial(check.predict, which=is_held_out), krigings)
            parts.append(cls(checked[is_held_out], gaps[is_held_out], np.array(predictions)))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence["Validation"]) -> "Validation":
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.gaps for part in parts]),
            np.concatenate([part.predictions for part in parts], axis=2),
        )

    def _parameters(self, family: Family, trials: Sequence[Trial]) -> list[dict[str, float]]:
        return [trial.estimate.parameters if family.is_exact else family.medians for trial in trials]

    def stack(self, family: Family, trials: Sequence[Trial], rows: ModelRows) -> np.ndarray:
        """The log score ignores the size of an error, which grows with the gap. So a place counts by its gap squared.

        That lowers the CRPS of the large surveys by 1%, and by far more between ship tracks and under clouds.
        """
        responses = rows.responses.subset(self.rows)
        log_densities = [
            family.tilted(
                responses._replace(weights=responses.weights / factor), mean, variance, parameters
            ).log_density
            for (mean, variance, factor), parameters in zip(
                self.predictions, self._parameters(family, trials), strict=True
            )
        ]
        return stacking_weights(np.array(log_densities), self.gaps**2 / odds_of(self.gaps, rows.footprint))

    def of_mixture(
        self, family: Family, trials: Sequence[Trial], rows: ModelRows, weights: np.ndarray, may_widen: bool
    ) -> tuple[HeldOut, float]:
        """The mixture's predictions, and its widening. Only Gaussian rows are widened for."""
        means, variances, noise = self.predictions.transpose(1, 0, 2)
        factor = 1.0
        if family.is_exact:
            responses = rows.responses.subset(self.rows)
            levels = [trial.estimate.parameters["noise_variance"] for trial in trials]
            variances = variances + np.c_[levels] * noise / responses.weights
            factor = widening(responses.values - means, variances, weights) if may_widen else 1.0
        is_used = weights > 0
        return HeldOut(self.rows, means[is_used], factor**2 * variances[is_used], weights[is_used]), factor
