"""The ways to write the local anisotropy matrix Σ, whose eigenvalues are the squared ranges.

A symmetric matrix is the list of its upper triangle by rows, such as (xx, xy, yy). Each entry and each parameter is an
array over the sites, which has a single value where the parameter is the same at all of them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .matrix_exponential import fill_derivatives, fill_exponentials

Arrays = Sequence[Any]
_ROOT_3 = math.sqrt(3.0)


def _dot(first: Arrays, second: Arrays) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))


@dataclass(frozen=True)
class Anisotropy(ABC):
    dimension: int

    name: ClassVar[str]

    @property
    def sizes(self) -> Sequence[int]:
        """The parameters whose mean is the mean logarithm of Σ's eigenvalues."""
        return (0,)

    @property
    def directions(self) -> Sequence[int]:
        """The parameters that can be fixed at zero to make Σ isotropic in the horizontal plane."""
        return ()

    @abstractmethod
    def matrix(self, parameters: Arrays) -> Arrays: ...

    @abstractmethod
    def pull_back(self, parameters: Arrays, by_matrix: Arrays) -> list[Any]:
        """The gradient by the parameters, from that by the matrix's entries."""

    @abstractmethod
    def natural(self, parameters: Arrays, places: np.ndarray) -> dict[str, np.ndarray]:
        """The `range` as (site, axis), and any `angle` as (site, rotation)."""

    def log_determinant(self, parameters: Arrays) -> Any:
        return sum(parameters[k] * self.dimension / len(self.sizes) for k in self.sizes)


class Unit(Anisotropy):
    """The identity, for a term that does not depend on place."""

    name = "unit"

    @property
    def sizes(self) -> Sequence[int]:
        return ()

    def matrix(self, parameters: Arrays) -> Arrays:
        return np.eye(self.dimension)[np.triu_indices(self.dimension)].tolist()

    def pull_back(self, parameters: Arrays, by_matrix: Arrays) -> list[Any]:
        return []

    def natural(self, parameters: Arrays, places: np.ndarray) -> dict[str, np.ndarray]:
        return {}


def _rotated(along: Any, across: Any, angle: Any) -> list[Any]:
    """The 2 × 2 matrix with one eigenvalue along the direction `angle`, and the other across it."""
    cos = np.cos(angle)
    sin = np.sin(angle)
    return [along * cos**2 + across * sin**2, (along - across) * cos * sin, along * sin**2 + across * cos**2]


def _turned(upright: Arrays, across: Any, angle: Any) -> list[Any]:
    """A matrix in the x-z plane, with an eigenvalue across that plane, turned about the z axis."""
    level, rise, vertical = upright
    xx, xy, yy = _rotated(level, across, angle)
    return [xx, xy, rise * np.cos(angle), yy, rise * np.sin(angle), vertical]


