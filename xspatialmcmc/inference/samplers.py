"""Which sampler runs, with what help, and for how long."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._numerics.parallel import kernel_threads
from .._numerics.threads import single_threaded
from ..api.workers import cores_to_use
from ..approximations.taper.likelihood import TaperedLikelihood
from ..approximations.vecchia.likelihood import VecchiaLikelihood
from ..approximations.vecchia.neighborhoods import Neighborhoods
from ..errors import InputError, NumericalError, SingularKnotsError
from .chain import Job
from .mcmc.hamiltonian import Hamiltonian
from .mcmc.metropolis import Metropolis
from .posterior import Posterior

SAMPLERS = ("hmc", "metropolis")
# `tune`, `draws` and `alternates` below so many sites. Few sites leave the posterior far from Gaussian, but make
# iterations cheap. With many, the knots mix far more slowly than θ, and get most of the time.
_SCHEDULES = (
    (600, 300, 1000, True),
    (5001, 50, 500, True),
    (20_000, 50, 300, False),
    (np.inf, 24, 120, False),
)
_PAIRS_WORTH_SCREENING, _STAND_IN_NEIGHBORS = 40_000, 20


def _stand_in(posterior: Posterior) -> Posterior | None:
    """Vecchia's approximation of the tapered model, where that is much the cheaper."""
    exact = posterior.likelihood
    if not isinstance(exact, TaperedLikelihood):
        return None
    data = exact.observations
    if len(exact.pattern.indices) < max(_PAIRS_WORTH_SCREENING, 1.5 * _STAND_IN_NEIGHBORS * len(data.sites)):
        return None
    graph = Neighborhoods.build(data.sites, _STAND_IN_NEIGHBORS)
    return Posterior(
        VecchiaLikelihood(data, exact.fields, graph, exact.length), posterior.noise, posterior.knots
    )


def make_job(
    posterior: Posterior,
    first_theta: np.ndarray | None,
    sampler: str,
    tune: int | None,
    draws: int | None,
    thin: int,
) -> Job:
    if sampler == "metropolis":
        return Job(Metropolis(posterior, 2000 if tune is None else tune), draws or 1000, thin)
    sites = len(posterior.likelihood.observations.sites)
    _, usual_tune, usual_draws, alternates = next(row for row in _SCHEDULES if sites < row[0])
    tune = usual_tune if tune is None else tune
    hamiltonian = Hamiltonian(posterior, tune, _stand_in(posterior), first_theta, alternates)
    return Job(hamiltonian, draws or usual_draws, thin)


@contextmanager
def before_sampling() -> Iterator[None]:
    """Compute as a chain does, but on all cores, and explain a model that cannot be evaluated."""
    try:
        with single_threaded(), kernel_threads(cores_to_use()), np.errstate(all="ignore"):
            yield
    except SingularKnotsError as error:
        raise InputError(
            "The fixed knots lie so close together, for this range and smoothness, that their covariance is "
            "singular. Use fewer knots, or spread them out."
        ) from error
    except NumericalError as error:
        raise InputError(
            f"The model cannot be evaluated at the centre of its prior: {error}. "
            "Raise noise_variance, or check the units of sd and range."
        ) from error
