"""What `fit` chooses from the data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import xspatialmcmc as xsm
from benchmarks.simulated import matern_field
from xspatialmcmc.inference.validation import stacking_weights
from xspatialmcmc.model.mixture import candidate_of
from xspatialmcmc.results.read_fit import read_tree

from ..helpers import as_points, quick_fit, taus, unit_survey


def simulated(size, *parts, scale=lambda sites: 1.0, noise=0.05, seed=0):
    """A sum of Matérns of smoothness 1.5, each given as (sd, range), with a little noise."""
    rng = np.random.default_rng(seed)
    sites = rng.random((size, 2))
    q = np.sqrt(6) * cdist(sites, sites)
    covariance = sum(sd**2 * (1 + q / length) * np.exp(-q / length) for sd, length in parts) + 1e-9 * np.eye(
        size
    )
    field = np.linalg.cholesky(covariance) @ rng.standard_normal(size)
    return as_points(sites, value=scale(sites) * field + noise * rng.standard_normal(size))


def default_fit(ds, **options):
    return ds.nsgp.fit("value", seed=1, progress=False, **{"draws": 30} | options)


@pytest.mark.parametrize(
    ("size", "options", "remainder", "sampler"),
    [
        (499, {"draws": 1, "chains": 1, "covariance": xsm.Matern(1, 1, 0.3)}, "vecchia", "importance"),
        (60, {"knots": 4, "draws": 1, "chains": 1, "covariance": xsm.Matern(1, 1, 0.3)}, "vecchia", "hmc"),
        (500, {}, "vecchia", "laplace"),
        (500, {"knots": 4}, "vecchia", "laplace"),
        (500, {"tune": 0, "draws": 1}, "vecchia", "hmc"),
        (500, {"thin": 2, "draws": 1, "chains": 1, "covariance": xsm.Matern(1, 1, 0.3)}, "vecchia", "hmc"),
        (60, {"knots": "random", "tune": 0, "draws": 1}, "taper", "hmc"),
    ],
)
def test_what_auto_picks_is_recorded_and_printed(size, options, remainder, sampler, capsys):
    fit = unit_survey(2, size).nsgp.fit("value", seed=1, **options)
    assert (fit.attrs["remainder"], fit.attrs["sampler"]) == (remainder, sampler)
    assert f"sampler        {sampler}" in capsys.readouterr().err


def test_stationary_data_get_little_variation_and_one_matern():
    fit = default_fit(simulated(1500, (1.0, 0.08)))
    assert fit.attrs["long_range"] == "no"
    assert np.mean(list(taus(fit).values())) < 0.1
    assert taus(fit)["log_sd"] < 0.15


def test_a_varying_sd_gets_a_large_tau_unless_a_prior_sets_it():
    ds = simulated(1500, (1.0, 0.05), scale=lambda sites: np.exp(np.sin(6 * sites[:, 0])))
    assert taus(default_fit(ds))["log_sd"] > 0.3
    assert taus(default_fit(ds, covariance=xsm.Matern(sd=xsm.Prior(1.0))))["log_sd"] == 0.25


def test_two_scales_get_a_long_range_matern_unless_it_is_declined():
    ds = simulated(2000, (0.5, 0.025), (2.0, 0.5))
    fit = default_fit(ds)
    local = fit.nsgp.parameters(ds.isel(point=0)).median(("chain", "draw")).compute()
    assert local["long_range"].min() > 4 * local["range"].max()
    assert fit.attrs["candidates"].startswith("two ")
    assert (
        default_fit(ds, covariance=xsm.Matern(long_range=False, stationary=True)).attrs["long_range"] == "no"
    )


def test_a_given_angle_leaves_the_range_s_tau_to_be_learnt():
    even = simulated(900, (1.0, 0.1))
    # Squeezing one side of the square together shortens the range along x there.
    squeezed = even.assign_coords(x=even["x"] ** 3)
    found = [
        taus(default_fit(ds, covariance=xsm.Matern(angle=0.0)))["log_scale_1"] for ds in (even, squeezed)
    ]
    assert found[0] < 0.15 < 0.4 < found[1]


def test_a_candidate_prints_as_its_terms():
    fit = quick_fit(unit_survey(2), covariance=xsm.Matern(long_range=xsm.Matern(smoothness=0.5)))
    (candidate,) = read_tree(fit).model.candidates
    assert str(candidate) == "varying Matérn(x, y) + exponential(x, y)"


def test_a_default_fit_of_more_sites_than_its_pilots_see_is_nearly_as_good_as_the_true_model():
    rng = np.random.default_rng(0)
    sites = rng.random((7500, 2))
    field = matern_field(sites, 1.5, 0.05, rng)
    ds = as_points(sites[:6000], value=field[:6000] + 0.3 * rng.standard_normal(6000))
    test, truth = as_points(sites[6000:]), field[6000:]
    true = {"covariance": xsm.Matern(1, 1.5, 0.05), "noise_variance": 0.09, "draws": 1}
    found, best = (default_fit(ds, **options).nsgp.map(test).compute() for options in ({}, true))
    assert np.std(found["mean"] - truth) < 1.01 * np.std(best["mean"] - truth)
    # The field is a finite sum of waves, so it is a little smoother than the true model says.
    assert float((found["sd"] / best["sd"]).mean()) == pytest.approx(1, abs=0.07)
    # The errors at nearby test sites are correlated, so their 1,500 count for about half as many.
    covered = np.mean((found["q2.5"] < truth) & (truth < found["q97.5"]))
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 750))


def test_given_settings_hold_in_every_candidate():
    ds = unit_survey(2, 600)
    local = default_fit(ds, covariance=xsm.Matern(smoothness=1.2, stationary=True)).nsgp.parameters(ds)
    np.testing.assert_allclose(local["smoothness"], 1.2)
    assert local["sd"].std("point").max() < 1e-12


def test_the_best_mixture_finds_the_shares_of_a_mixed_truth():
    rng = np.random.default_rng(0)
    is_first = rng.random(20_000) < 0.7
    truth = rng.standard_normal(20_000) + np.where(is_first, -2.0, 2.0)
    errors = np.array([[-2.0], [2.0], [9.0]]) - truth
    np.testing.assert_allclose(stacking_weights(-(errors**2) / 2, np.ones(20_000)), [0.7, 0.3, 0], atol=0.02)
    row_weights = np.where(is_first, 1.0, 3.0)
    shares = np.array([0.7, 0.9, 0]) / 1.6
    np.testing.assert_allclose(stacking_weights(-(errors**2) / 2, row_weights), shares, atol=0.02)


@given(st.floats(0.1, 0.9), st.integers(1, 7))
def test_every_so_many_draws_hold_each_candidate_in_its_share(share, step):
    assert np.mean(candidate_of(np.arange(0, 100 * step, step), [share, 1 - share]) == 0) == pytest.approx(
        share, abs=0.05
    )


def test_too_many_neighbours_are_refused_with_a_number_that_fits():
    with pytest.raises(xsm.InputError, match=r"too many for memory. Ask for \d+ at most"):
        quick_fit(unit_survey(2, 20_000), remainder=xsm.Vecchia(900))


@pytest.mark.parametrize("range_", [0.012, 0.04, 0.15])
def test_the_range_s_prior_is_centred_near_the_truth(range_):
    fit = quick_fit(
        simulated(2500, (1.0, range_)), remainder=xsm.Taper(0.02), sampler="metropolis", tune=0, draws=1
    )
    log_scale = read_tree(fit).model.all_terms.terms[0].shape[0].level.mean
    assert 1 / 3 < np.exp(log_scale / 2) / range_ < 3


@pytest.mark.slow
def test_intervals_cover_after_the_choice_of_model():
    """Through all the defaults. Each dataset's coverage is one independent value."""
    covered = []
    for seed in range(30):
        ds = simulated(1000, (1.0, 0.1), noise=0.3, seed=seed)
        fit, test = default_fit(ds.isel(point=slice(700)), draws=100), ds.isel(point=slice(700, None))
        bands = (
            fit.nsgp.map(test, quantiles=(0.25, 0.75, 0.025, 0.975), component="observation")
            .to_dataarray()
            .values
        )
        covered.append(
            ((bands[2::2] < test["value"].values) & (test["value"].values < bands[3::2])).mean(axis=1)
        )
    assert (np.abs(np.mean(covered, axis=0) - [0.5, 0.95]) < 4 * np.std(covered, axis=0) / np.sqrt(30)).all()
