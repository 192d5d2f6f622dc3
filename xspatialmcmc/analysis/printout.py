"""What `fit` and `summary` print."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..covariance.bases import CompactBasis, RadialBasis
from ..covariance.terms import MAIN
from ..effects.curves import Curves
from ..effects.forest import Forest
from ..geo.crs import parsed
from ..inference.effect_choice import FORMS
from ..model.families import Gaussian
from ..model.model import Model
from ..model.priors import LONG, SERIES, STATIC
from ..results.data import Data
from ..results.read_fit import read_tree
from .diagnostics import scalar_draws
from .findings import findings, local_estimates, local_medians, of_checks, rounded
from .verdict import verdict

_TERMS = {MAIN: "Matérn", STATIC: "static field", SERIES: "common series", LONG: "long range"}
_MOST_LISTED = 30  # terms of the trend


def _priors(data: Data, model: Model) -> dict[str, str]:
    """Those of each term. Where the candidates differ, each one's is given."""
    options: dict[str, dict[str, list[str]]] = {}
    for covariance in (candidate.covariance for candidate in model.candidates):
        center = covariance.natural(data.points[:1], covariance.surfaces.prior_mean)
        for term in covariance.terms:
            surfaces = (term.loading, term.smoothness, *term.shape)
            for name, surface in zip(("sd", "smoothness", "range"), surfaces, strict=False):
                values = " × ".join(
                    dict.fromkeys(f"{value:.3g}" for value in center[term.name, name].ravel())
                )
                text = f"fixed at {values}" if surface.is_fixed else f"prior around {values}"
                options.setdefault(_TERMS[term.name], {}).setdefault(name, []).append(text)
    return {
        term: ", ".join(f"{name} {' or '.join(dict.fromkeys(texts))}" for name, texts in of_term.items())
        for term, of_term in options.items()
    }


def _describe_parameters(data: Data, model: Model) -> dict[str, str]:
    shares = (f"{one.name} ({one.weight:.0%})" if one.weight < 1 else one.name for one in model.candidates)
    lines = {"model": ", ".join(shares), "terms": "; ".join(map(str, model.candidates))} | _priors(
        data, model
    )
    if not (radial := model.radial_bases.get(RadialBasis.name)):
        return lines | {"varying on": "nothing (stationary)"}
    lines["varying on"] = f"{len(radial.centers)} basis functions of width {radial.width:.4g}"
    if compact := model.radial_bases.get(CompactBasis.name):
        lines["varying on"] += f", and the sd on {len(compact.centers)} finer ones"
    by_candidate = []
    for candidate in model.candidates:
        surfaces = candidate.covariance.surfaces
        taus = {surface.name: surfaces.taus.get(surface.key(radial)) for surface in surfaces.members}
        if listed := ", ".join(f"{name} {tau:.2f}" for name, tau in taus.items() if tau):
            by_candidate.append(f"{listed} in {candidate.name}" if len(model.candidates) > 1 else listed)
    return lines | {"tau": "; ".join(by_candidate)}


def _describe_family(data: Data, model: Model) -> dict[str, str]:
    columns, marks = data.rows.columns, data.responses().censored
    weight = (
        f", with the {columns.roles[columns.weight]} in {columns.weight}"
        if columns.weight and not columns.noise
        else ""
    )
    lines = {"family": model.family.name + weight}
    if marks.any():
        sides = ((np.count_nonzero(marks == mark), side) for mark, side in ((-1, "below"), (1, "above")))
        found = " and ".join(f"{count:,} rows lie {side} their limits" for count, side in sides if count)
        lines["censored"] = f"{found}, as {columns.censored} says"
    return lines


def _describe_trend(data: Data) -> dict[str, str]:
    effects = data.effects
    count = len(effects.covariates)
    labels = data.trend_without_effects.labels
    if isinstance(effects, Curves):
        used = f"{np.count_nonzero(effects.counts)} of {count} covariates"
        labels.append(f"smooth effects of {used}, in {effects.table.shape[1]} terms")
    elif isinstance(effects, Forest):
        axes = len(data.axes.names)
        used = (
            f"{len({column for column in effects.features.columns if column >= axes})} of {count} covariates"
        )
        how = "whose normal scores the field fits" if effects.gives_scores else "as one term"
        labels.append(f"a forest of {len(effects.trees.roots)} trees on {used}, {how}")
    else:
        labels = data.trend.labels
    if len(labels) > _MOST_LISTED:
        labels = [*labels[: _MOST_LISTED - 1], f"{len(labels) - _MOST_LISTED + 1} more"]
    lines = {"trend": " + ".join(labels)}
    if scores := data.effect_scores:
        measure = "log score" if data.kind is not Gaussian or data.responses().censored.any() else "CRPS"
        listed = ", ".join(
            f"{form} {scores[form]:.4g}" if form in scores else f"{form} not possible" for form in FORMS
        )
        lines["effects"] = f"{effects.form}, chosen by the least {measure} on held-out rows: {listed}"
    return lines


