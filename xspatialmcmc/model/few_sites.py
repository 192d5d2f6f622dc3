"""The covariance for few sites, which cannot tell candidates apart, or say how far a surface varies.

It is one Matérn, whose sd and range vary on more basis functions as the sites grow in number. Its priors lean on the
layout of the sites and not on their variogram, which is mostly noise at this size. What the user has given stays.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import ndtri

from .._numerics.bessel import MAX_SMOOTHNESS
from ..covariance.covariance import Covariance
from ..covariance.surfaces import Block, Surface
from ..covariance.terms import Term
from ..defaults import DEFAULTS
from ..options import Matern
from .data_summary import DataSummary
from .priors import covariance_for


def _with_priors(surface: Surface, level: Block, tau: float) -> Surface:
    """`tau` is for the blocks whose τ would be learnt from more sites, and zero removes them."""
    blocks = [replace(block, tau=tau) if block.learns_tau else block for block in surface.blocks[1:]]
    return replace(surface, blocks=(level, *(block for block in blocks if block.tau)))


def _main_term(term: Term, matern: Matern) -> Term:
    shrinkage = DEFAULTS.few_sites_shrinkage
    smoothness = term.smoothness
    if matern.smoothness is None:
        center = float(ndtri(DEFAULTS.few_sites_smoothness / MAX_SMOOTHNESS))
        level = replace(smoothness.level, mean=center, tau=shrinkage * smoothness.level.tau)
        smoothness = _with_priors(smoothness, level, 0.0)

    shape = []
    for k, surface in enumerate(term.shape):
        is_size = k in term.anisotropy.sizes
        sd = surface.level.tau
        if is_size and matern.range is None:
            sd = DEFAULTS.few_sites_sd_of_scale
        elif k in term.anisotropy.directions:
            sd *= shrinkage
        tau = DEFAULTS.few_sites_tau if is_size else 0.0
        shape.append(_with_priors(surface, replace(surface.level, tau=sd), tau))
    loading = _with_priors(term.loading, term.loading.level, DEFAULTS.few_sites_tau)
    return replace(term, loading=loading, smoothness=smoothness, shape=tuple(shape))


def covariance_for_few_sites(
    matern: Matern, data: DataSummary, optional_terms: Collection[str]
) -> Covariance:
    if not isinstance(matern, Matern) or matern.basis is not None:  # A given basis asks for all the surfaces.
        return covariance_for(matern, data, optional_terms)
    places = len(data.places)
    if places > 1:
        data = replace(data, range=DEFAULTS.few_sites_range * float(np.median(pdist(data.places))))
    if not matern.stationary:
        count = np.clip(
            DEFAULTS.few_sites_functions_per_root * math.sqrt(places), *DEFAULTS.few_sites_functions
        )
        matern = replace(matern, basis=min(int(count), places))
    covariance = covariance_for(matern, data, optional_terms)
    main, *others = covariance.terms
    return covariance.with_terms([_main_term(main, matern), *others])
