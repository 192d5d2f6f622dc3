"""The places to predict at, whichever way they were given."""

import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr

from ..checks import missing_name
from ..errors import InputError
from .crs import crs_of, grid_mapping, same_crs, spatial_ref
from .frame import Frame
from .grids import refuse_oversized, stored_transform
from .points import finite_or_missing, from_geodataframe, numeric, with_coordinates

_SYNONYMS = {"x": ("lon", "longitude", "easting"), "y": ("lat", "latitude", "northing"), "z": ()}


@dataclass(frozen=True, eq=False)
class Locator:
    """Finds places by their flat index. It is small enough to send to every worker."""

    axes: tuple[np.ndarray, ...]  # x first: the labels of a grid's axes, or the coordinates of each point
    is_grid: bool
    crs: str | None
    frame: Frame

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes[::-1]) if self.is_grid else (len(self.axes[0]),)

    @property
    def is_even(self) -> bool:
        """Whether these are cells in order along every axis, none more than twice as wide as another."""
        steps = [np.diff(axis) * np.sign(axis[-1] - axis[0]) for axis in self.axes if len(axis) > 1]
        return self.is_grid and all(0 < step.max() <= 2 * step.min() for step in steps)

    def located(self) -> np.ndarray:
        """The indices of the places whose coordinates are known."""
        return (
            np.arange(math.prod(self.shape))
            if self.is_grid
            else np.flatnonzero(~np.isnan(self.axes).any(axis=0))
        )

    def as_given(self, index: np.ndarray) -> np.ndarray:
        """Coordinates in their own CRS, as (place, axis)."""
        along = np.unravel_index(index, self.shape)[::-1] if self.is_grid else [index] * len(self.axes)
        return np.column_stack([axis[where] for axis, where in zip(self.axes, along, strict=True)])

    def __call__(self, index: np.ndarray) -> np.ndarray:
        """Model coordinates, as (place, axis)."""
        return self.frame.to_model(self.as_given(index), self.crs)


@dataclass(frozen=True, eq=False)
class Places:
    source: xr.Dataset  # the user's variables, on the dimensions below
    dims: tuple[str, ...]
    locator: Locator

    @property
    def coords(self) -> dict[Hashable, xr.Variable]:
        """The labels that results on these places carry."""
        coords = {
            name: coord.variable
            for name, coord in self.source.coords.items()
            if coord.ndim == 1 and coord.dims[0] in self.dims and name not in ("chain", "draw", "axis")
        }
        transform = stored_transform(self.source) if self.locator.is_grid else None
        return {**coords, "spatial_ref": spatial_ref(self.locator.crs, transform)}

    @property
    def is_in_data_crs(self) -> bool:
        return same_crs(self.locator.crs, self.locator.frame.crs)

    def variable(self, name: str, role: str) -> xr.Variable:
        """A numeric variable, spread over all the places."""
        variable = numeric(self.source, name, role).variable.to_base_variable()
        variable = variable.squeeze(
            [dim for dim in variable.dims if dim not in self.dims and variable.sizes[dim] == 1]
        )
        extra = [str(dim) for dim in variable.dims if dim not in self.dims]
        if extra:
            raise InputError(
                f"The {role} {name!r} also varies along {', '.join(extra)}. Select one with isel."
            )
        return variable.set_dims(dict(zip(self.dims, self.locator.shape, strict=True)))

    @property
    def mask(self) -> xr.Variable | None:
        return self.variable("mask", "mask") if "mask" in self.source.variables else None


def _as_dataset(where: Any) -> xr.Dataset:
    if isinstance(where, gpd.GeoDataFrame | gpd.GeoSeries):
        return from_geodataframe(where)
    if isinstance(where, xr.DataArray):
        named = where.name is not None and where.name not in where.coords
        return (where.to_dataset() if named else where.coords.to_dataset()).assign_attrs(where.attrs)
    if isinstance(where, xr.Dataset):
        return with_coordinates(where)
    raise InputError(
        f"Cannot predict on a {type(where).__name__}. Give a grid from make_grid, a raster, "
        "a point Dataset or a GeoDataFrame."
    )


