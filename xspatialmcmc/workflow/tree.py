"""A fit as an xarray.DataTree in ArviZ's schema, and back. `docs/conventions.md` describes the format."""

import json
import math
import re
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from .._version import __version__
from ..errors import InputError
from ..geo.categories import level_numbers
from ..geo.crs import spatial_ref
from ..geo.frame import Frame
from ..likelihood.base import Likelihood
from ..likelihood.tapered import TaperedLikelihood
from ..model.domain import Domain
from ..model.draw import Draw
from ..model.fields import Field, ParameterFields
from ..sampling.chain import Chain, Job, Record
from ..sampling.posterior import NoisePrior
from ..transforms import BoxCox
from .model import Data, Model
from .rows import Columns, Rows

FORMAT_VERSION = 1
SAMPLE = ("chain", "draw")
_GROUPS = ("posterior", "knots", "observed_data", "constant_data")


def _stored_names(columns: Columns) -> dict[str, str]:
    """A DataTree reads a slash as a path and has uses of its own for two names, and netCDF refuses some more."""
    stored: dict[str, str] = {}
    for name in columns.roles:
        safe = re.sub(r"^(?![^\W_])", "v", re.sub(r"[/\\\x00-\x1f\x7f]|\s$", "_", name))
        while safe in ("point", "spatial_ref", *stored.values()) or (safe != name and safe in columns.roles):
            safe += "_"
        stored[name] = safe
    return stored


def model_json(model: Model) -> str:
    data, fields = model.data, model.fields
    return json.dumps(
        {
            "columns": asdict(data.rows.columns),
            "units": data.rows.units,
            "frame": asdict(data.frame),
            "transform": data.transform and [float(data.transform.power), float(data.transform.shift)],
            "linear": data.linear,
            "fields": [asdict(field) for field in fields.fields],
            "basis_centers": fields.centers.tolist(),
            "basis_width": fields.width,
            "noise": asdict(model.noise),
            "taper_length": None if model.neighbors else model.taper_length,
            "neighbors": model.neighbors,
        }
    )


def _remainder_attributes(model: Model, likelihood: Likelihood) -> dict[str, Any]:
    if not isinstance(likelihood, TaperedLikelihood):
        return {"remainder": "vecchia", "neighbors": model.neighbors}
    pattern = likelihood.pattern
    return {
        "remainder": "taper",
        "taper_length": model.taper_length,
        "entries_per_row": 2 * len(pattern.indices) / len(pattern.order) - 1,
        "cholesky": pattern.backend,
    }


def run_attributes(model: Model, job: Job, sampler: str, chains: int, seed: int) -> dict[str, Any]:
    """The settings, in types that netCDF holds. `model` is the exact record, and the rest are for people."""
    posterior, transform = job.sampler.posterior, model.data.transform
    knots = posterior.knots
    attrs = {
        "format_version": FORMAT_VERSION,
        "inference_library": "xspatialmcmc",
        "inference_library_version": __version__,
        "target": model.data.rows.columns.target,
        "rows_left_out": model.data.rows.left_out,
        "transform": "none"
        if transform is None
        else str(transform)
        if transform.power
        else f"Log(shift={transform.shift:g})",
        "trend": "linear" if model.data.linear else "constant",
        "length_unit": model.data.frame.unit,
        "basis_functions": len(model.fields.centers),
        "long_range": "yes" if len(model.fields.components) > 1 else "no",
        "knots": "random" if isinstance(knots, Domain) else f"{len(knots)} fixed",
        **_remainder_attributes(model, posterior.likelihood),
        "sampler": sampler,
        "chains": chains,
        "tune": job.sampler.tune,
        "draws": job.draws,
        "thin": job.thin,
        "seed": seed,
        "model": model_json(model),
    }
    if isinstance(knots, Domain):
        attrs["knot_bounds"] = np.r_[knots.lower, knots.upper].tolist()
    return attrs


def _free_fields(fields: ParameterFields) -> tuple[list[int], list[int]]:
    """The fields whose level is sampled, and those that vary over space."""
    return [k for k, f in enumerate(fields.fields) if f.sd], [k for k, f in enumerate(fields.fields) if f.tau]


def _posterior_group(model: Model, draws: list[list[Draw]]) -> xr.Dataset:
    def gather(name: str) -> np.ndarray:
        return np.array([[getattr(draw, name) for draw in chain] for chain in draws])

    beta, coefficients = gather("beta"), gather("coefficients")
    beta = model.data.least_squares.to_user(beta.reshape(-1, beta.shape[-1])).reshape(beta.shape)
    group = xr.Dataset(
        {
            "beta": ((*SAMPLE, "coefficient"), beta),
            "noise_variance": (SAMPLE, gather("noise_variance")),
            "n_knots": (SAMPLE, [[len(draw.knots) for draw in chain] for chain in draws]),
        },
        {"coefficient": model.data.term_labels},
    )
    names = np.array([field.name for field in model.fields.fields])
    levels, varying = _free_fields(model.fields)
    if levels:
        group["covariance_level"] = (*SAMPLE, "field"), coefficients[:, :, 0, levels]
        group.coords["field"] = names[levels]
    if varying:
        group["covariance_weight"] = (*SAMPLE, "basis", "varying_field"), coefficients[:, :, 1:, varying]
        group = group.assign_coords(basis=np.arange(len(model.fields.centers)), varying_field=names[varying])
    return group


