"""The rows in the model's terms: named inputs in its frame, and responses after any transform."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._numerics.threads import single_threaded
from ..approximations.site_means import SiteMeans, vague_prior
from ..covariance.inputs import Axes, Inputs
from ..covariance.placement import farthest_points
from ..covariance.surfaces import Surface
from .domain import Space
from .families import Family, Gaussian
from .footprint import Footprint
from .gaussian_rows import GaussianRows, distinct_points
from .responses import Responses
from .trend import LeastSquares, with_shrunken_classes

_LEAST_VISITS = 4  # of a place that counts as a station
_MOST_STATIONS = 500
_MOST_ROWS_TIMES_STATIONS = 4e7  # for memory's sake


@dataclass(frozen=True, eq=False)
class ModelRows:
    space: Space
    axes: Axes
    inputs: Inputs  # the axes, and the covariates
    responses: Responses
    trend: Surface
    kind: type[Family] = Gaussian
    given_groups: np.ndarray | None = None  # each row's hole, track or station, numbered from zero
    # Each row's Gaussian value and precision, once expectation propagation has found them.
    pseudo_observations: tuple[np.ndarray, np.ndarray] | None = None

    def at_same_points(self, **changes: Any) -> "ModelRows":
        """A copy that keeps what was worked out of the points alone, which is slow."""
        other = replace(self, **changes)
        kept = ("points", "groups", "stations", "crowded", "footprint", "_whole_footprint")
        vars(other).update({name: found for name, found in vars(self).items() if name in kept})
        return other

    def with_pseudo_observations(self, values: np.ndarray, precisions: np.ndarray) -> "ModelRows":
        other = self.at_same_points(pseudo_observations=(values, precisions))
        vars(other)["rough"] = self.rough
        return other

    @cached_property
    def points(self) -> np.ndarray:
        return self.inputs.select(self.axes.names)

    @property
    def sites(self) -> np.ndarray:
        """The distinct points."""
        return self.rough.by_site[0]

    @cached_property
    def rough(self) -> GaussianRows:
        """The responses themselves if they are Gaussian, and otherwise a first guess at the field."""
        values = self.kind.rough(self.points, self.responses)
        guess = values
        if self.responses.censored.any():
            guess = self.kind.rough(self.points, self.responses._replace(values=self.responses.imputed()[0]))
        with single_threaded():
            if self.kind.link or self.responses.censored.any():
                # A term that parts the zeros or the limits from the other rows has no finite estimate without a prior.
                unit = 1.0 if self.kind.link else 2 * float(guess.std())
                trend = with_shrunken_classes(self.trend, self.inputs, unit)
                least_squares = LeastSquares.of(trend, self.inputs, values).with_weak_prior(unit)
            else:
                least_squares = LeastSquares.of(self.trend, self.inputs, values)
        # A checkpoint holds β less its ordinary fit to `values`, so that fit must stay the same in every release.
        rows = GaussianRows(self.points, values, least_squares, self.responses.weights)
        return rows if guess is values else rows.with_values(guess, rows.weights)

    @cached_property
    def gaussian(self) -> GaussianRows:
        """The rows on which a map is conditioned."""
        if self.pseudo_observations is None:
            return self.rough
        return self.rough.with_values(*self.pseudo_observations)

    @cached_property
    def groups(self) -> np.ndarray:
        """The rows that a check leaves out together. Unless they were given, they are those that share x and y.

        A site is hidden as a whole, so all its rows are in the group of its first.
        """
        if self.given_groups is not None:
            site = self.rough.by_site[1]
            return self.given_groups[np.unique(site, return_index=True)[1]][site]
        places = self.axes.places(self.points)
        return distinct_points(places if self.axes.on_sphere else places[:, :2])[1]

    @cached_property
    def stations(self) -> np.ndarray:
        """The places that have many rows along the other axes, as `SiteMeans` takes them."""
        none = np.empty((0, len(self.axes.place)))
        if not self.axes.others:
            return none
        places, place = distinct_points(self.axes.places(self.points))
        stations = places[np.bincount(place) >= _LEAST_VISITS]
        most = int(min(_MOST_STATIONS, _MOST_ROWS_TIMES_STATIONS / len(place)))
        if not 1 < len(stations) <= 3 * most:  # The pixels of a cube of images are too many.
            return none
        stations = stations[farthest_points(stations, min(len(stations), most))]
        too_close = cKDTree(stations).query_pairs(
            1e-5 * np.ptp(stations, axis=0).max(), output_type="ndarray"
        )
        return np.delete(stations, too_close[:, 1], axis=0)

    def site_means(self) -> SiteMeans:
        """Of all the rows, as a map sees them."""
        return self.gaussian.site_means().with_stations(self.stations)

    @cached_property
    def _whole_footprint(self) -> Footprint:
        return Footprint.of(self.sites, self.space.on_surface)

    @cached_property
    def crowded(self) -> np.ndarray:
        """Marks the rows that shape the map, but not the parameters."""
        return self._whole_footprint.crowded(self.points)

    @cached_property
    def uncrowded(self) -> GaussianRows:
        return self.gaussian.subset(~self.crowded) if self.crowded.any() else self.gaussian

    @cached_property
    def uncrowded_means(self) -> SiteMeans:
        """The search and the samplers share these, and with them the sites' neighbours."""
        return self.means_of_uncrowded(self.gaussian)

    def means_of_uncrowded(self, rows: GaussianRows) -> SiteMeans:
        """For these or other Gaussian values at the same points."""
        if not self.crowded.any():
            return rows.site_means()
        means = rows.subset(~self.crowded).site_means()
        trend = rows.least_squares
        return replace(
            means, prior=means.prior + vague_prior(np.column_stack([trend.orthogonal, trend.residual]))
        )

    @cached_property
    def footprint(self) -> Footprint:
        """Of the uncrowded rows."""
        if not self.crowded.any():
            return self._whole_footprint
        return Footprint.of(self.uncrowded.by_site[0], self.space.on_surface)
