"""One posterior draw of all the model's parameters."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Draw:
    weights: np.ndarray  # of the surfaces of its candidate's covariance
    parameters: dict[str, float]  # of the family
    knots: np.ndarray  # (knot, axis of the place)
    beta: np.ndarray
    candidate: int = 0  # its position in the model's mixture

    @property
    def rank(self) -> int:
        """Of the low-rank part."""
        return len(self.knots)

    def has_low_rank_part_of(self, other: "Draw") -> bool:
        return np.array_equal(self.knots, other.knots)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(Draw):
    """A draw with the labels that seed its fields, and with β for the trend's own terms, not the orthogonal ones."""

    chain: int
    label: int
