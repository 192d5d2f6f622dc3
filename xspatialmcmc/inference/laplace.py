"""Independent draws from a Gaussian about the posterior's mode, bent along the ridge, and a check of it."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import Argument, InputError, NumericalError
from ..model.domain import Domain
from ..model.draw import Draw
from ..model.layout import ParameterLayout
from .chain import KeptDraw, Progress, Segment, Tally
from .metric import Metric
from .mode import Start, find_mode
from .posterior import Posterior, State
from .ridge import Ridge

_CHECKED_PAIRS, _CHECKED_PAIRS_IF_CHEAP = 2, 16
_MOST_SITES_TO_EVALUATE = 1000  # each draw's own likelihood, and β given that draw


def _misfit(posterior: Posterior, mode: State, metric: Metric, pairs: int) -> float:
    """By how much the log posterior of some draws differs from the Gaussian's, on average and for each site.

    A site's sd that is wrong by 20% costs about 0.04. Opposite draws cancel the skew, which moves a map far less.
    """
    if not posterior.size:
        return 0.0
    normals, excess = np.random.default_rng(0).standard_normal((pairs, posterior.size)), []
    normals *= math.sqrt(posterior.size) / np.linalg.norm(normals, axis=1, keepdims=True)
    for x in (*normals, *-normals):
        try:
            excess.append(
                mode.log_density - posterior.at(metric.theta(x), mode.knots).log_density - x @ x / 2
            )
        except NumericalError:
            return math.inf
    return float(abs(np.mean(excess)) / len(posterior.approximation.order))


@dataclass(frozen=True, eq=False)
class Laplace:
    layout: ParameterLayout
    mode: State
    metric: Metric
    misfit: float
    iterations: int
    posterior: (
        Posterior | None
    )  # where it is cheap. Otherwise log densities are the Gaussian's, and β is the mode's

    @classmethod
    def of(cls, posterior: Posterior, start: Start, draws: int) -> "Laplace":
        if isinstance(posterior.knots, Domain):
            sampler, knots = Argument("sampler", "hmc"), Argument("knots", 30)
            raise InputError(
                "Laplace's approximation cannot sample random knots. Use ",
                sampler,
                ", or fixed ones, as in ",
                knots,
                ".",
            )
        mode = posterior.at(np.zeros(posterior.size) if start.theta is None else start.theta, posterior.knots)
        if start.precision is None:
            mode, metric = find_mode(posterior, mode, 10)
        else:
            # With sites enough for a fine basis, the draws stay too near the mode for the ridge to bend.
            ridge = None if posterior.layout.is_fine.any() else Ridge.around(posterior, mode.theta)
            metric = Metric.from_precision(mode.theta, start.precision, ridge)
        is_cheap = len(posterior.approximation.order) <= _MOST_SITES_TO_EVALUATE
        misfit = _misfit(posterior, mode, metric, _CHECKED_PAIRS_IF_CHEAP if is_cheap else _CHECKED_PAIRS)
        return cls(posterior.layout, mode, metric, misfit, draws, posterior if is_cheap else None)

    @property
    def attributes(self) -> dict[str, Any]:
        return {"tune": 0, "draws": self.iterations, "thin": 1, "laplace_misfit": self.misfit}

    def seconds_per_iteration(self) -> float:
        return 0.0

    def _draw(self, rng: np.random.Generator) -> KeptDraw:
        x, tally = rng.standard_normal(self.layout.size), Tally()
        theta, evaluation = self.metric.theta(x), self.mode.evaluation
        log_density = self.mode.log_density - float(x @ x) / 2
        if self.posterior:
            try:
                state = self.posterior.at(theta, self.mode.knots)
            except NumericalError:
                state, tally.failed = self.mode, 1
            theta, evaluation, log_density = state.theta, state.evaluation, state.log_density
        draw = Draw(
            self.layout.coefficients(theta),
            self.layout.parameters(theta),
            self.mode.knots,
            evaluation.beta(rng),
        )
        return KeptDraw(draw, log_density, log_density + float(theta @ theta) / 2, tally)

    def advance(self, progress: Progress, seconds: float) -> Segment:
        deadline, kept = time.monotonic() + seconds, list[KeptDraw]()
        while not kept or (time.monotonic() < deadline and progress.iteration < self.iterations):
            kept.append(self._draw(progress.rng))
            progress.iteration += 1
        return progress, kept
