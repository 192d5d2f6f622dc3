"""From candidate models to the posterior that is sampled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..approximations.vecchia.likelihood import VecchiaLikelihood
from ..approximations.vecchia.neighborhoods import Neighborhoods
from ..model.domain import Domain
from ..model.model import Model
from ..model.priors import open_taus
from ..options import Matern
from .pilot import Pilot
from .posterior import Posterior

_LEAST_PILOT_SITES, _MOST_PILOT_SITES = 500, 120_000


def settle(
    candidates: Sequence[Model], covariance: Matern, knots: np.ndarray | Domain
) -> tuple[Model, Posterior, np.ndarray | None]:
    """The model, its posterior, and a θ near the mode if one was found on the way.

    A Vecchia model learns from its data whether it needs a long-range Matérn, and how far its fields vary.
    Few sites say too little of either, and keep the first candidate's prior.
    """
    model = candidates[0]
    data = model.data.observations()
    if not model.neighbors or len(data.sites) < _LEAST_PILOT_SITES:
        return model, Posterior(model.likelihood(), model.noise, knots), None
    graph = Neighborhoods.build(data.sites, model.neighbors)
    if len(data.sites) > _MOST_PILOT_SITES:
        some = data.subset(
            np.random.default_rng(0).choice(len(data.sites), _MOST_PILOT_SITES // 2, replace=False)
        )
        pilot = Pilot(some, Neighborhoods.build(some.sites, model.neighbors), model.noise)
    else:
        pilot = Pilot(data, graph, model.noise)
    fields, guess = pilot.choose([candidate.fields for candidate in candidates])
    if len(fields.centers):
        fields, guess = pilot.learn_taus(fields, open_taus(covariance, fields), guess)
    posterior = Posterior(VecchiaLikelihood(data, fields, graph), model.noise, knots)
    return replace(model, fields=fields), posterior, guess.theta(posterior)
