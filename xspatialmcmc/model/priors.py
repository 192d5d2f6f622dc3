"""From a `Matern` and the data to the parameter surfaces and their priors."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri

from .._numerics.bessel import MAX_SMOOTHNESS
from ..covariance.placement import centroids, spread, typical_spacing
from ..covariance.surfaces import LONG, SurfacePrior, Surfaces
from ..errors import InputError
from ..options import Basis, Matern, Parameter, Prior
from .domain import Space
from .time_priors import TimeModel, with_time

TAU = 0.25  # the paper's
# The paper centres tight priors on values picked by hand. A centre read off the variogram needs more room.
_DATA_SD_OF_LOG_SD, _DATA_SD_OF_LOG_SCALE, _SD_OF_STRETCH = 1.0, 1.0, 0.75
_SITES_PER_BASIS_FUNCTION, _PAPER_BASIS, _MAX_BASIS = 40, 25, 150
_PLACES_PER_BASIS_FUNCTION = 8  # where each has many dates
_MOST_BASIS_ASKED = 1500


def _or(value: float | None, default: float) -> float:
    return default if value is None else float(value)


def _log_prior(name: str, given: Parameter, power: int, from_data: Prior) -> SurfacePrior:
    given = from_data if given is None else given
    if isinstance(given, Prior):
        return SurfacePrior(name, power * math.log(given.median), _or(given.sd, 0.5), _or(given.tau, TAU))
    return SurfacePrior(name, power * math.log(given))


def _probit_prior(name: str, given: Parameter, span: float) -> SurfacePrior:
    given = Prior(span / 2) if given is None else given
    if isinstance(given, Prior):
        return SurfacePrior(
            name, float(ndtri(given.median / span)), _or(given.sd, 1), _or(given.tau, TAU), span=span
        )
    return SurfacePrior(name, offset=float(given))


def _each(name: str, given: Parameter | tuple[Parameter, ...], count: int) -> tuple[Parameter, ...]:
    if not isinstance(given, tuple):
        return (given,) * count
    if len(given) != count:
        raise InputError(
            f"{name} has {len(given)} entries, but these data take {count}. Give one, or {count}."
        )
    return given


def _paper_form(matern: Matern, ranges: list[float]) -> list[SurfacePrior]:
    dimension = len(ranges)
    given = _each("range", matern.range, dimension)
    angles = _each("angle", matern.angle, dimension - 1)
    if dimension == 3 and not isinstance(matern.angle, tuple | None):
        angles = (matern.angle, 0.0)
    if len(set(given)) == 1 and not isinstance(given[0], Prior | None):  # a sphere has no direction
        angles = tuple(0.0 if angle is None else angle for angle in angles)
    scales = [
        _log_prior(f"log_scale_{axis + 1}", given[axis], 2, Prior(ranges[axis], _DATA_SD_OF_LOG_SCALE))
        for axis in range(dimension)
    ]
    names = ("probit_angle", "probit_tilt")
    return scales + [
        _probit_prior(name, angle, math.pi / 2) for name, angle in zip(names, angles, strict=False)
    ]


def _exponential_form(ranges: list[float]) -> list[SurfacePrior]:
    # At this τ, each axis's log scale varies about as much against the other's as in the paper's form.
    tau = TAU / math.sqrt(2)
    surfaces = [
        SurfacePrior("log_scale", 2 * float(np.mean(np.log(ranges))), _DATA_SD_OF_LOG_SCALE, TAU),
        SurfacePrior("stretch", 0.0, _SD_OF_STRETCH, tau),
        SurfacePrior("shear_xy", 0.0, _SD_OF_STRETCH, tau),
    ]
    if len(ranges) == 3:
        thinness = ranges[2] / ranges[0]
        surfaces.append(
            SurfacePrior("flatness", -2 * math.log(thinness) / math.sqrt(3), _DATA_SD_OF_LOG_SCALE, tau)
        )
        # Thin layers lie nearly level: a small tilt would lift them out of the data.
        surfaces += [
            SurfacePrior(f"shear_{axes}", 0.0, _SD_OF_STRETCH * thinness, tau * thinness)
            for axes in ("xz", "yz")
        ]
    return surfaces


def _spherical_form(matern: Matern, range_: float) -> list[SurfacePrior]:
    """The exponential form, with the polar axis alone set apart. A given range holds in all directions."""
    if isinstance(matern.range, tuple) or matern.angle is not None:
        raise InputError(
            "Data this wide are modelled on a sphere, where range is one value and there is no angle."
        )
    scale = _log_prior("log_scale", matern.range, 2, Prior(range_, _DATA_SD_OF_LOG_SCALE))
    flatness = (
        SurfacePrior("flatness", 0.0, _SD_OF_STRETCH, TAU / math.sqrt(2))
        if matern.range is None
        else SurfacePrior("flatness")
    )
    return [
        scale,
        SurfacePrior("stretch"),
        SurfacePrior("shear_xy"),
        flatness,
        SurfacePrior("shear_xz"),
        SurfacePrior("shear_yz"),
    ]


def _basis(
    given: int | Basis | None, sites: np.ndarray, frame: Space, usual: int, is_ordered: bool
) -> tuple[np.ndarray, float]:
    if isinstance(given, Basis):
        axes = 2 if frame.radius else sites.shape[1]
        if given.centers.shape[1] != axes:
            raise InputError(
                f"The basis centers have {given.centers.shape[1]} axes, but the data have {axes}."
            )
        centers = frame.to_model(given.centers)
        if len(centers) and cKDTree(centers).query(sites)[0].min() > 4 * given.width:
            raise InputError(
                "No basis function reaches the data. Give the centers in the data's CRS, "
                f"and the width in its unit of length ({frame.unit})."
            )
        return centers, float(given.width)
    count = usual if given is None else given
    if count > len(sites):
        raise InputError(f"basis={count} is more than the {len(sites)} distinct sites. Ask for fewer.")
    if count > _MOST_BASIS_ASKED:
        raise InputError(
            f"basis={count} is too many for the sampler's dense matrices. Use {_MOST_BASIS_ASKED} at most."
        )
    centers = frame.on_surface(
        centroids(sites, count) if is_ordered and count and sites.shape[1] > 1 else spread(sites, count)
    )
    # The paper's soil analysis has a width of about 0.8 spacings.
    return centers, 0.8 * typical_spacing(centers) if count > 1 else float(np.ptp(sites, axis=0).max()) / 2


def _matern_priors(
    matern: Matern, sd: float, range_: float, extent: np.ndarray, frame: Space
) -> list[SurfacePrior]:
    dimension = len(extent)
    if dimension == 1 and matern.angle is not None:
        raise InputError("Data on a line have no direction. Leave angle out.")
    ranges = [range_] * dimension
    if dimension == 3 and 0 < extent[2] < extent[:2].max():
        ranges[2] *= extent[2] / extent[:2].max()
    exponential = dimension > 1 and matern.range is None and matern.angle is None
    return [
        _log_prior("log_sd", matern.sd, 1, Prior(sd, _DATA_SD_OF_LOG_SD)),
        _probit_prior("probit_smoothness", matern.smoothness, MAX_SMOOTHNESS),
        *(
            _spherical_form(matern, range_)
            if frame.radius
            else _exponential_form(ranges)
            if exponential
            else _paper_form(matern, ranges)
        ),
    ]


def surface_priors(
    matern: Matern,
    sites: np.ndarray,
    frame: Space,
    sd: float,
    range_: float,
    growing: bool = False,
    time: TimeModel | None = None,
) -> Surfaces:
    """`sd` and `range_` are rough estimates from the data, which centre the priors that were not given.

    A `growing` basis may have more functions than the paper's, and needs the sites in maximin order. They have no
    time.
    """
    extent = np.ptp(sites, axis=0)
    main, second = _matern_priors(matern, sd, range_, extent, frame), []
    if matern.long_range:
        long = matern.long_range if isinstance(matern.long_range, Matern) else Matern()
        second = [
            replace(f, name=LONG + f.name, tau=0.0)
            for f in _matern_priors(long, sd, 2 * range_, extent, frame)
        ]
        main = _matern_priors(matern, sd / 2, range_ / 5, extent, frame)
    surfaces = main + second
    if time:
        surfaces = with_time(
            time, main, second, _matern_priors(Matern(), sd / 2, range_, extent, frame), range_
        )
    varies, rows = (
        not matern.stationary and any(surface.tau for surface in surfaces),
        time.rows if time else len(sites),
    )
    most = int(np.clip(0.9 * math.sqrt(rows), _PAPER_BASIS, _MAX_BASIS)) if growing else _PAPER_BASIS
    usual = max(min(rows // _SITES_PER_BASIS_FUNCTION, len(sites) // _PLACES_PER_BASIS_FUNCTION, most), 4)
    centers, width = _basis(matern.basis if varies else 0, sites, frame, usual, growing)
    if not len(centers):
        surfaces = [replace(surface, tau=0.0) for surface in surfaces]
    return Surfaces(tuple(surfaces), centers, width, bool(frame.radius), speed=time.speed if time else None)
