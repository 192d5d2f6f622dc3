"""The model and its frame as JSON, and back. Every part is stored under a name."""

import json
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..approximations.remainders import REMAINDERS
from ..covariance.anisotropy import ANISOTROPIES
from ..covariance.bases import BasisFunctions, CompactBasis, Intercept, RadialBasis
from ..covariance.covariance import Covariance
from ..covariance.inputs import Axes
from ..covariance.surfaces import Block, Link, Probit, Saturating, Surface
from ..covariance.terms import Term
from ..geo.frame import Frame
from ..geo.times import Timeline
from ..model.families import FAMILIES
from ..model.families.base import Family, LogNormal
from ..model.mixture import Candidate
from ..model.model import Model
from ..model.transformations import Clipped, Identity, LogOdds, Power, Transformation
from .data import Columns, Data
from .effects_format import effects_json

Json = dict[str, Any]

_LINKS = {"identity": Link, "probit": Probit, "saturating": Saturating}
_TRANSFORMATIONS = {"identity": Identity, "power": Power, "log_odds": LogOdds}
_BASES = {kind.name: kind for kind in (RadialBasis, CompactBasis)}


def _tagged(record: Any, kinds: dict[str, Any]) -> Json:
    """A dataclass's fields, with the name of its kind."""
    return {"kind": next(name for name, kind in kinds.items() if type(record) is kind)} | asdict(record)


def _untagged(stored: Json, kinds: dict[str, Any]) -> Any:
    return kinds[stored["kind"]](**{name: value for name, value in stored.items() if name != "kind"})


def _surface_json(surface: Surface) -> Json:
    blocks = [{"basis": block.basis.name, "tau": block.tau, "mean": block.mean} for block in surface.blocks]
    return {"name": surface.name, "link": _tagged(surface.link, _LINKS), "blocks": blocks}


def _covariance_json(covariance: Covariance) -> Json:
    terms = [
        {
            "name": term.name,
            "place": term.place,
            "anisotropy": term.anisotropy.name,
            "loading": _surface_json(term.loading),
            "smoothness": _surface_json(term.smoothness),
            "shape": list(map(_surface_json, term.shape)),
            "scales": {name: _surface_json(surface) for name, surface in term.scales.items()},
        }
        for term in covariance.terms
    ]
    return {"terms": terms, "noise": _surface_json(covariance.noise)}


def _covariance_from_json(stored: Json, axes: Axes, bases: dict[str, BasisFunctions]) -> Covariance:
    def surface(entry: Json) -> Surface:
        blocks = (Block(bases[block["basis"]], block["tau"], block["mean"]) for block in entry["blocks"])
        return Surface(entry["name"], tuple(blocks), _untagged(entry["link"], _LINKS))

    terms = (
        Term(
            name=term["name"],
            place=tuple(term["place"]),
            anisotropy=ANISOTROPIES[term["anisotropy"]](len(axes.place)),
            loading=surface(term["loading"]),
            smoothness=surface(term["smoothness"]),
            shape=tuple(map(surface, term["shape"])),
            scales={name: surface(entry) for name, entry in term["scales"].items()},
        )
        for term in stored["terms"]
    )
    return Covariance(axes, tuple(terms), surface(stored["noise"]))


def _transformation_json(transform: Transformation) -> Json:
    if isinstance(transform, Clipped):
        return {
            "transform": _tagged(transform.inner, _TRANSFORMATIONS),
            "bounds": [transform.low, transform.high],
        }
    return {"transform": _tagged(transform, _TRANSFORMATIONS)}


def _family_json(family: Family) -> Json:
    settings = asdict(family)
    parameters = settings.pop("priors")
    for prior in parameters.values():  # JSON has no infinity.
        prior["high"] = None if prior["high"] == math.inf else prior["high"]
    return {"name": family.name, "parameters": parameters, "settings": settings}


def _family_from_json(stored: Json) -> Family:
    priors = {
        name: LogNormal(**(prior | {"high": prior["high"] or math.inf}))
        for name, prior in stored["parameters"].items()
    }
    return FAMILIES[stored["name"]](priors, **stored["settings"])


def model_json(data: Data, model: Model) -> str:
    bases = {
        name: {"inputs": basis.inputs, "centers": basis.centers.tolist(), "width": basis.width}
        for name, basis in model.radial_bases.items()
    }
    candidates = [
        {"name": candidate.name, "weight": candidate.weight} | _covariance_json(candidate.covariance)
        for candidate in model.candidates
    ]
    stored = {
        "columns": asdict(data.rows.columns),
        "units": data.rows.units,
        "frame": asdict(data.frame),
        **_transformation_json(data.transform),
        "linear": data.linear,
        "effects": effects_json(data),
        "digest": data.digest,
        "bases": bases,
        "candidates": candidates,
        "family": _family_json(model.family),
        "remainder": _tagged(model.remainder, REMAINDERS),
        "crowded": model.crowded,
        "widening": model.widening,
    }
    return json.dumps(stored)


def columns_from_json(stored: Json) -> Columns:
    columns = Columns(**stored["columns"])
    levels = {name: tuple(classes) for name, classes in columns.levels.items()}
    return replace(columns, axes=tuple(columns.axes), covariates=tuple(columns.covariates), levels=levels)


def frame_from_json(stored: Json) -> Frame:
    timeline = stored["frame"]["timeline"]
    if timeline:
        timeline = Timeline(**(timeline | {"periods": tuple(timeline["periods"])}))
    return Frame(**(stored["frame"] | {"timeline": timeline}))


def transformation_from_json(stored: Json) -> Transformation:
    transform = _untagged(stored["transform"], _TRANSFORMATIONS)
    return Clipped(transform, *stored["bounds"]) if "bounds" in stored else transform


def model_from_json(data: Data, stored: Json) -> Model:
    bases: dict[str, BasisFunctions] = {Intercept.name: Intercept()}
    for name, basis in stored["bases"].items():
        bases[name] = _BASES[name](tuple(basis["inputs"]), np.array(basis["centers"]), basis["width"])
    candidates = tuple(
        Candidate(entry["name"], _covariance_from_json(entry, data.axes, bases), entry["weight"])
        for entry in stored["candidates"]
    )
    remainder = _untagged(stored["remainder"], REMAINDERS)
    if remainder.metric:
        remainder = replace(remainder, metric=tuple(map(tuple, remainder.metric)))
    return Model(
        data.trend,
        candidates,
        _family_from_json(stored["family"]),
        remainder,
        stored["crowded"],
        stored["widening"],
    )
