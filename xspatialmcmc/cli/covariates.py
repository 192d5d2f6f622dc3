"""The covariates that the command's flags name: columns, rasters, their bands, and folders of them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, warn
from ..geo.axis_names import matching
from ..geo.forms import as_dataset
from ..io.rasters import open_raster

_RASTERS = {".tif", ".tiff", ".vrt", ".img", ".asc", ".sdat", ".bil", ".rst", ".nc", ".jp2", ".grd"}
# These lie beside a raster, and describe it.
_SIDECARS = {
    ".xml",
    ".ovr",
    ".prj",
    ".tfw",
    ".hdr",
    ".sgrd",
    ".mgrd",
    ".rdc",
    ".gri",
    ".msk",
    ".dbf",
    ".cpg",
    ".qml",
}


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))


def _rasters_in(folder: Path) -> list[Path]:
    rasters = [path for path in _files(folder) if path.suffix.lower() in _RASTERS]
    if not rasters:
        raise InputError(f"The folder {folder} holds no raster. Put a GeoTIFF for each covariate in it.")
    if others := [path.name for path in _files(folder) if path.suffix.lower() not in _RASTERS | _SIDECARS]:
        warn(
            f"In {folder}, these files are not taken for rasters, and are left out: {', '.join(others[:9])}."
        )
    return rasters


def _bands(name: str, raster: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """Each of several bands is named by its description, if all have their own, and otherwise by its number."""
    count = raster.sizes.get("band", 1)
    if count == 1:
        yield name, raster
        return
    described = [text or "" for text in np.array(raster.attrs.get("long_name", ()), object).ravel()]
    has_names = len(set(described) - {""}) == count
    for k in range(count):
        band = raster.isel(band=k, drop=True)
        band.attrs = {key: value for key, value in raster.attrs.items() if key != "long_name"}
        # GDAL gives each band a scale, an offset and a unit of its own.
        for key, plural in (("scale_factor", "scales"), ("add_offset", "offsets"), ("units", "units")):
            if isinstance(each := band.attrs.pop(plural, None), tuple):
                band.attrs[key] = each[k]
        yield described[k] if has_names else f"{name}_{k + 1}", band


def _named(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    return (name, Path(path)) if path and not Path(text).exists() else ("", Path(text))


def covariate_paths(given: Sequence[str]) -> list[Path]:
    paths = [_named(text)[1] for text in given]
    return [file for path in paths for file in (_files(path) if path.is_dir() else [path])]


def open_covariates(given: Sequence[str], columns: Sequence[Any] = ()) -> dict[str, xr.DataArray | None]:
    """Each is a column of the points, NAME=RASTER, a raster that is named after its file, or a folder of those."""
    found: dict[str, xr.DataArray | None] = {}
    for text in given:
        name, path = _named(text)
        if column := matching(text, columns):
            found[column] = None
            continue
        if not (name or path.suffix or path.is_dir()):
            raise InputError(
                f"The covariate {text!r} is neither a column nor a raster. Give it as {text}=FILE."
            )
        is_folder = path.is_dir() and not name and not path.suffix
        files: list[Any] = _rasters_in(path) if is_folder else [text.partition("=")[2] if name else text]
        for file in files:
            for title, band in _bands(name or Path(file).stem, open_raster(file)):
                if title in found and not name:
                    raise InputError(
                        f"Two covariates are named {title!r}. Rename a file, or give it as NAME=FILE."
                    )
                found[title] = band
    return found


def common_grid(rasters: Sequence[xr.DataArray]) -> xr.Dataset | None:
    """That of the rasters, if they all have the same."""
    grids = [
        as_dataset(raster.isel(dict.fromkeys(raster.dims[:-2], 0), drop=True).rename("values"))
        for raster in rasters
    ]
    is_shared = grids and all(grid.coords.equals(grids[0].coords) for grid in grids)
    return grids[0] if is_shared else None
