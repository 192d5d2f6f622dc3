"""Qualifiers and limits reach the result that they belong to, and no other."""

import numpy as np
import pandas as pd
import pytest

import xspatialmcmc as xsm
from xspatialmcmc.api.rows import gather_rows
from xspatialmcmc.errors import DataWarning

from .files import advice, read, said
from .laboratory_forms import FORMS
from .test_censored import assert_reads

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAN = np.nan


def frame(*columns):
    """Each column starts with its heading, and headings may repeat."""
    count = len(columns[0]) - 1
    places = [["lon", *(5 + np.arange(count) / 50)], ["lat", *(50 + np.arange(count) % 7 / 40)]]
    return pd.concat([pd.Series(column[1:], name=column[0]) for column in (*places, *columns)], axis=1)


def sheet(*columns):
    return frame(*columns).to_csv(index=False)


def rows_of(ds, target="zinc", **options):
    return gather_rows(ds, target, None, None, (), (), **options)


def test_every_form_gives_the_model_the_same_rows(tmp_path):
    true = np.exp(np.random.default_rng(0).normal(0.5, 0.8, 40)).round(2)
    below = true < 1.2
    values = np.where(below, 1.2, true)
    files = [sheet(*form([f"{value:g}" for value in values], below)) for form in FORMS.values()]
    for content in [*files, sheet(["zinc", *np.where(below, -1.2, true)])]:
        rows = rows_of(said(read, tmp_path, content)[0])
        np.testing.assert_array_equal(rows.values["zinc"], values)
        np.testing.assert_array_equal(rows.values[rows.columns.censored], -1 * below)


@pytest.mark.parametrize(
    ("cell", "side"),
    [
        *(
            (cell, -1)
            for cell in ("ND (<0.12)", "<0.12 U", "U 0.12", "BDL [0.12]", "less than 0.12", "0.12 UJ")
        ),
        *((cell, 0) for cell in ("0.12J", "E0.12", "0.12 J+", "0.12 (JB)", "0.12*")),
        (">0.12 E", 1),
    ],
)
def test_a_qualifier_in_the_cell(cell, side, tmp_path):
    assert_reads(read(tmp_path, sheet(["zn", "3.4", cell, "<1"])), [3.4, 0.12, 1], [0, side, -1])


def test_unknown_letters_are_not_to_be_dropped(tmp_path):
    content = sheet(["zn", "3.4", "0.7 X", "<1"])
    (message,) = said(read, tmp_path, content)[1]
    assert "as_numbers" in message
    assert "missing" not in message
    assert_reads(read(tmp_path, content, as_numbers="zn"), [3.4, 0.7, 1], [0, 0, -1])


@pytest.mark.parametrize(
    "columns", [[["zn", "3.4", "0.7 R", "<1"]], [["zn", 3.4, 0.7, 1], ["Q", "", "R", "U"]]]
)
def test_a_rejected_result_is_missing(columns, tmp_path):
    with pytest.warns(UserWarning, match="rejected.* row 3"):
        assert_reads(read(tmp_path, sheet(*columns)), [3.4, NAN, 1], [0, 0, -1])


PB, CD, PH = ["Pb", 1, 2.5, 1, 4], ["Cd", 0.3, 0.1, 0.5, 0.6], ["pH", 6, 7, 6.5, 5]
OF_PB, OF_CD = ["<", "", "<", ""], ["", "U", "", "J"]


@pytest.mark.parametrize(
    "columns",
    [
        [PB, ["flag", *OF_PB], CD, ["flag", *OF_CD], PH],
        [PH, ["flag", *OF_PB], PB, ["flag", *OF_CD], CD],
        [PB, ["Q", *OF_PB], PH, ["Q", *[""] * 4], CD, ["Q", *OF_CD]],
        [PH, CD, PB, ["Pb_qual", *OF_PB], ["flag_Cd", *OF_CD]],
        [
            ["Pb", "", 2.5, "", 4],
            ["Q", *OF_PB],
            ["DL", *[1] * 4],
            ["Cd", 0.3, "ND", 0.5, 0.6],
            ["DL", *[0.1] * 4],
            PH,
        ],
    ],
)
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_each_analyte_gets_its_own_flags(columns, ending, tmp_path):
    table, path = frame(*columns), tmp_path / f"a.{ending}"
    (table.to_csv if ending == "csv" else table.to_excel)(path, index=False)
    ds = said(xsm.read_points, path)[0]
    assert_reads(ds, PB[1:], [-1, 0, -1, 0], "Pb")
    assert_reads(ds, CD[1:], [0, -1, 0, 0], "Cd")
    assert "pH_censored" not in ds


