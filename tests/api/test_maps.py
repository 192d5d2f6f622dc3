"""`map` and `loo` against dense kriging."""

import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xspatialmcmc as xsm
from xspatialmcmc.model.transformations import Identity
from xspatialmcmc.prediction.mixtures import NormalMixture

from ..helpers import ORIGIN, as_points, never_compute, quick_fit, survey, unit_survey
from ..inference.test_model_choice import simulated
from ..oracle import DenseDraw

GRID = xsm.make_grid((0, 0, 1, 1), 1 / 30)
CELLS = np.stack(np.meshgrid(GRID["x"], GRID["y"]), axis=-1).reshape(-1, 2)


def universal_kriging(fit, points, component="process"):
    """The mean and sd under the last draw, with β integrated out."""
    dense = DenseDraw(fit)
    count, (low_rank, remainder) = len(dense.sites), dense.parts(np.vstack([dense.sites, points]))
    wanted, terms = low_rank + remainder * (component != "smooth"), dense.terms(dense.sites)
    data = (low_rank + remainder)[:count, :count] + dense.noise * np.eye(count)
    sides = np.vstack([wanted[:count, count:], dense.terms(points).T])
    weights = np.linalg.solve(np.block([[data, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]]), sides)
    variance = (
        wanted.diagonal()[count:] - (weights * sides).sum(axis=0) + dense.noise * (component == "observation")
    )
    return dense.values @ weights[:count], np.sqrt(variance)


@pytest.fixture(scope="module")
def with_gap():
    ds = simulated(1100, (1.0, 0.2), noise=0.4)
    ds = ds.isel(point=np.hypot(ds["x"] - 0.45, ds["y"] - 0.5) > 0.22)
    return quick_fit(
        ds, sampler="laplace", draws=1, trend="linear", covariance=xsm.Matern(smoothness=1.5, basis=4)
    )


@pytest.mark.parametrize("component", ["process", "smooth", "observation"])
@pytest.mark.parametrize("remainder", [xsm.Taper(0.5), xsm.Vecchia(70)])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_few_sites_are_kriged_exactly(dimension, remainder, component):
    ds = unit_survey(dimension, 40).isel(point=[*range(40), 0, 0])
    fit = quick_fit(ds, knots=3, trend="linear", remainder=remainder, draws=1)
    points = np.random.default_rng(1).uniform(-0.2, 1.2, (37, dimension))
    mapped = fit.nsgp.map(as_points(points), component=component).compute()
    np.testing.assert_allclose(
        [mapped["mean"], mapped["sd"]], universal_kriging(fit, points, component), atol=1e-5
    )


def test_noisy_data_with_a_wide_gap_are_kriged_closely(with_gap):
    mapped, (mean, sd) = with_gap.nsgp.map(GRID).compute(), universal_kriging(with_gap, CELLS)
    assert np.sqrt(np.mean(((mapped["mean"].values.ravel() - mean) / sd) ** 2)) < 0.05
    assert np.abs(mapped["sd"].values.ravel() / sd - 1).max() < 0.05


@pytest.mark.parametrize("design", ["tracks", "taper", "line"])
def test_so_are_other_designs(design):
    ds, options = (
        simulated(600, (1.0, 0.2), noise=0.2),
        {"covariance": xsm.Matern(1, 1.5, 0.2), "noise_variance": 0.04},
    )
    if design == "tracks":
        ds = ds.assign_coords(y=(ds["y"] * 5).round() / 5)
    ds, points = (ds.drop_vars("y"), CELLS[:30, :1]) if design == "line" else (ds, CELLS[::3])
    options |= {"remainder": xsm.Taper(0.3), "knots": 9} if design == "taper" else {}
    fit = quick_fit(ds, sampler="laplace", draws=1, **options)
    fit["observed_data"]["value"].values[:] = values_from(fit)
    mapped, (mean, sd) = fit.nsgp.map(as_points(points)).compute(), universal_kriging(fit, points)
    assert np.sqrt(np.mean(((mapped["mean"] - mean) / sd) ** 2)) < 0.08
    assert np.abs(mapped["sd"] / sd - 1).max() < 0.05


def values_from(fit):
    dense = DenseDraw(fit)
    covariance = sum(dense.parts(dense.sites)) + dense.noise * np.eye(len(dense.sites))
    return np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(len(covariance))


def test_no_edge_of_a_box_shows_along_a_fine_transect(with_gap):
    points = np.column_stack([np.linspace(0, 1, 600), np.full(600, 0.52)])
    found, expected = (
        with_gap.nsgp.map(as_points(points))["mean"].values,
        universal_kriging(with_gap, points)[0],
    )
    assert np.diff(found, 2).std() < 1.3 * np.diff(expected, 2).std()
    assert np.abs(np.diff(found - expected)).max() < 0.15 * np.abs(np.diff(expected)).max()


@given(st.integers(4, 20), st.integers(0, 12), st.sampled_from(["synchronous", "threads"]))
def test_a_value_depends_on_its_place_alone(plain_fit, ds, chunks, start, scheduler):
    grid = xsm.make_grid(ds, 60)
    with never_compute():
        part = plain_fit.nsgp.map(grid.isel(x=slice(start, start + 6)), chunks=chunks, exceed=[30])
    whole = plain_fit.nsgp.map(grid, exceed=[30]).compute()
    xr.testing.assert_equal(part.compute(scheduler=scheduler), whole.isel(x=slice(start, start + 6)))


