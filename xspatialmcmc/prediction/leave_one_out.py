"""Each row given all the others, from the inverse of the data's covariance (Dubrule, 1983).

With P that inverse once η and β are integrated out, a row's error is (P z)ᵢ / Pᵢᵢ, and its variance 1 / Pᵢᵢ.
"""

import numpy as np

from ..approximations.base import Approximation
from ..approximations.pseudo_observations import PseudoObservations
from ..model.draw import Draw
from ..model.observations import Observations
from .boxes import Blocks
from .moments import Kriging


def leave_one_out(
    approximation: Approximation, observations: Observations, draw: Draw, dispersion: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a new value in place of each row."""
    parts = approximation.factorize(approximation.parent(draw.coefficients), draw.knots, dispersion)
    (solved, diagonal), rank, size = (
        approximation.precision(parts),
        len(draw.knots),
        len(parts.evaluation.root),
    )

    # From sites to rows, which differ from their site's mean by their errors alone.
    data, trend, site = (
        approximation.observations,
        observations.least_squares,
        np.argsort(approximation.order)[observations.by_site[1]],
    )
    share, precision = observations.weights * data.variances[site], observations.weights / dispersion
    rows = share[:, None] * solved[site, :size]
    rows[:, rank:] += precision[:, None] * (
        np.column_stack([trend.orthogonal, trend.residual]) - data.columns[site]
    )
    rows = rows @ parts.evaluation.moment_root()[:size, :size]
    own = share**2 * diagonal[site] + (1 - share) * precision

    # A row that alone decides a term of the trend cannot be predicted.
    left = own - (rows[:, :-1] ** 2).sum(axis=1)
    variance = 1 / np.where(left > 1e-9 * own, left, np.nan)
    return observations.values - rows[:, -1] * variance, variance


def cavities(
    kriging: Kriging, data: PseudoObservations, blocks: Blocks, observations: Observations
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the field at each row, given the others: its kriged ones, less the row's own part.

    Where noise far exceeds the field's variance, the formula above leaves too few digits for this.
    """
    trend, precision = observations.least_squares, observations.weights / kriging.dispersion
    mean, variance = kriging.moments(data, blocks, observations.points, trend.orthogonal)
    without = variance / np.maximum(1 - precision * variance, 1e-8)
    return observations.values + (mean - trend.residual) * (1 + precision * without), without
