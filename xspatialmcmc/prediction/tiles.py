"""Joint fields tile by tile: the part of a draw that all tiles share, and one tile's part.

The remainder is its conditional mean plus a deviation. The deviation is drawn exactly at the observed
sites, and carried from there to the places by sequential simulation. The mean is kriged exactly, except
at cells much finer than the data, which are drawn given the sum of both at the cells around them.
Vecchia's remainder has no reach to end that sum, so all of it is carried as the deviation.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.bessel import bessel_table
from .._numerics.random_streams import FieldSeed, Stream
from ..approximations.conditioning import condition, remainder_at_sites
from ..approximations.taper.likelihood import TaperedLikelihood
from ..approximations.vecchia.conditioning import latent_remainder
from ..approximations.vecchia.likelihood import VecchiaLikelihood
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.remainder import Remainder
from ..covariance.surfaces import ParameterFields
from ..errors import NumericalError
from ..model.draw import Draw
from .kriging import krige
from .plan import Plan
from .sequential import simulate_groups


@dataclass(frozen=True, eq=False)
class Anchor:
    """What ties the tiles of one field together."""

    seed: FieldSeed
    coefficients: np.ndarray
    process: PredictiveProcess
    eta: np.ndarray
    weights: np.ndarray  # by site: the conditional mean is C(place, sites) @ weights
    mean: np.ndarray  # by site
    deviation: np.ndarray  # by site

    def near(self, sites: np.ndarray) -> "Anchor":
        if not len(self.weights):
            return replace(self, deviation=self.deviation[sites])
        return replace(
            self, weights=self.weights[sites], mean=self.mean[sites], deviation=self.deviation[sites]
        )


def make_anchor(
    likelihood: TaperedLikelihood | VecchiaLikelihood, draw: Draw, seed: FieldSeed, with_remainder: bool
) -> Anchor:
    state = condition(likelihood, draw, seed)
    by_site = (np.empty(0),) * 3
    if with_remainder and isinstance(likelihood, TaperedLikelihood):
        by_site = remainder_at_sites(likelihood, state, seed)
    elif with_remainder and isinstance(likelihood, VecchiaLikelihood):
        by_site = *by_site[:2], latent_remainder(likelihood, state, seed)
    return Anchor(seed, draw.coefficients, state.parts.process, state.eta, *by_site)


def smooth_tile(fields: ParameterFields, anchor: Anchor, points: np.ndarray) -> np.ndarray:
    """ν at the points."""
    return (anchor.process.loadings(fields.records(points, anchor.coefficients)) * anchor.eta).sum(axis=1)


def simulate_tile(fields: ParameterFields, anchor: Anchor, plan: Plan, reach: float) -> np.ndarray:
    """ν + δ at the plan's wanted places. The anchor holds the plan's sites alone."""
    links = fields.links(plan.points, anchor.coefficients)
    records = fields.records_from_links(plan.points, links)
    remainder = Remainder(bessel_table(), records, anchor.process.loadings(records), reach)
    values = np.concatenate([anchor.deviation, anchor.seed.normals(Stream.CELLS, plan.places)])
    variances, split = fields.variances(links), plan.first_filling

    def draw(first: int, stop: int) -> None:
        starts, known = plan.starts[first : stop + 1], plan.known[first:stop]
        if not simulate_groups(remainder, variances, plan.members, starts, known, values):
            raise NumericalError(
                f"Chain {anchor.seed.chain}, draw {anchor.seed.draw} could not be simulated."
            )

    draw(0, split)
    if len(anchor.weights):
        values[: len(plan.sites)] += anchor.mean
        values[plan.kriged] += krige(remainder, anchor.weights, plan.kriged)
    draw(split, len(plan.known))
    return (values + np.einsum("ij,j->i", remainder.loadings, anchor.eta))[plan.wanted]
