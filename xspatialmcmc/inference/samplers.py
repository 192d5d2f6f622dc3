"""Which sampler runs, with what help, and for how long."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._numerics.threads import computing
from ..checks import whole
from ..errors import InputError, NumericalError, SingularKnotsError
from .chain import Inference
from .mcmc.hamiltonian import Hamiltonian
from .mcmc.loop import Mcmc
from .mcmc.metropolis import Metropolis
from .posterior import Posterior

# `tune`, `draws` and `alternates` below so many sites. Few sites leave the posterior far from Gaussian, but make
# iterations cheap. With many, the knots mix far more slowly than θ, and get most of the time.
_SCHEDULES = (
    (600, 300, 1000, True),
    (5001, 50, 500, True),
    (20_000, 50, 300, False),
    (np.inf, 24, 120, False),
)


class Request(NamedTuple):
    """What the user asked of a sampler. None is its default."""

    sampler: str
    tune: int | None
    draws: int | None
    thin: int

    @classmethod
    def checked(cls, sampler: str, tune: Any, draws: Any, thin: Any) -> "Request":
        tune = None if tune is None else whole("tune", tune, 0)
        draws = None if draws is None else whole("draws", draws, 1)
        return cls("hmc" if sampler == "auto" else sampler, tune, draws, whole("thin", thin, 1))


def _hamiltonian(posterior: Posterior, first_theta: np.ndarray | None, request: Request) -> Inference:
    sites, cheaper = len(posterior.approximation.observations.sites), posterior.approximation.surrogate()
    _, tune, draws, alternates = next(row for row in _SCHEDULES if sites < row[0])
    surrogate = Posterior(cheaper, posterior.family, posterior.knots) if cheaper else None
    sampler = Hamiltonian(
        posterior, tune if request.tune is None else request.tune, surrogate, first_theta, alternates
    )
    return Mcmc(sampler, request.draws or draws, request.thin)


def _metropolis(posterior: Posterior, first_theta: np.ndarray | None, request: Request) -> Inference:
    sampler = Metropolis(posterior, 2000 if request.tune is None else request.tune)
    return Mcmc(sampler, request.draws or 1000, request.thin)


SAMPLERS = {"hmc": _hamiltonian, "metropolis": _metropolis}


@contextmanager
def before_sampling(threads: int) -> Iterator[None]:
    """Compute as a chain does, and explain a model that cannot be evaluated."""
    try:
        with computing(threads):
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
