"""Writing a GeoTIFF from blocks that arrive one by one."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from affine import Affine
from rasterio.windows import Window

from ..errors import InputError
from ..geo.crs import crs_of
from ..geo.forms import as_dataset, has_mesh, mesh_transform, stored_transform
from .files import replacing

TILE = 256
_MAX_BANDS = 65_535
_COMPRESSION = {"compress": "deflate", "bigtiff": "if_safer"}


@dataclass(frozen=True)
class Layout:
    height: int
    width: int
    transform: Affine
    crs: str | None
    band_names: Sequence[str]
    dtype: str


def _cell_size(obj: xr.Dataset | xr.DataArray, name: str) -> float:
    centers = obj[name].values
    if len(centers) == 1:
        stored = stored_transform(obj)
        if stored is None:
            raise InputError(
                f"The grid has one {name} and no stored transform, so its cell size is unknown. "
                "Make it with make_grid, or use rio.write_transform."
            )
        return abs(stored.a if name == "x" else stored.e)
    first, last = float(centers[0]), float(centers[-1])
    size = abs(last - first) / (len(centers) - 1)
    rounding = 2 * float(np.spacing(np.abs(centers).max())) if centers.dtype.kind == "f" else 0.0
    if (
        not np.abs(centers - np.linspace(first, last, len(centers))).max() < max(0.01 * size, rounding)
        or not size
    ):
        raise InputError(
            f"A GeoTIFF needs evenly spaced cells, and {name} is uneven. Use to_netcdf, or make_grid."
        )
    return size


def north_up(obj: Any) -> tuple[Any, Affine, str | None]:
    """The object with x rising and y falling, its transform and its CRS. A rotated grid stays as it is."""
    located = as_dataset(obj.coords.to_dataset())
    if has_mesh(located) and {"x", "y"} <= set(obj.dims):
        if (transform := mesh_transform(located)) is None:
            raise InputError("A GeoTIFF cannot hold a curved grid. Use to_netcdf, or predict on make_grid.")
        return obj, transform, crs_of(obj)
    if not {"x", "y"} <= set(obj.dims) or not {"x", "y"} <= set(obj.coords):
        raise InputError(
            f"A GeoTIFF needs a grid with coordinates along y and x, but the dimensions are {tuple(obj.dims)}. "
            "Predict on a grid from make_grid."
        )
    width, height = _cell_size(obj, "x"), _cell_size(obj, "y")
    if obj["x"].values[0] > obj["x"].values[-1]:
        obj = obj.isel(x=slice(None, None, -1))
    if obj["y"].values[0] < obj["y"].values[-1]:
        obj = obj.isel(y=slice(None, None, -1))
    west = float(obj["x"].values[0]) - width / 2
    north = float(obj["y"].values[0]) + height / 2
    return obj, Affine(width, 0, west, 0, -height, north), crs_of(obj)


class TileWriter:
    """Holds back the parts of a tile until it is whole, as a compressed tile cannot be rewritten in place."""

    def __init__(self, raster: Any) -> None:
        self._raster = raster
        self._partial: dict[tuple[int, int, int], tuple[np.ndarray, int]] = {}

    def write(self, block: np.ndarray, band: int, row: int, column: int) -> None:
        """Take a (band, y, x) block whose corner is at these offsets."""
        raster, (bands, height, width) = self._raster, block.shape
        for top in range(row - row % TILE, row + height, TILE):
            for left in range(column - column % TILE, column + width, TILE):
                shape = bands, min(TILE, raster.height - top), min(TILE, raster.width - left)
                tile, filled = self._partial.pop((band, top, left), None) or (np.empty(shape, block.dtype), 0)
                part = block[
                    :, max(top - row, 0) : top + TILE - row, max(left - column, 0) : left + TILE - column
                ]
                y, x = max(row - top, 0), max(column - left, 0)
                tile[:, y : y + part.shape[1], x : x + part.shape[2]] = part
                if filled + part.size < tile.size:
                    self._partial[band, top, left] = tile, filled + part.size
                else:
                    indexes = list(range(band + 1, band + bands + 1))
                    raster.write(tile, indexes, window=Window(left, top, shape[2], shape[1]))


@contextmanager
def geotiff_writer(path: Path, layout: Layout, *, cog: bool, overwrite: bool) -> Iterator[TileWriter]:
    """Write beside `path`, and put the file in its place only when it is complete."""
    if len(layout.band_names) > _MAX_BANDS:
        raise InputError(f"A GeoTIFF holds at most {_MAX_BANDS:,} bands. Select fewer draws, or use to_zarr.")
    with replacing(path, overwrite) as target, rasterio.Env(GDAL_CACHEMAX=32 << 20):
        written = target.with_name("tiled.tif") if cog else target
        with rasterio.open(
            written,
            "w",
            driver="GTiff",
            height=layout.height,
            width=layout.width,
            count=len(layout.band_names),
            dtype=layout.dtype,
            crs=layout.crs,
            transform=layout.transform,
            nodata=np.nan,
            tiled=True,
            blockxsize=TILE,
            blockysize=TILE,
            interleave="band",
            predictor=3,
            zlevel=1,
            **_COMPRESSION,
        ) as raster:
            raster.descriptions = tuple(layout.band_names)
            yield TileWriter(raster)
        if cog:
            options = {"predictor": "yes", "blocksize": TILE, "resampling": "average", **_COMPRESSION}
            rasterio.shutil.copy(written, target, driver="COG", **options)
        # GDAL keeps here what TIFF tags cannot hold. One left from an older file would override ours.
        for suffix in (".aux.xml", ".ovr"):
            if Path(f"{target}{suffix}").exists():
                os.replace(f"{target}{suffix}", f"{path}{suffix}")
            elif overwrite:
                Path(f"{path}{suffix}").unlink(missing_ok=True)
