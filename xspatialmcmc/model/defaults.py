"""Resolve the noise, the knots and the remainder, from the data wherever the user left them open."""

import math
import warnings
from typing import Any

import geopandas as gpd
import numpy as np
from scipy.spatial import cKDTree

from .._numerics.memory import check_taper, refuse_beyond_memory
from ..api.rows import NOISE_MODES
from ..checks import is_number, one_of, positive, whole
from ..covariance.placement import spread
from ..covariance.taper import entries_per_row, length_for_entries
from ..errors import InputError
from ..geo.frame import Frame
from ..inference.posterior import NoisePrior
from ..options import Prior, RandomKnots, Taper, Vecchia, as_locations
from .domain import Domain, SphereDomain

_ENTRIES_PER_ROW = 150  # the paper's. Fewer leave more to the knots, which then mix too slowly to save time
_USUAL_ENTRIES = 4e7  # in the whole matrix
MOST_SITES_FOR_AUTO_TAPER = 5000
_MOST_CLIQUE_ENTRIES = 2e9


def noise_prior(given: Any, nugget: float, variance: float) -> NoisePrior:
    """`nugget` is the variogram at the origin, and `variance` that of the detrended data."""
    if isinstance(given, Prior):
        if given.tau:
            raise InputError("The noise variance does not vary over space, so its Prior takes no tau.")
        return NoisePrior(float(given.median), 1.0 if given.sd is None else float(given.sd))
    if is_number(given):
        if given == 0:
            raise InputError(
                "noise_variance must be above zero, or the model is singular at a knot. "
                f"For exact data give a tiny one, such as {1e-6 * variance:.1g}."
            )
        return NoisePrior(positive("noise_variance", given))
    if (
        one_of("noise_variance, if it is not a number, a Prior or a variable,", given, NOISE_MODES)
        == "sample"
    ):
        return NoisePrior(float(np.clip(nugget, 0.01 * variance, 0.5 * variance)), 2.0)
    if nugget < 1e-4 * variance:
        warnings.warn(
            f"The variogram shows no noise at the origin, so the noise variance is set to {1e-4 * variance:.3g}, "
            "a ten-thousandth of the data's. noise_variance='sample' would learn it.",
            stacklevel=5,
        )
    return NoisePrior(max(nugget, 1e-4 * variance))


def _bounded_domain(bounds: np.ndarray, frame: Frame) -> Domain:
    if frame.radius:
        return SphereDomain(bounds[0], bounds[1], radius=frame.radius)
    if frame.local_crs is None:
        return Domain(bounds[0], bounds[1])
    corners = np.repeat(bounds[:1], 5, axis=0)
    corners[[1, 2], 0], corners[[2, 3], 1] = bounds[1, 0], bounds[1, 1]
    outline = frame.to_model(np.vstack([np.linspace(corners[k], corners[k + 1], 64) for k in range(4)]))[
        :, :2
    ]
    return Domain(
        np.r_[outline.min(axis=0), bounds[0, 2:]], np.r_[outline.max(axis=0), bounds[1, 2:]], outline
    )


def knot_prior(given: Any, sites: np.ndarray, frame: Frame) -> np.ndarray | Domain:
    """Fixed locations, or the domain of random ones."""
    dimension = 2 if frame.radius else sites.shape[1]
    if isinstance(given, str):
        one_of("knots, if it is not a count, locations or RandomKnots,", given, ("auto", "random"))
        given = RandomKnots()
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
            raise InputError(f"knots={count} is more than the {len(sites)} distinct sites. Ask for fewer.")
        refuse_beyond_memory(f"{count:,} knots", count, 64.0 * len(sites), "knots={}")
        return frame.on_surface(spread(sites, count))
    if isinstance(given, gpd.GeoSeries | gpd.GeoDataFrame):
        moved = given.to_crs(frame.crs) if given.crs and frame.crs else given
        given = moved.get_coordinates(include_z=dimension == 3)
    locations = as_locations("knots", given)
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


def remainder_settings(given: Any, sites: np.ndarray, frame: Frame) -> tuple[float, int]:
    """The taper's length and no neighbours, or an infinite length and Vecchia's neighbours."""
    if not isinstance(given, Taper | Vecchia):
        name = one_of("remainder, if it is not a Taper or a Vecchia,", given, ("auto", "taper", "vecchia"))
        is_small = len(sites) <= MOST_SITES_FOR_AUTO_TAPER
        given = Taper() if name == "taper" or (name == "auto" and is_small) else Vecchia()
    if isinstance(given, Taper):
        return _taper_length(given, sites, frame), 0
    most = min(int(math.sqrt(2 * _MOST_CLIQUE_ENTRIES / len(sites))) - 2, 1000)
    if min(given.neighbors, len(sites) - 1) > most:
        raise InputError(
            f"{given.neighbors} neighbors for each of {len(sites):,} sites are too many for memory. "
            f"Ask for {most} at most."
        )
    return math.inf, given.neighbors


def _taper_length(given: Taper, sites: np.ndarray, frame: Frame) -> float:
    tree = cKDTree(sites)
    length = given.length or length_for_entries(tree, min(_ENTRIES_PER_ROW, _USUAL_ENTRIES / len(sites)))
    entries = entries_per_row(tree, length)
    check_taper(tree, length, frame)
    if given.length and entries < 1.1:
        warnings.warn(
            f"A taper of {given.length:g} ({frame.unit}) links almost no two sites, so the remainder acts as noise. "
            "Check the units of its length.",
            stacklevel=6,
        )
    return float(length)
