"""Delayed acceptance: move under a cheap stand-in for the posterior, then test the result against the real one."""

from collections.abc import Callable

import numpy as np

from ...errors import NumericalError
from ..posterior import Point, Posterior
from .accept import Outcome, accept_or_reject

SCREEN_MOVE = "second_stage"
Moves = Callable[[Point], tuple[Point, list[Outcome]]]


def screened(
    posterior: Posterior, guide: Posterior, point: Point, moves: Moves, rng: np.random.Generator
) -> tuple[Point, list[Outcome]]:
    """`moves` must be reversible for the guide. The whole is then reversible for the posterior (Liu, 2001)."""
    if guide is posterior:
        return moves(point)
    try:
        start = guide.at(point.theta, point.knots)
    except NumericalError:
        return point, [Outcome(SCREEN_MOVE, False, 0.0, failed=True)]
    end, outcomes = moves(start)
    if not any(outcome.accepted for outcome in outcomes):
        return point, outcomes

    def propose() -> Point:
        same = end.theta is point.theta
        return posterior.with_knots(point, end.knots) if same else posterior.at(end.theta, end.knots)

    point, outcome = accept_or_reject(SCREEN_MOVE, point, propose, start.log_density - end.log_density, rng)
    return point, [*outcomes, outcome]
