"""Growing the trees of `forest.py`, one by one, with scikit-learn.

1. A first small forest sees shuffled copies of the features too. Only features that it uses more than those are kept
   (Kursa and Rudnicki, 2010), so useless covariates cost little.
2. The bags are grown. In each tree a class is replaced by the shrunken mean of its values, which takes any number of
   classes.
3. The trees' own error is estimated from how much worse they are on a quarter of the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._numerics.parallel import side_by_side
from ..covariance.inputs import Inputs
from ..defaults import DEFAULTS
from ..model.gaussian_rows import distinct_points
from ..model.rows import ModelRows
from .base import Covariate
from .features import Features
from .forest import ALL_BAGS, BAGS, BAGS_OF_BLOCKS, PARTS, SPLITS, Forest
from .tree_loops import Trees, add_leaves

_LEVELS = 64
# Each tree takes other rows, so all are used, while time and storage stay bounded.
_MOST_ROWS_IN_A_TREE = 10_000
_TRIAL_TREES = 60
_ROWS_IN_A_TRIAL = 2000
_SHUFFLED_COPIES = 30
_ROWS_OF_A_CLASS_PRIOR = 5.0


class _Tree(NamedTuple):
    """Its arrays are named as in `Trees`."""

    codes: np.ndarray
    features: np.ndarray
    thresholds: np.ndarray
    rights: np.ndarray
    means: np.ndarray
    counts: np.ndarray  # by node: the members of a leaf
    members: np.ndarray  # as numbers of rows
    importances: np.ndarray  # by feature


@dataclass(frozen=True, eq=False)
class _Table:
    features: np.ndarray  # (row, feature)
    classes: np.ndarray  # as in `Features`
    values: np.ndarray  # standardised
    weights: np.ndarray

    def _class_means(self, feature: int, rows: np.ndarray) -> np.ndarray:
        classes = self.features[rows, feature].astype(int)
        weights = self.weights[rows]
        size = self.classes[feature] + 1
        totals = np.bincount(classes, weights * self.values[rows], size)
        return totals / (np.bincount(classes, weights, size) + _ROWS_OF_A_CLASS_PRIOR)

    def tree(self, among: np.ndarray, seed: Sequence[int], most: int = _MOST_ROWS_IN_A_TREE) -> _Tree:
        from sklearn.tree import ExtraTreeRegressor  # It takes half a second to import.

        rng = np.random.default_rng(seed)
        rows = rng.choice(among, min(len(among), most), replace=False)
        features = self.features[rows]
        codes = [np.empty(0)]
        halves = slice(len(rows) // 2), slice(len(rows) // 2, None)
        for feature in np.flatnonzero(self.classes).tolist():
            codes.append(self._class_means(feature, rows))
            # Each half takes the other's means, or a row in a small class would be told its own value.
            for own, other in (halves, halves[::-1]):
                features[own, feature] = self._class_means(feature, rows[other])[
                    features[own, feature].astype(int)
                ]

        count = features.shape[1]
        grown = ExtraTreeRegressor(
            min_samples_leaf=DEFAULTS.rows_in_a_leaf,
            max_features=max(int(DEFAULTS.share_of_features * count), min(count, DEFAULTS.least_features)),
            random_state=int(rng.integers(2**31)),
        )
        nodes = grown.fit(features, self.values[rows], self.weights[rows], check_input=False).tree_
        leaves = nodes.apply(features)
        thresholds = nodes.threshold.astype(np.float32)  # rounded down, so that every feature keeps its side
        thresholds = np.where(thresholds > nodes.threshold, np.nextafter(thresholds, -np.inf), thresholds)
        return _Tree(
            np.concatenate(codes),
            np.maximum(nodes.feature, -1),
            thresholds,
            nodes.children_right.copy(),
            nodes.value[:, 0, 0].copy(),
            np.bincount(leaves, minlength=nodes.node_count),
            rows[np.argsort(leaves, kind="stable")],
            nodes.compute_feature_importances(normalize=False),
        )

    def joined(self, grown: list[_Tree], bags: np.ndarray, positions: np.ndarray | None = None) -> Trees:
        """`positions` are those of the rows' values among the levels, if histograms are wanted."""
        parts = _Tree(*map(np.concatenate, zip(*grown, strict=True)))
        sizes = [len(tree.features) for tree in grown]
        roots = np.cumsum([0, *sizes[:-1]])
        widths = np.where(self.classes, self.classes + 1, 0)
        has_members = positions is not None
        return Trees(
            roots=roots.astype(np.int32),
            bags=bags.astype(np.int32),
            codes=np.array([tree.codes for tree in grown], np.float32),
            offsets=np.where(widths, widths.cumsum() - widths, -1).astype(np.int32),
            features=parts.features.astype(np.int32),
            thresholds=parts.thresholds.astype(np.float32),
            rights=(parts.rights + roots.repeat(sizes)).astype(np.int32),
            means=parts.means.astype(np.float32),
            starts=np.array(np.r_[0, parts.counts.cumsum()] if has_members else [], np.int32),
            members=np.array([] if positions is None else positions[parts.members], np.float32),
        )


