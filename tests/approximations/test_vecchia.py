import numpy as np
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc._numerics import parallel
from xspatialmcmc.approximations.taper import pattern
from xspatialmcmc.approximations.vecchia import conditioning
from xspatialmcmc.covariance import design

from ..helpers import approximation_of, quick_fit, unit_survey
from ..oracle import DenseDraw, marginal_log_likelihood
from .test_tapered import assert_matches_dense


@pytest.mark.parametrize("sampler", ["metropolis", "hmc"])
@pytest.mark.parametrize("knots", [0, 7, "random"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_with_all_earlier_sites_it_is_the_dense_model(dimension, knots, sampler, monkeypatch):
    monkeypatch.delattr(pattern.TaperPattern, "build")  # so no Cholesky back end is involved
    ds = unit_survey(dimension, 40).isel(point=[*range(40), 0, 0, 1])
    ds["value"] = ds["value"] + 0.1 * np.random.default_rng(0).standard_normal(43)
    fit = quick_fit(ds, knots=knots, trend="linear", remainder=xsm.Vecchia(50), sampler=sampler, tune=3)
    assert_matches_dense(fit, extra_terms=[ds[axis] for axis in "xyz"[:dimension]])


@pytest.mark.parametrize("remainder", [xsm.Vecchia(60), xsm.Taper(0.4)])
def test_a_long_range_matern_adds_to_the_parent(remainder):
    covariance = xsm.Matern(long_range=xsm.Matern(smoothness=0.5))
    fit = quick_fit(unit_survey(2), knots=3, covariance=covariance, remainder=remainder)
    assert_matches_dense(fit)
    np.testing.assert_array_equal(fit.nsgp.parameters(unit_survey(2))["long_smoothness"], 0.5)


@pytest.mark.parametrize("knots", [0, 4])
def test_few_neighbours_give_the_product_of_their_conditionals(knots):
    fit = quick_fit(unit_survey(2, 120), knots=knots, remainder=xsm.Vecchia(5))
    likelihood, dense = approximation_of(fit), DenseDraw(fit)
    sites = likelihood.data.sites
    low_rank, remainder = dense.parts(sites)
    noisy, factor = remainder + dense.noise * np.eye(120), np.zeros((120, 120))
    for site, members in enumerate(likelihood.graph.cliques.members):
        members = members[members >= 0]
        column = np.linalg.inv(noisy[np.ix_(members, members)])[-1]
        factor[site, members] = column / np.sqrt(column[-1])
    values = dense.values[[np.flatnonzero((dense.sites == site).all(axis=1))[0] for site in sites]]
    expected = marginal_log_likelihood(low_rank + np.linalg.inv(factor.T @ factor), np.ones((120, 1)), values)
    assert fit["sample_stats"]["marginal_log_likelihood"][0, -1].item() == pytest.approx(expected, abs=1e-6)


def test_threads_and_a_recomputed_basis_change_no_draw(monkeypatch):
    monkeypatch.setattr(parallel, "_PAIRS_IN_A_PART", 500)
    fits = []
    for cores, kept in ((1, np.inf), (3, 0)):
        monkeypatch.setattr("dask.system.CPU_COUNT", cores)
        monkeypatch.setattr(design, "_MOST_KEPT", kept)
        fits.append(quick_fit(unit_survey(2, 300), remainder="vecchia", knots=2, sampler="hmc", tune=2))
    xr.testing.assert_allclose(
        fits[0]["posterior"].to_dataset(), fits[1]["posterior"].to_dataset(), atol=1e-6
    )


@pytest.mark.parametrize("fault", [np.nan, 1e12])
def test_a_field_is_the_same_if_the_incomplete_factor_breaks_down(fault, monkeypatch):
    ds = unit_survey(2, 150)
    fit = quick_fit(ds, sampler="laplace", draws=1)
    expected, sound = fit.nsgp.predict(ds, method="tiles").values, conditioning._incomplete_factor
    monkeypatch.setattr(conditioning, "_incomplete_factor", lambda *arguments: fault * sound(*arguments))
    np.testing.assert_allclose(fit.nsgp.predict(ds, method="tiles"), expected, atol=1e-5)
