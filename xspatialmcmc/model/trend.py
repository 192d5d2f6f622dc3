"""The trend's terms, and the well-conditioned form in which the likelihood sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._numerics.dense import invert_upper, times_upper
from .._numerics.simd import padded
from ..errors import InputError

_SD_OF_A_TERM, _SD_OF_A_CLASS = 4.0, 2.5  # of an orthogonal term's root mean square, and of a class's effect


def trend_terms(
    points: np.ndarray,
    values: np.ndarray,
    levels: Mapping[str, Sequence[str]],
    linear: bool,
    seasons: Sequence[float] | None = None,
) -> np.ndarray:
    """The columns of `values` start with the covariates, in the order of `levels`.

    Unless `seasons` is None, the points' last axis is time, and those are the periods of its cycles.
    """
    places = points if seasons is None else points[:, :-1]
    cycles = [
        wave(2 * np.pi / period * points[:, -1]) for period in seasons or () for wave in (np.cos, np.sin)
    ]
    covariates = [
        column[:, None] == np.arange(1, len(classes)) if classes else column
        for column, classes in zip(values.T, levels.values(), strict=False)
    ]
    return np.column_stack([np.ones(len(points)), *([places] if linear else []), *cycles, *covariates])


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The ordinary fit of the trend: terms = orthogonal @ triangle.

    The likelihood works on the orthogonal terms and the residual, so that large offsets cost no precision.
    """

    orthogonal: np.ndarray
    triangle: np.ndarray
    estimate: np.ndarray  # for the orthogonal terms
    residual: np.ndarray

    @classmethod
    def of(cls, terms: np.ndarray, response: np.ndarray, labels: list[str]) -> "LeastSquares":
        rows, count = terms.shape
        if rows < count + 3:
            raise InputError(
                f"Too few points: {rows} rows cannot support {count} trend terms. Use fewer terms."
            )
        means = np.r_[0.0, terms[:, 1:].mean(axis=0)]
        orthogonal, triangle = np.linalg.qr(terms - means)
        _check_independent(terms, triangle, labels)
        triangle[0] += triangle[0, 0] * means
        estimate = orthogonal.T @ response
        residual = response - orthogonal @ estimate
        if residual.std() <= 1e-13 * np.abs(response).max():
            raise InputError(
                f"The trend ({', '.join(labels)}) explains the target exactly, which leaves a constant. "
                "Remove the term that repeats the target."
            )
        return cls(orthogonal, triangle, estimate, residual)

    def weak_prior(self, is_class: np.ndarray, unit: float) -> np.ndarray:
        """A root of the precision of a prior that keeps β finite where a term parts the zeros from the rest.

        The intercept stays flat. `unit` is a large effect on the field's scale.
        """
        rows, count = self.orthogonal.shape
        of_classes = solve_triangular(self.triangle, np.eye(count))[is_class] / _SD_OF_A_CLASS
        return np.vstack([np.eye(count)[1:] / (_SD_OF_A_TERM * np.sqrt(rows)), of_classes]) / unit

    def to_user(self, beta: np.ndarray) -> np.ndarray:
        """Rows of coefficients, from the likelihood's terms to the user's."""
        return solve_triangular(self.triangle, (beta + self.estimate).T).T

    def from_user(self, beta: np.ndarray) -> np.ndarray:
        return self.triangle @ beta - self.estimate

    def orthogonal_terms(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The user's terms at other places as the likelihood's, and the ordinary fit there."""
        count = len(self.triangle)
        inverse = invert_upper(np.pad(self.triangle, (0, padded(count) - count)), count)
        terms = times_upper(np.ascontiguousarray(terms, dtype=float), inverse)[:, :count]
        return terms, (terms * self.estimate).sum(axis=1)


def _check_independent(terms: np.ndarray, triangle: np.ndarray, labels: list[str]) -> None:
    sizes = np.linalg.norm(triangle, axis=0)
    for k, label in enumerate(labels[1:], 1):
        if np.ptp(terms[:, k]) == 0:
            raise InputError(f"The trend term {label!r} is constant, like the intercept. Leave it out.")
        if abs(triangle[k, k]) < 1e-8 * sizes[k]:
            shares = np.abs(solve_triangular(triangle[:k, :k], triangle[:k, k])) * sizes[:k] / sizes[k]
            others = ", ".join(repr(labels[j]) for j in np.flatnonzero(shares > 1e-6))
            raise InputError(f"The trend term {label!r} is collinear with {others}. Leave one of them out.")