def test_flags_without_a_clear_owner_are_asked_about(tmp_path):
    content = sheet(["zn", 3, 2, 4, 1], ["cu", 3, 2, 5, 1], ["flag", *OF_PB])
    ds, (message,) = said(read, tmp_path, content)
    assert "zn_censored" not in ds
    assert_reads(read(tmp_path, content, **advice(message)), [3, 2, 4, 1], [-1, 0, -1, 0])
    with pytest.raises(xsm.InputError, match="not clear of which column"):
        read(tmp_path, content, qualifier="flag")


@pytest.mark.parametrize(
    "other",
    [
        ["state", "ND", "SD", "ND", "MN"],
        ["setting", "U", "R", "U", ""],
        ["remarks", "below dam", "", "less rain", ""],
        ["limit_type", *["MDL"] * 4],
        ["non_forest", 0, 1, 0, 1],
        ["flag", "P", "R", "P", "R"],
    ],
)
def test_other_columns_censor_nothing(other, tmp_path):
    ds = read(tmp_path, sheet(PB, other))
    assert ds["Pb"].values.tolist() == PB[1:]
    assert "Pb_censored" not in ds


def test_absences_are_no_non_detects(tmp_path):
    ds = read(tmp_path, sheet(["count", 0, 2, 0, 5], ["detected", 0, 1, 0, 1]))
    assert (ds["count"].values.tolist(), "count_censored" in ds) == ([0, 2, 0, 5], False)


def test_columns_under_any_name_can_be_named(tmp_path):
    content = sheet(["zn", "", 2.5, "", 4], PH, ["a", "UJ", "B", "U", "H"], ["b", 1, 1, 2, 2])
    for options in ({"qualifier": "a", "limit": "b"}, {"qualifier": {"zn": "a"}, "limit": {"ZN": "b"}}):
        assert_reads(read(tmp_path, content, **options), [1, 2.5, 2, 4], [-1, 0, -1, 0])
    with pytest.raises(xsm.InputError, match="'c' is missing"):
        read(tmp_path, content, limit="c")
    with pytest.raises(xsm.InputError, match="qualifier must name a column"):
        read(tmp_path, content, qualifier=3)


def test_of_two_limits_the_greater_is_taken_until_one_is_chosen(tmp_path):
    content = sheet(["result", "", 2.5, 0.1], ["flag", "U", "", "U"], ["MDL", *[0.1] * 3], ["RL", *[0.5] * 3])
    ds, (message,) = said(read, tmp_path, content)
    assert_reads(ds, [0.5, 2.5, 0.1], [-1, 0, -1], "result")
    assert_reads(read(tmp_path, content, **advice(message)), [0.1, 2.5, 0.1], [-1, 0, -1], "result")


def test_a_limit_alone_censors_only_when_asked(tmp_path):
    content = sheet(["zn", "", 2.5, 0.5, 4], ["LOD", *[1] * 4])
    ds, (message,) = said(read, tmp_path, content)
    assert "zn_censored" not in ds
    assert_reads(said(read, tmp_path, content, **advice(message))[0], [1, 2.5, 1, 4], [-1, 0, -1, 0])


def test_a_row_of_limits(tmp_path):
    content = "site,lon,lat,zn,cd\nLOD,,,0.5,0.1\na,5,50,ND,1.5\nb,6,51,2.5,<LOD\nc,7,50,3,2\n"
    ds = said(read, tmp_path, content)[0]
    assert_reads(ds, [0.5, 2.5, 3], [-1, 0, 0])
    assert_reads(ds, [1.5, 0.1, 2], [0, -1, 0], "cd")


def test_limits_in_another_unit_are_pointed_out(tmp_path):
    columns = ["result", "ND", 25], ["unit", "", "mg/l"], ["RL", 10, 10], ["unit", "ug/l", "ug/l"]
    with pytest.warns(UserWarning, match="'RL' are in ug/l, but 'result' is in mg/l"):
        read(tmp_path, sheet(*columns))


def test_non_detects_without_a_limit_are_never_lost_in_silence(tmp_path):
    content = sheet(["zinc", "", 0, *range(2, 8)], ["flag", "ND", "ND", *[""] * 6], ["RL", *range(350, 358)])
    with pytest.warns(UserWarning, match="without a limit in 2 rows, from row 2"):
        ds = read(tmp_path, content)
    with pytest.warns(UserWarning, match="2 censored rows have no limit|Left out") as raised:
        rows_of(ds)
    assert raised[0].category is DataWarning
    assert read(tmp_path, content, detection_limit=0.5)["zinc"].values[:3].tolist() == [0.5, 0.5, 2]


