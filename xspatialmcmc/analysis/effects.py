"""Which covariates matter, and how."""

import numpy as np
import xarray as xr

from .._numerics.threads import single_threaded
from ..effects.partial import PartialEffect, partial_effects
from ..errors import Argument, InputError
from ..results.read_fit import Fitted, read_tree


def effects_of(fitted: Fitted) -> list[PartialEffect]:
    data = fitted.data
    if not data.rows.columns.covariates:
        raise InputError("This fit has no covariates. Fit with ", Argument("covariates", ...), ".")
    betas = np.array([sample.beta for sample in fitted.samples.flat])
    with single_threaded():
        return partial_effects(data.effects, data.rows_without_effects.inputs, betas)


def effects(fit: xr.DataTree) -> xr.Dataset:
    """Each covariate's importance, and its partial effect with a 95% interval.

    Effects are on the scale after any transform or link, and average zero over the data. For slopes and curves the
    interval is the posterior's. For trees it shows how their curve would change with other data, but not their bias.

    Returns
    -------
    xarray.Dataset
        Along `covariate`, the most important first: the `importance`, which is the sd of the changes that the covariate
        makes to the trend. Along `covariate` and `step`: its `value` or the `label` of its class, and the effect's
        `mean`, `q2.5` and `q97.5`. A covariate with fewer steps than others ends in NaN.

    Examples
    --------
    >>> hilly = ds.assign(height=np.sin(ds["x"] / 200) * np.cos(ds["y"] / 300))
    >>> curved = hilly.nsgp.fit("zinc", covariates=["height"], effects="smooth", seed=1, progress=False)
    >>> curved.nsgp.effects()["mean"].dims
    ('covariate', 'step')
    """
    fitted = read_tree(fit)
    found = effects_of(fitted)
    covariates = fitted.data.effects.covariates
    shape = len(found), max(len(effect.values) for effect in found)
    tables = np.full((4, *shape), np.nan)
    labels = np.full(shape, "", dtype=object)
    for k, (covariate, effect) in enumerate(zip(covariates, found, strict=True)):
        tables[:, k, : len(effect.values)] = effect.values, effect.mean, effect.low, effect.high
        if covariate.classes:
            tables[0, k] = np.nan
            labels[k, : len(covariate.classes)] = covariate.classes
    dims = ("covariate", "step")
    importance = np.array([effect.importance for effect in found])
    variables = {
        name: (dims, table) for name, table in zip(("mean", "q2.5", "q97.5"), tables[1:], strict=True)
    }
    coords = {
        "covariate": [one.title for one in covariates],
        "value": (dims, tables[0]),
        "label": (dims, labels),
    }
    attrs = {
        "target": fit.attrs["target"],
        "effects": fitted.data.effects.form,
        "scale": scale_of_effects(fitted),
    }
    result = xr.Dataset({"importance": ("covariate", importance), **variables}, coords, attrs)
    return result.isel(covariate=np.argsort(-importance, kind="stable"))


def scale_of_effects(fitted: Fitted) -> str:
    data = fitted.data
    target = data.rows.columns.target
    if data.kind.link:
        return f"log odds of {target}" if data.kind.name == "binomial" else f"log {target}"
    is_plain = np.array_equal(data.responses().values, data.rows.values[target])
    return target if is_plain else f"transformed {target}"
