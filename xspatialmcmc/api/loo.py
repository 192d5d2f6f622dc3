"""Leave-one-out predictions of a fit's rows."""

import xarray as xr

from .._numerics.threads import computing
from ..prediction.leave_one_out import leave_one_out
from ..results.read_fit import read_tree
from .workers import cores_to_use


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
    fitted = read_tree(fit)
    data = fitted.data
    with computing(cores_to_use()):
        mean, sd, residual = leave_one_out(fitted, data.model_rows, data.transform)
    source = data.rows.as_dataset()
    columns = data.rows.columns
    observed = source[columns.target].variable
    variables = {"observed": observed, "mean": observed.copy(data=mean), "sd": observed.copy(data=sd)}
    variables["residual"] = xr.Variable("point", residual)
    coords = {name: source[name].variable for name in ("point", *columns.coordinates, "spatial_ref")}
    return xr.Dataset(variables, coords, {"target": columns.target})
