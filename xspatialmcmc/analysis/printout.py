"""What `fit` and `summary` print."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..covariance.surfaces import LONG, SERIES, STATIC
from ..geo.crs import parsed
from ..model.model import Model
from ..results.data import Data
from ..results.read_fit import Fitted, read_tree
from .diagnostics import monitored
from .verdict import verdict

_PARTS = {"": "Matérn", STATIC: "static field", SERIES: "common series", LONG: "long range"}


def _rounded(value: float) -> str:
    """To three digits, and with no exponent for thousands."""
    return f"{float(f'{value:.3g}'):,.10g}"


def _describe_parameters(data: Data, model: Model) -> dict[str, str]:
    surfaces = model.candidates[0].surfaces
    lines = {
        "model": ", ".join(f"{c.name} ({c.weight:.0%})" if c.weight < 1 else c.name for c in model.candidates)
    }
    center = surfaces.natural(data.points[:1], surfaces.prior_mean)
    for prefix, columns, *_ in surfaces.materns:
        lines[_PARTS[prefix]] = ", ".join(
            f"{name} {'around' if surface.sd or surface.tau else 'fixed at'} "
            + " × ".join(dict.fromkeys(f"{value:.3g}" for value in center[prefix + name].ravel()))
            for name, surface in zip(("sd", "smoothness", "range"), surfaces.priors[columns], strict=False)
            if prefix + name in center
        )
    if not len(surfaces.centers):
        return lines | {"varying on": "nothing (stationary)"}
    return lines | {
        "varying on": f"{len(surfaces.centers)} basis functions of width {surfaces.width:.4g}"
        + (f", and the sd on {len(surfaces.fine.centers)} finer ones" if surfaces.fine else ""),
        "tau": ", ".join(f"{surface.name} {surface.tau:.2f}" for surface in surfaces.priors if surface.tau),
    }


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
    columns, frame, sites = data.rows.columns, data.frame, len(data.observations.by_site[0])
    length = "{chains} chains of {tune} warm-up and {draws} × {thin} iterations"
    if "laplace_misfit" in attrs:
        length = "{chains} × {draws} draws, misfit {laplace_misfit:.2g}"
    fixed = f"{columns.noise}, on average" if columns.noise else "fixed at"
    free = "sampled, prior around" if model.family.is_exact else "learnt, around"
    measured = ", on a local projection" * bool(frame.local_crs) + ", as chords of the sphere" * bool(
        frame.radius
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
        "transform": attrs["transform"],
        "trend": " + ".join(data.term_labels),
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


def _findings(fitted: Fitted, series: Mapping[str, np.ndarray]) -> str:
    """In plain words, from the draws of the heaviest candidate."""

    def medians(name: str) -> np.ndarray:
        return np.array(
            [np.median(values) for key, values in series.items() if key.startswith(f"{name}[probe")]
        )

    found, unit, (sd, long, ranges) = [], fitted.data.frame.unit, map(medians, ("sd", "long_sd", "range"))
    if len(ranges):
        reach = (
            f", and more weakly over {_distance(np.median(medians('long_range')), unit)}"
            if len(long) and len(medians("long_range"))
            else ""
        )
        found.append(f"Values are alike over distances of about {_distance(np.median(ranges), unit)}{reach}.")
    if fitted.data.frame.timeline and len(lasting := medians("time_range")):
        found.append(
            f"They stay alike for about {_rounded(np.median(lasting))} {fitted.data.frame.timeline.unit}."
        )
    for name, what in (
        (STATIC, "Each place has a lasting level of its own"),
        (SERIES, "All places rise and fall together"),
    ):
        if len(part := medians(f"{name}sd")):
            found.append(f"{what}, with an sd of {_rounded(np.median(part))}.")
    if len(sd) > 1:
        ratio = sd.max() / sd.min()
        found.append(
            f"The field varies {ratio:.1f} times as much in some parts as in others."
            if ratio > 1.5
            else "The field behaves much alike everywhere."
        )
    if len(sd) and "noise_variance" in series:
        noise = np.median(series["noise_variance"])
        share = noise / (
            noise + sum(np.mean(part**2) for part in (medians(f"{name}sd") for name in _PARTS) if len(part))
        )
        found.append(
            f"Noise is {share:.0%} of the variance"
            + (", so there is little spatial structure." if share > 0.75 else ".")
        )
    return " ".join(found) or "The covariance is fixed."


class Description(NamedTuple):
    settings: dict[str, str]
    estimates: dict[str, str]
    findings: str


def describe(fit: xr.DataTree) -> Description:
    fitted, estimates = read_tree(fit), dict[str, str]()
    candidates = np.array([sample.candidate for sample in fitted.samples.flat])
    leading = candidates == np.bincount(candidates).argmax()
    series = {name: values.ravel()[leading] for name, values in monitored(fit)[0].items()}
    if fitted.model.candidates[candidates[leading][0]].surfaces.materns[-1].prefix != LONG:
        series = {name: values for name, values in series.items() if not name.startswith(LONG)}
    for name, values in series.items():
        if name not in ("lp", "beta[intercept]") and "[probe" not in name:
            estimates[name] = "{} ({} to {})".format(*map(_rounded, np.quantile(values, [0.5, 0.05, 0.95])))
    for kind in dict.fromkeys(
        name.split("[")[0] for name in series if "[probe" in name and "angle" not in name
    ):
        medians = [np.median(values) for name, values in series.items() if name.startswith(f"{kind}[probe")]
        estimates[kind] = " to ".join(dict.fromkeys(map(_rounded, (min(medians), max(medians)))))
    return Description(_settings(fitted.data, fitted.model, fit.attrs), estimates, _findings(fitted, series))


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
