"""Which sampler runs, with what help, and for how long."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._numerics.memory import memory_for_a_chain
from .._numerics.threads import computing
from ..checks import one_of, whole
from ..errors import Argument, InputError, Message, NumericalError, SingularKnotsError, warn
from ..model.model import Model
from .chain import Inference
from .interleaving import Interleaved
from .laplace import Laplace
from .mcmc.hamiltonian import Hamiltonian
from .mcmc.loop import Mcmc
from .mcmc.metropolis import Metropolis
from .mode import Start
from .posterior import Posterior

# `tune`, `draws` and `alternates` below so many sites. Few sites leave the posterior far from Gaussian, but make
# iterations cheap. With many, the knots mix far more slowly than θ, and get most of the time.
_SCHEDULES = (
    (600, 300, 1000, True),
    (5001, 50, 500, True),
    (20_000, 50, 300, False),
    (np.inf, 24, 120, False),
)

_SHORT_SCHEDULE = 100, 350  # for Vecchia's remainder at the sizes where MCMC is the default


_MOST_SITES_FOR_AUTO_MCMC = 500
_MOST_DRAWS, _MOST_ITERATIONS = 10**6, 10**9  # over all chains


class Request(NamedTuple):
    """What the user asked of a sampler. None is its default."""

    sampler: str
    chains: int
    tune: int | None
    draws: int | None
    thin: int

    @classmethod
    def checked(cls, sampler: Any, chains: Any, tune: Any, draws: Any, thin: Any) -> "Request":
        sampler, chains, thin = (
            one_of("sampler", sampler, ("auto", *SAMPLERS)),
            whole("chains", chains, 1),
            whole("thin", thin, 1),
        )
        tune = None if tune is None else whole("tune", tune, 0)
        draws = None if draws is None else whole("draws", draws, 1)
        if sampler == "laplace" and (tune or thin > 1):
            unused = Message(Argument("tune"), " and ", Argument("thin"), " have no effect. Leave them out.")
            warn(Message("Laplace's draws are independent, so ", unused))
        if (
            chains * (draws or 1000) > _MOST_DRAWS
            or chains * ((tune or 0) + (draws or 1000) * thin) > _MOST_ITERATIONS
        ):
            limit = f"The limit is {_MOST_DRAWS:,} draws and {_MOST_ITERATIONS:,} iterations, over all chains. Lower "
            raise InputError(
                limit, Argument("draws"), ", or chains, tune or thin. Some hundreds of draws make a good map."
            )
        return cls(sampler, chains, tune, draws, thin)

    def resolved(self, sites: int, is_papers_model: bool) -> "Request":
        """`auto` is MCMC where that is quick, or where the call asks for it."""
        asks = is_papers_model or self.tune is not None or self.thin > 1
        auto = "hmc" if asks or sites < _MOST_SITES_FOR_AUTO_MCMC else "laplace"
        return self._replace(sampler=auto) if self.sampler == "auto" else self

    def most_draws(self, sites: int, is_papers_model: bool) -> int:
        """Up to which the short default chains may be doubled. Zero for all others."""
        is_default = (self.sampler, self.tune, self.draws, self.thin) == ("hmc", None, None, 1)
        return (
            8
            * _SHORT_SCHEDULE[1]
            * (is_default and sites < _MOST_SITES_FOR_AUTO_MCMC and not is_papers_model)
        )


def _hamiltonian(posterior: Posterior, start: Start, request: Request) -> Inference:
    sites, cheaper = len(posterior.approximation.observations.sites), posterior.approximation.surrogate()
    _, tune, draws, alternates = next(row for row in _SCHEDULES if sites < row[0])
    if (
        sites < _MOST_SITES_FOR_AUTO_MCMC
        and posterior.approximation.reach == np.inf
        and isinstance(posterior.knots, np.ndarray)
    ):
        tune, draws = _SHORT_SCHEDULE
    surrogate = Posterior(cheaper, posterior.family, posterior.knots) if cheaper else None
    sampler = Hamiltonian(
        posterior, tune if request.tune is None else request.tune, surrogate, start.theta, alternates
    )
    return Mcmc(sampler, request.draws or draws, request.thin)


def _metropolis(posterior: Posterior, start: Start, request: Request) -> Inference:
    sampler = Metropolis(posterior, 2000 if request.tune is None else request.tune)
    return Mcmc(sampler, request.draws or 1000, request.thin)


def _laplace(posterior: Posterior, start: Start, request: Request) -> Inference:
    return Laplace.of(posterior, start, request.draws or 200)


SAMPLERS = {"hmc": _hamiltonian, "metropolis": _metropolis, "laplace": _laplace}


def inference_for(
    model: Model, posteriors: Sequence[Posterior], starts: Sequence[Start], request: Request
) -> Inference:
    """From the posterior of each of the model's candidates."""
    parts = [SAMPLERS[request.sampler](*pair, request) for pair in zip(posteriors, starts, strict=True)]
    draws = request.chains * parts[0].attributes["draws"]
    if draws > (most := int(memory_for_a_chain() / (40 * model.surfaces.prior_sd.size + 2000))):
        raise InputError(
            f"{draws:,} draws of this model do not fit in memory. Use ",
            Argument("draws", most // request.chains),
            " or less.",
        )
    return parts[0] if len(parts) == 1 else Interleaved(parts, model)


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
