import subprocess
import sys

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine

import xspatialmcmc as xsm
from xspatialmcmc.cli.main import main

from ..helpers import ORIGIN, UTM, survey_frame, write_raster

QUICK = f"--crs {UTM} --sampler metropolis --chains 1 --tune 60 --draws 8 --seed 1"
COVARIATES = "--covariate height.tif --categorical soil=classes.tif"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """In a folder with points, two rasters in other CRSs, and a mask in yet another."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    rng, gdf = np.random.default_rng(0), survey_frame()
    write_raster(
        "height.tif",
        rng.normal(50, 5, (20, 30)),
        Affine(0.001, 0, 14.995, 0, -0.001, 49.665),
        crs="EPSG:4326",
    )
    write_raster(
        "classes.tif", np.uint8([[1, 2, 7]]), Affine(400, 0, ORIGIN[0] - 100, 0, -900, ORIGIN[1] + 800)
    )
    gpd.GeoSeries([shapely.Point(ORIGIN + 300).buffer(250)], crs=UTM).to_crs(3857).to_file("field.gpkg")
    gdf.get_coordinates().assign(Value=gdf["value"], depth=gdf["height"]).to_csv(
        "points.csv", sep=";", decimal=",", index=False
    )

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run


def bands(path):
    with rasterio.open(path) as raster:
        return dict(zip(raster.descriptions, raster.read(), strict=True))


def test_map_is_fit_then_predict_and_is_what_python_gives(run, tmp_path):
    grid = "--resolution 50 --mask field.gpkg --exceed 30 --quantile 0.1"
    status, out, err = run(f"map points.csv value -o a.tif {grid} {COVARIATES} {QUICK} --report page.png")
    assert (status, out) == (0, "")
    assert "soil[2] + soil[7]" in err
    assert (tmp_path / "page.png").stat().st_size > 50_000
    assert run(f"fit points.csv value -o fit.zarr {COVARIATES} {QUICK} -q")[0] == 0
    assert (
        run(f"predict fit.zarr -o b.tif {grid} --covariate height.tif --covariate soil=classes.tif")[0] == 0
    )
    assert (tmp_path / "a.tif").read_bytes() == (tmp_path / "b.tif").read_bytes()

    where = xsm.sample_rasters(
        xsm.make_grid(gpd.read_file("field.gpkg"), 50, crs=UTM),
        {"height": "height.tif", "soil": "classes.tif"},
    )
    expected = xsm.open_fit("fit.zarr").nsgp.map(where, quantiles=[0.1], exceed=[30])
    np.testing.assert_equal(bands("a.tif"), {name: band.values for name, band in expected.items()})
    assert (
        run(
            f"predict fit.zarr -o c.tif {grid} --covariate height.tif --covariate soil=classes.tif --fields 8"
        )[0]
        == 0
    )
    np.testing.assert_equal(
        bands("c.tif")["sd"], xsm.open_fit("fit.zarr").nsgp.predict(where).nsgp.summarize()["sd"].values
    )
    status, out, _ = run("diagnose fit.zarr --loo loo.csv")
    np.testing.assert_allclose(
        pd.read_csv("loo.csv")["residual"], xsm.open_fit("fit.zarr").nsgp.loo()["residual"]
    )
    assert (status, "r_hat" in out, "beta[soil[7]]" in out) == (0, True, True)


@pytest.mark.slow
def test_a_template_gives_the_grid_and_a_scheduler_the_same_map(run, client):
    line = f"map points.csv value --template height.tif --transform log {QUICK} -q"
    assert run(f"{line} -o a.tif --scheduler {client.scheduler.address}")[0] == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0
    with dask.config.set(scheduler="synchronous"):
        assert run(f"{line} -o b.tif")[0] == 0
    np.testing.assert_allclose(bands("a.tif")["mean"], bands("b.tif")["mean"])
    with rasterio.open("a.tif") as ours, rasterio.open("height.tif") as template:
        assert (ours.crs, ours.shape) == (template.crs, template.shape)
        assert ours.transform.almost_equals(template.transform, 1e-9)


def test_a_class_without_points_is_left_empty_with_a_warning(run):
    write_raster("wide.tif", np.uint8([[1, 2, 7]]), Affine(600, 0, ORIGIN[0], 0, -900, ORIGIN[1] + 800))
    status, _, err = run(
        f"map points.csv value -o a.tif --template wide.tif --categorical use=wide.tif {QUICK}"
    )
    assert (status, "class 7 of 'use'" in err) == (0, True)
    assert np.isnan(bands("a.tif")["mean"]).tolist() == [[False, False, True]]


def test_validate_prints_scores_and_writes_predictions(run):
    status, out, _ = run(
        f"validate points.csv value --folds 2 --block 200 --covariate depth -o held.csv {QUICK}"
    )
    held = pd.read_csv("held.csv")
    overall = dict(zip(out.splitlines()[0].split(), out.splitlines()[-1].split(), strict=True))
    assert (status, len(held)) == (0, 80)
    assert float(overall["rmse"]) == pytest.approx(
        np.sqrt(((held["mean"] - held["observed"]) ** 2).mean()), rel=1e-3
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("map none.csv value -o a.tif --resolution 50", "none.csv does not exist"),
        ("map points.csv zinc -o a.tif --resolution 50", "'zinc' is missing"),
        ("map points.csv value -o a.tif", "either --resolution or --template"),
        ("map points.csv value -o a.tif --resolution fine", "--resolution"),
        ("map points.csv value -o a.tif --resolution 1e-6", "coarser"),
        ("map points.csv value -o height.tif --resolution 50", "pass --overwrite"),
        ("map points.csv value -o height.tif --template height.tif --overwrite", "named twice"),
        ("map points.csv value -o a.tif --resolution 50 --covariate depth", "--covariate depth=FILE"),
        ("map points.csv value -o a.tif --resolution 50 --covariate a=field.gpkg", "as a raster"),
        ("map points.csv value -o a.tif --resolution 50 --quantile 95", "from 0 to 1"),
        ("map points.csv value -o a.tif --resolution 50 --report page.doc", "must end in"),
        ("map points.csv value -o nowhere/a.tif --resolution 50", "folder nowhere"),
        ("fit points.csv value -o fit.txt", "must end in .nc"),
        ("fit points.csv value -o fit.nc --x east --y north", "'east' is missing"),
        ("fit points.csv value -o fit.nc --crs moon", "not a known CRS"),
        ("predict points.csv -o a.tif --resolution 50", "cut off or damaged"),
        ("krige", "No such command"),
    ],
)
def test_bad_input_gets_one_line_before_any_sampling(run, line, message, monkeypatch, tmp_path):
    monkeypatch.delattr("xspatialmcmc.api.run.run_chains")
    before = sorted(tmp_path.iterdir())
    status, out, err = run(line)
    assert (status > 0, out, err.count("\n"), sorted(tmp_path.iterdir())) == (True, "", 1, before)
    assert message in err


def test_help_imports_nothing_heavy():
    script = (
        "import atexit, sys; atexit.register(lambda: print({'numba', 'geopandas', 'scipy.stats'} & set(sys.modules))); "
        "from xspatialmcmc.cli.main import main; main()"
    )
    out = subprocess.check_output([sys.executable, "-c", script, "map", "--help"], text=True)
    assert ("--resolution" in out, out.split()[-1]) == (True, "set()")


def test_advice_names_flags_and_leaves_the_users_words_alone(run):
    table = pd.read_csv("points.csv", sep=";", decimal=",")
    table.assign(**{"tune=3": table["Value"] - 30}).to_csv("odd.csv", index=False)
    err = run(f"fit odd.csv tune=3 -o fit.nc --transform log {QUICK}")[2]
    assert "'tune=3'" in err
    assert run(f"fit odd.csv tune=3 -o fit.nc {QUICK} {err.split('as in ')[1].strip()[:-1]}")[0] == 0
    assert "--chains must be" in run("fit odd.csv value -o b.nc --chains 0")[2]
    assert "as layer=FILE" in run("map odd.csv value -o a.tif --resolution 50 --covariate layer")[2]


def test_the_advice_on_outliers_and_bounds_can_be_pasted(run, tmp_path):
    table = pd.read_csv("points.csv", sep=";", decimal=",")
    table.loc[4, "Value"] = 900
    table.to_csv("wild.csv", index=False)
    line = f"map wild.csv value --resolution 50 --crs {UTM} --sampler laplace --draws 20 --seed 1 -o a.tif --overwrite"
    assert "leave them out with --outliers drop" in run(line)[2]
    assert run(f"{line} --outliers drop --report page.png")[0] == 0
    assert bands("a.tif")["mean"].max() < 40
    advice = run(f"{line} --transform logit")[2].split("as in ")[1].strip()[:-1]
    assert run(f"{line} {advice}")[0] == 0


def test_a_folder_and_a_stack_of_rasters_are_covariates(run, tmp_path):
    (tmp_path / "layers").mkdir()
    transform = Affine(50, 0, ORIGIN[0], 0, -50, ORIGIN[1] + 600)
    layers = np.random.default_rng(0).random((2, 12, 20))
    with rasterio.open("stack.tif", "w", "GTiff", 20, 12, 2, UTM, transform, "float64") as stack:
        stack.write(layers)
        stack.descriptions = "slope", "wet"
    for name, layer in zip(("slope", "wet"), layers, strict=True):
        write_raster(f"layers/{name}.tif", layer, transform)
    for source in ("layers", "stack.tif"):
        line = f"map points.csv value --crs {UTM} --covariate {source} --effects forest --novelty --seed 1"
        assert run(f"{line} -o {source[0]}.tif")[0] == 0
    np.testing.assert_equal(bands("l.tif"), bands("s.tif"))
    assert bands("l.tif")["novelty"].shape == (12, 20)
