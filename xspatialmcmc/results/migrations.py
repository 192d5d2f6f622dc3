"""From each released format of fits and checkpoints to the next one.

The steps work on plain JSON and arrays. They spell out the old formats' conventions, such as the prefixes of names,
and use none of today's classes, so that a change to those cannot change how an old file is read.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.mixture import candidate_of

Json = dict[str, Any]


def _model_1_to_2(stored: Json) -> Json:
    """Version 1 had Gaussian noise, one candidate, no time and no compact basis."""
    noise = stored["noise"] | {"low": 0.0, "high": None}
    return stored | {
        "candidates": [{"name": "Matérn", "weight": 1.0, "fields": stored["fields"], "fine_tau": 0.0}],
        "fine_basis": None,
        "crowded": 0,
        "digest": None,
        "timeline": None,
        "family": {"name": "gaussian", "parameters": {"noise_variance": noise}, "settings": []},
        "columns": stored["columns"] | dict.fromkeys(("exposure", "trials", "censored", "time")),
    }


def _terms_of_version_2(fields: list[Json], on_sphere: bool) -> dict[str, dict[str, Json]]:
    """The surfaces by term and by parameter, less those that were fixed and had no effect."""
    terms: dict[str, dict[str, Json]] = {}
    for field in fields:
        prefix, _, rest = field["name"].partition("_")
        term, parameter = (
            (prefix, rest) if prefix in ("static", "series", "long") else ("main", field["name"])
        )
        is_shape = parameter not in ("log_sd", "probit_smoothness", "log_time_scale")
        if not is_shape or (term != "series" and (not on_sphere or parameter in ("log_scale", "flatness"))):
            terms.setdefault(term, {})[parameter] = field
    return terms


def _surface_of_version_2(field: Json, compact_tau: float) -> Json:
    blocks = [{"basis": "intercept", "tau": field["sd"], "mean": field["mean"]}]
    for basis, tau in (
        ("radial", field["tau"]),
        ("compact", compact_tau if field["name"] == "log_sd" else 0.0),
    ):
        if tau:
            blocks.append({"basis": basis, "tau": tau, "mean": 0.0})
    link: Json = {"kind": "identity"}
    if "probit_" in field["name"]:
        link = {"kind": "probit", "offset": field["offset"], "span": field["span"]}
    return {"name": field["name"], "link": link, "blocks": blocks}


def _candidate_of_version_2(candidate: Json, place: list[str], on_sphere: bool) -> Json:
    terms = []
    for name, fields in _terms_of_version_2(candidate["fields"], on_sphere).items():
        surfaces = {key: _surface_of_version_2(field, candidate["fine_tau"]) for key, field in fields.items()}
        if name == "series":
            anisotropy = "unit"
        elif on_sphere:
            anisotropy = "polar"
        else:
            anisotropy = f"exponential_{len(place)}d" if "stretch" in surfaces else "rotated"
        term: Json = {"name": name, "place": [] if name == "series" else place, "anisotropy": anisotropy}
        term["loading"] = surfaces.pop("log_sd")
        term["smoothness"] = surfaces.pop("probit_smoothness")
        term["scales"] = {"time": surfaces.pop("log_time_scale")} if "log_time_scale" in surfaces else {}
        terms.append(term | {"shape": list(surfaces.values())})
    noise = {"name": "log_noise", "link": {"kind": "identity"}, "blocks": []}
    return {"name": candidate["name"], "weight": candidate["weight"], "terms": terms, "noise": noise}


def _model_2_to_3(stored: Json) -> Json:
    """Version 2 had one list of surfaces for all terms, and knew a transform by its count of numbers."""
    on_sphere = bool(stored["frame"]["radius"])
    place = list("xyz" if on_sphere else "xyz"[: len(stored["columns"]["axes"])])
    bases = {"radial": {"inputs": place, "centers": stored["basis_centers"], "width": stored["basis_width"]}}
    if fine := stored["fine_basis"]:
        bases["compact"] = {"inputs": place, "centers": fine["centers"], "width": fine["radius"]}
    numbers = stored["transform"] or []
    kind, *names = {
        0: ["identity"],
        2: ["power", "power", "shift"],
        3: ["log_odds", "low", "high", "margin"],
    }[len(numbers)]
    remainder = {"kind": "vecchia", "neighbors": stored["neighbors"]}
    if stored["taper_length"]:
        remainder = {"kind": "taper", "taper_length": stored["taper_length"]}
    setting_names = {"gaussian": ["is_censored"], "tweedie": ["unit"]}.get(stored["family"]["name"], [])
    settings = dict(zip(setting_names, stored["family"]["settings"], strict=False))
    return {name: stored[name] for name in ("columns", "units", "linear", "digest", "crowded")} | {
        "frame": stored["frame"] | {"timeline": stored["timeline"]},
        "transform": {"kind": kind} | dict(zip(names, numbers, strict=True)),
        "bases": bases,
        "candidates": [_candidate_of_version_2(one, place, on_sphere) for one in stored["candidates"]],
        "family": stored["family"] | {"settings": settings},
        "remainder": remainder,
        "widening": 1.0,
    }


MODEL_MIGRATIONS: dict[int, Callable[[Json], Json]] = {1: _model_1_to_2, 2: _model_2_to_3}


# Version 1 stored a checkpoint's records under their classes' names, with their parts in this order.
_RECORDS_OF_VERSION_1 = {
    "Chain": ("chain", "progress kept"),
    "ChainState": ("progress", "generator iteration position tuning tally warmup_failures"),
    "Record": ("kept", "draw log_density log_likelihood tally"),
    "Tally": ("tally", "proposed accepted failed diverged"),
    "Draw": ("draw", "coefficients parameters knots beta"),
    "Tuning": ("hamiltonian", "sweep metric step_size visited corrections"),
    "Metric": ("metric", "center root inverse_root ridge"),
    "Ridge": ("ridge", "anchor at_anchor by_theta projection bounds dimension"),
    "StepSize": ("step_size", "value settled seen"),
    "KnotSweep": ("sweep", "domain log_shift seen"),
    "RandomWalk": ("walk", "sd correlation root log_scale target window last_update history seen"),
    "Domain": ("box", "lower upper outline"),
    "SphereDomain": ("sphere", "lower upper outline radius"),
}


def _renamed(item: Any) -> Any:
    if isinstance(item, list):
        return list(map(_renamed, item))
    if not isinstance(item, dict):
        return item
    ((kind, content),) = item.items()
    if kind not in _RECORDS_OF_VERSION_1:
        return {kind: _renamed(content) if kind == "tuple" else content}
    name, part_names = _RECORDS_OF_VERSION_1[kind]
    parts = dict(zip(part_names.split(), _renamed(list(content.values())), strict=True))
    if name == "draw":  # The family's only parameter was the noise variance.
        parts["parameters"] = {"mapping": {"noise_variance": parts["parameters"]}}
    return {name: parts}


def _checkpoint_1_to_2(saved: Json) -> Json:
    run = {name: _renamed(part) for name, part in saved.items()}
    model = _model_1_to_2(json.loads(run["model"]))
    first_theta = run.pop("first_theta")
    # The number of draws was not stored. Its default for few sites under Vecchia's remainder has changed since.
    run["draws"] = 1000 if first_theta is None and model["neighbors"] else None
    run["model"] = json.dumps(model)
    run["starts"] = [{"start": {"theta": first_theta, "precision": None}}]
    return {"run": run | {"rounds": {"mapping": {}}, "propagated": None}}


def _weights_of_version_2(coefficients: np.ndarray, model: Json, candidate: Json) -> np.ndarray:
    """A draw had a row for the levels and one for each basis function, and a column for each surface of the mixture."""
    terms = _terms_of_version_2(candidate["fields"], bool(model["frame"]["radius"]))
    fields = [field for term in terms.values() for field in term.values()]
    names = [field["name"] for field in model["fields"]]
    levels, radial, compact = np.split(coefficients, [1, 1 + len(model["basis_centers"])])
    parts: list[Any] = [
        levels[0, [names.index(field["name"]) for field in fields]],
        radial[:, [names.index(field["name"]) for field in fields if field["tau"]]].ravel(),
        compact[:, 0] if candidate["fine_tau"] else [],
    ]
    return np.concatenate(parts)


def _checkpoint_2_to_3(saved: Json) -> Json:
    """A search that had not finished starts again."""
    run = saved["run"] | {"rounds": {"mapping": {}}}
    if run["model"]:
        model = json.loads(run["model"])
        shares = [candidate["weight"] for candidate in model["candidates"]]
        for chain in run["chains"]:
            draws = [kept["kept"]["draw"]["draw"] for kept in chain["chain"]["kept"]]
            for draw, number in zip(draws, candidate_of(np.arange(len(draws)), shares).tolist(), strict=True):
                draw["weights"] = _weights_of_version_2(
                    draw.pop("coefficients"), model, model["candidates"][number]
                )
                draw["candidate"] = number
        run["model"] = json.dumps(_model_2_to_3(model))
    return {"run": run}


CHECKPOINT_MIGRATIONS: dict[int, Callable[[Json], Json]] = {1: _checkpoint_1_to_2, 2: _checkpoint_2_to_3}
