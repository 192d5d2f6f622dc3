import html
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rasterio.warp import transform_bounds

import xspatialmcmc as xsm
from xspatialmcmc.cli.main import main
from xspatialmcmc.report import drawing, pictures, view, write
from xspatialmcmc.report.checks import Checks
from xspatialmcmc.results.read_fit import read_tree

from ..helpers import UTM, count_calls, quick_fit, survey, unit_survey

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are built but not turned into pixels, which takes most of the time."""
    monkeypatch.setattr(drawing.Figure, "savefig", lambda *args, **kwargs: None)


def text_of(path):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", path.read_text("utf-8"))).split())


def laplace(ds, **options):
    return quick_fit(ds, sampler="laplace", **options)


def daily():
    days = pd.date_range("2024-05-01", periods=6, name="date")
    ds = xr.concat([survey(15) + 3 * np.sin(day.day) for day in days], days)
    return ds.map(lambda array, rng: array + rng.normal(0, 0.3, (6, 15)), rng=np.random.default_rng(0))


def counts():
    ds = survey(50)
    return laplace(ds.assign(value=(ds["value"] - 24).clip(0).round()), family=xsm.Poisson(exposure="height"))


def presence():
    ds = survey(50)
    return laplace(ds.assign(value=ds["value"] > 30), family="binomial")


def limits_across_the_date_line():
    ds = unit_survey(2, 50)
    ds = ds.assign_coords(x=(170 + 20 * ds["x"] + 180) % 360 - 180, y=20 * ds["y"]).rio.write_crs(4326)
    return laplace(ds.assign(value=ds["value"].clip(0), value_censored=ds["value"] < 0))


KINDS = {
    "value per unit of height": counts,
    "Brier score": presence,
    "Below a limit": limits_across_the_date_line,
    "Coordinates x in no stated": lambda: laplace(unit_survey(1)),
    "The volume is cut at z": lambda: laplace(unit_survey(3)),
    "Best estimate, 2024-05-06": lambda: laplace(daily(), time="date", covariates=["height"]),
    "did not record its warnings": lambda: xsm.open_fit(
        Path(__file__).parents[1] / "stored/release_1/vecchia.nc"
    ),
}


@pytest.mark.parametrize("phrase", KINDS)
def test_each_kind_of_fit_gets_a_report_that_suits_it(phrase, tmp_path, unrendered):
    text = text_of(KINDS[phrase]().nsgp.report(tmp_path / "report.html"))
    assert phrase in text
    assert not re.search(r"\b(nan|inf)\b", text)


def test_without_a_grid_of_covariates_the_map_is_at_the_rows_and_says_so(fit, ds):
    shown = view.view_at(fit, None)
    assert "data's own points" in shown.notes[0]
    np.testing.assert_allclose(shown.panels[""]["mean"], fit.nsgp.map(ds)["mean"])


def test_of_a_huge_grid_only_what_is_shown_is_computed(plain_fit, ds):
    shown = view.view_at(plain_fit, xsm.make_grid(ds, 0.05))
    assert shown.panels[""]["mean"].size < 1000
    assert "even selection" in shown.notes[0]


def test_the_sheet_needs_no_pyplot_and_the_target_is_checked_first(plain_fit, tmp_path, monkeypatch):
    figures, path = plt.get_fignums(), tmp_path / "sheet.png"
    assert plain_fit.nsgp.report(str(path)) == path
    assert (path.read_bytes()[:4], plt.get_fignums()) == (b"\x89PNG", figures)
    monkeypatch.setattr(write, "view_at", None)
    for target, cause in ((path, "overwrite=True"), ("a.doc", "must end in"), (None, "file's name")):
        with pytest.raises(xsm.InputError, match=cause):
            plain_fit.nsgp.report(target)


def test_an_outlier_does_not_flatten_a_scale():
    values = np.r_[np.linspace(2, 4, 200), 1e6, np.nan]
    assert drawing.colour_scale(values).vmax < 4
    assert drawing.bulk(values) == (2, 4)


@pytest.mark.parametrize(("spread", "words"), [(1, "about right"), (1.5, "too small"), (0.5, "larger than")])
def test_coverage_is_put_in_words(spread, words, fit):
    residual = np.random.default_rng(0).normal(0, spread, 2000)
    assert words in Checks(read_tree(fit).data, residual, 0 * residual, residual, 0 * residual).coverage


def test_the_command_reads_each_date_back_and_maps_once(tmp_path, monkeypatch, unrendered):
    monkeypatch.chdir(tmp_path)
    fit = laplace(daily(), time="date")
    fit.nsgp.save("fit.nc")
    written, again = (
        count_calls(monkeypatch, write, "write_report"),
        count_calls(monkeypatch, view, "posterior_map"),
    )
    with pytest.raises(SystemExit, match="^0$"):
        main(["predict", "fit.nc", "-o", "<script>.tif", "--resolution", "200", "--report", "r.html", "-q"])
    panels = written[0][2].panels
    assert (list(panels), again) == ([f"2024-05-0{day}" for day in (1, 3, 4, 6)], [])
    grid = xr.Dataset(coords={name: panels["2024-05-04"][name].values for name in "xy"}).rio.write_crs(UTM)
    expected = fit.nsgp.map(grid.assign_coords(time=["2024-05-04"]))
    for band in ("mean", "sd"):
        np.testing.assert_allclose(panels["2024-05-04"][band], expected[band][0], rtol=1e-4)
    assert "The whole map is in <script>.tif." in text_of(Path("r.html"))


def test_cells_far_from_the_data_do_not_set_the_colours_even_in_another_crs(plain_fit, ds, monkeypatch):
    wide = xsm.make_grid(ds, 100).rio.bounds() + np.array([0, 0, 3000, 0])
    grid = xsm.make_grid(transform_bounds(UTM, 4326, *wide), 0.002, crs=4326)
    shown, rows = view.view_at(plain_fit, grid), read_tree(plain_fit).data.rows
    panel, scales = shown.panels[""], count_calls(monkeypatch, pictures, "colour_scale")
    is_far = view.far_from_data(panel, rows)
    assert is_far[:, -3:].all()
    assert not is_far[len(is_far) // 2, 2]
    assert "Pale areas" in pictures.of_map(shown, rows)[1].caption
    assert np.median(scales[1][0]) < 0.7 * np.median(panel["sd"])
