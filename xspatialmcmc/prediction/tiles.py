"""Joint fields tile by tile: the part of a draw that all tiles share, and one tile's part.

The remainder is its conditional mean plus a deviation. The deviation is drawn exactly at the observed
sites, and carried from there to the locations by sequential simulation. The mean is kriged exactly, except
at cells much finer than the data, which are drawn given the sum of both at the cells around them.
Vecchia's remainder has no reach to end that sum, so all of it is carried as the deviation.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.random_streams import FieldSeed, Stream
from ..approximations.base import Approximation, Conditioned
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.remainder import RemainderKernel
from ..covariance.surfaces import Surfaces
from ..errors import NumericalError
from .kriging import krige
from .plan import Plan
from .sequential import simulate_groups


@dataclass(frozen=True, eq=False)
class SiteDraw:
    """What ties the tiles of one field together."""

    seed: FieldSeed
    coefficients: np.ndarray
    process: PredictiveProcess
    eta: np.ndarray
    weights: np.ndarray  # by site: the conditional mean is C(location, sites) @ weights
    mean: np.ndarray  # by site
    deviation: np.ndarray  # by site

    def near(self, sites: np.ndarray) -> "SiteDraw":
        if not len(self.weights):
            return replace(self, deviation=self.deviation[sites])
        return replace(
            self, weights=self.weights[sites], mean=self.mean[sites], deviation=self.deviation[sites]
        )


def draw_at_sites(approximation: Approximation, state: Conditioned, with_remainder: bool) -> SiteDraw:
    by_site = approximation.remainder_at_sites(state) if with_remainder else (np.empty(0),) * 3
    return SiteDraw(state.seed, state.parent.coefficients, state.parts.process, state.eta, *by_site)


def smooth_tile(surfaces: Surfaces, site_draw: SiteDraw, points: np.ndarray) -> np.ndarray:
    """ν at the points."""
    return (site_draw.process.features(surfaces.records(points, site_draw.coefficients)) * site_draw.eta).sum(
        axis=1
    )


def simulate_tile(surfaces: Surfaces, site_draw: SiteDraw, plan: Plan, reach: float) -> np.ndarray:
    """ν + δ at the plan's wanted locations. `site_draw` holds the plan's sites alone."""
    links = surfaces.links(plan.points, site_draw.coefficients)
    records = surfaces.records_from_links(plan.points, links)
    remainder = RemainderKernel.of(records, site_draw.process.features(records), reach)
    values = np.concatenate([site_draw.deviation, site_draw.seed.normals(Stream.CELLS, plan.locations)])
    variances, split = surfaces.variances(links), plan.first_filling

    def draw(first: int, stop: int) -> None:
        starts, known = plan.starts[first : stop + 1], plan.known[first:stop]
        if not simulate_groups(remainder, variances, plan.members, starts, known, values):
            raise NumericalError(
                f"Chain {site_draw.seed.chain}, draw {site_draw.seed.draw} could not be simulated."
            )

    draw(0, split)
    if len(site_draw.weights):
        values[: len(plan.sites)] += site_draw.mean
        values[plan.kriged] += krige(remainder, site_draw.weights, plan.kriged)
    draw(split, len(plan.known))
    return (values + np.einsum("ij,j->i", remainder.features, site_draw.eta))[plan.wanted]
