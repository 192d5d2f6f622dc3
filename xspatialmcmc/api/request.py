"""What `predict` and `map` are asked for, checked once, with a word on whatever would spoil the result."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from .._numerics.memory import require_memory_to_predict
from ..checks import missing_name, one_of, valid_seed
from ..errors import Argument, InputError, Message, warn
from ..geo.locations import Locations, as_locations
from ..model.transformations import LOGIT, Clipped, Power
from ..prediction.low_rank import with_large_scales
from ..prediction.tails import mean_over_median
from ..results.read_fit import Fitted, read_tree
from .graphs.predictand import COMPONENTS, Predictand

_FAR = 3  # diagonals of the data's bounding box
_PROBES = 1000
_TAIL_RATIO = 4.0
_TAIL_RATIO_OF_A_LINK = 100.0  # patchy counts and catches do have means far above their medians


def _probes(locations: Locations) -> np.ndarray:
    some = np.unique(np.random.default_rng(0).integers(math.prod(locations.locator.shape), size=_PROBES))
    given = locations.locator.as_given(some)
    return locations.locator.frame.to_model(given[~np.isnan(given).any(axis=1)], locations.locator.crs)


def locations_for(fitted: Fitted, where: Any, with_time: bool = True) -> Locations:
    data = fitted.data
    places = data.axes.places
    locations = as_locations(
        where, data.rows.columns.axes, data.frame, data.rows.columns.time if with_time else None
    )
    points = places(_probes(locations))
    low = places(data.points).min(axis=0)
    high = places(data.points).max(axis=0)
    gap = np.linalg.norm(points - np.clip(points, low, high), axis=1).min(initial=np.inf)
    if _FAR * np.linalg.norm(high - low) < gap < np.inf:
        warn(
            f"The locations lie about {gap:,.0f} ({data.frame.unit}) from the data, so the result says little. "
            "Check their CRS, and that x and y are not swapped."
        )
    return locations


def _check_tail(fitted: Fitted, locations: Locations) -> None:
    """Far from the data, a wide distribution on the log scale has a mean that no one will ever measure."""
    link = fitted.model.family.link
    transform = link or fitted.data.transform
    if isinstance(transform, Clipped) and transform.high is None:
        transform = transform.inner
    if not isinstance(transform, Power) or transform.power >= 0.25 or not len(points := _probes(locations)):
        return
    ratio = mean_over_median(fitted, fitted.data.model_rows, points, transform)
    if ratio > (_TAIL_RATIO_OF_A_LINK if link else _TAIL_RATIO):
        found = (
            f"Far from the data, the way back from the log scale gives a mean {ratio:,.0f} times the median. "
        )
        cure = (
            "That mean and its sd are ruled by the upper tail, and cannot be trusted. Map the median, with "
        )
        warn(Message(found, cure, Argument("quantiles", [0.5]), ", or mask the grid to the data."))


def request(
    fit: xr.DataTree, where: Any, component: str, mask: Any, seed: int | None = None
) -> tuple[Fitted, Predictand, Locations]:
    one_of("component", component, COMPONENTS)
    fitted = read_tree(fit)
    require_memory_to_predict(len(fitted.data.rows.index))
    seed = fitted.seed if seed is None else valid_seed(seed)
    locations = locations_for(fitted, where)
    columns = fitted.data.rows.columns
    predictand = Predictand.of(fitted, component, seed, locations.source.variables)
    if lacking := [name for name in predictand.variables if name not in locations.source.variables]:
        role = "covariate" if lacking[0] in columns.covariates else "noise variance"
        raise InputError(
            str(missing_name(role, lacking[0], locations.source.variables)),
            f" The locations to predict at must carry {', '.join(map(repr, lacking))}. sample_rasters adds variables.",
        )
    if set(columns.covariates) & set(columns.axes[:2]) and not locations.is_in_data_crs:
        raise InputError("A coordinate is among the covariates, so `where` must be in the data's CRS.")
    if component != "link" and not fitted.data.effects.gives_scores:
        _check_tail(fitted, locations)
    if not predictand.with_remainder:
        fitted = replace(
            with_large_scales(fitted, fitted.data.model_rows), token=tokenize(fitted.token, component)
        )
    return fitted, predictand, locations if mask is None else locations.within(mask)


def provenance(fit: xr.DataTree, fitted: Fitted, component: str) -> dict[str, Any]:
    """Attributes that say what a result shows, and how it was made."""
    names = (
        "target",
        "transform",
        "trend",
        "remainder",
        "sampler",
        "inference_library",
        "inference_library_version",
    )
    rows = fitted.data.rows
    is_rate = rows.columns.exposure or fitted.model.family.link == LOGIT
    attrs = {name: fit.attrs[name] for name in names}
    attrs |= {"component": component, "fit_seed": fitted.seed, "family": fitted.model.family.name}
    if component == "observation" or (component != "link" and not is_rate):  # the target's own quantity
        attrs |= rows.names | ({"units": rows.units} if rows.units else {})
    return attrs
