"""Writing a GeoTIFF from blocks that arrive one by one."""

import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from affine import Affine
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.windows import Window

from .._version import __version__
from ..errors import Argument, Either, InputError
from ..geo.crs import crs_of
from ..geo.forms import as_dataset, has_mesh, in_crs_unit, mesh_transform, on_x_and_y, stored_transform
from .files import replacing

TILE = 256
_MAX_BANDS = 65_535
_COMPRESSION = {"compress": "deflate", "bigtiff": "if_safer"}
# GDAL and GIS programs keep statistics, overviews and masks in these, and trust them over the file itself.
_SIDECARS = (".aux.xml", ".aux", ".xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
_COG_TILE_BYTES = 32 << 20
# Attributes that describe how other files were stored, and that a reader would apply to this one.
_OF_STORAGE = (
    r"_FillValue|missing_value|nodata\w*|scale_factor|add_offset|scales|offsets|valid_\w+|grid_mapping|coordinates|crs"
    r"|AREA_OR_POINT|STATISTICS_.*|NETCDF_.*|TIFFTAG_.*|bidx|ns|Conventions|ancillary_variables"
)


@dataclass(frozen=True)
class Layout:
    height: int
    width: int
    transform: Affine
    crs: str | None
    band_names: Sequence[str]
    dtype: str
    attrs: Mapping[Any, Any]
    band_attrs: Sequence[Mapping[Any, Any]]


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
            f"A GeoTIFF needs evenly spaced cells, and {name} is uneven. ",
            Either("Use to_netcdf, or make_grid.", "Give --resolution."),
        )
    return size


def north_up(obj: Any) -> tuple[Any, Affine, str | None]:
    """The object with x rising and y falling, its transform and its CRS. A rotated grid stays as it is."""
    obj = in_crs_unit(on_x_and_y(obj))
    located = as_dataset(obj.coords.to_dataset())
    if has_mesh(located) and {"x", "y"} <= set(obj.dims):
        if (transform := mesh_transform(located)) is None:
            raise InputError(
                "A GeoTIFF cannot hold a curved grid. ",
                Either("Use to_netcdf, or predict on make_grid.", "Give --resolution."),
            )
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
        self.checksum = 0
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
                    self.checksum += _checksum(tile)


def _checksum(tiles: np.ndarray) -> int:
    return sum(zlib.crc32(np.where(np.isnan(tile), np.nan, tile).tobytes()) for tile in tiles)


def _stored_checksum(path: Path) -> int:
    """GDAL does not report a write that fails as it closes the file, so the file is read back."""
    with rasterio.open(path) as raster:
        step = raster.count if raster.interleaving == rasterio.enums.Interleaving.pixel else 32
        return sum(
            _checksum(raster.read(raster.indexes[band : band + step], window=Window(left, top, TILE, TILE)))
            for top in range(0, raster.height, TILE)
            for left in range(0, raster.width, TILE)
            for band in range(0, raster.count, step)
        )


def _tags(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The attributes that are text, numbers, or short lists of those."""
    return {
        re.sub(r"[^\w.-]", "_", str(name)): re.sub(r"[\x00-\x08\x0b-\x1f]", " ", ", ".join(map(str, values)))
        for name, value in attrs.items()
        if not re.fullmatch(_OF_STORAGE, str(name))
        and len(values := list(value) if isinstance(value, list | tuple) else np.ravel(value)) <= 100
        and all(isinstance(part, str | int | float | np.number | np.bool_) for part in values)
    }


def _describe(raster: Any, layout: Layout) -> None:
    raster.descriptions = tuple(layout.band_names)
    raster.update_tags(**_tags(layout.attrs), TIFFTAG_SOFTWARE=f"xspatialmcmc {__version__}")
    raster.units = tuple(str(attrs.get("units", "")) for attrs in layout.band_attrs)
    for band, attrs in enumerate(layout.band_attrs, 1):
        if attrs is not layout.attrs:
            raster.update_tags(band, **_tags(attrs))


def _cog_options(layout: Layout) -> dict[str, Any]:
    """Before GDAL 3.11 a tile of a COG holds all bands, so the tiles shrink as the bands grow."""
    options = {"predictor": "yes", "resampling": "average", **_COMPRESSION}
    if rasterio.env.GDALVersion.runtime().at_least("3.11") and len(layout.band_names) > 64:
        return options | {"blocksize": TILE, "interleave": "band"}
    most = {side: _COG_TILE_BYTES // (side**2 * np.dtype(layout.dtype).itemsize) for side in (TILE, 128, 64)}
    if len(layout.band_names) > most[64]:
        raise InputError(
            f"A Cloud Optimized GeoTIFF holds at most {most[64]:,} bands here. Select fewer draws, or leave ",
            Argument("cog"),
            " out.",
        )
    return options | {"blocksize": next(side for side in most if len(layout.band_names) <= most[side])}


@contextmanager
def _tiled(path: Path, layout: Layout) -> Iterator[TileWriter]:
    with rasterio.open(
        path,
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
        _describe(raster, layout)
        yield TileWriter(raster)


@contextmanager
def geotiff_writer(path: Path, layout: Layout, *, cog: bool, overwrite: bool) -> Iterator[TileWriter]:
    """Write beside `path`, and put the file in its place only when it has been read back whole."""
    if len(layout.band_names) > _MAX_BANDS:
        raise InputError(f"A GeoTIFF holds at most {_MAX_BANDS:,} bands. Select fewer draws, or use to_zarr.")
    options = _cog_options(layout) if cog else {}
    failure = f"{path} could not be written. Any earlier file is intact. Check that the disk has room."
    with replacing(path, overwrite, _SIDECARS) as target, rasterio.Env(GDAL_CACHEMAX=32 << 20):
        written = target.with_name("tiled.tif") if cog else target
        try:
            with _tiled(written, layout) as writer:
                yield writer
            if cog:
                rasterio.shutil.copy(written, target, driver="COG", **options)
                written.unlink()
            if _stored_checksum(target) != writer.checksum:
                raise OSError(failure)
        except (RasterioError, CPLE_BaseError) as error:
            raise OSError(f"{failure} GDAL says: {error.__cause__ or error}") from error
