import dask.array as da
import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xspatialmcmc as xsm

from ..helpers import UTM


def ramp(width=7, height=5):
    """Each cell's value spells out its position."""
    grid = xsm.make_grid((1000, 2000, 1000 + 10 * width, 2000 + 10 * height), 10, crs=UTM)
    return (grid["y"] * 1e6 + grid["x"]).rename("ramp")


def assert_cells_in_place(path, band=1):
    with rasterio.open(path) as raster:
        rows, columns = np.indices(raster.shape)
        x, y = raster.transform * (columns + 0.5, rows + 0.5)
        np.testing.assert_array_equal(raster.read(band), y * 1e6 + x)
        assert raster.crs == UTM
        assert raster.res == (10, 10)
        assert raster.transform.e < 0


@pytest.mark.parametrize(
    "rearrange",
    [
        lambda a: a,
        lambda a: a.sortby("y"),
        lambda a: a.sortby("x", ascending=False).chunk(2),
        lambda a: a.transpose("x", "y"),
        lambda a: a.isel(y=[2]),
        lambda a: a.isel(x=[3], y=slice(1, 4)),
    ],
)
def test_cells_land_in_place(rearrange, tmp_path):
    assert_cells_in_place(rearrange(ramp()).nsgp.to_geotiff(tmp_path / "a.tif"))


@given(st.integers(60, 600), st.integers(60, 600))
def test_any_chunks_fill_the_tiles(tmp_path_factory, rows, columns):
    path = tmp_path_factory.mktemp("chunks") / "a.tif"
    assert_cells_in_place(ramp(530, 300).chunk(y=rows, x=columns).nsgp.to_geotiff(path))


def test_dataset_gives_a_named_band_for_each_variable(tmp_path):
    awkward = 'µg <a href="x">&amp; $(b)'
    ds = xr.Dataset({"gaps": ramp().where(ramp()["x"] > 1020), awkward: ramp()})
    assert_cells_in_place(ds.nsgp.to_geotiff(tmp_path / "a.tif"), band=2)
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.descriptions == ("gaps", awkward)
        assert np.isnan(raster.nodata)
        assert raster.read(1, masked=True).mask.sum() == 10
        assert (raster.profile["tiled"], raster.profile["compress"]) == (True, "deflate")


def test_draws_give_a_band_each(tmp_path):
    offsets = xr.DataArray([[0, 1, 2], [3, 4, 5]], {"chain": [0, 1], "draw": [0, 10, 20]})
    draws = (ramp() + offsets).rename("zinc").chunk(chain=1, draw=2, x=4)
    with rasterio.open(draws.nsgp.to_geotiff(tmp_path / "a.tif")) as raster:
        assert raster.descriptions[4] == "zinc chain=1 draw=10"
        np.testing.assert_array_equal(raster.read(), draws.transpose(..., "y", "x").values.reshape(6, 5, 7))


def test_cog_has_overviews(tmp_path):
    assert_cells_in_place(ramp(600, 300).nsgp.to_geotiff(tmp_path / "a.tif", cog=True))
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert raster.overviews(1) == [2, 4]
        assert raster.descriptions == ("ramp",)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_an_existing_file_survives_refusal_and_failure(tmp_path):
    def fail(block):
        raise OSError("no space left")

    path = tmp_path / "a.tif"
    path.write_text("precious")
    with pytest.raises(xsm.InputError, match=r"a\.tif already exists.*overwrite=True"):
        ramp().nsgp.to_geotiff(path)
    with pytest.raises(OSError, match="no space"):
        ramp().copy(data=da.zeros((5, 7)).map_blocks(fail, dtype=float)).nsgp.to_geotiff(path, overwrite=True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.tif", "precious")]
    assert_cells_in_place(ramp().nsgp.to_geotiff(path, overwrite=True))


@pytest.mark.parametrize(
    ("obj", "name", "message"),
    [
        (ramp().isel(x=[0, 1, 4]), "a.tif", "uneven"),
        (ramp().isel(y=0), "a.tif", "needs a grid"),
        (ramp().to_dataset().assign(note="text"), "a.tif", "not a grid of numbers"),
        (ramp(), "missing/a.tif", "does not exist"),
        (ramp(), ".", "is a folder"),
    ],
)
def test_what_cannot_be_written_is_refused(obj, name, message, tmp_path):
    with pytest.raises(xsm.InputError, match=message):
        obj.nsgp.to_geotiff(tmp_path / name)
    assert not list(tmp_path.iterdir())
