"""The model and its knots, from the user's settings and from the data wherever none was given."""

import math
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._numerics.memory import memory_for_a_chain
from ..approximations.remainders import REMAINDERS, Remainder
from ..checks import is_number, one_of, whole
from ..covariance.placement import spread, typical_spacing
from ..errors import Argument, InputError
from ..options import RandomKnots, as_coordinates
from .domain import Domain, Space, SphereDomain
from .families.base import Family
from .footprint import Footprint
from .observations import Observations
from .variogram import correlation_range

_LEAST_SPACINGS_UNDER_A_LINK = 10.0


def _bounded_domain(bounds: np.ndarray, frame: Space) -> Domain:
    if frame.radius:
        return SphereDomain(bounds[0], bounds[1], radius=frame.radius)
    if np.array_equal(frame.to_model(bounds), bounds):
        return Domain(bounds[0], bounds[1])
    corners = np.repeat(bounds[:1], 5, axis=0)
    corners[[1, 2], 0], corners[[2, 3], 1] = bounds[1, 0], bounds[1, 1]
    outline = frame.to_model(np.vstack([np.linspace(corners[k], corners[k + 1], 64) for k in range(4)]))[
        :, :2
    ]
    return Domain(
        np.r_[outline.min(axis=0), bounds[0, 2:]], np.r_[outline.max(axis=0), bounds[1, 2:]], outline
    )


def knot_prior(given: Any, sites: np.ndarray, frame: Space, remainder: Remainder) -> np.ndarray | Domain:
    """Fixed locations, or the domain of random ones."""
    dimension = 2 if frame.radius else sites.shape[1]
    if isinstance(given, str):
        is_auto = one_of("knots", given, ("auto", "random"), "a count, locations, RandomKnots") == "auto"
        given = 0 if is_auto and remainder.reach == math.inf else RandomKnots()
    if isinstance(given, RandomKnots):
        if given.bounds is None:
            return (SphereDomain if frame.radius else Domain).around(sites)
        if len(given.bounds) != 2 * dimension:
            raise InputError(
                f"The knots' bounds need {2 * dimension} numbers for these data: minima, then maxima."
            )
        domain = _bounded_domain(np.reshape(given.bounds, (2, -1)), frame)
        if domain.misses(sites):
            raise InputError(f"The knots' bounds {given.bounds} miss the data. Give them in the data's CRS.")
        return domain
    if given is None or is_number(given):
        count = whole("A count of knots", 0 if given is None else given, 0)
        if count > len(sites):
            raise InputError(
                Argument("knots", count), f" is more than the {len(sites)} distinct sites. Ask for fewer."
            )
        if count > (most := memory_for_a_chain() / (64 * len(sites))):
            needed = f"{count:,} knots would take about {64e-9 * count * len(sites):,.0f} GB for each chain"
            raise InputError(
                f"{needed}, too much for memory. Use ", Argument("knots", int(0.9 * most)), " or less."
            )
        return frame.on_surface(spread(sites, count))
    locations = as_coordinates("knots", given)
    if not len(locations):
        return sites[:0]
    if locations.shape[1] != dimension:
        raise InputError(
            f"knots must have the shape (knot, {dimension}) for these data, not {np.shape(given)}."
        )
    if len(np.unique(locations, axis=0)) < len(locations):
        raise InputError("Some knots repeat, which makes their covariance singular. List each location once.")
    knots = frame.to_model(locations)
    if cKDTree(knots).query(sites)[0].min() > 3 * np.linalg.norm(np.ptp(sites, axis=0)):
        raise InputError("All the knots lie far from the data. Give them in the data's CRS, x first.")
    return knots


def remainder_for(given: Any, knots: Any, sites: np.ndarray, frame: Space) -> Remainder:
    if isinstance(given, str) and given == "auto":
        given = (
            "taper"
            if isinstance(knots, RandomKnots) or (isinstance(knots, str) and knots == "random")
            else "vecchia"
        )
    if not any(isinstance(given, option) for option, _ in REMAINDERS.values()):
        given = REMAINDERS[one_of("remainder", given, ("auto", *REMAINDERS), "a Taper, a Vecchia")][0]()
    kind = next(kind for option, kind in REMAINDERS.values() if isinstance(given, option))
    return kind.for_sites(given, sites, 2 if frame.radius else sites.shape[1], frame.unit)


def rough_estimates(observations: Observations, footprint: Footprint, family: Family) -> tuple[float, float]:
    """Of the field's sd and range, from rows that cover the area evenly."""
    even = np.isin(observations.by_site[1], footprint.index[: footprint.even_count])
    points, residual = observations.points[even], observations.least_squares.residual[even]
    if not residual.var():
        points, residual = observations.points, observations.least_squares.residual
    range_ = correlation_range(points, residual)
    if family.link:
        # A link's scale has no unit. Sparse counts have a variogram as flat as noise, whose range is chance, and
        # they cannot overrule a prior by which the field is noise too.
        return 1.0, max(range_, _LEAST_SPACINGS_UNDER_A_LINK * typical_spacing(footprint.sites))
    variance, noise = residual.var(), family.medians.get("noise_variance", 0.0)
    return math.sqrt(max(variance - noise, 0.1 * variance)), range_
