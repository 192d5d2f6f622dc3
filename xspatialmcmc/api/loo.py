"""Leave-one-out predictions of a fit's rows."""

import numpy as np
import xarray as xr

from .._numerics.threads import computing
from ..model.transformations import Identity
from ..prediction.leave_one_out import leave_one_out
from ..prediction.mixtures import NormalMixture
from ..results.read_fit import read_tree
from .graphs.mapper import representatives
from .graphs.predictand import Prepared
from .workers import cores_to_use


def loo(fit: xr.DataTree) -> xr.Dataset:
    """Predict each row from all the others, without fitting again.

    The covariance parameters stay those of the whole fit, which flatters it a little. Rows are predicted from their
    nearest neighbours, so to judge a map across gaps use `cross_validate` with a `block`.

    Returns
    -------
    xarray.Dataset
        Along `point`: the value `observed`; the `mean` and `sd` of a new measurement there, in the target's units; and
        the `residual`, which is the error in standard deviations, after any transform.

    Examples
    --------
    >>> bool(abs(fit.nsgp.loo()["residual"]).max() < 4)
    True
    """
    fitted = read_tree(fit)
    data, family, chosen = fitted.data, fitted.model.family, representatives(fitted)
    with computing(cores_to_use()):
        approximation = Prepared.of(data, fitted.model).approximation
        parts = [
            leave_one_out(approximation, data.observations, draw, family.dispersion(draw.parameters))
            for draw, _ in chosen
        ]
    (means, variances), weights = np.stack(parts, axis=1), np.array([weight for _, weight in chosen])
    mean, sd = NormalMixture(means, variances, weights, data.transform).mean_and_sd()
    center, spread = NormalMixture(means, variances, weights, Identity()).mean_and_sd()
    source, columns = data.rows.as_dataset(), data.rows.columns
    observed = source[columns.target].variable
    variables = {"observed": observed, "mean": observed.copy(data=mean), "sd": observed.copy(data=sd)}
    variables["residual"] = xr.Variable("point", (data.observations.values - center) / spread)
    coords = {name: source[name].variable for name in ("point", *columns.axes, "spatial_ref")}
    return xr.Dataset(variables, coords, {"target": columns.target})
