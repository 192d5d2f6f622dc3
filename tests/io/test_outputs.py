"""Whatever happens during a write, the old output stays whole, and a finished one is never thrown away."""

import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.io import files
from xspatialmcmc.results import storage
from xspatialmcmc.results.checkpoint import Checkpoint
from xspatialmcmc.results.checkpoint_format import Saved

from ..helpers import UTM, quick_fit

# Replaces a store and a file, and is killed at the call into the system whose number it is given.
KILLED = """
import itertools, os, pathlib, signal, sys, types
calls, (source, folder, fatal, swaps) = itertools.count(), sys.argv[1:]
sys.modules["xspatialmcmc"] = types.ModuleType("xspatialmcmc")  # without its slow imports
sys.modules["xspatialmcmc"].__path__ = [source]
from xspatialmcmc.io import files
if swaps == "no":
    files._exchange = lambda *paths: False
events = ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir")
sys.addaudithook(lambda event, _: event in events and next(calls) == int(fatal) and signal.raise_signal(9))
with files.replacing(pathlib.Path(folder, "a.zarr"), True) as written:
    written.mkdir()
    (written / "zarr.json").write_text("new")
with files.replacing(pathlib.Path(folder, "a.tif"), True, [".ovr"]) as written:
    written.write_text("new")
"""


def noise(seed=0, **attrs):
    grid = xsm.make_grid((0, 0, 90, 60), 1, crs=UTM)
    return xr.DataArray(np.random.default_rng(seed).random((60, 90)), grid.coords, ("y", "x"), "zinc", attrs)


def stored(path):
    with rasterio.open(path) as raster:
        return raster.read(1, masked=True).filled(np.nan)


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def held(monkeypatch):
    """As on Windows, a target cannot be replaced for as many tries as the list's one number says."""
    tries, replace = [np.inf], os.replace

    def refuse(source, target):
        if Path(target).exists() and tries[0] > 0:
            tries[0] -= 1
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    return tries


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize("share", [0.001, 0.5, 0.95])
def test_a_full_disk_leaves_the_old_geotiff(share, cog, tmp_path):
    path = noise().nsgp.to_geotiff(tmp_path / "a.tif", cog=cog)
    with pytest.raises(OSError, match="a.tif could not be written"), room_for(share * path.stat().st_size):
        noise(1).nsgp.to_geotiff(path, cog=cog, overwrite=True)
    np.testing.assert_array_equal(stored(path), noise())
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("swaps", ["yes", "no"])
def test_a_kill_at_any_step_leaves_the_old_or_the_new(swaps, tmp_path):
    for step in range(99):
        (store := tmp_path / str(step) / "a.zarr").mkdir(parents=True)
        image, overview = store.with_name("a.tif"), store.with_name("a.tif.ovr")
        for path in (store / "zarr.json", image, overview):
            path.write_text("old")
        code = subprocess.run(
            [sys.executable, "-c", KILLED, *xsm.__path__, store.parent, str(step), swaps]
        ).returncode
        found = store if store.exists() or swaps == "yes" else files.set_aside(store)
        assert (found / "zarr.json").read_text() in ("old", "new")
        assert image.read_text() in (("old",) if overview.exists() else ("old", "new"))
        if code != -signal.SIGKILL:
            break
    assert (code, step > 8, image.read_text()) == (0, True, "new")


def test_a_fit_opens_between_the_two_renames(plain_fit, tmp_path):
    path = plain_fit.nsgp.save(tmp_path / "a.zarr")
    path.rename(files.set_aside(path))
    xr.testing.assert_equal(xsm.open_fit(path), plain_fit)


