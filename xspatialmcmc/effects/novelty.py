"""How unlike the data a location's covariates are: the dissimilarity index of Meyer and Pebesma (2021).

Each covariate is standardised, and weighted by its importance. The index is the distance to the nearest row in that
space. Its unit is the upper whisker of the distances from the rows to their nearest in another fold, so beyond one a
location is more unlike the data than the checks have seen. A class counts by its effect.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..covariance.inputs import Inputs
from .base import Covariate
from .partial import PartialEffect

_MOST_ROWS = 20_000
_MOST_CHECKED = 2000
_LEAST_WEIGHT = 0.02  # of the heaviest. A lighter covariate would change no distance, but slow the search.
_GAP = 3.0  # in sds. A gap, or a class that the data lack, lies so far from every known value.


@dataclass(frozen=True, eq=False)
class _Axis:
    input: str
    weight: float
    center: float
    sd: float
    class_values: np.ndarray | None

    def coordinates(self, inputs: Inputs) -> np.ndarray:
        values = inputs.column(self.input)
        is_gap = np.isnan(values)
        if self.class_values is not None:
            values = self.class_values[np.nan_to_num(values).astype(int)]
        return self.weight * np.column_stack(
            [np.where(is_gap, 0.0, (values - self.center) / self.sd), _GAP * is_gap]
        )


def _axis(covariate: Covariate, effect: PartialEffect, weight: float, inputs: Inputs) -> _Axis:
    values = inputs.column(covariate.input)
    values = values[~np.isnan(values)]
    if covariate.classes:
        values = effect.mean[values.astype(int)]
    center, sd = (values.mean(), values.std()) if len(values) else (0.0, 0.0)
    return _Axis(covariate.input, weight, center, sd or 1.0, effect.mean if covariate.classes else None)


def _points(axes: list[_Axis], inputs: Inputs) -> np.ndarray:
    return np.hstack([axis.coordinates(inputs) for axis in axes])


@dataclass(frozen=True, eq=False)
class Novelty:
    axes: list[_Axis]
    rows: cKDTree
    unit: float

    @classmethod
    def of(
        cls,
        covariates: tuple[Covariate, ...],
        effects: list[PartialEffect],
        inputs: Inputs,
        folds: np.ndarray,
    ) -> "Novelty":
        """Where no covariate has an effect, all count alike."""
        weights = np.array([effect.importance for effect in effects])
        weights = weights / weights.max() if weights.any() else np.ones(len(weights))
        axes = [
            _axis(covariate, effect, weight, inputs)
            for covariate, effect, weight in zip(covariates, effects, weights, strict=True)
            if weight >= _LEAST_WEIGHT
        ]
        some = np.random.default_rng(0).permutation(len(inputs))[:_MOST_ROWS]
        points = _points(axes, inputs[some])
        folds = folds[some]
        distances = np.concatenate(
            [
                cKDTree(points[folds != fold]).query(points[folds == fold][:_MOST_CHECKED])[0]
                for fold in np.unique(folds)
            ]
        )
        lower, upper = np.quantile(distances, [0.25, 0.75])
        # With classes alone, or with few covariates among many rows, most distances are nearly zero.
        whisker = max(min(upper + 1.5 * (upper - lower), distances.max()), 0.1)
        return cls(axes, cKDTree(points), whisker)

    def at(self, inputs: Inputs) -> np.ndarray:
        return self.rows.query(_points(self.axes, inputs))[0] / self.unit
