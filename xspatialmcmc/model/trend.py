"""The well-conditioned form in which the likelihood sees the trend, and the prior of its coefficients β."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from .._numerics.dense import invert_upper, times_upper
from .._numerics.simd import padded
from ..covariance.inputs import Inputs
from ..covariance.surfaces import Block, Surface
from ..defaults import DEFAULTS
from ..errors import InputError


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The ordinary fit of the trend: terms = orthogonal @ triangle.

    The likelihood works on the orthogonal terms and the residual, so that large offsets cost no precision.
    """

    orthogonal: np.ndarray
    triangle: np.ndarray
    estimate: np.ndarray  # for the orthogonal terms
    residual: np.ndarray
    # A root of β's prior precision, for the orthogonal terms. A flat prior has no rows.
    prior_root: np.ndarray

    @classmethod
    def of(cls, trend: Surface, inputs: Inputs, response: np.ndarray) -> "LeastSquares":
        terms = trend.design(inputs)
        labels = trend.labels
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
        taus = np.array([block.tau for block in trend.blocks for _ in block.basis.labels])
        prior_root = (solve_triangular(triangle, np.eye(count)) / taus[:, None])[np.isfinite(taus)]
        return cls(orthogonal, triangle, estimate, residual, prior_root)

    def with_weak_prior(self, unit: float) -> "LeastSquares":
        """Also with Zellner's g-prior on all terms but the intercept. `unit` is a large effect on the field's scale."""
        rows, count = self.orthogonal.shape
        root = np.eye(count)[1:] / (DEFAULTS.sd_of_trend_term * unit * np.sqrt(rows))
        return replace(self, prior_root=np.vstack([root, self.prior_root]))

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


def with_shrunken_classes(trend: Surface, inputs: Inputs, unit: float) -> Surface:
    """With a proper prior for each block of indicators, be they classes or a covariate of zeros and ones."""

    def shrunken(block: Block) -> Block:
        if block.basis.inputs and np.isin(block.basis.design(inputs), (0, 1)).all():
            return replace(block, tau=DEFAULTS.sd_of_class_effect * unit)
        return block

    return replace(trend, blocks=tuple(map(shrunken, trend.blocks)))


def _check_independent(terms: np.ndarray, triangle: np.ndarray, labels: list[str]) -> None:
    sizes = np.linalg.norm(triangle, axis=0)
    for k, label in enumerate(labels[1:], 1):
        if np.ptp(terms[:, k]) == 0:
            raise InputError(f"The trend term {label!r} is constant, like the intercept. Leave it out.")
        if abs(triangle[k, k]) < 1e-8 * sizes[k]:
            shares = np.abs(solve_triangular(triangle[:k, :k], triangle[:k, k])) * sizes[:k] / sizes[k]
            others = ", ".join(repr(labels[j]) for j in np.flatnonzero(shares > 1e-6))
            raise InputError(f"The trend term {label!r} is collinear with {others}. Leave one of them out.")
