"""The importance sampler's proposal, a mixture of a few components, and its fit to weighted draws.

Few sites leave the levels (sd, range, smoothness, direction and noise) skewed and long-tailed, so those get
Student's distribution. The weights that let a surface vary stay near their normal prior, so given the levels they are
normal. They are too many for a hundred effective draws to estimate their moments, which therefore move away from
Laplace's only as far as the draws clearly ask (James and Stein, 1961).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ...defaults import DEFAULTS

_PAIRS_IN_A_ROUND = 80


def _beyond_noise(deviation: np.ndarray, effective: float) -> np.ndarray:
    """Estimates with a variance of about 1 / `effective` each, shrunk towards zero."""
    signal = float((deviation**2).sum())
    noise = deviation.size / effective
    return deviation * (1 - noise / signal) if signal > noise else 0 * deviation


@dataclass(frozen=True, eq=False)
class Component:
    """position = center + root x, where the first `levels` entries of x are Student's, and the others normal."""

    center: np.ndarray
    root: np.ndarray  # lower triangular
    levels: int

    def draw(self, rng: np.random.Generator, pairs: int) -> np.ndarray:
        """In opposite pairs, whose errors in a mean cancel."""
        freedom = DEFAULTS.proposal_freedom
        x = rng.standard_normal((pairs, len(self.center)))
        x[:, : self.levels] /= np.sqrt(rng.chisquare(freedom, (pairs, 1)) / freedom)
        return self.center + np.vstack([x, -x]) @ self.root.T

    @cached_property
    def _inverse_root(self) -> np.ndarray:
        return np.linalg.inv(self.root)

    def _standardised(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self.center) @ self._inverse_root.T

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """Up to a constant that all proposals share."""
        freedom = DEFAULTS.proposal_freedom
        of_levels, of_others = np.hsplit(self._standardised(positions) ** 2, [self.levels])
        student = (freedom + self.levels) * np.log1p(of_levels.sum(axis=1) / freedom)
        return -(student + of_others.sum(axis=1)) / 2 - np.log(self.root.diagonal()).sum()

    def refitted(self, positions: np.ndarray, weights: np.ndarray) -> "Component":
        """To draws whose weights sum to one. This component counts as a few more of them."""
        effective = 1 / (weights**2).sum()
        x = self._standardised(positions)
        mean = weights @ x
        levels, others = np.hsplit((x - mean) * np.sqrt(weights)[:, None], [self.levels])
        own = np.eye(self.levels)
        share = effective / (effective + self.levels)
        of_levels = np.linalg.cholesky(share * levels.T @ levels + (1 - share) * own)

        slopes = others.T @ levels @ np.linalg.inv(of_levels).T
        rest = others.T @ others - share * slopes @ slopes.T - np.eye(others.shape[1])
        of_others = np.linalg.cholesky(np.eye(len(rest)) + share * _beyond_noise(rest, effective))
        root = np.block([[of_levels, 0 * slopes.T], [_beyond_noise(slopes, effective), of_others]])
        mean[self.levels :] = _beyond_noise(mean[self.levels :], effective)
        mean[: self.levels] *= share
        return Component(self.center + self.root @ mean, self.root @ root, self.levels)


@dataclass(frozen=True, eq=False)
class Proposal:
    components: Sequence[Component]
    pairs: np.ndarray  # of opposite draws that each gives in a round

    @classmethod
    def of(cls, components: Sequence[Component], masses: np.ndarray) -> "Proposal":
        """Even a light component keeps some draws, since those are all that guard its part of the tails."""
        shares = np.maximum(masses / masses.sum(), DEFAULTS.least_share_of_component)
        return cls(components, np.round(_PAIRS_IN_A_ROUND * shares / shares.sum()).astype(int))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return np.vstack(
            [one.draw(rng, pairs) for one, pairs in zip(self.components, self.pairs, strict=True)]
        )

    def _by_component(self, positions: np.ndarray) -> np.ndarray:
        return np.log(self.pairs)[:, None] + [one.log_density(positions) for one in self.components]

    def log_intensity(self, positions: np.ndarray) -> np.ndarray:
        """The density times the number of draws, up to a constant that all proposals share."""
        return np.logaddexp.reduce(self._by_component(positions))

    def refitted(self, positions: np.ndarray, weights: np.ndarray, first: "Proposal") -> "Proposal":
        """One step of EM (Cappé et al., 2008). Each component is shrunk towards its form in the `first` proposal."""
        by_component = weights * softmax(self._by_component(positions), axis=0) + 1e-300
        masses = by_component.sum(axis=1)
        pairs = zip(first.components, by_component / masses[:, None], strict=True)
        return Proposal.of([one.refitted(positions, own) for one, own in pairs], masses)