def _knots_group(model: Model, draws: list[list[Draw]]) -> xr.Dataset:
    counts = np.array([[len(draw.knots) for draw in chain] for chain in draws])
    location = np.full((*counts.shape, max(counts.max(), 1), len(model.data.rows.columns.axes)), np.nan)
    if counts.any():
        stacked = np.vstack([draw.knots for chain in draws for draw in chain])
        location[np.arange(location.shape[2]) < counts[..., None]] = model.data.frame.from_model(stacked)
    coords = {"axis": list(model.data.rows.columns.axes), "spatial_ref": spatial_ref(model.data.frame.crs)}
    return xr.Dataset({"location": ((*SAMPLE, "knot", "axis"), location)}, coords)


def _stats_group(chains: list[Chain], moves: tuple[str, ...]) -> xr.Dataset:
    def rate(record: Record, move: str) -> float:
        proposed = record.tally.proposed[move]
        return record.tally.accepted[move] / proposed if proposed else np.nan

    records = [chain.records for chain in chains]
    variables = {
        "lp": (SAMPLE, [[record.log_density for record in chain] for chain in records]),
        "marginal_log_likelihood": (
            SAMPLE,
            [[record.log_likelihood for record in chain] for chain in records],
        ),
        "numerical_rejections": (SAMPLE, [[record.tally.failed for record in chain] for chain in records]),
        "diverging": (SAMPLE, [[record.tally.diverged > 0 for record in chain] for chain in records]),
    }
    for move in moves:
        rates = [[rate(record, move) for record in chain] for chain in records]
        if not np.isnan(rates).all():
            variables[f"acceptance_{move}"] = SAMPLE, rates
    return xr.Dataset(
        variables, attrs={"warmup_numerical_rejections": sum(c.state.warmup_failures for c in chains)}
    )


def build_tree(model: Model, job: Job, chains: list[Chain], attrs: dict[str, Any]) -> xr.DataTree:
    rows, draws = model.data.rows, [[record.draw for record in chain.records] for chain in chains]
    labels = {"chain": np.arange(len(chains)), "draw": np.arange(len(draws[0]))}
    source = rows.as_dataset()
    stored = {safe: source[name].variable for name, safe in _stored_names(rows.columns).items()}
    target = _stored_names(rows.columns)[rows.columns.target]
    points = xr.Dataset(stored, {"point": rows.index, "spatial_ref": spatial_ref(rows.crs)})
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=attrs),
            "posterior": _posterior_group(model, draws).assign_coords(labels),
            "knots": _knots_group(model, draws).assign_coords(labels),
            "sample_stats": _stats_group(chains, job.sampler.moves).assign_coords(labels),
            "observed_data": points[[target]],
            "constant_data": points.drop_vars(target),
        }
    )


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
        for name, safe in _stored_names(columns).items()
    }
    frame = Frame(**stored["frame"])
    rows = Rows(columns, values, np.atleast_1d(variables["point"].values), frame.crs, stored["units"])
    data = Data(rows, frame, stored["transform"] and BoxCox(*stored["transform"]), stored["linear"])
    return model_from_json(data, tree.attrs["model"])


def model_from_json(data: Data, text: str) -> Model:
    stored, on_sphere = json.loads(text), bool(data.frame.radius)
    fields = ParameterFields(
        tuple(Field(**field) for field in stored["fields"]),
        np.reshape(stored["basis_centers"], (-1, len(data.rows.columns.axes) + on_sphere)),
        stored["basis_width"],
        on_sphere,
    )
    return Model(
        data, fields, NoisePrior(**stored["noise"]), stored["taper_length"] or math.inf, stored["neighbors"]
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


def _in_order(group: xr.Dataset, model: Model) -> xr.Dataset:
    """Undo any reordering along the dimensions that are read by position."""
    names, (levels, varying) = [field.name for field in model.fields.fields], _free_fields(model.fields)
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


def check_format(version: int, what: str, known: int = FORMAT_VERSION) -> None:
    if version > known:
        raise InputError(
            f"{what} has the newer format {version}, and this release reads up to {known}. Upgrade xspatialmcmc."
        )


def read_tree(tree: xr.DataTree) -> Fitted:
    if "model" not in tree.attrs or not all(group in tree.children for group in _GROUPS):
        raise InputError(
            "This DataTree is not a whole fit. Use the result of ds.nsgp.fit, with all its groups."
        )
    check_format(tree.attrs["format_version"], "This fit")
    model, posterior, knots = (
        _read_model(tree),
        sample_group(tree, "posterior"),
        sample_group(tree, "knots"),
    )
    posterior, knots = _in_order(posterior, model), _in_order(knots, model)
    labels = {dim: posterior[dim].values for dim in SAMPLE}
    if not all(np.array_equal(knots[dim], labels[dim]) for dim in SAMPLE):
        raise InputError("The groups posterior and knots hold different draws. Select on the whole fit.")
    beta, noise, location = (
        np.array(posterior["beta"]),
        np.array(posterior["noise_variance"]),
        np.array(knots["location"]),
    )
    coefficients = np.tile(model.fields.prior_mean, (*noise.shape, 1, 1))
    levels, varying = _free_fields(model.fields)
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