def _settings(data: Data, model: Model, attrs: Mapping[Any, Any]) -> dict[str, str]:
    columns = data.rows.columns
    frame = data.frame
    sites = len(data.model_rows.sites)
    length = "{chains} chains of {tune} warm-up and {draws} × {thin} iterations"
    if "laplace_misfit" in attrs:
        length = "{chains} × {draws} draws, misfit {laplace_misfit:.2g}"
    if "importance_ess" in attrs:
        length = "{chains} × {draws} draws by the exact likelihood, effective size {importance_ess:.0f}"
    if "failed_importance_ess" in attrs:
        length += ", as importance sampling reached an effective size of only {failed_importance_ess:.0f}"
    fixed = f"{columns.noise}, on average" if columns.noise else "fixed at"
    free = "sampled, prior around" if model.family.is_exact else "learnt, around"
    measured = (
        ", on a local projection" if frame.local_crs else ", as chords of the sphere" if frame.radius else ""
    )
    of_family = {
        name.replace("_", " "): f"{free if prior.sd else fixed} {prior.median:.3g}"
        for name, prior in model.family.priors.items()
    }
    return {
        "data": f"{len(data.points):,} rows in {', '.join(columns.coordinates)}; {attrs['rows_left_out']:,} left out",
        **({"sites": f"{sites:,} distinct; the other rows repeat them"} if sites < len(data.points) else {}),
        **(
            {
                "crowded": f"{model.crowded:,} rows in crowded spots shape the map and trend, but not the covariance"
            }
            if model.crowded
            else {}
        ),
        "CRS": parsed(data.rows.crs).name if data.rows.crs else "none",
        "lengths": frame.unit + measured,
        **_describe_family(data, model),
        "transform": attrs["transform"] + (", chosen from the data" if "transform_choice" in attrs else ""),
        **_describe_trend(data),
        **_describe_parameters(data, model),
        **of_family,
        **(
            {"widening": f"{model.widening:.2f} times each sd, as held-out rows asked"}
            if model.widening > 1
            else {}
        ),
        "knots": attrs["knots"],
        "remainder": model.remainder.describe(attrs),
        "sampler": f"{{sampler}}, {length}, seed {{seed}}".format_map(attrs),
    }


def _as_block(title: str, lines: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:<14} {text}" for name, text in lines.items())])


def describe_settings(data: Data, model: Model, attrs: dict[str, Any], seconds: float) -> str:
    """`seconds` is an estimate of the time of one chain."""
    time = {"time": f"roughly {seconds / 60:,.0f} minutes for a chain"} if seconds > 120 else {}
    return _as_block(f"Fitting {attrs['target']}", _settings(data, model, attrs) | time)


class Description(NamedTuple):
    settings: dict[str, str]
    estimates: dict[str, str]
    findings: str
    checks: str


def describe(fit: xr.DataTree) -> Description:
    fitted = read_tree(fit)
    effects = fitted.data.effects
    labels = fitted.model.trend.labels
    # The terms of curves mean nothing one by one.
    unlisted = labels[
        len(fitted.data.trend_without_effects.labels) if isinstance(effects, Curves) else _MOST_LISTED :
    ]
    estimates = {
        name: "{} ({} to {})".format(*map(rounded, np.quantile(values, [0.5, 0.05, 0.95])))
        for name, values in scalar_draws(fit, fitted).items()
        if name not in ("lp", "beta[intercept]", *(f"beta[{label}]" for label in unlisted))
    }
    local = local_medians(fitted)
    settings = _settings(fitted.data, fitted.model, fit.attrs)
    return Description(
        settings, estimates | local_estimates(local), findings(fitted, local), of_checks(fitted)
    )


def summary(fit: xr.DataTree) -> str:
    """The settings, the main estimates and the verdict on convergence, as text to print.

    Examples
    --------
    >>> print(fit.nsgp.summary())
    Fit of zinc
      data           60 rows in x, y; 0 left out
    ...
    """
    return spelled_summary(fit, str)


def spelled_summary(fit: xr.DataTree, spell: Callable[[Any], str]) -> str:
    """`spell` words the verdict's cure, for Python or for the command."""
    description = describe(fit)
    return "\n".join(
        [
            _as_block(f"Fit of {fit.attrs['target']}", description.settings),
            _as_block("Medians, with 90% intervals or their span over the area", description.estimates),
            *filter(None, [description.findings, description.checks]),
            spell(verdict(fit)[1]),
        ]
    )
