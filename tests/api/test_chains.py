import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc._numerics.threads import single_threaded
from xspatialmcmc.api import chains
from xspatialmcmc.approximations.vecchia.likelihood import VecchiaApproximation
from xspatialmcmc.covariance import kernel
from xspatialmcmc.inference.mcmc.random_walk import RandomWalk

from ..helpers import assert_mean_within_error, count_calls, quick_fit, unit_survey
from ..oracle import DenseDraw

SETTINGS = {"chains": 3, "tune": 12, "draws": 8, "thin": 2}


@pytest.fixture(scope="module")
def serial(ds):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chains, "_SECONDS_TO_START_WORKERS", np.inf)
        return quick_fit(ds, **SETTINGS)


def test_processes_and_short_segments_give_the_same_draws(ds, serial, monkeypatch):
    monkeypatch.setattr(chains, "_SECONDS_TO_START_WORKERS", -1)
    monkeypatch.setattr(chains, "_SEGMENT_SECONDS", 0.001)
    pools = count_calls(monkeypatch, chains, "processes")
    xr.testing.assert_identical(quick_fit(ds, **SETTINGS), serial)
    assert len(pools) == 1


def test_a_dask_client_runs_the_chains_and_gives_the_same_draws(ds, serial, client):
    from distributed import get_task_stream

    with get_task_stream(client) as stream:
        xr.testing.assert_identical(quick_fit(ds, **SETTINGS), serial)
    assert sum("advance" in str(task["key"]) for task in stream.data) >= 2


def test_chains_and_seeds_differ(ds, serial):
    lp = serial["sample_stats"]["lp"].values
    assert len(set(lp[:, -1])) == 3
    assert quick_fit(ds, **SETTINGS | {"chains": 1}, seed=2)["sample_stats"]["lp"][0, -1] != lp[0, -1]


def test_an_unseeded_fit_records_its_seed(ds):
    first = quick_fit(ds, seed=None)
    xr.testing.assert_identical(quick_fit(ds, seed=first.attrs["seed"]), first)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import numpy as np, xarray as xr, xspatialmcmc.api.chains\n"
        "xspatialmcmc.api.chains._SECONDS_TO_START_WORKERS = -1\n"
        "print('started')\n"
        "x = np.arange(40.0)\n"
        "fit = xr.Dataset({'v': ('x', np.sin(x))}, {'x': x}).nsgp.fit('v', draws=20, tune=20)\n"
        "print(fit['posterior'].sizes['chain'])\n"
    )
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["started", "2"]
    assert "Vecchia with 20" in result.stderr
    assert "80/80 [" in result.stderr


def test_blas_has_one_thread_while_sampling_and_is_then_restored(ds, monkeypatch):
    def threads():
        return {lib["num_threads"] for lib in threadpoolctl.threadpool_info() if lib["user_api"] == "blas"}

    quick_fit(ds, tune=0, draws=1)
    seen, parent = set(), VecchiaApproximation.parent
    monkeypatch.setattr(VecchiaApproximation, "parent", lambda *args: seen.update(threads()) or parent(*args))
    with threadpoolctl.threadpool_limits(2):
        quick_fit(ds, tune=0, draws=1)
        assert threads() == {2}
    assert seen == {1}


def test_blas_is_restored_when_another_thread_leaves_last():
    quick_fit(unit_survey(1), tune=0, draws=1)
    before = threadpoolctl.threadpool_info()
    first = single_threaded()
    second = single_threaded()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        other.submit(second.__exit__, None, None, None).result()
        assert threadpoolctl.threadpool_info() == before


def test_adaptation_stops_after_warm_up(ds, monkeypatch):
    lessons = count_calls(monkeypatch, RandomWalk, "learn")
    fit = quick_fit(ds, sampler="metropolis", tune=700, draws=500)
    assert len(lessons) == 700
    assert 0.1 < fit["sample_stats"]["acceptance_theta"].mean() < 0.45


def test_nothing_is_compiled_again_as_knots_come_and_go():
    quick_fit(unit_survey(1, 8), knots="random", tune=0, draws=1)
    before = len(kernel._add_cross.signatures), len(kernel._add_pairs.signatures)
    fit = quick_fit(unit_survey(2, 8), knots="random", tune=0, sampler="metropolis", draws=300)
    assert {0, 1, 2} <= set(fit["posterior"]["n_knots"].values.ravel())
    assert (len(kernel._add_cross.signatures), len(kernel._add_pairs.signatures)) == before


def test_singular_knots_are_rejected_and_counted():
    crowded = xsm.RandomKnots((0.5, 0.5 + 1e-9))
    with pytest.warns(UserWarning, match="numerically singular"):
        fit = quick_fit(
            unit_survey(1),
            knots=crowded,
            remainder=xsm.Taper(0.05),
            covariance=xsm.Matern(smoothness=1.5),
            sampler="metropolis",
            draws=200,
        )
    assert fit["posterior"]["n_knots"].max() == 1
    assert fit["sample_stats"]["numerical_rejections"].sum() > 10


def test_beta_follows_generalised_least_squares():
    ds = unit_survey(2)
    ds["x"] = ds["x"] + 1000
    fixed = xsm.Matern(sd=1.0, smoothness=1.0, range=0.4)
    fit = quick_fit(
        ds,
        trend="linear",
        covariance=fixed,
        noise_variance=0.05,
        remainder="taper",
        knots=4,
        tune=0,
        sampler="metropolis",
        draws=4000,
    )
    dense = DenseDraw(fit)
    terms = dense.terms(dense.sites)
    precision = np.linalg.inv(sum(dense.parts(dense.sites)) + 0.05 * np.eye(60))
    information = terms.T @ precision @ terms
    errors = fit["posterior"]["beta"].values[0] - np.linalg.solve(
        information, terms.T @ precision @ dense.values
    )
    white = errors @ np.linalg.cholesky(information)
    assert_mean_within_error(white, 0.0)
    assert_mean_within_error(white[:, :, None] * white[:, None, :], np.eye(3))
