import geopandas as gpd
import numpy as np
import pytest
import xarray as xr

import xspatialmcmc as xsm

from ..helpers import UTM, never_compute, quick_fit, survey_frame, unit_survey


def test_prediction_is_lazy_and_labelled(plain_fit, ds):
    grid = xsm.make_grid(ds, 100)
    with never_compute():
        draws = plain_fit.nsgp.predict(grid, chunks=4)
        summary = draws.nsgp.summarize()
        local = plain_fit.nsgp.parameters(grid)
    assert draws.dims == ("chain", "draw", "y", "x")
    assert draws.chunksizes["x"] == (4, 4, 2)
    assert draws.attrs["method"] == "exact"
    assert local["range"].dims == ("chain", "draw", "y", "x", "axis")
    for result in (draws, summary, local):
        assert (result.rio.crs, result.rio.transform()) == (grid.rio.crs, grid.rio.transform())


def test_a_field_depends_on_its_labels_and_seed_alone(fit, ds):
    draws = fit.nsgp.predict(ds).compute()
    xr.testing.assert_identical(
        fit.isel(chain=[1], draw=[4, 2]).nsgp.predict(ds, chunks=7), draws[[1], [4, 2]]
    )
    xr.testing.assert_identical(fit.isel(chain=1, draw=4).nsgp.predict(ds, seed=1), draws[[1], [4]])
    assert (fit.nsgp.predict(ds, seed=2) != draws).all()


def test_points_in_another_crs_and_a_grid_agree_with_plain_points(plain_fit, ds):
    grid = xsm.make_grid(ds, 150)
    x, y = (axis.ravel() for axis in np.meshgrid(grid["x"], grid["y"]))
    points = gpd.GeoSeries(gpd.points_from_xy(x, y), crs=UTM)
    expected = plain_fit.nsgp.predict(grid, component="smooth").values.reshape(2, 3, -1)
    np.testing.assert_allclose(
        plain_fit.nsgp.predict(points.to_crs(4326), component="smooth"), expected, atol=1e-6
    )


def test_a_raster_named_lon_lat_will_do(plain_fit, ds):
    grid = xsm.make_grid(ds, 0.002, crs=4326)
    raster = xr.zeros_like(grid["y"] * grid["x"]).expand_dims(band=[1]).rename(x="lon", y="lat")
    xr.testing.assert_equal(plain_fit.nsgp.predict(raster), plain_fit.nsgp.predict(grid))


def test_covariates_enter_by_name_and_missing_ones_give_nan(fit):
    points = survey_frame(5, seed=9)
    points.loc[2, "height"], points.loc[3, "geometry"] = np.nan, None
    low = fit.nsgp.predict(points)
    high = fit.nsgp.predict(points.assign(height=points["height"] + 10))
    assert low.isnull().all(("chain", "draw")).values.tolist() == [False, False, True, True, False]
    np.testing.assert_allclose((high - low)[..., 0], 10 * fit["posterior"]["beta"].sel(coefficient="height"))


@pytest.mark.parametrize(
    ("transform", "forward"),
    [
        ("log", np.log),
        (xsm.Log(shift=160), lambda v: np.log(v + 160)),
        (xsm.BoxCox(0.5, 3), lambda v: 2 * (np.sqrt(v + 3) - 1)),
    ],
)
def test_transform_is_undone_on_every_draw(ds, transform, forward):
    by_hand = quick_fit(ds.assign(value=forward(ds["value"]))).nsgp.predict(ds, component="observation")
    draws = quick_fit(ds, transform=transform).nsgp.predict(ds, component="observation")
    np.testing.assert_allclose(forward(draws), by_hand, rtol=1e-7)


@pytest.mark.parametrize(("resolution", "dims"), [(0.1, ("x",)), ((0.3, 0.3, 0.5), ("z", "y", "x"))])
def test_grids_in_one_and_three_dimensions(resolution, dims):
    ds = unit_survey(len(dims))
    draws = quick_fit(ds).nsgp.predict(xsm.make_grid(ds, resolution))
    assert draws.dims == ("chain", "draw", *dims)
    assert draws.notnull().all()


def test_places_without_a_crs_are_pointed_out(fit, ds):
    with pytest.warns(UserWarning, match="no CRS"):
        fit.nsgp.predict(ds.drop_vars("spatial_ref"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, ds: fit.nsgp.predict(xsm.make_grid(ds, 100)), "covariate 'height' is missing"),
        (lambda fit, ds: fit.nsgp.predict(ds, component="noise"), "'process', 'smooth', 'observation'"),
        (lambda fit, ds: fit.nsgp.predict(ds, chunks=0), "chunk"),
        (lambda fit, ds: fit.nsgp.predict(ds, chunks={"lon": 4}), "'lon' is missing"),
        (lambda fit, ds: fit.nsgp.predict(np.zeros((3, 2))), "make_grid"),
        (lambda fit, ds: fit.nsgp.predict(ds.drop_vars("y")), "coordinate 'y' is missing"),
        (lambda fit, ds: fit.nsgp.predict(ds.isel(point=[])), "empty"),
        (lambda fit, ds: fit.isel(draw=[]).nsgp.predict(ds), "no draws"),
        (lambda fit, ds: fit["posterior"].nsgp.predict(ds), "not a whole fit"),
        (lambda fit, ds: fit.nsgp.covariance(xsm.make_grid(ds, 100)), "not a grid"),
    ],
)
def test_bad_requests(fit, ds, call, message):
    with pytest.raises(xsm.InputError, match=message):
        call(fit, ds)
