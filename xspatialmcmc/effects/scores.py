"""A transformation that differs from location to location, and is tabulated at each."""

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.jit import compiled_in_place
from ..model.transformations import Identity, Transformation


@compiled_in_place
def _fill_values(
    levels: np.ndarray, tables: np.ndarray, slopes: np.ndarray, scores: np.ndarray, out: np.ndarray
) -> None:
    """`scores` and `out` are (anything, location)."""
    last = len(levels) - 1
    for i in range(len(tables)):
        for k in range(len(scores)):
            score = scores[k, i]
            if not tables[i, 0] < score < tables[i, last]:
                end = 0 if score <= tables[i, 0] else last
                out[k, i] = levels[end] + slopes[i] * (score - tables[i, end])
                continue
            low = 0
            high = last
            while high - low > 1:
                middle = (low + high) // 2
                if tables[i, middle] <= score:
                    low = middle
                else:
                    high = middle
            share = (score - tables[i, low]) / (tables[i, high] - tables[i, low])
            out[k, i] = levels[low] + share * (levels[high] - levels[low])


@dataclass(frozen=True, eq=False)
class NormalScores(Identity):
    """After the transformation `first`, it is linear between some levels. Locations lie along the last axis."""

    first: Transformation
    levels: np.ndarray
    scores: np.ndarray  # (location, level)
    slopes: np.ndarray  # by location: of the value by the score, beyond the levels

    def at(self, locations: np.ndarray | slice) -> "NormalScores":
        return replace(self, scores=self.scores[locations], slopes=self.slopes[locations])

    def after(self, first: Transformation) -> "NormalScores":
        return replace(self, first=first)

    def _of_transformed(self, values: np.ndarray) -> np.ndarray:
        within = values.clip(self.levels[0], self.levels[-1])
        position = np.interp(within, self.levels, np.arange(len(self.levels)))
        low = np.minimum(position.astype(int), len(self.levels) - 2)
        below, above = (self.scores[np.arange(len(values)), level] for level in (low, low + 1))
        return below + (position - low) * (above - below) + (values - within) / self.slopes

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._of_transformed(self.first.forward(values))

    def threshold(self, value: float) -> np.ndarray:
        return self._of_transformed(np.full(len(self.scores), self.first.threshold(value)))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        scores = np.ascontiguousarray(values, dtype=float).reshape(-1 if values.size else 0, len(self.scores))
        out = np.empty_like(scores)
        _fill_values(self.levels, self.scores, self.slopes, scores, out)
        return self.first.inverse(out.reshape(values.shape))
