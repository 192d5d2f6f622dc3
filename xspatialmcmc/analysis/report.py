"""What `fit` tells the user."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import Argument, Message
from ..geo.crs import parsed
from ..model.model import Model
from ..results.data import Data
from ..results.read_fit import read_tree
from .convergence import MIN_DRAWS
from .diagnostics import diagnose, monitored

MAX_R_HAT, MIN_ESS = 1.05, 100


def _describe_parameters(data: Data, model: Model) -> dict[str, str]:
    surfaces, lines = model.surfaces, {}
    center = surfaces.natural(data.points[:1], surfaces.prior_mean)
    for label, (prefix, columns, *_) in zip(("Matérn", "long range"), surfaces.materns, strict=False):
        lines[label] = ", ".join(
            f"{name} {'around' if surface.sd or surface.tau else 'fixed at'} "
            + " × ".join(dict.fromkeys(f"{value:.3g}" for value in center[prefix + name].ravel()))
            for name, surface in zip(("sd", "smoothness", "range"), surfaces.priors[columns], strict=False)
        )
    if not len(surfaces.centers):
        return lines | {"varying on": "nothing (stationary)"}
    return lines | {
        "varying on": f"{len(surfaces.centers)} basis functions of width {surfaces.width:.4g}",
        "tau": ", ".join(f"{surface.name} {surface.tau:.2f}" for surface in surfaces.priors if surface.tau),
    }


def _settings(data: Data, model: Model, attrs: Mapping[Any, Any]) -> dict[str, str]:
    columns, frame = data.rows.columns, data.frame
    fixed = f"{columns.noise}, on average" if columns.noise else "fixed at"
    measured = ", on a local projection" * bool(frame.local_crs) + ", as chords of the sphere" * bool(
        frame.radius
    )
    of_family = {
        name.replace("_", " "): f"{'sampled, prior around' if prior.sd else fixed} {prior.median:.3g}"
        for name, prior in model.family.priors.items()
    }
    return {
        "data": f"{len(data.points):,} rows in {', '.join(columns.axes)}; {attrs['rows_left_out']:,} left out",
        "CRS": parsed(data.rows.crs).name if data.rows.crs else "none",
        "lengths": frame.unit + measured,
        "transform": attrs["transform"],
        "trend": " + ".join(data.term_labels),
        **_describe_parameters(data, model),
        **of_family,
        "knots": attrs["knots"],
        "remainder": model.remainder.describe(attrs),
        "sampler": f"{attrs['sampler']}, {attrs['chains']} chains of {attrs['tune']} warm-up and "
        f"{attrs['draws']} × {attrs['thin']} iterations, seed {attrs['seed']}",
    }


def _as_block(title: str, lines: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:<14} {text}" for name, text in lines.items())])


def describe_settings(data: Data, model: Model, attrs: dict[str, Any], seconds: float) -> str:
    """`seconds` is an estimate of the time of one chain."""
    time = {"time": f"roughly {seconds / 60:,.0f} minutes for a chain"} if seconds > 120 else {}
    return _as_block(f"Fitting {attrs['target']}", _settings(data, model, attrs) | time)


def _judged(tree: xr.DataTree) -> pd.DataFrame:
    return diagnose(tree).drop(index=["lp", "n_knots", "beta[intercept]"], errors="ignore")


def _convergence_advice(tree: xr.DataTree) -> str | None:
    table = _judged(tree)
    attrs = tree.attrs
    draws = tree["posterior"].sizes.get("draw", 1)
    if table.empty:
        return None
    if draws < MIN_DRAWS:
        return f"{draws} draws are too few to judge convergence. Leave draws at its default."
    r_hat, ess = table["r_hat"].fillna(np.inf), table["ess_bulk"].fillna(0)
    if r_hat.max() <= MAX_R_HAT and ess.min() >= MIN_ESS:
        return None
    # R-hat exceeds 1 by about the reciprocal of a half-chain's effective draws.
    shortfall = max(MIN_ESS / max(ess.min(), 1), (r_hat.max() - 1) / (MAX_R_HAT - 1))
    factor = math.ceil(min(1.5 * shortfall, 10))
    tune, thin = Argument("tune", 2 * attrs["tune"] or 100), Argument("thin", attrs["thin"] * factor)
    cure = Message("Run longer, with ", tune, " and ", thin)
    if attrs["sampler"] == "metropolis":
        cure = Message(cure, ", or use ", Argument("sampler", "hmc"))
    if attrs["knots"] == "random" and "taper_length" in attrs and tree["posterior"]["n_knots"].mean() > 5:
        cure = Message(
            cure,
            ". If that is slow, use ",
            Argument("remainder", "vecchia"),
            ", fix the count of knots, or lengthen the taper",
        )
    found = (
        f"R-hat is {r_hat.max():.2f} for {r_hat.idxmax()} (aim: {MAX_R_HAT}), and "
        f"the effective sample size {ess.min():.0f} for {ess.idxmin()} (aim: {MIN_ESS})"
    )
    return Message(f"The chains have not converged: {found}. ", cure, ". `diagnose` has the details.")


def warn_of_trouble(tree: xr.DataTree) -> None:
    stats, messages = tree["sample_stats"], []
    failures = int(stats["numerical_rejections"].sum())
    divergent = int(stats["diverging"].sum())
    iterations = stats["lp"].size * tree.attrs["thin"]
    if failures > 0.05 * iterations + 2:
        messages.append(
            f"{failures} proposals in {iterations} iterations were rejected as numerically singular, "
            "which cuts off part of the posterior. Use fewer fixed knots, or a larger noise variance."
        )
    if divergent > 0.02 * iterations + 1:
        messages.append(
            f"Trajectories diverged before {divergent} of {stats['lp'].size} draws, so the posterior's tails may be "
            "missed. Raise tune, give noise_variance or smoothness a value or a tighter Prior, or use a transform."
        )
    for message in filter(None, [*messages, _convergence_advice(tree)]):
        warnings.warn(message, stacklevel=4)


def summary(fit: xr.DataTree) -> str:
    """The settings, the main estimates and the verdict on convergence, as text to print.

    Examples
    --------
    >>> print(fit.nsgp.summary())
    Fit of zinc
      data           60 rows in x, y; 0 left out
    ...
    """
    series, estimates = monitored(fit)[0], dict[str, str]()
    for name, values in series.items():
        if name not in ("lp", "beta[intercept]") and "[probe" not in name:
            estimates[name] = "{:.3g} ({:.3g} to {:.3g})".format(*np.quantile(values, [0.5, 0.05, 0.95]))
    for kind in dict.fromkeys(
        name.split("[")[0] for name in series if "[probe" in name and "angle" not in name
    ):
        medians = [np.median(values) for name, values in series.items() if name.startswith(f"{kind}[probe")]
        estimates[kind] = " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(medians), max(medians))))
    verdict = (
        _convergence_advice(fit) or f"The chains have converged: R-hat ≤ {MAX_R_HAT} and ESS ≥ {MIN_ESS}."
    )
    fitted = read_tree(fit)
    settings = _as_block(f"Fit of {fit.attrs['target']}", _settings(fitted.data, fitted.model, fit.attrs))
    return "\n".join(
        [settings, _as_block("Medians, with 90% intervals or their span over the area", estimates), verdict]
    )
