"""Points from users' files."""

import os
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ..checks import missing_name, one_of
from ..errors import Argument, InputError, Message
from ..geo.axis_names import Pair, are_lon_lat, coordinate_pairs, matching, stated_unit
from ..geo.crs import LON_LAT, as_wkt, check_lon_lat, is_geographic, parsed, same_crs, unit_name
from ..geo.points import from_geodataframe
from .files import existing
from .numbers import point_out_codes, typed_columns
from .tables import WKT_POINT, X_AND_Y, read_delimited, read_spreadsheet
from .vectors import PARQUET_SUFFIXES, VECTOR_SUFFIXES, read_vector, zip_member

_SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".xyz")


def _read_table(path: Path, x: str | None, y: str | None, layer: Any, encoding: str | None) -> pd.DataFrame:
    def is_header(cells: Sequence[Any]) -> bool:
        names = [cell.lstrip("# ") for cell in cells if isinstance(cell, str)]
        return bool(matching(x, names) and matching(y, names) if x and y else coordinate_pairs(names))

    suffix = path.suffix.lower()
    if suffix == ".zip" and (member := zip_member(path, _TEXT, layer)).lower().endswith(_TEXT):
        with zipfile.ZipFile(path) as archive:
            return read_delimited(archive.read(member), str(path), encoding, is_header)
    if suffix in (*VECTOR_SUFFIXES, *PARQUET_SUFFIXES, ".zip"):
        table = read_vector(path, layer, "Point", encoding)
        return table.reset_index(drop=table.index.names == [None]).set_axis(range(1, len(table) + 1))
    if suffix in _SPREADSHEETS:
        return read_spreadsheet(path, layer, is_header)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file in it.")
    return read_delimited(path.read_bytes(), str(path), encoding, is_header)


def _coordinate_columns(names: Sequence[str], x: str | None, y: str | None, crs: str | None) -> Pair | None:
    if x and y:
        first, second = matching(x, names), matching(y, names)
        if first is None or second is None:
            raise missing_name("coordinate column", y if first else x, names)
        if are_lon_lat(second, first):
            raise InputError(
                Argument("x", x),
                " and ",
                Argument("y", y),
                " are swapped: x is the longitude, and y the latitude.",
            )
        return Pair(first, second, are_lon_lat(first, second))
    pairs = coordinate_pairs(names)
    pairs = [pair for pair in pairs if pair.is_lon_lat == (crs is None or is_geographic(crs))] or pairs
    if len(pairs) > 1:
        listed = ", ".join(dict.fromkeys(name for pair in pairs for name in pair[:2]))
        raise InputError(f"Several columns may be the coordinates: {listed}. Name two with ", X_AND_Y, ".")
    return pairs[0] if pairs else None


def _check_unit(values: pd.Series, name: str, crs: str | None) -> None:
    unit = stated_unit(name)
    if unit in ("w", "s", "west", "south") and (values > 0).any():
        raise InputError(
            f"{name!r} counts toward the west or south. Make such values negative, and rename the column."
        )
    if (
        crs
        and unit in _METRES
        and not is_geographic(crs)
        and abs(parsed(crs).axis_info[0].unit_conversion_factor / _METRES[unit] - 1) > 0.01
    ):
        raise InputError(
            f"{name!r} is in {unit}, but the unit of {parsed(crs).name} is the {unit_name(crs)}. Convert it."
        )


def _from_columns(
    table: pd.DataFrame, pair: Pair, crs: str | None, complaints: dict[str, str]
) -> gpd.GeoSeries:
    for name in pair[:2]:
        if not pd.api.types.is_numeric_dtype(table[name]):
            reason = (
                complaints.get(name)
                or f"it holds text such as {table[name].dropna().iloc[0]!r}. Convert it to decimal numbers"
            )
            raise InputError(f"The coordinate column {name!r} cannot be read: ", reason, ".")
        _check_unit(table[name], name, crs)
    points = table[list(pair[:2])].to_numpy(float, na_value=np.nan)
    known = ~np.isnan(points).any(axis=1)
    if pair.is_lon_lat and crs and not is_geographic(crs) and (np.abs(points[known]) <= (360, 90)).all():
        raise InputError(
            f"{pair.x} and {pair.y} are in degrees, but crs is {parsed(crs).name}. Give the CRS that the file is in, "
            "such as 'EPSG:4326'."
        )
    return gpd.GeoSeries(
        np.where(known, shapely.points(points), None),
        table.index,
        crs or (LON_LAT if pair.is_lon_lat else None),
    )


