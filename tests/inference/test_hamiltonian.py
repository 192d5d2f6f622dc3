from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import xspatialmcmc as xsm
from xspatialmcmc._numerics import parallel
from xspatialmcmc.analysis.convergence import ess_bulk
from xspatialmcmc.api import chains
from xspatialmcmc.inference import samplers
from xspatialmcmc.inference.mcmc.trajectory import StepSize

from ..helpers import as_points, count_calls, crude_surrogate, quick_fit, unit_survey


def monitored(fit):
    local = fit.nsgp.parameters(as_points([[0.2, 0.2], [0.8, 0.7]])).compute()
    posterior = fit["posterior"]
    series = [posterior["n_knots"], np.log(posterior["noise_variance"]), fit["sample_stats"]["lp"]]
    series += [local[name][:, :, k] for name in ("sd", "smoothness") for k in range(2)]
    series += [np.log(local["range"][:, :, k, axis]) for k in range(2) for axis in range(2)]
    series += [fit["knots"]["location"].sum("knot")[..., axis] for axis in range(2)]
    return [np.asarray(values, dtype=float) for values in series]


@pytest.mark.slow
def test_agrees_with_a_long_metropolis_run():
    ds = unit_survey(2, 50)
    options = {"covariance": xsm.Matern(basis=2), "remainder": xsm.Taper(0.25)}
    walk = monitored(quick_fit(ds, sampler="metropolis", tune=3000, draws=3200, thin=30, **options))
    for screening in (nullcontext(), crude_surrogate()):
        with screening:
            fit = quick_fit(ds, sampler="hmc", tune=40, draws=2000, **options)
        for pair in zip(walk, monitored(fit), strict=True):
            for first, second in (pair, [np.abs(values - pair[0].mean()) for values in pair]):
                error = np.sqrt(first.var() / ess_bulk(first) + second.var() / ess_bulk(second))
                assert abs(first.mean() - second.mean()) < 4 * error
    assert 0.3 < fit["sample_stats"]["acceptance_second_stage"].mean() < 0.97


@pytest.mark.slow
def test_defaults_converge():
    """Over several seeds, as any one pair of chains may be unlucky."""
    rng = np.random.default_rng(0)
    sites = rng.random((100, 2))
    values = rng.multivariate_normal(np.zeros(100), np.exp(-4 * cdist(sites, sites)) + 0.1 * np.eye(100))
    fits = [
        as_points(sites, value=values).nsgp.fit("value", sampler="hmc", seed=seed, progress=False)
        for seed in range(3)
    ]
    tables = [
        fit.nsgp.diagnose().drop(index=["lp", "n_knots", "beta[intercept]"], errors="ignore") for fit in fits
    ]
    assert np.median([table["r_hat"].max() for table in tables]) < 1.05
    assert np.median([table["ess_bulk"].min() for table in tables]) > 100
    assert 0.6 < np.mean([fit["sample_stats"]["acceptance_theta"].mean() for fit in fits]) < 0.95


def test_default_chains_run_on_until_they_converge_but_given_ones_do_not(monkeypatch):
    monkeypatch.setattr(samplers, "_SHORT_SCHEDULE", samplers._SHORT_SCHEDULE._replace(tune=20, draws=20))
    options = {"sampler": "hmc", "covariance": xsm.Matern(1, 1, 0.3), "seed": 1, "progress": False}
    fit = unit_survey(2).nsgp.fit("value", **options)
    assert fit.attrs["draws"] == fit["posterior"].sizes["draw"] > 20
    given = unit_survey(2).nsgp.fit("value", draws=20, **options)
    np.testing.assert_array_equal(given["posterior"]["beta"], fit["posterior"]["beta"][:, :20])


@pytest.mark.slow
def test_draws_ignore_processes_segments_and_threads(ds, monkeypatch):
    options = {"sampler": "hmc", "chains": 2, "tune": 75, "draws": 5}
    monkeypatch.setattr(chains, "_SECONDS_TO_START_WORKERS", -1)
    in_processes = quick_fit(ds, **options)
    monkeypatch.setattr(chains, "_SECONDS_TO_START_WORKERS", np.inf)
    monkeypatch.setattr(chains, "_SEGMENT_SECONDS", 0)
    monkeypatch.setattr(chains, "_ITERATIONS_PER_SEGMENT", 0)
    xr.testing.assert_identical(quick_fit(ds, **options), in_processes)

    monkeypatch.setattr(parallel, "_PAIRS_IN_A_PART", 500)
    fits, maps = [], count_calls(monkeypatch, parallel.ThreadPoolExecutor, "map")
    for cores in (1, 3):
        monkeypatch.setattr("dask.system.CPU_COUNT", cores)
        fits.append(quick_fit(ds, sampler="hmc", tune=3))
        assert bool(maps) == (cores > 1)
    xr.testing.assert_identical(*fits)


def test_tuning_stops_after_warm_up(ds, monkeypatch):
    lessons = count_calls(monkeypatch, StepSize, "learn")
    quick_fit(ds, sampler="hmc", tune=7, draws=9)
    assert len(lessons) == 7


def test_divergences_are_counted_and_reported(ds, monkeypatch):
    monkeypatch.setattr("xspatialmcmc.inference.mcmc.trajectory._DIVERGENCE", 0.1)
    with pytest.warns(UserWarning, match="diverged"):
        fit = quick_fit(ds, sampler="hmc", tune=0, draws=30)
    diverging = fit["sample_stats"]["diverging"]
    assert diverging.any()
    assert not fit["sample_stats"]["acceptance_theta"].where(diverging, 0).any()


@pytest.mark.parametrize("knots", [0, "random"])
def test_nothing_left_for_the_gradient(knots):
    fit = quick_fit(
        unit_survey(1), sampler="hmc", covariance=xsm.Matern(1, 1, 0.3), noise_variance=0.05, knots=knots
    )
    assert "acceptance_theta" not in fit["sample_stats"]
    assert np.isfinite(fit["sample_stats"]["lp"]).all()
