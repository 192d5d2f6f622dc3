"""Bring the many forms of points and grids to one: a Dataset whose coordinates are plain numbers."""

from collections.abc import Hashable
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from affine import Affine

from ..errors import InputError, warn
from .axis_names import are_lon_lat, coordinate_pairs
from .crs import LON_LAT, as_wkt, crs_of, grid_mapping, is_plain_lon_lat, parsed, spatial_ref, unit_name
from .points import from_geodataframe

MESH = ("xc", "yc")  # rioxarray's names for the coordinates of a rotated grid's cells
_OF_ONE_BAND = {"scales": "scale_factor", "offsets": "add_offset"}
_METRES = {"km": 1000.0, "kilometre": 1000.0, "kilometer": 1000.0, "m": 1.0, "metre": 1.0, "meter": 1.0}
_ROUND_THE_EARTH = 4e7  # metres
_MOST_MESH_CELLS = 200_000_000


def stored_transform(obj: xr.Dataset | xr.DataArray) -> Affine | None:
    """The transform kept with the CRS. Slicing leaves it stale, so only its cell size and rotation count."""
    text = grid_mapping(obj).get("GeoTransform")
    return None if text is None else Affine.from_gdal(*map(float, text.split()))


def current_transform(ds: xr.Dataset) -> Affine | None:
    """The stored transform, brought up to date with the coordinates. Uneven cells have none."""
    stored = stored_transform(ds)
    if stored is None or not {"x", "y"} <= set(ds.dims):
        return stored
    if has_mesh(ds):
        return mesh_transform(ds) if min(ds.sizes["x"], ds.sizes["y"]) > 1 else stored
    terms = []
    for name, size in (("x", stored.a), ("y", stored.e)):
        centers = ds[name].values.astype(float)
        size = (centers[-1] - centers[0]) / (len(centers) - 1) if len(centers) > 1 else size
        if np.abs(centers - centers[0] - size * np.arange(len(centers))).max() > 0.01 * abs(size):
            return None
        terms += [size, centers[0] - size / 2]
    current = Affine(terms[0], 0, terms[1], 0, *terms[2:])
    return stored if current.almost_equals(stored, 1e-8 * abs(current.a)) else current


def in_crs_unit(obj: Any) -> Any:
    """CF lets the axes of a projection count in kilometres, whatever its CRS counts in."""
    for name in ("x", "y"):
        unit = str(obj[name].attrs.get("units", "")).removesuffix("s") if name in obj.coords else ""
        if unit in _METRES and (crs := crs_of(obj)) and parsed(crs).is_projected:
            factor = _METRES[unit] / parsed(crs).axis_info[0].unit_conversion_factor
            # Arithmetic keeps attributes, so coordinates that were converted may still claim their old unit.
            if abs(factor - 1) > 0.01 and np.nanmax(np.abs(obj[name])) * _METRES[unit] < _ROUND_THE_EARTH:
                warn(f"{name} is in {unit}, and is converted to the CRS's {unit_name(crs)}.")
                attrs = obj[name].attrs | {"units": unit_name(crs)}
                obj = obj.assign_coords(
                    {name: (obj[name].dims, obj[name].values.astype(float) * factor, attrs)}
                )
    return obj


def on_x_and_y(obj: Any) -> Any:
    """A result that has kept the user's names for its axes, such as lon and lat, under the usual ones."""
    if {"x", "y"} <= set(obj.dims):
        return obj
    pair = next(iter(coordinate_pairs(obj.dims)), None)
    if pair is None or {"x", "y"} & set(obj.coords) - set(pair):
        return obj
    if pair.is_lon_lat and crs_of(obj) is None:
        obj = obj.assign_coords(spatial_ref=spatial_ref(LON_LAT))
    return obj.rename({old: new for old, new in zip(pair[:2], "xy", strict=True) if old != new})


def has_mesh(obj: xr.Dataset | xr.DataArray) -> bool:
    return all(name in obj.coords and obj[name].ndim == 2 for name in MESH)


