"""The array core on its own, with an input that the package's interface does not know."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from xspatialmcmc._numerics.threads import computing
from xspatialmcmc.covariance.bases import Intercept
from xspatialmcmc.covariance.inputs import Axes
from xspatialmcmc.covariance.surfaces import Block, Surface
from xspatialmcmc.geo.frame import Frame
from xspatialmcmc.inference.chain import Chain, advance, new_chain
from xspatialmcmc.inference.model_choice import select_model
from xspatialmcmc.inference.rounds import Rounds
from xspatialmcmc.inference.samplers import Request
from xspatialmcmc.inference.sampling import Sampling
from xspatialmcmc.model.knots import knot_prior, remainder_for
from xspatialmcmc.model.options import FitOptions
from xspatialmcmc.model.responses import Responses
from xspatialmcmc.model.rows import ModelRows
from xspatialmcmc.prediction.mapper import Mapper

AXES = Axes(("x", "y"), {"depth": 1.0})
TREND = Surface("trend", (Block(Intercept(), np.inf),))


def rows_of(points, values):
    responses = Responses(values, np.ones(len(values)), np.zeros(len(values)))
    return ModelRows(Frame(None), AXES, AXES.named(points), responses, TREND)


def test_a_depth_gets_a_range_of_its_own_and_the_model_maps_other_rows_as_dense_kriging_does():
    rng = np.random.default_rng(0)
    points = rng.random((1200, 3))
    scaled = points / [0.4, 0.4, 0.15]
    matrix = np.exp(-np.sqrt(2) * cdist(scaled, scaled))
    values = np.linalg.cholesky(matrix) @ rng.standard_normal(1200) + 0.1 * rng.standard_normal(1200)

    rows, options = rows_of(points[:700], values[:700]), FitOptions()
    remainder = remainder_for(options, rows)
    with computing(1):
        selection = select_model(rows, options, remainder, Rounds())
        sampling = Sampling.of(rows, selection, knot_prior(options, rows, remainder))
        inference = sampling.inference(Request("laplace", 1, None, 20, 1))
    fitted = sampling.fitted([Chain(*advance(inference, new_chain(1, 0, 0).progress, np.inf))])

    assert "(x, y, depth)" in str(fitted.model.candidates[0])
    local = [fitted.model.natural(draw, points[:9]) for draw in fitted.samples.flat]
    ratio = np.median([one["main", "range"].mean() / one["main", "depth_range"].mean() for one in local])
    assert ratio == pytest.approx(0.4 / 0.15, rel=0.2)

    # The model is apart from its data, so it can be conditioned on rows that it has never seen.
    seen, new = slice(700, 1100), slice(1100, None)
    with computing(1):
        mapper = Mapper.of(fitted, rows_of(points[seen], values[seen]))
        mean, sd = mapper.moments(AXES.named(points[new])).mean_and_sd()
    weights = np.linalg.solve(matrix[seen, seen] + 0.01 * np.eye(400), matrix[seen, new])
    true_sd = np.sqrt(1 - (weights * matrix[seen, new]).sum(axis=0))
    assert np.sqrt(np.mean(((mean - values[seen] @ weights) / true_sd) ** 2)) < 0.15
    assert np.mean(sd / true_sd) == pytest.approx(1, abs=0.1)
