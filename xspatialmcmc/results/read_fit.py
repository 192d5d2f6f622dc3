"""From a fit's DataTree back to its model and bare draws."""

import json
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from ..errors import InputError
from ..geo.categories import level_numbers
from ..model.draw import Sample
from ..model.families import FAMILIES
from ..model.held_out import HeldOut
from ..model.model import FittedModel
from .data import FILE_ROW, Data, Rows, names_in
from .effects_format import effect_arrays, with_stored_effects
from .fit_format import EFFECTS, HELD_OUT, PSEUDO, SAMPLE, migrated, missing_class, stored_names
from .model_format import columns_from_json, frame_from_json, model_from_json, transformation_from_json
from .surface_draws import from_variables, in_order

_GROUPS = ("posterior", "knots", "observed_data", "constant_data")


@dataclass(frozen=True, eq=False)
class Fitted(FittedModel):
    """A fitted model with the data and the labels that its DataTree holds."""

    data: Data
    labels: dict[str, np.ndarray]
    seed: int
    digest: int  # of the data, which keeps the fields of different data apart under one seed
    token: str  # equal for equal fits, to name Dask tasks
    held_out: HeldOut | None


def _has_pseudo_observations(tree: xr.DataTree) -> bool:
    return "propagation_misfit" in tree.attrs


def _read_data(tree: xr.DataTree, stored: dict[str, Any]) -> Data:
    columns = columns_from_json(stored)
    frame = frame_from_json(stored)
    timeline = frame.timeline
    variables = {**tree["constant_data"].variables, **tree["observed_data"].variables}

    def numbers(name: str, variable: xr.Variable) -> np.ndarray:
        if name in columns.levels:
            classes = columns.levels[name]
            labels = variable.values.astype(object)
            labels[labels == missing_class(classes)] = None
            return level_numbers(labels, name, classes)
        if timeline and name == columns.time:
            return timeline.numbers(variable, name)
        return np.array(variable, dtype=float)

    values = {name: numbers(name, variables[safe]) for name, safe in stored_names(columns).items()}
    index = np.atleast_1d(variables["point"].values)
    has_file_rows = FILE_ROW in variables and FILE_ROW not in stored_names(columns).values()
    rows = Rows(
        columns,
        values,
        index,
        frame.crs,
        stored["units"],
        calendar=getattr(timeline, "calendar", None),
        names=names_in(variables[stored_names(columns)[columns.target]].attrs),
        file_rows=np.atleast_1d(variables[FILE_ROW].values) if has_file_rows else None,
    )
    pseudo = None
    if _has_pseudo_observations(tree):
        pseudo = np.array(tree[PSEUDO]["value"]), np.array(tree[PSEUDO]["precision"])
    kind = FAMILIES[stored["family"]["name"]]
    data = Data(rows, frame, transformation_from_json(stored), stored["linear"], kind, pseudo)
    if not columns.allows_gaps:
        return data
    return with_stored_effects(
        data, stored["effects"], tree[EFFECTS].variables if EFFECTS in tree.children else {}
    )


def _read_held_out(tree: xr.DataTree, data: Data) -> HeldOut | None:
    if HELD_OUT not in tree.children:
        return None
    group = tree[HELD_OUT].to_dataset().transpose("part", "checked")
    rows = group["row"].values.astype(np.intp)
    if rows.max() >= len(data.rows.index):  # The user has selected some of the fit's rows.
        return None
    return HeldOut(rows, group["mean"].values, group["variance"].values, group["weight"].values)


def _digest_of_version_1(rows: Rows) -> int:
    """The first format stored no digest. Its fields were seeded by the ranks of the target."""
    target = rows.values[rows.columns.target]
    by_site = np.lexsort([target, *(rows.values[axis] for axis in rows.columns.axes)])
    return zlib.crc32(np.argsort(target[by_site], kind="stable").astype("<i8").tobytes())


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


def read_tree(tree: xr.DataTree) -> Fitted:
    groups = (*_GROUPS, PSEUDO) if _has_pseudo_observations(tree) else _GROUPS
    if "model" not in tree.attrs or not all(group in tree.children for group in groups):
        raise InputError(
            "This DataTree is not a whole fit. Use the result of ds.nsgp.fit, with all its groups."
        )
    stored = migrated(json.loads(tree.attrs["model"]), tree.attrs["format_version"])
    data = _read_data(tree, stored)
    model = model_from_json(data, stored)
    posterior = sample_group(tree, "posterior")
    knots = sample_group(tree, "knots")
    labels = {dim: posterior[dim].values for dim in SAMPLE}
    if not all(np.array_equal(knots[dim], labels[dim]) for dim in SAMPLE):
        raise InputError("The groups posterior and knots hold different draws. Select on the whole fit.")

    beta = in_order(posterior["beta"], {"coefficient": model.trend.labels})
    parameters = {name: np.array(posterior[name]) for name in model.family.priors}
    weights = from_variables(posterior, model)
    candidates = np.array(posterior.get("candidate", np.zeros(beta.shape[:2])), dtype=int)
    given = in_order(knots["location"], {"axis": list(data.rows.columns.axes)})
    is_present = ~np.isnan(given[..., 0])
    locations = np.full((*is_present.shape, len(model.axes.place)), np.nan)
    locations[is_present] = data.frame.spatial.to_model(given[is_present])

    samples = np.empty(candidates.shape, dtype=object)
    for at, candidate in np.ndenumerate(candidates):
        samples[at] = Sample(
            weights=weights[candidate][at],
            parameters={name: float(values[at]) for name, values in parameters.items()},
            knots=locations[at][is_present[at]],
            beta=beta[at],
            candidate=int(candidate),
            chain=int(labels["chain"][at[0]]),
            label=int(labels["draw"][at[1]]),
        )
    draws = labels, weights, candidates, parameters, locations, beta
    token = tokenize(
        tree.attrs["model"], data.rows.values, data.pseudo_observations, effect_arrays(data), draws
    )
    digest = stored["digest"] or _digest_of_version_1(data.rows)
    return Fitted(
        model, samples, data, labels, int(tree.attrs["seed"]), digest, token, _read_held_out(tree, data)
    )