def positions(transform: Affine, columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b, c, d, e, f = transform.a, transform.b, transform.c, transform.d, transform.e, transform.f
    return a * columns + b * rows + c, d * columns + e * rows + f


def _geometry_variable(ds: xr.Dataset) -> Hashable | None:
    names = [
        name
        for name, variable in ds.variables.items()
        if variable.ndim == 1
        and (
            str(variable.dtype) == "geometry"
            or (
                variable.dtype == object
                and not variable.chunks
                and shapely.is_geometry(variable[:50].values).any()
            )
        )
    ]
    if "geometry" not in names and "x" in ds.variables:
        return None
    if len(names) > 1 and "geometry" not in names:
        raise InputError(f"There are several geometries: {', '.join(map(str, names))}. Drop all but one.")
    return "geometry" if "geometry" in names else next(iter(names), None)


def _from_geometry(ds: xr.Dataset, name: Hashable) -> xr.Dataset:
    """From `gdf.to_xarray()`, which keeps the CRS on the array, or an xvec cube, which keeps it on the index."""
    variable, dim = ds[name], ds[name].dims[0]
    crs = (
        getattr(ds.xindexes.get(name), "crs", None)
        or getattr(variable.data, "crs", None)
        or variable.attrs.get("crs")
    )
    points = from_geodataframe(gpd.GeoSeries(np.asarray(variable.data), crs=crs)).drop_vars("point")
    names = [coord for coord in points.coords if coord != "z" or coord not in ds.variables]
    coords = {
        coord: (dim, points[coord].values) if points[coord].ndim else points[coord].variable
        for coord in names
    }
    ds = ds.drop_vars([name, *names], errors="ignore").assign_coords(coords)
    return ds.rename_dims({dim: "point"}) if dim == name else ds


def _from_geobox(box: Any) -> xr.Dataset:
    transform, (height, width) = box.transform, box.shape
    x, y = np.arange(width) + 0.5, np.arange(height) + 0.5
    if not (transform.b or transform.d):
        x, y = transform.c + transform.a * x, transform.f + transform.e * y
    crs = None if box.crs is None else as_wkt(box.crs.to_wkt())
    return xr.Dataset(coords={"y": y, "x": x, "spatial_ref": spatial_ref(crs, transform)})


def _with_mesh(ds: xr.Dataset) -> xr.Dataset:
    """Give a rotated or curved grid the dimensions y and x, and each cell's position in MESH."""
    if set(MESH) <= set(ds.dims) and not {"x", "y"} & set(ds.variables):  # some files call plain axes so
        ds = ds.rename(xc="x", yc="y")
    pairs = [MESH, *(pair[:2] for pair in coordinate_pairs(ds.variables))]
    found = next((pair for pair in pairs if all(name in ds.variables for name in pair)), None)
    transform = stored_transform(ds)
    dims: Any = next((pair[1::-1] for pair in coordinate_pairs(ds.dims)), None)
    if found and all(ds[name].ndim == 2 for name in found):
        dims = ds[found[0]].dims if dims is None else dims
        mesh = [ds[name].transpose(*dims).values for name in found]
        if are_lon_lat(*found) and not is_plain_lon_lat(crs_of(ds)):
            ds = ds.assign_coords(spatial_ref=spatial_ref(LON_LAT))
    elif transform is not None and dims and (transform.b or transform.d or not found):
        if ds.sizes[dims[0]] * ds.sizes[dims[1]] > _MOST_MESH_CELLS:
            raise InputError(
                f"A rotated grid may have {_MOST_MESH_CELLS:,} cells at most. Use a north-up one."
            )
        rows, columns = (_pixel_centers(ds, dim) for dim in dims)
        mesh = list(positions(transform, columns[None, :], rows[:, None]))
    else:
        return ds
    ds = ds.assign_coords({name: (dims, values) for name, values in zip(MESH, mesh, strict=True)})
    ds = ds.drop_vars({*dims, *(found or ())} - set(MESH), errors="ignore")
    return ds.rename_dims({dim: usual for dim, usual in zip(dims, "yx", strict=True) if dim != usual})


def _pixel_centers(ds: xr.Dataset, dim: Hashable) -> np.ndarray:
    """odc-geo labels a rotated grid by its pixels, which outlasts slicing."""
    labels = ds[dim].values
    is_pixels = dim in ds.coords and (labels % 1 == 0.5).all() and 0 < labels.min() <= labels.max() < 2e5
    return labels.astype(float) if is_pixels else np.arange(len(labels)) + 0.5


def _with_packing_by_band(ds: xr.Dataset) -> xr.Dataset:
    """`to_dataset("band")` moves a raster's nodata value, scale and offset from its bands to the Dataset."""
    packing = {key: ds.attrs[key] for key in ("_FillValue", "scale_factor", "add_offset") if key in ds.attrs}
    for name, variable in ds.data_vars.items():
        if by_band := {"scales", "offsets"} & {
            *variable.attrs,
            *ds.attrs,
        }:  # rioxarray's, where the bands differ
            if (
                "band" not in variable.coords
                or variable["band"].size > 1
                or not by_band <= set(variable.attrs)
            ):
                raise InputError(
                    "The raster's bands differ in scale or offset. Select one with sel(band=...)."
                )
            attrs, band = dict(variable.attrs), int(variable["band"].item()) - 1
            chosen = {_OF_ONE_BAND[key]: attrs.pop(key)[band] for key in by_band}
            ds = ds.assign({name: variable.drop_attrs(deep=False).assign_attrs(attrs | chosen)})
    bare = [
        name
        for name, variable in ds.data_vars.items()
        if packing and variable.ndim > 1 and not variable.attrs
    ]
    return ds.assign({name: ds[name].assign_attrs(packing) for name in bare})


def _with_crs_coordinate(ds: xr.Dataset) -> xr.Dataset:
    """As a coordinate, which each variable carries along. Longitude and latitude alone imply WGS 84."""
    pairs = [] if "x" in ds.variables or has_mesh(ds) else coordinate_pairs(ds.variables)
    if pairs and pairs[0].is_lon_lat and not is_plain_lon_lat(crs_of(ds)):
        return ds.assign_coords(spatial_ref=spatial_ref(LON_LAT))
    if "spatial_ref" in ds.coords or crs_of(ds) is None:
        return ds
    return ds.assign_coords(spatial_ref=spatial_ref(crs_of(ds), stored_transform(ds)))


def as_dataset(obj: Any) -> xr.Dataset:
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        return from_geodataframe(obj)
    if isinstance(obj, xr.DataArray):
        named = obj.name is not None and obj.name not in obj.coords
        crs = {"crs": obj.attrs["crs"]} if "crs" in obj.attrs else {}
        obj = (obj.to_dataset() if named else obj.coords.to_dataset()).assign_attrs(crs)
    elif all(hasattr(obj, name) for name in ("transform", "shape", "crs", "boundingbox")):
        obj = _from_geobox(obj)
    if not isinstance(obj, xr.Dataset):
        raise InputError(
            f"Cannot predict on a {type(obj).__name__}. Give a grid from make_grid, a raster, a GeoBox, "
            "a point Dataset or a GeoDataFrame."
        )
    if {"gcps", "rpcs"} & set(grid_mapping(obj)) and (stored_transform(obj) or Affine.identity()).is_identity:
        raise InputError(
            "The raster is placed by ground control points, and not by a grid. Warp it first, with gdalwarp or "
            "rio.reproject."
        )
    name = _geometry_variable(obj)
    return (
        _with_crs_coordinate(_with_mesh(_with_packing_by_band(in_crs_unit(obj))))
        if name is None
        else _from_geometry(obj, name)
    )


def mesh_transform(obj: xr.Dataset | xr.DataArray) -> Affine | None:
    """The transform of a grid with a MESH, or None if it is curved."""
    x, y = (obj[name].transpose("y", "x").values for name in MESH)
    height, width = x.shape
    if min(height, width) < 2:
        return None
    a, d = np.array([x[0, -1] - x[0, 0], y[0, -1] - y[0, 0]]) / (width - 1)
    b, e = np.array([x[-1, 0] - x[0, 0], y[-1, 0] - y[0, 0]]) / (height - 1)
    transform = Affine(a, b, x[0, 0] - (a + b) / 2, d, e, y[0, 0] - (d + e) / 2)
    even_x, even_y = positions(transform, np.arange(width)[None, :] + 0.5, np.arange(height)[:, None] + 0.5)
    return (
        transform
        if np.hypot(even_x - x, even_y - y).max() < 0.01 * abs(transform.determinant) ** 0.5
        else None
    )
