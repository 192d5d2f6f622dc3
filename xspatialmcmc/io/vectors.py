"""Vector files, through GDAL and Arrow. GDAL skips what it cannot parse, so the features are counted too."""

import json
import re
import struct
from collections.abc import Callable
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyogrio
import pyproj
import shapely.errors
from pyogrio.errors import DataLayerError, DataSourceError

from ..errors import Argument, InputError
from .tables.reading import Reading
from .tables.unpack import check_bytes, file_bytes, member_bytes, names_member, opened_zip, zip_member

BINARY_SUFFIXES = (".gpkg", ".shp", ".fgb", ".gdb", ".sqlite", ".tab", ".mif", ".dbf")
MARKUP_SUFFIXES = (".geojson", ".geojsonl", ".geojsons", ".json", ".jsonl", ".gml", ".kml", ".gpx")
PARQUET_SUFFIXES = (".parquet", ".geoparquet", ".pq")
ZIP_SUFFIXES = (".zip", ".kmz")
# What to look for in an archive, in this order. A .dbf belongs to its .shp, and a .json often describes the data.
ZIPPED_VECTORS = tuple(end for end in (*BINARY_SUFFIXES, *MARKUP_SUFFIXES) if end not in (".dbf", ".json"))
_JSON = rb"[\s\x1e\xef\xbb\xbf]*\{"
_UNREADABLE = (
    DataSourceError,
    DataLayerError,
    ValueError,
    shapely.errors.ShapelyError,
    pyproj.exceptions.CRSError,
)


def read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet  # slow to import

    try:
        stored = pyarrow.parquet.read_metadata(path)
        Reading(str(path)).check_size(stored.num_rows, stored.num_columns)
        return gpd.read_parquet(path) if b"geo" in (stored.metadata or {}) else pd.read_parquet(path)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, pa.ArrowException, *_UNREADABLE) as error:
        raise InputError(f"{path} cannot be read as Parquet ({error}). Get a fresh copy.") from error


def _layer(source: str | bytes, path: Path, layer: str | int | None, kind: str) -> str | int:
    layers = dict(pyogrio.list_layers(source).tolist())
    if not layers:
        raise DataLayerError("it has no layers")
    if layer is not None:
        if layer not in (*layers, *range(len(layers))):
            raise InputError(f"{path} has no layer {layer!r}. Give one of {', '.join(layers)}.")
        return layer
    fitting = [name for name, geometry in layers.items() if kind in (geometry or "")] or list(layers)
    if len(fitting) > 1:  # GPX has three layers of points, whatever it holds
        starts = {
            name: pyogrio.read_dataframe(source, layer=list(layers).index(name), max_features=100)
            for name in fitting
        }
        kinds = {
            name: " ".join(getattr(start, "geom_type", pd.Series()).dropna())
            for name, start in starts.items()
        }
        fitting = [name for name in fitting if kind in kinds[name]] or fitting
    if len(fitting) != 1:
        raise InputError(
            f"{path} has {len(fitting)} layers: {', '.join(fitting)}. Choose one with ",
            Argument("layer", ...),
            ".",
        )
    return list(layers).index(fitting[0])  # from bytes, its name changes each time


def _check_shapefile(path: Path, part: Callable[[str], tuple[bytes, int] | None]) -> None:
    """`part` gives the first bytes and the size of the file with an ending. Each header states that size."""
    for ending in (".shp", ".shx", ".dbf"):
        found = part(ending) or part(ending.upper())
        if found is None and ending == ".dbf":
            raise InputError(
                f"{path} has no .dbf file beside it, so its values are missing. Copy all its files."
            )
        if found is not None:
            start = found[0].ljust(32, b"\xff")
            records, header, each = struct.unpack_from("<IHH", start, 4)
            stated = (
                header + records * each if ending == ".dbf" else 2 * struct.unpack_from(">I", start, 24)[0]
            )
            if found[1] < stated:
                raise InputError(f"{path} cannot be read: its {ending} file is cut off. Get a fresh copy.")


def _start_of_file(path: Path) -> tuple[bytes, int] | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return file.read(32), path.stat().st_size


def _start_of_member(path: Path, member: str) -> tuple[bytes, int] | None:
    with opened_zip(path) as archive:
        if member not in archive.namelist():
            return None
        check_bytes(size := archive.getinfo(member).file_size, str(path))
        return archive.read(member)[:32], size  # reading it all tests its checksum


