"""The taper's length: its default, and what memory allows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..._numerics.memory import memory_for_a_chain
from ...covariance.covariance import Covariance
from ...covariance.taper import entries_per_row, length_for_entries
from ...defaults import DEFAULTS
from ...errors import Argument, InputError, warn
from ...options import Taper
from ..site_means import SiteMeans
from .likelihood import TaperApproximation

_USUAL_ENTRIES = 4e7  # in the whole matrix
_MOST_EXACT = 100_000


def taper_bytes(sites: int, entries: float, dimension: int) -> float:
    """The pattern, and the Cholesky factor with the fill of nested dissection."""
    fills = entries, 0.27 * entries * math.log2(sites), 0.8 * entries ** (2 / 3) * sites ** (1 / 3)
    return sites * (40 * entries + 28 * min(max(fills[:dimension][-1], entries / 2), sites / 2))


@dataclass(frozen=True)
class TaperedRemainder:
    taper_length: float

    name = "taper"
    option = Taper
    is_tapered = True
    neighbors = 20
    metric = None

    @property
    def reach(self) -> float:
        return self.taper_length

    @classmethod
    def for_sites(cls, option: Taper, sites: np.ndarray, dimension: int, unit: str) -> "TaperedRemainder":
        tree = cKDTree(sites)
        length = option.length or length_for_entries(
            tree, min(DEFAULTS.taper_entries, _USUAL_ENTRIES / len(sites))
        )
        fewer = entries = entries_per_row(tree, length)
        if (needed := taper_bytes(tree.n, entries, dimension)) > memory_for_a_chain():
            while taper_bytes(tree.n, fewer, dimension) > 0.8 * memory_for_a_chain():
                fewer *= 0.9
            raise InputError(
                f"A taper of {length:g} ({unit}) links each of {tree.n:,} sites to {entries:,.0f} others. "
                f"That takes about {needed / 1e9:,.0f} GB for each chain, too much for memory. Use ",
                Argument("remainder", "vecchia"),
                f", or a length near {length_for_entries(tree, min(fewer, DEFAULTS.taper_entries)):.3g}.",
            )
        if option.length and entries < 1.1:
            warn(
                f"A taper of {length:g} ({unit}) links almost no two sites, so the remainder acts as noise. "
                "Check the units of its length."
            )
        return cls(float(length))

    def approximation(self, data: SiteMeans, covariance: Covariance) -> TaperApproximation:
        return TaperApproximation(data, covariance, self.reach)

    def for_fields(self, rows: int) -> "TaperedRemainder":
        return self

    for_trend = for_fields

    def exact_limits(self, rows: int, usual: int) -> tuple[int, int]:
        return usual, _MOST_EXACT

    def describe(self, attributes: Mapping[Any, Any]) -> str:
        pattern = "{entries_per_row:.0f} entries a row, {cholesky} Cholesky".format_map(attributes)
        return f"taper of length {self.reach:.4g}, {pattern}"
