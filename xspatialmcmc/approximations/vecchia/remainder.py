"""How many neighbours Vecchia's remainder has, to fit and to predict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...covariance.covariance import Covariance
from ...defaults import DEFAULTS
from ...errors import InputError
from ...neighbors.search import Metric
from ...options import Vecchia
from ..site_means import SiteMeans
from .likelihood import VecchiaApproximation
from .neighborhoods import Neighborhoods

_MOST_CLIQUE_ENTRIES = 2e9
# Exact simulation is dense, over the rows of the data and the locations together.
_DENSE_ROWS = 800
_MOST_DENSE_ROWS = 8000


@dataclass(frozen=True)
class VecchiaRemainder:
    neighbors: int
    metric: Metric = None

    name = "vecchia"
    option = Vecchia
    is_tapered = False
    reach = math.inf

    @classmethod
    def for_sites(cls, option: Vecchia, sites: np.ndarray, dimension: int, unit: str) -> "VecchiaRemainder":
        most = min(int(math.sqrt(2 * _MOST_CLIQUE_ENTRIES / len(sites))) - 2, 1000)
        if min(option.neighbors, len(sites) - 1) > most:
            raise InputError(
                f"{option.neighbors} neighbors for each of {len(sites):,} sites are too many for memory. "
                f"Ask for {most} at most."
            )
        return cls(option.neighbors)

    def graph(self, data: SiteMeans) -> Neighborhoods:
        if self not in data.shared:
            data.shared[self] = Neighborhoods.build(data.search(self.metric), self.neighbors)
        return data.shared[self]

    def approximation(self, data: SiteMeans, covariance: Covariance) -> VecchiaApproximation:
        return VecchiaApproximation(data, covariance, self.graph(data))

    def for_fields(self, rows: int) -> "VecchiaRemainder":
        if rows > DEFAULTS.most_rows_for_field_neighbors:
            return self
        return replace(self, neighbors=max(self.neighbors, DEFAULTS.field_neighbors))

    def for_trend(self, rows: int) -> "VecchiaRemainder":
        if rows <= DEFAULTS.least_rows_for_trend_neighbors:
            return self
        return replace(self, neighbors=min(self.neighbors, DEFAULTS.trend_neighbors))

    def exact_limits(self, rows: int, usual: int) -> tuple[int, int]:
        return _DENSE_ROWS - rows if self.neighbors < rows - 1 else usual, max(_MOST_DENSE_ROWS - rows, 0)

    def describe(self, attributes: Mapping[Any, Any]) -> str:
        return f"Vecchia with {self.neighbors} neighbours"
