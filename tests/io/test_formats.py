"""Formats other than text, archives, cut files and the limits."""

import bz2
import gzip
import io
import json
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.io import netcdf
from xspatialmcmc.io.tables import unpack

from ..helpers import survey_frame
from .files import read, said

POINTS = [(7.5, 46.25, 810.0), (7.75, 46.5, 1220.5), (8.0, 46.0, 640.0)]
CSV = "lon,lat,ele\n" + "".join(f"{x},{y},{z}\n" for x, y, z in POINTS)
PLACEMARKS = "".join(
    f'<Placemark><ExtendedData><Data name="ele"><value>{z}</value></Data></ExtendedData>'
    f"<Point><coordinates>{x},{y}</coordinates></Point></Placemark>"
    for x, y, z in POINTS
)
KML = '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2">{}</kml>'
TRACK = "".join(f'<trkpt lon="{x}" lat="{y}"><ele>{z}</ele></trkpt>' for x, y, z in POINTS)
GPX = f'<?xml version="1.0"?><gpx version="1.1" creator="a"><trk><trkseg>{TRACK}</trkseg></trk></gpx>'


def geojson(*types):
    features = [
        {"type": kind, "properties": {"ele": z}, "geometry": {"type": "Point", "coordinates": [x, y]}}
        for kind, (x, y, z) in zip(types, POINTS, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def assert_holds_the_points(ds):
    assert list(zip(ds.x.values, ds.y.values, ds["ele"].values, strict=True)) == POINTS
    assert ds.x.rio.crs == "EPSG:4326"


FILES = {
    "track.gpx": GPX,
    "track.xml": GPX,
    "bare.kml": KML.format(PLACEMARKS),
    "places.kmz": zipped(doc_kml=KML.format(f"<Document>{PLACEMARKS}</Document>")),
    "case.geojson": geojson("Feature", "feature", "Feature"),
    "quoted.geojson": geojson(*["Feature"] * 3).replace("[7.5, 46.25]", '["7.5", "46.25"]'),
    "packed.geojson.gz": gzip.compress(geojson(*["Feature"] * 3).encode()),
    "described.zip": zipped(metadata_json="{}", README_txt="Wells", wells_csv=CSV),
    "text.xls": CSV.replace(",", "\t"),
    "text.tab": CSV.replace(",", "\t"),
    "quick.csv.bz2": bz2.compress(CSV.encode(), 1),
    "ewkt.csv": "at,ele\n" + "".join(f"SRID=4326;POINT({x} {y}),{z}\n" for x, y, z in POINTS),
    "wide.csv": CSV.encode("utf-32-be"),
}


@pytest.mark.parametrize("name", FILES)
def test_what_a_file_holds_decides(name, tmp_path):
    assert_holds_the_points(read(tmp_path, FILES[name], name))


def test_a_member_of_an_archive_is_chosen_by_layer_or_by_path(tmp_path):
    with pytest.raises(xsm.InputError, match="a.csv, b.csv. Choose"):
        read(tmp_path, zipped(a_csv="x,y\n1,2", b_csv=CSV), "two.zip")
    assert_holds_the_points(xsm.read_points(tmp_path / "two.zip", layer="b"))
    assert_holds_the_points(xsm.read_points(f"/vsizip/{tmp_path}/two.zip/b.csv"))


def test_decimals_in_parquet(tmp_path):
    pd.DataFrame(POINTS, columns=["lon", "lat", "ele"]).map(Decimal).to_parquet(tmp_path / "a.parquet")
    assert_holds_the_points(xsm.read_points(tmp_path / "a.parquet"))


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp"])
def test_a_path_with_an_exclamation_mark_and_a_crs_with_heights(name, tmp_path):
    (tmp_path / "plain").mkdir()
    survey_frame(5).to_crs(4979).to_file(tmp_path / "plain" / name)
    assert (
        xsm.read_points((tmp_path / "plain").rename(tmp_path / "new!") / name, crs=4326).sizes["point"] == 5
    )


@pytest.mark.parametrize(
    ("name", "cut"), [("a.shp", "a.shp"), ("a.shp", "a.dbf"), ("a.geojsonl", "a.geojsonl")]
)
def test_a_cut_vector_file_is_refused(name, cut, tmp_path):
    survey_frame(20).to_file(tmp_path / name)
    (tmp_path / cut).write_bytes((tmp_path / cut).read_bytes()[:-50])
    with pytest.raises(xsm.InputError, match="cut off|only 19"):
        xsm.read_points(tmp_path / name)


def test_a_feature_that_gdal_skips_is_noticed(tmp_path):
    with pytest.raises(xsm.InputError, match="3 features, of which only 2"):
        read(tmp_path, geojson("Feature", "Well", "Feature"), "a.geojson")
    with pytest.raises(xsm.InputError, match="3 positions, of which only 2"):
        read(tmp_path, geojson(*["Feature"] * 3).replace("7.5,", '"7,5",'), "a.geojson")


def stations():
    x, y, z = np.transpose(POINTS)
    coords = {
        "a": ("site", x, {"standard_name": "longitude", "units": "degrees_east"}),
        "b": ("site", y, {"standard_name": "latitude"}),
    }
    return xr.Dataset(
        {"ele": ("site", z, {"units": "m"}), "id": ("site", np.array([b"p", b"q", b"r"]))}, coords
    )


@pytest.mark.parametrize("as_on_windows", [False, True])
def test_stations_in_netcdf(as_on_windows, tmp_path, monkeypatch):
    stations().to_netcdf(tmp_path / "a.nc")
    monkeypatch.setattr(netcdf, "is_beyond_netcdf", lambda path: as_on_windows)
    assert_holds_the_points(ds := xsm.read_points(tmp_path / "a.nc"))
    assert (ds["ele"].attrs["units"], ds["id"].values.tolist()) == ("m", ["p", "q", "r"])


def test_a_cut_classic_netcdf_is_not_filled_with_zeros(tmp_path):
    content = bytes(stations().to_netcdf(engine="scipy"))
    assert_holds_the_points(read(tmp_path, content, "a.nc"))
    with pytest.raises(xsm.InputError, match="cannot be read as netCDF"):
        read(tmp_path, content[:-20], "a.nc")


def test_series_at_stations_give_a_row_for_each_observation(tmp_path):
    stations().assign(rain=(("time", "site"), [[1, 2, 3], [4, 5, 6]])).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="every time"):
        ds = xsm.read_points(tmp_path / "a.nc")
    assert ds["rain"][ds.x == 7.75].values.tolist() == [2, 5]
    counts = ("site", [1, 0, 2], {"sample_dimension": "obs"})
    stations().assign(rain=("obs", [1, 2, 3]), n=counts).to_netcdf(tmp_path / "b.nc")
    assert xsm.read_points(tmp_path / "b.nc").x.values.tolist() == [7.5, 8, 8]
    xr.DataArray(np.ones((2, 2)), {"lat": [1, 2], "lon": [1, 2]}).to_netcdf(tmp_path / "c.nc")
    with pytest.raises(xsm.InputError, match="grid.*open_dataset"):
        xsm.read_points(tmp_path / "c.nc")


def test_a_sheet_goes_through_the_same_stages(tmp_path):
    book = openpyxl.Workbook()
    rows = [
        ("lon", "lat", "ele"),
        ("°W", "°N", "m"),
        *((-x, y, z) for x, y, z in POINTS),
        (None, "Sum", 2670.5),
    ]
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_holds_the_points(
        said(xsm.read_points, tmp_path / "a.xlsx", xy_units=["degrees_west", "degrees"])[0]
    )
    book.active["XFD1000000"] = "oops"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(xsm.InputError, match="XFD1000000, and the limit is"):
        xsm.read_points(tmp_path / "a.xlsx")


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.zip"])
def test_the_unpacked_size_is_limited(name, tmp_path, monkeypatch):
    text = CSV + CSV.partition("\n")[2] * 999
    content = {"a.csv": text, "a.csv.gz": gzip.compress(text.encode()), "a.zip": zipped(a_csv=text)}[name]
    monkeypatch.setattr(unpack, "_HELD_AT_FIRST", 100)
    assert read(tmp_path, content, name).sizes["point"] == 3000
    monkeypatch.setattr(unpack, "MOST_BYTES", 10_000)
    with pytest.raises(xsm.InputError, match=f"{name} .* more than 1e-05 GB, which is the limit"):
        read(tmp_path, content, name)


def test_the_columns_are_limited(tmp_path):
    with pytest.raises(xsm.InputError, match="20,002 columns, and the limit is 20,000"):
        read(tmp_path, "x,y" + ",a" * 20_000 + "\n1,2" + ",3" * 20_000)
