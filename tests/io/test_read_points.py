"""Every form of a file gives the clean file's result, or a message that names the cause."""

import gzip
import warnings
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xspatialmcmc as xsm

from ..helpers import UTM, quick_fit, survey_frame
from .files import read

CLEAN = """lon,lat,zinc,place
5.75,50.99,1022.5,Köln
5.7612,50.98,,Liège
-5.77,50.9733,640.25,Maas
5.78,-50.96,0.5,Maas
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
LINES = CLEAN.splitlines()


def expected():
    table = {"zinc": [1022.5, np.nan, 640.25, 0.5], "place": ["Köln", "Liège", "Maas", "Maas"]}
    points = gpd.points_from_xy([5.75, 5.7612, -5.77, 5.78], [50.99, 50.98, 50.9733, -50.96])
    return gpd.GeoDataFrame(table, geometry=points, crs=4326)


def assert_is_clean(ds):
    assert ds.rio.crs == "EPSG:4326"
    ds = ds.rename({name: name.lower() for name in ds.data_vars})
    xr.testing.assert_equal(ds[["zinc", "place"]], xsm.from_geodataframe(expected()))


def with_wkt(template, header="geometry;zinc;place"):
    rows = [line.split(",") for line in LINES[1:]]
    return "\n".join([header, *(f"{template.format(x, y)};{zinc};{place}" for x, y, zinc, place in rows)])


TEXT_FORMS = {
    "plain": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(SEMICOLONS.encode("utf-16")),
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": '"' + SEMICOLONS.replace(";", '","').strip().replace("\n", '"\n"') + '"',
    "thousands": SEMICOLONS.replace("1022", "1.022"),
    "thousands by commas": CLEAN.replace("1022.5", '"1,022.5"'),
    "thousands by spaces": SEMICOLONS.replace("1022", "1\xa0022"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "title": "Survey of x and y, 2024;;;\n;;;\n" + SEMICOLONS,
    "separator line": "sep=;\n" + SEMICOLONS,
    "commented header": "# made by hand\n# " + CLEAN,
    "from NumPy": "# " + CLEAN.replace(",,", ",nan,").replace(",", " ").replace("\n", " \n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "capitals": CLEAN.replace(LINES[0], "Longitude (°),LAT,ZINC,Place"),
    "minus signs": CLEAN.replace("-", "−"),
    "row numbers from R": "\n".join([LINES[0], *(f"{k},{line}" for k, line in enumerate(LINES[1:], 1))]),
    "EWKT": with_wkt("SRID=4326;POINT ({} {})".join('""')),
    **{
        f"missing as {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NA", "n/a", "NULL", "-", "#N/A", "NaN", ".")
    },
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_as_people_save_it(form, tmp_path):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_is_clean(read(tmp_path, TEXT_FORMS[form], "POINTS.TXT"))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (with_wkt("point({} {})", "Survey\nshape;zinc;place"), {"crs": 4326}),
        (CLEAN.replace("lon,lat", "a,b"), {"x": "A", "y": "b", "crs": 4326}),
        (CLEAN.replace(",,", ",-9999,"), {"missing": [-9999]}),
        (SEMICOLONS.replace(";;", ";-9999,0;"), {"missing": ["-9999"]}),
        (CLEAN.replace(",,", ",lost,"), {"missing": "lost"}),
        (CLEAN.encode("cp850"), {"encoding": "cp850"}),
    ],
)
def test_options_settle_what_a_file_leaves_open(content, options, tmp_path):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_is_clean(read(tmp_path, content, **options))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (CLEAN + "11.5,2.0,1663.25,Total", "Skipped 1 rows.*6"),
        (CLEAN.replace("place\n", "place\ndeg,deg,mg/kg,\n") + "Source: a survey", "Skipped 2 rows.*2, 7"),
    ],
)
def test_what_is_assumed_is_said(content, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        assert_is_clean(read(tmp_path, content))


@pytest.mark.parametrize(
    ("value", "message"), [("<LOD", "'<LOD'"), ("-9999", "-9999"), ("-3.4e38", "-3.4e.38")]
)
def test_non_detects_and_codes_are_pointed_out_and_not_fitted(value, message, tmp_path):
    table = survey_frame().get_coordinates().assign(value=survey_frame()["value"].astype(str))
    table.loc[3:5, "value"] = value
    with pytest.warns(UserWarning, match=message):
        ds = read(tmp_path, table.to_csv(index=False), crs=UTM)
    with pytest.raises(xsm.InputError, match=message):
        quick_fit(ds)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (LINES[0], {}, "no rows"),
        ("\n".join(LINES[1:]), {}, "no header"),
        (CLEAN.replace("lon,lat", "a,b"), {}, "a, b, zinc, place. Name them with x="),
        (CLEAN.replace("place", "zinc"), {}, "repeat.*zinc"),
        (CLEAN.replace("zinc", "longitude"), {}, "Several columns"),
        (CLEAN.replace("640.25", "640,25"), {}, "Row 4 .* 5 values"),
        (CLEAN[:-12], {}, "Row 5 .* 2 values"),
        (CLEAN.replace("5.78", "5°46'O"), {}, "5°46'O.* row 5"),
        ("x;y;v\n181,072;333,611;1\n181,025;333,558;2\n", {}, "'181,072'.*decimal="),
        (CLEAN.replace("50.99", "150.99"), {}, "swapped"),
        (CLEAN, {"x": "lat", "y": "lon"}, "swapped"),
        (CLEAN, {"crs": UTM}, "in degrees"),
        (CLEAN.replace("Köln", '"Köln'), {}, "line 2 is not closed"),
        (CLEAN.replace("lon,", "Longitude (°W),"), {}, "west or south"),
        (CLEAN.replace("lon,lat", "x_km,y_km"), {"crs": UTM}, "is in km"),
        (CLEAN, {"x": "lon"}, "both x and y"),
        (CLEAN, {"encoding": "klingon"}, "not a known encoding"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "cut off"),
        (bytes(range(256)) * 3, {"encoding": "latin1"}, "not text"),
        (with_wkt("POINT ({} {})").replace("5.78", "oops"), {}, "Row 5"),
    ],
)
def test_ambiguous_and_broken_text_is_refused(content, options, message, tmp_path):
    with pytest.raises(xsm.InputError, match=message):
        read(tmp_path, content, **options)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb", ".parquet"])
def test_vector_files(suffix, tmp_path):
    path = tmp_path / f"pöints 1{suffix}"
    expected().to_parquet(path) if suffix == ".parquet" else expected().to_file(
        path, **{"SPATIAL_INDEX": "NO"} if suffix == ".fgb" else {}
    )
    assert_is_clean(xsm.read_points(path))
    with pytest.raises(xsm.InputError, match="contradicts"):
        xsm.read_points(path, crs=UTM)
    path.write_bytes(path.read_bytes()[:70])
    with pytest.raises(xsm.InputError, match="cannot be read"):
        xsm.read_points(path)


@pytest.mark.parametrize("folder", ["", "survey/data/"])
def test_a_zipped_shapefile(folder, tmp_path):
    expected().to_file(tmp_path / "a.shp")
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, folder + part.name)
        archive.writestr("__MACOSX/._a.shp", "")
    assert_is_clean(xsm.read_points(tmp_path / "b.zip"))


def test_the_one_layer_of_points_is_found_and_several_are_listed(tmp_path):
    path = tmp_path / "a.gpkg"
    gpd.GeoSeries([shapely.box(0, 0, 1, 1)], crs=4326).to_file(path, layer="boundary")
    expected().set_geometry([shapely.MultiPoint([point]) for point in expected().geometry], crs=4326).to_file(
        path, layer="wells"
    )
    assert_is_clean(xsm.read_points(path))
    survey_frame().to_file(path, layer="soil")
    with pytest.raises(xsm.InputError, match="wells, soil"):
        xsm.read_points(path)
    assert_is_clean(xsm.read_points(path, layer="wells"))


def test_spreadsheets_with_a_title_notes_and_numbers_as_text(tmp_path):
    table = expected().get_coordinates().set_axis(["Lon", "Lat"], axis=1)
    table = table.assign(zinc=[1022.5, "n/a", "640,25", 0.5], place=expected()["place"])
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame([["About this survey"]]).to_excel(book, sheet_name="notes", header=False, index=False)
        table.to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)
        book.sheets["data"]["A1"] = "Survey 2024"
    assert_is_clean(xsm.read_points(tmp_path / "a.xlsx"))
    with pytest.raises(xsm.InputError, match="notes, data"):
        xsm.read_points(tmp_path / "a.xlsx", layer="Sheet1")


def test_an_opendocument_spreadsheet(tmp_path):
    table = expected().get_coordinates().set_axis(["Lon", "Lat"], axis=1)
    table = table.assign(zinc=expected()["zinc"], place=expected()["place"])
    table.to_excel(tmp_path / "a.ods", startrow=2, index=False)
    assert_is_clean(xsm.read_points(tmp_path / "a.ods"))


def test_codes_stay_text_and_dots_that_may_group_thousands_are_not_guessed(tmp_path):
    with pytest.warns(UserWarning, match="'v'.*'1.022'.*decimal="):
        ds = read(tmp_path, "x;y;v;code\n01;1;1.022;01\n2;2;640;10\n")
    assert (ds["code"].values.tolist(), ds["x"].values.tolist()) == (["01", "10"], [1, 2])
    assert xsm.read_points(tmp_path / "points.csv", decimal=",")["v"].values.tolist() == [1022, 640]


def test_a_given_crs_picks_the_matching_columns(tmp_path):
    gdf = survey_frame(5)
    table = gdf.get_coordinates().set_axis(["Easting", "Northing"], axis=1)
    text = table.join(gdf.to_crs(4326).get_coordinates().set_axis(["long", "lat"], axis=1)).to_csv(
        index=False
    )
    np.testing.assert_array_equal(read(tmp_path, text, crs=UTM)["x"], gdf.geometry.x)
    np.testing.assert_array_equal(read(tmp_path, text)["x"], gdf.to_crs(4326).geometry.x)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=8), st.sampled_from(".,"))
def test_numbers_are_read_back_exactly_under_either_decimal_mark(tmp_path_factory, values, mark):
    values = [0.25, *values]
    text = "x;y;value\n" + "".join(f"1;2;{value!r}\n".replace(".", mark) for value in values)
    with warnings.catch_warnings(action="ignore"):
        assert read(tmp_path_factory.mktemp("numbers"), text)["value"].values.tolist() == values
