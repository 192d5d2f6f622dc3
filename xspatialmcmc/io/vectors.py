"""Vector files, through GDAL and Arrow."""

import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ..errors import Argument, InputError, Message

VECTOR_SUFFIXES = (
    ".gpkg",
    ".shp",
    ".geojson",
    ".json",
    ".geojsonl",
    ".fgb",
    ".gml",
    ".kml",
    ".gdb",
    ".sqlite",
    ".tab",
)
PARQUET_SUFFIXES = (".parquet", ".geoparquet", ".pq")


def zip_member(path: Path, suffixes: tuple[str, ...], layer: str | int | None) -> str:
    """The one file in an archive that has data, or the one that `layer` names."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not Path(name).name.startswith(".")]
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is cut off, or is no zip file. Get a fresh copy.") from error
    found = [name for name in names if name.lower().endswith(VECTOR_SUFFIXES)]
    found = found or [name for name in names if name.lower().endswith(suffixes)]
    chosen = [name for name in found if len(found) == 1 or layer in (name, Path(name).stem)]
    if len(chosen) != 1:
        held = Message(", ".join(found), ". Choose one with ", Argument("layer", ...))
        raise InputError(f"{path} holds ", held if found else "no file of data", ".")
    return chosen[0]


def _layer(source: str, path: Path, layer: str | int | None, kind: str) -> str | int:
    layers = dict(pyogrio.list_layers(source).tolist())
    if not layers:
        raise DataLayerError("it has no layers")
    if layer is not None:
        if layer not in (*layers, *range(len(layers))):
            raise InputError(f"{path} has no layer {layer!r}. Give one of {', '.join(layers)}.")
        return layer
    fitting = [name for name, geometry in layers.items() if kind in (geometry or "")] or list(layers)
    if len(fitting) != 1:
        raise InputError(
            f"{path} has {len(fitting)} layers: {', '.join(fitting)}. Choose one with ",
            Argument("layer", ...),
            ".",
        )
    return fitting[0]


def read_vector(path: Path, layer: str | int | None, kind: str, encoding: str | None = None) -> pd.DataFrame:
    """Of several layers, the only one whose geometry is of this `kind` is taken. A plain table has none."""
    if path.suffix.lower() in PARQUET_SUFFIXES:
        try:
            import pyarrow.parquet  # slow to import

            has_geometry = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
            return gpd.read_parquet(path) if has_geometry else pd.read_parquet(path)
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read as Parquet ({error}). Get a fresh copy.") from error
    source = str(path.absolute())
    if path.suffix.lower() == ".zip":
        member = zip_member(path, (), layer)
        source, layer = f"/vsizip/{source}/{member}", None if layer in (member, Path(member).stem) else layer
    if path.suffix.lower() == ".shp" and not any(path.with_suffix(end).exists() for end in (".dbf", ".DBF")):
        raise InputError(f"{path} has no .dbf file beside it, so its values are missing. Copy all its files.")
    try:
        return pyogrio.read_dataframe(source, layer=_layer(source, path, layer, kind), encoding=encoding)
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read ({str(error).rstrip('.')}). Check that it is whole."
        ) from error
