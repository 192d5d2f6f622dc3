"""Adaptive multiple importance sampling (Cornuet et al., 2012), and a check of it.

1. The first proposal is a mixture of Laplace's approximations, at the mode and on the posterior's arms.
2. A round draws from the latest proposal, and evaluates the exact posterior there.
3. Every draw so far gets the weight posterior / (the mean of all the proposals so far).
4. Unless the weights' effective sample size, (Σ w)² / Σ w², is large enough, a new proposal is fitted to the weighted
   draws, and another round follows.
5. The fit's draws are picked from all those, with probabilities in proportion to their weights.

A proposal that misses part of the posterior gives the few draws that land there vast weights. So the effective sample
size is the check, and where it stays small the caller turns to a Markov chain.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import softmax

from ...approximations.base import Evaluation
from ...defaults import DEFAULTS
from ...errors import NumericalError
from ...model.layout import ParameterLayout
from ..chain import KeptDraw, Progress, Segment, Tally
from ..mode import Start
from ..posterior import Posterior, State
from .modes import first_proposal
from .target import Batch, Target

_BLOCK = 200  # picks that share one set of strata
_MOST_SINGULAR = 0.05  # of the draws. More would cut off a part of the posterior that matters.
_LEAST_TO_REFIT = 20.0  # effective draws. The weights are flattened until there are so many.


def effective_size(log_weights: np.ndarray) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum())


def _tempered(log_weights: np.ndarray) -> np.ndarray:
    for _ in range(40):
        if effective_size(log_weights) >= _LEAST_TO_REFIT:
            break
        log_weights = 0.8 * log_weights
    return softmax(log_weights)


def weighted_draws(
    target: Target, start: np.ndarray, wanted: float, rng: np.random.Generator
) -> tuple[Batch, np.ndarray]:
    """The draws, and the logarithms of their weights. The mode is sought from the θ `start`."""
    first = first_proposal(target, start[target.order])
    proposals = [first]
    positions = np.empty((0, target.size))
    log_sum = np.empty(0)  # of all the proposals' intensities
    batches: list[Batch] = []
    while True:
        new = proposals[-1].draw(rng)
        batches.append(target.at(new))
        log_sum = np.r_[
            np.logaddexp(log_sum, proposals[-1].log_intensity(positions)),
            np.logaddexp.reduce([proposal.log_intensity(new) for proposal in proposals]),
        ]
        positions = np.vstack([positions, new])
        log_weights = np.concatenate([batch.log_density for batch in batches]) - log_sum
        is_enough = effective_size(log_weights) >= wanted
        if is_enough or len(positions) >= DEFAULTS.most_importance_draws:
            return Batch(*map(np.concatenate, zip(*batches, strict=True))), log_weights
        proposals.append(proposals[-1].refitted(positions, _tempered(log_weights), first))


@dataclass(frozen=True, eq=False)
class Importance:
    layout: ParameterLayout
    start: State  # It supplies what all draws share.
    theta: np.ndarray  # (draw, parameter)
    log_likelihood: np.ndarray
    roots: np.ndarray
    log_weights: np.ndarray
    iterations: int

    @classmethod
    def of(cls, posterior: Posterior, start: Start, draws: int) -> "Importance":
        """The weighted draws do not depend on the seed, so neither does the outcome of the check."""
        state = posterior.at(np.zeros(posterior.size) if start.theta is None else start.theta)
        target = Target(posterior.approximation.data, posterior.approximation.covariance, posterior.family)
        wanted = np.clip(DEFAULTS.importance_ess_at_one_site / len(posterior.sites), *DEFAULTS.importance_ess)
        batch, log_weights = weighted_draws(target, state.theta, wanted, np.random.default_rng(0))
        if np.isinf(log_weights).mean() > _MOST_SINGULAR:
            raise NumericalError("the covariance matrix of the sites is singular in much of the posterior")
        return cls(target.layout, state, batch.theta, batch.log_likelihood, batch.roots, log_weights, draws)

    @property
    def attributes(self) -> dict[str, Any]:
        return {
            "tune": 0,
            "draws": self.iterations,
            "thin": 1,
            "importance_draws": len(self.theta),
            "importance_ess": effective_size(self.log_weights),
        }

    def seconds_per_iteration(self) -> float:
        return 0.0

    def _picks(self, rng: np.random.Generator) -> np.ndarray:
        """Systematic resampling, in shuffled blocks. The strata follow the last level, which is mostly the noise."""
        levels = self.theta[:, ~self.layout.is_local]
        order = np.lexsort([self.log_likelihood, *levels.T])
        ends = softmax(self.log_weights)[order].cumsum()
        blocks = [rng.permutation(_BLOCK) + rng.random() for _ in range(0, self.iterations, _BLOCK)]
        return order[ends.searchsorted(np.concatenate(blocks) * (ends[-1] / _BLOCK), side="right")]

    def advance(self, progress: Progress, seconds: float) -> Segment:
        """All the remaining draws, as they cost next to nothing."""
        rng = progress.generator
        if (
            progress.tuning is None
        ):  # The picks have their own seed, so that a resumed chain makes the same ones.
            progress.tuning = int(rng.integers(2**62))
        weights = self.layout.weights(self.theta)
        log_densities = self.log_likelihood - (self.theta**2).sum(axis=1) / 2

        @cache
        def state(k: int) -> State:
            return replace(
                self.start,
                weights=weights[k],
                parameters=self.layout.parameters(self.theta[k]),
                evaluation=Evaluation(float(self.log_likelihood[k]), self.roots[k], 0),
                log_density=float(log_densities[k]),
            )

        kept = []
        for k in self._picks(np.random.default_rng(progress.tuning))[progress.iteration : self.iterations]:
            picked = state(k)
            log_likelihood = picked.evaluation.log_likelihood
            kept.append(KeptDraw(picked.draw(rng), picked.log_density, log_likelihood, Tally()))
        progress.iteration += len(kept)
        return progress, kept
