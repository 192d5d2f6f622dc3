"""The posterior's mode in θ: L-BFGS, with Fisher's information as its preconditioner."""

from dataclasses import dataclass

import numpy as np

from ..errors import NumericalError
from .information import information
from .metric import Metric
from .posterior import Posterior, State
from .ridge import Ridge

_LONGEST_STEP = 2.0  # in any parameter, on its link scale
_SUFFICIENT_RISE = 1e-4  # of the rise that the gradient promises, as in Armijo's rule
_NEGLIGIBLE_GAIN = 0.1  # in log density
_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class Start:
    """What a search has found: a θ near the mode, and the precision there if it searched this very posterior."""

    theta: np.ndarray | None = None
    precision: np.ndarray | None = None


def _direction(force: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The two-loop recursion (Nocedal, 1980). It starts from a whole Newton step, which SciPy's cannot."""
    if not history:
        return force
    step, change = history[-1]
    share = step @ force / (step @ change)
    direction = _direction(force - share * change, history[:-1])
    return direction + (share - change @ direction / (step @ change)) * step


def maximize(posterior: Posterior, state: State, metric: Metric, evaluations: int) -> State:
    state = posterior.with_gradient(state)
    x = metric.position(state.theta)
    force = metric.force(state)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    length = 1.0
    for _ in range(evaluations if posterior.size else 0):
        step = _direction(force, history)
        if step @ force < 2 * _NEGLIGIBLE_GAIN:
            break
        largest = np.abs(metric.root @ step * posterior.layout.prior_sd).max()
        step = step * length / max(largest / _LONGEST_STEP, 1.0)
        try:
            trial = posterior.moved(state, metric.theta(x + step), with_gradient=True)
        except NumericalError:
            length /= 4
            continue
        change = force - metric.force(trial)
        if step @ change > 1e-3 * step @ step:
            history.append((step, change))
        if trial.log_density > state.log_density + _SUFFICIENT_RISE * step @ force:
            state = trial
            x = x + step
            force = force - change
            length = 1.0
        else:
            length /= 2
    return state


def metric_at(posterior: Posterior, state: State) -> Metric:
    precision = information(posterior, state) + np.eye(posterior.size)
    return Metric.from_precision(state.theta, precision, Ridge.around(posterior, state.theta))


def find_mode(posterior: Posterior, state: State, steps: int = 6) -> tuple[State, Metric]:
    """The information is taken again for as long as the search that it guides goes far."""
    for _ in range(_ROUNDS):
        metric = metric_at(posterior, state)
        before = state.log_density
        state = maximize(posterior, state, metric, steps)
        if is_near_mode(posterior, state.log_density - before):
            break
    return state, metric.centered_on(state.theta)


def is_near_mode(posterior: Posterior, gain: float) -> bool:
    """A draw lies about half a unit of log density below the mode for each parameter."""
    return gain < 1 + posterior.size / 10
