import threading
import time

import dask
import numpy as np
import psutil
import pytest
import rasterio
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xspatialmcmc as xsm
from xspatialmcmc.api.graphs import streaming
from xspatialmcmc.api.graphs import tiles as tile_graph
from xspatialmcmc.io.geotiff import TileWriter
from xspatialmcmc.prediction import geometry, simulator

from ..helpers import ORIGIN, UTM, as_points, count_calls, never_compute, quick_fit, unit_survey


@pytest.fixture(scope="module")
def grid():
    return xsm.make_grid((*ORIGIN, *(ORIGIN + np.array([610, 470]))), 10, crs=UTM)


@pytest.fixture(scope="module")
def tapered(ds):
    return quick_fit(ds, knots=5, chains=2, draws=3, remainder=xsm.Taper(250), transform="log")


@pytest.fixture(scope="module")
def reference(tapered, grid):
    return tapered.nsgp.predict(grid, component="observation").compute()


def assert_same_field(actual, expected):
    xr.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9 * float(expected.std()) + 1e-13)


def windows(length):
    return st.tuples(st.integers(0, length - 1), st.integers(1, 25)).map(lambda w: slice(w[0], w[0] + w[1]))


@given(
    st.fixed_dictionaries({"x": st.integers(5, 70), "y": st.integers(5, 50), "draw": st.integers(1, 3)}),
    st.fixed_dictionaries({"x": windows(61), "y": windows(47)}),
    st.fixed_dictionaries(
        {"chain": st.sampled_from([[0], [1]]), "draw": st.permutations([0, 1, 2]).map(lambda p: p[:2])}
    ),
    st.sampled_from(["synchronous", "threads"]),
)
def test_field_ignores_chunks_windows_draw_subsets_and_scheduler(
    tapered, grid, reference, chunks, window, subset, scheduler
):
    draws = tapered.isel(subset).nsgp.predict(grid, component="observation", chunks=chunks)
    assert_same_field(draws.isel(window).compute(scheduler=scheduler), reference.isel(subset | window))


@pytest.mark.parametrize(
    ("component", "remainder"), [("process", "taper"), ("smooth", "taper"), ("process", "vecchia")]
)
@pytest.mark.parametrize(
    ("dimension", "make_locations", "chunks"),
    [
        (1, lambda: xsm.make_grid((0, 1), 1 / 6000), 777),
        (1, lambda: xr.Dataset(coords={"x": np.random.default_rng(0).random(300)}), 77),
        (2, lambda: xsm.make_grid((0, 0, 1, 1), (0.002, 0.2)), 130),
        (2, lambda: xsm.make_grid((0, 0, 1, 0.001), 0.001), 130),
        (2, lambda: xsm.make_grid((-9, -9, 9, 9), 1.0), 7),
        (2, lambda: xsm.make_grid((0, 0, 1, 1), 1.0), 1),
        (2, lambda: as_points(np.random.default_rng(0).random((700, 2))), 150),
        (2, lambda: xr.Dataset(coords={"x": [0.5, 0.1, 0.1, 0.9], "y": np.geomspace(1e-3, 1, 40)}), 7),
        (3, lambda: xsm.make_grid((0, 0, 0, 1, 1, 1), (0.08, 0.1, 0.12)), 6),
    ],
)
def test_other_places_ignore_chunks_and_match_the_exact_smooth_part(
    dimension, make_locations, chunks, component, remainder, monkeypatch
):
    remainder = xsm.Taper(0.2 * dimension) if remainder == "taper" else remainder
    fit = quick_fit(unit_survey(dimension), draws=1, knots=3, remainder=remainder)
    where = make_locations()
    whole = fit.nsgp.predict(where, method="tiles", component=component).compute()
    assert whole.notnull().all()
    monkeypatch.setattr(tile_graph, "_POINTS_IN_A_PIECE", 100)
    monkeypatch.setattr(geometry, "_LOCATIONS_AT_ONCE", 500)
    monkeypatch.setattr(geometry, "_FINE_CELLS_AT_ONCE", 500)
    assert_same_field(fit.nsgp.predict(where, method="tiles", component=component, chunks=chunks), whole)
    if component == "smooth" and whole.size < 2000:
        assert_same_field(fit.nsgp.predict(where, method="exact", component=component), whole)


