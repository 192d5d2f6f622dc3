"""The locations to predict at, whichever way they were given."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
import xarray as xr
from dask.base import tokenize

from ..checks import missing_name
from ..errors import Argument, InputError, warn
from .axis_names import are_lon_lat
from .crs import (
    LON_LAT,
    crs_of,
    full_turn,
    grid_mapping,
    is_geographic,
    is_plain_lon_lat,
    point_out_datum_shift,
    same_crs,
    spatial_ref,
)
from .decoding import decoded
from .forms import MESH, as_dataset, current_transform, has_mesh
from .frame import Frame
from .grids import refuse_oversized
from .points import finite_or_missing, numeric
from .polygons import as_polygons, lazy_mask, on_every_turn
from .times import Times, has_time_units, time_labels

_CHUNK = 1024
_SYNONYMS = {"x": ("lon", "longitude", "easting"), "y": ("lat", "latitude", "northing"), "z": ()}


@dataclass(frozen=True, eq=False)
class Locator:
    """Finds locations by their flat index. It is small enough to send to every worker."""

    axes: tuple[
        np.ndarray, ...
    ]  # x first and any time last: the labels of a grid's axes, or the coordinates of each point
    is_grid: bool
    crs: str | None
    frame: Frame
    mesh: tuple[
        np.ndarray, ...
    ] = ()  # the place of each cell of a rotated or curved grid, or of each station

    @property
    def token(self) -> str:
        return tokenize(self.axes, self.is_grid, self.crs, repr(self.frame), self.mesh)

    @property
    def spatial_axes(self) -> tuple[np.ndarray, ...]:
        return self.axes[:-1] if self.frame.timeline else self.axes

    @property
    def closes_on_itself(self) -> bool:
        """Whether a grid's two ends meet, as they do when it goes round the globe."""
        if not self.is_grid or len(self.spatial_axes) != 2 or self.shape[-1] < 8:
            return False
        height, width = self.shape[-2:]
        first, second, last = self(height // 2 * width + np.array([0, 1, width - 1]))
        return bool(np.linalg.norm(last - first) < width / 8 * np.linalg.norm(second - first))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes[::-1]) if self.is_grid else (len(self.axes[0]),)

    @property
    def is_even(self) -> bool:
        """Whether these are cells in order along every axis, none more than twice as wide as another.

        Dates need only be in order.
        """
        if not self.is_grid or (self.mesh and self.mesh[0].ndim == 1):
            return False
        steps = [np.diff(axis) * np.sign(axis[-1] - axis[0]) for axis in self.axes]
        widths = [step for step in steps[: len(self.spatial_axes)] if len(step)]
        return all((step > 0).all() for step in steps) and all(
            step.max() <= 2 * step.min() for step in widths
        )

    def located(self) -> np.ndarray:
        """The indices of the locations whose coordinates are known."""
        return (
            np.arange(math.prod(self.shape))
            if self.is_grid
            else np.flatnonzero(~np.isnan(self.axes).any(axis=0))
        )

    def as_given(self, index: np.ndarray) -> np.ndarray:
        """Coordinates in their own CRS, as (location, axis)."""
        if self.mesh:
            date, cell = np.divmod(index, self.mesh[0].size)
            times = [self.axes[-1][date]] if self.frame.timeline else []
            return np.column_stack([*(axis.flat[cell] for axis in self.mesh), *times])
        along = np.unravel_index(index, self.shape)[::-1] if self.is_grid else [index] * len(self.axes)
        return np.column_stack([axis[where] for axis, where in zip(self.axes, along, strict=True)])

    def __call__(self, index: np.ndarray) -> np.ndarray:
        """Model coordinates, as (location, axis)."""
        return self.frame.to_model(self.as_given(index), self.crs)


