import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import xspatialmcmc as xsm
from xspatialmcmc.geo.crs import as_wkt
from xspatialmcmc.geo.frame import Frame

from ..helpers import UTM, survey_frame


def test_dataset_has_coordinates_crs_index_and_columns(tmp_path):
    gdf = survey_frame(6).set_axis(list("abcdef"))
    gdf["count"], gdf["kind"] = pd.array([1, None, 3, 4, 5, 6], "Int64"), pd.Categorical(list("uvuvuv"))
    ds = xsm.from_geodataframe(gdf)
    np.testing.assert_array_equal(np.c_[ds["x"], ds["y"]], gdf.get_coordinates())
    assert ds.rio.crs == UTM
    assert list(ds.data_vars) == ["value", "height", "count", "kind"]
    assert list(ds["point"].values) == list("abcdef")
    assert np.isnan(ds["count"][1])
    ds.chunk().to_netcdf(tmp_path / "points.nc")


def test_heights_become_z_and_empty_points_nan():
    ds = xsm.from_geodataframe(gpd.GeoSeries([shapely.Point(1, 2, 3), None, shapely.Point()]))
    np.testing.assert_array_equal(ds["z"], [3, np.nan, np.nan])


def test_columns_named_like_coordinates_are_kept_unless_they_repeat_them():
    gdf = survey_frame(5)
    with pytest.warns(UserWarning, match="'y' is renamed 'y_column'"):
        ds = xsm.from_geodataframe(gdf.assign(x=gdf.geometry.x, y=7.0))
    assert list(ds.data_vars) == ["value", "height", "y_column"]
    np.testing.assert_array_equal(ds["y"], gdf.geometry.y)


@pytest.mark.parametrize(
    ("make", "message"),
    [(lambda gdf: gdf.set_geometry(gdf.buffer(1)), "Polygon.*centroid"), (pd.DataFrame, "points_from_xy")],
)
def test_other_geometry_is_refused(make, message):
    with pytest.raises(xsm.InputError, match=message):
        xsm.from_geodataframe(make(survey_frame(5)))


@pytest.mark.parametrize(("lon", "lat"), [(10, 60), (179, -20), (250, 35), (0, 87.5)])
def test_lon_lat_distances_are_true(lon, lat):
    points = np.array([lon, lat]) + np.random.default_rng(0).uniform(-2, 2, (50, 2))
    frame = Frame.for_points(points, as_wkt(4326))
    flat = frame.to_model(points)
    geodesic = pyproj.Geod(ellps="WGS84").inv(*points[:-1].T, *points[1:].T)[2]
    np.testing.assert_allclose(np.linalg.norm(np.diff(flat, axis=0), axis=1), geodesic, rtol=1e-3)
    np.testing.assert_allclose(frame.from_model(flat), points, atol=1e-9)


def test_metres_labelled_as_degrees_are_refused():
    with pytest.raises(xsm.InputError, match="Check the CRS"):
        Frame.for_points(survey_frame().get_coordinates().values, as_wkt(4326))
