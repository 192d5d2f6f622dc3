"""Rows with named inputs, and the part that each coordinate plays."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Inputs:
    """What is known of each row besides its value: coordinates in the model's frame, and covariates."""

    names: tuple[str, ...]
    values: np.ndarray  # (row, input)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | np.ndarray) -> "Inputs":
        return Inputs(self.names, self.values[rows])

    def column(self, name: str) -> np.ndarray:
        return self.values[:, self.names.index(name)]

    def select(self, names: Sequence[str]) -> np.ndarray:
        """A contiguous (row, input) array."""
        return self.values.take([self.names.index(name) for name in names], axis=1)


@dataclass(frozen=True)
class Axes:
    """The columns of an array of points: first those of the place, then the others.

    The axes of the place share one anisotropy matrix. Each other axis, such as time, has a range of its own, and is
    held as a length so that neighbours can be searched for in all axes at once.
    """

    place: tuple[str, ...]
    others: dict[str, float] = field(default_factory=dict)  # the length that stands for one of its units
    on_sphere: bool = False  # then the place has three geocentric axes

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.place, *self.others)

    @property
    def place_dimension(self) -> int:
        """The dimension of the space that the places fill."""
        return 2 if self.on_sphere else len(self.place)

    @property
    def dimension(self) -> int:
        return self.place_dimension + len(self.others)

    def places(self, points: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(points[:, : len(self.place)])

    def named(self, points: np.ndarray) -> Inputs:
        return Inputs(self.names, points)
