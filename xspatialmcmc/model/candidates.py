"""The short list of covariance models among which the data choose. Each setting that the user gives narrows it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..covariance.fine_basis import FineBasis
from ..covariance.placement import centroids, typical_spacing
from ..covariance.surfaces import LONG, SurfacePrior, Surfaces
from ..errors import InputError
from ..options import Matern
from .domain import Space
from .footprint import Footprint
from .priors import TAU, surface_priors
from .time_priors import TimeModel

_LEAST_SITES_TO_CHOOSE, _LEAST_SITES_FOR_FINE_BASIS = 500, 2000
_FINE_DENSITY, _FINE_RADIUS = 6, 1.7  # over that of the basis, and in its own spacings
_SHAPE = ("stretch", "shear_xy", "shear_xz", "shear_yz")

_FEW_SITES_SHARE = 0.6  # of the usual prior sd


class _Form(NamedTuple):
    name: str
    exponential: bool = False
    isotropic: bool = False
    two_scales: bool = False
    varying: bool = False


_FORMS = (
    _Form("isotropic exponential", exponential=True, isotropic=True),
    _Form("Matérn"),
    _Form("two scales", two_scales=True),
    _Form("varying exponential", exponential=True, varying=True),
    _Form("varying Matérn", varying=True),
    _Form("two varying scales", two_scales=True, varying=True),
)


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    surfaces: Surfaces
    weight: float = 1.0  # its share of the draws

    @property
    def form(self) -> str:
        """The name that it has if stationary."""
        return self.name.replace("varying ", "")


def unset_taus(matern: Matern, surfaces: Surfaces) -> np.ndarray:
    """Which of the surfaces' τ no `Prior` has set."""
    given: dict[str, Any] = {"log_sd": matern.sd, "probit_smoothness": matern.smoothness}
    given |= dict.fromkeys(("probit_angle", "probit_tilt"), matern.angle)
    return np.array([given.get(prior.name, matern.range) is None for prior in surfaces.priors] + [True])


def _restricted(surfaces: Surfaces, form: _Form, matern: Matern, is_default: bool) -> Surfaces:
    def restrict(prior: SurfacePrior) -> SurfacePrior:
        name, is_long = prior.name.removeprefix(LONG), prior.name.startswith(LONG)
        if is_long and not is_default:
            return prior
        if name == "probit_smoothness" and matern.smoothness is None and (form.exponential or is_long):
            return replace(prior, mean=float(ndtri(0.5 / prior.span)), sd=0.0, tau=0.0)
        if name in _SHAPE and (form.isotropic or is_long):
            return replace(prior, sd=0.0, tau=0.0)
        if name == "probit_smoothness" and is_default and (form.two_scales or not surfaces.fine):
            return replace(prior, tau=0.0)
        return replace(prior, tau=TAU) if is_long and name == "log_sd" else prior

    surfaces = replace(surfaces, priors=tuple(map(restrict, surfaces.priors)))
    return surfaces if form.varying and len(surfaces.centers) else surfaces.stationary()


def _for_few_sites(prior: SurfacePrior) -> SurfacePrior:
    """They say little of smoothness and direction, whose extremes then only add noise to a map and slow a chain."""
    is_vague = prior.name in ("probit_smoothness", *_SHAPE)
    return (
        replace(prior, sd=_FEW_SITES_SHARE * prior.sd, tau=_FEW_SITES_SHARE * prior.tau)
        if is_vague
        else prior
    )


def short_list(
    matern: Matern,
    footprint: Footprint,
    frame: Space,
    sd: float,
    range_: float,
    spans_all: bool,
    time: TimeModel | None = None,
) -> list[Candidate]:
    """`sd` and `range_` are rough estimates. A remainder that `spans_all` distances needs no knots to be judged.

    With `time`, the footprint is that of the places.
    """
    if not isinstance(matern, Matern):
        raise InputError(f"covariance must be an xsm.Matern(...), not {matern!r}.")
    sites = footprint.sites[: max(footprint.even_count, matern.basis if isinstance(matern.basis, int) else 0)]
    if not spans_all:
        sites = footprint.sites[np.argsort(footprint.index[: len(sites)])]
    single = surface_priors(matern, sites, frame, sd, range_, spans_all, time)
    is_default = replace(matern, basis=None) == Matern()
    if not spans_all or not has_enough_to_choose(time.rows if time else len(footprint.sites)):
        if spans_all and matern == Matern():
            single = replace(single, priors=tuple(map(_for_few_sites, single.priors)))
        return [
            Candidate(
                "varying " * bool(len(single.centers))
                + "Matérn"
                + " with a long range" * bool(matern.long_range),
                single,
            )
        ]

    double = surface_priors(Matern(long_range=True, stationary=True), sites, frame, sd, range_, time=time)
    taus = [prior.tau for prior in single.priors] + [0.0] * (len(double.priors) - len(single.priors) + 1)
    if (
        matern.basis is None
        and matern.sd is None
        and len(single.centers)
        and len(sites) >= _LEAST_SITES_FOR_FINE_BASIS
    ):
        centers = frame.on_surface(centroids(sites, _FINE_DENSITY * len(single.centers), rounds=3))
        single = replace(single, fine=FineBasis(centers, _FINE_RADIUS * typical_spacing(centers), TAU))
    double = replace(single, priors=double.with_taus(np.array(taus)).priors) if is_default else single
    must_vary = matern.basis is not None or not unset_taus(matern, single)[single.taus > 0].all()
    found: dict[Any, Candidate] = {}
    for form in _FORMS:
        if (form.two_scales and not is_default) or (must_vary and not form.varying):
            continue
        if form.exponential and matern.smoothness is not None and not form.isotropic:
            continue
        surfaces = _restricted(double if form.two_scales else single, form, matern, is_default)
        found.setdefault(
            surfaces.priors,
            Candidate(form.name if len(surfaces.centers) else form.name.replace("varying ", ""), surfaces),
        )
    return list(found.values())


def has_enough_to_choose(sites: int) -> bool:
    """Few sites cannot tell the candidates apart, nor how far the surfaces vary."""
    return sites >= _LEAST_SITES_TO_CHOOSE
