"""From the data and the settings to the model whose posterior is sampled."""

import json
import math
import sys
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np

from ..covariance.surfaces import SERIES, STATIC
from ..errors import Argument, InputError
from ..inference.model_choice import choose, parts_and_speed
from ..inference.propagation import Propagation
from ..inference.search import Rounds
from ..model.candidates import short_list
from ..model.defaults import knot_prior, remainder_for, rough_estimates
from ..model.domain import Domain
from ..model.families import Gaussian, family_for
from ..model.families.gaussian import noise_prior
from ..model.footprint import Footprint
from ..model.model import Model
from ..model.time_priors import TimeModel
from ..options import Taper, Vecchia
from ..prediction.boxes import SiteBoxes
from ..results.data import Data
from ..results.fit_format import columns_and_frame, model_from_json, model_json
from .run import Run

# How far a step's length may follow the fitted ranges. A station's own past must stay among its neighbours.
_STRETCH_AT_STATIONS, _STRETCH = (0.3, 1.5), (0.03, 30.0)
_NEIGHBORS_WITH_TIME = 25


def _short_list(data: Data, settings: dict[str, Any], parts: tuple[str, ...] = (STATIC, SERIES)) -> Model:
    (observations, footprint), noise, frame = data.uncrowded, data.rows.columns.noise, data.frame
    noise_variance = data.rows.values[noise].mean() if noise else settings["noise_variance"]
    family = data.kind.for_data(
        family_for(settings["family"])[1], noise_variance, data.responses(), observations
    )
    remainder = remainder_for(settings["remainder"], settings["knots"], data.rough.by_site[0], frame)
    rough, time = rough_estimates(observations, footprint, family), None
    if frame.timeline:
        time = TimeModel(frame.timeline.speed, len(footprint.sites), parts)
        footprint = Footprint.of(np.unique(footprint.sites[:, :-1], axis=0), frame.on_surface)
        rough = (
            rough[0],
            min(rough[1], float(footprint.spacing[1])),
        )  # seasons would pass for a vast range in space
    candidates = short_list(
        settings["covariance"], footprint, frame.spatial, *rough, remainder.reach == math.inf, time
    )
    if family.link:  # counts say too little of the sd for its finer basis
        candidates = [replace(one, surfaces=replace(one.surfaces, fine=None)) for one in candidates]
    return Model(
        candidates[0].surfaces, family, remainder, tuple(candidates), int(data.crowded.sum()), data.digest
    )


def first_model(data: Data, settings: dict[str, Any], progress: bool) -> tuple[Data, Model]:
    """With the whole short list, and with priors from the data wherever none was given.

    With time, a stationary fit first settles the model's parts and the frame's speed. It takes the rough values as
    Gaussian, whatever their family.
    """
    if not (timeline := data.frame.timeline):
        return data, _short_list(data, settings)
    remainder, knots = settings["remainder"], settings["knots"]
    if (
        remainder == "taper"
        or isinstance(remainder, Taper)
        or not (isinstance(knots, str | int) and knots in ("auto", 0))
    ):
        raise InputError(
            "A model with time has no knots and no taper. Leave ",
            Argument("knots"),
            " and ",
            Argument("remainder"),
            " out.",
        )
    settings = settings | {
        "remainder": Vecchia(_NEIGHBORS_WITH_TIME) if remainder in ("auto", "vecchia") else remainder
    }
    if progress:
        print("Comparing the ranges in space and in time", file=sys.stderr)
    (observations, footprint), model = data.uncrowded, _short_list(data, settings)
    family = (
        model.family
        if model.family.is_exact
        else Gaussian({"noise_variance": noise_prior("sample", observations)})
    )
    observations = replace(
        observations, trend_prior=None, weights=observations.weights ** (data.kind.link is None)
    )
    first = replace(
        model, family=family, surfaces=model.candidates[min(1, len(model.candidates) - 1)].surfaces
    )
    parts, speed = parts_and_speed(first, observations.site_means(), footprint, Rounds({}))
    has_stations = len(footprint.sites) >= 2 * len(np.unique(footprint.sites[:, :-1], axis=0))
    stretch = np.clip(
        float(f"{speed / timeline.speed:.1g}"), *(_STRETCH_AT_STATIONS if has_stations else _STRETCH)
    )
    data = replace(
        data, frame=replace(data.frame, timeline=replace(timeline, length=float(stretch * timeline.length)))
    )
    return data, _short_list(data, settings, parts)


def saved_model(data: Data, text: str) -> tuple[Data, Model]:
    stored = json.loads(text)
    data = replace(data, frame=columns_and_frame(stored)[1]) if data.frame.timeline else data
    return data, model_from_json(data, stored)


def knots_for(given: Any, data: Data, model: Model) -> np.ndarray | Domain:
    if isinstance(given, gpd.GeoSeries | gpd.GeoDataFrame):
        moved = given.to_crs(data.frame.crs) if given.crs and data.frame.crs else given
        given = moved.get_coordinates(include_z=len(data.rows.columns.axes) > 2)
    return knot_prior(given, data.rough.by_site[0], data.frame, model.remainder)


def search(data: Data, model: Model, settings: dict[str, Any], is_searched: bool, run: Run) -> Model:
    """Find the mode of each candidate, and the mixture of them that predicts best. The run keeps both."""
    saved, propagation = run.saved, None
    if not model.family.is_exact:
        boxes = SiteBoxes(data.rough.by_site[0], data.dimension)
        propagation = Propagation(
            model.family, data.responses(), data.rough, data.crowded, boxes, model.remainder.neighbors
        )
    with run.rounds() as rounds:
        model, saved.starts, saved.propagated = choose(
            model,
            settings["covariance"],
            data.uncrowded_site_means,
            data.uncrowded[1],
            propagation,
            is_searched,
            rounds,
        )
    saved.model, saved.rounds = model_json(data, model), {}
    return model
