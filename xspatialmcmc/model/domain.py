"""The region in which random knots may lie."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Domain:
    """A box, optionally cut down to a closed `outline` in its first two axes."""

    lower: np.ndarray
    upper: np.ndarray
    outline: np.ndarray | None = None

    @classmethod
    def around(cls, sites: np.ndarray) -> "Domain":
        """The sites' bounding box, 2% wider on each side, as in the paper's simulations."""
        margin = 0.02 * np.ptp(sites, axis=0)
        return cls(sites.min(axis=0) - margin, sites.max(axis=0) + margin)

    def contains(self, point: np.ndarray) -> bool:
        if (point < self.lower).any() or (point > self.upper).any():
            return False
        if self.outline is None:
            return True
        a, b = self.outline[:-1] - point[:2], self.outline[1:] - point[:2]
        straddles = (a[:, 1] > 0) != (b[:, 1] > 0)
        to_the_right = (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0] > 0) == (b[:, 1] > 0)
        return bool(np.count_nonzero(straddles & to_the_right) % 2)

    def uniform(self, rng: np.random.Generator) -> np.ndarray:
        while True:
            point = self.lower + (self.upper - self.lower) * rng.random(len(self.lower))
            if self.outline is None or self.contains(point):
                return point
