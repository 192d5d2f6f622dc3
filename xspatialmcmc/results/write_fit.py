"""A fit as an xarray.DataTree in ArviZ's schema."""

from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from ..approximations.base import Likelihood
from ..approximations.taper.likelihood import TaperedLikelihood
from ..geo.crs import spatial_ref
from ..inference.chain import Chain, Job, Record
from ..model.domain import Domain
from ..model.draw import Draw
from ..model.model import Model
from .fit_format import FORMAT_VERSION, SAMPLE, free_fields, model_json, stored_names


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
    levels, varying = free_fields(model.fields)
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
    source, safe_names = rows.as_dataset(), stored_names(rows.columns)
    stored = {safe: source[name].variable for name, safe in safe_names.items()}
    target = safe_names[rows.columns.target]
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
