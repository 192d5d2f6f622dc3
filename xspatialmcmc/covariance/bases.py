"""The sets of functions from which surfaces are built."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .basis_loops import add_products, fill_gaussians, fill_triweights
from .inputs import Inputs

_ROWS_AT_ONCE = 1024


class BasisFunctions(ABC):
    name: ClassVar[str]
    inputs: tuple[str, ...]
    is_sparse: ClassVar[bool] = False

    @property
    @abstractmethod
    def labels(self) -> list[Any]:
        """One for each function."""

    @abstractmethod
    def design(self, rows: Inputs) -> Any:
        """The functions' values as a (row, function) matrix."""

    def combine(self, rows: Inputs, weights: np.ndarray) -> np.ndarray:
        """The sums for (function, surface) weights, as (surface, row). No row's sum depends on the other rows."""
        out = np.empty((weights.shape[1], len(rows)))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            design = np.ascontiguousarray(self.design(rows[start : start + _ROWS_AT_ONCE]).T)
            sums = np.zeros((len(out), design.shape[1]))
            add_products(design, weights, sums)
            out[:, start : start + _ROWS_AT_ONCE] = sums
        return out


@dataclass(frozen=True)
class Intercept(BasisFunctions):
    name = "intercept"
    inputs = ()

    @property
    def labels(self) -> list[str]:
        return ["intercept"]

    def design(self, rows: Inputs) -> np.ndarray:
        return np.ones((len(rows), 1))

    def combine(self, rows: Inputs, weights: np.ndarray) -> np.ndarray:
        return np.broadcast_to(weights.T, (weights.shape[1], len(rows)))


@dataclass(frozen=True)
class Linear(BasisFunctions):
    """The inputs themselves."""

    inputs: tuple[str, ...]
    titles: tuple[str, ...]  # as the user knows them

    name = "linear"

    @property
    def labels(self) -> list[str]:
        return list(self.titles)

    def design(self, rows: Inputs) -> np.ndarray:
        return rows.select(self.inputs)


@dataclass(frozen=True)
class Classes(BasisFunctions):
    """An indicator for each class but the first. The input holds a row's position among the classes."""

    inputs: tuple[str]
    title: str
    classes: tuple[str, ...]

    name = "classes"

    @property
    def labels(self) -> list[str]:
        return [f"{self.title}[{label}]" for label in self.classes[1:]]

    def design(self, rows: Inputs) -> np.ndarray:
        return (rows.select(self.inputs) == np.arange(1, len(self.classes))).astype(float)


@dataclass(frozen=True)
class Seasons(BasisFunctions):
    """A cosine and a sine for each period."""

    inputs: tuple[str]
    periods: tuple[float, ...]

    name = "seasons"

    @property
    def labels(self) -> list[str]:
        return [f"season[{wave} {k + 1}]" for k in range(len(self.periods)) for wave in ("cos", "sin")]

    def design(self, rows: Inputs) -> np.ndarray:
        phases = [2 * np.pi / period * rows.column(*self.inputs) for period in self.periods]
        return np.column_stack([wave(phase) for phase in phases for wave in (np.cos, np.sin)])


@dataclass(frozen=True, eq=False)
class RadialBasis(BasisFunctions):
    """The paper's functions, exp(-(distance / width)²)."""

    inputs: tuple[str, ...]
    centers: np.ndarray  # (function, input)
    width: float

    name = "radial"

    @property
    def labels(self) -> list[int]:
        return list(range(len(self.centers)))

    def design(self, rows: Inputs) -> np.ndarray:
        out = np.zeros((len(self.centers), len(rows)))
        fill_gaussians(rows.select(self.inputs).T.copy(), self.centers, self.width, out)
        return out.T


@dataclass(frozen=True, eq=False)
class CompactBasis(RadialBasis):
    """The functions (1 - (distance / width)²)³. They end at their width, so that many of them cost little."""

    name = "compact"
    is_sparse = True

    def design(self, rows: Inputs) -> sparse.csr_array:
        points = rows.select(self.inputs)
        near = np.empty(len(self.centers), dtype=np.intp)
        indptr = np.zeros(len(rows) + 1, dtype=np.int32)
        for _ in ("count the entries", "fill them in"):
            indices = np.empty(indptr[-1], dtype=np.int32)
            values = np.empty(indptr[-1])
            fill_triweights(points, self.centers, self.width, near, indptr, indices, values)
        return sparse.csr_array((values, indices, indptr), shape=(len(rows), len(self.centers)))

    def combine(self, rows: Inputs, weights: np.ndarray) -> np.ndarray:
        return (self.design(rows) @ weights).T
