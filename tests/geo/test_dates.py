"""One reading holds for a whole column of dates, or a message says what is in doubt."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import xspatialmcmc as xsm
from xspatialmcmc.errors import Argument
from xspatialmcmc.geo.dates import looks_like_dates, parse_dates
from xspatialmcmc.geo.numeric_dates import compact_dates
from xspatialmcmc.geo.times import Times

from ..io.files import advice, read, said

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def parsed(*cells, order=None):
    return parse_dates(np.array(cells, object), "day", order)


def assert_dates(found, *dates):
    np.testing.assert_array_equal(found, np.array(dates, "datetime64[ns]"), strict=True)


@pytest.mark.parametrize(
    ("date", "cells"),
    [
        ("2020-03-04", ["2020-03-04", "2020/3/4", "20200304", "4 Mar 2020", "March 4, 2020", "04-Mar-20"]),
        ("2020-09-04", ["Fri, 4th Sept. 2020", "04SEP2020", dt.date(2020, 9, 4), pd.Timestamp("2020-09-04")]),
        ("2020-03-01", ["2020-03", "March 2020", "03/2020", "2020-02-29 24:00", "1 Mar 2020 12:00 AM"]),
        ("2020-03-14T15:30", ["14.03.2020 15:30", "3/14/20 3:30 PM", "March 14, 2020 at 3:30:00 p.m."]),
        ("2020-03-14T15:30", ["20200314T1530Z", "2020-03-14T21:00+05:30", "2020-03-14 10:30:00 -0500"]),
        ("2020-03-14T15:30", ["2020-03-14 16:30+01", pd.Timestamp("2020-03-14 16:30", tz="Europe/Paris")]),
        ("2020-03-04T01:02:03.25", ["2020-03-04T01:02:03.25", dt.datetime(2020, 3, 4, 1, 2, 3, 250000)]),
        ("2020-03-03", ["3/3/2020"]),
        ("NaT", [None, np.nan, pd.NaT, "", " NA "]),
    ],
)
def test_spellings(date, cells):
    for cell in cells:
        assert_dates(parsed(cell, None), date, "NaT")


def test_one_cell_settles_the_order_for_all():
    assert_dates(parsed("3/4/2020", "13/4/2020"), "2020-04-03", "2020-04-13")
    assert_dates(parsed("3/4/20", "3/14/20", dt.date(2020, 5, 6)), "2020-03-04", "2020-03-14", "2020-05-06")


def test_an_open_order_is_refused_with_both_readings():
    with pytest.raises(xsm.InputError, match=r"position 1 may be 4 March 2020 or 3 April 2020") as caught:
        parsed("01.01.2020", "04.03.2020")
    for k, date in enumerate(["2020-03-04", "2020-04-03"]):
        assert_dates(parsed("04.03.2020", order=advice(caught.value.args[0], k)["date_order"]), date)


@pytest.mark.parametrize(
    ("cells", "order", "message"),
    [
        (["13/4/2020", "13/4/2020", "4/13/2020"], None, "position 0 has the day.*'4/13/2020' at position 2"),
        *(
            (["2020-03-04", None, cell], None, "at position 2 is no date")
            for cell in (
                "soon",
                "2020-02-30",
                "2020.10",
                "9999-12-31",
                "2020-03-04 25:00",
                "4 Marble 2020",
                3.5,
            )
        ),
        (["4/13/2020"], "dmy", "no date under date_order='dmy'"),
        (["99/12/31"], None, "date_order='ymd'"),
        (["2020-03-04"], "ydm", "date_order must be"),
        (["2020-03-04 10:00Z", "2020-03-04 11:00"], None, "position 1 has none. Give every cell"),
    ],
)
def test_refusals(cells, order, message):
    with pytest.raises(xsm.InputError, match=message):
        parsed(*cells, order=order)


@pytest.mark.parametrize(
    ("cells", "message", "first"),
    [
        (["2020-03-04 10:00+01:00", "2020-07-04 10:00+02:00"], "several offsets", "2020-03-04T09:00"),
        (["20/03/04", "20/03/25"], "If it is 4 March 2020, pass date_order='ymd'", "2004-03-20"),
        (["25/12/68"], "four digits", "2068-12-25"),
    ],
)
def test_what_is_assumed_is_said(cells, message, first):
    with pytest.warns(UserWarning, match=message):
        assert_dates(parsed(*cells)[:1], first)


def test_what_looks_like_dates():
    for cells in (["3/4/20", None, "4/4/20", "soon"], [dt.date(2020, 3, 4)], [None] * 5000 + ["2020-03"]):
        assert looks_like_dates(np.array(cells, object))
    for cells in (["clay", "May"], ["5-10", "10-20"], ["2020.10"], ["10:30"], [None], [""], []):
        assert not looks_like_dates(np.array(cells, object))
    assert not looks_like_dates(np.array([20200304]))


def test_compact_dates():
    assert_dates(compact_dates(np.array([20200304, np.nan, 18000101])), "2020-03-04", "NaT", "1800-01-01")
    for numbers in ([20200304, 20200230], [20200304.5], [17991231], [22010101], [2020], [np.nan]):
        assert compact_dates(np.array(numbers)) is None


def test_files_give_dates_only_when_asked(tmp_path):
    content = "lon;lat;zn;day;stamp\n5,1;52,3;1.200,5;04.03.2020;20200304\n5,2;52,4;3;1.12.2020;20201201"
    for options in ({}, {"decimal": ","}, {"date_order": "dmy", "as_text": "day"}):
        assert read(tmp_path, content, **options)["day"].values.tolist() == ["04.03.2020", "1.12.2020"]
    ds = read(tmp_path, content, date_order="dmy")
    assert_dates(ds["day"].values, "2020-03-04", "2020-12-01")
    assert ds["stamp"].dtype.kind == "i"
    with pytest.raises(xsm.InputError, match=r"'04\.03\.2020' in row 2 is no date") as caught:
        read(tmp_path, content, date_order="ymd")
    ds = read(tmp_path, content, date_order="ymd", **advice(caught.value.args[0], 1))
    assert_dates(ds["stamp"].values, "2020-03-04", "2020-12-01")


@pytest.mark.parametrize("steps", [pd.date_range("2020", periods=2), [0.5, 1.5]])
def test_stations_offer_time_but_not_depth(steps, tmp_path):
    coords = {"lon": ("site", [1.0, 2.0]), "lat": ("site", [3.0, 4.0]), "step": steps}
    xr.Dataset({"zn": (("site", "step"), np.eye(2))}, coords).to_netcdf(tmp_path / "a.nc", engine="scipy")
    (message,) = said(xsm.read_points, tmp_path / "a.nc")[1]
    assert (Argument("time", "step") in message.parts) == isinstance(steps, pd.DatetimeIndex)


@seed(1)
@settings(max_examples=40, deadline=None)
@given(
    st.lists(st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2025, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%y/%m/%d", "%d-%b-%y", "%B %d, %Y", "%Y%m%d"]),
    st.sampled_from([" %H:%M:%S", " %I:%M:%S %p", "T%H:%M:%SZ"]),
)
def test_round_trip(times, day, clock):
    order = {"%m": "mdy", "%y": "ymd"}.get(day[:2], "dmy")
    found = parsed(*(time.strftime(day + clock) for time in times), order=order)
    assert_dates(found, *(time.replace(microsecond=0) for time in times))


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["4. März 2020", "04-Okt-20", "1. Mrz 2020"], ["2020-03-04", "2020-10-04", "2020-03-01"]),
        (
            ["1er février 2020", "mardi 2 juin 2020", "3 juil. 2020"],
            ["2020-02-01", "2020-06-02", "2020-07-03"],
        ),
        (["4 de enero de 2020", "dic 2020"], ["2020-01-04", "2020-12-01"]),
        (["4 listopada 2020", "5 marca 2020"], ["2020-11-04", "2020-03-05"]),
        (["5 мая 2020 г.", "2020年3月4日"], ["2020-05-05", "2020-03-04"]),
        (
            ["2020-Q2", "Q3 2020", "2020-W05", "2020-045"],
            ["2020-04-01", "2020-07-01", "2020-01-27", "2020-02-14"],
        ),
        (["2005-06", "2005-07", "Jan-20"], ["2005-06-01", "2005-07-01", "2020-01-01"]),
        (["2020-03-04", 43900], ["2020-03-04", "2020-03-10"]),
    ],
)
def test_other_languages_and_periods(cells, dates):
    assert_dates(parsed(*cells), *dates)


def test_a_month_on_which_languages_disagree_is_refused():
    with pytest.raises(xsm.InputError, match="is no date"):
        parsed("4 listopada 2020")


@pytest.mark.parametrize(
    ("cells", "message", "dates"),
    [
        (["2005/06", "2006/07"], "seasons", ["2005-01-01", "2006-01-01"]),
        (["1999-00", "2000-2001"], "seasons", ["1999-01-01", "2000-01-01"]),
        (["Winter 2005/06", "2006 summer"], "seasons", ["2006-01-01", "2006-07-01"]),
        (["2024-05-01T00:00+10:00"], "in UTC", ["2024-04-30T14:00"]),
        (["2024-05-01T00:00-08:00"], "in UTC", ["2024-05-01T08:00"]),
        (["2024-05-01 12:00 CEST"], "in UTC", ["2024-05-01T10:00"]),
    ],
)
def test_seasons_and_zones_are_read_with_a_word(cells, message, dates):
    with pytest.warns(UserWarning, match=message):
        assert_dates(parsed(*cells), *dates)


@pytest.mark.parametrize(
    ("numbers", "order", "dates"),
    [
        ([201912, 202001], None, ["2019-12-01", "2020-01-01"]),
        ([2019365, 2020001], None, ["2019-12-31", "2020-01-01"]),
        ([2020030423, 2020030500], None, ["2020-03-04T23", "2020-03-05"]),
        ([4032020, 25122020], "dmy", ["2020-03-04", "2020-12-25"]),
        ([200304, 200325], "ymd", ["2020-03-04", "2020-03-25"]),
    ],
)
def test_other_compact_forms(numbers, order, dates):
    assert_dates(compact_dates(np.array(numbers), order), *dates)


@pytest.mark.parametrize("numbers", [[202052, 202101], [4032020, 25122020], [43831, 43900]])
def test_numbers_that_may_be_dates_are_not_taken_as_plain_in_silence(numbers):
    with pytest.warns(UserWarning, match="'t' are taken as plain numbers"):
        assert Times.of(np.array(numbers), "t").calendar is None
    assert Times.of(np.array([1990, 2020]), "t").calendar is None


def test_a_spreadsheets_serial_numbers(tmp_path):
    content = "lon,lat,Sample date,count\n5,52,43831,43831\n6,53,43832.5,43900\n"
    ds, (message,) = said(read, tmp_path, content)
    assert_dates(ds["Sample date"].values, "2020-01-01", "2020-01-02T12")
    assert ds["count"].dtype.kind == "i"
    assert read(tmp_path, content, **advice(message))["Sample date"].values[0] == 43831


def test_a_bad_date_is_named_by_its_row_in_the_file(tmp_path):
    ds = read(tmp_path, "Survey\nlon,lat,day\n5,52,2020-03-04\n6,53,2020-03-05\n7,54,soon\n")
    with pytest.raises(xsm.InputError, match="'soon' in row 5"):
        Times.of(ds.isel(point=[1, 2])["day"], "day")
