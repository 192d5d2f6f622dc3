"""Messy data get a word that names the cause, and a cure that works. Clean data get none."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xspatialmcmc as xsm
from xspatialmcmc.errors import DataWarning

from ..helpers import ORIGIN, UTM, as_points, quick_fit

GRID = xsm.make_grid((0, 0, 1, 1), 0.05)


def truth(x, y):
    return np.sin(7 * x) * np.cos(5 * y)


def sample(change=lambda field: 20 + 3 * field, size=150, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    sites = rng.random((size, 2))
    return as_points(sites, value=change(truth(*sites.T) + noise * rng.standard_normal(size)))


def said(ds, **options):
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        quick_fit(ds, sampler="metropolis", tune=0, draws=1, covariance=xsm.Matern(1, 1, 0.3), **options)
    return [str(warning.message) for warning in caught if warning.category is DataWarning]


def error_of(ds, **options):
    mapped = quick_fit(ds, sampler="laplace", draws=50, **options).nsgp.map(GRID)["mean"]
    return float(np.sqrt(((mapped - 20 - 3 * truth(GRID["x"], GRID["y"])) ** 2).mean()))


@given(st.integers(0, 999), st.integers(20, 400), st.floats(0.01, 0.5), st.sampled_from([0, 20, 1e6]))
def test_clean_data_get_no_word(seed, size, noise, level):
    assert not said(sample(lambda field: level + field, size + int(400 * noise), noise, seed))


def test_wild_values_are_named_worst_first_and_dropped_only_on_request():
    ds = sample()
    clean = error_of(ds)
    ds["value"][[7, 40, 41]] = [-300, 1800, 90]
    (message,) = said(ds)
    assert "1800 in row 40, -300 in row 7, 90 in row 41" in message
    assert not said(ds, outliers="keep")
    with pytest.warns(UserWarning, match="They are left out"):
        assert error_of(ds, outliers="drop") < 1.1 * clean


def test_a_run_of_wild_values_does_not_hide_its_members():
    ds = sample(size=400)
    run = np.argsort(np.hypot(ds["x"] - 0.5, ds["y"] - 0.5).values)[:8]
    ds["value"][run] = [900, 70, 400, 90, 200, 60, 150, 300]
    assert "has 8 gross outliers" in said(ds)[0]


def test_a_value_that_its_class_explains_is_not_wild():
    ds = sample().assign(site=("point", np.where(np.arange(150) % 30, "field", "dump").astype(object)))
    assert not said(ds.assign(value=ds["value"] + 100 * (ds["site"] == "dump")), covariates="site")


def test_a_few_zeros_among_high_values_are_named_and_dropped_with_the_outliers():
    ds = sample(size=300, change=lambda field: 3 + field)
    ds["value"][10:19] = 0
    assert "exactly zero in 9 rows" in said(ds)[0]
    with pytest.warns(UserWarning, match="left out"):
        assert quick_fit(ds, outliers="drop").attrs["rows_left_out"] == 9


@pytest.mark.parametrize(
    ("change", "high"),
    [
        (lambda field: np.exp(4 * field), np.inf),
        (lambda field: 500 * np.maximum(field + 0.75, 0) ** 2, np.inf),
        (lambda field: np.clip(50 + 120 * field, 0, 100), 100),
        (
            lambda field: np.abs(field + 0.4),
            np.inf,
        ),  # It is hardly skewed, but its lower limits would be negative.
    ],
)
def test_the_suggested_transform_keeps_the_map_in_bounds_and_ends_the_matter(change, high):
    ds = sample(change)
    assert said(ds)[-1].endswith("Try transform='auto'.")
    with warnings.catch_warnings(action="error", category=DataWarning):
        mapped = quick_fit(ds, transform="auto", draws=20).nsgp.map(GRID, quantiles=[0, 0.5, 1]).compute()
    assert 0 <= mapped["q0"].min() <= mapped["q100"].max() <= high
    assert (
        np.corrcoef(mapped["q50"].values.ravel(), change(truth(GRID["x"], GRID["y"]).T).values.ravel())[0, 1]
        > 0.95
    )


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_advised_shift_follows_the_units(unit):
    ds = sample(lambda field: unit * np.exp(2 * field))
    ds["value"][3] = 0
    with pytest.raises(xsm.InputError, match="too low") as refusal:
        quick_fit(ds, transform="log")
    assert 0.1 < refusal.value.args[0].parts[-2].value.shift / unit < 1


def test_a_mean_that_is_ruled_by_its_tail_is_pointed_to_the_median():
    ds = sample(lambda field: np.exp(6 * field), size=40)
    fit = quick_fit(ds, transform="log", tune=10, draws=20)
    with warnings.catch_warnings(action="error"):
        fit.nsgp.map(ds)
    with pytest.warns(UserWarning, match=r"ruled by the upper tail.*quantiles=\[0.5\]"):
        median = fit.nsgp.map(xsm.make_grid((-1, -1, 2, 2), 0.2), quantiles=[0.5])["q50"]
    assert median.max() < 10 * ds["value"].max()


def test_pooled_dates_pure_noise_and_rounded_coordinates_are_named():
    repeated = sample(size=30).isel(point=np.tile(np.arange(30), 4))
    repeated["value"] = repeated["value"] + np.repeat([0, 1, 2, 0.5], 30)
    assert not said(repeated)
    assert (
        "30 sites over 4 dates in 'Year'" in said(repeated.assign(Year=("point", np.repeat(range(4), 30))))[0]
    )
    assert "little spatial structure" in said(sample(noise=100))[0]
    ds = sample()
    rounded = ds.assign_coords(x=(15 + ds["x"] / 10).round(2), y=(50 + ds["y"] / 10).round(2)).rio.write_crs(
        4326
    )
    assert "rounded to 0.01°" in said(rounded)[0]


def test_a_grid_s_voids_its_missing_covariates_and_its_float32_are_named(fit, plain_fit, ds):
    grid = xsm.make_grid(ds, 100)
    with pytest.raises(xsm.InputError, match="must carry 'height', 'slope'"):
        quick_fit(ds.assign(slope=ds["height"] ** 2), covariates=["height", "slope"]).nsgp.map(grid)
    with pytest.warns(UserWarning, match="'height' reaches 65535"):
        fit.nsgp.map(
            grid.assign(height=(50 + 0 * grid["y"]).where(grid["x"] > grid["x"][0], 65535))
        ).compute()
    fine = xsm.make_grid((*ORIGIN, *(ORIGIN + 9)), 1, crs=UTM)
    with pytest.warns(UserWarning, match="y is stored as float32"):
        plain_fit.nsgp.map(fine.assign_coords(y=fine["y"].astype("float32")))


@pytest.mark.parametrize("scatter", [0, 0.003])
@pytest.mark.parametrize("design", ["spread", "tracks"])
def test_an_instrument_left_running_does_not_spoil_the_map(design, scatter):
    rng = np.random.default_rng(1)
    sites = (
        rng.random((90, 2)) if design == "spread" else np.c_[rng.random(600), rng.integers(7, size=600) / 6]
    )
    ds = as_points(sites, value=20 + 3 * truth(*sites.T) + rng.normal(0, 0.5, len(sites)))
    spot = as_points(
        sites[5] + rng.normal(0, scatter, (500, 2)), value=ds["value"].values[5] + rng.normal(0, 0.01, 500)
    )
    with warnings.catch_warnings(action="error", category=DataWarning):
        assert error_of(xr.concat([ds, spot], "point")) < 1.1 * error_of(ds)


def test_data_with_equal_ranks_get_unrelated_random_numbers():
    ds = sample()
    fits = [
        quick_fit(data, sampler="laplace", draws=200) for data in (ds, ds.assign(value=ds["value"] ** 1.1))
    ]
    point = as_points([[0.5, 0.5]])
    for series in (
        [fit["posterior"]["noise_variance"] for fit in fits],
        [fit.nsgp.predict(point) for fit in fits],
    ):
        assert abs(np.corrcoef([values.values.ravel() for values in series])[0, 1]) < 4 / np.sqrt(200)