def _useful(table: _Table, rows: np.ndarray) -> np.ndarray:
    """Marks the features. The best one always counts as useful."""
    rng = np.random.default_rng(0)
    count = len(table.classes)
    copied = np.resize(rng.permutation(count), _SHUFFLED_COPIES)
    trial = replace(
        table,
        features=np.hstack([table.features, rng.permuted(table.features[:, copied], axis=0)]),
        classes=np.r_[table.classes, table.classes[copied]],
    )
    most = min(2 * len(rows) // 3, _ROWS_IN_A_TRIAL)
    grown = side_by_side(lambda number: trial.tree(rows, (0, number), most), range(_TRIAL_TREES))
    own, of_copies = np.split(np.mean([tree.importances for tree in grown], axis=0), [count])
    return (own > np.quantile(of_copies, DEFAULTS.level_of_shuffled_copies)) | (own == own.max())


def _left_out(groups: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """As in `Forest`, from each place's group and block."""
    rng = np.random.default_rng(0)
    bits = np.zeros(len(groups), dtype=np.int64)
    for split in range(SPLITS):
        unit = np.unique(groups if split < SPLITS // 2 else blocks, return_inverse=True)[1]
        bits |= 1 << PARTS * split + (rng.permutation(unit.max() + 1) % PARTS)[unit]
    return bits


def _error_of_a_quarter(table: _Table, rows: np.ndarray, groups: np.ndarray) -> float:
    """The mean squared error of trees that have a quarter of the rows, on the rows of other groups."""
    rng = np.random.default_rng(0)
    quarter = (rng.permutation(groups.max() + 1) % 4)[groups[rows]]

    def errors(number: int) -> np.ndarray:
        among = rows[quarter == number]
        most = min(max(2 * len(among) // 3, 1), _MOST_ROWS_IN_A_TREE)
        grown = [table.tree(among, (2, number, k), most) for k in range(_TRIAL_TREES // 2)]
        others = np.random.default_rng(number).permutation(rows[quarter != number])[:_MOST_ROWS_IN_A_TREE]
        sums = np.zeros((len(others), 1))
        used = np.full(len(others), ALL_BAGS)
        add_leaves(
            table.joined(grown, np.zeros(len(grown))), table.features[others], used, sums, sums[:, :0].copy()
        )
        return sums[:, 0] / len(grown) - table.values[others]

    return float(np.mean(np.concatenate(side_by_side(errors, np.unique(quarter).tolist())) ** 2))


def grow_forest(
    covariates: tuple[Covariate, ...],
    rows: ModelRows,
    groups: np.ndarray,
    blocks: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray | None,
) -> Forest:
    """Rows without weights are plain Gaussian ones, and get normal scores."""
    inputs: Inputs = rows.inputs
    gives_scores = weights is None
    weights = np.ones(len(values)) if weights is None else weights / weights.mean()
    center = np.average(values, weights=weights)
    unit = np.sqrt(np.average((values - center) ** 2, weights=weights))
    uncrowded = np.flatnonzero(~rows.crowded)

    def table_of(features: Features) -> _Table:
        return _Table(features.at(inputs), features.classes, (values - center) / unit, weights)

    features = Features.of(covariates, inputs)
    is_covariate = features.columns >= len(rows.axes.names)
    # Trees that know the place adapt their spread to it. Their mean alone would only repeat the field.
    if not gives_scores and is_covariate.any():
        features = features.subset(is_covariate)
    features = features.subset(_useful(table_of(features), uncrowded))
    table = table_of(features)

    places, place = distinct_points(rows.axes.places(rows.points))
    first_row = np.unique(place, return_index=True)[1]
    left_out = _left_out(groups[first_row], blocks[first_row])
    in_bag = [uncrowded[left_out[place[uncrowded]] >> bag & 1 == 0] for bag in range(BAGS)]
    bags = np.arange(BAGS).repeat(DEFAULTS.trees_in_a_bag)
    grown = side_by_side(lambda k: table.tree(in_bag[bags[k]], (1, k)), range(len(bags)))

    levels = np.empty(0)
    positions = None
    if gives_scores:
        levels = np.unique(np.quantile(values, np.linspace(0, 1, _LEVELS), method="inverted_cdf"))
        positions = np.interp(values, levels, np.arange(len(levels)))
    trees = table.joined(grown, bags, positions)
    trees = trees._replace(means=(unit * trees.means).astype(np.float32))
    if not gives_scores:
        # Trees that had seen a row's neighbours would bring them into the checks, through covariates that are smooth.
        return Forest(covariates, features, trees, places, left_out & BAGS_OF_BLOCKS, levels)
    forest = Forest(covariates, features, trees, places, left_out, levels)

    # A smoother's squared error falls as the rows to the power 4/5, so a quarter of them triples it.
    some = np.random.default_rng(0).permutation(uncrowded)[: 4 * _MOST_ROWS_IN_A_TREE]
    error = np.mean((forest.means(inputs[some]) / unit - table.values[some]) ** 2)
    rise = _error_of_a_quarter(table, uncrowded, groups) / error - 1
    return replace(forest, error_variance=float(np.clip(rise / 2, 0, 1)))
