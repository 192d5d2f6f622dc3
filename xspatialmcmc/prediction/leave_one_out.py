"""Each row's prediction from the other rows, under the fit's own parameters.

Leaving out one row takes one factorisation for all. With Q the precision of the rows once η and β are integrated out,
a row's error is (Q z)ᵢ / Qᵢᵢ, with variance 1 / Qᵢᵢ. Leaving out a group or a gap takes a kriging for each row.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._numerics.parallel import side_by_side
from ..approximations.base import Approximation, Parts
from ..approximations.site_means import SiteMeans
from ..model.families import Family
from ..model.gaussian_rows import GaussianRows
from ..model.held_out import HeldOut
from ..model.model import FittedModel
from ..model.responses import Responses
from ..model.rows import ModelRows
from ..model.transformations import Identity, Transformation
from .boxes import Blocks
from .checks import Check, map_gaps
from .mapper import Mapper
from .mixtures import NormalMixture
from .moments import Kriging
from .new_values import NewValues
from .representatives import representatives
from .simulator import Simulator

_ROWS_AT_ONCE = 20_000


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


def without_each_row(fitted: FittedModel, rows: ModelRows) -> HeldOut:
    model = fitted.model
    approximations = Simulator.of(fitted, rows).approximations
    draws, weights = representatives(fitted, len(rows.points))
    moments = []
    for draw in draws:
        approximation = approximations[draw.candidate]
        moments.append(_from_precision(approximation, model.factorize(approximation, draw), rows.gaussian))
    means, variances = np.stack(moments, axis=1)

    if not model.family.is_exact:
        # The field is wanted, so the pseudo-observation's own variance is taken off. That leaves too few digits where
        # it is most of the whole, and just there the cavity is accurate.
        variances = variances - 1 / rows.gaussian.weights
        is_weak = ~(variances * rows.gaussian.weights > 1).all(axis=0)
        if is_weak.any():
            mapper = Mapper.of(fitted, rows)
            weak = rows.gaussian.subset(is_weak)
            blocks = mapper.boxes.blocks(weak.points)
            found = [cavities(kriging, mapper.data, blocks, weak) for kriging in mapper.krigings]
            means[:, is_weak], variances[:, is_weak] = np.stack(found, axis=1)
    return HeldOut(np.arange(len(rows.points)), means, model.widening**2 * variances, weights)


def without_each_group(
    fitted: FittedModel, rows: ModelRows, chosen: np.ndarray, across_gaps: bool
) -> HeldOut:
    """For the chosen rows, each without its group, and perhaps also without the sites within a gap like the map's."""
    model = fitted.model
    # A station's latent level would carry its own rows into their predictions.
    data = rows.gaussian.site_means()
    draws, weights = representatives(fitted, len(rows.points))
    remainder = model.remainder.for_trend(len(data.sites))
    approximations = [remainder.approximation(data, candidate.covariance) for candidate in model.candidates]
    krigings = []
    for draw in draws:
        approximation = approximations[draw.candidate]
        parts = model.factorize(approximation, draw)
        krigings.append(Kriging.of(approximation, parts, model.family.dispersion(draw.parameters)))

    gaps = map_gaps(rows.footprint, len(chosen)) if across_gaps else np.zeros(len(chosen))
    batches = []
    for start in range(0, len(chosen), _ROWS_AT_ONCE):
        batch = slice(start, start + _ROWS_AT_ONCE)
        check = Check(
            rows.gaussian, rows.groups, data, rows.axes, remainder.metric, chosen[batch], gaps[batch]
        )
        batches.append(np.stack(side_by_side(check.predict, krigings), axis=1))
    means, variances, noise = np.concatenate(batches, axis=2)
    if model.family.is_exact:
        variances += (
            np.c_[[kriging.dispersion for kriging in krigings]] * noise / rows.gaussian.weights[chosen]
        )
    return HeldOut(chosen, means, model.widening**2 * variances, weights)


def scored(
    held_out: HeldOut, family: Family, responses: Responses, transform: Transformation
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and sd of a new value at each row, in the target's units, and the row's standardised residual."""
    mixture = NormalMixture(held_out.means, held_out.variances, held_out.weights, Identity())
    if family.is_exact:
        center, spread = mixture.mean_and_sd()
        return *replace(mixture, transform=transform).mean_and_sd(), (responses.values - center) / spread
    new = NewValues(mixture, family, responses.weights, transform)
    return *new.mean_and_sd(), ndtri(new.probability_below(responses).clip(1e-12, 1 - 1e-12))
