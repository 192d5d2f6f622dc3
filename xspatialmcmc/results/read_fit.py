"""From a fit's DataTree back to its model and bare draws."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from ..api.rows import Columns, Rows
from ..errors import InputError
from ..geo.categories import level_numbers
from ..geo.frame import Frame
from ..model.model import Data, Model
from ..transforms import BoxCox
from .fit_format import SAMPLE, check_format, free_fields, model_from_json, stored_names

_GROUPS = ("posterior", "knots", "observed_data", "constant_data")


@dataclass(frozen=True, eq=False)
class Sample:
    """A posterior draw under its labels."""

    chain: int
    label: int
    coefficients: np.ndarray
    noise_variance: float
    knots: np.ndarray
    beta: np.ndarray  # in the user's units


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit without its labels."""

    model: Model
    samples: np.ndarray  # of Sample, by chain and draw
    labels: dict[str, np.ndarray]
    seed: int
    token: str  # equal for equal fits, to name Dask tasks


def _read_model(tree: xr.DataTree) -> Model:
    stored = json.loads(tree.attrs["model"])
    names = stored["columns"]
    levels = {name: tuple(classes) for name, classes in names["levels"].items()}
    columns = Columns(
        names["target"], tuple(names["axes"]), tuple(names["covariates"]), names["noise"], levels
    )
    variables = {**tree["constant_data"].variables, **tree["observed_data"].variables}
    values = {
        name: level_numbers(variables[safe].values, name, levels[name])
        if name in levels
        else np.array(variables[safe], dtype=float)
        for name, safe in stored_names(columns).items()
    }
    frame = Frame(**stored["frame"])
    rows = Rows(columns, values, np.atleast_1d(variables["point"].values), frame.crs, stored["units"])
    data = Data(rows, frame, stored["transform"] and BoxCox(*stored["transform"]), stored["linear"])
    return model_from_json(data, tree.attrs["model"])


def sample_group(tree: xr.DataTree, name: str) -> xr.Dataset:
    group = tree[name].to_dataset()
    if not all(
        dim in group.coords and group[dim].dtype.kind in "iu" and (group[dim] >= 0).all() for dim in SAMPLE
    ):
        raise InputError(
            "A fit's chain and draw must keep whole numbers as labels, since they seed its fields."
        )
    group = group.expand_dims([dim for dim in SAMPLE if dim not in group.dims]).transpose(*SAMPLE, ...)
    if not all(group.sizes[dim] for dim in SAMPLE):
        raise InputError("This selection of the fit holds no draws. Select at least one chain and one draw.")
    return group


def _in_order(group: xr.Dataset, model: Model) -> xr.Dataset:
    """Undo any reordering along the dimensions that are read by position."""
    names, (levels, varying) = [field.name for field in model.fields.fields], free_fields(model.fields)
    expected: dict[str, Any] = {
        "coefficient": model.data.term_labels,
        "field": [names[k] for k in levels],
        "varying_field": [names[k] for k in varying],
        "basis": list(range(len(model.fields.centers))),
        "axis": list(model.data.rows.columns.axes),
    }
    for dim in set(expected) & set(group.coords):
        if dim not in group.dims or sorted(group[dim].values.tolist()) != sorted(expected[dim]):
            raise InputError(f"This fit lacks entries along {dim}. Select only along chain and draw.")
        group = group.sel({dim: expected[dim]})
    return group.transpose(*SAMPLE, ..., *(dim for dim in ("varying_field", "axis") if dim in group.dims))


def read_tree(tree: xr.DataTree) -> Fitted:
    if "model" not in tree.attrs or not all(group in tree.children for group in _GROUPS):
        raise InputError(
            "This DataTree is not a whole fit. Use the result of ds.nsgp.fit, with all its groups."
        )
    check_format(tree.attrs["format_version"], "This fit")
    model = _read_model(tree)
    posterior = sample_group(tree, "posterior")
    knots = sample_group(tree, "knots")
    posterior, knots = _in_order(posterior, model), _in_order(knots, model)
    labels = {dim: posterior[dim].values for dim in SAMPLE}
    if not all(np.array_equal(knots[dim], labels[dim]) for dim in SAMPLE):
        raise InputError("The groups posterior and knots hold different draws. Select on the whole fit.")
    beta = np.array(posterior["beta"])
    noise = np.array(posterior["noise_variance"])
    location = np.array(knots["location"])
    coefficients = np.tile(model.fields.prior_mean, (*noise.shape, 1, 1))
    levels, varying = free_fields(model.fields)
    if levels:
        coefficients[:, :, 0, levels] = posterior["covariance_level"].values
    if varying:
        coefficients[:, :, 1:, varying] = posterior["covariance_weight"].values
    present = ~np.isnan(location[..., 0])
    given, location = location[present], np.full((*present.shape, model.fields.dimension), np.nan)
    location[present] = model.data.frame.to_model(given)
    samples = np.empty(noise.shape, dtype=object)
    for at in np.ndindex(noise.shape):
        chain, draw = int(labels["chain"][at[0]]), int(labels["draw"][at[1]])
        samples[at] = Sample(
            chain, draw, coefficients[at], float(noise[at]), location[at][present[at]], beta[at]
        )
    token = tokenize(tree.attrs["model"], model.data.rows.values, labels, coefficients, noise, location, beta)
    return Fitted(model, samples, labels, int(tree.attrs["seed"]), token)
