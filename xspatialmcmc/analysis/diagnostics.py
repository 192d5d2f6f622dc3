"""Have the chains converged?"""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from .._numerics.threads import single_threaded
from ..covariance.placement import farthest_points, spread
from ..results.read_fit import Fitted, read_tree, sample_group
from .convergence import ess_bulk, r_hat

_PROBES = 8


def _probe_rows(fitted: Fitted) -> np.ndarray:
    """Rows of the data that are spread over its area."""
    points = fitted.data.points
    if not len(fitted.model.surfaces.centers):
        return farthest_points(points, 1)
    sites = np.unique(points, axis=0)
    nearest = [
        np.argmin(((points - center) ** 2).sum(axis=1)) for center in spread(sites, min(_PROBES, len(sites)))
    ]
    return np.unique(nearest)


def _surface_series(fitted: Fitted, points: np.ndarray) -> dict[str, np.ndarray]:
    """Each parameter at each point, but for those that no free coefficient moves."""
    surfaces = fitted.model.surfaces
    with single_threaded():
        draws = [surfaces.natural(points, sample.coefficients) for sample in fitted.samples.flat]
    center, moved = (
        surfaces.natural(points, surfaces.prior_mean + shift * surfaces.prior_sd) for shift in (0, 0.1)
    )
    series = {}
    for name in center:
        values = np.stack([draw[name] for draw in draws]).reshape(*fitted.samples.shape, *center[name].shape)
        for at in map(tuple, np.argwhere(~np.isclose(center[name], moved[name], rtol=1e-9, atol=0))):
            suffix = f", axis {at[1]}" if center[name].size > len(points) else ""
            series[f"{name}[probe {at[0]}{suffix}]"] = values[:, :, *at]
    return series


def monitored(fit: xr.DataTree) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each quantity as (chain, draw), and the probe sites."""
    fitted, posterior = read_tree(fit), sample_group(fit, "posterior")
    rows, chosen = fitted.data.rows, _probe_rows(fitted)
    scalars = {"lp": sample_group(fit, "sample_stats")["lp"].values}
    scalars |= {
        name: posterior[name].values for name, prior in fitted.model.family.priors.items() if prior.sd
    }
    if fit.attrs["knots"] == "random":
        scalars["n_knots"] = posterior["n_knots"].values
    scalars |= {
        f"beta[{name}]": posterior["beta"].values[..., k] for k, name in enumerate(fitted.data.term_labels)
    }
    return scalars | _surface_series(fitted, fitted.data.points[chosen]), rows.stacked(rows.columns.axes)[
        chosen
    ]


def _by_candidate(candidates: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The draws of a mixture, as each candidate's stretch on a common scale. One that fixes the quantity has none."""
    parts = [values[:, candidates == k] for k in np.unique(candidates)]
    moving = [
        (part - part.mean()) / part.std() for part in parts if np.ptp(part) > 1e-9 * np.abs(values).max()
    ]
    return np.hstack(moving) if moving and len(parts) > 1 else values


def diagnose(fit: xr.DataTree) -> pd.DataFrame:
    """Convergence diagnostics (Vehtari et al., 2021).

    Aim at `r_hat` of at most 1.05 and `ess_bulk` of at least 100 for the noise variance and the parameter
    surfaces. `lp`, `n_knots` and the intercept follow the knots, which mix more slowly and matter less.

    Laplace's draws are independent, so these say nothing of them. Their check is ``attrs["laplace_misfit"]``.

    Returns
    -------
    pandas.DataFrame
        Rank-normalised split `r_hat` and `ess_bulk`, with a row for `lp`, each scalar, and each parameter
        surface at up to eight probe sites. Fixed parameters have no row. ``attrs["probes"]`` lists the sites.

    Examples
    --------
    >>> list(fit.nsgp.diagnose().loc["noise_variance"].index)
    ['r_hat', 'ess_bulk']
    """
    series, probes = monitored(fit)
    posterior = sample_group(fit, "posterior")
    candidates = posterior.get("candidate", 0 * posterior["n_knots"]).values[0]
    rows = [
        (r_hat(values), ess_bulk(values))
        for values in map(partial(_by_candidate, candidates), series.values())
    ]
    table = pd.DataFrame(rows, index=list(series), columns=["r_hat", "ess_bulk"])
    table.attrs = {name: fit.attrs[name] for name in ("laplace_misfit",) if name in fit.attrs}
    table.attrs["probes"] = probes.tolist()
    return table
