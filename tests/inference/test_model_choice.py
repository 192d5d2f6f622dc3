"""What `fit` chooses from the data."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import xspatialmcmc as xsm
from xspatialmcmc.model import defaults as settings

from ..helpers import as_points, quick_fit, unit_survey


def simulated(size, *parts, scale=lambda sites: 1.0):
    """A sum of Matérns of smoothness 1.5, each given as (sd, range), with a little noise."""
    rng = np.random.default_rng(0)
    sites = rng.random((size, 2))
    q = np.sqrt(6) * cdist(sites, sites)
    covariance = sum(sd**2 * (1 + q / length) * np.exp(-q / length) for sd, length in parts) + 1e-9 * np.eye(
        size
    )
    field = np.linalg.cholesky(covariance) @ rng.standard_normal(size)
    return as_points(sites, value=scale(sites) * field + 0.05 * rng.standard_normal(size))


def taus(fit):
    return {field["name"]: field["tau"] for field in json.loads(fit.attrs["model"])["fields"]}


def settled(ds, **options):
    return quick_fit(ds, remainder="vecchia", tune=0, draws=1, **options)


def test_auto_follows_the_number_of_distinct_sites_and_says_so(monkeypatch, capsys):
    monkeypatch.setattr(settings, "MOST_SITES_FOR_AUTO_TAPER", 60)
    small = quick_fit(unit_survey(2, 60).isel(point=[*range(60), 0, 1]))
    large = quick_fit(unit_survey(2, 61), progress=True)
    assert (small.attrs["remainder"], small.attrs["knots"]) == ("taper", "random")
    assert (large.attrs["remainder"], large.attrs["knots"], large.attrs["neighbors"]) == (
        "vecchia",
        "0 fixed",
        20,
    )
    assert "Vecchia with 20 neighbours" in capsys.readouterr().err


def test_stationary_data_get_little_variation_and_one_matern():
    fit = settled(simulated(1500, (1.0, 0.08)))
    assert fit.attrs["long_range"] == "no"
    assert max(taus(fit).values()) < 0.2


def test_a_varying_sd_gets_a_large_tau_unless_a_prior_sets_it():
    ds = simulated(1500, (1.0, 0.05), scale=lambda sites: np.exp(np.sin(6 * sites[:, 0])))
    assert taus(settled(ds))["log_sd"] > 0.35
    assert taus(settled(ds, covariance=xsm.Matern(sd=xsm.Prior(1.0))))["log_sd"] == 0.25


def test_two_scales_get_a_long_range_matern_unless_it_is_declined():
    ds = simulated(2000, (0.5, 0.025), (2.0, 0.5))
    local = settled(ds).nsgp.parameters(ds.isel(point=0)).compute()
    assert local["long_range"].min() > 4 * local["range"].max()
    assert settled(ds, covariance=xsm.Matern(long_range=False, stationary=True)).attrs["long_range"] == "no"


def test_too_many_neighbours_are_refused_with_a_number_that_fits():
    with pytest.raises(xsm.InputError, match=r"too many for memory. Ask for \d+ at most"):
        quick_fit(unit_survey(2, 20_000), remainder=xsm.Vecchia(900))


@pytest.mark.parametrize("range_", [0.012, 0.04, 0.15])
def test_the_range_s_prior_is_centred_near_the_truth(range_):
    fit = quick_fit(
        simulated(2500, (1.0, range_)), remainder=xsm.Taper(0.02), sampler="metropolis", tune=0, draws=1
    )
    log_scale = json.loads(fit.attrs["model"])["fields"][2]["mean"]
    assert 1 / 3 < np.exp(log_scale / 2) / range_ < 3
