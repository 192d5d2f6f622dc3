"""Reading and writing a CRS on xarray objects. Inside the package a CRS is its WKT, or None."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from ..errors import InputError, warn

LON_LAT = pyproj.CRS.from_epsg(4326).to_wkt()


def as_wkt(crs: Any) -> str | None:
    if crs is None:
        return None
    try:
        return pyproj.CRS.from_user_input(crs).to_wkt()
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{crs!r} is not a known CRS. Give one such as 'EPSG:32633'.") from error


@lru_cache(maxsize=32)
def parsed(wkt: str) -> pyproj.CRS:
    return pyproj.CRS.from_wkt(wkt)


def is_geographic(wkt: str | None) -> bool:
    return wkt is not None and parsed(wkt).is_geographic


def is_plain_lon_lat(wkt: str | None) -> bool:
    """A rotated pole counts as geographic too."""
    return wkt is not None and is_geographic(wkt) and not parsed(wkt).is_derived


def is_undefined(wkt: str | None) -> bool:
    """GeoPackage's way to say that there is no CRS."""
    return wkt is not None and "undefined" in parsed(wkt).name.lower()


def degrees_per_unit(wkt: str) -> float:
    """Of a geographic CRS. Some count in grads."""
    return round(float(np.degrees(parsed(wkt).axis_info[0].unit_conversion_factor)), 12)


def full_turn(wkt: str | None) -> float:
    return 360.0 if wkt is None else round(360 / degrees_per_unit(wkt), 9)


def unit_name(wkt: str | None) -> str:
    return "coordinate units" if wkt is None else parsed(wkt).axis_info[0].unit_name


