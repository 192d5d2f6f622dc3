"""The search for a mode goes in rounds, which report their progress and which a checkpoint can keep."""

import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .evidence import learn_taus
from .information import information
from .metric import Metric
from .mode import is_near_mode, maximize
from .posterior import Posterior, State
from .propagation import Propagated

_STEPS = 4  # of L-BFGS in a round. A stationary model, whose steps are cheap, gets twice as many.
_SETTLED_GAIN = 0.02  # in log density for each site


@dataclass(frozen=True, eq=False)
class Estimate:
    """The state of a search. All is held by name, so that it can be the start for other data or another covariance."""

    weights: dict[str, np.ndarray] = field(default_factory=dict)  # by block
    parameters: dict[str, float] = field(default_factory=dict)  # of the family
    taus: dict[str, float] = field(default_factory=dict)  # by block
    log_likelihood: float = 0.0
    is_final: bool = False
    precision: np.ndarray | None = None  # of θ. It is large, so only the last stage keeps it.
    propagated: Propagated | None = None


@dataclass(eq=False)
class Rounds:
    """The result of every round so far. One that is here already, from a checkpoint, is not run again."""

    results: dict[str, Estimate] = field(default_factory=dict)
    report: Callable[[float], None] = lambda share: None  # It is told each round's share of all the work.
    stop: threading.Event = field(default_factory=threading.Event)
    _lock: Any = field(default_factory=threading.Lock)

    def run(
        self, name: str, start: Estimate, count: int, share: float, step: Callable[[Estimate], Estimate]
    ) -> Estimate:
        """Up to `count` rounds of `step`, until one gives a final estimate."""
        estimate = replace(start, is_final=False)
        keys = [f"{name}, round {number}" for number in range(count)]
        for number, key in enumerate(keys):
            if self.stop.is_set():
                raise KeyboardInterrupt
            is_needed = not estimate.is_final
            if is_needed:
                estimate = self.results.get(key) or step(estimate)
            with self._lock:
                if is_needed:
                    self.results[key] = estimate
                    if number:  # Pseudo-observations are large, and only the latest are needed to go on.
                        self.results[keys[number - 1]] = replace(
                            self.results[keys[number - 1]], propagated=None
                        )
                self.report(share)
        return estimate


def _with_new_taus(
    posterior: Posterior, state: State, matrix: np.ndarray, taus: Mapping[str, float]
) -> tuple[Posterior, State, np.ndarray]:
    """The same weights and information under another prior. θ is in prior sds, so both are rescaled."""
    scales = np.ones(posterior.size)
    for key, (block, _, entries) in posterior.layout.blocks.items():
        scales[entries] = taus.get(key, block.tau) / block.tau
    is_kept = scales > 0
    theta = state.theta[is_kept] / scales[is_kept]
    matrix = (matrix * np.outer(scales, scales))[np.ix_(is_kept, is_kept)]
    posterior = posterior.with_taus(taus)
    if not is_kept.all():  # Weights were dropped, which changes the likelihood.
        return posterior, posterior.moved(state, theta, with_gradient=True), matrix
    gradient = (state.gradient + state.theta) * scales - theta
    log_density = state.evaluation.log_likelihood - theta @ theta / 2
    return posterior, replace(state, theta=theta, derivatives=gradient, log_density=log_density), matrix


def one_round(posterior: Posterior, start: Estimate, learnt: Collection[str] = ()) -> Estimate:
    """Take Fisher's information, update the τ of the `learnt` blocks, and make a few steps of L-BFGS."""
    taus = posterior.layout.surfaces.taus | start.taus
    posterior = posterior.with_taus(taus)
    theta = posterior.layout.theta(start.weights, posterior.family.medians | start.parameters)
    state = posterior.at(theta, with_gradient=True)
    matrix = information(posterior, state)

    # While the surfaces are still flat, the quadratic model is too poor to say anything of τ.
    varies = bool(posterior.layout.is_local.any())
    is_flat = varies and not theta[posterior.layout.is_local].any()
    learnt = [key for key in learnt if taus[key]]
    if learnt and not is_flat:
        taus = taus | learn_taus(posterior, state, matrix, learnt)
        posterior, state, matrix = _with_new_taus(posterior, state, matrix, taus)

    precision = matrix + np.eye(posterior.size)
    metric = Metric.from_precision(state.theta, precision)
    end = maximize(posterior, state, metric, _STEPS if posterior.layout.is_local.any() else 2 * _STEPS)

    # The round is the last if it ends near the mode, and if the information was also taken near there.
    sites = len(posterior.sites)
    ends_near = is_near_mode(posterior, (metric.force(end) ** 2).sum() / 2)
    started_near = end.log_density - state.log_density < _SETTLED_GAIN * sites
    return Estimate(
        weights=posterior.layout.surfaces.by_name(end.weights),
        parameters=end.parameters,
        taus=taus,
        log_likelihood=end.evaluation.log_likelihood,
        is_final=bool(ends_near and started_near and not is_flat),
        precision=precision,
    )
