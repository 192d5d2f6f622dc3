"""Joint fields tile by tile: the part of a draw that all tiles share, and one tile's part.

The remainder is its conditional mean plus a deviation. The deviation is drawn exactly at the observed
sites, and carried from there to the locations by sequential simulation. The mean is kriged exactly, except
at cells much finer than the data, which are drawn given the sum of both at the cells around them.
Vecchia's remainder has no reach to end that sum, so all of it is carried as the deviation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.random_streams import FieldSeed, Stream
from ..approximations.base import Approximation, Conditioned
from ..covariance.covariance import Covariance
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.remainder import RemainderKernel
from ..errors import NumericalError
from .kriging import krige
from .plan import Plan
from .sequential import simulate_groups


@dataclass(frozen=True, eq=False)
class SiteDraw:
    """What ties the tiles of one field together."""

    seed: FieldSeed
    covariance: Covariance
    weights: np.ndarray
    process: PredictiveProcess
    eta: np.ndarray
    dual: np.ndarray  # by site: the conditional mean is C(location, sites) @ dual
    mean: np.ndarray  # by site
    deviation: np.ndarray  # by site

    def near(self, sites: np.ndarray, is_tapered: bool) -> "SiteDraw":
        if not is_tapered:
            return replace(self, deviation=self.deviation[sites])
        return replace(self, dual=self.dual[sites], mean=self.mean[sites], deviation=self.deviation[sites])


def draw_at_sites(approximation: Approximation, state: Conditioned, with_remainder: bool) -> SiteDraw:
    by_site = approximation.remainder_at_sites(state) if with_remainder else (np.empty(0),) * 3
    parts = state.parts
    return SiteDraw(
        state.seed, approximation.covariance, parts.parent.weights, parts.process, state.eta, *by_site
    )


def smooth_tile(draw: SiteDraw, points: np.ndarray) -> np.ndarray:
    """The low-rank part at the points."""
    features = draw.process.features(draw.covariance.records_at(points, draw.weights))
    return (features * draw.eta).sum(axis=1)


def simulate_tile(draw: SiteDraw, plan: Plan, reach: float) -> np.ndarray:
    """The low-rank part plus the remainder, at the plan's wanted locations."""
    is_tapered = reach < math.inf
    draw = draw.near(plan.sites, is_tapered)
    predictors = draw.covariance.predictors(plan.points, draw.weights)
    records = draw.covariance.records(plan.points, predictors)
    features = draw.process.features(records)
    remainder = RemainderKernel.of(records, features, reach)
    variances = draw.covariance.variances(predictors)
    values = np.concatenate([draw.deviation, draw.seed.normals(Stream.CELLS, plan.locations)])

    def simulate(first: int, stop: int) -> None:
        starts = plan.starts[first : stop + 1]
        if not simulate_groups(remainder, variances, plan.members, starts, plan.known[first:stop], values):
            raise NumericalError(f"Chain {draw.seed.chain}, draw {draw.seed.draw} could not be simulated.")

    simulate(0, plan.first_filling)
    if is_tapered:
        values[: len(plan.sites)] += draw.mean
        values[plan.kriged] += krige(remainder, draw.dual, plan.kriged)
    simulate(plan.first_filling, len(plan.known))
    return (values + np.einsum("ij,j->i", features, draw.eta))[plan.wanted]
