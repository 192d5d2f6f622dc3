"""Markov chain Monte Carlo with any sampler: warm up, then keep every so many states."""

import time
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..chain import KeptDraw, Progress, Segment, Tally
from ..posterior import Posterior, State
from .accept import Outcome


class Sampler(Protocol):
    @property
    def posterior(self) -> Posterior: ...

    @property
    def tune(self) -> int: ...

    def seconds_per_iteration(self) -> float: ...

    def start(self, rng: np.random.Generator) -> tuple[State, Any]:
        """A first state, and the tuning that `step` will update during warm-up."""

    def step(
        self, state: State, tuning: Any, iteration: int, rng: np.random.Generator
    ) -> tuple[State, list[Outcome]]: ...


@dataclass(frozen=True, eq=False)
class Mcmc:
    sampler: Sampler
    draws: int
    thin: int

    @property
    def iterations(self) -> int:
        return self.sampler.tune + self.draws * self.thin

    @property
    def attributes(self) -> dict[str, Any]:
        return {"tune": self.sampler.tune, "draws": self.draws, "thin": self.thin}

    def seconds_per_iteration(self) -> float:
        return self.sampler.seconds_per_iteration()

    def advance(self, progress: Progress, seconds: float) -> Segment:
        sampler = self.sampler
        rng = progress.generator
        deadline = time.monotonic() + seconds
        kept = []
        if progress.position is None:
            state, progress.tuning = sampler.start(rng)
        else:
            state = sampler.posterior.at(*progress.position)
        while progress.iteration < self.iterations:
            state, outcomes = sampler.step(state, progress.tuning, progress.iteration, rng)
            progress.iteration += 1
            if progress.iteration <= sampler.tune:
                progress.warmup_failures += sum(outcome.failed for outcome in outcomes)
            else:
                progress.tally.add(outcomes)
                if (progress.iteration - sampler.tune) % self.thin == 0:
                    draw = state.draw(rng)
                    kept.append(
                        KeptDraw(draw, state.log_density, state.evaluation.log_likelihood, progress.tally)
                    )
                    progress.tally = Tally()
            if time.monotonic() >= deadline:
                break
        progress.position = state.position
        return progress, kept
