"""The datum or CRS that a table names: in its headings, in a column, or in the lines above it."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd
import pyproj.database
import xarray as xr

from ...errors import Argument
from ...geo.axis_names import words
from ...geo.crs import LON_LAT, as_wkt, is_geographic, parsed, reproject, same_crs
from ..tables.reading import Reading, listed

_CRS_COLUMN = r"(?!.*(alt|vert|elev|height|tid)).*datum.*|crs|srs|srid|epsg( code)?"


@cache
def _datums() -> dict[str, int]:
    """The EPSG codes of geographic CRSs, by their names without spaces."""
    known = pyproj.database.query_crs_info("EPSG", pyproj.enums.PJType.GEOGRAPHIC_2D_CRS)
    return {"".join(words(crs.name)): int(crs.code) for crs in known} | {"nad1927": 4267, "nad1983": 4269}


def named_crs(text: str, needs_year: bool = False) -> tuple[str, list[str]] | None:
    """The CRS, and the words that name it. In prose, a datum without its year may be just a place."""
    parts = words(text)
    for count in (3, 2, 1):
        for start in range(len(parts) - count + 1):
            name = "".join(naming := parts[start : start + count])
            if name in ("wgs84", "wgs1984"):
                return LON_LAT, naming
            if (epsg := re.fullmatch(r"epsg(\d{4,5})", name)) and epsg[1] in pyproj.get_codes("EPSG", "CRS"):
                return as_wkt(int(epsg[1])) or LON_LAT, naming
            if (re.fullmatch(r"[a-z]+\d{2,4}", name) or not needs_year) and name in _datums():
                return as_wkt(_datums()[name]) or LON_LAT, naming
    return None


def _in_columns(variables: Mapping[str, xr.Variable]) -> tuple[str, dict[str, np.ndarray]]:
    """The last column that names CRSs, and the rows in each. USGS lists that of its decimal degrees last."""
    for name in reversed([name for name in variables if re.fullmatch(_CRS_COLUMN, " ".join(words(name)))]):
        codes, labels = pd.factorize(variables[name].values)
        found: dict[str, np.ndarray] = {}
        for k, label in enumerate(labels if len(labels) < 50 else ()):
            if crs := named_crs(re.sub(r"^(\d+)(\.0)?$", r"EPSG \1", str(label)), needs_year=True):
                found[crs[0]] = found.get(crs[0], False) | (codes == k)
        if found:
            return name, found
    return "", {}


def _agree(stated: str, given: str) -> bool:
    """A datum agrees with every projection of it."""
    return same_crs(stated, as_wkt(parsed(given).geodetic_crs) if is_geographic(stated) else given)


def _check_zones(headings: str, variables: Mapping[str, xr.Variable], reading: Reading) -> None:
    zones = {int(zone) for zone in re.findall(r"(?:utm|zone) ?(\d\d?)(?!\d)", " ".join(words(headings)))}
    for name, variable in variables.items():
        if (plain := "".join(words(name))) in ("utmzone", "zone", "zoneutm"):
            form = r"(\d\d?) ?[C-X]" if plain == "zone" else r"(\d\d?)(?:\.0| ?[C-X])?"
            found = [re.fullmatch(form, str(label)) for label in pd.unique(variable.values)[:100]]
            zones |= {int(zone[1]) for zone in found if zone} if all(found) else set()
    given = reading.crs and parsed(reading.crs).utm_zone
    if len(zones) > 1:
        reading.warn(
            f"{reading.name} names the UTM zones {listed(sorted(zones))}, but its points are read as if in one. "
            "Convert them to one zone, or to longitude and latitude."
        )
    elif zones and given and int(given[:-1]) not in zones:
        reading.warn(
            f"{reading.name} names UTM zone {zones.pop()}, but ", Argument("crs"), f" is in zone {given}."
        )


def with_stated_crs(
    points: np.ndarray,
    in_degrees: bool,
    headings: Sequence[str],
    variables: Mapping[str, xr.Variable],
    preamble: str,
    reading: Reading,
    names: str,
) -> tuple[np.ndarray, str | None]:
    """The points and their CRS. The user's `crs` overrules the file, but not in silence."""
    stated = [found[0] for heading in headings if heading and (found := named_crs(heading))]
    column, by_row = ("", {}) if stated else _in_columns(variables)
    by_row = {crs: rows for crs, rows in by_row.items() if is_geographic(crs) == in_degrees}
    stated += sorted(by_row, key=lambda crs: -by_row[crs].sum())
    usable = [crs for crs in stated if is_geographic(crs) == in_degrees]
    crs = reading.crs or next(iter(usable), LON_LAT if in_degrees else None)
    if not in_degrees:
        _check_zones(names, variables, reading)
    if crs and len(by_row) > 1:
        points = points.copy()
        for source, rows in by_row.items():
            points[rows] = reproject(points[rows], source, crs)
        names = listed(parsed(source).name for source in by_row)
        reading.warn(f"The column {column!r} names {names}. All points are moved to {parsed(crs).name}.")
        return points, crs
    if not stated and not reading.crs and (found := named_crs(preamble[:20_000], needs_year=True)):
        stated = [found[0]] if is_geographic(found[0]) == in_degrees else []
    for other in [other for other in stated if crs is None or not _agree(other, crs)][:1]:
        cure = Argument("crs", parsed(other).to_string() if is_geographic(other) == in_degrees else ...)
        taken = f"in {parsed(crs).name}" if crs else "without a CRS"
        reading.warn(
            f"{reading.name} names {parsed(other).name}, but is read as {taken}. If the file is right, pass ",
            cure,
            ".",
        )
    return points, crs
