"""The paper's knots and the kind of remainder, from the user's settings and from the data."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._numerics.memory import memory_for_a_chain
from ..approximations.remainders import REMAINDERS, Remainder
from ..checks import is_number, one_of, whole
from ..covariance.placement import spread
from ..defaults import DEFAULTS
from ..errors import Argument, InputError
from ..options import RandomKnots, Taper, Vecchia, as_coordinates
from .domain import Domain, Space, SphereDomain
from .options import FitOptions
from .rows import ModelRows


def _bounded_domain(bounds: np.ndarray, frame: Space) -> Domain:
    if frame.radius:
        return SphereDomain(bounds[0], bounds[1], radius=frame.radius)
    if np.array_equal(frame.to_model(bounds), bounds):
        return Domain(bounds[0], bounds[1])
    corners = np.repeat(bounds[:1], 5, axis=0)
    corners[[1, 2], 0] = bounds[1, 0]
    corners[[2, 3], 1] = bounds[1, 1]
    edges = [np.linspace(corners[k], corners[k + 1], 64) for k in range(4)]
    outline = frame.to_model(np.vstack(edges))[:, :2]
    return Domain(
        np.r_[outline.min(axis=0), bounds[0, 2:]], np.r_[outline.max(axis=0), bounds[1, 2:]], outline
    )


def knot_prior(options: FitOptions, rows: ModelRows, remainder: Remainder) -> np.ndarray | Domain:
    """Fixed locations, or the domain of random ones."""
    given: Any = options.knots
    sites = rows.axes.places(rows.sites)
    frame = rows.space
    dimension = rows.axes.place_dimension
    if isinstance(given, str):
        is_auto = one_of("knots", given, ("auto", "random"), "a count, locations, RandomKnots") == "auto"
        given = 0 if is_auto and not remainder.is_tapered else RandomKnots()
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


def remainder_for(options: FitOptions, rows: ModelRows) -> Remainder:
    given = options.remainder
    knots = options.knots
    if isinstance(given, str):
        one_of("remainder", given, ("auto", *REMAINDERS), "a Taper, a Vecchia")
    if rows.axes.others:
        has_no_knots = isinstance(knots, str | int) and knots in ("auto", 0)
        if given == "taper" or isinstance(given, Taper) or not has_no_knots:
            found = f"A model with {' and '.join(rows.axes.others)} has no knots and no taper. Leave "
            raise InputError(found, Argument("knots"), " and ", Argument("remainder"), " out.")
        given = Vecchia(DEFAULTS.neighbors_with_time) if isinstance(given, str) else given
    if isinstance(given, str) and given == "auto":
        asks_for_random = isinstance(knots, RandomKnots) or (isinstance(knots, str) and knots == "random")
        given = "taper" if asks_for_random else "vecchia"
    if not isinstance(given, Taper | Vecchia):
        given = REMAINDERS[one_of("remainder", given, ("auto", *REMAINDERS), "a Taper, a Vecchia")].option()
    kind = next(kind for kind in REMAINDERS.values() if isinstance(given, kind.option))
    return kind.for_sites(given, rows.sites, rows.axes.dimension, rows.space.unit)
