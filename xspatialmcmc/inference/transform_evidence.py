"""The evidence for each of several transformations g of the same values y, under a plain stationary model.

    p(y | g) = Πᵢ g'(yᵢ) × the mean over correlation matrices R of p(g(y) | R)

The mean and the variance are integrated out of p(g(y) | R), so the transformations differ only as right-hand sides,
and share each factorisation (De Oliveira, Kedem and Short, 1997). The matrices are a grid of ranges, smoothnesses and
shares of noise.

The slope g' is taken as a difference, halfway to the next distinct values, since at a bound it would be infinite.
A censored value is replaced by its mean beyond the limit, under a normal distribution fitted to all rows. The evidence
is then that distribution's censored likelihood, times the factor by which the correlation makes the completed values
likelier.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import pdist, squareform
from scipy.special import logsumexp

from ..defaults import DEFAULTS
from ..model.families.gaussian import with_noise
from ..model.responses import Responses
from ..model.rows import ModelRows
from ..model.transformations import Transformation

_RANGES = 6
_NOISE_SHARES = (0.002, 0.02, 0.08, 0.2, 0.4, 0.7)
_COMPLETION_ROUNDS = 50


def _subsample(rows: ModelRows, is_sound: np.ndarray) -> np.ndarray:
    """Rows at random, where there are many. A crowded spot counts once."""
    usable = np.flatnonzero(is_sound & ~rows.crowded)
    most = DEFAULTS.rows_to_choose_transform
    if len(usable) <= most:
        return usable
    # Sorting first makes the choice independent of the order of the rows.
    usable = usable[np.lexsort([rows.responses.values[usable], *rows.points[usable].T])]
    return np.random.default_rng(0).choice(usable, most, replace=False)


def _log_slopes(transformation: Transformation, values: np.ndarray, every: np.ndarray) -> np.ndarray:
    """`every` holds the distinct values of all rows, in order."""
    gaps = np.diff(every)
    half = np.minimum(np.r_[gaps, np.inf], np.r_[np.inf, gaps])[every.searchsorted(values)] / 2
    half = np.maximum(
        half, 1e-7 * np.ptp(every)
    )  # Values that differ by rounding error alone would give no slope.
    low = np.maximum(values - half, every[0])
    high = np.minimum(values + half, every[-1])
    return np.log((transformation.forward(high) - transformation.forward(low)) / (high - low))


def _completed(responses: Responses, terms: np.ndarray) -> tuple[np.ndarray, float]:
    """Values with the censored ones filled in, and their log-likelihood as independent rows, by EM.

    `terms` are the trend's, and orthonormal.
    """
    values = responses.values
    variances = np.zeros(len(values))
    for _ in range(_COMPLETION_ROUNDS if responses.censored.any() else 1):
        mean = terms @ (terms.T @ values)
        variance = np.full(len(values), np.mean((values - mean) ** 2 + variances))
        log_densities, values, variances = with_noise(responses, mean, variance, 0 * variance)
    return values, float(log_densities.sum())


def _gains_of_correlation(points: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """For each column of residuals, by how much its log-likelihood exceeds that of independent rows."""
    count = len(points)
    distances = squareform(pdist(points))
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    columns = np.asfortranarray(
        np.column_stack([np.ones(count), residuals / np.linalg.norm(residuals, axis=0)])
    )
    gains = [np.zeros(residuals.shape[1])]
    ranges = np.geomspace(np.median(nearest), distances.max(), _RANGES) if distances.any() else np.empty(0)
    for range_ in ranges:
        exponential = np.exp(-distances / range_)
        smoother = (1 + 2 * distances / range_) * exponential**2  # Matérn's, of smoothness 3/2
        for correlation, share in itertools.product((exponential, smoother), _NOISE_SHARES):
            matrix = (1 - share) * correlation
            np.fill_diagonal(matrix, 1.0)
            factor = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)[0]
            ones, *_ = whitened = blas.dtrsm(1.0, factor, columns, lower=True).T
            squares = (whitened[1:] ** 2).sum(axis=1) - (whitened[1:] @ ones) ** 2 / (ones @ ones)
            log_determinant = 2 * np.log(factor.diagonal()).sum() + math.log(ones @ ones / count)
            gains.append(-(log_determinant + (count - 1) * np.log(squares)) / 2)
    return logsumexp(gains, axis=0)


def log_evidence(
    rows: ModelRows, transformations: Sequence[Transformation], is_sound: np.ndarray
) -> np.ndarray:
    """Up to a constant. The rows' responses are in the target's own units."""
    chosen = _subsample(rows, is_sound)
    responses = rows.responses.subset(chosen)
    every = np.unique(rows.responses.values)
    # A subsample may lack a class, so it gets an orthonormal basis of its own.
    vectors, sizes, _ = np.linalg.svd(rows.rough.least_squares.orthogonal[chosen], full_matrices=False)
    terms = vectors[:, sizes > 1e-8 * sizes[0]]

    independent = []
    residuals = []
    for transformation in transformations:
        transformed = responses._replace(values=transformation.forward(responses.values))
        values, log_likelihood = _completed(transformed, terms)
        slopes = _log_slopes(transformation, responses.values[responses.censored == 0], every)
        independent.append(log_likelihood + slopes.sum())
        residuals.append(values - terms @ (terms.T @ values))
    return independent + _gains_of_correlation(rows.points[chosen], np.column_stack(residuals))