def _mended(content: bytes) -> bytes:
    """Slips of which GDAL would read a part in silence."""
    if re.search(rb"<kml\b", content[:2000]) and not re.search(rb"<(Document|Folder)\b", content):
        return re.sub(rb"(?s)(<kml\b[^>]*>)(.*)(</kml>)", rb"\1<Document>\2</Document>\3", content, count=1)
    quoted = rb'"coordinates"\s*:\s*\[\s*"[^\]]*\]'
    content = re.sub(quoted, lambda found: re.sub(rb'"(-?\d+(?:\.\d+)?)"', rb"\1", found[0]), content)
    return re.sub(rb'("type"\s*:\s*)"(?i:\s*feature\s*)"', rb'\1"Feature"', content)


def _check_count(content: bytes, frame: pd.DataFrame, path: Path) -> None:
    count = len(frame)
    if not re.match(_JSON, content):
        return
    lost = frame.geometry.isna().sum() if isinstance(frame, gpd.GeoDataFrame) else 0
    if lost and (stated := len(re.findall(rb'"coordinates"\s*:\s*\[\s*[^\s\]n]', content))) > count - lost:
        raise InputError(
            f"{path} gives {stated:,} positions, of which only {count - lost:,} can be read. Mend the others."
        )
    if (
        content.rstrip().endswith(b"}")
        and count == content.count(b'"geometry"')
        and content.count(b"{") == content.count(b"}")
    ):
        return
    try:
        features = json.loads(content.decode("utf-8-sig", "replace"), strict=False).get("features")
        written = len(features) if isinstance(features, list) else count
    except (ValueError, RecursionError):  # a feature to each line
        written = len(re.findall(rb"(?m)^\x1e?\{", content))
    if written > count:
        raise InputError(
            f"{path} has {written:,} features, of which only {count:,} can be read. "
            "Check that it is whole, and that each has the type Feature."
        )


def _source(path: Path, layer: str | int | None) -> tuple[str | bytes, bytes, str | int | None]:
    """What GDAL is to open, the text if it is markup, and the layer within it."""
    source, name = str(path.absolute()), path.name
    if path.suffix.lower() in ZIP_SUFFIXES:
        name = zip_member(path, (ZIPPED_VECTORS, (".json", ".dbf")), layer)
        source, layer = f"/vsizip/{{{source}}}/{name}", None if names_member(layer, name) else layer
        content = member_bytes(path, name) if name.lower().endswith(MARKUP_SUFFIXES) else b""
        if name.lower().endswith(".shp"):
            _check_shapefile(path, lambda ending: _start_of_member(path, name[:-4] + ending))
    else:
        content = b"" if path.suffix.lower() in BINARY_SUFFIXES or path.is_dir() else file_bytes(path)
        if path.suffix.lower() == ".shp":
            _check_shapefile(path, lambda ending: _start_of_file(path.with_suffix(ending)))
        if re.search("[!;]", source):  # pyogrio would take the path for a URL
            source = f"/vsisubfile/0,{source}"
    mended = _mended(content)
    is_as_stored = mended == content and name.lower().endswith((*BINARY_SUFFIXES, *MARKUP_SUFFIXES))
    return source if is_as_stored or not content else mended, mended, layer


def _has_loose_dates(content: bytes) -> bool:
    """Whether JSON holds dates that do not start with a year of four digits."""
    return bool(re.match(_JSON, content) and re.search(rb'"\s*\d\d?[-/]\d\d?[-/]\d', content))


def read_vector(path: Path, layer: str | int | None, kind: str, encoding: str | None = None) -> pd.DataFrame:
    """Of several layers, the only one whose geometry is of this `kind` is taken. A plain table has none."""
    if path.suffix.lower() in PARQUET_SUFFIXES:
        return read_parquet(path)
    source, content, layer = _source(path, layer)
    try:
        # GDAL would take the text 15/03/21 for a date in 2015.
        options = {"DATE_AS_STRING": "YES"} if _has_loose_dates(content) else {}
        layer = _layer(source, path, layer, kind)
        frame = pyogrio.read_dataframe(source, layer=layer, encoding=encoding, **options)
    except InputError:
        raise
    except (*_UNREADABLE, LookupError) as error:
        raise InputError(
            f"{path} cannot be read ({str(error).rstrip('.')}). Check that it is whole."
        ) from error
    _check_count(content, frame, path)
    return frame.dropna(axis=1, how="all") if b"<gpx" in content[:2000] and len(frame) else frame
