"""The proposal of adaptive Metropolis (Haario, Saksman and Tamminen, 2001), learnt in warm-up only."""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass(eq=False)
class RandomWalk:
    """Steps of N(0, scale² C). C follows the chain over doubling windows, and the scale its acceptance."""

    sd: np.ndarray
    correlation: np.ndarray
    root: np.ndarray
    log_scale: float
    target: float  # acceptance
    window: int
    last_update: float
    history: list[np.ndarray] = field(default_factory=list)
    seen: int = 0

    @classmethod
    def starting(cls, sd: np.ndarray, tune: int) -> "RandomWalk":
        """The last tenth of warm-up is left for the scale to settle."""
        size = len(sd)
        log_scale = math.log(2.38 / math.sqrt(size))
        return cls(
            sd, np.eye(size), np.diag(sd), log_scale, 0.234 + 0.2 / size, max(50, 10 * size), 0.9 * tune
        )

    def step(self, rng: np.random.Generator) -> np.ndarray:
        return math.exp(self.log_scale) * (self.root @ rng.standard_normal(len(self.root)))

    def learn(self, theta: np.ndarray, acceptance: float) -> None:
        self.seen += 1
        self.log_scale += (acceptance - self.target) / (len(self.history) + 10) ** 0.6
        self.history.append(theta)
        # A window that would leave too little for a longer one runs on to the end.
        closes = len(self.history) >= self.window and self.seen + 2 * self.window <= self.last_update
        if closes or (self.seen == int(self.last_update) and len(self.history) >= self.window):
            self._update_shape(np.array(self.history))
            self.history = []
            self.window *= 2

    def _update_shape(self, history: np.ndarray) -> None:
        """A walk learns variances in about d steps but correlations in d², so each is trusted apart."""
        count, size = history.shape
        if not np.ptp(history, axis=0).all():
            return
        self.sd = self.sd * (history.std(axis=0) / self.sd) ** (count / (count + 5 * size))
        trust = count / (count + size**2 + 20)
        self.correlation = trust * np.atleast_2d(np.corrcoef(history.T)) + (1 - trust) * self.correlation
        self.root = self.sd[:, None] * np.linalg.cholesky(self.correlation)
