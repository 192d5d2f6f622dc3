"""Each row's prediction from all the others, from one factorisation.

With Q the precision of the rows once η and β are integrated out, a row's error is (Q z)ᵢ / Qᵢᵢ, with variance 1 / Qᵢᵢ.
"""

import numpy as np
from scipy.special import ndtri

from ..approximations.base import Approximation, Parts
from ..approximations.site_means import SiteMeans
from ..model.gaussian_rows import GaussianRows
from ..model.model import FittedModel
from ..model.rows import ModelRows
from ..model.transformations import Identity, Transformation
from ..neighbors.search import Neighbors
from .boxes import Blocks, SiteBoxes
from .mapper import Mapper
from .mixtures import NormalMixture
from .moments import Kriging
from .new_values import NewValues
from .representatives import representatives
from .simulator import Simulator


def _from_precision(
    approximation: Approximation, parts: Parts, rows: GaussianRows
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a new value in place of each row."""
    solved, diagonal = approximation.precision(parts)
    size = len(parts.evaluation.root)
    data = approximation.data
    trend = rows.least_squares

    # From sites to rows, which differ from their site's mean by their errors alone.
    site = np.argsort(approximation.order)[rows.by_site[1]]
    share = rows.weights * data.variances[site]
    precision = rows.weights / parts.noise[site]
    deviations = np.column_stack([trend.orthogonal, trend.residual]) - data.columns[site]
    products = share[:, None] * solved[site, :size]
    products[:, parts.process.rank :] += precision[:, None] * deviations
    products = products @ parts.evaluation.moment_root()[:size, :size]
    given_trend = share**2 * diagonal[site] + (1 - share) * precision

    # A row that alone decides a term of the trend cannot be predicted.
    marginal = given_trend - (products[:, :-1] ** 2).sum(axis=1)
    variance = 1 / np.where(marginal > 1e-9 * given_trend, marginal, np.nan)
    return rows.values - products[:, -1] * variance, variance


def cavities(
    kriging: Kriging, data: SiteMeans, blocks: Blocks, rows: GaussianRows
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the field at each row, given all the other rows.

    The field is kriged from all rows, and the row's own likelihood is then divided out. The formula above would leave
    too few digits where the noise far exceeds the field's variance.
    """
    trend = rows.least_squares
    precision = rows.weights / (kriging.dispersion * kriging.noise_factors(rows.points))
    mean, variance = kriging.moments(data, blocks, rows.points, trend.orthogonal)
    without = variance / np.maximum(1 - precision * variance, 1e-8)
    return rows.values + (mean - trend.residual) * (1 + precision * without), without


def _of_gaussian_rows(
    fitted: FittedModel, rows: ModelRows, transform: Transformation
) -> tuple[np.ndarray, ...]:
    approximations = Simulator.of(fitted, rows).approximations
    draws, weights = representatives(fitted, len(rows.points))
    moments = []
    for draw in draws:
        approximation = approximations[draw.candidate]
        moments.append(
            _from_precision(approximation, fitted.model.factorize(approximation, draw), rows.gaussian)
        )
    means, variances = np.stack(moments, axis=1)
    center, spread = NormalMixture(means, variances, weights, Identity()).mean_and_sd()
    residuals = (rows.gaussian.values - center) / spread
    return *NormalMixture(means, variances, weights, transform).mean_and_sd(), residuals


def _of_other_rows(fitted: FittedModel, rows: ModelRows, transform: Transformation) -> tuple[np.ndarray, ...]:
    mapper = Mapper.of(fitted, rows)
    blocks = SiteBoxes(Neighbors(mapper.data.sites, fitted.model.remainder.metric), rows.axes).blocks(
        rows.points
    )
    moments = [cavities(kriging, mapper.data, blocks, rows.gaussian) for kriging in mapper.krigings]
    means, variances = np.stack(moments, axis=1)
    field = NormalMixture(means, variances, mapper.weights, Identity())
    new = NewValues(field, fitted.model.family, rows.responses.weights, transform)
    return *new.mean_and_sd(), ndtri(new.probability_below(rows.responses).clip(1e-12, 1 - 1e-12))


def leave_one_out(fitted: FittedModel, rows: ModelRows, transform: Transformation) -> tuple[np.ndarray, ...]:
    """The mean and sd of a new value at each row, in the target's units, and the row's standardised residual."""
    return (_of_gaussian_rows if fitted.model.family.is_exact else _of_other_rows)(fitted, rows, transform)
