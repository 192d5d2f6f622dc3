"""Delayed acceptance: move under a cheap surrogate for the posterior, then test the result against the real one."""

from collections.abc import Callable

import numpy as np

from ...errors import NumericalError
from ..posterior import Posterior, State
from .accept import Outcome, accept_or_reject

SECOND_STAGE = "second_stage"
Moves = Callable[[State], tuple[State, list[Outcome]]]


def delayed_acceptance(
    posterior: Posterior, surrogate: Posterior, state: State, moves: Moves, rng: np.random.Generator
) -> tuple[State, list[Outcome]]:
    """`moves` must be reversible for the surrogate. The whole is then reversible for the posterior (Liu, 2001)."""
    if surrogate is posterior:
        return moves(state)
    try:
        start = surrogate.at(state.theta, state.knots)
    except NumericalError:
        return state, [Outcome(SECOND_STAGE, False, 0.0, failed=True)]
    end, outcomes = moves(start)
    if not any(outcome.accepted for outcome in outcomes):
        return state, outcomes

    def propose() -> State:
        same = end.theta is state.theta
        return posterior.with_knots(state, end.knots) if same else posterior.at(end.theta, end.knots)

    state, outcome = accept_or_reject(SECOND_STAGE, state, propose, start.log_density - end.log_density, rng)
    return state, [*outcomes, outcome]