class Rotated(Anisotropy):
    """The paper's form. Its parameters are the logarithms of the d eigenvalues, then d - 1 angles.

    The first axis points along the first angle, and rises by the second. The second axis stays level.
    """

    name = "rotated"

    @property
    def sizes(self) -> Sequence[int]:
        return range(self.dimension)

    def _from_eigenvalues(self, eigenvalues: Arrays, angles: Arrays) -> Arrays:
        if self.dimension == 1:
            return eigenvalues
        if self.dimension == 2:
            return _rotated(*eigenvalues, *angles)
        return _turned(_rotated(eigenvalues[0], eigenvalues[2], angles[1]), eigenvalues[1], angles[0])

    def matrix(self, parameters: Arrays) -> Arrays:
        eigenvalues = [np.exp(value) for value in parameters[: self.dimension]]
        return self._from_eigenvalues(eigenvalues, parameters[self.dimension :])

    def pull_back(self, parameters: Arrays, by_matrix: Arrays) -> list[Any]:
        eigenvalues = [np.exp(value) for value in parameters[: self.dimension]]
        angles = parameters[self.dimension :]
        # Σ is linear in its eigenvalues, so its derivative by the logarithm of one is Σ with the others at zero.
        derivatives = [
            self._from_eigenvalues([value if j == k else 0.0 for j, value in enumerate(eigenvalues)], angles)
            for k in self.sizes
        ]
        if self.dimension == 2:
            xx, xy, yy = self.matrix(parameters)
            derivatives.append([-2 * xy, xx - yy, 2 * xy])
        if self.dimension == 3:
            xx, xy, xz, yy, yz, _ = self.matrix(parameters)
            level, rise, vertical = _rotated(eigenvalues[0], eigenvalues[2], angles[1])
            derivatives.append([-2 * xy, xx - yy, -yz, 2 * xy, xz, 0.0])
            derivatives.append(_turned([-2 * rise, level - vertical, 2 * rise], 0.0, angles[0]))
        return [_dot(by_matrix, derivative) for derivative in derivatives]

    def natural(self, parameters: Arrays, places: np.ndarray) -> dict[str, np.ndarray]:
        found = {"range": np.exp(np.column_stack(parameters[: self.dimension]) / 2)}
        if self.dimension > 1:
            no_roll = [np.zeros(len(places))] if self.dimension == 3 else []
            found["angle"] = np.column_stack([*parameters[self.dimension :], *no_roll])
        return found


class Exponential2D(Anisotropy):
    """Σ = exp([[size + stretch, shear], [shear, size - stretch]]).

    Unlike the paper's form it is identified at isotropy, and prefers no direction.
    """

    name = "exponential_2d"

    @property
    def directions(self) -> Sequence[int]:
        return 1, 2

    @staticmethod
    def _hyperbolic(size: Any, stretch: Any, shear: Any) -> tuple[Any, Any, Any]:
        """With r² = stretch² + shear²: exp(size) cosh(r), exp(size) sinh(r) / r, and r²."""
        squared = stretch * stretch + shear * shear + 1e-300
        radius = np.sqrt(squared)
        smaller = np.exp(size - radius)
        half_gap = 0.5 * smaller * np.expm1(2 * radius)
        return smaller + half_gap, half_gap / radius, squared

    def matrix(self, parameters: Arrays) -> Arrays:
        _, stretch, shear = parameters
        cosh, sinh, _ = self._hyperbolic(*parameters)
        return cosh + sinh * stretch, sinh * shear, cosh - sinh * stretch

    def pull_back(self, parameters: Arrays, by_matrix: Arrays) -> list[Any]:
        _, stretch, shear = parameters
        cosh, sinh, squared = self._hyperbolic(*parameters)
        by_xx, by_xy, by_yy = by_matrix
        by_cosh = by_xx + by_yy
        by_sinh = (by_xx - by_yy) * stretch + by_xy * shear
        # Both functions depend on stretch and shear through r² alone. Near zero, a series avoids the cancellation.
        sinh_by_half_squared = np.where(squared > 1e-8, (cosh - sinh) / squared, sinh / 3)
        by_half_squared = by_cosh * sinh + by_sinh * sinh_by_half_squared
        return [
            by_cosh * cosh + by_sinh * sinh,
            by_half_squared * stretch + (by_xx - by_yy) * sinh,
            by_half_squared * shear + by_xy * sinh,
        ]

    def natural(self, parameters: Arrays, places: np.ndarray) -> dict[str, np.ndarray]:
        return _principal_axes(self.matrix(parameters), self.dimension)


