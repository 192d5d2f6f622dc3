"""The paper's sampler: one adaptive Metropolis step for θ, then one reversible-jump step for the knots."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...model.domain import Domain
from ..posterior import Posterior, State
from .accept import Outcome, accept_or_reject
from .knot_moves import knot_step
from .random_walk import RandomWalk


@dataclass(frozen=True, eq=False)
class Metropolis:
    posterior: Posterior
    tune: int

    def seconds_per_iteration(self) -> float:
        return 2 * self.posterior.seconds_to_evaluate(False)

    def start(self, rng: np.random.Generator) -> tuple[State, RandomWalk | None]:
        # Data pin down levels far more tightly than the weights of single basis functions.
        initial_sd = np.where(self.posterior.layout.is_local, 0.5, 0.1)
        walk = RandomWalk.starting(initial_sd, self.tune) if self.posterior.size else None
        return self.posterior.initial_state(rng), walk

    def step(
        self, state: State, walk: RandomWalk | None, iteration: int, rng: np.random.Generator
    ) -> tuple[State, list[Outcome]]:
        posterior = self.posterior
        outcomes = []
        if walk is not None:
            propose = partial(posterior.moved, state, state.theta + walk.step(rng))
            state, outcome = accept_or_reject("theta", state, propose, 0.0, rng)
            outcomes.append(outcome)
            if iteration < self.tune:
                walk.learn(state.theta, outcome.probability)
        if isinstance(posterior.knots, Domain):
            state, outcome = knot_step(posterior, posterior.knots, state, rng)
            outcomes.append(outcome)
        return state, outcomes
