import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from rioxarray._io import RasterioArrayWrapper

import xspatialmcmc as xsm
from xspatialmcmc.io.rasters import open_raster

from ..helpers import ORIGIN, UTM, count_calls, never_compute, quick_fit, survey_frame, write_raster
from .test_forms import NORTH_UP, ROTATED

EFFECTS = {"clay": 0.0, "peat": 8.0, "sand": -5.0}


def with_soil(size=80):
    gdf = survey_frame(size)
    soil = np.random.default_rng(1).choice(list(EFFECTS), size)
    return gdf.assign(soil=soil, value=gdf["value"] + pd.Series(soil).map(EFFECTS))


@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED, Affine(-40, 0, ORIGIN[0] + 900, 0, 40, ORIGIN[1])])
def test_sampling_agrees_with_gdal_in_any_crs(transform, tmp_path):
    values = np.random.default_rng(0).integers(0, 5, (14, 22)).astype("int16")
    path = write_raster(tmp_path / "a.tif", values, transform, nodata=0, scale=0.5)
    gdf = survey_frame(300)
    with rasterio.open(path) as raster:
        expected = np.concatenate(list(raster.sample(gdf.get_coordinates().to_numpy())))
    sampled = xsm.sample_rasters(gdf.to_crs(4326), {"a": path})["a"]
    np.testing.assert_array_equal(sampled, np.where(expected == 0, np.nan, expected / 2))


def test_longitudes_are_matched_on_any_turn():
    raster = xr.DataArray([np.arange(360.0)] * 2, {"lat": [0.5, -0.5], "lon": np.arange(360) + 0.5})
    points = gpd.GeoSeries.from_xy([-0.2, 179.9, -179.9, 370.1], [0.1] * 4, crs=4326)
    assert xsm.sample_rasters(points, {"a": raster})["a"].values.tolist() == [359, 179, 180, 10]


def test_a_large_raster_is_read_in_windows_and_not_before_it_is_needed(tmp_path, monkeypatch):
    values = np.random.default_rng(0).integers(1, 99, (2000, 3000), dtype="uint8")
    path = write_raster(
        tmp_path / "a.tif", values, Affine(1, 0, ORIGIN[0] - 700, 0, -1, ORIGIN[1] + 900), nodata=0
    )
    raster = rioxarray.open_rasterio(path).to_dataset(name="cover")
    reads = count_calls(monkeypatch, RasterioArrayWrapper, "_getitem")
    fit = quick_fit(raster, points=survey_frame(), covariates=["cover"])
    assert reads
    assert max(len(range(2000)[key[1]]) * len(range(3000)[key[2]]) for _, key in reads) <= 512**2
    reads.clear()
    with never_compute():
        on_raster = fit.nsgp.predict(raster, component="smooth", chunks=64)
        resampled = fit.nsgp.predict(
            xsm.sample_rasters(raster.drop_vars("cover"), raster), component="smooth", chunks=64
        )
    assert not reads
    np.testing.assert_array_equal(on_raster[..., 500:510, 900:910], resampled[..., 500:510, 900:910])


@pytest.mark.parametrize(
    ("recode", "options"),
    [
        (lambda soil: soil, {"covariates": ["height", "soil"]}),
        (
            lambda soil: soil.astype("category").cat.rename_categories([1, 2, 10]),
            {"covariates": ["height", "soil"]},
        ),
        (
            lambda soil: soil.map({"clay": 1.0, "peat": 2.0, "sand": 10.0}),
            {"covariates": ["height"], "categorical": "soil"},
        ),
    ],
)
def test_classes_equal_their_dummies(recode, options):
    gdf = with_soil()
    dummies = xsm.from_geodataframe(gdf.join(pd.get_dummies(gdf["soil"], dtype=float)))
    expected = quick_fit(dummies, covariates=["height", "peat", "sand"])
    gdf["soil"] = recode(gdf["soil"])
    fit = quick_fit(xsm.from_geodataframe(gdf), **options)
    assert fit["posterior"]["coefficient"].values[-1] in ("soil[sand]", "soil[10]")
    np.testing.assert_allclose(fit["posterior"]["beta"][0, -1, 2:], [8, -5], atol=0.5)
    np.testing.assert_allclose(fit.nsgp.predict(gdf), expected.nsgp.predict(dummies), rtol=1e-9)


def test_an_unseen_class_is_named_and_a_missing_one_is_skipped(ds):
    fit = quick_fit(xsm.from_geodataframe(with_soil()), covariates=["soil"])
    new = with_soil(3)
    with pytest.raises(xsm.InputError, match="'soil' has the class 'rock'.*clay, peat, sand"):
        fit.nsgp.predict(new.assign(soil=["clay", "rock", "sand"]))
    assert fit.nsgp.predict(new.assign(soil=["clay", None, "sand"]))[0, 0].isnull().values.tolist() == [
        0,
        1,
        0,
    ]
    with pytest.raises(xsm.InputError, match="'soil' is missing"):
        fit.nsgp.predict(ds)


def test_a_covariate_that_repeats_a_class_is_named():
    gdf = with_soil().assign(wet=lambda table: 3.0 * (table["soil"] == "peat"))
    with pytest.raises(xsm.InputError, match=r"'wet' is collinear with 'soil\[peat\]'"):
        quick_fit(xsm.from_geodataframe(gdf), covariates=["soil", "wet"])


def test_a_raster_elsewhere_is_refused(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.ones((3, 3)), Affine(40, 0, 0, 0, -40, 0))
    with pytest.raises(xsm.InputError, match="covers none"):
        xsm.sample_rasters(survey_frame(), {"a": path})


def test_a_mask_band_and_each_band_s_own_scale_are_honoured(tmp_path):
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 25, 15, 2, UTM, NORTH_UP, "uint8") as raster:
        raster.write(np.full((2, 15, 25), 100, "uint8"))
        raster.write_mask(np.tile(np.arange(25) < 10, (15, 1)))
        raster.scales = 0.1, 0.01
    gdf, band = survey_frame(), open_raster(tmp_path / "a.tif").sel(band=2)
    np.testing.assert_allclose(
        xsm.sample_rasters(gdf, {"a": band})["a"], np.where(gdf.geometry.x < ORIGIN[0] + 400, 1, np.nan)
    )


def test_a_netcdf_raster_keeps_its_crs(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.arange(375.0).reshape(15, 25), NORTH_UP)
    rioxarray.open_rasterio(path).to_dataset(name="cover").to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as raster:
        fit = quick_fit(raster, points=survey_frame().to_crs(4326), covariates=["cover"])
    np.testing.assert_array_equal(
        fit["constant_data"]["cover"], xsm.sample_rasters(survey_frame(), {"a": path})["a"]
    )


def test_an_undeclared_nodata_code_is_not_mapped(fit):
    with pytest.raises(xsm.InputError, match="'height' is -9999"):
        fit.nsgp.predict(survey_frame(3).assign(height=[50, -9999, 51])).compute()
