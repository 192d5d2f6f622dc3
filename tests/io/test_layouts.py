"""Every row of a file is data, header, or skipped and reported, and an argument overrules each guess."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.api.rows import gather_rows
from xspatialmcmc.io.tables import columns, regular

from .files import advice, read, said

ROWS = ["410.5,720.5,3.5", "455.5,790.5,8.25", "430.5,705.5,1.75", "490.5,760.5,6.5"]
BODY = "\n".join(ROWS) + "\n"
TABLE = "x,y,ph\n" + BODY
NAMED = "site,x,y,ph\n" + "".join(f"W{k},{row}\n" for k, row in enumerate(ROWS))
SPACED = BODY.replace(",", " ")


def assert_is_the_table(ds, name="ph"):
    assert [
        f"{x},{y},{ph}" for x, y, ph in zip(ds.x.values, ds.y.values, ds[name].values, strict=True)
    ] == ROWS


def with_names(names, body=SPACED):
    return "".join(f"{name} {row}\n" for name, row in zip(names, body.splitlines(), strict=True))


LAYOUTS = {
    "a comment that names the coordinates": ("# y, x, metres\n" + TABLE, None),
    "a title that names the coordinates": ("Positions as y, x, ph\ny,x,notes\n" + TABLE, None),
    "a long preamble": ("".join(f"note {k}: 1, 2\n" for k in range(700)) + TABLE, None),
    "an open quotation mark in the title": ('"Survey of the\n' + TABLE, None),
    "a name over two lines": ('x,y,"ph\n"\n' + BODY, None),
    "GSLIB": ("Wells\n3 1 1 1\nEasting   m\nNorthing   m\nph\n" + SPACED, None),
    "units in aligned names": ("x (m)\t y (m)   ph\n" + SPACED.replace(" ", " \t "), None),
    "R's row names": ('"x" "y" "ph"\n' + with_names(['"2"', '"3"', '"8"', '"11"']), None),
    "R's row names, unquoted": ("x y ph\n" + with_names("abcd"), "row's name"),
    "a block about the site": ("farm,x,y\nHome,400,700\n\n" + TABLE, "header=1"),
    "a second table": (TABLE + "x,y,lead\n" + BODY.replace(".5\n", "\n"), "row 6.*lead.*header=6"),
    "a second table of other things": (TABLE + "\nblank,expected,found\n1,2,3\n", "row 7.*header=7"),
    "files joined end to end": (TABLE.replace(ROWS[2], "x,y,ph\n" + ROWS[2]), "Skipped 1 rows.*: 4"),
    "a row commented out": (NAMED + "#W9,1,2,3\n", "commented out.*6.*comment=''"),
    "names that start like comments": (NAMED.replace("W", "#"), None),
    "statistics": (NAMED + "Mean,446.8,744.2,5\nSD,34.4,38.6,2.92\nCV,8,5,58\n", "Skipped 3 rows.*6, 7, 8"),
    "statistics on top": (NAMED.replace("W0", "Maximum,490.5,790.5,8.25\nW0"), "Skipped 1 rows.*2"),
    "the mean of a group": (NAMED.replace("W2", "Mean,433,755.5,5.9\nW2"), "Skipped 1 rows.*4"),
    "a laboratory's rows": (NAMED.replace("W0", "Method,,,150.1\nLOR,,,0.1\nW0"), "Skipped 2 rows"),
    "survey lines": ("/ x y ph\nLine 1\n" + SPACED.replace("430", "Line 2\n430"), "Skipped 2 rows"),
    "a count and a limit": (NAMED + "Detection limit,,,0.1\n4 rows in 0.2 s\n", "Skipped 2 rows"),
    "a site called Mean": (NAMED.replace("W3", "Mean"), r"read as a point.*skip_rows=\[5\]"),
    "a rating of average": (re.sub(r"W[03]", "average", re.sub(r"W[12]", "good", NAMED)), None),
    "units that are numbers": ("x,y,ph\nm,m,1\n" + BODY, "gives the units"),
    "RDB": ("# agency\nx\ty\tph\n16s\t16s\t8n\n" + BODY.replace(",", "\t"), "Skipped 1 rows.*3"),
    "dittos": ("soil x y ph\n" + with_names(["loam", '"', '"', '"']), "ditto"),
    "padding": (NAMED.replace("W1", "W1\0\0\0"), None),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_table_is_found(layout, tmp_path):
    text, expected = LAYOUTS[layout]
    ds, messages = said(read, tmp_path, text)
    assert_is_the_table(ds)
    assert re.search(expected, " ".join(messages)) if expected else not messages


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NAMED + ",446.8,744.2,5.0\n", "Row 6 .* may be a summary"),
        ("x,y,zinc,units\n1,2,3,mg/l\n2,1,900,µg/l\n", "several units"),
    ],
)
def test_rows_that_may_not_belong_are_named(text, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        read(tmp_path, text)


def test_rows_that_are_not_read_are_listed_and_units_kept(tmp_path):
    ds, _ = said(read, tmp_path, "Title\nby us\n\nx,y,ph\nm,m,mol/l\n" + BODY + "The end\n")
    assert (ds.attrs["rows_not_read"], ds["ph"].attrs["units"]) == ("1-2, 5, 10", "mol/l")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,y,lead\n" + BODY + "\n" + TABLE, {"header": 7}),
        (TABLE + "1,2,3\n", {"last_row": 5}),
        (TABLE.replace("ph\n", "ph\n1,2\n"), {"skip_rows": [2]}),
        (BODY, {"names": ["x", "y", "ph"]}),
        ("a,a,a\n" + BODY, {"names": ["x", "y", "ph"]}),
        ("1,2,3\n" + BODY, {"header": 1, "names": ["x", "y", "ph"]}),
        (TABLE.replace(",", ":"), {"delimiter": ":"}),
        (NAMED.replace("W1", "#1"), {"comment": ""}),
        (NAMED + "!W9,1,2,3\n", {"comment": "!"}),
        (TABLE + "0,0,1\n", {"drop_points": [4]}),
        (TABLE.replace("5\n", "5 mV\n"), {"as_numbers": "ph"}),
    ],
)
def test_arguments_overrule(text, options, tmp_path):
    assert_is_the_table(said(read, tmp_path, text, **options)[0])


def test_a_file_without_a_header(tmp_path):
    with pytest.warns(UserWarning, match="first two columns"):
        assert_is_the_table(read(tmp_path, "/ a scan\n" + SPACED, "scan.xyz"), "column_3")
    with pytest.raises(xsm.InputError, match="no header"):  # the first column counts the rows
        read(tmp_path, "1 5 7\n2 3 9\n3 8 1\n")
    assert_is_the_table(read(tmp_path, with_names("abcd"), x="column_2", y="column_3"), "column_4")


def test_the_advice_for_a_ragged_row_reads_the_file(tmp_path):
    text = TABLE + "1,2,3,5\n"
    with pytest.raises(xsm.InputError, match="Row 6") as caught:
        read(tmp_path, text)
    assert_is_the_table(read(tmp_path, text, **advice(caught.value.args[0])))


def with_column(cells, delimiter=","):
    rows = [["x", "y", "ph", "c"], *([k, k * k, k % 3, cell] for k, cell in enumerate(cells * 2))]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("cells", "message", "advised"),
    [
        (["2.1", "2.10", "2.3"], "both 2.1 and 2.10", [2.1, 2.1, 2.3]),
        (["nil", "4.5", "2"], "'nil' in 2 rows", [np.nan, 4.5, 2]),
        (["NA", "BW", "ZA"], "NA is read as a code", [np.nan, "BW", "ZA"]),
        (["2.045", "870", "95"], "decimal mark or a thousands", [2.045, 870, 95]),
        (["-9999.99", "4.5", "3", "-999", "2"], r"missing=\[-9999.99, -999.0\]", [np.nan, 4.5, 3, np.nan, 2]),
        (["-9", "40.5", "3"], r"missing=\[-9.0\]", [np.nan, 40.5, 3]),
    ],
)
def test_a_doubtful_column_is_named_with_advice_that_settles_it(cells, message, advised, tmp_path):
    _, (warning,) = said(read, tmp_path, with_column(cells, "\t"))
    assert re.search(message, warning)
    ds, messages = said(read, tmp_path, with_column(cells, "\t"), **advice(warning))
    assert pd.Series(ds["c"].values, dtype=object).equals(pd.Series(advised * 2, dtype=object))
    assert not messages


def classes(tmp_path, cells, **options):
    ds = said(read, tmp_path, with_column(cells), **options)[0]
    rows, messages = said(gather_rows, ds, "ph", None, None, ["c"], (), None)
    return rows.columns.levels.get("c"), " ".join(messages)


def test_amounts_never_become_classes_in_silence(tmp_path):
    assert classes(tmp_path, ["5%", "12.5 %", "40%"]) == (None, "")
    assert "as_numbers=['c']" in classes(tmp_path, ["045", "090", "180"])[1]
    assert classes(tmp_path, ["045", "090", "180"], as_numbers=["c"]) == (None, "")
    assert classes(tmp_path, ["45", "90", "7"], as_text=["c"]) == (("7", "45", "90"), "")
    assert "each of its 3 values is a class" in classes(tmp_path, ["5 cm", "12 cm", "40 cm"])[1]
    with pytest.raises(xsm.InputError, match="non-detects.*'BDL'.*biases"):
        classes(tmp_path, ["BDL", "BDL", "BDL", "0.4"])


def test_classes_merge_across_unicode_forms_but_not_across_case(tmp_path):
    levels, messages = classes(tmp_path, ["pré", "pre\u0301", "Moor", "moor"])
    assert levels == ("Moor", "moor", "pré")
    assert "'Moor' and 'moor'" in messages


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", " ."])
@pytest.mark.parametrize("last", ["", "7 7 <2 7 7 a 7\n", "#1 1 1 1 1 a 1\n", "Total NA NA NA 9 NA NA\n"])
def test_the_fast_path_reads_what_the_general_one_does(delimiter, mark, last, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(900, 3)).round(4), columns=["x", "y", "ph"])
    table = table.assign(count=range(900), code=[f"{k:03}" for k in range(900)], soil="clay", depth=2.0)
    table.loc[::7, "ph"] = table.loc[5, "soil"] = np.nan
    text = table.to_csv(sep=delimiter, decimal=mark, na_rep="NA", index=False) + last.replace(" ", delimiter)
    monkeypatch.setattr(regular, "_SAMPLED_FROM", 0)
    monkeypatch.setattr(regular, "_SAMPLED_LINES", 20)
    monkeypatch.setattr(columns, "_SAMPLED", 5)
    with warnings.catch_warnings(action="ignore"):
        fast = read(tmp_path, text)
        monkeypatch.setattr(regular, "_parsed", lambda *args: None)
        monkeypatch.setattr(columns, "_SAMPLED", 1000)
        general = read(tmp_path, text)
    xr.testing.assert_identical(fast, general)
    assert fast.dtypes == general.dtypes
