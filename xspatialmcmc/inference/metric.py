"""A Gaussian approximation of the posterior, which scales the search for the mode and every move."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..errors import NumericalError
from .posterior import State
from .ridge import Ridge


@dataclass(frozen=True, eq=False)
class Metric:
    """θ = center + root @ x, curved along the ridge, for an x that is roughly standard normal."""

    center: np.ndarray
    root: np.ndarray
    inverse_root: np.ndarray
    ridge: Ridge | None = None

    @classmethod
    def from_precision(
        cls, center: np.ndarray, precision: np.ndarray, ridge: Ridge | None = None
    ) -> "Metric":
        upper, failed = lapack.dpotrf(precision)
        if failed:
            raise NumericalError("the information is not positive definite")
        root = lapack.dtrtri(upper)[0] if len(upper) else upper
        return cls(center, root, upper, ridge)

    def theta(self, x: np.ndarray) -> np.ndarray:
        straight = self.center + self.root @ x
        return straight + self.ridge.shift(straight) if self.ridge else straight

    def position(self, theta: np.ndarray) -> np.ndarray:
        return self.inverse_root @ ((theta - self.ridge.shift(theta) if self.ridge else theta) - self.center)

    def centered_on(self, theta: np.ndarray) -> "Metric":
        return replace(self, center=self.center + self.root @ self.position(theta))

    def force(self, state: State) -> np.ndarray:
        """The gradient by x."""
        return self.root.T @ (
            self.ridge.straightened(state.theta, state.gradient) if self.ridge else state.gradient
        )

    def refined(self, positions: np.ndarray, forces: np.ndarray) -> "Metric":
        """Centre on the chain's draws, and rescale so that they and their gradients have the same spread.

        For a Gaussian the two agree at any sample size, so a metric that is right is not disturbed by noise.
        """
        size = len(self.center)
        center = self.center + self.root @ positions.mean(axis=0)
        whitened = positions - positions.mean(axis=0), forces - forces.mean(axis=0)
        spread, steepness = (rows.T @ rows + (size / 2 + 5) * np.eye(size) for rows in whitened)
        half, inverse_half = _power(steepness, 0.5), _power(steepness, -0.5)
        correction = inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half
        return Metric(
            center,
            self.root @ _power(correction, 0.5),
            _power(correction, -0.5) @ self.inverse_root,
            self.ridge,
        )


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return (axes * values**exponent) @ axes.T
