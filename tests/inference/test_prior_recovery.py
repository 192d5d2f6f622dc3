"""With the likelihood switched off, a sampler must give back the prior."""

import numpy as np
import pytest
from scipy.stats import norm, poisson

import xspatialmcmc as xsm
from xspatialmcmc.approximations.base import Evaluation, Gradient
from xspatialmcmc.approximations.taper.likelihood import TaperApproximation

from ..helpers import as_points, assert_mean_within_error, quick_fit, unit_survey

RUNS = {"metropolis": {"tune": 6000, "draws": 6000, "thin": 10}, "hmc": {"tune": 100, "draws": 4000}}


def no_evidence(*args):
    return Evaluation(0.0, np.eye(2), 0)


def no_slope(likelihood, parent, *args):
    return no_evidence(), Gradient(0 * parent.weights, 0.0)


@pytest.fixture(scope="module", params=RUNS)
def prior_fit(request):
    covariance = xsm.Matern(
        sd=xsm.Prior(2.0), range=xsm.Prior(0.3, 0.8, 0.4), basis=xsm.Basis([[0.5, 0.5]], width=0.5)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TaperApproximation, "evaluate", no_evidence)
        patch.setattr(TaperApproximation, "differentiate", no_slope)
        patch.setattr("xspatialmcmc.inference.mode.information", lambda posterior, state: 0.0)
        return quick_fit(
            unit_survey(2, 6),
            covariance=covariance,
            noise_variance=xsm.Prior(0.1, 0.7),
            knots=xsm.RandomKnots((0, 0, 2, 1)),
            sampler=request.param,
            **RUNS[request.param],
        )


def test_number_of_knots_is_poisson_one(prior_fit):
    counts = prior_fit["posterior"]["n_knots"].values[0]
    assert_mean_within_error(counts[:, None] == np.arange(5), poisson.pmf(np.arange(5), 1))


def test_knots_are_uniform_within_their_bounds(prior_fit):
    first = prior_fit["knots"]["location"].values[0, :, 0]
    first = first[~np.isnan(first[:, 0])] / [2, 1]
    assert_mean_within_error(np.hstack([first, first**2]), [1 / 2, 1 / 2, 1 / 3, 1 / 3])


def test_parameters_follow_table_1(prior_fit):
    local = prior_fit.nsgp.parameters(as_points([[1.0, 0.5]])).isel(chain=0, point=0).compute()
    basis = np.exp(-1.0)
    standardised = np.column_stack(
        [
            np.log(local["sd"] / 2) / np.hypot(0.5, 0.25 * basis),
            norm.ppf(local["smoothness"] / 2) / np.hypot(1, 0.25 * basis),
            np.log(local["range"] ** 2 / 0.3**2) / np.hypot(0.8, 0.4 * basis),
            norm.ppf(local["angle"] / (np.pi / 2)) / np.hypot(1, 0.25 * basis),
            np.log(prior_fit["posterior"]["noise_variance"][0] / 0.1) / 0.7,
            prior_fit["posterior"]["covariance_weight"][0, :, 0] / [0.25, 0.25, 0.4, 0.4, 0.25],
        ]
    )
    assert_mean_within_error(standardised, 0.0)
    assert_mean_within_error(standardised**2, 1.0)
