"""Expectation propagation against an exact sampler, and against the truth of simulated data."""

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist
from scipy.special import expit

import xspatialmcmc as xsm
from xspatialmcmc.results.read_fit import read_tree

from ..exact_mcmc import log_likelihood, posterior_moments
from ..helpers import as_points

FIXED = xsm.Matern(sd=1, smoothness=0.5, range=0.4)


def covariance(sites, range_=0.4):
    return np.exp(-np.sqrt(2) * cdist(sites, sites) / range_)


def simulated(case, field, rng):
    """The arguments of `fit`, and the variables."""
    size = len(field)
    effort, noisy = rng.integers(1, 12, size), field + rng.normal(0, 0.4, size)
    if case == "rare presence":
        return {"family": "binomial"}, {"value": 1.0 * (rng.random(size) < expit(field - 3))}
    if case == "cases":
        return {"family": xsm.Binomial("effort")}, {
            "value": rng.binomial(effort, expit(field)),
            "effort": effort,
        }
    if case in ("few counts", "thousands"):
        counts = rng.poisson(effort * np.exp(field + (7 if case == "thousands" else -2)))
        return {"family": xsm.Poisson("effort")}, {"value": counts, "effort": effort}
    if case == "overdispersed":
        counts = rng.poisson(effort * np.exp(field) * rng.gamma(2, 0.5, size))
        return {"family": xsm.NegativeBinomial("effort")}, {"value": counts, "effort": effort}
    if case == "zeros":
        return {"family": "tweedie"}, {
            "value": rng.gamma(rng.poisson(np.exp(field / 2)) + 1e-300, np.exp(field / 2))
        }
    if case == "outliers":
        return {"family": "student"}, {
            "value": field + 0.4 * rng.standard_t(4, size) + 40 * (np.arange(size) % 50 == 7)
        }
    low, high = rng.choice([-0.5, 0, 0.7], size), 1.2
    marks = 1 * (noisy > high) - (noisy < low)
    return {}, {"value": noisy.clip(low, high), "value_censored": marks}


CASES = "rare presence", "cases", "few counts", "thousands", "overdispersed", "zeros", "outliers", "limits"


@pytest.mark.parametrize("case", CASES)
def test_the_field_matches_an_exact_sampler(case):
    rng = np.random.default_rng(3)
    sites, rows = rng.random((130, 2)), 100
    field = np.linalg.cholesky(covariance(sites)) @ rng.standard_normal(len(sites))
    options, variables = simulated(case, field[:rows], rng)
    fit = as_points(sites[:rows], **variables).nsgp.fit(
        "value", covariance=FIXED, sampler="laplace", seed=1, progress=False, **options
    )
    learnt = {
        name: float(fit["posterior"][name].median())
        for name in ("noise_variance", "df", "dispersion", "power")
        if name in fit["posterior"]
    }
    of_rows = log_likelihood(
        fit.attrs["family"],
        variables["value"],
        variables.get("effort", 1.0),
        variables.get("value_censored", 0),
        **learnt,
    )
    mean, sd = posterior_moments(covariance(sites), rows, of_rows)

    mapped = fit.nsgp.map(as_points(sites), component="link").compute()
    assert np.abs((mapped["mean"] - mean) / sd).max() < 0.1
    assert np.abs(mapped["sd"] / sd - 1).max() < 0.1
    fields = fit.nsgp.predict(as_points(sites), component="link").values.reshape(-1, len(sites))
    assert np.abs((fields.mean(axis=0) - mean) / sd).max() < 0.1 + 4 / np.sqrt(len(fields))
    assert np.abs(fields.std(axis=0) / sd - 1).max() < 0.1 + 4 / np.sqrt(2 * len(fields))


@pytest.mark.slow
def test_rare_presence_with_a_flat_variogram_is_not_taken_for_a_wild_or_a_varying_field():
    errors, sds = [], []
    for seed in range(1, 5):
        rng = np.random.default_rng(seed)
        sites = rng.random((700, 2))
        field = np.linalg.cholesky(covariance(sites, 0.2)) @ rng.standard_normal(len(sites))
        options, variables = simulated("rare presence", field[100:], rng)
        fit = as_points(sites[100:], **variables).nsgp.fit(
            "value", seed=1, draws=40, progress=False, **options
        )
        mapped = fit.nsgp.map(as_points(sites[:100]), component="link").compute()
        errors.append(mapped["mean"] - (field[:100] - 3))
        sds.append(mapped["sd"])
        for candidate in read_tree(fit).model.candidates:
            assert ("varying" in candidate.name) == candidate.covariance.varies
    assert np.sqrt(np.mean(np.square(errors))) < 1  # the field's own sd
    assert np.mean(sds) < 1.25


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_field_and_an_areas_total(case):
    grid, covered, replicates = xsm.make_grid((0, 0, 1, 1), 0.1), [], 20
    cells = np.stack(np.meshgrid(grid["x"], grid["y"]), axis=-1).reshape(-1, 2)
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        sites = np.vstack([cells, rng.random((600, 2))])
        field = np.linalg.cholesky(covariance(sites, 0.2)) @ rng.standard_normal(len(sites))
        options, variables = simulated(case, field[100:], rng)
        fit = as_points(sites[100:], **variables).nsgp.fit(
            "value", seed=seed, draws=100, progress=False, **options
        )
        link = field[:100] + {"rare presence": -3, "thousands": 7, "few counts": -2}.get(case, 0)
        truth = {"gaussian": link, "student": link, "binomial": expit(link)}.get(
            fit.attrs["family"], np.exp(link)
        )
        bands = fit.nsgp.map(grid, quantiles=(0.05, 0.95)).compute()
        low, high = np.quantile(
            fit.nsgp.predict(grid).nsgp.zonal([shapely.box(0, 0, 1, 1)], total=True), [0.05, 0.95]
        )
        inside = (bands["q5"].values.ravel() < truth) & (truth < bands["q95"].values.ravel())
        covered.append((inside.mean(), low < truth.mean() < high))
    (field, total), error = np.mean(covered, axis=0), np.std(covered, axis=0, ddof=1)[0] / np.sqrt(replicates)
    print(
        f"{case}: 90% intervals cover {field:.3f} ± {error:.3f} of the field, and {total:.2f} of the totals"
    )
    assert abs(field - 0.9) < 0.02 + 3 * error
    assert total > 0.9 - 3 * np.sqrt(0.09 / replicates)
