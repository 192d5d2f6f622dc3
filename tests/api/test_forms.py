"""Every form of data and of grid, with the real libraries."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
import xvec  # noqa: F401 (registers .xvec)
from affine import Affine
from odc.geo.geobox import GeoBox
from odc.geo.xr import xr_zeros

import xspatialmcmc as xsm

from ..helpers import ORIGIN, UTM, quick_fit, survey_frame, write_raster

PEAK = ORIGIN + np.array([730.0, 170.0])
NORTH_UP = Affine(40, 0, ORIGIN[0], 0, -40, ORIGIN[1] + 600)
ROTATED = Affine.translation(ORIGIN[0] - 50, ORIGIN[1] + 350) * Affine.rotation(20) * Affine.scale(40, -30)


@pytest.fixture(scope="module")
def peaked():
    gdf = survey_frame(300)
    gdf["value"] = 10 * np.exp(-((gdf.distance(shapely.Point(PEAK)) / 120) ** 2))
    return quick_fit(
        xsm.from_geodataframe(gdf), covariance=xsm.Matern(0.1, 2, 300), noise_variance=1e-9, knots=0, tune=0
    )


def template(folder, transform):
    return rioxarray.open_rasterio(write_raster(folder / "template.tif", np.zeros((20, 25)), transform))


def plain():
    return xsm.make_grid((*ORIGIN, *(ORIGIN + np.array([1000, 600]))), 40, crs=UTM)


GRIDS = {
    "make_grid": lambda _: plain(),
    "south-up": lambda _: plain().sortby("y"),
    "east to west": lambda _: plain().sortby("x", ascending=False),
    "x before y": lambda _: (0 * plain()["x"] * plain()["y"]).rename("zeros"),
    "a window": lambda _: plain().isel(x=slice(7, None), y=slice(3, None, 2)),
    "axes named xc and yc": lambda _: plain().rename(x="xc", y="yc"),
    "another zone": lambda _: xsm.make_grid(survey_frame(), 40, crs=32632),
    "feet": lambda _: xsm.make_grid(survey_frame(), 130, crs="+proj=utm +zone=33 +datum=WGS84 +units=us-ft"),
    "lon/lat": lambda _: xsm.make_grid(survey_frame(), 0.0005, crs=4326),
    "named lon and lat": lambda _: (
        xsm.make_grid(survey_frame(), 0.0005, crs=4326).drop_vars("spatial_ref").rename(x="lon", y="lat")
    ),
    "polygons": lambda _: xsm.make_grid(
        gpd.GeoSeries([shapely.Point(PEAK - 90).buffer(300)], crs=UTM).to_crs(4326), 40, crs=UTM
    ),
    "a raster": lambda folder: template(folder, NORTH_UP),
    "a south-up raster": lambda folder: template(folder, Affine(40, 0, ORIGIN[0], 0, 40, ORIGIN[1])),
    "a rotated raster": lambda folder: template(folder, ROTATED),
    "a window of a rotated raster": lambda folder: template(folder, ROTATED).isel(
        x=slice(5, None), y=slice(2, None)
    ),
    "a GeoBox": lambda _: GeoBox((15, 25), NORTH_UP, UTM),
    "a rotated GeoBox": lambda _: GeoBox((20, 25), ROTATED, UTM),
    "a window of odc-geo's rotated array": lambda _: xr_zeros(GeoBox((20, 25), ROTATED, UTM))[3:, 4:],
}


@pytest.mark.parametrize("form", GRIDS)
def test_a_planted_peak_lands_in_its_cell(peaked, form, tmp_path):
    summary = peaked.nsgp.predict(GRIDS[form](tmp_path), method="tiles", chunks=16).nsgp.summarize()
    with rasterio.open(summary.nsgp.to_geotiff(tmp_path / "map.tif")) as raster:
        mean, (rows, columns) = raster.read(1), np.indices(raster.shape)
        centers = gpd.GeoSeries.from_xy(*raster.xy(rows.ravel(), columns.ravel()), crs=raster.crs).to_crs(UTM)
    truth = 10 * np.exp(-((centers.distance(shapely.Point(PEAK)).to_numpy() / 120) ** 2))
    assert truth[np.nanargmax(mean)] > truth.max() - 0.05
    assert np.nanmax(np.abs(mean.ravel() - truth)[truth > 1]) < 0.3  # a shift of a tenth of a cell would show


@pytest.mark.parametrize("bend", ["uneven", "curved"])
def test_grids_that_a_geotiff_cannot_hold_are_predicted_but_not_written(peaked, bend, tmp_path):
    grid = plain().isel(x=[0, 1, 5, 17, 18, 24])
    if bend == "curved":
        x, y = xr.broadcast(plain()["x"], plain()["y"])
        mesh = {"easting": x + (y - ORIGIN[1]) ** 2 / 5000, "northing": y}
        grid = xr.Dataset(
            coords={name: (("i", "j"), own.values) for name, own in mesh.items()}
        ).rio.write_crs(UTM)
    mean = peaked.nsgp.predict(grid).nsgp.summarize()["mean"].compute()
    x, y = (mean[name] for name in (("xc", "yc") if bend == "curved" else "xy"))
    assert abs(mean - 10 * np.exp(-((x - PEAK[0]) ** 2 + (y - PEAK[1]) ** 2) / 120**2)).quantile(0.9) < 0.1
    with pytest.raises(xsm.InputError, match=bend):
        mean.nsgp.to_geotiff(tmp_path / "map.tif")
    assert not list(tmp_path.iterdir())


def test_an_xvec_cube_is_fitted_and_predicted_like_its_points(ds, plain_fit):
    gdf = survey_frame()
    cube = xr.Dataset(
        {"value": (("time", "station"), [gdf["value"], 0 * gdf["value"]])},
        {"station": gdf.geometry.to_numpy()},
    )
    cube = cube.xvec.set_geom_indexes("station", crs=UTM)
    fit = quick_fit(cube.isel(time=[0]), knots=5, chains=2, draws=3)
    np.testing.assert_array_equal(fit.nsgp.predict(cube), plain_fit.nsgp.predict(ds))
    np.testing.assert_allclose(
        fit.nsgp.predict(cube.xvec.to_crs(station=4326), component="smooth"),
        fit.nsgp.predict(ds, component="smooth"),
    )
    with pytest.raises(xsm.InputError, match="Select"):
        quick_fit(cube)


OPENERS = {
    "raw": lambda path: rioxarray.open_rasterio(path).to_dataset(name="value"),
    "decoded": lambda path: rioxarray.open_rasterio(path, mask_and_scale=True, chunks=4).to_dataset(
        name="value"
    ),
    "by band": lambda path: rioxarray.open_rasterio(path).to_dataset("band").rename({1: "value"}),
    "xarray": lambda path: xr.open_dataset(path, engine="rasterio").rename(band_data="value"),
}


@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED])
@pytest.mark.parametrize("opener", OPENERS)
def test_a_raster_s_gaps_are_filled_with_nodata_scale_and_offset_honoured(opener, transform, tmp_path):
    rows, columns = np.indices((9, 12))
    truth = 280 + np.sin(columns / 3) + np.cos(rows / 2)
    gap = (abs(rows - 4) < 2) & (abs(columns - 7) < 2)
    packed = np.where(gap, -1, np.round((truth - 270) * 1000)).astype("int16")
    raster = OPENERS[opener](
        write_raster(tmp_path / "a.tif", packed, transform, nodata=-1, scale=0.001, offset=270)
    )
    fit = quick_fit(raster, covariance=xsm.Matern(1, 2, 400), noise_variance=1e-6, tune=0)
    np.testing.assert_allclose(fit["observed_data"]["value"], truth[~gap], atol=1e-3)
    np.testing.assert_allclose(fit.nsgp.predict(raster).mean(("chain", "draw")), truth, atol=0.2)


@pytest.mark.parametrize("form", ["make_grid", "a rotated GeoBox", "lon/lat"])
def test_polygons_in_another_crs_mask_any_grid(peaked, form):
    disc = gpd.GeoSeries([shapely.Point(PEAK).buffer(120, 64)], crs=UTM).to_crs(3857)
    draws = peaked.nsgp.predict(GRIDS[form](None), mask=disc).compute()
    assert 10 / np.e - 0.2 < draws.min() < 5
    with pytest.raises(xsm.InputError, match="covers none"):
        peaked.nsgp.predict(GRIDS[form](None), mask=disc.translate(5000))


def test_longitude_and_latitude_outrank_a_grid_mapping_for_other_axes(peaked):
    lon, lat = gpd.GeoSeries([shapely.Point(PEAK)], crs=UTM).to_crs(4326).get_coordinates().to_numpy()[0]
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    mesh = {"lon": (("rlat", "rlon"), [[lon, lon + 1e-4]]), "lat": (("rlat", "rlon"), [[lat, lat]])}
    assert peaked.nsgp.predict(xr.Dataset({"rotated_pole": ((), 0, pole)}, mesh)).min() > 9
    points = xr.Dataset(coords={"lon": ("point", [lon]), "lat": ("point", [lat])})
    assert np.abs(xsm.make_grid(points, 10, crs=UTM)["x"] - PEAK[0]).max() < 10
