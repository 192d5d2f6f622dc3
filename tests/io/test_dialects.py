"""Tables in random dialects are read back equal, and damaged files raise nothing but InputError."""

import csv
import gzip
import io
from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import xspatialmcmc as xsm
from xspatialmcmc.geo.categories import UNREAD

from .files import advice, read, said
from .laboratory_forms import FORMS

one = st.sampled_from
LABELS = ["clay", "sandy loam", "forêt", "peat, wet", 'the "old" pit', "a;b", "two\nlines", "East", "x"]
TITLES = ["Soil survey", "Exported 2024-03-01, 10:15", "# lat, lon, WGS84", "# it's 5\" deep", "", "Plots;12"]
FOOTERS = ["Source: our own survey", "# end", "", "Checked by A. B., 2024", "12 records"]
NAMES = [("lon", "lat"), ("Longitude (°W)", "Latitude (°N)"), ("X", "Y"), ("dec_long_va", "dec_lat_va")]


@st.composite
def tables(draw):
    """A file's bytes, and the columns that it holds."""
    count, delimiter = draw(st.integers(2, 12)), draw(one(",;\t| "))
    mark, gap = draw(one(".,")), draw(one(["NA", "-", "n/a", "NaN", *[""] * (delimiter != " ")]))
    rng, decimals = np.random.default_rng(draw(st.integers(0, 2**16))), draw(st.integers(1, 6))
    x, y, value = (
        rng.uniform(1, most, count).round(decimals) for most in (179, 89, 10 ** draw(st.integers(1, 5)))
    )
    value[1:][rng.random(count - 1) < 0.2] = np.nan
    soil, (x_name, y_name) = rng.choice(LABELS, count).tolist(), draw(one(NAMES))

    def written(numbers):
        return [
            gap if np.isnan(number) else f"{number:.{decimals}f}".replace(".", mark) for number in numbers
        ]

    columns = [
        ["site", "", *(f"S{k}" for k in range(count)), "Mean"],
        [x_name, "deg", *written(x), *written([x.mean()])],
        [y_name, "deg", *written(y), *written([y.mean()])],
        ["zinc", "mg/kg", *written(value), *written([np.nanmean(value)])],
        ["soil", "", *soil, ""],
    ]
    expected = {"x": -x if "W" in x_name else x, "y": y, "zinc": value, "soil": soil}
    if form := draw(st.none() | one(list(FORMS))):
        below = (value <= np.nanmedian(value)) & (np.arange(count) > 0)
        value[below] = np.nanmin(value)
        # Rows without a result have no qualifier either.
        written_in_form = FORMS[form](written(value), below)
        columns[3:4] = [
            [heading, "mg/kg" * (k == 0), *np.where(np.isnan(value), "", cells).tolist(), ""]
            for k, (heading, *cells) in enumerate(written_in_form)
        ]
        expected |= {"zinc_censored": -1 * below} if below.any() else {}
    header, units, *rows, mean = (
        [cell or gap for cell in row] for row in zip(*draw(st.permutations(columns)), strict=True)
    )
    text, end = io.StringIO(), draw(one(["\n", "\r\n", "\r"]))
    quoting = draw(one([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting)
    text.writelines(f"{line}\n" for line in draw(st.lists(one(TITLES), max_size=3)))
    writer.writerows([header, units][: draw(st.integers(1, 2))])
    for row in rows:
        writer.writerow(row)
        text.write(draw(one([""] * 8 + ["\n", "# a pause\n"])))
    writer.writerows([mean] * draw(st.booleans()))
    text.writelines(f"{line}\n" for line in draw(st.lists(one(FOOTERS), max_size=2)))
    content = text.getvalue().replace("\n", end).encode(draw(one(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return gzip.compress(content) if draw(st.booleans()) else content, expected, mark


@settings(max_examples=160)
@given(tables())
def test_a_table_is_read_back_equal_or_refused_with_its_cause(tmp_path_factory, table):
    (content, expected, mark), folder = table, tmp_path_factory.getbasetemp()
    try:
        ds, refusal = said(read, folder, content)[0], None
    except xsm.InputError as error:
        refusal = error.args[0]
    if refusal:  # such as 12,345, which has two readings
        assert "may have a decimal mark" in refusal
        ds, _ = said(read, folder, content, **advice(refusal, ".,".index(mark)))
    if UNREAD in ds["zinc"].attrs and "may have a decimal mark" in ds["zinc"].attrs[UNREAD]:
        ds, _ = said(read, folder, content, decimal=mark)
    for name, values in expected.items():
        np.testing.assert_array_equal(ds[name], values)


@settings(max_examples=60)
@given(tables(), st.data())
def test_damage_raises_nothing_but_input_errors(tmp_path_factory, table, data):
    content = bytearray(table[0])
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(content)))
        content[start : start + data.draw(st.integers(0, 40))] = data.draw(
            st.binary(max_size=2) | one([b'"', b"\n", b","])
        )
    with suppress(xsm.InputError):
        assert said(read, tmp_path_factory.getbasetemp(), bytes(content))[0].sizes["point"] > 0
