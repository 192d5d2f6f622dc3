"""What a report says of the data, the trend, the warnings and the settings."""

import json

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ..analysis.verdict import warn_of_trouble
from ..errors import recorded_warnings
from ..geo.crs import parsed
from ..model.transformations import Identity
from ..results.data import Data
from ..results.write_fit import library_versions
from .view import View
from .wording import amount, date_labels, number

_LISTED = 5  # classes in a sentence, or covariates in a paragraph
_DIRECT = 0.7
_MOST_NAMED = 12


def _span_of_dates(data: Data, time: str) -> str:
    times = data.rows.values[time]
    return " to ".join(date_labels(np.array([times.min(), times.max()]), data.rows))


def lead(data: Data) -> str:
    time = data.rows.columns.time
    span = f", from {_span_of_dates(data, time)}" if time else ""
    return f"A map with its uncertainty, made from {len(data.points):,} rows of data{span}."


def of_data(fit: xr.DataTree, data: Data) -> dict[str, str]:
    rows, columns = data.rows, data.rows.columns
    values, marks = rows.values[columns.target], data.responses().censored
    low, lower, median, upper, high = np.quantile(values, [0, 0.05, 0.5, 0.95, 1])
    left_out = fit.attrs["rows_left_out"]
    facts = {
        "Rows": f"{len(values):,} used, {f'{left_out:,}' if left_out else 'none'} left out",
        "Median": amount(median, rows.units, 4),
        "Middle 90%": f"{number(lower, 4)} to {amount(upper, rows.units, 4)}",
        "Least and greatest": f"{number(low, 4)} and {amount(high, rows.units, 4)}",
    }
    if zeros := np.count_nonzero(values == 0):
        facts["Zeros"] = f"{zeros:,} rows ({zeros / len(values):.1%})"
    for mark, side in ((-1, "Below a limit"), (1, "Above a limit")):
        if count := np.count_nonzero(marks == mark):
            facts[side] = (
                f"{count:,} rows ({count / len(values):.1%}), shown and counted here at their limits"
            )
    if columns.time:
        facts["Dates"] = (
            f"{len(np.unique(rows.values[columns.time])):,}, {_span_of_dates(data, columns.time)}"
        )
    if columns.covariates:
        facts["Covariates"] = ", ".join(columns.covariates[:_MOST_NAMED])
        if len(columns.covariates) > _MOST_NAMED:
            facts["Covariates"] += f" and {len(columns.covariates) - _MOST_NAMED} more"
    system = parsed(rows.crs).name if rows.crs else "no stated reference system"
    return facts | {"Coordinates": f"{', '.join(columns.axes)} in {system}"}


def _of_classes(beta: xr.DataArray, name: str, classes: tuple[str, ...], target: str) -> str:
    """The pairs of classes that differ clearly, whichever class the coefficients happen to be measured from."""
    others = beta.sel(coefficient=[f"{name}[{label}]" for label in classes[1:]]).values.reshape(
        -1, len(classes) - 1
    )
    levels = np.pad(others, ((0, 0), (1, 0)))
    mean = levels.mean(axis=0)
    covariance = np.cov(levels.T, bias=True)
    variances = covariance.diagonal()[:, None] + covariance.diagonal() - 2 * covariance
    # Among many pairs some differ by chance, so together they get the 10% that one covariate has.
    pairs = len(classes) * (len(classes) - 1) / 2
    z = (mean[:, None] - mean) / np.sqrt(np.maximum(variances, 1e-300))
    is_higher = z > ndtri(1 - 0.05 / pairs)
    clear = [
        f"higher in {classes[k]} than in {' or '.join(classes[j] for j in np.flatnonzero(is_higher[k])[:_LISTED])}"
        for k in np.argsort(-mean)
        if is_higher[k].any()
    ]
    return f"By {name}, {target} is {', and '.join(clear[:_LISTED])}." if clear else ""


def _of_partial_effect(effect: xr.Dataset, target: str) -> str:
    name = effect["covariate"].item()
    mean = effect["mean"].values
    if effect["label"].values[0]:
        high, low = effect["label"].values[[mean.argmax(), mean.argmin()]]
        return f"By {name}, {target} is highest in {high} and lowest in {low}."
    # The share of the curve's path that leads from its start to its end.
    directness = (mean[-1] - mean[0]) / np.abs(np.diff(mean)).sum()
    if abs(directness) > _DIRECT:
        return f"Where {name} is higher, {target} is {'higher' if directness > 0 else 'lower'}."
    high, low = effect["value"].values[[mean.argmax(), mean.argmin()]]
    return f"{target} is highest where {name} is about {number(high)}, and lowest where it is about {number(low)}."


