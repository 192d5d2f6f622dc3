"""From candidate models to the posterior that is sampled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..approximations.vecchia.neighborhoods import Neighborhoods
from ..model.domain import Domain
from ..model.model import Model
from ..model.observations import Observations
from ..model.priors import unset_taus
from ..options import Matern
from .pilot import Pilot
from .posterior import Posterior

_LEAST_PILOT_SITES, _MOST_PILOT_SITES = 500, 120_000


def choose_model(
    candidates: Sequence[Model], observations: Observations, covariance: Matern, knots: np.ndarray | Domain
) -> tuple[Model, Posterior, np.ndarray | None]:
    """The model, its posterior, and a θ near the mode if one was found on the way.

    A remainder of unlimited reach learns from its data whether it needs a long-range Matérn, and how far its
    surfaces vary. Few sites say too little of either, and keep the first candidate's prior.
    """
    model = candidates[0]
    approximation, family = model.approximation(observations), model.family
    if approximation.reach < np.inf or (count := len(observations.by_site[0])) < _LEAST_PILOT_SITES:
        return model, Posterior(approximation, family, knots), None
    data = family.pseudo_observations(observations)
    if count > _MOST_PILOT_SITES:
        data = data.subset(np.random.default_rng(0).choice(count, _MOST_PILOT_SITES // 2, replace=False))
    pilot = Pilot(data, Neighborhoods.build(data.sites, approximation.attributes["neighbors"]), family)
    surfaces, estimate = pilot.choose([candidate.surfaces for candidate in candidates])
    if len(surfaces.centers):
        surfaces, estimate = pilot.learn_taus(surfaces, unset_taus(covariance, surfaces), estimate)
    model = replace(model, surfaces=surfaces)
    posterior = Posterior(model.approximation(observations), family, knots)
    return model, posterior, posterior.layout.theta(estimate.coefficients, estimate.parameters)
