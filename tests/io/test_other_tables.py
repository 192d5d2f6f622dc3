"""Fixed widths, point clouds, odd headings and odd cells."""

import json
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest

import xspatialmcmc as xsm

from .files import advice, read, said

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("heading", "name"),
    [("Place name         lat    lon   rain", "Place name"), ("Place lat lon rain", "Place")],
)
def test_fixed_widths(heading, name, tmp_path):
    lines = [
        "Bad Ems          50.33   7.72   12.5",
        "Ulm              48.40   9.99",
        "Weil am Rhein    47.59   7.61    3.0",
    ]
    ds = read(tmp_path, "\n".join([heading, *lines, "Hof              50.31  11.91    8.5"]), "a.txt")
    assert ds[name].values.tolist() == ["Bad Ems", "Ulm", "Weil am Rhein", "Hof"]
    assert ds["x"].values.tolist() == [7.72, 9.99, 7.61, 11.91]
    np.testing.assert_array_equal(ds["rain"], [12.5, np.nan, 3, 8.5])


def test_columns_that_do_not_line_up_are_not_cut(tmp_path):
    with pytest.raises(xsm.InputError, match="Row 3 .*fixed width"):
        read(tmp_path, "lon lat rain\n7.72 50.3 12.5\n9.9 48.412 3 1\n11.25 47.5 8\n")


def test_point_clouds(tmp_path, monkeypatch):
    laspy = pytest.importorskip("laspy")
    cloud = laspy.create(point_format=6, file_version="1.4")
    cloud.header.add_crs(pyproj.CRS(32633))
    cloud.x, cloud.y, cloud.z = np.array([[500_000.25, 500_001], [5e6, 5e6 + 2], [10.5, 31]])
    cloud.classification = [2, 5]
    cloud.write(tmp_path / "a.las")
    ds = xsm.read_points(tmp_path / "a.las", select={"classification": 2})
    assert (ds["x"].item(), ds["z"].item(), ds.rio.crs.to_epsg()) == (500_000.25, 10.5, 32633)
    whole = (tmp_path / "a.las").read_bytes()
    for damaged in (
        whole[:-30],
        whole[:100] + b"\x00\x10\x00\x00" + whole[104:],
    ):  # the second has 4,096 records
        with pytest.raises(
            xsm.InputError, match="cannot be read as a LAS.*(more than the file|of its 2 points)"
        ):
            read(tmp_path, damaged, "b.las")
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises(xsm.InputError, match=r"xspatialmcmc\[lidar\]"):
        xsm.read_points(tmp_path / "a.las")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"II*\x00\x08", "is a raster"),
        (b"\xe9\x00\x01\x02", "is not text"),
        (b"~Version\nVERS. 2.0", "well log"),
    ],
)
def test_what_is_no_table_is_named(content, message, tmp_path):
    with pytest.raises(xsm.InputError, match=message):
        read(tmp_path, content)


def test_a_name_that_starts_with_point_is_no_geometry(tmp_path):
    ds = read(tmp_path, "name,x,y\nPoint (A1),10,20\nPoint (12),30,40\n")
    assert (ds["name"].values[0], ds["x"].values.tolist()) == ("Point (A1)", [10, 30])


def test_coordinates_inside_longer_names(tmp_path):
    ds = read(tmp_path, "Trawl/StartLatitude,Trawl/StartLongitude,latitude error,n\n50,5,0.1,1\n51,6,0.1,2\n")
    assert (ds["x"].values.tolist(), ds.rio.crs.is_geographic) == ([5, 6], True)


def test_swapped_headings_have_a_cure(tmp_path):
    content = "longitude,latitude,n\n35.1,139.2,1\n35.2,139.4,2\n"
    with pytest.raises(xsm.InputError, match="headings are swapped") as caught:
        read(tmp_path, content)
    options = advice(caught.value.args[0]) | advice(caught.value.args[0], 1)
    assert read(tmp_path, content, **options)["x"].values.tolist() == [139.2, 139.4]


@pytest.mark.parametrize("first", ["a,water,,,lost", "a,2020-03-04,,,lost"])
def test_a_first_row_without_a_position_gives_no_units(first, tmp_path):
    ds = said(read, tmp_path, f"site,kind,lon,lat,zn\n{first}\nb,water,5,50,1\nc,water,6,51,2\n")[0]
    assert not [name for name in ds if "units" in ds[name].attrs]


@pytest.mark.parametrize("lowest", [-40, -3000])
def test_a_code_within_a_wide_range(lowest, tmp_path):
    heights = np.r_[np.linspace(lowest, 3000, 90).round(1), [-999.9] * 5]
    content = pd.DataFrame({"lon": np.arange(95), "lat": 50, "height": heights}).to_csv(index=False)
    (message,) = said(read, tmp_path, content)[1]
    assert read(tmp_path, content, **advice(message))["height"].isnull().sum() == 5


def test_lists_become_text(tmp_path):
    table = pd.DataFrame(
        {"lon": [5.0, 6], "lat": [50.0, 51], "flags": [["a", "b"], []], "meta": [{"k": 1.5}, None]}
    )
    table.to_parquet(tmp_path / "a.parquet")
    ds = xsm.read_points(tmp_path / "a.parquet")
    assert (ds["flags"].values.tolist(), ds["meta"].values[0]) == (['["a", "b"]', "[]"], '{"k": 1.5}')


def test_gdal_does_not_choose_the_order_of_dates(tmp_path):
    geometry = {"type": "Point", "coordinates": [5, 52]}
    features = [{"type": "Feature", "properties": {"day": "15/03/21"}, "geometry": geometry}]
    content = json.dumps({"type": "FeatureCollection", "features": features})
    assert read(tmp_path, content, "a.geojson", date_order="dmy")["day"].values[0] == np.datetime64(
        "2021-03-15"
    )


def test_a_gap_below_a_row_of_units(tmp_path):
    ds = said(read, tmp_path, "lon,lat,zn\ndeg,deg,mg/kg\n5,52,6.4\n6,53,\n7,52,128.25\n")[0]
    np.testing.assert_array_equal(ds["zn"], [6.4, np.nan, 128.25])