def _of_partial_effects(found: xr.Dataset, target: str) -> list[str]:
    """The most important of the covariates whose intervals part at least two of their values."""
    is_clear = found["q2.5"].max("step") > found["q97.5"].min("step")
    clear = found.isel(covariate=is_clear.values)
    if not (count := clear.sizes["covariate"]):
        return [f"The data show no clear link between any one covariate and {target}."]
    listed = (clear.isel(covariate=k).dropna("step", subset=["mean"]) for k in range(min(count, _LISTED)))
    total = found.sizes["covariate"]
    lead = [f"Of the {total} covariates, {count} show a clear effect, the strongest first."] * (total > 1)
    return [*lead, *(_of_partial_effect(effect, target) for effect in listed)]


def effects(fit: xr.DataTree, data: Data, found: xr.Dataset | None) -> list[str]:
    """`found` is from `fit.nsgp.effects`. A linear effect is named if its 90% interval does not hold zero."""
    target = data.rows.columns.target
    if found is None:
        return []
    if data.effects.form == "none":
        return ["The covariates did not help to predict held-out rows, so the map does not use them."]
    if data.effects.form != "linear":
        return _of_partial_effects(found, target)
    beta = fit["posterior"]["beta"].transpose(..., "coefficient")
    sentences = []
    for name, classes in data.rows.columns.covariate_levels.items():
        if classes:
            sentence = _of_classes(beta, name, classes, target)
        else:
            low, high = np.quantile(beta.sel(coefficient=name), [0.05, 0.95])
            way = "higher" if low > 0 else "lower"
            sentence = "" if low <= 0 <= high else f"Where {name} is higher, {target} is {way}."
        sentences.append(sentence or f"The data show no clear link between {name} and {target}.")
    return sentences


def of_novelty(view: View) -> str:
    """Of the cells that the pictures show."""
    shown = [panel["novelty"].values.ravel() for panel in view.panels.values() if "novelty" in panel]
    if not shown or np.isnan(values := np.concatenate(shown)).all():
        return ""
    share = np.mean(values[~np.isnan(values)] > 1)
    if not share:
        return "Nowhere on the map are the covariates more unlike the data than the checks have seen."
    return (
        f"On {'under 1%' if share < 0.01 else f'{share:.0%}'} of the map the novelty is above 1: the covariates are "
        "more unlike the data than the checks have seen, and the errors may be larger than stated."
    )


def scale(data: Data) -> str:
    """That of the estimates, if it is not the data's."""
    if data.kind.link:
        return "the log odds" if data.kind.name == "binomial" else "the logarithm of the expected value"
    if data.effects.gives_scores:
        return "normal scores, which say how unusual a value is for its covariates"
    return "" if data.transform == Identity() else f"the transformed values ({data.transform})"


def warnings_of(fit: xr.DataTree, view: View) -> list[str]:
    """Those on sampling are not stored: they follow from the draws, and a checkpoint would change their cure."""
    with recorded_warnings(silent=True) as on_sampling:
        warn_of_trouble(fit, resumable=False)
    return [
        *json.loads(fit.attrs.get("warnings", "[]")),
        *dict.fromkeys(map(view.spell, on_sampling + view.warnings)),
    ]


def further_settings(fit: xr.DataTree, data: Data) -> dict[str, str]:
    periods = data.frame.timeline.periods if data.frame.timeline else ()
    return {
        **({"period": f"{periods[0]:.7g}"} if periods else {}),
        "outliers": fit.attrs.get("outliers", "not recorded"),
        "seed": str(fit.attrs["seed"]),
    }


def versions(fit: xr.DataTree) -> str:
    is_recorded = "libraries" in fit.attrs
    libraries = json.loads(fit.attrs["libraries"]) if is_recorded else library_versions()
    listed = ", ".join(f"{name} {version}" for name, version in libraries.items())
    others = ", on" if is_recorded else ", which did not record its libraries. This report was made on"
    return f"Fitted with xspatialmcmc {fit.attrs['inference_library_version']}{others} {listed}."
