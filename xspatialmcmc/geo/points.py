"""Point data as a Dataset along one dimension."""

from collections.abc import Hashable, Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ..checks import missing_name
from ..errors import Argument, Either, InputError, Message, warn
from .categories import CATEGORICAL, CODES, UNREAD
from .crs import as_wkt, spatial_ref
from .decoding import decoded

FILE_ROWS = "file_rows"  # in the encoding of `point`: each label's row in the file that it was read from


def file_rows(obj: xr.Dataset | xr.DataArray) -> np.ndarray | None:
    """The row that an editor shows for each point, if the points still have the labels that reading gave them."""
    if "point" not in obj.indexes or (rows := obj["point"].encoding.get(FILE_ROWS)) is None:
        return None
    labels = obj.indexes["point"]
    is_as_read = (
        labels.dtype.kind == "i" and labels.is_unique and 0 <= labels.min() <= labels.max() < len(rows)
    )
    return rows[labels] if is_as_read else None


def plain_values(column: pd.Series | pd.Index) -> np.ndarray:
    """A NumPy array, which Dask and netCDF take where pandas' own types fail."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(copy=True)
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.to_numpy(dtype="datetime64[ns]")
    if isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
        column = column.astype(str)
    return column.to_numpy(dtype=object, na_value=np.nan)


def plain_variable(values: np.ndarray, attrs: dict[str, Any]) -> xr.Variable:
    """Along `point`. xarray would search text for dates, which takes longer than reading it."""
    return xr.Variable("point", values, attrs, fastpath=values.dtype == object)


def plain_labels(index: pd.Index) -> np.ndarray:
    return plain_values(index.map(str) if isinstance(index, pd.MultiIndex) else index)


def point_coordinates(geometry: np.ndarray) -> dict[str, np.ndarray]:
    """A missing or empty geometry gives NaN, so that `fit` counts it with the other incomplete rows."""
    single = (shapely.get_type_id(geometry) == shapely.GeometryType.MULTIPOINT) & (
        shapely.get_num_geometries(geometry) == 1
    )
    geometry = np.where(single, shapely.get_geometry(geometry, 0), geometry)
    present = ~(shapely.is_missing(geometry) | shapely.is_empty(geometry))
    others = geometry[present & (shapely.get_type_id(geometry) != shapely.GeometryType.POINT)]
    if len(others):
        kinds = ", ".join(sorted({shape.geom_type for shape in others}))
        raise InputError(
            f"Geometries must be points, but {len(others)} of {len(geometry)} are {kinds}. ",
            Either(
                "Use gdf.explode() for multipoints, or gdf.set_geometry(gdf.centroid) for lines and polygons. "
                "To predict within polygons, give them to make_grid.",
                "Convert them to single points or centroids in a GIS. To map within polygons, give them as --mask.",
            ),
        )
    has_z = bool(shapely.has_z(geometry[present]).any())
    values = np.full((len(geometry), 2 + has_z), np.nan)
    values[present] = shapely.get_coordinates(geometry[present], include_z=has_z)
    return dict(zip("xyz", values.T.copy(), strict=False))


def point_dataset(
    axes: Mapping[str, np.ndarray], variables: Mapping[str, xr.Variable], index: pd.Index, crs: str | None
) -> xr.Dataset:
    coords: dict[str, Any] = {name: ("point", values) for name, values in axes.items()}
    coords |= {"point": plain_labels(index), "spatial_ref": spatial_ref(crs)}
    kept = {}
    for name, variable in variables.items():
        if (
            name in axes
            and variable.dtype.kind in "fiu"
            and np.array_equal(variable.values, axes[name], True)
        ):
            continue
        stored = name
        while stored in coords or (stored != name and stored in variables):
            stored += "_column"
        if stored != name:
            warn(f"The column {name!r} is renamed {stored!r}, as a coordinate has its name.")
        kept[stored] = variable
    return xr.Dataset(kept, coords)


def from_geodataframe(gdf: gpd.GeoDataFrame) -> xr.Dataset:
    """Turn a GeoDataFrame of points into a Dataset that `nsgp.fit` takes.

    Parameters
    ----------
    gdf : geopandas.GeoDataFrame
        Point geometries, in any CRS.

    Returns
    -------
    xarray.Dataset
        Along `point`, which holds the frame's index: coordinates `x`, `y`, `z` if the points have it, and
        `spatial_ref`, with a variable for each column. A column whose name is taken by a coordinate, and
        which holds something else, gets the suffix `_column`, with a warning.

    Examples
    --------
    >>> import geopandas as gpd
    >>> gdf = gpd.GeoDataFrame({"ph": [6.1, 7.0]}, geometry=gpd.points_from_xy([5, 6], [52, 53]), crs=4326)
    >>> xsm.from_geodataframe(gdf)["ph"].values
    array([6.1, 7. ])
    """
    if isinstance(gdf, gpd.GeoSeries):
        gdf = gpd.GeoDataFrame(geometry=gdf)
    if not isinstance(gdf, gpd.GeoDataFrame) or gdf.active_geometry_name not in gdf.columns:
        raise InputError(
            f"Expected a GeoDataFrame with a geometry column, not this {type(gdf).__name__}. Make one with "
            "geopandas.GeoDataFrame(df, geometry=geopandas.points_from_xy(df.x, df.y), crs=...)."
        )
    names = pd.Index([str(name) for name in gdf.columns])
    if names.has_duplicates:
        raise InputError(f"Column names repeat: {', '.join(names[names.duplicated()])}. Rename them.")
    variables = {
        name: xr.Variable(
            "point",
            plain_values(column),
            {CATEGORICAL: 1} if isinstance(column.dtype, pd.CategoricalDtype) else {},
        )
        for name, (label, column) in zip(names, gdf.items(), strict=True)
        if label != gdf.active_geometry_name
    }
    axes = point_coordinates(np.asarray(gdf.geometry.array))
    return point_dataset(axes, variables, gdf.index, as_wkt(gdf.crs))


def numeric(ds: xr.Dataset, name: Hashable, role: str) -> xr.DataArray:
    """The named variable, lazy if it was, provided that it holds numbers."""
    if not isinstance(name, Hashable) or name not in ds.variables:
        raise missing_name(role, name, ds.variables)
    variable = ds[name]
    if not isinstance(variable.dtype, np.dtype):  # pandas' nullable types, which Dask does not take
        plain = plain_values(pd.Series(variable.data))
        variable = xr.DataArray(plain, variable.coords, variable.dims, name, variable.attrs)
    if variable.dtype.kind in "fiub":
        return decoded(variable)
    values = pd.Series(np.asarray(variable).ravel())
    if variable.dtype.kind == "O" and pd.api.types.infer_dtype(values) in _NUMBERS_AS_OBJECTS:
        return variable.copy(
            data=pd.to_numeric(values).to_numpy(float, na_value=np.nan).reshape(variable.shape)
        )
    cure = (
        Message(" If it names classes, list it in ", Argument("categorical", ...), ".")
        if role == "covariate"
        else ""
    )
    if reason := variable.attrs.get(UNREAD) or variable.attrs.get(CODES):
        raise InputError(f"The {role} {name!r} must be numeric, but was read as text: ", reason, ".", cure)
    present = values.dropna().astype(str)
    unreadable = present[pd.to_numeric(present, errors="coerce").isna()]
    example = next(iter(unreadable if len(unreadable) else present), None)
    if len(present) and present.str.fullmatch("(?i)[NSEW]{1,3}").mean() > 0.5 and role == "target":
        raise InputError(
            f"The target {name!r} holds compass directions, such as {example!r}, which wrap round. Write them as "
            "angles, map their sine and their cosine, and take the arctan2 of the two means."
        )
    raise InputError(
        f"The {role} {name!r} must be numeric, but holds text or dates, such as {example!r}. "
        "Correct such values, or ",
        Either("set them to NaN if they are missing.", "list them in --missing if nothing was measured."),
        cure,
    )


_NUMBERS_AS_OBJECTS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


def finite_or_missing(values: np.ndarray, name: Hashable, role: str) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    if np.isinf(values).any():
        raise InputError(
            f"The {role} {name!r} has {np.isinf(values).sum()} infinite values. "
            "Correct them, or set them to NaN to leave them out."
        )
    return values
