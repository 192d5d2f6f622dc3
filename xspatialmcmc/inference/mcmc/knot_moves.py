"""The paper's reversible-jump step: a knot is born, dies or moves."""

import math

import numpy as np

from ...model.domain import Domain
from ..posterior import Posterior, State
from .accept import Outcome, accept_or_reject

KNOT_MOVES = ("birth", "death", "move")


def log_birth_ratio(count: int) -> float:
    """The Hastings ratio of going from `count` knots to one more. The death that undoes it has its inverse.

    With no knots a birth is certain, while the death back is proposed one time in three.
    """
    return -math.log(count + 1 if count else 3)


def knot_step(
    posterior: Posterior, domain: Domain, state: State, rng: np.random.Generator
) -> tuple[State, Outcome]:
    count = len(state.knots)
    move = KNOT_MOVES[rng.integers(3)] if count else "birth"
    if move == "birth":
        knots = np.concatenate([state.knots, domain.uniform(rng)[None]])
        log_ratio = log_birth_ratio(count)
    elif move == "death":
        knots = state.knots[np.arange(count) != rng.integers(count)]
        log_ratio = -log_birth_ratio(count - 1)
    else:
        knots, log_ratio = state.knots.copy(), 0.0
        knots[rng.integers(count)] = domain.uniform(rng)
    return accept_or_reject(move, state, lambda: posterior.with_knots(state, knots), log_ratio, rng)
