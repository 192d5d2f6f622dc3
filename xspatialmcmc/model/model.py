"""A model with every setting resolved, and the same with its posterior draws. Neither holds any data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..approximations.base import Approximation, Parts
from ..approximations.remainders import Remainder
from ..covariance.bases import RadialBasis
from ..covariance.covariance import Covariance
from ..covariance.inputs import Axes
from ..covariance.kernel import cross_covariances
from ..covariance.surfaces import Surface
from ..covariance.taper import taper_weights
from .draw import Draw
from .families.base import Family
from .mixture import Candidate


@dataclass(frozen=True, eq=False)
class Model:
    """A value is distributed as the family says, given the trend plus a field with one candidate's covariance."""

    trend: Surface
    candidates: tuple[Candidate, ...]  # the heaviest first
    family: Family
    remainder: Remainder
    crowded: int = 0  # the number of rows that were kept out of the parameters' posterior
    widening: float = 1.0  # the factor on all predictive sds that the checks asked for

    @property
    def axes(self) -> Axes:
        return self.candidates[0].covariance.axes

    @property
    def weights(self) -> list[float]:
        return [candidate.weight for candidate in self.candidates]

    @cached_property
    def all_terms(self) -> Covariance:
        """Every term that some candidate has, as the heaviest such candidate has it."""
        by_name = {term.name: term for one in reversed(self.candidates) for term in one.covariance.terms}
        return Covariance(self.axes, tuple(by_name.values()))

    @property
    def radial_bases(self) -> dict[str, RadialBasis]:
        """Those on which some surface varies, by name. The candidates share them."""
        bases = (basis for one in self.candidates for basis in one.covariance.surfaces.varying_bases)
        return {basis.name: basis for basis in bases if isinstance(basis, RadialBasis)}

    def covariance(self, draw: Draw) -> Covariance:
        return self.candidates[draw.candidate].covariance

    def factorize(self, approximation: Approximation, draw: Draw) -> Parts:
        """`approximation` is that of the draw's candidate."""
        dispersion = self.family.dispersion(draw.parameters)
        return approximation.factorize(approximation.parent(draw.weights), dispersion, draw.knots)

    def matrix(self, draw: Draw, points: np.ndarray) -> np.ndarray:
        """The field's covariance between the points: the low-rank part plus the remainder."""
        covariance = self.covariance(draw)
        records = covariance.records_at(points, draw.weights)
        features = covariance.predictive_process(draw.knots, draw.weights).features(records)
        low_rank = features @ features.T
        taper = taper_weights(cdist(points, points), self.remainder.reach)
        return low_rank + taper * (cross_covariances(records, records) - low_rank)

    def noise_factors(self, draw: Draw, points: np.ndarray) -> np.ndarray:
        """The noise variance at each point, over the family's."""
        return self.covariance(draw).noise_factors(
            points, draw.weights, self.family.dispersion(draw.parameters)
        )

    def natural(self, draw: Draw, points: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        """Each term's sd, smoothness, range and angle at the points, in their own units, by (term, parameter).

        The noise's sd is added if it varies in some candidate. A term that the draw lacks has an sd of zero,
        and its other parameters are at their prior's centre.
        """
        own = self.covariance(draw)
        names = [term.name for term in own.terms]
        lacking = self.all_terms.with_terms(term for term in self.all_terms.terms if term.name not in names)
        found = own.natural(points, draw.weights) | lacking.natural(points, lacking.surfaces.prior_mean)
        if any(candidate.covariance.noise.varies for candidate in self.candidates):
            variances = self.family.dispersion(draw.parameters) * self.noise_factors(draw, points)
            found["noise", "sd"] = np.sqrt(variances)
        return found | {(term.name, "sd"): np.zeros(len(points)) for term in lacking.terms}


@dataclass(frozen=True, eq=False)
class FittedModel:
    model: Model
    samples: np.ndarray  # of Sample, by chain and draw
