"""Ordinary data on which a map's uncertainty is easily wrong. All fits take the default path."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import xspatialmcmc as xsm
from benchmarks.simulated import matern_field
from xspatialmcmc.errors import NumericalError
from xspatialmcmc.inference import search

from ..helpers import as_points, change_defaults

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def default_fit(ds, **options):
    return ds.nsgp.fit("value", seed=1, progress=False, **{"draws": 20} | options)


def survey(size, range_=0.25, smoothness=1.5, seed=0):
    """The generator, the sites and their field, and 300 more locations with theirs."""
    rng = np.random.default_rng(seed)
    sites = rng.random((size + 300, 2))
    field = matern_field(sites, smoothness, range_, rng)
    return rng, sites[:size], field[:size], as_points(sites[size:]), field[size:]


def inside(fit, where, truth, component="link"):
    bands = fit.nsgp.map(where, component=component, quantiles=(0.05, 0.95)).compute()
    return (bands["q5"].values < truth) & (truth < bands["q95"].values)


def test_noise_that_differs_between_two_halves_is_found_in_each():
    rng, sites, field, where, truth = survey(1200)
    sd, east = (lambda x: np.where(x > 0.5, 1.0, 0.05)), where["x"].values
    fit = default_fit(as_points(sites, value=field + sd(sites[:, 0]) * rng.standard_normal(1200)))
    found = fit.nsgp.parameters(where)["noise_sd"].median(("chain", "draw")).values
    assert np.median(found[east > 0.6]) == pytest.approx(1, rel=0.2)
    assert np.median(found[east < 0.4]) == pytest.approx(0.05, rel=0.4)
    covered = inside(fit, where, truth + sd(east) * rng.standard_normal(300), "observation")
    for half in (east > 0.5, east < 0.5):
        assert covered[half].mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 150))
    assert "The noise is" in fit.nsgp.summary()


def test_a_wrong_track_beside_a_gap_raises_no_island():
    rng = np.random.default_rng(0)
    sites = np.c_[rng.random(2400), rng.choice([0, 0.08, 0.16, 0.24, 0.32, 0.324, 0.9, 1], 2400)]
    sites[:, 1] += 0.05 * sites[:, 0]
    values = matern_field(sites, 1.5, 0.3, rng) + 4 * (
        np.abs(sites[:, 1] - 0.05 * sites[:, 0] - 0.324) < 1e-3
    )
    mapped = default_fit(as_points(sites, value=values)).nsgp.map(xsm.make_grid((0, 0.4, 1, 0.9), 0.04))
    assert values.min() - 1 < mapped["mean"].min() < mapped["mean"].max() < values.max() + 1
    assert mapped["sd"].max() < np.ptp(values)


def test_values_in_coarse_steps_keep_the_noise_that_their_rounding_implies():
    _, sites, field, where, truth = survey(900, range_=0.5)
    fit = default_fit(as_points(sites, value=field.round()))
    mapped = fit.nsgp.map(where, component="observation", quantiles=()).compute()
    assert np.abs((mapped["mean"] - truth.round()) / mapped["sd"]).max() < 5


def test_sites_listed_twice_without_noise_are_mapped():
    rng, sites, field, where, truth = survey(400)
    twice = np.vstack([sites, sites + rng.normal(0, 1e-9, sites.shape)])
    mapped = default_fit(as_points(twice, value=np.r_[field, field])).nsgp.map(where).compute()
    assert 0.6 < np.sqrt(np.mean(((mapped["mean"] - truth) / mapped["sd"]) ** 2)) < 1.5


def test_a_handful_of_counts_gives_a_wide_and_sane_map_with_a_warning():
    _, sites, _, where, _ = survey(600)
    with pytest.warns(UserWarning, match="says almost nothing"):
        fit = default_fit(as_points(sites, value=1.0 * (np.arange(600) < 5)), family="poisson")
    mapped = fit.nsgp.map(where).compute()
    assert 0.3 * 5 / 600 < mapped["mean"].mean() < 10 * 5 / 600
    assert (mapped["q97.5"] > 3 * mapped["q2.5"]).all()


def test_non_detects_do_not_shrink_the_prior_of_the_sd():
    rng, sites, field, where, truth = survey(900, range_=0.12)
    values = field + 0.3 * rng.standard_normal(900)
    limit = np.quantile(values, 0.94)
    fit = default_fit(as_points(sites, value=np.maximum(values, limit), value_censored=values < limit))
    assert inside(fit, where, truth).mean() > 0.75


def test_a_covariate_that_varies_only_in_a_crowded_spot_is_learnt_there():
    rng, sites, field, _, _ = survey(550)
    dose = np.r_[np.zeros(550), rng.standard_normal(900)]
    spot = np.r_[np.arange(550), np.zeros(900, dtype=int)]
    ds = as_points(sites[spot], value=field[spot] - 0.7 * dose + 0.2 * rng.standard_normal(1450), dose=dose)
    fit = default_fit(ds, covariates=["dose"], draws=50)
    slope, error = fit["posterior"]["beta"].sel(coefficient="dose"), 0.2 / np.sqrt(900)
    assert fit.attrs["crowded_rows"] >= 900
    assert float(slope.mean()) == pytest.approx(-0.7, abs=4 * error)
    assert float(slope.std()) == pytest.approx(error, rel=0.35)


def test_a_rare_class_that_no_subsample_holds_is_estimated(monkeypatch):
    change_defaults(monkeypatch, pilot_sites=200, sites_for_surfaces=300)
    rng, sites, field, _, _ = survey(1200)
    rock = np.array(["granite"] * 1198 + ["ore"] * 2, dtype=object)
    ds = as_points(sites, value=field + 3 * (rock == "ore") + 0.1 * rng.standard_normal(1200), rock=rock)
    beta = default_fit(ds, covariates=["rock"])["posterior"]["beta"]
    assert float(beta.sel(coefficient="rock[ore]").mean()) == pytest.approx(3, abs=0.35)


def test_a_station_s_covariate_has_the_sd_that_dense_least_squares_gives():
    rng = np.random.default_rng(0)
    places, height = rng.random((16, 2)), rng.standard_normal(16)
    station, day = np.divmod(np.arange(16 * 60), 60)
    level = np.linalg.cholesky(np.exp(-cdist(places, places) / 0.2)) @ rng.standard_normal(16)
    weather = 0.5 * matern_field(np.c_[places[station], day / 6], 1.5, 0.4, rng)
    values = (level + height)[station] + weather + 0.2 * rng.standard_normal(len(day))
    ds = as_points(places[station], value=values, height=height[station], day=1.0 * day)
    fit = default_fit(ds, time="day", covariates=["height"], draws=100)
    # Sixty days show each level well, so the levels' true covariance decides. That it is unknown adds a little.
    terms = np.c_[np.ones(16), height]
    sd = np.sqrt(np.linalg.inv(terms.T @ np.linalg.solve(np.exp(-cdist(places, places) / 0.2), terms))[1, 1])
    assert 0.8 < float(fit["posterior"]["beta"][..., 1].std()) / sd < 1.5


def test_clock_times_on_repeated_visits_change_the_map_little():
    rng = np.random.default_rng(0)
    station, visit, repeat = np.indices((20, 15, 2)).reshape(3, -1)
    places = rng.random((20, 2))[station]
    field = matern_field(np.c_[np.tile(places, (2, 1)), np.r_[visit, visit + 0.5] / 8], 1.5, 0.4, rng)
    values, errors = field[:600] + 0.2 * rng.standard_normal(600), []
    for apart in (0.0, 1e-4):
        fit = default_fit(as_points(places, value=values, day=visit + apart * repeat), time="day")
        mean = fit.nsgp.map(as_points(places, day=visit + 0.5))["mean"].values
        errors.append(np.sqrt(np.mean((mean - field[600:]) ** 2)))
    assert errors[1] < 1.15 * errors[0]


def test_the_search_goes_on_without_a_candidate_that_fails(monkeypatch):
    rng, sites, field, where, truth = survey(550)
    one_round = search.one_round

    def failing(posterior, *arguments):
        if not posterior.approximation.covariance.terms[0].smoothness.is_fixed:
            raise NumericalError("singular")
        return one_round(posterior, *arguments)

    monkeypatch.setattr(search, "one_round", failing)
    fit = default_fit(as_points(sites, value=field + 0.2 * rng.standard_normal(550)))
    assert all("exponential" in name for name in fit.attrs["candidates"].split("; "))
    assert inside(fit, where, truth).mean() > 0.85


def test_far_from_the_data_fields_have_the_map_s_sd():
    rng, sites, field, _, _ = survey(600)
    fit = default_fit(as_points(sites, value=field + 0.2 * rng.standard_normal(600)), draws=100)
    far = as_points(np.c_[np.linspace(3, 30, 40), np.zeros(40)])
    ratio = fit.nsgp.predict(far).nsgp.summarize()["sd"] / fit.nsgp.map(far)["sd"]
    assert float(ratio.mean()) == pytest.approx(1, abs=0.1)


def test_a_map_that_leaves_the_data_s_range_says_where():
    rng, sites, field, _, _ = survey(600)
    ds = as_points(sites, value=field + 5 * sites[:, 0] + 0.2 * rng.standard_normal(600))
    fit = default_fit(ds, trend="linear")
    with pytest.warns(UserWarning, match="far outside the range of the data around x = 40"):
        fit.nsgp.map(as_points(np.array([[0.5, 0.5], [40.0, 0.5]]))).compute()
