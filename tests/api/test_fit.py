import warnings

import numpy as np
import pyproj
import pytest
import xarray as xr

import xspatialmcmc as xsm

from ..helpers import ORIGIN, as_points, quick_fit, survey, survey_frame, unit_survey
from ..oracle import DenseDraw


def test_result_follows_the_schema(ds):
    fit = quick_fit(ds, covariates=["height"], trend="linear", remainder="taper", chains=2, draws=7)
    assert set(fit.children) == {"posterior", "knots", "sample_stats", "observed_data", "constant_data"}
    assert fit["posterior"]["beta"].sizes == {"chain": 2, "draw": 7, "coefficient": 4}
    assert list(fit["posterior"]["coefficient"].values) == ["intercept", "x", "y", "height"]
    location = fit["knots"]["location"]
    assert location.dims == ("chain", "draw", "knot", "axis")
    np.testing.assert_array_equal(location.isel(axis=0).count("knot"), fit["posterior"]["n_knots"])
    assert {"lp", "acceptance_theta", "numerical_rejections"} <= set(fit["sample_stats"].data_vars)
    assert (fit.attrs["format_version"], fit.attrs["seed"], fit.attrs["knots"]) == (3, 1, "random")


def test_covariate_effect_is_recovered_in_the_users_units(ds):
    beta = quick_fit(ds, covariates="height", sampler="metropolis", tune=600, draws=400)["posterior"][
        "beta"
    ].sel(coefficient="height")
    assert abs(beta.mean() - 0.2) < 3 * beta.std() < 0.06


@pytest.mark.parametrize(("length", "unit"), [(1e-3, 1e6), (3.28, 1e-6)])
def test_defaults_follow_the_units(length, unit):
    ds = unit_survey(2)
    scaled = ds.assign(value=(ds["value"] + 100) * unit).assign_coords(
        x=(ds["x"] + 50) * length, y=ds["y"] * length
    )
    first, second = (quick_fit(data, sampler="metropolis") for data in (ds, scaled))  # HMC amplifies rounding
    np.testing.assert_allclose(
        second["posterior"]["noise_variance"], first["posterior"]["noise_variance"] * unit**2, 1e-5
    )
    np.testing.assert_allclose(
        second.nsgp.parameters(scaled)["range"], first.nsgp.parameters(ds)["range"] * length, 1e-5
    )


def test_fixed_parameters_stay_fixed_and_stationary_ones_constant():
    ds = unit_survey(2)
    fixed = quick_fit(
        ds, covariance=xsm.Matern(2.0, 2.0, (0.5, 0.1), 2.5), noise_variance=0.3
    ).nsgp.parameters(ds)
    for name, value in {"sd": 2, "smoothness": 2, "range": [0.5, 0.1], "angle": 2.5}.items():
        np.testing.assert_allclose(fixed[name] - value, 0, atol=1e-12)
    for stationary in (True, False):
        local = quick_fit(ds, covariance=xsm.Matern(stationary=stationary)).nsgp.parameters(ds)
        assert [bool(local[name].std("point").max() < 1e-12) for name in local] == [stationary] * 4


def test_angle_runs_anticlockwise_from_x():
    covariance = xsm.Matern(1.0, 0.5, (1.0, 0.1), np.pi / 6)
    fit = quick_fit(unit_survey(2), covariance=covariance, knots=0, remainder=xsm.Taper(1e6))
    along = np.array([np.sqrt(3), 1]) / 2
    across = np.array([-1, np.sqrt(3)]) / 2
    values = fit.nsgp.covariance(as_points([0 * along, along, 0.1 * across])).values[0, 0, 0]
    np.testing.assert_allclose(values, np.exp(-np.sqrt([0, 2, 2])), atol=1e-8)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_covariance_matches_dense(dimension):
    fit = quick_fit(unit_survey(dimension), knots=5, remainder=xsm.Taper(0.5))
    dense = DenseDraw(fit)
    covariance = fit.nsgp.covariance(as_points(dense.sites[:15]))
    assert covariance.dims == ("chain", "draw", "point", "other")
    np.testing.assert_allclose(covariance[0, -1], sum(dense.parts(dense.sites[:15])), atol=1e-7)


def test_noise_from_the_variogram_is_fixed_near_the_truth():
    noise = quick_fit(unit_survey(2, 1500), noise_variance="variogram", tune=1)["posterior"]["noise_variance"]
    np.testing.assert_allclose(noise, noise[0, 0].item())
    assert noise[0, 0] == pytest.approx(0.04, rel=0.2)


def test_lon_lat_data_get_metres_and_answer_in_degrees():
    gdf = survey_frame().to_crs(4326)
    west, south, east, north = gdf.total_bounds
    options = {"covariance": xsm.Matern(1.0, 0.5, 300.0), "remainder": xsm.Taper(1e9)}
    fit = quick_fit(xsm.from_geodataframe(gdf), knots=xsm.RandomKnots(gdf.total_bounds), draws=60, **options)
    metres = pyproj.Geod(ellps="WGS84").inv(*gdf.get_coordinates().values[:2].ravel())[2]
    np.testing.assert_allclose(
        fit.nsgp.covariance(gdf[:2])[..., 0, 1], np.exp(-np.sqrt(2) * metres / 300), atol=1e-6
    )
    location = fit["knots"]["location"]
    assert location.count() > 0
    assert not ((location < [west, south]) | (location > [east, north])).any()


