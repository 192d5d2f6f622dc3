"""Wide tables, dates with a zone along a dimension, and rasters with time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.api.rows import gather_rows
from xspatialmcmc.geo.times import Times, iso_labels

from ..helpers import UTM, as_points, never_compute

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLACES = np.c_[np.arange(5) * 100.0 + 50, [50, 150, 50, 150, 50]]
MONTHS = pd.date_range("2020-01-01", periods=3, freq="MS")


def rows_of(ds, target, time):
    return gather_rows(ds, target, None, None, (), (), time=time)


@pytest.mark.parametrize(
    ("names", "last"),
    [
        (["Rain1990", "Rain1991"], "time=1991"),
        (["rain_2020_01", "rain_2020_02"], "2020-02-01"),
        (["2020-03-04", "2020-03-05"], "2020-03-05"),
    ],
)
def test_a_column_for_each_date(names, last):
    columns = {
        names[0]: np.arange(5.0),
        names[1]: np.arange(5.0) + 10,
        f"{names[1]}_censored": [-1, 0, 0, 0, 0],
    }
    with pytest.warns(UserWarning, match="2 columns from"):
        rows = rows_of(as_points(PLACES, **columns), "rain", "when")
    is_late = rows.values["when"] == rows.values["when"].max()
    assert iso_labels(Times(rows.values["when"][is_late], rows.calendar).labels()) == [last] * 5
    assert rows.values["rain"][is_late].tolist() == [10, 11, 12, 13, 14]
    assert rows.values["rain"][rows.values["rain_censored"] < 0].tolist() == [10]


def test_a_wide_table_that_cannot_be_stacked_is_named():
    with pytest.raises(xsm.InputError, match="long form"):
        rows_of(as_points(PLACES, **dict.fromkeys(("Jan", "Feb", "Mar"), np.arange(5))), "rain", "month")


def test_a_dimension_of_dates_with_a_zone():
    days = pd.date_range("2020-03-01 12:00", periods=2, tz="Europe/Paris")
    ds = (
        as_points(PLACES)
        .assign(v=(("point", "time"), np.arange(10.0).reshape(5, 2)))
        .assign_coords(time=days)
    )
    rows = rows_of(ds, "v", "time")
    assert iso_labels(Times(rows.values["time"][:2], rows.calendar).labels())[1] == "2020-03-02T11:00:00"


def stack(times=MONTHS):
    """Each cell holds its x, plus the number of its layer."""
    grid = xsm.make_grid((0, 0, 500, 200), 100, crs=UTM)
    return xr.DataArray(np.arange(3), {"time": times}) + grid["y"] * 0 + grid["x"]


def test_each_point_takes_the_layer_of_its_date():
    days = np.array(["2020-03-01", "2020-01-31", "2020-02-01", "2020-03-31", "2020-04-01"], object)
    points = as_points(PLACES, day=days).rio.write_crs(UTM)
    for stamps, layers in (
        (MONTHS + pd.Timedelta(days=15), [2, 0, 1, 2, np.nan]),
        (pd.date_range("2020-01-25", periods=3, freq="7D"), [np.nan, 0, 1, np.nan, np.nan]),
        (pd.date_range("2020-01-30 06:00", periods=3), [np.nan, 1, 2, np.nan, np.nan]),
    ):
        with pytest.warns(UserWarning, match="Each takes|no layer for"):
            sampled = xsm.sample_rasters(points, {"ndvi": stack(stamps)})["ndvi"]
        np.testing.assert_array_equal(sampled - points["x"], layers)
    with pytest.raises(xsm.InputError, match="time='day'"):
        xsm.sample_rasters(points.assign(analysed=points["day"]), {"ndvi": stack()})


def test_grids_and_stations_get_a_layer_for_each_date():
    grid = xsm.make_grid((0, 0, 500, 200), 100, crs=UTM, time=MONTHS[[2, 0]])
    with never_compute():
        sampled = xsm.sample_rasters(grid, {"ndvi": stack()})["ndvi"]
    np.testing.assert_array_equal(sampled, stack()[[2, 0]])
    np.testing.assert_array_equal(
        xsm.sample_rasters(grid.isel(time=0), {"ndvi": stack()})["ndvi"], stack()[2]
    )
    stations = xsm.sample_rasters(as_points(PLACES).rio.write_crs(UTM), {"ndvi": stack()})["ndvi"]
    np.testing.assert_array_equal(stations.sel(time="2020-02-01"), PLACES[:, 0] + 1)


def test_bands_that_are_named_by_dates(tmp_path):
    path = stack().rename(None).nsgp.to_geotiff(tmp_path / "a.tif", progress=False)
    points = as_points(PLACES, day=MONTHS[[0, 1, 2, 1, 0]]).rio.write_crs(UTM)
    assert (xsm.sample_rasters(points, {"ndvi": path})["ndvi"] - points["x"]).values.tolist() == [
        0,
        1,
        2,
        1,
        0,
    ]
