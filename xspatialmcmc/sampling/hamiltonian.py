"""The gradient sampler: a Hamiltonian move for θ and a sweep of knot moves, from a start near the mode."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import NumericalError
from ..model.domain import Domain
from .accept import Outcome
from .knot_sweep import SWEEP_MOVES, KnotSweep
from .laplace import Metric, climb, curvature
from .posterior import Point, Posterior
from .trajectory import StepSize, hamiltonian_move

_DISPERSAL = 1.2  # in posterior standard deviations
_SETTLING, _LEAST_VISITS = 5, 20
_SWEEPS_BEFORE_MODE = 4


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
        """Climb, let the knots settle, and climb again. The last climb has the curvature to guide it."""
        posterior = self.posterior
        rough = np.diag(np.where(posterior.is_weight, 1.0, 0.3))
        point = climb(posterior, point, rough, 20)
        if sweep is not None:
            for _ in range(_SWEEPS_BEFORE_MODE):
                point = sweep.run(posterior, point, rng, learn=True)[0]
        point = climb(posterior, point, rough, 20)
        metric = Metric.from_precision(point.theta, curvature(posterior, point))
        point = climb(posterior, point, metric.root, 10)
        metric = replace(metric, center=point.theta)
        try:
            dispersed = point.theta + _DISPERSAL * metric.root @ rng.standard_normal(posterior.size)
            return posterior.at(dispersed, point.knots, with_gradient=True), metric
        except NumericalError:
            return point, metric

    def _refine_metric(self, point: Point, tuning: Tuning, iteration: int) -> None:
        """The mode says little of a skewed posterior, and moves with the knots. Warm-up corrects it twice."""
        if iteration >= _SETTLING:
            tuning.visited.append((point.theta, point.slope))
        due = iteration in (self.tune // 3, 2 * self.tune // 3) and len(tuning.visited) >= _LEAST_VISITS
        if due and tuning.metric is not None:
            tuning.metric = tuning.metric.refined(*np.stack(tuning.visited, axis=1))
            tuning.step_size = StepSize(tuning.step_size.settled, tuning.step_size.settled)
            tuning.visited = []
