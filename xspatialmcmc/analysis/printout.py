"""What `fit` and `summary` print."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..covariance.bases import CompactBasis, RadialBasis
from ..covariance.terms import MAIN, labelled
from ..geo.crs import parsed
from ..model.model import Model
from ..model.priors import LONG, SERIES, STATIC
from ..results.data import Data
from ..results.read_fit import Fitted, read_tree
from .diagnostics import monitored
from .verdict import verdict

_TERMS = {MAIN: "Matérn", STATIC: "static field", SERIES: "common series", LONG: "long range"}


def _rounded(value: float) -> str:
    """To three digits, and with no exponent for thousands."""
    return f"{float(f'{value:.3g}'):,.10g}"


def _describe_parameters(data: Data, model: Model) -> dict[str, str]:
    """The mixture, and the priors of its heaviest candidate."""
    shares = (f"{one.name} ({one.weight:.0%})" if one.weight < 1 else one.name for one in model.candidates)
    lines = {"model": ", ".join(shares), "terms": "; ".join(map(str, model.candidates))}
    covariance = model.candidates[0].covariance
    center = covariance.natural(data.points[:1], covariance.surfaces.prior_mean)
    for term in covariance.terms:
        surfaces = dict(
            zip(("sd", "smoothness", "range"), (term.loading, term.smoothness, *term.shape), strict=False)
        )
        lines[_TERMS[term.name]] = ", ".join(
            f"{name} {'fixed at' if surface.is_fixed else 'prior around'} "
            + " × ".join(dict.fromkeys(f"{value:.3g}" for value in center[term.name, name].ravel()))
            for name, surface in surfaces.items()
        )
    if not (radial := model.radial_bases.get(RadialBasis.name)):
        return lines | {"varying on": "nothing (stationary)"}
    lines["varying on"] = f"{len(radial.centers)} basis functions of width {radial.width:.4g}"
    if compact := model.radial_bases.get(CompactBasis.name):
        lines["varying on"] += f", and the sd on {len(compact.centers)} finer ones"
    varying = next(one.covariance.surfaces for one in model.candidates if one.covariance.varies)
    taus = {surface.name: varying.taus.get(surface.key(radial)) for surface in varying.members}
    return lines | {"tau": ", ".join(f"{name} {tau:.2f}" for name, tau in taus.items() if tau)}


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
            {"crowded": f"{model.crowded:,} rows in crowded spots shape the map, but not the parameters"}
            if model.crowded
            else {}
        ),
        "CRS": parsed(data.rows.crs).name if data.rows.crs else "none",
        "lengths": frame.unit + measured,
        **_describe_family(data, model),
        "transform": attrs["transform"] + (", chosen from the data" if "transform_choice" in attrs else ""),
        "trend": " + ".join(model.trend.labels),
        **_describe_parameters(data, model),
        **of_family,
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


def _distance(length: float, unit: str) -> str:
    if unit == "metre" and length >= 1000:
        return f"{_rounded(length / 1000)} km"
    return f"{_rounded(length)} m" if unit == "metre" else f"{_rounded(length)} ({unit})"


def _findings(fitted: Fitted, medians: Mapping[tuple[str, str], np.ndarray], noise: float | None) -> str:
    """In plain words, from each local parameter's medians at the probe sites."""
    frame = fitted.data.frame
    found = []
    if (MAIN, "range") in medians:
        distance = _distance(np.median(medians[MAIN, "range"]), frame.unit)
        sentence = f"Values are alike over distances of about {distance}"
        if (LONG, "range") in medians:
            sentence += f", and more weakly over {_distance(np.median(medians[LONG, 'range']), frame.unit)}"
        found.append(f"{sentence}.")
    if frame.timeline:
        found.append(
            f"They stay alike for about {_rounded(np.median(medians[MAIN, 'time_range']))} {frame.timeline.unit}."
        )
    for term, what in (
        (STATIC, "Each place has a lasting level of its own"),
        (SERIES, "All places rise and fall together"),
    ):
        if (term, "sd") in medians:
            found.append(f"{what}, with an sd of {_rounded(np.median(medians[term, 'sd']))}.")
    sds = medians.get((MAIN, "sd"), np.empty(0))
    if len(sds) > 1:
        ratio = sds.max() / sds.min()
        varies = f"The field varies {ratio:.1f} times as much in some parts as in others."
        found.append(varies if ratio > 1.5 else "The field behaves much alike everywhere.")
    if len(sds) and noise:
        share = noise / (
            noise + sum(np.mean(values**2) for (_, name), values in medians.items() if name == "sd")
        )
        ending = ", so there is little spatial structure." if share > 0.75 else "."
        found.append(f"Noise is {share:.0%} of the variance{ending}")
    return " ".join(found) or "The covariance is fixed."


class Description(NamedTuple):
    settings: dict[str, str]
    estimates: dict[str, str]
    findings: str


def describe(fit: xr.DataTree) -> Description:
    """The estimates are those of the candidate that has the most draws."""
    fitted = read_tree(fit)
    draws = monitored(fit)
    candidates = np.reshape([sample.candidate for sample in fitted.samples.flat], fitted.samples.shape)
    leader = np.bincount(candidates.ravel()).argmax()
    terms = [term.name for term in fitted.model.candidates[leader].covariance.terms]
    scalars = {name: values[candidates == leader] for name, values in draws.scalars.items()}
    medians = {
        (term, name): np.median(values[candidates == leader], axis=0)[draws.is_free[term, name]]
        for (term, name), values in draws.local.items()
        if term in terms and name != "angle"
    }
    estimates = {
        name: "{} ({} to {})".format(*map(_rounded, np.quantile(values, [0.5, 0.05, 0.95])))
        for name, values in scalars.items()
        if name not in ("lp", "beta[intercept]")
    }
    for key, values in medians.items():
        estimates[labelled(*key)] = " to ".join(dict.fromkeys(map(_rounded, (values.min(), values.max()))))
    noise = float(np.median(scalars["noise_variance"])) if "noise_variance" in scalars else None
    return Description(
        _settings(fitted.data, fitted.model, fit.attrs), estimates, _findings(fitted, medians, noise)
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
    settings, estimates, findings = describe(fit)
    return "\n".join(
        [
            _as_block(f"Fit of {fit.attrs['target']}", settings),
            _as_block("Medians, with 90% intervals or their span over the area", estimates),
            findings,
            verdict(fit)[1],
        ]
    )
