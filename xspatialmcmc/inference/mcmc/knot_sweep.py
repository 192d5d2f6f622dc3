"""A sweep of knot moves: the paper's three, and small shifts."""

import math
from dataclasses import dataclass

import numpy as np

from ...model.domain import Domain
from ..posterior import Posterior, State
from .accept import Outcome, accept_or_reject
from .knot_moves import knot_step

_SHIFT_ACCEPTANCE = 0.3
_MOVES = 16
_SHARE_OF_SHIFTS = 0.4


@dataclass(eq=False)
class KnotSweep:
    domain: Domain
    log_shift: float = math.log(0.03)  # in sides of the domain
    seen: int = 0  # shifts, in warm-up

    def run(
        self, posterior: Posterior, state: State, rng: np.random.Generator, learn: bool
    ) -> tuple[State, list[Outcome]]:
        """Each move's kind is drawn at random, which makes the whole sweep reversible."""
        outcomes = []
        for _ in range(_MOVES):
            if rng.random() >= _SHARE_OF_SHIFTS:
                state, outcome = knot_step(posterior, self.domain, state, rng)
            elif not len(state.knots):
                continue
            else:
                state, outcome = self._shift(posterior, state, rng)
                if learn:
                    self._learn(outcome.probability)
            outcomes.append(outcome)
        return state, outcomes

    def _learn(self, acceptance: float) -> None:
        self.seen += 1
        change = (acceptance - _SHIFT_ACCEPTANCE) / (self.seen + 10) ** 0.6
        self.log_shift = min(self.log_shift + change, math.log(0.3))

    def _shift(self, posterior: Posterior, state: State, rng: np.random.Generator) -> tuple[State, Outcome]:
        """A symmetric step of one knot, on a scale that is itself random."""
        knots, chosen = state.knots.copy(), rng.integers(len(state.knots))
        scale = math.exp(self.log_shift + 0.7 * rng.standard_normal())
        knots[chosen] = self.domain.shifted(knots[chosen], scale * rng.standard_normal(len(knots[chosen])))
        if not self.domain.contains(knots[chosen]):
            return state, Outcome("shift", False, 0.0)
        return accept_or_reject("shift", state, lambda: posterior.with_knots(state, knots), 0.0, rng)
