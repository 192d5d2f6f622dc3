"""The gradient sampler: a Hamiltonian move for θ and a sweep of knot moves, from a start near the mode."""

from dataclasses import dataclass, field

import numpy as np

from ..errors import NumericalError
from ..model.domain import Domain
from .accept import Outcome
from .knot_sweep import SWEEP_MOVES, KnotSweep
from .laplace import Metric, approximate, climb
from .posterior import Point, Posterior
from .trajectory import StepSize, hamiltonian_move

_DISPERSAL = 1.2  # in posterior standard deviations
_SETTLING, _LEAST_VISITS = 5, 20
_ROUNDS_BEFORE_MODE, _SWEEPS_IN_A_ROUND, _SETTLED_GAIN = 12, 4, 5.0
_COLLAPSED_STEP = 0.25


@dataclass(eq=False)
class Tuning:
    sweep: KnotSweep | None
    metric: Metric | None = None
    step_size: StepSize = field(default_factory=StepSize)
    visited: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    posterior: Posterior
    tune: int
    moves = ("theta", *SWEEP_MOVES)

    def rehearse(self) -> float:
        return 10 * self.posterior.seconds_to_evaluate(self.posterior.size > 0)

    def start(self, rng: np.random.Generator) -> tuple[Point, Tuning]:
        knots = self.posterior.knots
        return self.posterior.initial_point(rng), Tuning(
            KnotSweep(knots) if isinstance(knots, Domain) else None
        )

    def step(
        self, point: Point, tuning: Tuning, iteration: int, rng: np.random.Generator
    ) -> tuple[Point, list[Outcome]]:
        warming, outcomes = iteration < self.tune, []
        if self.posterior.size:
            if tuning.metric is None:
                point, tuning.metric = self._start_near_mode(point, tuning.sweep, rng)
            size = tuning.step_size.value if warming else tuning.step_size.settled
            point, outcome = hamiltonian_move(self.posterior, point, tuning.metric, size, rng)
            outcomes.append(outcome)
            if warming:
                tuning.step_size.learn(outcome.probability)
                self._refine_metric(point, tuning, iteration)
        if tuning.sweep is not None:
            point, knot_outcomes = tuning.sweep.run(self.posterior, point, rng, learn=warming)
            outcomes += knot_outcomes
        return point, outcomes

    def _start_near_mode(
        self, point: Point, sweep: KnotSweep | None, rng: np.random.Generator
    ) -> tuple[Point, Metric]:
        """Climb in θ and move the knots by turns, until that gains little. Then find the mode, and leave it."""
        posterior = self.posterior
        rough = np.diag(np.where(posterior.is_weight, 1.0, 0.3))
        point = climb(posterior, point, rough, 20)
        for _ in range(_ROUNDS_BEFORE_MODE if sweep else 0):
            before = point.log_density
            for _ in range(_SWEEPS_IN_A_ROUND):
                point = sweep.run(posterior, point, rng, learn=True)[0]  # type: ignore[union-attr]
            point = climb(posterior, point, rough, 8)
            if point.log_density - before < _SETTLED_GAIN:
                break
        point, metric = approximate(posterior, climb(posterior, point, rough, 40))
        try:
            dispersed = point.theta + _DISPERSAL * metric.root @ rng.standard_normal(posterior.size)
            return posterior.at(dispersed, point.knots, with_gradient=True), metric
        except NumericalError:
            return point, metric

    def _refine_metric(self, point: Point, tuning: Tuning, iteration: int) -> None:
        """The mode says little of a skewed posterior, and moves with the knots. Warm-up corrects it twice."""
        if iteration >= _SETTLING:
            tuning.visited.append((point.theta, point.slope))
        if (
            iteration not in (self.tune // 3, 2 * self.tune // 3)
            or iteration < _SETTLING
            or tuning.metric is None
        ):
            return
        if (
            tuning.step_size.value < _COLLAPSED_STEP
        ):  # the chain has left the region that the metric describes
            mode = climb(self.posterior, point, tuning.metric.root, 20)
            tuning.metric, tuning.step_size = approximate(self.posterior, mode)[1], StepSize(0.3, 0.3)
        elif len(tuning.visited) >= _LEAST_VISITS:
            tuning.metric = tuning.metric.refined(*np.stack(tuning.visited, axis=1))
            tuning.step_size = StepSize(tuning.step_size.settled, tuning.step_size.settled)
        else:
            return
        tuning.visited = []
