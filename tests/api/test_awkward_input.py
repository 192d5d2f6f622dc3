"""Input that could give a wrong result without a word."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
import xarray as xr

import xspatialmcmc as xsm

from ..helpers import ORIGIN, UTM, quick_fit, repeated, survey_frame, unit_survey


def test_nodata_scale_and_offset_of_an_undecoded_raster_are_applied(fit, ds, tmp_path):
    grid = xsm.make_grid(ds, 100.1)
    height = (50 + 0 * grid["y"] * grid["x"]).rename("height")
    height[2, 3] = np.nan
    packed = (
        ((height - 40) * 10).fillna(-9999).astype("int16").assign_attrs(scale_factor=0.1, add_offset=40.0)
    )
    packed.rio.write_nodata(-9999).rio.to_raster(tmp_path / "height.tif")
    raster = rioxarray.open_rasterio(tmp_path / "height.tif").rename("height")
    draws = fit.nsgp.predict(height, component="smooth")
    np.testing.assert_allclose(fit.nsgp.predict(raster, component="smooth"), draws, rtol=1e-7)
    with pytest.warns(UserWarning, match="Left out 1 of"):
        assert draws.fillna(0).nsgp.score(raster)["rmse"] < 30


def test_fields_of_different_data_are_independent_under_one_seed(ds):
    other = ds.assign(value=ds["value"] + np.random.default_rng(0).normal(0, 0.3, 80))
    first, second = (
        repeated(quick_fit(data), 200).nsgp.predict(ds.isel(point=0)).values.ravel() for data in (ds, other)
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(200)


def test_to_xarray_keeps_the_geometry_and_its_crs():
    gdf = survey_frame().to_crs(4326)
    expected = quick_fit(xsm.from_geodataframe(gdf))
    xr.testing.assert_identical(quick_fit(gdf.assign(x=0.0).to_xarray()), expected)
    np.testing.assert_array_equal(expected.nsgp.predict(gdf.to_xarray()), expected.nsgp.predict(gdf))


def test_other_coordinates_do_not_inherit_the_crs(ds):
    with pytest.warns(UserWarning, match="plain numbers"):
        fit = quick_fit(ds, coords=("x", "height"))
    assert fit.attrs["length_unit"] == "coordinate units"
    with pytest.raises(xsm.InputError, match="'height' is missing"):
        fit.nsgp.predict(ds.drop_vars("height"))


def test_copies_of_x_and_y_keep_the_crs():
    gdf = survey_frame().assign(east=lambda g: g.geometry.x, north=lambda g: g.geometry.y)
    fit = quick_fit(xsm.from_geodataframe(gdf), coords=("east", "north"))
    moved, plain = (fit.nsgp.predict(where, component="smooth") for where in (gdf.to_crs(32632), gdf))
    np.testing.assert_allclose(moved, plain, rtol=1e-7)


@pytest.mark.parametrize("options", [{"covariates": ["y"]}, {"coords": ["x"]}])
def test_what_cannot_be_reprojected_is_refused(ds, options):
    with pytest.raises(xsm.InputError, match="in the data's CRS"):
        quick_fit(ds, **options).nsgp.predict(survey_frame().to_crs(4326))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coords": ("y", "x")}, "x before y"),
        ({"knots": [[15, 49.6], [15.01, 49.7]]}, "far from the data"),
        ({"covariance": xsm.Matern(basis=xsm.Basis([[15, 49.6]], 300))}, "No basis function reaches"),
    ],
)
def test_locations_in_the_wrong_system_are_refused(ds, options, message):
    with pytest.raises(xsm.InputError, match=message):
        quick_fit(ds, **options)


def test_knots_may_be_a_geoseries_in_any_crs(ds):
    knots = survey_frame(3, seed=4).geometry
    np.testing.assert_allclose(
        quick_fit(ds, knots=knots.to_crs(4326))["knots"]["location"][0, 0], knots.get_coordinates()
    )


def test_numpy_scalars_act_as_numbers():
    ds = unit_survey(3)
    covariance = xsm.Matern(sd=ds["value"].std(), range=np.array([1, 0.5, 0.3]), angle=np.float32(0.5))
    fit = quick_fit(ds, covariance=covariance, knots=np.int64(2))
    np.testing.assert_array_equal(fit.nsgp.parameters(ds)["angle"][0, 0, 0], [0.5, 0, 0])
    assert "p_above_2" in fit.nsgp.predict(ds).nsgp.summarize(exceed=[xr.DataArray(2.0)])


def test_a_reordered_fit_predicts_the_same_and_a_cut_one_is_refused(fit, ds):
    backwards = dict.fromkeys(
        ("coefficient", "field", "varying_field", "basis", "axis"), slice(None, None, -1)
    )
    xr.testing.assert_identical(fit.isel(backwards).nsgp.predict(ds), fit.nsgp.predict(ds))
    with pytest.raises(xsm.InputError, match="lacks entries along basis"):
        fit.isel(basis=[0]).nsgp.predict(ds)


def test_truth_is_matched_by_any_kind_of_index(plain_fit):
    gdf = survey_frame(9).set_axis(pd.date_range("2020-01-01", periods=9, tz="Europe/Prague"))
    draws = plain_fit.nsgp.predict(gdf).compute()
    xr.testing.assert_allclose(draws.nsgp.score(gdf["value"][::-1]), draws.nsgp.score(gdf["value"].values))
    with pytest.raises(xsm.InputError, match="other labels"):
        draws.nsgp.score(gdf["value"].reset_index(drop=True))


def test_stored_draws_keep_their_crs_when_plainly_reopened(plain_fit, ds, tmp_path):
    plain_fit.nsgp.predict(xsm.make_grid(ds, 200)).to_netcdf(tmp_path / "draws.nc")
    with xr.open_dataarray(tmp_path / "draws.nc") as draws:
        assert draws.rio.crs == UTM


def test_a_grid_around_a_raster_covers_its_cells():
    raster = xsm.make_grid((*ORIGIN, *(ORIGIN + 600)), 100, crs=UTM)
    assert xsm.make_grid(raster, 10).rio.bounds() == raster.rio.bounds()


def test_grids_and_zones_across_the_antimeridian():
    grid = xsm.make_grid(gpd.GeoSeries.from_xy([179.2, -179.2], [0.2, 0.8], crs=4326), 0.5)
    assert grid["x"].values.tolist() == [179.25, 179.75, 180.25, 180.75]
    draws = (grid["x"] + 0 * grid["y"]).expand_dims(draw=[0])
    assert draws.nsgp.zonal(shapely.box(-180, 0, -179, 1)).item() == pytest.approx(180.5)
