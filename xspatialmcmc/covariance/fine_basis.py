"""A second, denser basis for the sd of the first Matérn, which data pin down more locally than the other surfaces."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._numerics.jit import compiled

_BATCH = 128  # points that share one search for the functions that reach them


@compiled
def _evaluate(
    points: np.ndarray,
    centers: np.ndarray,
    radius: float,
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fills `indptr`, and the entries too if there is room for them."""
    count, near = 0, np.empty(len(centers), dtype=np.intp)
    for start in range(0, len(points), _BATCH):
        batch, reaching = points[start : start + _BATCH], len(centers)
        near[:] = np.arange(len(centers))
        for axis in range(points.shape[1]):
            low, high, kept = batch[:, axis].min() - radius, batch[:, axis].max() + radius, 0
            for k in near[:reaching]:
                near[kept] = k
                kept += low < centers[k, axis] < high
            reaching = kept
        for i in range(len(batch)):
            for k in near[:reaching]:
                rest = 1.0
                for axis in range(points.shape[1]):
                    rest -= ((batch[i, axis] - centers[k, axis]) * (1.0 / radius)) ** 2
                if rest > 0.0:
                    if count < len(values):
                        indices[count], values[count] = k, rest * rest * rest
                    count += 1
            indptr[start + i + 1] = count


@dataclass(frozen=True, eq=False)
class FineBasis:
    """The functions (1 - (distance / radius)²)³, which end at `radius`. Each weight is N(0, tau²)."""

    centers: np.ndarray
    radius: float
    tau: float

    def design(self, points: np.ndarray) -> sparse.csr_array:
        indptr, places = (
            np.zeros(len(points) + 1, dtype=np.int32),
            np.ascontiguousarray(points[:, : self.centers.shape[1]]),
        )
        for _ in ("count", "fill"):
            indices, values = np.empty(indptr[-1], dtype=np.int32), np.empty(indptr[-1])
            _evaluate(places, self.centers, self.radius, indptr, indices, values)
        return sparse.csr_array((values, indices, indptr), shape=(len(points), len(self.centers)))
