"""The names that people give to coordinates."""

import re
from collections.abc import Hashable, Iterable
from typing import NamedTuple

_UNITS = r"[(\[].*[)\]]|[ _.-](m|ft|km|dd|deg|degrees|decimal|wgs84)$"
_LON_LAT = (
    "lon long lng longitude decimallongitude gpslon gpslongitude",
    "lat latitude decimallatitude gpslat gpslatitude",
)
_PLANAR = (
    "x easting eastings east xcoord xcoordinate coordx pointx utmx xutm utme utmeasting",
    "y northing northings north ycoord ycoordinate coordy pointy utmy yutm utmn utmnorthing",
)


class Pair(NamedTuple):
    x: str
    y: str
    is_lon_lat: bool


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(_UNITS, "", name.strip().lower()))


def coordinate_pairs(names: Iterable[Hashable]) -> list[Pair]:
    """Each way to take two of the names as x and y, planar ones first."""
    texts = [name for name in names if isinstance(name, str)]
    pairs = []
    for spellings in (_PLANAR, _LON_LAT):
        xs, ys = ([name for name in texts if _plain(name) in axis.split()] for axis in spellings)
        pairs += [Pair(x, y, spellings is _LON_LAT) for x in xs for y in ys]
    return pairs


def stated_unit(name: str) -> str:
    """What follows a coordinate's name in brackets or as a suffix, such as "km" or "w"."""
    found = re.search(_UNITS, name.strip().lower())
    return re.sub(r"[\W_]|^\W*deg(rees?)?", "", found[0]) if found else ""


def are_lon_lat(x: str, y: str) -> bool:
    return Pair(x, y, True) in coordinate_pairs([x, y])


def matching(name: str, names: Iterable[Hashable]) -> str | None:
    """The name itself, or the only one that differs from it in letter case alone."""
    texts = [other for other in names if isinstance(other, str)]
    alike = [other for other in texts if other.strip().casefold() == name.strip().casefold()]
    return name if name in texts else alike[0] if len(alike) == 1 else None
