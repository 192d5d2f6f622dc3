"""One chain, run in stretches. Where it is cut, and where each stretch runs, changes no draw."""

import copy
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._numerics.parallel import kernel_threads
from .._numerics.threads import single_threaded
from ..model.draw import Draw
from .mcmc.accept import Outcome
from .posterior import Point, Posterior


class Sampler(Protocol):
    @property
    def posterior(self) -> Posterior: ...

    @property
    def tune(self) -> int: ...

    @property
    def moves(self) -> tuple[str, ...]: ...

    def rehearse(self) -> float:
        """Compile all that a step needs, and return a guess at its seconds. Raises if no chain can start."""

    def start(self, rng: np.random.Generator) -> tuple[Point, Any]:
        """A first state, and the tuning that `step` will update during warm-up."""

    def step(
        self, point: Point, tuning: Any, iteration: int, rng: np.random.Generator
    ) -> tuple[Point, list[Outcome]]: ...


@dataclass(frozen=True, eq=False)
class Job:
    sampler: Sampler
    draws: int
    thin: int

    @property
    def iterations(self) -> int:
        return self.sampler.tune + self.draws * self.thin


@dataclass
class Tally:
    """What the moves did since the last kept draw."""

    proposed: Counter[str] = field(default_factory=Counter)
    accepted: Counter[str] = field(default_factory=Counter)
    failed: int = 0
    diverged: int = 0

    def add(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            self.proposed[outcome.move] += 1
            self.accepted[outcome.move] += outcome.accepted
            self.failed += outcome.failed
            self.diverged += outcome.diverged


@dataclass(frozen=True, eq=False)
class Record:
    draw: Draw
    log_density: float
    log_likelihood: float
    tally: Tally


@dataclass(eq=False)
class ChainState:
    """All that the next stretch needs, and nothing that grows with the data."""

    rng: np.random.Generator
    iteration: int = 0
    position: tuple[np.ndarray, np.ndarray] | None = None  # θ and the knots
    tuning: Any = None
    tally: Tally = field(default_factory=Tally)
    warmup_failures: int = 0


@dataclass(frozen=True, eq=False)
class Chain:
    state: ChainState
    records: list[Record]


def new_chain(seed: int, chain: int) -> Chain:
    return Chain(ChainState(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chain,)))), [])


def _record(point: Point, state: ChainState) -> Record:
    evaluation = point.evaluation
    beta = evaluation.beta(state.rng.standard_normal(len(evaluation.root) - evaluation.rank - 1))
    draw = Draw(point.coefficients, point.noise_variance, point.knots, beta)
    return Record(draw, point.log_density, evaluation.log_likelihood, state.tally)


def advance(job: Job, state: ChainState, seconds: float, threads: int = 1) -> tuple[ChainState, list[Record]]:
    """Run on for about `seconds`, and for at least one iteration. Returns the new state and the kept draws."""
    state, sampler, records = copy.deepcopy(state), job.sampler, []
    deadline = time.monotonic() + seconds
    # Overflow ends in a counted rejection.
    with single_threaded(), kernel_threads(threads), np.errstate(all="ignore"):
        if state.position is None:
            point, state.tuning = sampler.start(state.rng)
        else:
            point = sampler.posterior.at(*state.position)
        while state.iteration < job.iterations:
            point, outcomes = sampler.step(point, state.tuning, state.iteration, state.rng)
            state.iteration += 1
            if state.iteration <= sampler.tune:
                state.warmup_failures += sum(outcome.failed for outcome in outcomes)
            else:
                state.tally.add(outcomes)
                if (state.iteration - sampler.tune) % job.thin == 0:
                    records.append(_record(point, state))
                    state.tally = Tally()
            if time.monotonic() >= deadline:
                break
    state.position = point.theta, point.knots
    return state, records
