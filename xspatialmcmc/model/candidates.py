"""The short list of covariances among which the data choose. Each setting that the user gives narrows it."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from scipy.special import ndtri

from .._numerics.bessel import MAX_SMOOTHNESS
from ..covariance.covariance import Covariance
from ..covariance.surfaces import Block, Saturating, Surface
from ..covariance.terms import Term
from ..defaults import DEFAULTS
from ..options import Basis, Matern
from .data_summary import DataSummary
from .families import Family
from .priors import covariance_for


class Form(NamedTuple):
    """How a candidate differs from one stationary Matérn with free smoothness and anisotropy."""

    is_exponential: bool = False
    is_isotropic: bool = False
    has_two_scales: bool = False
    varies: bool = False

    @property
    def name(self) -> str:
        varying = "varying " if self.varies else ""
        if self.has_two_scales:
            return f"two {varying}scales"
        return (
            varying
            + ("isotropic " if self.is_isotropic else "")
            + ("exponential" if self.is_exponential else "Matérn")
        )

    @property
    def stationary(self) -> "Form":
        return self._replace(varies=False)


MATERN = Form()
EXPONENTIAL = Form(is_exponential=True)
TWO_SCALES = Form(has_two_scales=True)
_STATIONARY_FORMS = (Form(is_exponential=True, is_isotropic=True), MATERN, TWO_SCALES)
_VARYING_FORMS = tuple(form._replace(varies=True) for form in (EXPONENTIAL, MATERN, TWO_SCALES))


def _exponential(term: Term) -> Term:
    return replace(
        term, smoothness=term.smoothness.with_level(mean=float(ndtri(0.5 / MAX_SMOOTHNESS)), sd=0.0)
    )


def _isotropic(term: Term) -> Term:
    directions = term.anisotropy.directions
    shape = (
        surface.with_level(sd=0.0) if k in directions else surface for k, surface in enumerate(term.shape)
    )
    return replace(term, shape=tuple(shape))


def _shrunken(surface: Surface) -> Surface:
    factor = DEFAULTS.few_sites_shrinkage
    return replace(surface, blocks=tuple(replace(block, tau=factor * block.tau) for block in surface.blocks))


def _for_few_sites(term: Term) -> Term:
    """Few sites say little of smoothness and direction, whose extremes then only add noise to a map."""
    directions = term.anisotropy.directions
    shape = (_shrunken(surface) if k in directions else surface for k, surface in enumerate(term.shape))
    return replace(term, smoothness=_shrunken(term.smoothness), shape=tuple(shape))


def _with_main(covariance: Covariance, main: Term) -> Covariance:
    return covariance.with_terms([main, *covariance.terms[1:]])


def _two_scales(matern: Matern, data: DataSummary, optional_terms: Collection[str]) -> Covariance:
    """The long term is an isotropic exponential, whose sd varies on the same basis as the main term's."""
    covariance = covariance_for(replace(matern, long_range=True), data, optional_terms)
    main, *others, long = covariance.terms
    loading = replace(long.loading, blocks=(long.loading.level, *main.loading.blocks[1:]))
    long = replace(_isotropic(_exponential(long)), loading=loading)
    return covariance.with_terms([replace(main, smoothness=main.smoothness.stationary()), *others, long])


def _with_varying_noise(
    covariance: Covariance, data: DataSummary, family: Family, basis: int | Basis | None
) -> Covariance:
    """The surface is of a log variance, so its τ is twice that of a log sd."""
    block = Block(data.radial_basis(basis), 2 * DEFAULTS.tau, most_tau=DEFAULTS.most_tau_of_noise)
    prior = family.priors["noise_variance"]
    most = max(data.sd**2 + prior.median, (data.span / DEFAULTS.span_in_noise_sds) ** 2)
    link = Saturating(math.log(prior.low), math.log(most))
    return replace(covariance, noise=replace(covariance.noise, blocks=(block,), link=link))


def has_enough_to_choose(sites: int) -> bool:
    return sites >= DEFAULTS.least_sites_to_choose


def short_list(
    matern: Matern, data: DataSummary, optional_terms: Collection[str], family: Family, learns_noise: bool
) -> dict[Form, Covariance]:
    """The simplest candidate comes first. The paper's model, and a model of few sites, have only one."""
    single = covariance_for(matern, data, optional_terms)
    if data.is_tapered or not has_enough_to_choose(data.sites):
        if not data.is_tapered and matern == Matern():
            single = single.with_terms(map(_for_few_sites, single.terms))
        return {Form(varies=single.varies): single}

    is_default = replace(matern, basis=None) == Matern()
    double = _two_scales(matern, data, optional_terms) if is_default else None
    has_fine_detail = (
        matern.basis is None
        and matern.sd is None
        and single.varies
        and len(data.places) >= DEFAULTS.least_sites_for_compact_basis
    )
    # Counts say too little of the sd for a finer basis.
    compact = (
        Block(data.compact_basis(), DEFAULTS.tau, most_tau=DEFAULTS.most_tau)
        if has_fine_detail and not family.link
        else None
    )
    # A basis or a τ that the user has given asks for a model that varies.
    blocks = [placed.block for placed in single.surfaces.blocks.values() if placed.block.basis.inputs]
    must_vary = matern.basis is not None or not all(block.learns_tau for block in blocks)

    found: dict[Form, Covariance] = {}
    for form in _VARYING_FORMS if must_vary else _STATIONARY_FORMS + _VARYING_FORMS:
        covariance = double if form.has_two_scales else single
        if covariance is None or (form.stationary == EXPONENTIAL and matern.smoothness is not None):
            continue
        main = covariance.terms[0]
        if form.is_exponential and matern.smoothness is None:
            main = _exponential(main)
        if form.is_isotropic:
            main = _isotropic(main)
        if is_default and not has_fine_detail:
            main = replace(main, smoothness=main.smoothness.stationary())
        if compact:
            main = replace(main, loading=main.loading.with_block(compact))
        covariance = _with_main(covariance, main)
        if is_default and single.varies and learns_noise:
            covariance = _with_varying_noise(covariance, data, family, matern.basis)
        covariance = covariance if form.varies else covariance.stationary()
        if covariance not in found.values():
            found[form._replace(varies=covariance.varies)] = covariance
    return found
