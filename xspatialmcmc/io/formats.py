"""Any file of points as a table. What a file holds counts for more than how its name ends."""

import json
import re
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..geo.points import plain_values
from . import netcdf, point_clouds
from .stations import NoPointsError, read_stations
from .tables.delimited import read_delimited
from .tables.reading import Reading, Table
from .tables.spreadsheets import read_spreadsheet
from .tables.unpack import file_bytes, member_bytes, names_member, opened_zip, zip_member
from .vectors import (
    BINARY_SUFFIXES,
    MARKUP_SUFFIXES,
    PARQUET_SUFFIXES,
    ZIP_SUFFIXES,
    ZIPPED_VECTORS,
    read_parquet,
    read_vector,
)

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".rdb", ".gslib", ".eas", ".asc", ".csv.gz")
_SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_RASTER = rb"(?i)II[*+]\x00|MM\x00[*+]|EHFA_HEADER|\s*<VRTDataset|\s*ncols\s+\d+\s+nrows"
_OFFICE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MARKUP = rb"(?s)[\s\x1e\xef\xbb\xbf]*(\{\s*\"|<.{0,1000}?\b(kml|gpx|gml)\b)"


def _nested_as_text(cells: np.ndarray) -> np.ndarray:
    """Lists and records as JSON, since no later step takes a cell with several values."""

    def plain(part: Any) -> Any:
        return part.tolist() if isinstance(part, np.ndarray | np.generic) else str(part)

    nested = [k for k, cell in enumerate(cells) if isinstance(cell, np.ndarray | list | tuple | dict)]
    for k in nested:
        cells[k] = json.dumps(cells[k], default=plain, ensure_ascii=False, skipkeys=True)
    return cells


def _from_frame(frame: pd.DataFrame, reading: Reading) -> tuple[Table, gpd.GeoSeries | None]:
    """Text in a typed format may hold numbers too, as KML has no other kind."""
    geometry = frame.geometry if isinstance(frame, gpd.GeoDataFrame) else None
    frame = pd.DataFrame(frame if geometry is None else frame.drop(columns=geometry.name))
    frame = frame.reset_index(drop=frame.index.names == [None] or bool(set(frame.index.names) & set(frame)))
    reading.check_size(*frame.shape)
    if not len(frame):
        raise InputError(f"{reading.name} holds no points.")
    names = [str(name) or f"column_{k + 1}" for k, name in enumerate(frame.columns)]
    table = Table(np.arange(1, len(frame) + 1), {}, {}, names)
    for name, (_, column) in zip(table.names, frame.items(), strict=True):
        cells = plain_values(column)
        if cells.dtype == object and pd.api.types.infer_dtype(cells).startswith(("mixed", "unknown")):
            cells = _nested_as_text(cells.copy())
        if isinstance(column.dtype, pd.CategoricalDtype):
            table.classes = [*table.classes, name]
        elif cells.dtype == object and all(isinstance(cell, str | Real | Decimal | None) for cell in cells):
            is_text = np.fromiter((isinstance(cell, str) for cell in cells), bool, len(cells))
            table.text[name] = pc.utf8_trim_whitespace(pa.array(np.where(is_text, cells, ""), pa.string()))
            cells = np.where(is_text | pd.isna(cells), np.nan, cells)
        table.values[name] = cells
    return table, geometry


def _from_bytes(content: bytes, reading: Reading) -> Table:
    return (
        read_spreadsheet(content, reading)
        if content.startswith(_OFFICE)
        else read_delimited(content, reading)
    )


def _is_workbook(path: Path) -> bool:
    with opened_zip(path) as archive:
        return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def read_table(path: Path, reading: Reading) -> tuple[Table, gpd.GeoSeries | None]:
    """The columns, and the geometry if the format keeps that apart."""
    suffix = path.suffix.lower()
    if path.is_dir() and suffix == ".zarr":
        raise NoPointsError(f"{path} is a Zarr store. Open it with xarray.open_zarr, and fit that Dataset.")
    if path.is_dir() and suffix != ".gdb":
        raise InputError(f"{path} is a folder. Give the name of a file in it.")
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(2000)
    if start.startswith(netcdf.MAGIC):
        frame, attrs = read_stations(path, reading)
        table = _from_frame(frame, reading)[0]
        table.attrs = attrs
        table.units = {name: own["units"] for name, own in attrs.items() if "units" in own}
        return table, None
    if start.startswith(point_clouds.MAGIC):
        return _from_frame(point_clouds.read_point_cloud(path, reading), reading)
    if re.match(_RASTER, start):
        raise NoPointsError(
            f"{path} is a raster, and no list of points. Open it with xarray.open_dataset(..., engine='rasterio'), "
            "as a grid can be fitted as it is."
        )
    if start.startswith(b"PAR1") or suffix in PARQUET_SUFFIXES:
        return _from_frame(read_parquet(path), reading)
    if suffix in ZIP_SUFFIXES and not _is_workbook(path):
        member = zip_member(
            path, (ZIPPED_VECTORS, _TEXT[:2], _TEXT[2:] + _SPREADSHEETS, (".json", ".dbf")), reading.layer
        )
        if member.lower().endswith(_TEXT + _SPREADSHEETS):
            reading.layer = None if names_member(reading.layer, member) else reading.layer
            return _from_bytes(member_bytes(path, member), reading), None
    elif suffix not in (*BINARY_SUFFIXES, *MARKUP_SUFFIXES) or (
        suffix == ".tab" and b"!table" not in start.lower()
    ):
        content = file_bytes(path)
        if not re.match(_MARKUP, content):
            return _from_bytes(content, reading), None
    return _from_frame(read_vector(path, reading.layer, "Point", reading.encoding), reading)
