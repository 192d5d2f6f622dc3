"""A censored cell gives its limit and its side, or a message that asks for them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import xspatialmcmc as xsm
from xspatialmcmc.errors import Argument

from .files import read, said

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIDES = {"": 0, "<": -1, "< ": -1, "<=": -1, "≤": -1, ">": 1, ">= ": 1, "≥": 1}


def table(cells, name="zn", **others):
    count = len(cells)
    places = {"lon": np.arange(count) % 90, "lat": np.arange(count) % 7 + 40}
    return pd.DataFrame({**places, name: cells, **others})


def text(cells, name="zn", **others):
    return table(cells, name, **others).to_csv(sep=";", index=False)


def assert_reads(ds, values, sides, name="zn"):
    np.testing.assert_array_equal(ds[name], values)
    np.testing.assert_array_equal(ds[f"{name}_censored"], np.array(sides, np.int8), strict=True)


@pytest.mark.parametrize(
    ("cells", "options", "values", "sides"),
    [
        (["<0.5", "2.5", "", "≥1e3"], {}, [0.5, 2.5, np.nan, 1000], [-1, 0, 0, 1]),
        (["< 0,5", "2", "＞100"], {}, [0.5, 2, 100], [-1, 0, 1]),
        (["<0.5", "<1", ">100"], {}, [0.5, 1, 100], [-1, -1, 1]),
        (["<1", "1.1", "1.10"], {}, [1, 1.1, 1.1], [-1, 0, 0]),
        (["<5%", "12%"], {}, [5, 12], [-1, 0]),
        (["<0.5 mg/l", "3 mg/l"], {"as_numbers": "zn"}, [0.5, 3], [-1, 0]),
        (["<1,000", "640"], {"decimal": "."}, [1000, 640], [-1, 0]),
        ([">9999", "9999", "3"], {"missing": [9999]}, [9999, np.nan, 3], [1, 0, 0]),
        ([">9999", "1", "2", "3"], {}, [9999, 1, 2, 3], [1, 0, 0, 0]),
        (["0.5 U", "0.5U", "3"], {}, [0.5, 0.5, 3], [-1, -1, 0]),
        (["ND", "<LOD", "<2", "3"], {"detection_limit": 0.5}, [0.5, 0.5, 2, 3], [-1, -1, -1, 0]),
        (["BDL", "BDL"], {"detection_limit": {"ZN": 2}}, [2, 2], [-1, -1]),
    ],
)
def test_limits_and_sides(cells, options, values, sides, tmp_path):
    assert_reads(read(tmp_path, text(cells), **options), values, sides)


@pytest.mark.parametrize("every", [3, 150_000])
def test_long_files_whether_or_not_a_sample_meets_a_limit(every, tmp_path):
    below = np.arange(150_000) % every == 1
    ds = read(tmp_path, text(np.where(below, "<0,5", "12,25")))
    assert_reads(ds, np.where(below, 0.5, 12.25), -1 * below)


def test_spreadsheets_and_vector_files(tmp_path):
    table(["<0,5", 2.5, 7, "ND"]).to_excel(tmp_path / "a.xlsx", index=False)
    assert_reads(xsm.read_points(tmp_path / "a.xlsx", detection_limit=1), [0.5, 2.5, 7, 1], [-1, 0, 0, -1])
    points = gpd.points_from_xy([1, 2, 3], [4, 5, 6])
    gpd.GeoDataFrame({"zn": ["<0.5", None, "3"]}, geometry=points, crs=4326).to_file(tmp_path / "a.gpkg")
    assert_reads(xsm.read_points(tmp_path / "a.gpkg"), [0.5, np.nan, 3], [-1, 0, 0])


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["<5", "5-10", ">10"], {}),
        (["<5", "≥5", "<5"], {}),
        (["32U", "33U"], {}),
        (["ND", "ND"], {"detection_limit": 1}),
        (["<0.5", "3"], {"as_text": "zn"}),
    ],
)
def test_classes_stay_text(cells, options, tmp_path):
    ds = read(tmp_path, text(cells), **options)
    assert ds["zn"].values.tolist() == cells
    assert "zn_censored" not in ds


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["<1", "3", "ND"], {}, "'ND' in row 4.*biases the map.*<0.5.*detection_limit="),
        (["ND", "3", "4", "lost"], {"detection_limit": 1}, "'lost' in row 5"),
        (["5%", "12%", "trace"], {}, "without a limit.*'trace' in row 4"),
        (["<1", "3", "lost"], {}, "'lost' in row 4"),
        (["0.5 U", "0.2 U"], {}, "end in U.*'0.5 U' in row 2"),
        (["1", "2", "2U"], {}, "end in U.*'2U' in row 4"),
        (["<1,000", "640"], {}, "decimal mark"),
    ],
)
def test_doubt_leaves_text_and_says_why(cells, options, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        ds = read(tmp_path, text(cells), **options)
    assert ds["zn"].values.tolist() == cells
    assert "zn_censored" not in ds


@pytest.mark.parametrize("word", ["<1", "ND"])
def test_leaving_them_out_is_honoured_with_a_warning(word, tmp_path):
    ds, (message,) = said(read, tmp_path, text([word, "3"], state=["ND", "SD"]), missing=[word, "<7"])
    np.testing.assert_array_equal(ds["zn"], [np.nan, 3])
    assert f"'zn' has {word!r} in 1 rows" in message
    assert "biases the map" in message
    assert Argument("detection_limit") in message.parts


def test_one_limit_for_several_columns_is_pointed_out(tmp_path):
    content = text(["ND", "3"], cd=["1", "ND"])
    with pytest.warns(UserWarning, match="non-detects of zn, cd"):
        read(tmp_path, content, detection_limit=1)
    assert_reads(read(tmp_path, content, detection_limit={"zn": 1, "cd": 0.1}), [1, 0.1], [0, -1], "cd")


@pytest.mark.parametrize(("limit", "message"), [(0, "above zero"), ("1", "number"), ({"zinc": 1}, "'zinc'")])
def test_bad_limits(limit, message, tmp_path):
    with pytest.raises(xsm.InputError, match=message):
        read(tmp_path, text(["ND", "3"]), detection_limit=limit)


def test_a_column_of_the_same_name_is_never_lost(tmp_path):
    assert_reads(read(tmp_path, text(["<1", "3"], zn_censored=[-1, 0])), [1, 3], [-1, 0])
    for flags in ([1, 0], ["yes", "no"]):
        with pytest.warns(UserWarning, match="renamed 'zn_censored_column'.*row 2"):
            ds = read(tmp_path, text(["<1", "3"], zn_censored=flags))
        assert_reads(ds, [1, 3], [-1, 0])
        assert ds["zn_censored_column"].values.tolist() == flags


def test_the_sides_follow_a_renamed_column(tmp_path):
    assert_reads(said(read, tmp_path, text(["<1", "3"], "y"))[0], [1, 3], [-1, 0], "y_column")


@pytest.mark.parametrize(
    ("content", "message"),
    [("lon,lat,zn\n1,2,3\n<4,5,6\n7,8,9", "coordinate.*<4"), ("5,2,3\n<4,5,6\n7,8,9", "no header")],
)
def test_coordinates_are_never_censored(content, message, tmp_path):
    with pytest.raises(xsm.InputError, match=message):
        read(tmp_path, content)


@seed(1)
@settings(max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(list(SIDES)), st.integers(-999, 10**6))), st.sampled_from(".,"))
def test_round_trip(tmp_path_factory, cells, mark):
    cells = [("", 125), ("<", 50), *cells]
    content = text([f"{sign}{number / 100:.2f}".replace(".", mark) for sign, number in cells])
    ds = said(read, tmp_path_factory.getbasetemp(), content)[0]
    assert_reads(ds, [number / 100 for _, number in cells], [SIDES[sign] for sign, _ in cells])
