"""What the writer and the reader of a fit agree on. `docs/conventions.md` describes the format."""

import json
import math
import re
from dataclasses import asdict

import numpy as np

from ..api.rows import Columns
from ..covariance.surfaces import Field, ParameterFields
from ..errors import InputError
from ..inference.posterior import NoisePrior
from ..model.model import Data, Model

FORMAT_VERSION = 1
SAMPLE = ("chain", "draw")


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


def free_fields(fields: ParameterFields) -> tuple[list[int], list[int]]:
    """The fields whose level is sampled, and those that vary over space."""
    return [k for k, f in enumerate(fields.fields) if f.sd], [k for k, f in enumerate(fields.fields) if f.tau]
