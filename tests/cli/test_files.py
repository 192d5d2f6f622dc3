"""The command reads what `read_points` does, and rasters too. Its cures are flags that work."""

import json
import re
import shlex

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.cli.dates import with_dates
from xspatialmcmc.cli.main import main
from xspatialmcmc.geo.times import iso_labels

from ..helpers import UTM, survey_frame

QUICK = "--sampler laplace --draws 4 --chains 1 --seed 1 --quiet --overwrite"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(f"{line} {QUICK}"))
        return stop.value.code, capsys.readouterr().err

    return run


def test_a_long_table_from_a_laboratory(run):
    gdf = survey_frame(30)
    lead = gdf.get_coordinates().assign(analyte="Lead, total", c=gdf["value"].round(1), mark="", least=28)
    lead.loc[lead["c"] < 28, ["c", "mark"]] = np.nan, "U"
    lead.loc[7, ["c", "mark"]] = 900, ""
    pd.concat([lead.assign(analyte="Zinc", c=400 + gdf["height"], mark="")[:25], lead]).to_csv(
        "a.csv", index=False
    )
    line = f"fit a.csv c --crs {UTM} --qualifier mark --limit least -o a.nc"
    cure = re.search(r"--select '.*?'", run(line)[1])[0]
    assert "900 in row 34" in run(f"{line} {cure}")[1]
    fit = xsm.open_fit("a.nc")
    assert fit["observed_data"]["c"].values.tolist() == lead["c"].fillna(28).tolist()
    assert fit["constant_data"]["c_censored"].values.tolist() == (-1 * lead["c"].isna()).tolist()
    (stored,) = (text for text in json.loads(fit.attrs["warnings"]) if "gross outlier" in text)
    assert "--outliers drop" in stored


def test_an_invalid_mask_gets_no_cure_in_python(run):
    survey_frame(30).to_file("a.gpkg")
    gpd.GeoSeries([shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])], crs=UTM).to_file("mask.gpkg")
    status, said = run("map a.gpkg value --mask mask.gpkg --resolution 100 -o a.tif")
    assert (status, "gdf" in said, "ogr2ogr -makevalid" in said) == (1, False, True)


def test_a_raster_as_the_observations(run):
    grid = xsm.make_grid((500_000, 5_500_000, 500_800, 5_500_600), 100, crs=UTM)
    true = (grid["y"] * 0 + grid["x"] - 500_000) / 100
    gappy = (true + np.random.default_rng(0).normal(0, 0.05, true.shape)).where(
        np.arange(48).reshape(6, 8) % 5 > 0
    )
    grid.assign(other=gappy * 0, lst=gappy.fillna(-1)).nsgp.to_geotiff("scene.tif", progress=False)
    layers = xr.concat([gappy + 9, gappy], pd.Index([0, 10], name="depth"))
    grid.assign(lst=layers).to_netcdf("scene.nc", engine="scipy")
    assert "--select depth=0" in run("map scene.nc lst -o a.tif")[1]
    for source in ("scene.tif lst --missing=-1", "scene.nc lst --select depth=10"):
        assert run(f"map {source} -o a.tif")[0] == 0
        with rasterio.open("a.tif") as raster:
            assert raster.transform == grid.rio.transform()
            np.testing.assert_allclose(raster.read(1), true, atol=0.4)


@pytest.mark.parametrize(
    ("dates", "count", "last"),
    [
        ("2024-05-02..2024-05-04", 3, "2024-05-04T09:00:00"),
        ("2024-05-02..2024-05-04 08:00", 2, "2024-05-03T09:00:00"),
        ("2024-04..2024-05", 31, "2024-05-31T09:00:00"),
        ("30/5/24..2024", 11, "2024-06-09T09:00:00"),
    ],
)
def test_the_last_day_or_month_is_included_whole(dates, count, last):
    ds = xr.Dataset({"when": ("point", pd.date_range("2024-05-01 09:00", periods=40))})
    labels = iso_labels(
        with_dates(xr.Dataset(), {"date": [dates], "date_order": "dmy"}, ds, "when")["time"].values
    )
    assert (len(labels), labels[-1]) == (count, last)
