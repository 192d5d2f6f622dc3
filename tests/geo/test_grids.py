import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from rasterio.features import geometry_mask
from rasterio.transform import rowcol

import xspatialmcmc as xsm

from ..helpers import ORIGIN, UTM, as_points, never_compute, unit_survey


def test_bounds_give_exact_north_up_cells():
    grid = xsm.make_grid((100, 20, 130, 40), (10, 5), crs=UTM)
    np.testing.assert_array_equal(grid["x"], [105, 115, 125])
    np.testing.assert_array_equal(grid["y"], [37.5, 32.5, 27.5, 22.5])
    assert grid.rio.crs == UTM
    assert grid.rio.transform().to_gdal() == (100, 10, 0, 40, 0, -5)


@given(
    st.lists(st.tuples(st.integers(-40, 40), st.integers(-40, 40)), min_size=1), st.sampled_from([0.5, 3, 10])
)
def test_every_point_falls_in_a_cell(points, resolution):
    grid = xsm.make_grid(as_points(np.array(points, dtype=float)), resolution)
    rows, columns = rowcol(grid.rio.transform(), *(np.transpose(points) + np.c_[[1e-9, -1e-9]]))
    assert (min(rows), max(rows), min(columns), max(columns)) == (
        0,
        grid.sizes["y"] - 1,
        0,
        grid.sizes["x"] - 1,
    )


def test_grid_in_another_crs_covers_the_points(ds):
    grid = xsm.make_grid(ds, 0.001, crs=4326)
    moved = gpd.points_from_xy(ds["x"], ds["y"], crs=UTM).to_crs(4326)
    np.testing.assert_allclose(grid.rio.bounds(), moved.total_bounds, atol=0.001)


def test_polygons_mask_lazily_as_gdal_does():
    ring = shapely.Point(ORIGIN).buffer(100).difference(shapely.Point(ORIGIN + 20).buffer(30))
    with never_compute():
        grid = xsm.make_grid(gpd.GeoSeries([ring], crs=UTM).to_crs(4326), 7, crs=UTM)
    expected = geometry_mask([ring], grid["mask"].shape, grid.rio.transform(), invert=True)
    np.testing.assert_array_equal(grid["mask"], expected)


def test_one_and_three_dimensions():
    assert dict(xsm.make_grid(unit_survey(1), 0.1).sizes) == {"x": 10}
    assert dict(xsm.make_grid(unit_survey(3), 0.25).sizes) == {"y": 4, "x": 4}
    assert dict(xsm.make_grid(unit_survey(3), (0.25, 0.5, 0.2)).sizes) == {"z": 5, "y": 2, "x": 4}


@pytest.mark.parametrize(
    ("like", "resolution", "crs", "message"),
    [
        ((0, 0, 1000, 1000), 0.001, UTM, r"1.0e\+12 cells.*metre"),
        ((0, 0, 1000, 1000), 1e-300, UTM, "cells"),
        ((10, 50, 11, 51), 500, 4326, "in degrees"),
        ((0, 10, 0, 5), 1, None, "minima, then all the maxima"),
        ((0, 0, 1, 1), -1, None, "above zero"),
        ((0, 0, 1, 1), "fine", None, "number"),
        ((0, 0, 1, 1), 1, "EPSG:0", "not a known CRS"),
        (shapely.LineString([(0, 0), (1, 1)]), 1, None, "polygons"),
    ],
)
def test_bad_requests(like, resolution, crs, message):
    with pytest.raises(xsm.InputError, match=message):
        xsm.make_grid(like, resolution, crs=crs)


def test_a_grid_round_the_globe_has_each_meridian_once():
    points = xr.Dataset(coords={"lon": ("point", [-180.0, -90, 0, 90, 180]), "lat": ("point", [0.0] * 5)})
    assert xsm.make_grid(points, 10)["x"].values.tolist() == list(range(-175, 180, 10))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_crs_that_cf_cannot_spell_out_is_kept_whole_without_a_warning():
    assert (
        xsm.make_grid((2_600_000, 1_200_000, 2_601_000, 1_201_000), 100, crs=2056).rio.crs.to_epsg() == 2056
    )
