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
from ..covariance.bases import RadialBasis
from ..geo.crs import spatial_ref
from ..inference.chain import Chain, KeptDraw
from ..inference.sampling import Sampling
from ..model.domain import Domain
from ..model.draw import Sample
from ..model.model import FittedModel
from ..model.priors import LONG
from .data import FILE_ROW, Data
from .effects_format import effects_group
from .fit_format import EFFECTS, FORMAT_VERSION, HELD_OUT, PSEUDO, SAMPLE, missing_class, stored_names
from .model_format import model_json
from .surface_draws import to_variables


def run_attributes(data: Data, sampling: Sampling, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, in types that netCDF holds. `model` is the exact record, and the rest are for people."""
    model = sampling.model
    posterior = sampling.posteriors[0]
    knots = posterior.knots
    basis = model.radial_bases.get(RadialBasis.name)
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
        "basis_functions": len(basis.centers) if basis else 0,
        "long_range": "yes" if any(term.name == LONG for term in model.all_terms.terms) else "no",
        "candidates": "; ".join(candidate.name for candidate in model.candidates),
        "widening": model.widening,
        "crowded_rows": model.crowded,
        "knots": "random" if isinstance(knots, Domain) else f"{len(knots)} fixed",
        **posterior.approximation.attributes,
        **settings,
        "model": model_json(data, model),
    }
    if data.is_transform_chosen:
        attrs["transform_choice"] = "auto"
    if data.rows.columns.covariates:
        attrs["effects"] = data.effects.form
    if data.rows.columns.time:
        attrs["time"] = data.rows.columns.time
    if data.rows.columns.group:
        attrs["group"] = data.rows.columns.group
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


def _posterior_group(fitted: FittedModel) -> xr.Dataset:
    def gather(value: Callable[[Sample], Any]) -> np.ndarray:
        return np.array([list(map(value, chain)) for chain in fitted.samples])

    def parameter(name: str, sample: Sample) -> float:
        return sample.parameters[name]

    variables: dict[Any, Any] = {
        "beta": ((*SAMPLE, "coefficient"), gather(lambda sample: sample.beta)),
        **{name: (SAMPLE, gather(partial(parameter, name))) for name in fitted.model.family.priors},
        "n_knots": (SAMPLE, gather(lambda sample: sample.rank)),
        **to_variables(fitted).data_vars,
        "candidate": (SAMPLE, gather(lambda sample: sample.candidate)),
    }
    return xr.Dataset(variables, {"coefficient": fitted.model.trend.labels})


def _knots_group(data: Data, samples: np.ndarray) -> xr.Dataset:
    counts = np.reshape([sample.rank for sample in samples.flat], samples.shape)
    location = np.full((*counts.shape, max(counts.max(), 1), len(data.rows.columns.axes)), np.nan)
    if counts.any():
        stacked = np.vstack([sample.knots for sample in samples.flat])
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


def build_tree(data: Data, sampling: Sampling, chains: list[Chain], attrs: dict[str, Any]) -> xr.DataTree:
    fitted = sampling.fitted(chains)
    if fitted.samples.shape != (attrs["chains"], attrs["draws"]):
        attrs = attrs | {"interrupted": 1, "chains": len(chains), "draws": fitted.samples.shape[1]}
    labels = {dim: np.arange(size) for dim, size in zip(SAMPLE, fitted.samples.shape, strict=True)}

    rows = data.rows
    source = rows.as_dataset()
    safe_names = stored_names(rows.columns)
    for name in rows.columns.levels:  # netCDF has no missing text.
        source[name] = source[name].fillna(missing_class(rows.columns.levels[name]))
    stored = {safe: source[name].variable for name, safe in safe_names.items()}
    if rows.file_rows is not None:
        stored.setdefault(FILE_ROW, xr.Variable("point", rows.file_rows))
    points = xr.Dataset(stored, {"point": rows.index, "spatial_ref": spatial_ref(rows.crs)})
    target = safe_names[rows.columns.target]
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "posterior": _posterior_group(fitted).assign_coords(labels),
        "knots": _knots_group(data, fitted.samples).assign_coords(labels),
        "sample_stats": _stats_group(chains).assign_coords(labels),
        "observed_data": points[[target]],
        "constant_data": points.drop_vars(target),
    }
    if effects := effects_group(data):
        groups[EFFECTS] = effects
    if pseudo := sampling.rows.pseudo_observations:
        variables = {"value": ("point", pseudo[0]), "precision": ("point", pseudo[1])}
        groups[PSEUDO] = xr.Dataset(variables, {"point": rows.index})
    if held_out := sampling.held_out:
        moments = {
            "mean": (("part", "checked"), held_out.means),
            "variance": (("part", "checked"), held_out.variances),
        }
        groups[HELD_OUT] = xr.Dataset(
            {"row": ("checked", held_out.rows), "weight": ("part", held_out.weights), **moments}
        )
    return xr.DataTree.from_dict(groups)
