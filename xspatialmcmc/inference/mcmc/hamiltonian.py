"""The gradient sampler: a Hamiltonian move for θ and a sweep of knot moves, from a start near the mode."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...errors import NumericalError
from ...model.domain import Domain
from ..mode import Metric, approximate, climb, climb_blindly, metric_at
from ..posterior import Point, Posterior
from .accept import Outcome
from .delayed_acceptance import SCREEN_MOVE, Moves, screened
from .knot_sweep import SWEEP_MOVES, KnotSweep
from .trajectory import StepSize, hamiltonian_move

_DISPERSAL = 1.2  # in posterior standard deviations
_SETTLING, _LEAST_VISITS = 3, 6
_ROUNDS_BEFORE_MODE, _SWEEPS_IN_A_ROUND, _SETTLED_GAIN = 12, 4, 5.0
_COLLAPSED_STEP, _GOOD_STEP = 0.25, 0.8
_SCREENED_SWEEPS, _TILT_UPDATES = 3, 6
_FARTHEST_TILT = 0.5  # prior sds that it may move the mode, beyond which the error is not linear


@dataclass(eq=False)
class Tuning:
    sweep: KnotSweep | None
    metric: Metric | None = None
    step_size: StepSize = field(default_factory=StepSize)
    visited: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    tilts: list[np.ndarray] = field(default_factory=list)  # the posterior's gradient less the stand-in's


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """All moves are made under the `stand_in` first, if there is one. Chains climb from `first_theta`, if given."""

    posterior: Posterior
    tune: int
    stand_in: Posterior | None = None
    first_theta: np.ndarray | None = None
    alternates: bool = False  # a trajectory precedes every sweep, and not the first alone
    moves = ("theta", *SWEEP_MOVES, SCREEN_MOVE)

    def rehearse(self) -> float:
        seconds = self.posterior.seconds_to_evaluate(self.posterior.size > 0)
        random_knots = isinstance(self.posterior.knots, Domain)
        if self.stand_in:
            seconds += 15 * self.stand_in.seconds_to_evaluate(self.posterior.size > 0)
            return 1.5 * seconds if self.alternates and random_knots else seconds  # six stages, not four
        return (8 if random_knots else 4) * seconds

    def start(self, rng: np.random.Generator) -> tuple[Point, Tuning]:
        knots = self.posterior.knots
        tuning = Tuning(KnotSweep(knots) if isinstance(knots, Domain) else None)
        point = self._guide(tuning).initial_point(rng, self.first_theta)
        if self.posterior.size:
            point, tuning.metric = self._start_near_mode(point, tuning, rng)
        return self.posterior.at(point.theta, point.knots) if self.stand_in else point, tuning

    def step(
        self, point: Point, tuning: Tuning, iteration: int, rng: np.random.Generator
    ) -> tuple[Point, list[Outcome]]:
        warming = iteration < self.tune
        outcomes: list[Outcome] = []
        if warming and iteration and iteration % (self.tune // _TILT_UPDATES + 1) == 0:
            self._learn_tilt(point, tuning)
        guide = self._guide(tuning)
        stages: list[Moves] = [partial(self._move_theta, guide, tuning, iteration, rng)] if guide.size else []
        if tuning.sweep is not None:
            sweep = partial(tuning.sweep.run, guide, rng=rng, learn=warming)
            count = _SCREENED_SWEEPS if self.stand_in else 1
            stages = [*stages, sweep] * count if self.alternates else stages + [sweep] * count
        for moves in stages:
            point, more = screened(self.posterior, guide, point, moves, rng)
            outcomes += more
        return point, outcomes

    def _guide(self, tuning: Tuning) -> Posterior:
        if self.stand_in is None or tuning.metric is None or not tuning.tilts:
            return self.stand_in or self.posterior
        tilt = np.mean(tuning.tilts, axis=0)
        shift = float(np.linalg.norm(tuning.metric.root @ (tilt @ tuning.metric.root)))
        return self.stand_in.tilted(tilt / max(shift / _FARTHEST_TILT, 1.0))

    def _learn_tilt(self, point: Point, tuning: Tuning) -> None:
        """Most of the stand-in's error is linear in θ."""
        if self.stand_in and self.posterior.size:
            with suppress(NumericalError):
                exact, rough = (
                    own.at(point.theta, point.knots, True) for own in (self.posterior, self.stand_in)
                )
                tuning.tilts.append(exact.slope - rough.slope)

    def _move_theta(
        self, guide: Posterior, tuning: Tuning, iteration: int, rng: np.random.Generator, point: Point
    ) -> tuple[Point, list[Outcome]]:
        assert tuning.metric is not None
        size = tuning.step_size.value if iteration < self.tune else tuning.step_size.settled
        point, outcome = hamiltonian_move(guide, point, tuning.metric, size, rng)
        if iteration < self.tune:
            tuning.step_size.learn(outcome.probability)
            self._refine_metric(guide, point, tuning, iteration)
        return point, [outcome]

    def _refine_metric(self, guide: Posterior, point: Point, tuning: Tuning, iteration: int) -> None:
        """The mode says little of a skewed posterior, and moves with the knots. Warm-up corrects it twice."""
        metric, first, second = tuning.metric, self.tune // 3, 3 * self.tune // 4
        assert metric is not None
        if not _SETTLING <= iteration <= second or point.gradient is None:
            return
        tuning.visited.append((metric.position(point.theta), metric.force(point)))
        if iteration not in (first, second) or len(tuning.visited) < _LEAST_VISITS:
            return
        positions, forces = np.stack(tuning.visited, axis=1)
        if tuning.step_size.value < (_GOOD_STEP if iteration == first else _COLLAPSED_STEP):
            with suppress(NumericalError):
                tuning.metric = metric_at(guide, guide.at(metric.theta(positions.mean(axis=0)), point.knots))
        else:
            tuning.metric = metric.refined(positions, forces)
        step = max(tuning.step_size.settled, _COLLAPSED_STEP)
        tuning.step_size, tuning.visited = StepSize(step, step), []

    def _start_near_mode(
        self, point: Point, tuning: Tuning, rng: np.random.Generator
    ) -> tuple[Point, Metric]:
        """Climb in θ and move the knots by turns, until that gains little. Then find the mode, and leave it."""
        guide = self._guide(tuning)
        if tuning.sweep is not None:
            point = climb_blindly(guide, point, 20)
            for _ in range(_ROUNDS_BEFORE_MODE):
                before = point.log_density
                for _ in range(_SWEEPS_IN_A_ROUND):
                    point = tuning.sweep.run(guide, point, rng, learn=True)[0]
                point = climb_blindly(guide, point, 8)
                if point.log_density - before < _SETTLED_GAIN:
                    break
        if self.first_theta is None:
            point = climb_blindly(guide, point, 50)
        point, metric = approximate(guide, point)
        tuning.metric = metric
        self._learn_tilt(point, tuning)
        if tuning.tilts:
            guide = self._guide(tuning)
            point = climb(guide, guide.at(point.theta, point.knots), metric, 10)
            metric = metric.centered_on(point.theta)
        with suppress(NumericalError):
            point = guide.at(metric.theta(_DISPERSAL * rng.standard_normal(guide.size)), point.knots)
        return point, metric
