"""Importance sampling against quadrature, its dense likelihood against Vecchia's with all neighbours, and its check."""

import itertools

import numpy as np
import pytest
import xarray as xr
from scipy.special import softmax

import xspatialmcmc as xsm
from xspatialmcmc.approximations.dense import DenseLikelihood
from xspatialmcmc.approximations.vecchia.remainder import VecchiaRemainder
from xspatialmcmc.inference.importance.proposal import Component
from xspatialmcmc.inference.posterior import Posterior
from xspatialmcmc.results.read_fit import read_tree

from ..helpers import change_defaults, quick_fit, survey, unit_survey


def exact_posterior(fit):
    fitted = read_tree(fit)
    data = fitted.data.model_rows.gaussian.site_means()
    covariance = fitted.model.candidates[0].covariance
    return Posterior(VecchiaRemainder(len(data.sites)).approximation(data, covariance), fitted.model.family)


def with_repeats():
    ds = unit_survey(2, 20).isel(point=np.r_[:20, :8, :3])
    noise = np.random.default_rng(0).normal(size=(3, 31))
    return ds.assign(
        value=ds["value"] + 0.1 * noise[0], z0=("point", noise[1]), error=("point", 0.1 + noise[2] ** 2)
    )


def on_the_globe():
    ds = unit_survey(2, 30)
    return ds.assign_coords(x=300 * ds["x"] - 150, y=140 * ds["y"] - 70).rio.write_crs(4326)


def with_time():
    ds = unit_survey(2, 8).isel(point=np.tile(np.arange(8), 4))
    day = np.repeat(np.arange(4.0), 8)
    return ds.assign(
        value=ds["value"] + np.sin(day) + np.random.default_rng(0).normal(0, 0.2, 32), day=("point", day)
    )


def with_counts():
    ds = unit_survey(2, 40)
    return ds.assign(value=("point", np.random.default_rng(0).poisson(np.exp(1 + ds["value"]))))


@pytest.mark.filterwarnings("ignore::xspatialmcmc.errors.DataWarning")
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (lambda: unit_survey(1, 30), {}),
        (lambda: unit_survey(3, 30), {"trend": "linear"}),
        (with_repeats, {"covariates": ["z0"], "noise_variance": "error"}),
        (on_the_globe, {}),
        (with_time, {"time": "day"}),
        (with_counts, {"family": "poisson"}),
    ],
)
def test_it_is_the_default_and_its_likelihood_is_exact(data, options):
    fit = quick_fit(data(), **options)
    assert fit.attrs["sampler"] == "importance"
    posterior = exact_posterior(fit)
    theta = np.random.default_rng(0).normal(0, 0.7, (3, posterior.size))
    states = [posterior.at(one) for one in theta]
    dispersions = np.array([posterior.family.dispersion(state.parameters) for state in states])
    dense = DenseLikelihood(posterior.approximation.data, posterior.approximation.covariance)
    found = dense.evaluate(posterior.layout.weights(theta), dispersions)
    np.testing.assert_allclose(
        found.log_likelihood, [state.evaluation.log_likelihood for state in states], 1e-6
    )
    for root, state in zip(found.roots, states, strict=True):
        np.testing.assert_allclose(root, np.tril(state.evaluation.root), 1e-5, 1e-7)


def test_the_draws_follow_the_posterior_that_quadrature_gives():
    """Twelve sites leave it skewed in the sd, the range and the noise."""
    matern = xsm.Matern(smoothness=1.0, stationary=True)
    fit = quick_fit(unit_survey(1, 12), covariance=matern, draws=3000)
    posterior = exact_posterior(fit)
    grid = np.array(list(itertools.product(np.linspace(-4, 4, 15), repeat=3)))
    weights = softmax([posterior.at(theta).log_density for theta in grid])
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)

    layout = posterior.layout
    samples = read_tree(fit).samples.flat
    drawn = np.array([layout.theta(layout.surfaces.by_name(one.weights), one.parameters) for one in samples])
    error = np.sqrt(1 / fit.attrs["importance_ess"] + 1 / len(drawn))
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < 3.5 * error
    assert np.abs(drawn.std(axis=0) / sd - 1).max() < 3.5 * error


def test_a_component_s_density_is_that_of_its_draws():
    """Then the weights of one component's draws give another's moments, and the mean weight is one."""
    wide = Component(np.zeros(3), np.array([[1.5, 0, 0], [0.3, 1.4, 0], [0.2, 0.1, 1.3]]), 2)
    narrow = Component(np.array([0.3, -0.2, 0.1]), np.eye(3), 2)
    draws = wide.draw(np.random.default_rng(0), 20_000)
    weights = np.exp(narrow.log_density(draws) - wide.log_density(draws))
    assert abs(weights.mean() - 1) < 4 * weights.std() / np.sqrt(20_000)
    np.testing.assert_allclose(wide.refitted(draws, weights / weights.sum()).center, narrow.center, atol=0.03)


def test_where_the_check_fails_auto_turns_to_a_chain_and_a_named_sampler_warns(monkeypatch):
    """Surfaces that vary this much leave a posterior that no one proposal covers."""
    change_defaults(monkeypatch, most_importance_draws=1000)
    wild = xsm.Matern(sd=xsm.Prior(1, tau=3), range=xsm.Prior(0.3, tau=3), basis=12)
    ds = unit_survey(2, 40)
    with pytest.warns(UserWarning, match="Importance sampling is poor.*sampler='hmc'"):
        quick_fit(ds, covariance=wild, sampler="importance")
    with pytest.warns(UserWarning, match="chains have not converged|too few|diverged"):
        fit = quick_fit(ds, covariance=wild)
    assert fit.attrs["sampler"] == "hmc"
    assert "importance sampling reached an effective size of only" in fit.nsgp.summary()


def test_a_checkpoint_extends_its_draws_under_the_transform_that_was_chosen(tmp_path, monkeypatch):
    ds = unit_survey(2, 40)
    ds["value"] = np.exp(ds["value"])
    whole = quick_fit(ds, transform="auto", draws=9)
    quick_fit(ds, transform="auto", checkpoint=tmp_path / "run")
    change_defaults(monkeypatch, min_gain_of_power=np.inf)
    resumed = quick_fit(ds, transform="auto", draws=9, checkpoint=tmp_path / "run")
    xr.testing.assert_equal(resumed["posterior"], whole["posterior"])


def test_it_refuses_what_it_cannot_sample_and_takes_a_model_with_nothing_free():
    with pytest.raises(xsm.InputError, match="fewer than 500 sites, with no knots and no taper"):
        quick_fit(survey(30), sampler="importance", remainder="taper")
    known = quick_fit(unit_survey(2, 5), covariance=xsm.Matern(1, 1, 2), noise_variance=0.1)
    assert known.attrs["sampler"] == "importance"
