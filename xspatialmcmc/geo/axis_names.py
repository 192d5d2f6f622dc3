"""The names that people give to coordinates."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import NamedTuple

BRACKETS = r"[(\[].*[)\]]"
_SUFFIX = r"[ _.-](m|ft|km|dd|deg|degrees|decimal|wgs84)$"
_AMOUNT = r"[(\[].*(pp[mbt]|g ?/|%).*[)\]]"  # Y (ppm) is yttrium
# The spellings of x and of y. Names pair up within a family first, so Easting takes Northing and leaves Y.
_PLANAR = (
    ("x xcoord xcoordinate coordx pointx utmx xutm", "y ycoord ycoordinate coordy pointy utmy yutm"),
    ("easting eastings east utme utmeasting", "northing northings north utmn utmnorthing"),
)
_LON_LAT = (
    "lon long lng longitude decimallongitude gpslon gpslongitude",
    "lat latitude decimallatitude gpslat gpslatitude",
)
# The word that makes a longer name a coordinate, if all its other words only qualify it.
_STEMS = (
    ("x|xloc|xlocation|xpos|xcoord", "y|yloc|ylocation|ypos|ycoord"),
    ("eastings?|east|rechtswert|ostwert|este", "northings?|north|hochwert|nordwert|norte"),
    (
        "(dec)?(lon|long|lng|longitude)(dd|deg)?|longitud|longitudine|l(ä|ae)nge(ngrad)?|经度|経度|долгота",
        "(dec)?(lat|latitude)(dd|deg)?|latitud|latitudine|breite(ngrad)?|纬度|緯度|широта",
    ),
)
QUALIFIERS = (
    r"dec|decimal|dd|d|deg|degs|degrees?|grad|dms|ddm|dm|va|gps|utm|zone|site|station|sample|point|coords?|"
    r"coordinates?|koordinate|loc|location|pos|position|measure|proj|projected|geo|grid|in|of|true|signed|positive|"
    r"units?|[nsew]|north|south|east|west"
)
_ALSO = (
    r"m|km|ft|us|feet|foot|met(er|re)s?|rad|radians|[a-z]{2,6}\d{2,5}[a-z]?|\d+[a-z]?|wgs|nad|epsg|ddmm(ss)?"
)
_NOT_A_POSITION = (
    r"err(or)?|sd|std|uncertainty|accuracy|precision|flag|qc|min|max|minutes?|sec|seconds?|delta|diff|offset|hem\w*"
    r"|dir\w*|ref|units?|datum|method|source|b(ou)?nds|name|term"
)


class Pair(NamedTuple):
    x: str
    y: str
    is_lon_lat: bool


def words(name: str) -> list[str]:
    """Of "decLat_NAD27 (°W)": dec, lat, nad27, w."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("º", "°")).lower())


@lru_cache(maxsize=4096)
def _usual_axis(name: str) -> tuple[int, int] | None:
    """The family, of which the last is lon/lat, and the axis."""
    lowered = name.strip().lower()
    plain = re.sub(r"[\W_]", "", re.sub(f"{BRACKETS}|{_SUFFIX}", "", lowered))
    for family, spellings in enumerate((*_PLANAR, _LON_LAT)):
        for axis in (0, 1):
            if plain in spellings[axis].split() and not re.search(_AMOUNT, lowered):
                return family, axis
    return None


@lru_cache(maxsize=4096)
def _loose_axis(name: str) -> tuple[int, int] | None:
    parts = words(re.sub(BRACKETS, "", name))
    for family in (2, 1, 0) if len(parts) < 8 and not re.search(_AMOUNT, name.lower()) else ():
        for axis, stem in enumerate(_STEMS[family]):
            others = [word for word in parts if not re.fullmatch(stem, word)]
            if len(others) < len(parts) and is_qualifier(" ".join(others)):
                return family, axis
    return _usual_axis(name)


@lru_cache(maxsize=4096)
def _spelled_out_axis(name: str) -> tuple[int, int] | None:
    """Of a name such as ActivityLocation/LatitudeMeasure. Its other words must not make it another quantity."""
    parts = words(name)
    if any(re.fullmatch(_NOT_A_POSITION, word) for word in parts):
        return None
    for family, axis, stem in (
        (2, 0, r".*longitude\d*|(lon|long|lng)\d*"),
        (2, 1, r".*latitude\d*|lat\d*"),
        (1, 0, ".*easting"),
        (1, 1, ".*northing"),
    ):
        if any(re.fullmatch(stem, word) for word in parts):
            return family, axis
    return None


def coordinate_pairs(names: Iterable[Hashable], loosely: bool = False) -> list[Pair]:
    """Each way to take two of the names as x and y, planar ones first. `loosely` finds such as dec_lat_va."""
    texts = [name for name in names if isinstance(name, str) and len(name) < 100 and not name[:1].isdigit()]
    if not loosely:
        return _paired({name: found for name in texts if (found := _usual_axis(name))})
    pairs = _paired({name: found for name in texts if (found := _loose_axis(name))})
    return pairs or _paired({name: found for name in texts if (found := _spelled_out_axis(name))})


def _paired(axes: dict[str, tuple[int, int]]) -> list[Pair]:
    xs, ys = ([(name, family) for name, (family, axis) in axes.items() if axis == k] for k in (0, 1))
    alike = [Pair(x, y, first == 2) for x, first in xs for y, second in ys if first == second]
    mixed = [Pair(x, y, False) for x, first in xs for y, second in ys if first + second == 1]
    return ([pair for pair in alike if not pair.is_lon_lat] or mixed) + [
        pair for pair in alike if pair.is_lon_lat
    ]


def is_qualifier(text: str) -> bool:
    """Whether it says how a coordinate is counted, as "degrees_north" does, and not which one it is."""
    return all(re.fullmatch(f"{QUALIFIERS}|{_ALSO}", word) for word in words(text))


def are_lon_lat(x: str, y: str, *, loosely: bool = False) -> bool:
    return Pair(x, y, True) in coordinate_pairs([x, y], loosely)


def matching(name: str, names: Iterable[Hashable]) -> str | None:
    """The name itself, or the only one that differs from it in letter case or in how accents are stored."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFC", text).strip().casefold()

    texts = [other for other in names if isinstance(other, str)]
    alike = [other for other in texts if folded(other) == folded(name)]
    return name if name in texts else alike[0] if len(alike) == 1 else None
