"""From a fit's DataTree back to its model and bare draws."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from ..covariance.surfaces import SD
from ..errors import InputError
from ..geo.categories import level_numbers
from ..model.draw import Draw
from ..model.families import FAMILIES
from ..model.model import Model
from .data import Data, Rows
from .fit_format import (
    PSEUDO,
    SAMPLE,
    columns_and_frame,
    free_surfaces,
    migrated,
    model_from_json,
    stored_names,
    transformation_from_json,
)

_GROUPS = ("posterior", "knots", "observed_data", "constant_data")


@dataclass(frozen=True, eq=False)
class Sample(Draw):
    """A posterior draw under its labels, with β in the user's units."""

    chain: int
    label: int
    candidate: int


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit without its labels."""

    data: Data
    model: Model
    samples: np.ndarray  # of Sample, by chain and draw
    labels: dict[str, np.ndarray]
    seed: int
    token: str  # equal for equal fits, to name Dask tasks


def _read_data(tree: xr.DataTree, stored: dict[str, Any]) -> Data:
    columns, frame = columns_and_frame(stored)
    variables = {**tree["constant_data"].variables, **tree["observed_data"].variables}
    values = {
        name: level_numbers(variables[safe].values, name, columns.levels[name])
        if name in columns.levels
        else frame.timeline.numbers(variables[safe], name)
        if frame.timeline and name == columns.time
        else np.array(variables[safe], dtype=float)
        for name, safe in stored_names(columns).items()
    }
    rows = Rows(
        columns,
        values,
        np.atleast_1d(variables["point"].values),
        frame.crs,
        stored["units"],
        0,
        frame.timeline.calendar if frame.timeline else None,
    )
    pseudo = None
    if "propagation_misfit" in tree.attrs:
        pseudo = np.array(tree[PSEUDO]["value"]), np.array(tree[PSEUDO]["precision"])
    return Data(
        rows,
        frame,
        transformation_from_json(stored),
        stored["linear"],
        FAMILIES[stored["family"]["name"]],
        pseudo,
    )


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


def _in_order(group: xr.Dataset, data: Data, model: Model) -> xr.Dataset:
    """Undo any reordering along the dimensions that are read by position."""
    names = [prior.name for prior in model.surfaces.priors]
    levels, varying = free_surfaces(model.surfaces)
    expected: dict[str, Any] = {
        "coefficient": data.term_labels,
        "field": [names[k] for k in levels],
        "varying_field": [names[k] for k in varying],
        "basis": list(range(len(model.surfaces.centers))),
        "fine_basis": list(range(len(model.surfaces.prior_sd) - model.surfaces.first_fine)),
        "axis": list(data.rows.columns.axes),
    }
    for dim in set(expected) & set(group.coords):
        if dim not in group.dims or sorted(group[dim].values.tolist()) != sorted(expected[dim]):
            raise InputError(f"This fit lacks entries along {dim}. Select only along chain and draw.")
        group = group.sel({dim: expected[dim]})
    return group.transpose(*SAMPLE, ..., *(dim for dim in ("varying_field", "axis") if dim in group.dims))


def read_tree(tree: xr.DataTree) -> Fitted:
    groups = _GROUPS + (PSEUDO,) * ("propagation_misfit" in tree.attrs)
    if "model" not in tree.attrs or not all(group in tree.children for group in groups):
        raise InputError(
            "This DataTree is not a whole fit. Use the result of ds.nsgp.fit, with all its groups."
        )
    stored = migrated(json.loads(tree.attrs["model"]), tree.attrs["format_version"])
    data = _read_data(tree, stored)
    model = model_from_json(data, stored)
    posterior, knots = (_in_order(sample_group(tree, name), data, model) for name in ("posterior", "knots"))
    labels = {dim: posterior[dim].values for dim in SAMPLE}
    if not all(np.array_equal(knots[dim], labels[dim]) for dim in SAMPLE):
        raise InputError("The groups posterior and knots hold different draws. Select on the whole fit.")
    beta, location = np.array(posterior["beta"]), np.array(knots["location"])
    parameters = {name: np.array(posterior[name]) for name in model.family.priors}
    coefficients = np.tile(model.surfaces.prior_mean, (*beta.shape[:2], 1, 1))
    levels, varying = free_surfaces(model.surfaces)
    if levels:
        coefficients[:, :, 0, levels] = posterior["covariance_level"].values
    if varying:
        coefficients[:, :, 1 : model.surfaces.first_fine, varying] = posterior["covariance_weight"].values
    if model.surfaces.fine:
        coefficients[:, :, model.surfaces.first_fine :, SD] = posterior["fine_sd_weight"].values
    candidate = np.array(posterior.get("candidate", 0 * posterior["n_knots"]), dtype=int)
    present = ~np.isnan(location[..., 0])
    given, location = location[present], np.full((*present.shape, model.surfaces.dimension), np.nan)
    location[present] = data.frame.spatial.to_model(given)
    samples = np.empty(beta.shape[:2], dtype=object)
    for at in np.ndindex(beta.shape[:2]):
        chain, draw = int(labels["chain"][at[0]]), int(labels["draw"][at[1]])
        of_family = {name: float(values[at]) for name, values in parameters.items()}
        samples[at] = Sample(
            coefficients[at], of_family, location[at][present[at]], beta[at], chain, draw, int(candidate[at])
        )
    token = tokenize(
        tree.attrs["model"], data.rows.values, data.pseudo, labels, coefficients, parameters, location, beta
    )
    return Fitted(data, model, samples, labels, int(tree.attrs["seed"]), token)
