"""A sweep of knot moves: the paper's three, and small shifts."""

import math

import numpy as np

from ..model.domain import Domain
from .accept import Outcome, accept_or_reject
from .knot_moves import KNOT_MOVES, knot_step
from .posterior import Point, Posterior

SWEEP_MOVES = (*KNOT_MOVES, "shift")
_SHIFT_ACCEPTANCE = 0.3
_JUMPS, _SHIFTS = 8, 6  # about as costly together as a trajectory


class KnotSweep:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.log_shift = math.log(0.03)  # in sides of the domain
        self._shifts_seen = 0

    def run(
        self, posterior: Posterior, point: Point, rng: np.random.Generator, learn: bool
    ) -> tuple[Point, list[Outcome]]:
        outcomes = []
        for _ in range(_JUMPS):
            point, outcome = knot_step(posterior, self.domain, point, rng)
            outcomes.append(outcome)
        for _ in range(_SHIFTS if len(point.knots) else 0):
            point, outcome = self._shift(posterior, point, rng)
            outcomes.append(outcome)
            if learn:
                self._shifts_seen += 1
                change = (outcome.probability - _SHIFT_ACCEPTANCE) / (self._shifts_seen + 10) ** 0.6
                self.log_shift = min(self.log_shift + change, math.log(0.3))
        return point, outcomes

    def _shift(self, posterior: Posterior, point: Point, rng: np.random.Generator) -> tuple[Point, Outcome]:
        """A symmetric step of one knot, on a scale that is itself random."""
        knots, chosen = point.knots.copy(), rng.integers(len(point.knots))
        scale = math.exp(self.log_shift + 0.7 * rng.standard_normal()) * (
            self.domain.upper - self.domain.lower
        )
        knots[chosen] += scale * rng.standard_normal(len(scale))
        if not self.domain.contains(knots[chosen]):
            return point, Outcome("shift", False, 0.0)
        return accept_or_reject("shift", point, lambda: posterior.with_knots(point, knots), 0.0, rng)
