"""What the writer and the reader of a fit agree on. `docs/conventions.md` describes the format."""

import json
import math
import re
from dataclasses import astuple, fields, replace
from operator import itemgetter
from typing import Any

import numpy as np

from ..approximations.remainders import REMAINDERS
from ..covariance.fine_basis import FineBasis
from ..covariance.surfaces import SurfacePrior, Surfaces
from ..errors import InputError
from ..geo.frame import Frame
from ..geo.times import Timeline
from ..model.candidates import Candidate
from ..model.families import FAMILIES
from ..model.families.base import Family, LogNormal
from ..model.mixture import union
from ..model.model import Model
from ..model.transformations import Identity, LogOdds, Power, Transformation
from .data import Columns, Data

FORMAT_VERSION = 2
SAMPLE = ("chain", "draw")
PSEUDO = "pseudo_observations"  # the group of a fit whose rows are not Gaussian

# The stored names of each record's parts, in the order of its class's fields.
_COLUMNS = ("target", "axes", "covariates", "noise", "levels", "exposure", "trials", "censored", "time")
_FRAME = ("crs", "local_crs", "center_longitude", "radius")
_TIMELINE = ("calendar", "origin", "step", "length", "periods")
_SURFACE = ("name", "mean", "sd", "tau", "offset", "span")
_PARAMETER = ("median", "sd", "low", "high")


def _named(names: tuple[str, ...], record: Any) -> dict[str, Any]:
    return dict(zip(names, astuple(record), strict=True))


def check_format(version: int, what: str, known: int = FORMAT_VERSION) -> None:
    if version > known:
        raise InputError(
            f"{what} has the newer format {version}, and this release reads up to {known}. Upgrade xspatialmcmc."
        )


def stored_names(columns: Columns) -> dict[str, str]:
    """A DataTree reads a slash as a path and has uses of its own for two names, and netCDF refuses some more."""
    stored: dict[str, str] = {}
    for name in columns.roles:
        safe = re.sub(r"^(?![^\W_])", "v", re.sub(r"[/\\\x00-\x1f\x7f]|\s$", "_", name))
        while safe in ("point", "spatial_ref", *stored.values()) or (safe != name and safe in columns.roles):
            safe += "_"
        stored[name] = safe
    return stored


def migrated(stored: dict[str, Any], version: int) -> dict[str, Any]:
    """The attribute `model` of an earlier format, in today's. Each new version adds its step here."""
    check_format(version, "This fit")
    if version < 2:  # Gaussian noise, one candidate, and no fine basis
        only = {"name": "Matérn", "weight": 1.0, "fields": stored["fields"], "fine_tau": 0.0}
        stored = stored | {
            "candidates": [only],
            "fine_basis": None,
            "crowded": 0,
            "digest": None,
            "timeline": None,
        }
        noise = stored["noise"] | {"low": 0.0, "high": None}
        stored["family"] = {"name": "gaussian", "parameters": {"noise_variance": noise}, "settings": []}
        stored["columns"] = stored["columns"] | dict.fromkeys(_COLUMNS[5:])
    return stored


def _family_json(family: Family) -> dict[str, Any]:
    parameters = {
        name: _named(_PARAMETER, prior)
        | ({"high": None} if prior.high == math.inf else {})  # JSON has no infinity
        for name, prior in family.priors.items()
    }
    return {"name": family.name, "parameters": parameters, "settings": astuple(family)[1:]}


def _family_from_json(stored: dict[str, Any]) -> Family:
    priors = {
        name: LogNormal(prior["median"], prior["sd"], prior["low"], prior["high"] or math.inf)
        for name, prior in stored["parameters"].items()
    }
    return FAMILIES[stored["name"]](priors, *stored["settings"])


def model_json(data: Data, model: Model) -> str:
    surfaces = model.surfaces
    stored = {
        "columns": _named(_COLUMNS, data.rows.columns),
        "units": data.rows.units,
        "frame": dict(zip(_FRAME, astuple(data.frame), strict=False)),
        "timeline": data.frame.timeline and _named(_TIMELINE, data.frame.timeline),
        "transform": list(astuple(data.transform)) or None,
        "linear": data.linear,
        "fields": [_named(_SURFACE, prior) for prior in surfaces.priors],
        "basis_centers": surfaces.centers.tolist(),
        "basis_width": surfaces.width,
        "fine_basis": surfaces.fine
        and {"centers": surfaces.fine.centers.tolist(), "radius": surfaces.fine.radius},
        "candidates": [
            {
                "name": c.name,
                "weight": c.weight,
                "fields": [_named(_SURFACE, prior) for prior in c.surfaces.priors],
                "fine_tau": c.surfaces.taus[-1],
            }
            for c in model.candidates
        ],
        "crowded": model.crowded,
        "digest": model.digest,
        "family": _family_json(model.family),
    }
    return json.dumps(stored | {"taper_length": None, "neighbors": 0} | vars(model.remainder))


def columns_and_frame(stored: dict[str, Any]) -> tuple[Columns, Frame]:
    target, axes, covariates, noise, levels, *others = itemgetter(*_COLUMNS)(stored["columns"])
    columns = Columns(
        target, tuple(axes), tuple(covariates), noise, {k: tuple(v) for k, v in levels.items()}, *others
    )
    timeline = stored["timeline"] and Timeline(*itemgetter(*_TIMELINE)(stored["timeline"]))
    timeline = timeline and replace(timeline, periods=tuple(timeline.periods))
    return columns, replace(Frame(*itemgetter(*_FRAME)(stored["frame"])), timeline=timeline)


def transformation_from_json(stored: dict[str, Any]) -> Transformation:
    numbers = stored["transform"] or []
    return {0: Identity, 2: Power, 3: LogOdds}[len(numbers)](*numbers)


def model_from_json(data: Data, stored: dict[str, Any]) -> Model:
    on_sphere, fine = bool(data.frame.radius), stored["fine_basis"]
    centers, candidates = (
        np.reshape(stored["basis_centers"], (-1, len(data.rows.columns.axes) + on_sphere)),
        [],
    )
    for entry in stored["candidates"]:
        priors = tuple(SurfacePrior(*itemgetter(*_SURFACE)(prior)) for prior in entry["fields"])
        basis = fine and FineBasis(np.array(fine["centers"]), fine["radius"], entry["fine_tau"])
        surfaces = Surfaces(
            priors,
            centers,
            stored["basis_width"],
            on_sphere,
            basis,
            data.frame.timeline.speed if data.frame.timeline else None,
        )
        candidates.append(Candidate(entry["name"], surfaces.pruned(), entry["weight"]))
    kind = next(kind for _, kind in REMAINDERS.values() if stored.get(fields(kind)[0].name))
    remainder = kind(*(stored[setting.name] for setting in fields(kind)))
    family = _family_from_json(stored["family"])
    return Model(union(candidates), family, remainder, tuple(candidates), stored["crowded"], stored["digest"])


def free_surfaces(surfaces: Surfaces) -> tuple[list[int], list[int]]:
    """The surfaces whose level is sampled, and those that vary over space."""
    priors = list(enumerate(surfaces.priors))
    return [k for k, prior in priors if prior.sd], [k for k, prior in priors if prior.tau]
