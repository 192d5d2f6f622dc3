"""Results fit the user's own arrays: their dimensions, their names, and the warnings that go with them."""

import numpy as np
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.api.workers import warnings_from_cluster
from xspatialmcmc.errors import recorded_warnings

from ..helpers import quick_fit

NAMES = {"units": "K", "long_name": "Sea temperature", "standard_name": "sea_surface_temperature"}


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(0)
    coords = {
        "date": xr.date_range("2020", periods=3),
        "lat": np.linspace(50, 51, 4),
        "lon": np.linspace(4, 5, 5),
    }
    values = np.arange(5) + rng.normal(0, 0.1, (3, 4, 5))
    return xr.DataArray(
        np.where(rng.random(values.shape) < 0.2, np.nan, values), coords, name="sst", attrs=NAMES
    )


@pytest.fixture(scope="module")
def series(scene):
    return quick_fit(scene.to_dataset(), "sst", time="date", sampler="laplace")


@pytest.mark.parametrize(
    "reshape",
    [
        lambda scene: scene.transpose("lon", "date", "lat"),
        lambda scene: scene.isel(date=0).expand_dims(band=[1]),
        lambda scene: scene.stack(station=("lat", "lon")).T,
    ],
)
def test_a_map_fills_the_gaps_of_the_array_that_it_was_asked_for(reshape, scene, series):
    where = reshape(scene)
    mean = series.nsgp.map(where, keep_dims=True)["mean"]
    assert mean.dims == where.dims
    assert abs(where.fillna(mean) - 4 * (where["lon"] - 4)).values.max() < 0.5
    assert series.nsgp.predict(where.to_dataset(), keep_dims=True).dims == ("chain", "draw", *where.dims)


def test_names_reach_the_results_of_a_stored_fit(scene, series, tmp_path):
    stored = xsm.open_fit(series.nsgp.save(tmp_path / "a.zarr"))
    for summary in (stored.nsgp.map(scene), stored.nsgp.predict(scene).nsgp.summarize()):
        assert summary.attrs["Conventions"].startswith("CF-")
        assert summary["mean"].attrs.items() >= (NAMES | {"ancillary_variables": "sd q2.5 q97.5"}).items()
        assert summary["sd"].attrs["standard_name"] == "sea_surface_temperature standard_error"
        assert "standard_name" not in summary["q2.5"].attrs
    assert not set(NAMES) & set(stored.nsgp.map(scene, component="link")["mean"].attrs)


def test_a_map_on_lon_and_lat_goes_to_a_geotiff(scene, series, tmp_path):
    mean = series.nsgp.map(scene, keep_dims=True)["mean"].compute()
    written = xr.load_dataarray(mean.nsgp.to_geotiff(tmp_path / "a.tif", progress=False), engine="rasterio")
    np.testing.assert_array_equal(written, mean[:, ::-1])


def test_a_vast_map_is_built_without_a_task_for_each_chunk(plain_fit):
    grid = xsm.make_grid((500_000, 5_500_000, 501_000, 5_501_000), 0.005, crs=32633)
    graph = plain_fit.nsgp.map(grid)["mean"].data.dask
    assert sum(len(layer) for layer in graph.layers.values() if layer.is_materialized()) < 5000


def test_a_warning_on_a_cluster_reaches_the_record(fit, ds):
    distributed = pytest.importorskip("distributed")
    wild = ds.assign(height=ds["height"] + 5000)
    with (
        distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None),
        recorded_warnings(silent=True) as warned,
        warnings_from_cluster(),
    ):
        fit.nsgp.map(wild).compute()
    assert sum("the map is wild there" in str(warning) for warning in warned) == 1
