import tracemalloc

import numpy as np
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.approximations.taper import pattern
from xspatialmcmc.approximations.taper.pattern import TaperPattern
from xspatialmcmc.errors import NumericalError

from ..helpers import count_calls, quick_fit, unit_survey
from ..oracle import DenseDraw, marginal_log_likelihood


def assert_matches_dense(fit, noise_shares=1.0, extra_terms=()):
    dense = DenseDraw(fit)
    noise = np.diag(np.full(len(dense.sites), dense.noise) * noise_shares)
    terms = np.column_stack([np.ones(len(dense.sites)), *extra_terms])
    expected = marginal_log_likelihood(sum(dense.parts(dense.sites)) + noise, terms, dense.values)
    assert fit["sample_stats"]["marginal_log_likelihood"][0, -1].item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("knots", [0, 7, "random"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_matches_dense(dimension, knots, backend):
    ds = unit_survey(dimension, 90)
    fit = quick_fit(ds, knots=knots, trend="linear", remainder=xsm.Taper(0.12 * dimension))
    assert fit.attrs["cholesky"] == backend
    assert_matches_dense(fit, extra_terms=[ds[axis] for axis in "xyz"[:dimension]])


def test_repeated_sites_with_their_own_covariates_and_noise(backend):
    rng = np.random.default_rng(0)
    ds = unit_survey(2, 40).isel(point=rng.integers(40, size=100))
    ds["value"] = ds["value"] + 0.2 * rng.standard_normal(100)
    ds = ds.assign(depth=("point", rng.random(100)), error=("point", rng.uniform(0.01, 0.2, 100)))
    fit = quick_fit(ds, knots=4, covariates="depth", noise_variance="error", remainder=xsm.Taper(0.4))
    assert_matches_dense(fit, (ds["error"] / ds["error"].mean()).values, [ds["depth"]])


def test_sampled_noise_with_repeated_sites():
    ds = xr.concat([unit_survey(2, 30), unit_survey(2, 30)], "point")
    ds["value"] = ds["value"] + 0.2 * np.random.default_rng(0).standard_normal(60)
    assert_matches_dense(quick_fit(ds, knots=3, remainder="taper"))


def test_a_knot_at_every_site():
    ds = unit_survey(1, 20)
    assert_matches_dense(quick_fit(ds, knots=ds["x"].values, covariance=xsm.Matern(smoothness=0.5)))


@pytest.mark.parametrize("length", [0.05, 0.6])
def test_factor_operations(backend, length):
    rng = np.random.default_rng(0)
    taper = TaperPattern.build(rng.random((120, 2)), length)
    values = taper.add_diagonal(taper.weights, 0.1, np.ones(120))
    dense = np.zeros((120, 120))
    dense[taper.indices, np.repeat(np.arange(120), np.diff(taper.indptr))] = values
    root = np.linalg.cholesky(dense)
    columns = rng.standard_normal((120, 8))
    factor = taper.new_factor()
    with pytest.raises(NumericalError):
        factor.factorize(taper.add_diagonal(values, -1.2, np.arange(120.0) // 119))
    with pytest.raises(NumericalError):
        factor.factorize(values * np.nan)
    assert factor.factorize(values) == pytest.approx(2 * np.log(root.diagonal()).sum())
    np.testing.assert_allclose(factor.whiten(columns.copy()), np.linalg.solve(root, columns), atol=1e-10)
    np.testing.assert_allclose(root @ root.T @ factor.solve(columns[:, 0]), columns[:, 0], atol=1e-10)
    np.testing.assert_allclose(factor.color(columns[:, 0]), root @ columns[:, 0], atol=1e-10)


def test_pattern_is_analysed_once_and_nothing_is_dense(monkeypatch, backend):
    ds = unit_survey(2, 6000)
    quick_fit(
        ds.isel(point=slice(50)), remainder="taper", sampler="metropolis"
    )  # so that compiling is not measured
    factors = count_calls(monkeypatch, TaperPattern, "new_factor")
    tracemalloc.start()
    quick_fit(ds, remainder=xsm.Taper(0.025), sampler="metropolis", tune=3, draws=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(factors) == 1
    assert peak < 6000**2 * 8 / 5


def test_without_cholmod_says_once_what_is_faster(monkeypatch, recwarn):
    monkeypatch.setattr(pattern, "cholmod", lambda: None)
    pattern._say_once.cache_clear()
    assert pattern._choose_backend(750, 740) == "banded"
    assert not recwarn, "CHOLMOD gains nothing on a nearly full matrix"
    assert [pattern._choose_backend(30_000, 900) for _ in range(2)] == ["banded"] * 2
    assert ["scikit-sparse" in str(warning.message) for warning in recwarn] == [True]
    with pytest.raises(xsm.InputError, match="GB"):
        pattern._choose_backend(10**6, 6000)


def test_reference_blas_is_pointed_out(monkeypatch, needs_cholmod):
    private = [{"user_api": "blas", "filepath": "/site-packages/numpy.libs/libscipy_openblas.so"}]
    monkeypatch.setattr(pattern, "threadpool_info", lambda: private)
    pattern._say_once.cache_clear()
    with pytest.warns(UserWarning, match="libopenblas0-pthread"):
        pattern._choose_backend(30_000, 900)
