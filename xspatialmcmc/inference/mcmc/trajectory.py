"""One Hamiltonian move of θ, and the tuning of its step size."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import NumericalError
from ..metric import Metric
from ..posterior import Posterior, State
from .accept import Outcome, metropolis_test

_DURATIONS = (1.2, 2.4)  # around π/2, after which a Gaussian has forgotten its start
_MOST_STEPS = 24
_DIVERGENCE = 1000.0  # the rise in energy at which Stan, too, gives a trajectory up
_TARGET_ACCEPTANCE = 0.8
_CAREFUL_SHARE = 0.2  # of trajectories take short steps, which frees a chain from a stiff corner


def hamiltonian_move(
    posterior: Posterior, state: State, metric: Metric, step_size: float, rng: np.random.Generator
) -> tuple[State, Outcome]:
    """The metric's Gaussian is followed exactly, as a rotation, and only the rest of the force comes in kicks.

    This is the split integrator of Shahbaba et al. (2014), whose error vanishes as the posterior nears
    that Gaussian, however many weights there are.
    """
    duration = rng.uniform(*_DURATIONS)
    step = step_size * (rng.uniform(0.3, 0.6) if rng.random() < _CAREFUL_SHARE else rng.uniform(0.8, 1.2))
    steps = min(max(round(duration / step), 1), _MOST_STEPS)
    try:
        end = state = posterior.with_gradient(state)
    except NumericalError:
        return state, Outcome("theta", False, 0.0, failed=True)
    x = metric.position(state.theta)
    momentum = rng.standard_normal(posterior.size)
    energy = 0.5 * momentum @ momentum - state.log_density
    cosine = math.cos(step)
    sine = math.sin(step)
    kick = 0.5 * step * (metric.force(end) + x)
    for _ in range(steps):
        momentum = momentum + kick
        x, momentum = cosine * x + sine * momentum, cosine * momentum - sine * x
        try:
            end = posterior.moved(state, metric.theta(x), with_gradient=True)
        except NumericalError:
            return state, Outcome("theta", False, 0.0, failed=True, diverged=True)
        kick = 0.5 * step * (metric.force(end) + x)
        momentum = momentum + kick
        rise = 0.5 * momentum @ momentum - end.log_density - energy
        if not rise < _DIVERGENCE:
            return state, Outcome("theta", False, 0.0, diverged=True)
    return metropolis_test("theta", state, end, -rise, rng)


@dataclass
class StepSize:
    """Stochastic approximation on the log scale, ending on the mean of the later values."""

    value: float = 0.5
    settled: float = 0.5
    seen: int = 0

    def learn(self, acceptance: float) -> None:
        self.seen += 1
        change = 1.5 * (acceptance - _TARGET_ACCEPTANCE) / (self.seen + 2) ** 0.6
        self.value = min(self.value * math.exp(change), 1.5)
        self.settled *= (self.value / self.settled) ** (3 / (self.seen + 2))