@dataclass(frozen=True, eq=False)
class Locations:
    source: xr.Dataset  # the user's variables, on the dimensions below
    dims: tuple[str, ...]
    locator: Locator
    inside: xr.Variable | None = None

    @property
    def coords(self) -> dict[Hashable, xr.Variable]:
        """The labels that results on these locations carry."""
        coords = {
            name: coord.variable
            for name, coord in self.source.coords.items()
            if (name in MESH or (coord.ndim == 1 and coord.dims[0] in self.dims))
            and name not in ("chain", "draw", "axis")
        }
        transform = current_transform(self.source) if self.locator.is_grid else None
        return {**coords, "spatial_ref": spatial_ref(self.locator.crs, transform)}

    @property
    def is_in_data_crs(self) -> bool:
        return same_crs(self.locator.crs, self.locator.frame.crs)

    def variable(self, name: str, role: str, as_classes: bool = False) -> xr.Variable:
        """A variable, spread over all the locations. On a grid it is lazy, so that no file is read whole."""
        if name not in self.source.variables:
            cure = (
                " The locations to predict at must carry it: add it with xsm.sample_rasters, or as a column."
            )
            raise InputError(str(missing_name(role, name, self.source.variables)), cure)
        array = xr.DataArray(self.source.variables[name].to_base_variable(), name=name)
        if self.locator.is_grid and not array.chunks and array.dtype.kind in "fiub":
            array = array.chunk(dict.fromkeys(array.dims, _CHUNK))
        if as_classes:
            variable = decoded(array if array.chunks else array.copy(data=np.asarray(array))).variable
        else:
            variable = numeric(array.to_dataset(), name, role).variable.to_base_variable()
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

    def within(self, polygons: Any) -> "Locations":
        """Only those in the polygons are wanted."""
        locator, area = self.locator, as_polygons(polygons, self.locator.crs).union_all()
        if len(locator.mesh or locator.spatial_axes) < 2:
            raise InputError("Locations on a line cannot be masked by polygons. Leave mask out.")
        area = on_every_turn(area, full_turn(locator.crs)) if is_geographic(locator.crs) else area
        x, y = (locator.mesh or locator.axes)[:2]
        if not shapely.intersects(
            area, shapely.envelope(shapely.multipoints([(f(x), f(y)) for f in (np.nanmin, np.nanmax)]))
        ):
            raise InputError("The mask covers none of the locations to predict at. Check its CRS.")
        inside = (
            lazy_mask(area, x, y)
            if locator.is_grid and not locator.mesh
            else shapely.intersects_xy(area, x, y)
        )
        return replace(
            self,
            inside=xr.Variable(self.dims[-inside.ndim :], inside).set_dims(
                dict(zip(self.dims, locator.shape, strict=True))
            ),
        )

    @property
    def wanted(self) -> xr.Variable | None:
        """By a grid's own `mask`, and by polygons."""
        mask = self.mask if self.locator.is_grid else None
        if mask is None or self.inside is None:
            return self.inside if mask is None else mask
        return mask.fillna(0).astype(bool) & self.inside


def _axis_names(ds: xr.Dataset, fitted: Sequence[str], has_crs: bool) -> list[str]:
    """The variables that stand for the fitted axes. A CRS describes x and y, so those then come first."""
    others_will_do = not any(name in ds.variables for name in fitted)
    names = []
    for axis, usual in zip(fitted, "xyz", strict=False):
        known = [usual, *_SYNONYMS[usual]]
        if has_crs and usual != "z":
            candidates = [usual, axis, *known]
        else:
            candidates = [
                axis,
                *(name for name in known if others_will_do or axis in known or name in ds.dims),
            ]
        found = [name for name in candidates if name in ds.variables]
        if not found:
            raise missing_name("coordinate", axis, ds.variables)
        names.append(found[0])
    return names


def _checked_crs(crs: str | None, frame: Frame) -> str | None:
    if crs is None and frame.crs is not None:
        warn("The locations to predict at have no CRS, so the data's is assumed.")
    if crs is not None and frame.crs is None:
        warn("The data had no CRS, so that of the locations to predict at is assumed.")
    point_out_datum_shift(crs, frame.crs)
    return crs or frame.crs


