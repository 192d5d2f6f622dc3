"""Points from users' files."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ..checks import one_of, positive, whole
from ..errors import Argument, InputError, warn
from ..geo.axis_names import coordinate_pairs
from ..geo.crs import as_wkt, check_lon_lat, is_geographic, is_undefined, parsed, same_crs
from ..geo.dates import DATE_ORDERS
from ..geo.points import FILE_ROWS, point_coordinates, point_dataset
from .coordinates.pair import UNITS, located
from .files import within_archive
from .formats import read_table
from .laboratory.flags import apply_minus_signs, apply_qualifiers
from .laboratory.limits import fill_limits
from .laboratory.results import Results
from .tables.header import coordinate_names, no_coordinates
from .tables.reading import X_AND_Y, Reading, Table, as_ranges
from .tables.selection import selected
from .tables.spelling import WKT_POINT
from .tables.variables import convert_dates, point_out_doubts, typed_variables

Variables = dict[str, xr.Variable]
Located = tuple[dict[str, np.ndarray], str | None]  # the axes and their CRS
# A name such as "Point (A1)" or "Point (12)" lacks the two numbers.
_STARTS_AS_WKT = r"(?i)(SRID=\d+;)?\s*(MULTI)?POINT\s*[ZM]*\s*(EMPTY|[(\s]+[-+.\d][-+.,\de]*[\s,]+[-+.\d])"


def _from_wkt(variables: Variables, table: Table, reading: Reading) -> Located | None:
    for name, variable in variables.items():
        if variable.dtype != object:
            continue
        first = next((cell for cell in variable.values if cell == cell), "")
        if isinstance(first, str) and re.match(_STARTS_AS_WKT, first):
            cells = pd.Series(variables.pop(name).values, dtype=object)
            parts = cells.map(str).astype(object).str.extract(f"^{WKT_POINT}")
            shapes = shapely.from_wkt(parts["point"].to_numpy(object, na_value=None), on_invalid="ignore")
            if (bad := shapely.is_missing(shapes) & cells.notna().to_numpy()).any():
                raise InputError(
                    f"Row {table.rows[bad][0]} holds {cells[bad].iloc[0]!r}, which is no WKT point. Mend it."
                )
            if parts["srid"].nunique() > 1:
                raise InputError(f"The points in {name!r} have several SRIDs. Move them to one CRS first.")
            srid = next((as_wkt(f"EPSG:{code}") for code in parts["srid"].dropna()), None)
            return _with_crs(point_coordinates(shapes), srid, reading)
    return None


def _with_crs(axes: dict[str, np.ndarray], stated: str | None, reading: Reading) -> Located:
    """GeoJSON claims lon/lat whatever it holds, so a claim that its numbers belie gives way."""
    stated = None if is_undefined(stated) else stated
    is_belied = is_geographic(stated) and (np.abs([axes["x"], axes["y"]]) > 720).any()
    if stated and not same_crs(stated, reading.crs) and not is_belied:
        raise InputError(
            f"The file says that its CRS is {parsed(stated).name}, which ",
            Argument("crs", ...),
            " contradicts. Leave that out, or mend the file.",
        )
    return axes, reading.crs or stated


def _is_plain_xyz(table: Table, variables: Variables, reading: Reading) -> bool:
    """Two or three columns of numbers without a header, of which the first does not count the rows."""
    is_numeric = all(variable.dtype.kind in "fi" for variable in variables.values())
    if not is_numeric or table.names != [f"column_{k + 1}" for k in range(len(table.names))]:
        return False
    is_counted = (
        variables["column_1"].dtype.kind == "i" and (np.diff(variables["column_1"].values) == 1).all()
    )
    return len(table.names) > 1 and (
        ".xyz" in reading.name.lower() or (len(table.names) <= 3 and not is_counted)
    )


def _from_columns(variables: Variables, censored: Collection[str], table: Table, reading: Reading) -> Located:
    pairs = coordinate_names(table.names, reading)
    if len(pairs) > 1:
        listed = ", ".join(dict.fromkeys(name for pair in pairs for name in pair))
        raise InputError(f"Several columns may be the coordinates: {listed}. Name two with ", X_AND_Y, ".")
    is_censored = "column_1" in censored or "column_2" in censored
    if not pairs and not reading.x and not is_censored and _is_plain_xyz(table, variables, reading):
        pairs = [("column_1", "column_2")]
        reading.warn(
            f"{reading.name} has no header, so its first two columns are taken as x and y. To name them, pass ",
            *(Argument("names", ...), "."),
        )
    if not pairs:
        raise no_coordinates(table.names, reading)
    points, crs = located(pairs[0], variables, table, reading)
    points[np.flatnonzero(np.isnan(points[:, 0] + points[:, 1]))] = np.nan
    for name in {name for name in pairs[0] if name.lower() in ("x", "y")}:
        del variables[name]
    return {"x": points[:, 0], "y": points[:, 1]}, crs


def _read(path: Any, reading: Reading) -> xr.Dataset:
    table, geometry = read_table(path, reading)
    if reading.select:
        table, kept = selected(table, reading)
        geometry = None if geometry is None else geometry[kept]
    pairs = [*coordinate_pairs(table.names), *coordinate_names(table.names, reading)]
    coordinates = {name for pair in pairs for name in pair[:2] if isinstance(name, str)}
    variables, sides = typed_variables(table, reading, coordinates)
    if geometry is not None and not reading.x:
        axes, crs = _with_crs(point_coordinates(np.asarray(geometry.array)), as_wkt(geometry.crs), reading)
    else:
        from_wkt = None if reading.x else _from_wkt(variables, table, reading)
        axes, crs = from_wkt or _from_columns(variables, sides, table, reading)
    convert_dates(variables, coordinates, table.rows, reading)
    results = Results(variables, sides, coordinates, table, reading)
    apply_qualifiers(results)
    apply_minus_signs(results)
    fill_limits(results)
    point_out_doubts(variables, sides, reading)
    check_lon_lat(np.array([axes["x"], axes["y"]]).T, crs)
    ds = point_dataset(axes, variables, pd.RangeIndex(len(table.rows)), crs)
    ds = results.with_sides(ds)
    ds["point"].encoding[FILE_ROWS] = table.rows
    return ds.assign_attrs({"rows_not_read": as_ranges(table.skipped)} if table.skipped else {})


def _several(value: Any) -> list[Any]:
    return (
        list(value) if np.iterable(value) and not isinstance(value, str) else [] if value is None else [value]
    )


def _valid_limits(limit: Any) -> float | dict[str, float] | None:
    if isinstance(limit, Mapping):
        return {str(name): positive("detection_limit", value) for name, value in limit.items()}
    return None if limit is None else positive("detection_limit", limit)


def _companions(argument: str, given: Any) -> list[tuple[str | None, str]]:
    """Each column that the argument names, after its result if that is named too."""
    by_result = given.items() if isinstance(given, Mapping) else [(None, given)]
    pairs = [(result, column) for result, columns in by_result for column in _several(columns)]
    if not all(isinstance(result, str | None) and isinstance(column, str) for result, column in pairs):
        raise InputError(
            Argument(argument), f" must name a column, or map results to their columns, not {given!r}."
        )
    return pairs


def _valid_selection(select: Any) -> dict[str, list[Any]]:
    if select is not None and not isinstance(select, Mapping):
        raise InputError(
            Argument("select"), f" must map columns to values, as in {{'analyte': 'lead'}}, not {select!r}."
        )
    return {str(name): _several(values) for name, values in (select or {}).items()}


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
    delimiter: str | None = None,
    comment: str = "#",
    header: int | None = None,
    names: Sequence[str] = (),
    last_row: int | None = None,
    skip_rows: Sequence[int] = (),
    as_text: Sequence[str] = (),
    as_numbers: Sequence[str] = (),
    xy_units: str | Sequence[str] = (),
    drop_points: Sequence[int] = (),
    detection_limit: float | Mapping[str, float] | None = None,
    date_order: str | None = None,
    qualifier: str | Sequence[str] | Mapping[str, str] | None = None,
    limit: str | Sequence[str] | Mapping[str, str] | None = None,
    select: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Read points from a vector file, a spreadsheet, delimited text or netCDF.

    The layout is found from the file. Each guess that could be wrong comes with a warning, which names the
    argument that overrules it. Rows are numbered from 1, as an editor or a spreadsheet shows them.

    Parameters
    ----------
    path : path-like
        GeoPackage, Shapefile, GeoJSON, GeoParquet, KML, KMZ, GPX, netCDF of stations, LAS, Excel, GSLIB, or text
        with any usual separator or in fixed widths. It may be zipped, and text may be gzipped.
    x, y : str, optional
        The coordinate columns, if their names are not the usual ones.
    crs : optional
        The CRS of a file that names none. Columns named as longitude and latitude are taken to be WGS 84.
    layer : str or int, optional
        The layer, the sheet, or the file in an archive, if several hold points.
    missing : sequence
        Further values that mean "missing", such as -9999.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers leave it in doubt.
    encoding : str, optional
        The code page of a file that is neither Unicode nor Windows-1252.
    delimiter : str, optional
        The character between cells. A space stands for any run of spaces and tabs, and "tab" for a tab.
    comment : str
        Rows that start with this are skipped. "" skips none.
    header : int, optional
        The row that names the columns, or 0 if there is none.
    names : sequence of str
        A name for every column, in place of the header's.
    last_row : int, optional
        The last row of data. No row above it is then taken for a summary or for another table.
    skip_rows : sequence of int
        Rows to leave out.
    as_text, as_numbers : sequence of str
        Columns to keep as classes, exactly as written; and columns to read as numbers, despite leading zeros
        or a unit in each cell.
    xy_units : str, or one for x and one for y
        What the coordinate columns hold, whatever their headings say: "m", "km", "cm", "mm", "ft", "us-ft",
        "yd", "mi", "degrees", "degrees_west", "degrees_south", "radians", "ddmm" or "ddmmss". Lengths are
        converted to the unit of `crs`.
    drop_points : sequence of int
        Points to leave out, by their labels along `point`. The others keep theirs.
    detection_limit : float, or a mapping from column to float, optional
        The limit of non-detects that give none, such as ND or <LOD. A cell such as <0.5 keeps its own.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 3/4/20. With it, columns of dates become datetime64,
        in UTC if they have a zone; "ymd" also takes numbers such as 20200304. Without it, they stay as written.
    qualifier : str, or a mapping from result to column, optional
        The column of a laboratory's flags, such as U, J, < or "Not Detected", if it is not found. "-" in place of
        a column says that negative numbers are non-detects, as -2 for <2.
    limit : str, or a mapping from result to column, optional
        The column that holds the limit of each non-detect, if it is not found, or if there are several.
    select : mapping, optional
        From a column to the value, or the values, that a row must have to be kept, as in {"analyte": "lead"}.

    Returns
    -------
    xarray.Dataset
        As from `from_geodataframe`, with the points numbered from 0. The attribute `rows_not_read` lists the
        rows that are neither header nor data. A censored result, such as <0.5 or one flagged U, gives its limit,
        and its column gains a variable `<column>_censored`: -1 where the true value is below, 1 above, and else 0.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("wells.csv").write_text("lon (deg W);lat;ph\\n5,1;52,3;6,8\\n5,2;52,4;7,1")
    >>> wells = xsm.read_points("wells.csv")
    >>> wells["x"].values, wells["ph"].values
    (array([-5.1, -5.2]), array([6.8, 7.1]))
    """
    if (x is None) != (y is None):
        raise InputError("Give both ", Argument("x"), " and ", Argument("y"), ", or neither.")
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is not None and not (isinstance(delimiter, str) and re.fullmatch(r"[\t !#-~]", delimiter)):
        raise InputError(Argument("delimiter"), f" must be one ASCII character or 'tab', not {delimiter!r}.")
    if len(_several(xy_units)) > 2:
        raise InputError(Argument("xy_units"), " takes one unit, or one for x and one for y.")
    found, member = within_archive(path)
    reading = Reading(
        *(str(found), x, y, as_wkt(crs), member or layer, _several(missing)),
        decimal=decimal and one_of("decimal", decimal, (".", ",")),
        encoding=encoding,
        delimiter=delimiter,
        comment=str(comment or ""),
        header=None if header is None else whole("header", header, 0),
        names=[str(name) for name in _several(names)],
        last_row=None if last_row is None else whole("last_row", last_row, 1),
        skip_rows=[whole("skip_rows", row, 1) for row in _several(skip_rows)],
        as_text=[str(name) for name in _several(as_text)],
        as_numbers=[str(name) for name in _several(as_numbers)],
        xy_units=[one_of("xy_units", unit, UNITS) for unit in _several(xy_units)],
        detection_limit=_valid_limits(detection_limit),
        date_order=None if date_order is None else one_of("date_order", date_order, DATE_ORDERS),
        qualifier=_companions("qualifier", qualifier),
        limit=_companions("limit", limit),
        select=_valid_selection(select),
    )
    try:
        ds = _read(found, reading)
    except MemoryError as error:
        raise InputError(
            f"{found} does not fit in memory. Keep only the rows and columns that you need."
        ) from error
    finally:
        for message in reading.warnings:
            warn(message)
    dropped = [whole("drop_points", point, 0) for point in _several(drop_points)]
    if max(dropped, default=0) >= ds.sizes["point"]:
        raise InputError(
            Argument("drop_points"), f" names {max(dropped)}, but the last point is {ds.sizes['point'] - 1}."
        )
    return ds.drop_sel(point=dropped) if dropped else ds