def test_so_it_does_among_many_boxes_and_on_a_cluster(with_gap, client):
    whole = with_gap.nsgp.map(GRID).compute(scheduler="synchronous")
    xr.testing.assert_identical(with_gap.nsgp.map(GRID, chunks=11).compute(), whole)
    np.testing.assert_array_equal(
        with_gap.nsgp.map(as_points(CELLS[::-7]))["sd"], whole["sd"].values.ravel()[::-7]
    )


@pytest.mark.parametrize("transform", [None, "log", "sqrt", xsm.Logit(20, 40)])
def test_it_is_the_summary_of_many_fields(ds, transform):
    fit, count = quick_fit(ds, covariates="height", transform=transform, sampler="laplace", draws=500), 500
    points, options = survey(12, seed=3), {"quantiles": [0.1, 0.5], "exceed": [-5, 30]}
    mapped = fit.nsgp.map(points, component="observation", **options).compute()
    summary = fit.nsgp.predict(points, component="observation").nsgp.summarize(**options).compute()
    assert list(mapped) == list(summary)
    for name, error in {"mean": 1, "sd": 1, "q10": 1.8, "q50": 1.3}.items():
        assert (abs(mapped[name] - summary[name]) / mapped["sd"]).max() < 4 * error / np.sqrt(count) + 0.08, (
            name
        )
    assert abs(mapped["p_above_30"] - summary["p_above_30"]).max() < 2 / np.sqrt(count) + 0.02
    np.testing.assert_allclose(mapped["p_above_-5"], 1)


@given(st.integers(0, 99), st.floats(0.001, 0.999))
def test_a_mixture_s_quantile_inverts_its_distribution(seed, level):
    rng = np.random.default_rng(seed)
    means, sds, weights = rng.normal(0, 3, (4, 9)), rng.lognormal(0, 1.5, (4, 9)), rng.dirichlet(np.ones(4))
    quantile = NormalMixture(means, sds**2, weights, Identity()).quantile(level)
    np.testing.assert_allclose(weights @ stats.norm.cdf(quantile, means, sds), level, atol=1e-7)


def test_masks_and_missing_covariates_give_nan_and_labels_are_kept(fit, ds):
    grid = xsm.make_grid(ds, 100)
    grid["height"] = (50 + 0 * grid["y"] * grid["x"]).where(grid["y"] > ORIGIN[1] + 100)
    mapped = fit.nsgp.map(grid, mask=shapely.box(*ORIGIN, *(ORIGIN + 300)))
    assert mapped["q2.5"].notnull().sum() == 6
    assert (mapped.rio.crs, mapped.rio.transform(), mapped.attrs["target"]) == (
        grid.rio.crs,
        grid.rio.transform(),
        "value",
    )


def test_without_knots_the_smooth_part_shows_the_large_scales():
    ds = simulated(700, (0.3, 0.02), (1.0, 0.5))
    fit = quick_fit(ds, sampler="laplace", draws=20)
    smooth, whole = (fit.nsgp.map(GRID, component=name)["mean"].values for name in ("smooth", "process"))
    assert np.corrcoef(smooth.ravel(), whole.ravel())[0, 1] > 0.9
    assert np.diff(smooth).std() < 0.8 * np.diff(whole).std()
    assert np.abs(fit.nsgp.predict(GRID, component="smooth").mean(("chain", "draw")) - smooth).mean() < 0.15


def dense_loo(fit, noise_shares=1.0, extra_terms=()):
    dense, errors, sds = DenseDraw(fit), [], []
    covariance = sum(dense.parts(dense.sites)) + np.diag(
        np.full(len(dense.sites), dense.noise) * noise_shares
    )
    terms = np.column_stack([np.ones(len(covariance)), *extra_terms])
    system = np.block([[covariance, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    for row in range(40):
        rest = np.arange(len(system)) != row
        weights = np.linalg.solve(system[np.ix_(rest, rest)], system[rest, row])
        errors.append(dense.values[row] - weights[: len(covariance) - 1] @ np.delete(dense.values, row))
        sds.append(np.sqrt(system[row, row] - weights @ system[rest, row]))
    return np.array(errors), np.array(sds)


@pytest.mark.parametrize("remainder", [xsm.Taper(0.4), xsm.Vecchia(50)])
def test_loo_is_dense_kriging_without_each_row_even_at_repeated_sites(remainder, backend):
    rng = np.random.default_rng(0)
    ds = unit_survey(2, 30).isel(point=rng.integers(30, size=60))
    ds = ds.assign(
        value=ds["value"] + rng.normal(0, 0.2, 60),
        depth=("point", rng.random(60)),
        error=("point", rng.uniform(0.01, 0.2, 60)),
    )
    fit = quick_fit(ds, knots=4, covariates="depth", noise_variance="error", remainder=remainder, draws=1)
    found, (errors, sds) = (
        fit.nsgp.loo().isel(point=slice(40)),
        dense_loo(fit, (ds["error"] / ds["error"].mean()).values, [ds["depth"]]),
    )
    np.testing.assert_allclose(
        [found["observed"] - found["mean"], found["sd"], found["residual"]],
        [errors, sds, errors / sds],
        atol=1e-6,
    )


def test_loo_with_the_default_neighbours_is_close(with_gap):
    found, (errors, sds) = (
        with_gap.nsgp.loo().isel(point=slice(40)),
        dense_loo(with_gap, 1.0, DenseDraw(with_gap).sites.T),
    )
    assert np.sqrt(np.mean((found["residual"] - errors / sds) ** 2)) < 0.05
    assert np.abs(found["sd"] / sds - 1).max() < 0.02