def _with_times(places: Locations, name: str, frame: Frame) -> Locations:
    """Each point has its own time, or else all the places have all the times."""
    ds, locator = places.source, places.locator
    found = next((known for known in (name, "time") if known in ds.variables), None)
    if found is None or frame.timeline is None:
        raise InputError(
            f"This fit has time, so the locations need it too, as {name!r}. Give make_grid the dates with ",
            *(Argument("time", ...), ", or give the points a column of them."),
        )
    times = frame.timeline.numbers(ds[found], found)
    if ds[found].dims == ("point",):
        return Locations(
            ds.set_coords(found), places.dims, replace(locator, axes=(*locator.axes, times), frame=frame)
        )
    if times.ndim > 1 or set(ds[found].dims) & set(places.dims):
        raise InputError(
            f"{found!r} must have a dimension of its own, but lies along {ds[found].dims}. Give points."
        )
    if not times.size or np.isnan(times).any():
        raise InputError(f"Some or all of the times in {found!r} are missing. Leave them out.")
    along, labels = ds[found].dims, ds[found].values.ravel()
    if labels.dtype.kind in "OUT" or has_time_units(ds[found]):
        labels = time_labels(ds[found], Times(times, frame.timeline.calendar))
    ds = ds.drop_vars({found, "time"}, errors="ignore").rename_dims(
        {dim: "time" for dim in along if dim != "time" and dim in ds.drop_vars(found).dims}
    )
    if not locator.is_grid:
        if np.isnan(locator.axes).any():
            raise InputError("Some of the points have no coordinates. Leave them out.")
        locator = replace(
            locator, axes=(np.arange(len(locator.axes[0]), dtype=float),), is_grid=True, mesh=locator.axes
        )
    locator = replace(locator, axes=(*locator.axes, times.ravel()), frame=frame)
    refuse_oversized(locator.shape, "Ask for fewer dates, or for larger cells.")
    return Locations(ds.assign_coords(time=labels), ("time", *places.dims), locator)


def as_locations(where: Any, axis_names: Sequence[str], frame: Frame, time: str | None = None) -> Locations:
    """Read a grid or points. `axis_names` and `time` are the coordinates that the model was fitted on."""
    places = _places(as_dataset(where), axis_names, frame.spatial)
    return _with_times(places, time, frame) if time else places


def _places(ds: xr.Dataset, axis_names: Sequence[str], frame: Frame) -> Locations:
    if has_mesh(ds):
        if len(axis_names) != 2:
            raise InputError(
                f"A rotated or curved grid has two axes, but the fit has {len(axis_names)}. Give points."
            )
        mesh = tuple(np.ascontiguousarray(ds[name], dtype=float) for name in MESH)
        if not np.isfinite(mesh).all():
            raise InputError("Some cells of the grid have no position. Cut them off, or give points.")
        pixels = tuple(np.arange(ds.sizes[dim], dtype=float) for dim in "xy")
        return Locations(ds, ("y", "x"), Locator(pixels, True, _checked_crs(crs_of(ds), frame), frame, mesh))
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
        raise InputError("There are no locations to predict at: `where` is empty.")
    by_name = len(names) > 1 and are_lon_lat(*names[:2]) and not is_plain_lon_lat(crs_of(ds))
    locator = Locator(axes, is_grid, _checked_crs(LON_LAT if by_name else crs_of(ds), frame), frame)
    if len(axes) == 1 and not same_crs(locator.crs, frame.crs):
        raise InputError("A single coordinate cannot be reprojected. Give the locations in the data's CRS.")
    ds = ds.set_coords(names)
    if not is_grid:
        if np.isnan(axes).any(axis=0).all():
            raise InputError("None of the points to predict at has coordinates. Check their geometry.")
        return Locations(ds if along[0] == "point" else ds.rename({along[0]: "point"}), ("point",), locator)
    if any(np.isnan(axis).any() for axis in axes):
        raise InputError("A grid's coordinates must not be missing. Leave out the rows or columns with NaN.")
    for column in columns:
        if column.dtype == np.float32 and column.size > 1:
            step, rounding = (
                np.ptp(column.values) / (column.size - 1),
                np.spacing(np.abs(column.values).max()),
            )
            if rounding > step / 4:
                warn(
                    f"{column.name} is stored as float32, whose precision of {rounding:g} is too coarse for cells of "
                    f"{step:.3g}. Make the grid again with float64 coordinates."
                )
    refuse_oversized(locator.shape, "Check the grid's resolution against the units of its CRS.")
    ds = ds.swap_dims({dim: name for dim, name in zip(along, names, strict=True) if dim != name})
    ds = ds.rename({name: usual for name, usual in zip(names, "xyz", strict=False) if name != usual})
    return Locations(
        ds.assign_coords(spatial_ref=((), 0, grid_mapping(ds))), tuple("xyz"[: len(names)][::-1]), locator
    )
