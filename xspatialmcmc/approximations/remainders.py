"""The kinds of remainder, as a model holds them: settings that can be bound to any data."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from ..covariance.covariance import Covariance
from ..neighbors.search import Metric
from .base import Approximation
from .site_means import SiteMeans
from .taper.remainder import TaperedRemainder
from .vecchia.remainder import VecchiaRemainder


class Remainder(Protocol):
    """A dataclass, whose fields a fit stores under their names."""

    name: str
    option: Any  # the class with which a user asks for it
    is_tapered: bool

    @property
    def reach(self) -> float:
        """The distance beyond which it has no dependence. It is infinite without a taper."""

    @property
    def neighbors(self) -> int:
        """The number with which Vecchia's approximation finds a first mode."""

    @property
    def metric(self) -> Metric:
        """The one in which neighbours are searched for."""

    @classmethod
    def for_sites(cls, option: Any, sites: np.ndarray, dimension: int, unit: str) -> "Remainder":
        """From the user's option, with defaults from the sites. They span `dimension` axes, two on a sphere."""

    def approximation(self, data: SiteMeans, covariance: Covariance) -> Approximation: ...

    def for_fields(self, rows: int) -> "Remainder":
        """The settings with which fields are conditioned on so many rows."""

    def for_trend(self, rows: int) -> "Remainder":
        """Those with which a map finds the posterior of the trend alone."""

    def exact_limits(self, rows: int, usual: int) -> tuple[int, int]:
        """The most locations for which exact simulation is the default, and the most that it takes."""

    def describe(self, attributes: Mapping[Any, Any]) -> str: ...


REMAINDERS: dict[str, Any] = {kind.name: kind for kind in (TaperedRemainder, VecchiaRemainder)}
