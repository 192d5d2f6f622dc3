"""Extremely randomised trees under the field (Geurts, Ernst and Wehenkel, 2006).

The rows that share a leaf with a location give it a distribution F(value | covariates) (Meinshausen, 2006). The field
is fitted to the normal scores Φ⁻¹(F(value)), and goes back through each location's own F. So fields stay joint, and
carry the skew, the bounds and the varying spread that the trees have found. Counts, limits and rows with known errors
have no such scores. For them, the trees' mean is one term of the trend.

The trees come in bags, each grown without a third of the data. At a place that has data, only the bags that lack it are
used, or the field would see residuals that are too small, and would count a station's level twice.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri

from ..covariance.bases import Linear
from ..covariance.inputs import Inputs
from ..covariance.surfaces import Block
from ..defaults import DEFAULTS
from ..model.transformations import Identity
from .base import Derived, Effects
from .features import Features
from .scores import NormalScores
from .tree_loops import Trees, add_leaves

# The data are split into three parts in eight ways, and each part is left out of one bag. The first four splits keep
# only groups whole. The others keep blocks whole, so their bags predict a row from afar, as a check needs.
PARTS = 3
SPLITS = 8
BAGS = PARTS * SPLITS
ALL_BAGS = (1 << BAGS) - 1
BAGS_OF_BLOCKS = ALL_BAGS >> BAGS // 2 << BAGS // 2
_SAME_PLACE = 1e-7  # as a share of the data's extent, which allows for the rounding of a change of CRS
_ROWS_AT_ONCE = 8192
_TERM = ("trees",)


def _normal_scores(histograms: np.ndarray, levels: np.ndarray) -> NormalScores:
    """A little of a wide distribution is mixed in, so that no value is impossible."""
    histograms = histograms / histograms.sum(axis=1, keepdims=True)
    mean = (histograms * levels).sum(axis=1, keepdims=True)
    least = np.interp(mean, levels, np.gradient(levels))
    sd = np.sqrt((histograms * (levels - mean) ** 2).sum(axis=1, keepdims=True) + least**2)
    t = (levels - mean) / sd
    wide = 0.5 + t / (2 * np.sqrt(2 + t**2))  # Student's distribution function, for two degrees of freedom
    below = histograms.cumsum(axis=1) - histograms / 2
    share = DEFAULTS.share_of_wide_tails
    return NormalScores(Identity(), levels, ndtri((1 - share) * below + share * wide), sd[:, 0] / 2)


@dataclass(frozen=True, eq=False)
class Forest(Effects):
    features: Features
    trees: Trees
    places: np.ndarray  # of the data, in the first columns of the inputs
    left_out: np.ndarray  # by place: bit b says that bag b lacks it
    levels: np.ndarray  # of the histograms. There are none if only the trees' mean is used.
    error_variance: float = 0.0  # the part of the scores' variance that more data would remove

    form = "forest"

    @property
    def gives_scores(self) -> bool:
        return bool(len(self.levels))

    @property
    def blocks(self) -> tuple[Block, ...]:
        return () if self.gives_scores else (Block(Linear(_TERM, _TERM), math.inf),)

    @property
    def is_whole(self) -> bool:
        """The compiled loops check no index, so stored arrays are checked here."""
        trees = self.trees
        count = len(trees.features)
        is_split = trees.features >= 0
        if not len(trees.thresholds) == len(trees.rights) == len(trees.means) == count or is_split[-1]:
            return False
        widths = np.where(self.features.classes, self.features.classes + 1, 0)
        checks = [
            np.array_equal(trees.offsets, np.where(widths, widths.cumsum() - widths, -1)),
            trees.codes.shape == (len(trees.roots), widths.sum()),
            len(trees.bags) == len(trees.roots) and np.array_equal(np.unique(trees.bags), np.arange(BAGS)),
            ((trees.roots >= 0) & (trees.roots < count)).all() and trees.features.max() < len(widths),
            ((np.arange(count) < trees.rights) & (trees.rights < count))[is_split].all(),
        ]
        if self.gives_scores:
            checks += [
                len(self.levels) > 1 and len(trees.starts) == count + 1,
                (np.diff(trees.starts, prepend=0, append=len(trees.members)) >= 0).all(),
                ((trees.members >= 0) & (trees.members <= len(self.levels))).all(),
            ]
        return all(checks)

    @cached_property
    def _finder(self) -> cKDTree:
        return cKDTree(self.places, balanced_tree=False)

    def _bags_for(self, inputs: Inputs) -> np.ndarray:
        radius = _SAME_PLACE * np.ptp(self.places, axis=0).max()
        place = self._finder.query(inputs.values[:, : self.places.shape[1]], distance_upper_bound=radius)[1]
        return np.r_[self.left_out, ALL_BAGS][place]

    def _leaves(self, inputs: Inputs, used: np.ndarray, levels: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each bag that is used, as (row, bag), and the histograms."""
        sums = np.zeros((len(inputs), BAGS))
        histograms = np.zeros((len(inputs), levels))
        add_leaves(self.trees, self.features.at(inputs), used.astype(np.int64), sums, histograms)
        return sums / np.bincount(self.trees.bags), histograms

    def means_by_bag(self, inputs: Inputs) -> np.ndarray:
        """As (row, bag), from all the trees."""
        return self._leaves(inputs, np.full(len(inputs), ALL_BAGS), 0)[0]

    def means(self, inputs: Inputs) -> np.ndarray:
        used = self._bags_for(inputs)
        return self._leaves(inputs, used, 0)[0].sum(axis=1) / np.bitwise_count(used)

    def scores(self, inputs: Inputs, across_blocks: bool = False) -> NormalScores:
        used = self._bags_for(inputs) & (BAGS_OF_BLOCKS if across_blocks else ALL_BAGS)
        tables = np.empty((len(inputs), len(self.levels)))
        slopes = np.empty(len(inputs))
        for start in range(0, len(inputs), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            found = _normal_scores(self._leaves(inputs[part], used[part], len(self.levels))[1], self.levels)
            tables[part], slopes[part] = found.scores, found.slopes
        return NormalScores(Identity(), self.levels, tables, slopes)

    def derived(self, inputs: Inputs) -> Derived:
        if self.gives_scores:
            return Derived(
                self.in_place_of_covariates(inputs, (), np.empty((len(inputs), 0))), self.scores(inputs)
            )
        return Derived(self.in_place_of_covariates(inputs, _TERM, self.means(inputs)[:, None]))