def test_rows_with_nan_are_left_out_counted_and_reported():
    gdf = survey_frame().set_axis(range(100, 180))
    gdf.loc[[100, 101], "value"], gdf.loc[[101, 105], "height"], gdf.loc[107, "geometry"] = (
        np.nan,
        np.nan,
        None,
    )
    with pytest.warns(UserWarning, match="Left out 4 of 80 rows.*2 in height"):
        fit = quick_fit(xsm.from_geodataframe(gdf), covariates="height")
    assert fit.attrs["rows_left_out"] == 4
    assert list(fit["observed_data"]["point"].values[:5]) == [102, 103, 104, 106, 108]


@pytest.mark.parametrize("name", ["Zn mg/kg", "z", "draw", 'a"b'])
def test_any_name_will_do_and_the_fit_survives_netcdf(name, tmp_path):
    ds = survey().rename(value=name)
    fit = quick_fit(ds, name)
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as reopened:
        xr.testing.assert_identical(reopened.nsgp.predict(ds).compute(), fit.nsgp.predict(ds).compute())


def test_points_on_a_line_in_the_plane():
    x = np.linspace(0, 1, 30)
    ds = as_points(np.c_[x, 0 * x], value=np.sin(6 * x))
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        draws = quick_fit(ds, sampler="metropolis", tune=300).nsgp.predict(ds)
    assert draws.nsgp.score(ds["value"])["rmse"] < 0.1


BAD_DATA = [
    (lambda ds: ds.rename(value="Value"), "'value' is missing. Did you mean 'Value'"),
    (lambda ds: ds.assign(value=("point", ["1", "<0.5"] * 40)), "numeric.*'<0.5'"),
    (lambda ds: ds.assign(value=ds["value"].where(ds["point"] != 3, np.inf)), "1 infinite"),
    (lambda ds: ds.assign_coords(x=ds["x"].where(ds["point"] != 3, -np.inf)), "'x' has 1 infinite"),
    (lambda ds: ds.isel(point=[0, 1, 2]), "Too few points"),
    (lambda ds: ds.isel(point=[0, 1] * 20), "Too few points"),
    (lambda ds: ds.isel(point=[]), "Too few points"),
    (lambda ds: ds.assign(value=ds["value"] * 0 + 7), "constant"),
    (lambda ds: ds.drop_vars(["x", "y"]), "no coordinate x"),
    (lambda ds: ds.assign(value=ds["value"].expand_dims(time=2)), "one dimension"),
]
BAD_SETTINGS = [
    ({"covariates": ["slope"]}, "covariate 'slope' is missing"),
    ({"covariates": ["value"]}, "cannot also be"),
    ({"covariates": ["height", "feet"]}, "'feet' is collinear with 'height'"),
    ({"covariates": ["x"], "trend": "linear"}, "collinear"),
    ({"trend": "quadratic"}, "'constant', 'linear'"),
    ({"transform": xsm.Log(-40)}, "too low.*shift"),
    ({"transform": "cube"}, "BoxCox"),
    ({"noise_variance": -1}, "above zero"),
    ({"noise_variance": 0}, "tiny one"),
    ({"noise_variance": "errors"}, "'errors' is missing"),
    ({"knots": 500}, "more than the 80"),
    ({"knots": 2.5}, "whole number"),
    ({"knots": [1.0, 2.0, 3.0]}, r"\(knot, 2\)"),
    ({"knots": [ORIGIN, ORIGIN]}, "repeat"),
    ({"knots": [ORIGIN, ORIGIN + 1e-7], "covariance": xsm.Matern(smoothness=1.5)}, "singular"),
    ({"knots": xsm.RandomKnots((0, 0, 1, 1))}, "miss the data"),
    ({"covariance": "matern"}, "xsm.Matern"),
    ({"covariance": xsm.Matern(range=(1, 2, 3))}, "3 entries"),
    ({"covariance": xsm.Matern(basis=xsm.Basis([1, 2], 5))}, "1 axes"),
    ({"remainder": "none"}, "taper"),
    ({"sampler": "gibbs"}, "metropolis"),
    ({"chains": 0}, "chains"),
    ({"draws": 1.5}, "draws"),
    ({"seed": -1}, "seed"),
]


@pytest.mark.parametrize(("spoil", "message"), BAD_DATA)
def test_bad_data_are_refused_before_sampling(ds, spoil, message, monkeypatch):
    monkeypatch.delattr("xspatialmcmc.api.run.run_chains")
    with pytest.raises(xsm.InputError, match=message):
        quick_fit(spoil(ds))


@pytest.mark.parametrize(("options", "message"), BAD_SETTINGS)
def test_bad_settings_are_refused_before_sampling(ds, options, message, monkeypatch):
    monkeypatch.delattr("xspatialmcmc.api.run.run_chains")
    with pytest.raises(xsm.InputError, match=message):
        quick_fit(ds.assign(feet=ds["height"] * 3.28), **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: xsm.Matern(smoothness=2.5),
        lambda: xsm.Matern(smoothness=xsm.Prior(2)),
        lambda: xsm.Matern(range=(1, -1)),
        lambda: xsm.Matern(sd=xsm.Prior(1, tau=1), stationary=True),
        lambda: xsm.Prior(1, sd=-1),
        lambda: xsm.Taper(0),
        lambda: xsm.Basis([[0, np.nan]], 1),
        lambda: xsm.BoxCox(-1),
    ],
)
def test_bad_options_are_refused_when_made(make):
    with pytest.raises(xsm.InputError):
        make()
