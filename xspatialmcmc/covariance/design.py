"""A covariance at sites that stay the same while its weights change, so that its basis functions can be kept."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._numerics.parallel import in_parts
from .covariance import Covariance
from .kernel import Records
from .surfaces import Group

_MOST_KEPT = 20_000_000  # The values of a larger dense basis are computed afresh each time.
_SITES_AT_ONCE = 8192
_WORK_PER_SITE = 30  # in pair covariances


class Design:
    def __init__(self, covariance: Covariance, sites: np.ndarray) -> None:
        self.covariance = covariance
        self._rows = covariance.axes.named(sites)
        self._kept: dict[tuple[str, int], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.covariance, self._rows.values)

    def _matrix(self, group: Group, rows: slice) -> Any:
        basis = group.basis
        if (matrix := self._kept.get((basis.name, rows.start))) is None:
            matrix = basis.design(self._rows[rows])
            if basis.is_sparse or len(self._rows) * len(group.entries) <= _MOST_KEPT:
                self._kept[basis.name, rows.start] = matrix
        return matrix

    def _in_batches(self, function: Any) -> list[Any]:
        """function(rows) for slices that cover the sites, and that are the same at each call."""

        def batches(first: int, stop: int) -> Iterator[slice]:
            for start in range(first, stop, _SITES_AT_ONCE):
                yield slice(start, min(start + _SITES_AT_ONCE, stop))

        count = len(self._rows)
        parts = in_parts(
            lambda first, stop: list(map(function, batches(first, stop))), count, _WORK_PER_SITE * count
        )
        return [result for part in parts for result in part]

    def evaluate(self, weights: np.ndarray) -> tuple[np.ndarray, Records]:
        """The sites' predictors and records."""
        surfaces = self.covariance.surfaces
        predictors = np.zeros((len(surfaces.members), len(self._rows)))
        records = self.covariance.new_records(len(self._rows))

        def fill(rows: slice) -> None:
            for group in surfaces.groups:
                predictors[group.surfaces, rows] += weights[group.entries].T @ self._matrix(group, rows).T
            self.covariance.fill_records(self._rows[rows], predictors[:, rows], records.values[:, rows])

        self._in_batches(fill)
        return predictors, records

    def with_term_changed(self, records: Records, number: int, predictors: np.ndarray) -> Records:
        """A copy of the records, in which those of one term follow other predictors."""
        covariance = self.covariance
        term = covariance.terms[number]
        own = predictors[covariance.spans[number]]
        values = records.values.copy()
        self._in_batches(
            lambda rows: term.fill_records(
                covariance.axes, self._rows[rows], own[:, rows], values[number, rows]
            )
        )
        return records._replace(values=values)

    def pull_back(
        self, predictors: np.ndarray, records: Records, by_records: np.ndarray, by_log_noise: np.ndarray
    ) -> np.ndarray:
        """The gradient by the weights, from those by the sites' records and by their noise's predictors."""
        covariance = self.covariance

        def pull(rows: slice) -> np.ndarray:
            by_predictors = covariance.pull_back(
                predictors[:, rows], records.values[:, rows], by_records[:, rows]
            )
            by_predictors[-1] = by_log_noise[rows]
            by_weights = np.empty_like(covariance.surfaces.prior_mean)
            for group in covariance.surfaces.groups:
                by_weights[group.entries] = (by_predictors[group.surfaces] @ self._matrix(group, rows)).T
            return by_weights

        return np.sum(self._in_batches(pull), axis=0)
