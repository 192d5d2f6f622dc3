"""The kinds of remainder, as a model holds them: settings that can be bound to any data."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from ..covariance.surfaces import Surfaces
from ..options import Taper, Vecchia
from .base import Approximation
from .pseudo_observations import PseudoObservations
from .taper.remainder import TaperedRemainder
from .vecchia.remainder import VecchiaRemainder


class Remainder(Protocol):
    """A dataclass, whose fields a fit stores under their names."""

    @property
    def reach(self) -> float:
        """Beyond which it has no dependence. Where that is finite, knots must carry the larger scales."""

    @property
    def neighbors(self) -> int:
        """With which Vecchia's approximation finds a first mode."""

    @classmethod
    def for_sites(cls, option: Any, sites: np.ndarray, dimension: int, unit: str) -> "Remainder":
        """From the user's option, with defaults from the sites. They span `dimension` axes, two on a sphere."""

    def approximation(self, observations: PseudoObservations, surfaces: Surfaces) -> Approximation: ...

    def for_fields(self, rows: int) -> "Remainder":
        """The settings with which fields are conditioned on so many rows."""

    def for_trend(self, rows: int) -> "Remainder":
        """Those with which a map finds the posterior of the trend alone."""

    def exact_limits(self, rows: int, usual: int) -> tuple[int, int]:
        """The most locations for which exact simulation is the default, and the most that it takes."""

    def describe(self, attributes: Mapping[Any, Any]) -> str: ...


REMAINDERS: dict[str, tuple[type, Any]] = {
    "taper": (Taper, TaperedRemainder),
    "vecchia": (Vecchia, VecchiaRemainder),
}