def test_a_raster_s_gaps_are_filled_alike_in_any_chunks_and_its_cells_cost_little(monkeypatch):
    grid = xsm.make_grid((0, 0, 60, 50), 1.0, crs=UTM)
    surface = np.sin(grid["y"] / 7) * np.cos(grid["x"] / 9)
    raster = grid.assign(value=surface.where(np.hypot(grid["y"] - 20, grid["x"] - 25) > 6))
    covariance = xsm.Matern(1.0, 0.8, 20.0)
    fit = quick_fit(raster, draws=1, knots=0, remainder="vecchia", covariance=covariance, noise_variance=1e-6)
    sizes, simulate = [], geometry.simulate_tile
    monkeypatch.setattr(geometry, "simulate_tile", lambda *a: sizes.append(len(a[1].members)) or simulate(*a))
    whole = fit.nsgp.predict(grid).compute()
    assert sum(sizes) < 5 * whole.size
    assert float(abs(whole - raster["value"]).max()) < 0.01
    assert_same_field(fit.nsgp.predict(grid, chunks=11), whole)


@pytest.mark.parametrize("remainder", ["taper", "vecchia"])
def test_scattered_points_may_repeat_and_lack_a_location(remainder):
    ds = unit_survey(2)
    points = np.vstack([np.c_[ds["x"], ds["y"]][[0, 1, 0]], [[np.nan, 0.5], [0.2, 0.3], [0.2, 0.3]]])
    draws = (
        quick_fit(ds, noise_variance=1e-6, remainder=remainder)
        .nsgp.predict(as_points(points), method="tiles")
        .values
    )
    np.testing.assert_allclose(draws[..., :3] - ds["value"].values[[0, 1, 0]], 0, atol=0.01)
    assert np.isnan(draws[..., 3]).all()
    np.testing.assert_array_equal(draws[..., 4], draws[..., 5])


def test_method_follows_the_places_alone(tapered, ds, reference):
    assert reference.attrs["method"] == "tiles"
    assert tapered.nsgp.predict(xsm.make_grid(ds, 50), chunks=3).attrs["method"] == "exact"
    with pytest.raises(xsm.InputError, match="100,000 locations at most"):
        tapered.nsgp.predict(xsm.make_grid(ds, 1), method="exact")


def test_masked_cells_and_missing_covariates_are_nan_and_not_simulated(fit, ds, monkeypatch):
    grid = xsm.make_grid(ds, 4)
    grid["height"] = 50 + 0 * grid["y"] * grid["x"]
    one = fit.isel(chain=[0], draw=[0])
    full = one.nsgp.predict(grid).compute()
    grid["mask"] = (grid["x"] < ORIGIN[0] + 100) & (grid["y"] < ORIGIN[1] + 200)
    grid["height"] = grid["height"].where(grid["y"] > ORIGIN[1] + 100)
    tiles = count_calls(monkeypatch, geometry, "simulate_tile")
    masked = one.nsgp.predict(grid, chunks=64).compute()
    assert_same_field(masked, full.where(grid["mask"] & grid["height"].notnull()))
    assert len(tiles) == 1
    assert len(tiles[0][1].locations) < full.size / 10


def test_a_tile_gets_only_the_sites_near_it(monkeypatch):
    fit = quick_fit(unit_survey(2, 3000), remainder=xsm.Taper(0.02), tune=0, draws=1)
    tiles = count_calls(monkeypatch, geometry, "simulate_tile")
    fit.nsgp.predict(xsm.make_grid((0, 0, 1, 1), 0.002), chunks=50)[..., 200:250, 200:250].compute()
    assert [len(plan.sites) < 400 for _, plan, _ in tiles] == [True]