def _axis_names(ds: xr.Dataset, fitted: Sequence[str], has_crs: bool) -> list[str]:
    """The variables that stand for the fitted axes. A CRS describes x and y, so those then come first."""
    others_will_do = not any(name in ds.variables for name in fitted)
    names = []
    for own, usual in zip(fitted, "xyz", strict=False):
        known = [usual, *_SYNONYMS[usual]]
        if has_crs and usual != "z":
            candidates = [usual, own, *known]
        else:
            candidates = [own, *(name for name in known if others_will_do or own in known or name in ds.dims)]
        found = [name for name in candidates if name in ds.variables]
        if not found:
            raise missing_name("coordinate", own, ds.variables)
        names.append(found[0])
    return names


def _checked_crs(ds: xr.Dataset, frame: Frame) -> str | None:
    crs = crs_of(ds)
    if crs is None and frame.crs is not None:
        warnings.warn("The places to predict at have no CRS, so the data's is assumed.", stacklevel=4)
    if crs is not None and frame.crs is None:
        warnings.warn("The data had no CRS, so that of the places to predict at is assumed.", stacklevel=4)
    return crs or frame.crs


def as_places(where: Any, axis_names: Sequence[str], frame: Frame) -> Places:
    """Read a grid or points. `axis_names` are the coordinates that the model was fitted on."""
    ds = _as_dataset(where)
    transform = stored_transform(ds)
    if transform is not None and (transform.b or transform.d):
        raise InputError("The grid is rotated. Make a north-up one with make_grid or rio.reproject.")
    names = _axis_names(ds, axis_names, frame.crs is not None)
    if all(ds[name].ndim == 0 for name in names):  # one point, picked out with isel
        ds = ds.reset_coords(names).expand_dims("point")
    columns = [numeric(ds, name, "coordinate") for name in names]
    along = [column.dims[0] for column in columns if column.ndim == 1]
    is_grid = len(set(along)) == len(names) and (len(names) > 1 or along == names)
    if len(along) < len(names) or not (is_grid or len(set(along)) == 1):
        found = ", ".join(f"{name} along {column.dims}" for name, column in zip(names, columns, strict=True))
        raise InputError(
            f"Coordinates must share one dimension (points) or each have its own (a grid): {found}."
        )
    axes = tuple(finite_or_missing(column.values, column.name, "coordinate") for column in columns)
    if not all(len(axis) for axis in axes):
        raise InputError("There are no places to predict at: `where` is empty.")
    locator = Locator(axes, is_grid, _checked_crs(ds, frame), frame)
    if len(axes) == 1 and not same_crs(locator.crs, frame.crs):
        raise InputError("A single coordinate cannot be reprojected. Give the places in the data's CRS.")
    ds = ds.set_coords(names)
    if not is_grid:
        if np.isnan(axes).any(axis=0).all():
            raise InputError("None of the points to predict at has coordinates. Check their geometry.")
        return Places(ds if along[0] == "point" else ds.rename({along[0]: "point"}), ("point",), locator)
    if any(np.isnan(axis).any() for axis in axes):
        raise InputError("A grid's coordinates must not be missing. Leave out the rows or columns with NaN.")
    refuse_oversized(locator.shape, "Check the grid's resolution against the units of its CRS.")
    ds = ds.swap_dims({dim: name for dim, name in zip(along, names, strict=True) if dim != name})
    ds = ds.rename({name: usual for name, usual in zip(names, "xyz", strict=False) if name != usual})
    return Places(
        ds.assign_coords(spatial_ref=((), 0, grid_mapping(ds))), tuple("xyz"[: len(names)][::-1]), locator
    )