class Exponential3D(Exponential2D):
    """The same in three dimensions. The parameters are size, stretch, shear in xy, flatness, and shear in xz and yz."""

    name = "exponential_3d"

    @property
    def directions(self) -> Sequence[int]:
        return 1, 2, 4, 5

    @staticmethod
    def _traceless(parameters: Arrays) -> np.ndarray:
        """log Σ less its mean eigenvalue."""
        _, stretch, xy, flatness, xz, yz = np.broadcast_arrays(*parameters)
        flat = flatness / _ROOT_3
        return np.array([flat + stretch, xy, xz, flat - stretch, yz, -2 * flat])

    def matrix(self, parameters: Arrays) -> Arrays:
        traceless = self._traceless(parameters)
        out = np.empty_like(traceless)
        fill_exponentials(traceless, out)
        return list(np.exp(parameters[0]) * out)

    def pull_back(self, parameters: Arrays, by_matrix: Arrays) -> list[Any]:
        # The derivative of exp at a symmetric matrix is its own adjoint. Entries off the diagonal stand twice.
        directions = np.array(by_matrix) * np.c_[[1, 0.5, 0.5, 1, 0.5, 1]]
        traceless = np.broadcast_to(self._traceless(parameters), directions.shape).copy()
        out = np.empty_like(traceless)
        fill_derivatives(traceless, directions, out)
        xx, xy, xz, yy, yz, zz = np.exp(parameters[0]) * out
        return [xx + yy + zz, xx - yy, 2 * xy, (xx + yy - 2 * zz) / _ROOT_3, 2 * xz, 2 * yz]


class Polar(Anisotropy):
    """On a sphere Σ is symmetric about the polar axis, so of the form above only size and flatness are left."""

    name = "polar"

    def matrix(self, parameters: Arrays) -> Arrays:
        size, flatness = parameters
        equatorial = np.exp(size + flatness / _ROOT_3)
        return equatorial, 0.0, 0.0, equatorial, 0.0, np.exp(size - 2 * flatness / _ROOT_3)

    def pull_back(self, parameters: Arrays, by_matrix: Arrays) -> list[Any]:
        equatorial, *_, polar = self.matrix(parameters)
        by_log_equatorial = equatorial * (by_matrix[0] + by_matrix[3])
        by_log_polar = polar * by_matrix[5]
        return [by_log_equatorial + by_log_polar, (by_log_equatorial - 2 * by_log_polar) / _ROOT_3]

    def natural(self, parameters: Arrays, places: np.ndarray) -> dict[str, np.ndarray]:
        """The ranges are along the surface, to the east and to the north."""
        east, *_, polar = self.matrix(parameters)
        squared_cosine = 1 - places[:, 2] ** 2 / (places**2).sum(axis=1)  # of the latitude
        north = 1 / (squared_cosine / polar + (1 - squared_cosine) / east)
        return {"range": np.sqrt(np.column_stack([east, north])), "angle": np.zeros((len(places), 1))}


ANISOTROPIES = {form.name: form for form in (Unit, Rotated, Exponential2D, Exponential3D, Polar)}


def _principal_axes(triangle: Arrays, dimension: int) -> dict[str, np.ndarray]:
    """The ranges, longest first, and the angles of `Rotated` followed by a roll. Each angle lies within ±π/2."""
    matrices = np.empty((len(triangle[0]), dimension, dimension))
    rows, columns = np.triu_indices(dimension)
    matrices[:, rows, columns] = matrices[:, columns, rows] = np.column_stack(triangle)
    eigenvalues, vectors = np.linalg.eigh(matrices)
    first = vectors[:, :, -1] * np.where(vectors[:, :1, -1] < 0, -1.0, 1.0)
    angles = [azimuth := np.arctan2(first[:, 1], first[:, 0])]
    if dimension == 3:
        level = np.column_stack([-np.sin(azimuth), np.cos(azimuth), np.zeros_like(azimuth)])
        second = vectors[:, :, 1]
        roll = np.arctan2((second * np.cross(first, level)).sum(axis=1), (second * level).sum(axis=1))
        angles += [np.arcsin(np.clip(first[:, 2], -1, 1)), (roll + np.pi / 2) % np.pi - np.pi / 2]
    return {"range": np.sqrt(eigenvalues[:, ::-1]), "angle": np.column_stack(angles)}
