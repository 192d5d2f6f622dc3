"""Which sampler runs, with what help, and for how long."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._numerics.memory import memory_for_a_chain
from .._numerics.threads import computing
from ..checks import one_of, whole
from ..defaults import DEFAULTS
from ..errors import Argument, InputError, Message, NumericalError, SingularKnotsError, warn
from ..model.candidates import has_enough_to_choose
from .chain import Inference
from .importance.sampler import Importance
from .interleaving import Interleaved
from .laplace import Laplace
from .mcmc.hamiltonian import Hamiltonian
from .mcmc.loop import Mcmc
from .mcmc.metropolis import Metropolis
from .mode import Start
from .posterior import Posterior


class _Schedule(NamedTuple):
    below: float  # so many sites
    tune: int
    draws: int
    alternates: bool


# Few sites leave the posterior far from Gaussian, but make iterations cheap. With many, the knots mix far more slowly
# than θ, and get most of the time.
_SCHEDULES = (
    _Schedule(600, 300, 1000, True),
    _Schedule(5001, 50, 500, True),
    _Schedule(20_000, 50, 300, False),
    _Schedule(np.inf, 24, 120, False),
)
# For Vecchia's remainder with few sites. Chains that have not converged are doubled.
_SHORT_SCHEDULE = _Schedule(np.inf, 100, 350, True)
_MOST_DOUBLINGS = 3

_INDEPENDENT_DRAWS = 200  # for each chain, where they need no warm-up
_MOST_DRAWS = 10**6  # over all chains
_MOST_ITERATIONS = 10**9


def _is_papers_model(posterior: Posterior) -> bool:
    return posterior.is_transdimensional or posterior.approximation.reach < np.inf


def _is_short(posterior: Posterior) -> bool:
    return not _is_papers_model(posterior) and not has_enough_to_choose(len(posterior.sites))


def _has_plain_likelihood(posterior: Posterior) -> bool:
    """Whether one small dense matrix gives it."""
    return _is_short(posterior) and not np.asarray(posterior.knots).size


class Request(NamedTuple):
    """What the user asked of a sampler. None is its default."""

    sampler: str
    chains: int
    tune: int | None
    draws: int | None
    thin: int

    @classmethod
    def checked(cls, sampler: Any, chains: Any, tune: Any, draws: Any, thin: Any) -> "Request":
        sampler = one_of("sampler", sampler, ("auto", *SAMPLERS))
        chains = whole("chains", chains, 1)
        thin = whole("thin", thin, 1)
        tune = None if tune is None else whole("tune", tune, 0)
        draws = None if draws is None else whole("draws", draws, 1)
        if sampler not in ("auto", *CHAINS) and (tune or thin > 1):
            unused = Message(Argument("tune"), " and ", Argument("thin"), " have no effect. Leave them out.")
            warn(Message("The draws of ", Argument("sampler", sampler), " are independent, so ", unused))
        if (
            chains * (draws or 1000) > _MOST_DRAWS
            or chains * ((tune or 0) + (draws or 1000) * thin) > _MOST_ITERATIONS
        ):
            limit = f"The limit is {_MOST_DRAWS:,} draws and {_MOST_ITERATIONS:,} iterations, over all chains. Lower "
            raise InputError(
                limit, Argument("draws"), ", or chains, tune or thin. Some hundreds of draws make a good map."
            )
        return cls(sampler, chains, tune, draws, thin)

    def resolved(self, posterior: Posterior) -> "Request":
        """`auto` is a Markov chain only where the call asks for one, or where nothing quicker serves."""
        if self.sampler != "auto":
            return self
        if _is_papers_model(posterior) or self.tune is not None or self.thin > 1:
            return self._replace(sampler="hmc")
        if not _is_short(posterior):
            return self._replace(sampler="laplace")
        is_simple = _has_plain_likelihood(posterior) and posterior.size <= DEFAULTS.most_importance_parameters
        return self._replace(sampler="importance" if is_simple else "hmc")

    def most_draws(self, posterior: Posterior) -> int:
        """The length up to which chains that have not converged are doubled. Only the short default ones are."""
        is_default = (self.sampler, self.tune, self.draws, self.thin) == ("hmc", None, None, 1)
        return _SHORT_SCHEDULE.draws << _MOST_DOUBLINGS if is_default and _is_short(posterior) else 0


def _hamiltonian(posterior: Posterior, start: Start, request: Request) -> Inference:
    schedule = next(row for row in _SCHEDULES if len(posterior.sites) < row.below)
    if _is_short(posterior):
        schedule = _SHORT_SCHEDULE
    cheaper = posterior.approximation.surrogate()
    surrogate = Posterior(cheaper, posterior.family, posterior.knots) if cheaper else None
    tune = schedule.tune if request.tune is None else request.tune
    sampler = Hamiltonian(posterior, tune, surrogate, start.theta, schedule.alternates)
    return Mcmc(sampler, request.draws or schedule.draws, request.thin)


def _metropolis(posterior: Posterior, start: Start, request: Request) -> Inference:
    sampler = Metropolis(posterior, 2000 if request.tune is None else request.tune)
    return Mcmc(sampler, request.draws or 1000, request.thin)


def _laplace(posterior: Posterior, start: Start, request: Request) -> Inference:
    if posterior.is_transdimensional:
        found = "Laplace's approximation cannot sample random knots. Use "
        raise InputError(
            found, Argument("sampler", "hmc"), ", or fixed ones, as in ", Argument("knots", 30), "."
        )
    return Laplace.of(posterior, start, request.draws or _INDEPENDENT_DRAWS)


def _importance(posterior: Posterior, start: Start, request: Request) -> Inference:
    if not _has_plain_likelihood(posterior):
        limit = f"fewer than {DEFAULTS.least_sites_to_choose} sites, with no knots and no taper"
        raise InputError(f"Importance sampling is for {limit}. Leave ", Argument("sampler"), " out.")
    return Importance.of(posterior, start, request.draws or _INDEPENDENT_DRAWS)


CHAINS = {"hmc": _hamiltonian, "metropolis": _metropolis}
SAMPLERS = {**CHAINS, "laplace": _laplace, "importance": _importance}


def inference_for(
    posteriors: Sequence[Posterior], starts: Sequence[Start], weights: Sequence[float], request: Request
) -> Inference:
    """From the posterior, the start and the weight of each of the model's candidates."""
    parts = [SAMPLERS[request.sampler](*pair, request) for pair in zip(posteriors, starts, strict=True)]
    draws = request.chains * parts[0].attributes["draws"]
    size = max(posterior.layout.surfaces.prior_sd.size for posterior in posteriors)
    if draws > (most := int(memory_for_a_chain() / (40 * size + 2000))):
        raise InputError(
            f"{draws:,} draws of this model do not fit in memory. Use ",
            Argument("draws", most // request.chains),
            " or less.",
        )
    return parts[0] if len(parts) == 1 else Interleaved(parts, weights)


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
