"""A fit as an xarray.DataTree in ArviZ's schema."""

import json
import platform
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from ..covariance.surfaces import LONG, SD
from ..geo.crs import spatial_ref
from ..inference.chain import Chain, KeptDraw
from ..inference.posterior import Posterior
from ..model.domain import Domain
from ..model.draw import Draw
from ..model.mixture import candidate_of
from ..model.model import Model
from .data import Data
from .fit_format import FORMAT_VERSION, PSEUDO, SAMPLE, free_surfaces, model_json, stored_names


def run_attributes(
    data: Data, model: Model, posterior: Posterior, sampling: dict[str, Any]
) -> dict[str, Any]:
    """The settings, in types that netCDF holds. `model` is the exact record, and the rest are for people."""
    knots = posterior.knots
    attrs = {
        "format_version": FORMAT_VERSION,
        "inference_library": "xspatialmcmc",
        "inference_library_version": __version__,
        "target": data.rows.columns.target,
        "rows_left_out": data.rows.left_out,
        "family": model.family.name,
        "transform": str(data.transform),
        "trend": "linear" if data.linear else "constant",
        "length_unit": data.frame.unit,
        "basis_functions": len(model.surfaces.centers),
        "long_range": "yes" if model.surfaces.materns[-1].prefix == LONG else "no",
        "candidates": "; ".join(candidate.name for candidate in model.candidates),
        "crowded_rows": model.crowded,
        "knots": "random" if isinstance(knots, Domain) else f"{len(knots)} fixed",
        **posterior.approximation.attributes,
        **sampling,
        "model": model_json(data, model),
    }
    if data.rows.columns.time:
        attrs["time"] = data.rows.columns.time
    if isinstance(knots, Domain):
        attrs["knot_bounds"] = np.r_[knots.lower, knots.upper].tolist()
    return attrs


@cache
def library_versions() -> dict[str, str]:
    """Of those that can change a draw."""
    names = ("numpy", "scipy", "numba", "pandas", "xarray", "pyproj")
    return {"Python": platform.python_version()} | {name: version(name) for name in names}


def call_attributes(outliers: str, warned: list[Warning]) -> dict[str, Any]:
    """For the report alone. Fits of earlier releases lack them."""
    texts = list(dict.fromkeys(map(str, warned)))
    return {"outliers": outliers, "warnings": json.dumps(texts), "libraries": json.dumps(library_versions())}


def _posterior_group(data: Data, model: Model, draws: list[list[Draw]]) -> xr.Dataset:
    def gather(name: str) -> np.ndarray:
        return np.array([[getattr(draw, name) for draw in chain] for chain in draws])

    beta, coefficients = gather("beta"), gather("coefficients")
    beta = data.observations.least_squares.to_user(beta.reshape(-1, beta.shape[-1])).reshape(beta.shape)
    group = xr.Dataset(
        {
            "beta": ((*SAMPLE, "coefficient"), beta),
            **{
                name: (SAMPLE, [[d.parameters[name] for d in chain] for chain in draws])
                for name in model.family.priors
            },
            "n_knots": (SAMPLE, [[len(draw.knots) for draw in chain] for chain in draws]),
        },
        {"coefficient": data.term_labels},
    )
    names = np.array([surface.name for surface in model.surfaces.priors])
    levels, varying = free_surfaces(model.surfaces)
    if levels:
        group["covariance_level"] = (*SAMPLE, "field"), coefficients[:, :, 0, levels]
        group.coords["field"] = names[levels]
    if varying:
        group["covariance_weight"] = (
            (*SAMPLE, "basis", "varying_field"),
            coefficients[:, :, 1 : model.surfaces.first_fine, varying],
        )
        group = group.assign_coords(
            basis=np.arange(len(model.surfaces.centers)), varying_field=names[varying]
        )
    if model.surfaces.fine:
        group["fine_sd_weight"] = (*SAMPLE, "fine_basis"), coefficients[:, :, model.surfaces.first_fine :, SD]
        group.coords["fine_basis"] = np.arange(len(model.surfaces.fine.centers))
    group["candidate"] = (
        SAMPLE,
        np.tile(candidate_of(np.arange(len(draws[0])), model.candidates), (len(beta), 1)),
    )
    return group


def _knots_group(data: Data, draws: list[list[Draw]]) -> xr.Dataset:
    counts = np.array([[len(draw.knots) for draw in chain] for chain in draws])
    location = np.full((*counts.shape, max(counts.max(), 1), len(data.rows.columns.axes)), np.nan)
    if counts.any():
        stacked = np.vstack([draw.knots for chain in draws for draw in chain])
        location[np.arange(location.shape[2]) < counts[..., None]] = data.frame.from_model(stacked)
    coords = {"axis": list(data.rows.columns.axes), "spatial_ref": spatial_ref(data.frame.crs)}
    return xr.Dataset({"location": ((*SAMPLE, "knot", "axis"), location)}, coords)


def _stats_group(chains: list[Chain]) -> xr.Dataset:
    def gather(value: Callable[[KeptDraw], Any]) -> tuple[Any, Any]:
        return SAMPLE, [list(map(value, chain.kept)) for chain in chains]

    def acceptance(move: str, kept: KeptDraw) -> float:
        return kept.tally.accepted[move] / (kept.tally.proposed[move] or np.nan)

    moves = sorted({move for chain in chains for kept in chain.kept for move in kept.tally.proposed})
    variables = {
        "lp": gather(lambda kept: kept.log_density),
        "marginal_log_likelihood": gather(lambda kept: kept.log_likelihood),
        "numerical_rejections": gather(lambda kept: kept.tally.failed),
        "diverging": gather(lambda kept: kept.tally.diverged > 0),
        **{f"acceptance_{move}": gather(partial(acceptance, move)) for move in moves},
    }
    failures = sum(chain.progress.warmup_failures for chain in chains)
    return xr.Dataset(variables, attrs={"warmup_numerical_rejections": failures})


def build_tree(data: Data, model: Model, chains: list[Chain], attrs: dict[str, Any]) -> xr.DataTree:
    rows, draws = data.rows, [[kept.draw for kept in chain.kept] for chain in chains]
    if (len(draws), len(draws[0])) != (attrs["chains"], attrs["draws"]):
        attrs = attrs | {"interrupted": 1, "chains": len(draws), "draws": len(draws[0])}
    labels = {"chain": np.arange(len(chains)), "draw": np.arange(len(draws[0]))}
    source, safe_names = rows.as_dataset(), stored_names(rows.columns)
    stored = {safe: source[name].variable for name, safe in safe_names.items()}
    target = safe_names[rows.columns.target]
    points = xr.Dataset(stored, {"point": rows.index, "spatial_ref": spatial_ref(rows.crs)})
    pseudo = {
        name: ("point", values)
        for name, values in zip(("value", "precision"), data.pseudo or (), strict=False)
    }
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=attrs),
            "posterior": _posterior_group(data, model, draws).assign_coords(labels),
            "knots": _knots_group(data, draws).assign_coords(labels),
            "sample_stats": _stats_group(chains).assign_coords(labels),
            "observed_data": points[[target]],
            "constant_data": points.drop_vars(target),
            **({PSEUDO: xr.Dataset(pseudo, {"point": rows.index})} if pseudo else {}),
        }
    )
