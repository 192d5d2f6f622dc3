"""Have the chains converged?"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._numerics.threads import single_threaded
from ..covariance.placement import farthest_points, spread
from ..covariance.terms import labelled
from ..results.read_fit import Fitted, read_tree, sample_group
from .convergence import ess_bulk, r_hat

_PROBES = 8


def has_random_knots(fit: xr.DataTree) -> bool:
    return "knot_bounds" in fit.attrs


def _probe_rows(fitted: Fitted) -> np.ndarray:
    """Rows of the data that are spread over its area."""
    points = fitted.data.points
    if not fitted.model.radial_bases:
        return farthest_points(points, 1)
    sites = np.unique(points, axis=0)
    nearest = [
        np.argmin(((points - center) ** 2).sum(axis=1)) for center in spread(sites, min(_PROBES, len(sites)))
    ]
    return np.unique(nearest)


class Monitored(NamedTuple):
    """The draws of the quantities that are not fixed. Each array starts with (chain, draw)."""

    scalars: dict[str, np.ndarray]
    local: dict[tuple[str, str], np.ndarray]  # by term and parameter, as (chain, draw, probe, component)
    is_free: dict[tuple[str, str], np.ndarray]  # as (probe, component)
    probes: np.ndarray  # in the user's coordinates

    def series(self) -> dict[str, np.ndarray]:
        """Each under a label of its own."""
        series = dict(self.scalars)
        for key, values in self.local.items():
            for probe, component in np.argwhere(self.is_free[key]):
                axis = f", axis {component}" if values.shape[-1] > 1 else ""
                series[f"{labelled(*key)}[probe {probe}{axis}]"] = values[:, :, probe, component]
        return series


def scalar_draws(fit: xr.DataTree, fitted: Fitted) -> dict[str, np.ndarray]:
    """Of the quantities that are one number and are not fixed, as (chain, draw)."""
    posterior = sample_group(fit, "posterior")
    scalars = {"lp": sample_group(fit, "sample_stats")["lp"].values}
    scalars |= {
        name: posterior[name].values for name, prior in fitted.model.family.priors.items() if prior.sd
    }
    if has_random_knots(fit):
        scalars["n_knots"] = posterior["n_knots"].values
    for k, label in enumerate(fitted.model.trend.labels):
        scalars[f"beta[{label}]"] = posterior["beta"].values[..., k]
    return scalars


def monitored(fit: xr.DataTree) -> Monitored:
    fitted = read_tree(fit)
    chosen = _probe_rows(fitted)
    points = fitted.data.points[chosen]
    is_free: dict[tuple[str, str], np.ndarray] = {}
    for candidate in fitted.model.candidates:
        for key, marks in candidate.covariance.free_parameters(points).items():
            is_free[key] = is_free.get(key, marks) | marks
    with single_threaded():
        draws = [fitted.model.natural(sample, points) for sample in fitted.samples.flat]
    local = {
        key: np.reshape([draw[key] for draw in draws], fitted.samples.shape + marks.shape)
        for key, marks in is_free.items()
    }
    rows = fitted.data.rows
    return Monitored(scalar_draws(fit, fitted), local, is_free, rows.stacked(rows.columns.axes)[chosen])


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
    found = monitored(fit)
    series = found.series()
    posterior = sample_group(fit, "posterior")
    candidates = posterior.get("candidate", 0 * posterior["n_knots"]).values[0]
    rows = [
        (r_hat(values), ess_bulk(values))
        for values in map(partial(_by_candidate, candidates), series.values())
    ]
    table = pd.DataFrame(rows, index=list(series), columns=["r_hat", "ess_bulk"])
    table.attrs = {name: fit.attrs[name] for name in ("laplace_misfit",) if name in fit.attrs}
    table.attrs["probes"] = found.probes.tolist()
    return table
