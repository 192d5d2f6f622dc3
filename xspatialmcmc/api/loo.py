"""Leave-one-out predictions of a fit's rows."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from .._numerics.threads import computing
from ..model.transformations import Identity
from ..prediction.boxes import SiteBoxes
from ..prediction.leave_one_out import cavities, leave_one_out
from ..prediction.mixtures import NormalMixture
from ..prediction.new_values import NewValues
from ..results.read_fit import Fitted, read_tree
from .graphs.knots import with_stations
from .graphs.mapper import Mapper, representatives
from .graphs.predictand import Prepared
from .workers import cores_to_use


def _of_gaussian_rows(fitted: Fitted) -> tuple[np.ndarray, ...]:
    data, family, chosen = fitted.data, fitted.model.family, representatives(fitted)
    approximation = Prepared.of(data, fitted.model).approximation
    parts = [
        leave_one_out(approximation, data.observations, draw, family.dispersion(draw.parameters))
        for draw, _ in chosen
    ]
    (means, variances), weights = np.stack(parts, axis=1), np.array([weight for _, weight in chosen])
    center, spread = NormalMixture(means, variances, weights, Identity()).mean_and_sd()
    return *NormalMixture(means, variances, weights, data.transform).mean_and_sd(), (
        data.observations.values - center
    ) / spread


def _of_other_rows(fitted: Fitted) -> tuple[np.ndarray, ...]:
    data, mapper, responses = fitted.data, Mapper.of(fitted), fitted.data.responses()
    blocks = SiteBoxes(mapper.data.sites, data.dimension).blocks(data.points)
    means, variances = np.stack(
        [cavities(kriging, mapper.data, blocks, data.observations) for kriging in mapper.krigings], axis=1
    )
    field = NormalMixture(means, variances, mapper.weights, Identity())
    new = NewValues(field, fitted.model.family, responses.weights, data.transform)
    return *new.mean_and_sd(), ndtri(new.probability_below(responses).clip(1e-12, 1 - 1e-12))


def loo(fit: xr.DataTree) -> xr.Dataset:
    """Predict each row from all the others, without fitting again.

    The covariance parameters stay those of the whole fit, which flatters it a little. Rows are predicted from their
    nearest neighbours, so to judge a map across gaps use `cross_validate` with a `block`.

    Returns
    -------
    xarray.Dataset
        Along `point`: the value `observed`; the `mean` and `sd` of a new measurement there, in the target's units; and
        the `residual`, which is the error in standard deviations, after any transform. Under another family or
        with censoring, it is the normal deviate of the row's rank, taken at random within a count's or a limit's mass.

    Examples
    --------
    >>> bool(abs(fit.nsgp.loo()["residual"]).max() < 4)
    True
    """
    fitted = with_stations(read_tree(fit))
    data = fitted.data
    with computing(cores_to_use()):
        mean, sd, residual = (_of_gaussian_rows if fitted.model.family.is_exact else _of_other_rows)(fitted)
    source, columns = data.rows.as_dataset(), data.rows.columns
    observed = source[columns.target].variable
    variables = {"observed": observed, "mean": observed.copy(data=mean), "sd": observed.copy(data=sd)}
    variables["residual"] = xr.Variable("point", residual)
    coords = {name: source[name].variable for name in ("point", *columns.coordinates, "spatial_ref")}
    return xr.Dataset(variables, coords, {"target": columns.target})