def grid_mapping(obj: xr.Dataset | xr.DataArray) -> dict[Any, Any]:
    """The attributes of the scalar variable that describes the CRS, under whatever name the data give it."""
    variables = obj.variables if isinstance(obj, xr.Dataset) else obj.coords
    arrays = obj.data_vars.values() if isinstance(obj, xr.Dataset) else [obj]
    stated = (str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")) for array in arrays)
    named = {text.partition(":")[0] for text in stated}
    for name in sorted(variables, key=lambda name: (name not in named, name != "spatial_ref")):
        attrs = variables[name].attrs
        if variables[name].ndim == 0 and {
            "crs_wkt",
            "spatial_ref",
            "grid_mapping_name",
            "GeoTransform",
        } & set(attrs):
            return attrs
    return {}


def crs_of(obj: xr.Dataset | xr.DataArray) -> str | None:
    attrs = grid_mapping(obj)
    if "grid_mapping_name" in attrs and "crs_wkt" not in attrs and "spatial_ref" not in attrs:
        try:
            return pyproj.CRS.from_cf(attrs).to_wkt()
        except (pyproj.exceptions.CRSError, KeyError) as error:
            raise InputError(
                f"The CF grid mapping names no known CRS ({error}). Set one with rio.write_crs."
            ) from error
    return as_wkt(attrs.get("crs_wkt") or attrs.get("spatial_ref") or obj.attrs.get("crs") or None)


def near_longitude(longitudes: np.ndarray, center: float, turn: float = 360.0) -> np.ndarray:
    """The same meridians, named within half a turn of `center`."""
    return longitudes - turn * np.round((longitudes - center) / turn)


@lru_cache(maxsize=32)
def _as_cf(wkt: str) -> dict[str, Any]:
    """pyproj warns of a parameter that CF lacks. Nothing is lost, as readers take the WKT that is stored too."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*lost in conversion")
        return parsed(wkt).to_cf()


def spatial_ref(wkt: str | None, transform: Any = None) -> xr.Variable:
    """The CF grid mapping that rioxarray and GDAL read."""
    attrs = {} if wkt is None else {**_as_cf(wkt), "spatial_ref": wkt}
    if transform is not None:
        attrs["GeoTransform"] = " ".join(repr(float(term)) for term in transform.to_gdal())
    return xr.Variable((), 0, attrs)


@lru_cache(maxsize=32)
def same_crs(first: str | None, second: str | None) -> bool:
    """A missing CRS is taken to be the other one. Heights are not compared."""
    if first is None or second is None or first == second:
        return True
    one, other = (crs.to_2d() if len(crs.axis_info) > 2 else crs for crs in map(parsed, (first, second)))
    return one.equals(other, ignore_axis_order=True)


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> pyproj.Transformer | None:
    if same_crs(source, target):
        return None
    try:
        return pyproj.Transformer.from_crs(parsed(source), parsed(target), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"No transformation leads from {parsed(source).name!r} to {parsed(target).name!r}. "
            "Give both datasets the same CRS."
        ) from error


@lru_cache(maxsize=32)
def _is_ballpark(source: str, target: str) -> bool:
    if _transformer(source, target) is None:
        return False
    shapes = [parsed(crs).ellipsoid for crs in (source, target)]
    # A CRS that names only the ellipsoid of GPS, or a sphere as models do, means no datum of its own.
    is_nominal = [
        shape is None or shape.inverse_flattening == 0 or abs(shape.semi_major_metre - 6378137) < 1
        for shape in shapes
    ]
    if all(is_nominal):
        return False
    try:
        pyproj.Transformer.from_crs(parsed(source), parsed(target), allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        return True
    return False


def point_out_datum_shift(source: str | None, target: str | None) -> None:
    """Where PROJ knows no shift between two datums, it takes them to be one."""
    if source and target and _is_ballpark(source, target):
        first, second = (getattr(parsed(crs).datum, "name", parsed(crs).name) for crs in (source, target))
        warn(
            f"No shift is known from the datum {first!r} to {second!r}, so none is applied, and places may be off by "
            "hundreds of metres. Give each CRS by its EPSG code, or with +towgs84."
        )


def reproject(points: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Move the first two columns to another CRS. A height is passed on as it is."""
    transformer = _transformer(source, target) if source and target and points.shape[1] > 1 else None
    if transformer is None:
        return points
    moved = np.array(points, dtype=float)
    # Lists, as pyproj takes an array of one element for a scalar.
    x, y = (points[:, 0], points[:, 1]) if len(points) > 1 else (points[:, 0].tolist(), points[:, 1].tolist())
    moved[:, 0], moved[:, 1] = transformer.transform(x, y)
    return moved


def check_lon_lat(points: np.ndarray, crs: str | None) -> None:
    if crs is None or not is_geographic(crs) or points.shape[1] < 2:
        return
    x, y = (np.nanmax(np.abs(points[:, axis]), initial=0) for axis in (0, 1))
    lon, lat = x * degrees_per_unit(crs), y * degrees_per_unit(crs)
    if lat > 90 + 1e-7 or lon > 540:
        hint = (
            "They seem to be swapped: x must be longitude and y latitude"
            if lon <= 90 and lat <= 540
            else ("Check the CRS, and that x is longitude and y latitude")
        )
        raise InputError(f"The CRS is lon/lat, yet x reaches {x:g} and y {y:g}. {hint}.")


def doubt_about(points: np.ndarray, crs: str | None) -> str | None:
    """What is odd about these coordinates in this CRS, if anything."""
    if points.shape[1] < 2 or is_geographic(crs):
        return None
    like_degrees = (np.abs(points[:, :2]) <= (360, 90)).all()
    if crs is None:
        if (
            not like_degrees or np.abs(points[:, :2]).min(axis=0).max() < 2
        ):  # plots are measured from a corner
            return None
        return "The data have no CRS, and are taken as planar. If x and y are degrees, give them the CRS EPSG:4326."
    known, area = parsed(crs), parsed(crs).area_of_use
    if area is None or not known.is_projected:
        return None
    lon, lat = reproject(np.median(points[:, :2], axis=0)[None], crs, LON_LAT)[0]
    half_width, margin = ((area.east - area.west) % 360 or 360) / 2, 1 if like_degrees else 10
    off_center = abs((lon - area.west - half_width + 180) % 360 - 180) if np.isfinite(lon) else np.inf
    if off_center < half_width + margin and area.south - margin < lat < area.north + margin:
        return None
    cure = (
        "They look like degrees, whose CRS is EPSG:4326"
        if like_degrees
        else "Check the CRS, and that x and y are not swapped"
    )
    return f"The data lie far outside the area for which their CRS, {known.name}, is meant. {cure}."
