"""Independent draws from a Gaussian about the posterior's mode, curved along the ridge, and a check of it."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import NumericalError
from ..model.layout import ParameterLayout
from .chain import KeptDraw, Progress, Segment, Tally
from .metric import Metric
from .mode import Start, find_mode
from .posterior import Posterior, State
from .ridge import Ridge

_CHECKED_PAIRS = 2
_CHECKED_PAIRS_IF_CHEAP = 16
_MOST_SITES_TO_EVALUATE = 1000  # Up to here, each draw gets its own likelihood, and β is drawn given it.


def _misfit(posterior: Posterior, mode: State, metric: Metric, pairs: int) -> float:
    """By how much the log posterior of some draws differs from the Gaussian's, on average and for each site.

    A site's sd that is wrong by 20% costs about 0.04. Opposite draws cancel the skew, which moves a map far less.
    """
    if not posterior.size:
        return 0.0
    normals = np.random.default_rng(0).standard_normal((pairs, posterior.size))
    normals *= math.sqrt(posterior.size) / np.linalg.norm(normals, axis=1, keepdims=True)
    excess = []
    for x in (*normals, *-normals):
        try:
            excess.append(mode.log_density - posterior.at(metric.theta(x)).log_density - x @ x / 2)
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
    # It is kept where it is cheap. Otherwise log densities are the Gaussian's, and β is drawn given the mode.
    posterior: Posterior | None

    @classmethod
    def of(cls, posterior: Posterior, start: Start, draws: int) -> "Laplace":
        mode = posterior.at(np.zeros(posterior.size) if start.theta is None else start.theta)
        if start.precision is None:
            mode, metric = find_mode(posterior, mode, 10)
        else:
            # With sites enough for a compact basis, the draws stay too near the mode for the ridge to curve.
            is_narrow = any(basis.is_sparse for basis in posterior.layout.surfaces.varying_bases)
            ridge = None if is_narrow else Ridge.around(posterior, mode.theta)
            metric = Metric.from_precision(mode.theta, start.precision, ridge)
        is_cheap = len(posterior.approximation.order) <= _MOST_SITES_TO_EVALUATE
        pairs = _CHECKED_PAIRS_IF_CHEAP if is_cheap else _CHECKED_PAIRS
        misfit = _misfit(posterior, mode, metric, pairs)
        # There is no ridge where the range is shorter than the sites' spacing, and a curve then leads the draws astray.
        if metric.ridge:
            straight = replace(metric, ridge=None)
            if (less := _misfit(posterior, mode, straight, pairs)) < misfit / 2:
                metric, misfit = straight, less
        return cls(posterior.layout, mode, metric, misfit, draws, posterior if is_cheap else None)

    @property
    def attributes(self) -> dict[str, Any]:
        return {"tune": 0, "draws": self.iterations, "thin": 1, "laplace_misfit": self.misfit}

    def seconds_per_iteration(self) -> float:
        return 0.0

    def _draw(self, rng: np.random.Generator) -> KeptDraw:
        x = rng.standard_normal(self.layout.size)
        theta = self.metric.theta(x)
        tally = Tally()
        if self.posterior:
            try:
                state = self.posterior.at(theta)
            except NumericalError:
                state = self.mode
                tally.failed = 1
        else:
            state = replace(
                self.mode,
                theta=theta,
                parameters=self.layout.parameters(theta),
                weights=self.layout.weights(theta),
                log_density=self.mode.log_density - float(x @ x) / 2,
            )
        log_likelihood = state.log_density + float(state.theta @ state.theta) / 2
        return KeptDraw(state.draw(rng), state.log_density, log_likelihood, tally)

    def advance(self, progress: Progress, seconds: float) -> Segment:
        deadline = time.monotonic() + seconds
        kept: list[KeptDraw] = []
        while not kept or (time.monotonic() < deadline and progress.iteration < self.iterations):
            kept.append(self._draw(progress.generator))
            progress.iteration += 1
        return progress, kept
