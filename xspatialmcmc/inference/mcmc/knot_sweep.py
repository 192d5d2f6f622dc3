"""A sweep of knot moves: the paper's three, and small shifts."""

import math

import numpy as np

from ...model.domain import Domain
from ..posterior import Point, Posterior
from .accept import Outcome, accept_or_reject
from .knot_moves import KNOT_MOVES, knot_step

SWEEP_MOVES = (*KNOT_MOVES, "shift")
_SHIFT_ACCEPTANCE = 0.3
_MOVES, _SHARE_OF_SHIFTS = 16, 0.4


class KnotSweep:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.log_shift = math.log(0.03)  # in sides of the domain
        self._shifts_seen = 0

    def run(
        self, posterior: Posterior, point: Point, rng: np.random.Generator, learn: bool
    ) -> tuple[Point, list[Outcome]]:
        """Each move's kind is drawn at random, which makes the whole sweep reversible."""
        outcomes = []
        for _ in range(_MOVES):
            if rng.random() >= _SHARE_OF_SHIFTS:
                point, outcome = knot_step(posterior, self.domain, point, rng)
            elif not len(point.knots):
                continue
            else:
                point, outcome = self._shift(posterior, point, rng)
                if learn:
                    self._learn(outcome.probability)
            outcomes.append(outcome)
        return point, outcomes

    def _learn(self, acceptance: float) -> None:
        self._shifts_seen += 1
        change = (acceptance - _SHIFT_ACCEPTANCE) / (self._shifts_seen + 10) ** 0.6
        self.log_shift = min(self.log_shift + change, math.log(0.3))

    def _shift(self, posterior: Posterior, point: Point, rng: np.random.Generator) -> tuple[Point, Outcome]:
        """A symmetric step of one knot, on a scale that is itself random."""
        knots, chosen = point.knots.copy(), rng.integers(len(point.knots))
        scale = math.exp(self.log_shift + 0.7 * rng.standard_normal())
        knots[chosen] = self.domain.shifted(knots[chosen], scale * rng.standard_normal(len(knots[chosen])))
        if not self.domain.contains(knots[chosen]):
            return point, Outcome("shift", False, 0.0)
        return accept_or_reject("shift", point, lambda: posterior.with_knots(point, knots), 0.0, rng)