def test_a_target_that_is_held_is_waited_for_and_then_the_new_file_is_kept(held, tmp_path):
    path = noise().nsgp.to_geotiff(tmp_path / "a.tif")
    Path(f"{path}.aux.xml").write_text("<PAMDataset/>")
    with pytest.raises(OSError, match="kept as .*a.new.tif"):
        noise(1).nsgp.to_geotiff(path, overwrite=True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.new.tif", "a.tif", "a.tif.aux.xml"]
    np.testing.assert_array_equal([stored(path), stored(tmp_path / "a.new.tif")], [noise(), noise(1)])
    held[0] = 2
    np.testing.assert_array_equal(stored(noise(2).nsgp.to_geotiff(path, overwrite=True)), noise(2))


def test_a_checkpoint_that_is_held_ends_no_run(held, tmp_path):
    checkpoint = Checkpoint(tmp_path / "run", {})
    checkpoint.write(Saved(1), now=True)
    with pytest.warns(UserWarning, match="goes on"):
        checkpoint.write(Saved(2), now=True)
    assert [Checkpoint(tmp_path / name, {}).read(None).seed for name in ("run", ".run.partial")] == [1, 2]


def test_a_target_that_appears_meanwhile_stays_and_so_does_the_work(tmp_path):
    def write():
        with files.replacing(tmp_path / "a.csv", False) as written:
            written.write_text("ours")
            (tmp_path / "a.csv").write_text("theirs")

    with pytest.raises(FileExistsError, match="a.new.csv"):
        write()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a.csv": "theirs",
        "a.new.csv": "ours",
    }


def test_rights_are_those_of_the_folder_or_of_the_file_replaced(tmp_path):
    (tmp_path / "usual").mkdir()
    (path := tmp_path / "a.csv").touch(0o600)
    with files.replacing(path, True) as written:
        written.touch()
        assert written.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode
    assert path.stat().st_mode & 0o777 == 0o600


def test_stale_sidecars_go_even_without_their_geotiff(tmp_path):
    for ending in (".msk", ".ovr", ".aux.xml"):
        (tmp_path / f"a.tif{ending}").touch()
    assert [noise().nsgp.to_geotiff(tmp_path / "a.tif")] == list(tmp_path.iterdir())


@pytest.mark.parametrize("cog", [False, True])
def test_a_geotiff_says_what_it_maps_and_how_it_was_made(cog, tmp_path):
    attrs = {
        "target": "Zn <&> é",
        "seed": np.int64(7),
        "levels": [0.1, 0.9],
        "scale_factor": 5,
        "other": object(),
    }
    ds = xr.Dataset({"mean": noise(units="µg/l", long_name="Mean"), "sd": noise()}, attrs=attrs)
    with rasterio.open(ds.nsgp.to_geotiff(tmp_path / "a.tif", cog=cog)) as raster:
        tags = {"target": "Zn <&> é", "seed": "7", "levels": "0.1, 0.9", "AREA_OR_POINT": "Area"}
        assert raster.tags() == tags | {"TIFFTAG_SOFTWARE": f"xspatialmcmc {xsm.__version__}"}
        assert (raster.units, raster.tags(1)["long_name"]) == (("µg/l", None), "Mean")


def test_the_tiles_of_a_cog_shrink_as_its_bands_grow(tmp_path):
    draws = noise()[:5, :5].expand_dims(draw=100)
    with rasterio.open(draws.nsgp.to_geotiff(tmp_path / "a.tif", cog=True)) as raster:
        assert raster.block_shapes[0] == (128, 128) or raster.interleaving.name == "band"


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "windows.nc"])
def test_whatever_saves_also_opens(name, ds, tmp_path, monkeypatch):
    target, covariates = "ho\u0308he", ["X", "a:b?"]
    ds = ds.assign(
        {
            target: ds["value"].assign_attrs(units="days since 2020-01-01"),
            "X": ds["height"],
            "a:b?": ds["height"] ** 2,
        }
    )
    fit = quick_fit(
        ds.assign_coords(point=np.datetime64("2020-01-01", "ns") + np.arange(80)),
        target,
        covariates=covariates,
    )
    for module in ("results.storage", "io.netcdf"):
        monkeypatch.setattr(f"xspatialmcmc.{module}.is_beyond_netcdf", lambda path: name == "windows.nc")
    xr.testing.assert_equal(xsm.open_fit(fit.nsgp.save(tmp_path / name)), fit)
    folders = [path.name.lower() for path in tmp_path.glob("*/constant_data/*")]
    assert (len(set(folders)), "a:b?" in folders) == (len(folders), False)


def test_a_fit_that_would_not_open_replaces_none(plain_fit, tmp_path, monkeypatch):
    path = plain_fit.nsgp.save(tmp_path / "a.nc")
    monkeypatch.setattr(
        storage, "_write", lambda tree, written: written.write_bytes(path.read_bytes()[:-900])
    )
    with pytest.raises(OSError, match="could not be written"):
        plain_fit.nsgp.save(path, overwrite=True)
    xr.testing.assert_equal(xsm.open_fit(path), plain_fit)