def test_negative_numbers(tmp_path):
    values = [-2, 2.5, -2, 6, -5, 14, -5]
    ds, (message,) = said(read, tmp_path, sheet(["Ag_ppm", *values]))
    assert_reads(ds, np.abs(values), np.sign(values).clip(max=0), "Ag_ppm")
    assert read(tmp_path, sheet(["Ag_ppm", *values]), **advice(message))["Ag_ppm"].values.tolist() == values
    ds, (message,) = said(read, tmp_path, sheet(["zn", *values]))
    assert ds["zn"].values.tolist() == values
    assert_reads(
        read(tmp_path, sheet(["zn", *values]), **advice(message)), np.abs(values), np.sign(values).clip(max=0)
    )
    assert "t_ppm_censored" not in read(tmp_path, sheet(["t_ppm", -2, -2, -0.5, 0.3, 1, 2.5, -1, 4, 0]))


def test_values_near_zero_on_both_sides_are_no_limits(tmp_path):
    values = [-0.22, -0.22, 0.13, 0.2, *np.arange(1, 200) / 4]
    ds, messages = said(read, tmp_path, sheet(["north", *values]))
    assert ds["north"].values.tolist() == values
    assert not messages


def test_flags_that_did_not_come_through_a_file(tmp_path):
    flags = np.array(["U", "J", None, "U", "", "B", "R"], object)
    ds = read(tmp_path, sheet(["zinc", 1, 1.2, 3, 1, 5, 6, 7])).assign(Q=("point", flags))
    with pytest.warns(DataWarning, match="'Q' marks 2 rows as non-detects.*censored='Q'"):
        rows_of(ds)
    with pytest.warns(UserWarning, match="Left out 1 of 7"):
        assert rows_of(ds, censored="Q").values["Q"].tolist() == [-1, 0, 0, -1, 0, 0]
    detected = ds.assign(detected=ds["zinc"] > 1)
    assert rows_of(detected, censored="detected").values["detected"].tolist() == [-1, 0, 0, -1, 0, 0, 0]


def test_select(tmp_path):
    content = sheet(
        ["analyte", "Co", "CO", "Lead", "Lead"],
        ["depth", 0.5, 1, 0.5, 1],
        ["day", "2020-03-04 10:00", "2020-03-04 11:00", "2020-03-05 10:00", "2020-03-06 10:00"],
        ["result", "clear", 2, "<3", 4],
    )

    def results(**select):
        return read(tmp_path, content, select=select)["result"].values.tolist()

    assert results(analyte="CO") == [2]
    assert results(Analyte="lead") == [3, 4]
    assert results(analyte=["CO", "Lead"], depth="1.0") == [2, 4]
    assert results(day="5 March 2020", depth=0.5) == [3]
    with pytest.raises(xsm.InputError, match="'zinc' in 'analyte'.*Co, CO, Lead"):
        results(analyte="zinc")
    with pytest.raises(xsm.InputError, match="all the values"):
        results(analyte="Co", depth=1)


def test_a_column_that_says_censored_is_never_passed_over(tmp_path):
    rng = np.random.default_rng(0)
    detected, limits = np.exp(rng.normal(0, 2, 60)).round(3), rng.choice([0.2, 0.5, 1], 90)
    depth, marks = ["well_length", *rng.uniform(9, 99, 150)], np.r_[[0] * 60, [1] * 90]
    ds = said(read, tmp_path, sheet(["pce", *detected, *limits], depth, ["censored", *marks]))[0]
    assert ds["pce_censored"].values.tolist() == (-marks).tolist()
    assert_reads(read(tmp_path, sheet(["zn", 1, 2, 9], ["censored", -1, 0, 1])), [1, 2, 9], [-1, 0, 1])
    with pytest.warns(UserWarning, match="high values.*censored='censored'"):
        assert "zn_censored" not in read(tmp_path, sheet(["zn", 1, 2, 9, 9], ["censored", 0, 0, 1, 1]))


def test_non_detects_in_words(tmp_path):
    for words in (["below limit", "ok"], ["ND", "Actual"], ["Not detected", "resampled in 2020"]):
        content = sheet(["result", "", 6], ["status", *words], ["MDL", 1, 1])
        assert_reads(said(read, tmp_path, content)[0], [1, 6], [-1, 0], "result")
    ds = read(tmp_path, sheet(["zinc", "", *range(1, 7)], ["note", "zinc was not detected here", *"abcdef"]))
    with pytest.warns(UserWarning, match="By 'note', some rows|Left out") as raised:
        rows_of(ds)
    assert raised[0].category is DataWarning
