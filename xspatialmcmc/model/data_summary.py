"""What the default priors take from the data: rough scales, and where to put basis functions."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..covariance.bases import CompactBasis, RadialBasis
from ..covariance.inputs import Axes
from ..covariance.placement import centroids, spread, typical_spacing
from ..covariance.surfaces import Link, Saturating
from ..defaults import DEFAULTS
from ..errors import InputError
from ..options import Basis
from .domain import Space
from .families.base import Family
from .footprint import Footprint
from .rows import ModelRows
from .variogram import correlation_range

_MOST_FUNCTIONS_ASKED = 1500


@dataclass(frozen=True, eq=False)
class DataSummary:
    space: Space
    axes: Axes
    places: np.ndarray  # They cover the area evenly. Without a taper they are in maximin order.
    sites: int  # in the data, or with time the number of pairs of a place and a date
    sd: float  # a rough estimate of the field's
    range: float
    span: float  # from the least to the greatest of the rough values, less their trend
    is_tapered: bool  # Then the model is the paper's, with its small basis and its fixed τ.

    @classmethod
    def of(
        cls, rows: ModelRows, family: Family, is_tapered: bool, basis: int | Basis | None
    ) -> "DataSummary":
        footprint = rows.footprint
        sd, range_ = _rough_estimates(rows, family)
        span = float(np.ptp(rows.rough.least_squares.residual))
        if rows.axes.others:
            footprint = Footprint.of(
                np.unique(rows.axes.places(footprint.sites), axis=0), rows.space.on_surface
            )
            # A variogram over space and time would take the seasons for a vast range.
            range_ = min(range_, float(footprint.spacing[1]))
        places = footprint.sites[: max(footprint.even_count, basis if isinstance(basis, int) else 0)]
        if is_tapered:
            places = places[np.argsort(footprint.index[: len(places)])]
        return cls(rows.space, rows.axes, places, len(rows.footprint.sites), sd, range_, span, is_tapered)

    @property
    def sd_link(self) -> Link:
        """It keeps the log sd from running wild in a gap, or beside bad rows."""
        most = max(DEFAULTS.most_sd * self.sd, self.span / DEFAULTS.span_in_sds)
        return Link() if self.is_tapered else Saturating(math.log(self.sd / 1000), math.log(most))

    @property
    def scale_link(self) -> Link:
        """The same for the logarithm of a squared range. A far longer one would let a varying sd act as a trend."""
        most = DEFAULTS.most_range * max(float(np.linalg.norm(np.ptp(self.places, axis=0))), self.range)
        return Link() if self.is_tapered else Saturating(2 * math.log(self.range / 1e4), 2 * math.log(most))

    def _default_count(self) -> int:
        rows = self.sites if self.axes.others else len(self.places)
        most = DEFAULTS.basis_functions
        if not self.is_tapered:
            most = int(np.clip(0.9 * math.sqrt(rows), most, DEFAULTS.most_functions))
        return max(
            min(rows // DEFAULTS.sites_per_function, len(self.places) // DEFAULTS.places_per_function, most),
            4,
        )

    def radial_basis(self, given: int | Basis | None) -> RadialBasis:
        """From the option `basis` of a `Matern`."""
        if isinstance(given, Basis):
            return self._given_basis(given)
        return self._default_basis if given is None else self._even_basis(given)

    @cached_property
    def _default_basis(self) -> RadialBasis:
        return self._even_basis(self._default_count())

    def _even_basis(self, count: int) -> RadialBasis:
        if count > len(self.places):
            raise InputError(
                f"basis={count} is more than the {len(self.places)} distinct sites. Ask for fewer."
            )
        if count > _MOST_FUNCTIONS_ASKED:
            raise InputError(
                f"basis={count} is too many for the sampler's dense matrices. Use {_MOST_FUNCTIONS_ASKED} at most."
            )
        is_ordered = count and not self.is_tapered and len(self.axes.place) > 1
        centers = self.space.on_surface((centroids if is_ordered else spread)(self.places, count))
        if count < 2:
            return RadialBasis(self.axes.place, centers, float(np.ptp(self.places, axis=0).max()) / 2)
        return RadialBasis(self.axes.place, centers, DEFAULTS.basis_width * typical_spacing(centers))

    def _given_basis(self, given: Basis) -> RadialBasis:
        if given.centers.shape[1] != self.axes.place_dimension:
            raise InputError(
                f"The basis centers have {given.centers.shape[1]} axes, but the data have {self.axes.place_dimension}."
            )
        centers = self.space.to_model(given.centers)
        if len(centers) and cKDTree(centers).query(self.places)[0].min() > 4 * given.width:
            raise InputError(
                "No basis function reaches the data. Give the centers in the data's CRS, "
                f"and the width in its unit of length ({self.space.unit})."
            )
        return RadialBasis(self.axes.place, centers, float(given.width))

    def compact_basis(self) -> CompactBasis:
        count = DEFAULTS.compact_density * self._default_count()
        centers = self.space.on_surface(centroids(self.places, count, rounds=3))
        return CompactBasis(self.axes.place, centers, DEFAULTS.compact_width * typical_spacing(centers))


def _rough_estimates(rows: ModelRows, family: Family) -> tuple[float, float]:
    """The field's sd and range. Rows that cover the area evenly give them, so that no cluster rules them."""
    gaussian = rows.uncrowded
    footprint = rows.footprint
    residual = gaussian.least_squares.residual
    is_even = np.isin(gaussian.by_site[1], footprint.index[: footprint.even_count])
    if not residual[is_even].var():
        is_even[:] = True
    range_ = correlation_range(gaussian.points[is_even], residual[is_even])
    if family.link or rows.responses.censored.any():  # Zeros and limits flatten a variogram.
        range_ = max(range_, DEFAULTS.least_spacings_under_link * typical_spacing(footprint.sites))
    if family.link:  # The scale of a link has no unit.
        return 1.0, range_
    variance = residual[is_even].var() + rows.responses.imputed()[1]
    return math.sqrt(max(variance - family.medians["noise_variance"], 0.1 * variance)), range_
