"""What `fit` tells the user."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..geo.crs import parsed
from ..model.model import Model
from ..results.read_fit import read_tree
from .convergence import MIN_DRAWS
from .diagnostics import diagnose, monitored

MAX_R_HAT, MIN_ESS = 1.05, 100


def _describe_parameters(model: Model) -> dict[str, str]:
    fields, lines = model.fields, {}
    center = fields.natural(model.data.points[:1], fields.prior_mean)
    for label, (prefix, columns, *_) in zip(("Matérn", "long range"), fields.components, strict=False):
        lines[label] = ", ".join(
            f"{name} {'around' if field.sd or field.tau else 'fixed at'} "
            + " × ".join(dict.fromkeys(f"{value:.3g}" for value in center[prefix + name].ravel()))
            for name, field in zip(("sd", "smoothness", "range"), fields.fields[columns], strict=False)
        )
    if not len(fields.centers):
        return lines | {"varying on": "nothing (stationary)"}
    return lines | {
        "varying on": f"{len(fields.centers)} basis functions of width {fields.width:.4g}",
        "tau": ", ".join(f"{field.name} {field.tau:.2f}" for field in fields.fields if field.tau),
    }


def _settings(model: Model, attrs: Mapping[Any, Any]) -> dict[str, str]:
    data, noise = model.data, model.noise
    columns = data.rows.columns
    noise_kind = (
        "sampled, prior around"
        if noise.sd
        else f"{columns.noise}, on average"
        if columns.noise
        else "fixed at"
    )
    return {
        "data": f"{len(data.points):,} rows in {', '.join(columns.axes)}; {attrs['rows_left_out']:,} left out",
        "CRS": parsed(data.rows.crs).name if data.rows.crs else "none",
        "lengths": data.frame.unit
        + (
            ", on a local projection"
            if data.frame.local_crs
            else ", as chords of the sphere"
            if data.frame.radius
            else ""
        ),
        "transform": attrs["transform"],
        "trend": " + ".join(data.term_labels),
        **_describe_parameters(model),
        "noise variance": f"{noise_kind} {noise.median:.3g}",
        "knots": attrs["knots"],
        "remainder": f"Vecchia with {model.neighbors} neighbours"
        if model.neighbors
        else f"taper of length {model.taper_length:.4g}, {attrs['entries_per_row']:.0f} entries a row, "
        f"{attrs['cholesky']} Cholesky",
        "sampler": f"{attrs['sampler']}, {attrs['chains']} chains of {attrs['tune']} warm-up and "
        f"{attrs['draws']} × {attrs['thin']} iterations, seed {attrs['seed']}",
    }


def _as_block(title: str, lines: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:<14} {text}" for name, text in lines.items())])


def describe_settings(model: Model, attrs: dict[str, Any], seconds: float) -> str:
    """`seconds` is a guess at the time of one chain."""
    time = {"time": f"roughly {seconds / 60:,.0f} minutes for a chain"} if seconds > 120 else {}
    return _as_block(f"Fitting {attrs['target']}", _settings(model, attrs) | time)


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
    cure = f"Run longer, with tune={2 * attrs['tune'] or 100} and thin={attrs['thin'] * factor}"
    if attrs["sampler"] == "metropolis":
        cure = f"Use sampler='hmc', or r{cure[1:]}"
    if (
        attrs["knots"] == "random"
        and attrs["remainder"] == "taper"
        and tree["posterior"]["n_knots"].mean() > 5
    ):
        cure += (
            ". If that is slow, use remainder='vecchia', fix the knots (knots=a count), or lengthen the taper"
        )
    return (
        f"The chains have not converged: R-hat is {r_hat.max():.2f} for {r_hat.idxmax()} (aim: {MAX_R_HAT}), and "
        f"the effective sample size {ess.min():.0f} for {ess.idxmin()} (aim: {MIN_ESS}). {cure}. "
        "fit.nsgp.diagnose() has the details."
    )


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
    """The settings, the main estimates and the verdict on convergence, as text to print."""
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
    settings = _as_block(f"Fit of {fit.attrs['target']}", _settings(read_tree(fit).model, fit.attrs))
    return "\n".join(
        [settings, _as_block("Medians, with 90% intervals or their span over the area", estimates), verdict]
    )
