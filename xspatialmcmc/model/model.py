"""A model with every setting resolved."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..approximations.base import Approximation
from ..approximations.remainders import Remainder
from ..covariance.kernel import cross_covariances
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.surfaces import Surfaces
from ..covariance.taper import taper_weights
from .candidates import Candidate
from .draw import Draw
from .families.base import Family
from .observations import Observations


@dataclass(frozen=True, eq=False)
class Model:
    surfaces: Surfaces
    family: Family
    remainder: Remainder
    candidates: tuple[Candidate, ...]  # the mixture. `surfaces` can hold the draws of them all
    crowded: int = 0  # rows that say nothing of the parameters
    digest: int | None = None  # of the data

    def approximation(self, observations: Observations) -> Approximation:
        return self.remainder.approximation(observations.site_means(), self.surfaces)

    def covariance(self, draw: Draw, points: np.ndarray) -> np.ndarray:
        """Of the low-rank part plus the remainder."""
        records = self.surfaces.records(points, draw.coefficients)
        features = PredictiveProcess(self.surfaces.records(draw.knots, draw.coefficients)).features(records)
        low_rank, taper = features @ features.T, taper_weights(cdist(points, points), self.remainder.reach)
        return low_rank + taper * (cross_covariances(records, records) - low_rank)
