"""netCDF as the CF conventions have it, and attributes that no longer describe their values."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.geo.decoding import decoded
from xspatialmcmc.geo.times import Times, iso_labels

from ..helpers import never_compute
from .files import advice, said

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLACES = {"lon": ("station", [5.0, 6.0]), "lat": ("station", [54.0, 55.0])}


def stations(folder, variables, **options):
    xr.Dataset(PLACES | variables).to_netcdf(folder / "a.nc", engine="scipy")
    return xsm.read_points(folder / "a.nc", **options)


@pytest.mark.parametrize("key", ["bounds", "climatology"])
def test_bounds_add_no_rows(key, tmp_path):
    time = "station", [0.5, 1.5], {"units": "days since 2020-01-01", key: "edges"}
    ds = stations(
        tmp_path, {"time": time, "edges": (("station", "nv"), [[0, 1], [1, 2]]), "rain": ("station", [3, 4])}
    )
    assert ds["rain"].values.tolist() == [3, 4]
    assert iso_labels(ds["time"].values) == ["2020-01-01T12:00:00", "2020-01-02T12:00:00"]


@pytest.mark.parametrize(
    ("index", "x"), [([1, 0, 1], [6, 6, 5, 6, 6, 6]), ([1, -1, 0], [6, 6, np.nan, 5, 5, 5])]
)
def test_both_levels_of_a_ragged_array(index, x, tmp_path):
    variables = {
        "size": ("profile", [2, 1, 3], {"sample_dimension": "obs"}),
        "owner": ("profile", index, {"instance_dimension": "station"}),
        "cast": ("profile", [10, 20, 30]),
        "t": ("obs", np.arange(8.0), {"long_name": "temperature"}),  # the last two slots are unused
    }
    ds = stations(tmp_path, variables)
    np.testing.assert_array_equal(ds["x"], x)
    assert (ds["cast"].values.tolist(), ds["t"].values.tolist()) == ([10, 10, 20, 30, 30, 30], list(range(6)))
    assert ds["t"].attrs == {"long_name": "temperature"}


def test_an_index_beyond_the_stations_is_refused(tmp_path):
    with pytest.raises(xsm.InputError, match="counts the features from 0"):
        stations(
            tmp_path, {"owner": ("obs", [1, 2], {"instance_dimension": "station"}), "t": ("obs", [1, 2])}
        )


@pytest.mark.parametrize(
    ("units", "calendar", "dates"),
    [
        ("months since 1960-01-01", "standard", ["1960-02-01", "1961-03-01"]),
        ("Years since 2000-7-1", "noleap", ["2001-07-01", "2014-07-01"]),
        ("months since 2000-01-16", "360_day", ["2000-02-16", "2001-03-16"]),
    ],
)
def test_months_and_years_are_the_calendars(units, calendar, dates, tmp_path):
    ds = stations(tmp_path, {"time": ("station", [1, 14], {"units": units, "calendar": calendar})})
    assert iso_labels(Times.of(ds["time"], "time").labels()) == dates


def test_times_that_cannot_be_decoded_spare_the_rest(tmp_path):
    with pytest.warns(UserWarning, match="'moons since 2020-01-01'.*gives no dates"):
        ds = stations(tmp_path, {"time": ("station", [1, 2], {"units": "moons since 2020-01-01"})})
    assert ds["time"].values.tolist() == [1, 2]


def test_coordinates_are_known_by_their_units(tmp_path):
    variables = {
        "a": ("n", [5.0, 6.0], {"units": "degrees_east"}),
        "b": ("n", [1.0, 2.0], {"units": "degree_N"}),
    }
    xr.Dataset(variables).to_netcdf(tmp_path / "a.nc", engine="scipy")
    ds = xsm.read_points(tmp_path / "a.nc")
    assert (ds["x"].values.tolist(), ds.rio.crs.is_geographic) == ([5, 6], True)


@pytest.mark.parametrize("by_xarray", [True, False])
def test_unsigned_values_are_read_as_netcdf4_reads_them(by_xarray, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("n", 4)
        variable = file.createVariable("a", "i2", "n", fill_value=np.int16(-1))
        variable[:] = np.array([20, 40_000, 65_533, 65_535], "u2").view("i2")
        variable.setncatts({"_Unsigned": "true", "valid_range": np.array([0, -6], "i2"), "scale_factor": 0.5})
        expected = variable[:].filled(np.nan)
    with pytest.warns(UserWarning, match="valid_range"):
        found = decoded(xr.load_dataset(tmp_path / "a.nc", mask_and_scale=by_xarray)["a"])
    np.testing.assert_array_equal(found, expected)
    assert expected[1] == 20_000


def test_what_a_valid_range_removes_is_said_and_can_be_kept(tmp_path):
    variables = {"a": ("station", [-1.0, 2.0], {"valid_min": 0.0})}
    ds, (message,) = said(stations, tmp_path, variables)
    np.testing.assert_array_equal(ds["a"], [np.nan, 2])
    assert stations(tmp_path, variables, **advice(message))["a"].values.tolist() == [-1, 2]


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_range_that_arithmetic_has_outdated_removes_nothing(is_lazy):
    derived = xr.DataArray([-1.0, 2.0], name="change", attrs={"valid_min": 0.0})
    with pytest.warns(UserWarning, match="valid_min.*kept"), never_compute():  # noqa: PT031
        result = decoded(derived.chunk() if is_lazy else derived)
        assert result.compute(scheduler="synchronous").values.tolist() == [-1, 2]


@pytest.mark.parametrize(
    ("attrs", "message"), [({"_FillValue": 0}, "among its other"), ({"scale_factor": 2}, "not whole")]
)
def test_other_outdated_attributes_are_pointed_out(attrs, message):
    with pytest.warns(UserWarning, match=message):
        decoded(xr.DataArray([-1.5, 0.0, 2.0], attrs=attrs))


def test_a_grid_keeps_the_meaning_of_its_times():
    def labels(time):
        return iso_labels(xsm.make_grid((0, 0, 2, 2), 1, time=time)["time"].values)

    assert labels(xr.DataArray([1.0], attrs={"units": "days since 2020-01-01"})) == ["2020-01-02"]
    assert labels(xr.date_range("1400-01-01", periods=1, calendar="standard", use_cftime=True)) == [
        "1400-01-01"
    ]
    assert labels(pd.to_timedelta([6], "h")) == ["time=P0DT6H0M0S"]
