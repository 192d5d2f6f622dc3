"""How many neighbours Vecchia's remainder has, to fit and to predict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...covariance.surfaces import Surfaces
from ...errors import InputError
from ...options import Vecchia
from ..pseudo_observations import PseudoObservations
from .likelihood import VecchiaApproximation
from .neighborhoods import Neighborhoods

_MOST_CLIQUE_ENTRIES = 2e9
# More than a fit needs, as their error goes straight into the mean. With many rows they would take too long.
_NEIGHBORS_FOR_FIELDS, _ROWS_WITH_MORE_NEIGHBORS = 44, 50_000

_NEIGHBORS_FOR_TREND, _ROWS_WITH_ALL_FOR_TREND = (
    8,
    5000,
)  # the trend of many rows is a small part of the error
# Exact simulation is dense, over the rows of the data and the locations together.
_DENSE_ROWS, _MOST_DENSE_ROWS = 800, 8000


def graph_of(observations: PseudoObservations, neighbors: int) -> Neighborhoods:
    if neighbors not in observations.shared:
        observations.shared[neighbors] = Neighborhoods.build(observations.sites, neighbors)
    return observations.shared[neighbors]


@dataclass(frozen=True)
class VecchiaRemainder:
    neighbors: int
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

    def approximation(self, observations: PseudoObservations, surfaces: Surfaces) -> VecchiaApproximation:
        return VecchiaApproximation(observations, surfaces, graph_of(observations, self.neighbors))

    def for_fields(self, rows: int) -> "VecchiaRemainder":
        more = _NEIGHBORS_FOR_FIELDS if rows <= _ROWS_WITH_MORE_NEIGHBORS else 0
        return VecchiaRemainder(max(self.neighbors, more))

    def for_trend(self, rows: int) -> "VecchiaRemainder":
        return (
            self
            if rows <= _ROWS_WITH_ALL_FOR_TREND
            else VecchiaRemainder(min(self.neighbors, _NEIGHBORS_FOR_TREND))
        )

    def exact_limits(self, rows: int, usual: int) -> tuple[int, int]:
        return _DENSE_ROWS - rows if self.neighbors < rows - 1 else usual, max(_MOST_DENSE_ROWS - rows, 0)

    def describe(self, attributes: Mapping[Any, Any]) -> str:
        return f"Vecchia with {self.neighbors} neighbours"