@pytest.mark.parametrize("output", ["summary", "zonal", "summary file", "draws file"])
def test_each_draw_is_anchored_once_and_each_tile_simulated_once(
    tapered, grid, output, monkeypatch, tmp_path
):
    monkeypatch.setattr(streaming, "_CHUNKS_PER_THREAD", 1)
    anchors, tiles = (
        count_calls(monkeypatch, *where)
        for where in ((simulator, "draw_at_sites"), (geometry, "simulate_tile"))
    )
    draws = tapered.nsgp.predict(grid, chunks={"x": 25, "y": 25, "draw": 2})
    everywhere = shapely.box(*grid.rio.bounds())
    {
        "summary": lambda: draws.nsgp.summarize(exceed=[29, 30]).compute(),
        "zonal": lambda: draws.nsgp.zonal([everywhere, everywhere]).compute(),
        "summary file": lambda: draws.nsgp.summarize(exceed=[29, 30]).nsgp.to_geotiff(tmp_path / "a.tif"),
        "draws file": lambda: draws.nsgp.to_geotiff(tmp_path / "a.tif"),
    }[output]()
    assert (len(anchors), len(tiles)) == (6, 6 * 6)


def test_a_billion_cells_stay_lazy_and_a_window_takes_few_tasks(tapered, ds, monkeypatch):
    with never_compute():
        draws = tapered.nsgp.predict(xsm.make_grid(ds, 0.024), chunks=128)
        summary = draws.nsgp.summarize()
    assert summary["mean"].size > 1e9
    tiles = count_calls(monkeypatch, geometry, "simulate_tile")
    window = draws[0, 0, 10_000:10_020, 20_000:20_020].values
    assert len(tiles) <= 3
    assert 0 < np.abs(np.diff(window)).max() < 0.5


def test_xarray_and_rioxarray_write_our_arrays(tapered, grid, reference, tmp_path):
    draws = tapered.nsgp.predict(grid, component="observation", chunks=32)
    draws.to_zarr(tmp_path / "draws.zarr", consolidated=False)
    draws.nsgp.summarize(exceed=[30]).to_netcdf(tmp_path / "summary.nc")
    draws[0, 0].rio.to_raster(tmp_path / "draw.tif")
    with xr.open_zarr(tmp_path / "draws.zarr", decode_coords="all", consolidated=False) as stored:
        assert_same_field(stored["value"], reference)
    with (
        rasterio.open(f"netcdf:{tmp_path / 'summary.nc'}:mean") as mean,
        rasterio.open(tmp_path / "draw.tif") as draw,
    ):
        np.testing.assert_allclose(mean.read(1), reference.mean(("chain", "draw")))
        np.testing.assert_allclose(draw.read(1), reference[0, 0])
        assert (mean.crs, mean.transform) == (draw.crs, draw.transform) == (UTM, grid.rio.transform())


@pytest.mark.slow
def test_a_cluster_gives_the_same_file_even_if_a_worker_dies(
    tapered, grid, reference, client, tmp_path, monkeypatch
):
    draws = tapered.nsgp.predict(grid, component="observation", chunks=12)
    assert_same_field(draws.compute(), reference)
    summary = draws.nsgp.summarize()
    with dask.config.set(scheduler="synchronous"):
        expected = summary.nsgp.to_geotiff(tmp_path / "local.tif")

    monkeypatch.setattr(streaming, "_CHUNKS_PER_THREAD", 2)
    before = {nanny.pid for nanny in client.cluster.workers.values()}
    writes = count_calls(monkeypatch, TileWriter, "write")

    def kill_a_worker():
        deadline = time.monotonic() + 60
        while not writes and time.monotonic() < deadline:
            time.sleep(0.005)
        psutil.Process(min(before)).kill()
        killed_after.append(len(writes))

    killed_after, killer = [], threading.Thread(target=kill_a_worker)
    killer.start()
    written = summary.nsgp.to_geotiff(tmp_path / "cluster.tif")
    killer.join()
    assert 0 < killed_after[0] < len(writes)
    assert written.read_bytes() == expected.read_bytes()


@pytest.mark.slow
def test_worker_processes_without_a_cluster_give_the_same_field(tapered, grid, reference):
    draws = tapered.nsgp.predict(grid, component="observation", chunks=40)[:1]
    assert_same_field(draws.compute(scheduler="processes"), reference[:1])
