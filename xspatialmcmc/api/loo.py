"""Predictions of a fit's own rows, each from the others."""

import numpy as np
import xarray as xr

from .._numerics.threads import computing
from ..checks import one_of
from ..errors import Argument, InputError
from ..prediction.leave_one_out import without_each_group, without_each_row
from ..results.read_fit import read_tree
from .workers import cores_to_use


def loo(fit: xr.DataTree, leave_out: str = "row") -> xr.Dataset:
    """Predict each row from the others, without fitting again.

    The covariance parameters stay those of the whole fit, which flatters it a little. With "group" and "gap" so do the
    trend's coefficients, and the covariance is the Matérn itself, with no taper or low-rank part.

    Parameters
    ----------
    leave_out : {"row", "group", "gap"}
        "row" leaves out the row alone, which suits a search for mistakes in the data. "group" leaves out its whole
        hole, track or station: the rows of its `group`, or without one those that share its x and y. "gap" also leaves
        out all rows within a distance like that from the map's cells to the data, so it shows how good the map is.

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
    >>> fit.nsgp.loo(leave_out="gap")["sd"].dims
    ('point',)
    """
    one_of("leave_out", leave_out, ("row", "group", "gap"))
    fitted = read_tree(fit)
    data = fitted.data
    rows = data.model_rows
    if leave_out != "row" and not np.ptp(rows.groups):
        found = "All sites are in one group, so none is left to predict from. Fit with a finer "
        raise InputError(found, Argument("group", ...), ", or use ", Argument("leave_out", "row"), ".")
    with computing(cores_to_use()):
        if leave_out == "row":
            held_out = without_each_row(fitted, rows)
        else:
            held_out = without_each_group(fitted, rows, np.arange(len(rows.points)), leave_out == "gap")
        mean, sd, residual = data.scored(held_out, fitted.model.family, leave_out == "gap")
    source = data.rows.as_dataset()
    columns = data.rows.columns
    observed = source[columns.target].variable
    variables = {"observed": observed, "mean": observed.copy(data=mean), "sd": observed.copy(data=sd)}
    variables["residual"] = xr.Variable("point", residual)
    coords = {name: source[name].variable for name in ("point", *columns.coordinates, "spatial_ref")}
    return xr.Dataset(variables, coords, {"target": columns.target})
