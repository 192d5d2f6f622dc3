"""The Metropolis-Hastings rule that all moves share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import NumericalError
from ..posterior import State


class Outcome(NamedTuple):
    move: str
    accepted: bool
    probability: float
    failed: bool = False  # rejected because a matrix could not be factorised
    diverged: bool = False


def metropolis_test(
    move: str, current: State, proposal: State, log_ratio: float, rng: np.random.Generator
) -> tuple[State, Outcome]:
    probability = math.exp(min(log_ratio, 0.0))
    accepted = rng.random() < probability
    return (proposal if accepted else current), Outcome(move, accepted, probability)


def accept_or_reject(
    move: str, current: State, propose: Callable[[], State], log_ratio: float, rng: np.random.Generator
) -> tuple[State, Outcome]:
    """`log_ratio` is all of the Hastings ratio but the densities. A failed proposal has density zero."""
    try:
        proposal = propose()
    except NumericalError:
        return current, Outcome(move, False, 0.0, failed=True)
    return metropolis_test(
        move, current, proposal, proposal.log_density - current.log_density + log_ratio, rng
    )
