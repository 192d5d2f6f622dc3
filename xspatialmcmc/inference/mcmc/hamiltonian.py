"""The gradient sampler: a Hamiltonian move for θ and a sweep of knot moves, from a start near the mode."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...errors import NumericalError
from ...model.domain import Domain
from ..metric import Metric
from ..mode import find_mode, maximize, metric_at
from ..posterior import Posterior, State
from .accept import Outcome
from .delayed_acceptance import Moves, delayed_acceptance
from .knot_sweep import KnotSweep
from .trajectory import StepSize, hamiltonian_move

_DISPERSAL = 1.2  # in posterior standard deviations
_SETTLING = 3  # The first iterations are too near the start to say anything of the metric.
_LEAST_VISITS = 6  # from which the metric is estimated again
_ROUNDS_BEFORE_MODE = 12
_SWEEPS_IN_A_ROUND = 4
_SETTLED_GAIN = 5.0  # in log density. A round of the start that gains less is the last.
# Step sizes. Below these, the metric is so poor that it is taken afresh from the information, and not refined.
_COLLAPSED_STEP = 0.25
_GOOD_STEP = 0.8
_SWEEPS_UNDER_SURROGATE = 3
_CORRECTION_UPDATES = 6
# In prior sds. A correction of the surrogate that would move the mode farther is cut, as the error is then not linear.
_LARGEST_CORRECTION = 0.5


@dataclass(eq=False)
class Tuning:
    sweep: KnotSweep | None
    metric: Metric | None = None
    step_size: StepSize = field(default_factory=StepSize)
    visited: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    corrections: list[np.ndarray] = field(default_factory=list)  # to the surrogate's gradient


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """All moves are made under the `surrogate` first, if there is one. Chains start from `first_theta`, if given."""

    posterior: Posterior
    tune: int
    surrogate: Posterior | None = None
    first_theta: np.ndarray | None = None
    alternates: bool = False  # a trajectory precedes every sweep, and not the first alone

    def seconds_per_iteration(self) -> float:
        seconds = self.posterior.seconds_to_evaluate(self.posterior.size > 0)
        random_knots = isinstance(self.posterior.knots, Domain)
        if self.surrogate:
            seconds += 15 * self.surrogate.seconds_to_evaluate(self.posterior.size > 0)
            return 1.5 * seconds if self.alternates and random_knots else seconds  # six stages, not four
        return (8 if random_knots else 4) * seconds

    def start(self, rng: np.random.Generator) -> tuple[State, Tuning]:
        knots = self.posterior.knots
        tuning = Tuning(KnotSweep(knots) if isinstance(knots, Domain) else None)
        state = self._corrected_surrogate(tuning).initial_state(rng, self.first_theta)
        if self.posterior.size:
            state, tuning.metric = self._start_near_mode(state, tuning, rng)
        return self.posterior.at(state.theta, state.knots) if self.surrogate else state, tuning

    def step(
        self, state: State, tuning: Tuning, iteration: int, rng: np.random.Generator
    ) -> tuple[State, list[Outcome]]:
        warming = iteration < self.tune
        outcomes: list[Outcome] = []
        if warming and iteration and iteration % (self.tune // _CORRECTION_UPDATES + 1) == 0:
            self._learn_correction(state, tuning)
        surrogate = self._corrected_surrogate(tuning)
        stages: list[Moves] = (
            [partial(self._move_theta, surrogate, tuning, iteration, rng)] if surrogate.size else []
        )
        if tuning.sweep is not None:
            sweep = partial(tuning.sweep.run, surrogate, rng=rng, learn=warming)
            count = _SWEEPS_UNDER_SURROGATE if self.surrogate else 1
            stages = [*stages, sweep] * count if self.alternates else stages + [sweep] * count
        for moves in stages:
            state, more = delayed_acceptance(self.posterior, surrogate, state, moves, rng)
            outcomes += more
        return state, outcomes

    def _corrected_surrogate(self, tuning: Tuning) -> Posterior:
        if self.surrogate is None or tuning.metric is None or not tuning.corrections:
            return self.surrogate or self.posterior
        correction = np.mean(tuning.corrections, axis=0)
        shift = float(np.linalg.norm(tuning.metric.root @ (correction @ tuning.metric.root)))
        return self.surrogate.corrected(correction / max(shift / _LARGEST_CORRECTION, 1.0))

    def _learn_correction(self, state: State, tuning: Tuning) -> None:
        """Most of the surrogate's error is linear in θ."""
        if self.surrogate and self.posterior.size:
            with suppress(NumericalError):
                exact, rough = (
                    posterior.at(state.theta, state.knots, True)
                    for posterior in (self.posterior, self.surrogate)
                )
                tuning.corrections.append(exact.gradient - rough.gradient)

    def _move_theta(
        self, surrogate: Posterior, tuning: Tuning, iteration: int, rng: np.random.Generator, state: State
    ) -> tuple[State, list[Outcome]]:
        assert tuning.metric is not None
        size = tuning.step_size.value if iteration < self.tune else tuning.step_size.settled
        state, outcome = hamiltonian_move(surrogate, state, tuning.metric, size, rng)
        if iteration < self.tune:
            tuning.step_size.learn(outcome.probability)
            self._refine_metric(surrogate, state, tuning, iteration)
        return state, [outcome]

    def _refine_metric(self, surrogate: Posterior, state: State, tuning: Tuning, iteration: int) -> None:
        """The mode says little of a skewed posterior, and moves with the knots. Warm-up corrects it twice."""
        metric = tuning.metric
        first = self.tune // 3
        second = 3 * self.tune // 4
        assert metric is not None
        if not _SETTLING <= iteration <= second or state.derivatives is None:
            return
        tuning.visited.append((metric.position(state.theta), metric.force(state)))
        if iteration not in (first, second) or len(tuning.visited) < _LEAST_VISITS:
            return
        positions, forces = np.stack(tuning.visited, axis=1)
        if tuning.step_size.value < (_GOOD_STEP if iteration == first else _COLLAPSED_STEP):
            with suppress(NumericalError):
                tuning.metric = metric_at(
                    surrogate, surrogate.at(metric.theta(positions.mean(axis=0)), state.knots)
                )
        else:
            tuning.metric = metric.refined(positions, forces)
        step = max(tuning.step_size.settled, _COLLAPSED_STEP)
        tuning.step_size = StepSize(step, step)
        tuning.visited = []

    def _start_near_mode(
        self, state: State, tuning: Tuning, rng: np.random.Generator
    ) -> tuple[State, Metric]:
        """Optimise θ and move the knots by turns, until that gains little. Then find the mode, and leave it."""
        surrogate = self._corrected_surrogate(tuning)
        if tuning.sweep is not None:
            if self.first_theta is None:
                state = find_mode(surrogate, state)[0]
            for _ in range(_ROUNDS_BEFORE_MODE):
                before = state.log_density
                for _ in range(_SWEEPS_IN_A_ROUND):
                    state = tuning.sweep.run(surrogate, state, rng, learn=True)[0]
                state = maximize(surrogate, state, metric_at(surrogate, state), 5)
                if state.log_density - before < _SETTLED_GAIN:
                    break
        state, metric = find_mode(surrogate, state)
        tuning.metric = metric
        self._learn_correction(state, tuning)
        if tuning.corrections:
            surrogate = self._corrected_surrogate(tuning)
            state = maximize(surrogate, surrogate.at(state.theta, state.knots), metric, 10)
            metric = metric.centered_on(state.theta)
        with suppress(NumericalError):
            state = surrogate.at(metric.theta(_DISPERSAL * rng.standard_normal(surrogate.size)), state.knots)
        return state, metric
