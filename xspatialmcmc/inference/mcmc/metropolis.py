"""The paper's sampler: one adaptive Metropolis step for θ, then one reversible-jump step for the knots."""

from dataclasses import dataclass

import numpy as np

from ...model.domain import Domain
from ..posterior import Point, Posterior
from .accept import Outcome, accept_or_reject
from .knot_moves import KNOT_MOVES, knot_step
from .random_walk import RandomWalk


@dataclass(frozen=True, eq=False)
class Metropolis:
    posterior: Posterior
    tune: int
    moves = ("theta", *KNOT_MOVES)

    def rehearse(self) -> float:
        return 2 * self.posterior.seconds_to_evaluate(False)

    def start(self, rng: np.random.Generator) -> tuple[Point, RandomWalk | None]:
        # Data pin down levels far more tightly than the weights of single basis functions.
        initial_sd = np.where(self.posterior.is_weight, 0.5, 0.1)
        walk = RandomWalk(initial_sd, self.tune) if self.posterior.size else None
        return self.posterior.initial_point(rng), walk

    def step(
        self, point: Point, walk: RandomWalk | None, iteration: int, rng: np.random.Generator
    ) -> tuple[Point, list[Outcome]]:
        posterior, outcomes = self.posterior, []
        if walk is not None:
            theta, knots = point.theta + walk.step(rng), point.knots
            point, outcome = accept_or_reject("theta", point, lambda: posterior.at(theta, knots), 0.0, rng)
            outcomes.append(outcome)
            if iteration < self.tune:
                walk.learn(point.theta, outcome.probability)
        if isinstance(posterior.knots, Domain):
            point, outcome = knot_step(posterior, posterior.knots, point, rng)
            outcomes.append(outcome)
        return point, outcomes