def _from_wkt(table: pd.DataFrame) -> tuple[str, gpd.GeoSeries] | None:
    for name, cells in table.items():
        if len(present := cells.dropna()) and WKT_POINT.match(str(present.iloc[0])):
            parts = present.astype(str).astype(object).str.extract(WKT_POINT)
            shapes = shapely.from_wkt(parts[1].to_numpy(object, na_value=None), on_invalid="ignore")
            if (bad := shapely.is_missing(shapes)).any():
                raise InputError(
                    f"Row {present.index[bad][0]} holds {present[bad].iloc[0]!r}, which is no WKT point. Mend it."
                )
            if parts[0].nunique() > 1:
                raise InputError(f"The points in {name!r} have several SRIDs. Move them to one CRS first.")
            srid = next((as_wkt(f"EPSG:{code}") for code in parts[0].dropna()), None)
            return str(name), gpd.GeoSeries(shapes, present.index, srid).reindex(table.index)
    return None


def _with_crs(geometry: gpd.GeoSeries, crs: str | None) -> gpd.GeoSeries:
    """GeoJSON claims lon/lat whatever it holds, so a claim that its numbers belie gives way."""
    stated = as_wkt(geometry.crs)
    if stated and "undefined" in parsed(stated).name.lower():  # GeoPackage's way to say that there is none
        stated = None
    if not same_crs(stated, crs) and not (
        is_geographic(stated) and np.abs(geometry.total_bounds).max() > 720
    ):
        raise InputError(
            f"The file says that its CRS is {geometry.crs.name}, which ",
            Argument("crs", ...),
            " contradicts. Leave that out, or mend the file.",
        )
    return geometry.set_crs(crs or stated, allow_override=True)


def read_points(
    path: str | os.PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    layer: str | int | None = None,
    missing: Sequence[float | str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read points from a vector file, a spreadsheet or delimited text.

    Parameters
    ----------
    path : path-like
        GeoPackage, Shapefile, GeoJSON, GeoParquet, Excel, or text with any usual separator. A Shapefile may
        be zipped, and text zipped or gzipped.
    x, y : str, optional
        The coordinate columns, if their names are not the usual ones.
    crs : optional
        The CRS of a file that names none. Columns named as longitude and latitude are taken to be WGS 84.
    layer : str or int, optional
        The layer or sheet, if several hold points.
    missing : sequence
        Further values that mean "missing", such as -9999.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers leave it in doubt.
    encoding : str, optional
        The code page of a file that is neither Unicode nor Windows-1252.

    Returns
    -------
    xarray.Dataset
        As from `from_geodataframe`, with the points numbered from 0.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("wells.csv").write_text("lon;lat;ph\\n5,1;52,3;6,8\\n5,2;52,4;7,1")
    >>> xsm.read_points("wells.csv")["ph"].values
    array([6.8, 7.1])
    """
    if (x is None) != (y is None):
        raise InputError("Give both x and y, or neither.")
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    wkt = as_wkt(crs)
    table = _read_table(existing(path), x, y, layer, encoding)
    geometry = None
    if isinstance(table, gpd.GeoDataFrame):
        geometry, table = table.geometry, pd.DataFrame(table.drop(columns=table.active_geometry_name))
    named = [name for pair in coordinate_pairs(table.columns) for name in pair[:2]]
    named += [matching(name, table.columns) or name for name in (x, y) if name]
    table, complaints = typed_columns(table, decimal, [missing] if np.isscalar(missing) else missing, named)
    if x or geometry is None:
        if not x and (found := _from_wkt(table)):
            geometry, table = found[1], table.drop(columns=found[0])
        elif pair := _coordinate_columns(list(table.columns), x, y, wkt):
            geometry = _from_columns(table, pair, wkt, complaints)
            table = table.drop(columns=[name for name in pair[:2] if name.lower() in ("x", "y")])
        else:
            raise InputError(
                f"{path} has no geometry. Name its coordinates with ", X_AND_Y, f", from {', '.join(table)}."
            )
    for name, complaint in complaints.items():
        warnings.warn(Message(f"The column {name!r} is left as text: ", complaint, "."), stacklevel=2)
    point_out_codes(table)
    ds = from_geodataframe(
        gpd.GeoDataFrame(table, geometry=_with_crs(geometry, wkt).rename(" geometry")).reset_index(drop=True)
    )
    check_lon_lat(np.column_stack([ds["x"], ds["y"]]), ds["spatial_ref"].attrs.get("spatial_ref"))
    return ds
