"""From the data and the settings to the model whose posterior is sampled."""

import math
from typing import Any

import geopandas as gpd
import numpy as np

from ..inference.model_choice import choose
from ..inference.propagation import Propagation
from ..model.candidates import short_list
from ..model.defaults import knot_prior, remainder_for, rough_estimates
from ..model.domain import Domain
from ..model.families import family_for
from ..model.model import Model
from ..prediction.boxes import SiteBoxes
from ..results.data import Data
from ..results.fit_format import model_json
from .run import Run


def first_model(data: Data, settings: dict[str, Any]) -> Model:
    """With the whole short list, and with priors from the data wherever none was given."""
    (observations, footprint), noise = data.uncrowded, data.rows.columns.noise
    noise_variance = data.rows.values[noise].mean() if noise else settings["noise_variance"]
    family = data.kind.for_data(
        family_for(settings["family"])[1], noise_variance, data.responses(), observations
    )
    remainder = remainder_for(settings["remainder"], settings["knots"], data.rough.by_site[0], data.frame)
    rough = rough_estimates(observations, footprint, family)
    candidates = short_list(
        settings["covariance"], footprint, data.frame, *rough, remainder.reach == math.inf
    )
    return Model(
        candidates[0].surfaces, family, remainder, tuple(candidates), int(data.crowded.sum()), data.digest
    )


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
