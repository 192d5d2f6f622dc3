"""Adaptive multiple importance sampling (Cornuet et al., 2012), and a check of it.

1. The first proposal is Laplace's approximation, with heavier tails.
2. A round draws from the latest proposal, and evaluates the exact posterior there.
3. Every draw so far gets the weight posterior / (the mean of all the proposals so far).
4. Unless the weights' effective sample size, (Σ w)² / Σ w², is large enough, a new proposal is fitted to the weighted
   draws, and another round follows.
5. The fit's draws are picked from all those, with probabilities in proportion to their weights.

A proposal that misses part of the posterior gives the few draws that land there vast weights. So the effective sample
size is the check, and where it stays small the caller turns to a Markov chain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from ...approximations.base import Evaluation
from ...covariance.covariance import NO_KNOTS
from ...defaults import DEFAULTS
from ...model.draw import Draw
from ...model.layout import ParameterLayout
from ..chain import KeptDraw, Progress, Segment, Tally
from .proposal import laplace_proposal
from .target import Batch, Target

_PAIRS_IN_A_ROUND = 64
_LEAST_TO_REFIT = 20.0  # effective draws. The weights are flattened until there are so many.


def effective_size(log_weights: np.ndarray) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum())


def _tempered(log_weights: np.ndarray) -> np.ndarray:
    for _ in range(40):
        if effective_size(log_weights) >= _LEAST_TO_REFIT:
            break
        log_weights = 0.8 * log_weights
    return softmax(log_weights)


def weighted_draws(target: Target, start: np.ndarray, rng: np.random.Generator) -> tuple[Batch, np.ndarray]:
    """The draws, and the logarithms of their weights. `start` is a θ from which to look for the mode."""
    first = laplace_proposal(target, start @ target.basis)
    proposals = [first]
    positions = np.empty((0, target.size))
    log_sum = np.empty(0)  # of all the proposals' densities
    batches: list[Batch] = []
    while True:
        new = proposals[-1].draw(rng, _PAIRS_IN_A_ROUND)
        batches.append(target.at(new, rng))
        log_sum = np.r_[
            np.logaddexp(log_sum, proposals[-1].log_density(positions)),
            logsumexp([proposal.log_density(new) for proposal in proposals], axis=0),
        ]
        positions = np.vstack([positions, new])
        log_weights = np.concatenate([batch.log_target for batch in batches]) - log_sum
        is_enough = effective_size(log_weights) >= DEFAULTS.importance_ess
        if is_enough or len(positions) >= DEFAULTS.most_importance_draws:
            return Batch(*map(np.concatenate, zip(*batches, strict=True))), log_weights
        proposals.append(first.refitted(positions, _tempered(log_weights)))


@dataclass(frozen=True, eq=False)
class Importance:
    layout: ParameterLayout
    theta: np.ndarray  # (draw, parameter)
    log_likelihood: np.ndarray
    roots: np.ndarray
    log_weights: np.ndarray
    iterations: int

    @classmethod
    def of(cls, target: Target, start: np.ndarray, rng: np.random.Generator, draws: int) -> "Importance":
        batch, log_weights = weighted_draws(target, start, rng)
        return cls(target.layout, batch.theta, batch.log_likelihood, batch.roots, log_weights, draws)

    @property
    def ess(self) -> float:
        return effective_size(self.log_weights)

    @property
    def attributes(self) -> dict[str, Any]:
        return {
            "tune": 0,
            "draws": self.iterations,
            "thin": 1,
            "importance_draws": len(self.theta),
            "importance_ess": self.ess,
        }

    def seconds_per_iteration(self) -> float:
        return 0.0

    def advance(self, progress: Progress, seconds: float) -> Segment:
        """All the remaining draws, as they cost next to nothing."""
        rng = progress.generator
        ends = softmax(self.log_weights).cumsum()
        kept = []
        for _ in range(self.iterations - progress.iteration):
            k = ends.searchsorted(rng.random() * ends[-1], side="right")
            theta = self.theta[k]
            log_likelihood = float(self.log_likelihood[k])
            beta = Evaluation(log_likelihood, self.roots[k], 0).beta(rng)
            draw = Draw(self.layout.weights(theta), self.layout.parameters(theta), NO_KNOTS, beta)
            kept.append(KeptDraw(draw, log_likelihood - float(theta @ theta) / 2, log_likelihood, Tally()))
        progress.iteration = self.iterations
        return progress, kept
