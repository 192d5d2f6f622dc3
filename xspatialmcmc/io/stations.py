"""The stations, profiles or tracks of a netCDF file, as CF's discrete sampling geometries lay them out."""

import math
import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import Argument, InputError
from ..geo.axis_names import coordinate_pairs, matching
from ..geo.crs import crs_of, is_plain_lon_lat
from ..geo.decoding import VALID_RANGE, decoded
from ..geo.times import decoded_times, has_time_units
from .netcdf import opened_netcdf
from .tables.header import no_coordinates
from .tables.reading import Reading, listed

# The attributes by which CF marks x and y, in the order in which they are trusted.
_AXES = (
    ("standard_name", "longitude", "latitude"),
    ("standard_name", "projection_x_coordinate", "projection_y_coordinate"),
)
_AXES_WITHOUT_NAMES = (("units", "degrees?_?(east|E)", "degrees?_?(north|N)"), ("axis", "X", "Y"))
_DESCRIPTIONS = ("units", "long_name", "standard_name", "positive")


class NoPointsError(InputError):
    """The file holds a grid."""


def _marked_pairs(ds: xr.Dataset, marks: tuple[tuple[str, str, str], ...]) -> list[tuple[str, str]]:
    pairs = []
    for key, *patterns in marks:
        x, y = (
            [
                str(name)
                for name, variable in ds.variables.items()
                if re.fullmatch(pattern, str(variable.attrs.get(key)))
            ]
            for pattern in patterns
        )
        pairs += [(x[-1], y[-1])] if x and y else []
    return pairs


def _coordinates(ds: xr.Dataset, reading: Reading) -> tuple[str, str]:
    if reading.x and reading.y:
        x, y = matching(reading.x, ds.variables), matching(reading.y, ds.variables)
        pairs = [(x, y)] if x and y else []
    else:
        named = [pair[:2] for pair in coordinate_pairs(ds.variables, loosely=True)[::-1]]
        pairs = [*_marked_pairs(ds, _AXES), *named, *_marked_pairs(ds, _AXES_WITHOUT_NAMES)]
    if not pairs:
        raise no_coordinates([str(name) for name in ds.variables], reading)
    return pairs[0]


def without_bounds(ds: xr.Dataset) -> xr.Dataset:
    """A cell's bounds describe its coordinate, and are no further observations."""
    named = {
        str(variable.attrs.get(key))
        for variable in ds.variables.values()
        for key in ("bounds", "climatology")
    }
    usual = {f"{name}_{ending}" for name in ds.variables for ending in ("bnds", "bounds")}
    return ds.drop_vars([name for name in named | usual if name in ds.variables and ds[name].ndim])


def _links(ds: xr.Dataset) -> dict[Hashable, tuple[Hashable, Hashable]]:
    """Each variable that counts or indexes, with the dimension of the features and that of their elements."""
    links: dict[Hashable, tuple[Hashable, Hashable]] = {}
    for name, variable in ds.variables.items():
        if variable.ndim == 1 and (elements := str(variable.attrs.get("sample_dimension"))) in ds.dims:
            links[name] = variable.dims[0], elements
        elif variable.ndim == 1 and (features := str(variable.attrs.get("instance_dimension"))) in ds.dims:
            links[name] = features, variable.dims[0]
    return links


def _unragged(ds: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Spread each feature over its elements: stations over their profiles, and then profiles over their levels."""
    while links := _links(ds):
        inner = {elements for _, elements in links.values()}
        name = next(
            (name for name, (features, _) in links.items() if features not in inner), next(iter(links))
        )
        (features, elements), link = links[name], ds[name].values.astype(float)
        if "sample_dimension" in ds[name].attrs:
            counts = np.where(link > 0, link, 0)
            is_sound = counts.sum() <= ds.sizes[elements]
            owners = np.arange(len(counts)).repeat(counts.astype(int)) if is_sound else np.empty(0, int)
            used = np.arange(len(owners))
        else:  # CF lets a file keep unused slots, whose index is missing
            used = np.flatnonzero(link >= 0)
            owners = link[used].astype(int)
            is_sound = (owners < ds.sizes[features]).all()
        if not is_sound:
            raise InputError(
                f"In {reading.name}, {name!r} does not fit the dimensions {features} and {elements}. CF counts the "
                "features from 0, and gives each element to one of them. Mend the file."
            )
        if len(used) < ds.sizes[elements] and not any(other == elements for other, _ in links.values()):
            ds = ds.isel({elements: used})
        elif (
            len(used) < ds.sizes[elements]
        ):  # an unused profile keeps its place, so that the counts stay in step
            owners = pd.Series(owners, used).reindex(range(ds.sizes[elements]), fill_value=-1).to_numpy()
            ds = ds.pad({features: (0, 1)})
        ds = (
            ds.drop_vars([name]).drop_indexes([features], errors="ignore")
            if features in ds.indexes
            else ds.drop_vars([name])
        )
        ds = ds.isel({features: xr.Variable([elements], owners)})
    return ds


def _is_time(variable: xr.DataArray) -> bool:
    names = {str(variable.name).lower(), str(variable.attrs.get("standard_name"))}
    return has_time_units(variable) or "time" in names or variable.attrs.get("axis") == "T"


def decoded_variable(variable: xr.DataArray, reading: Reading) -> xr.Variable:
    """Times that cannot be decoded stay numbers, as the rest of the file may be all that is wanted."""
    if variable.name in reading.as_numbers:
        variable = variable.copy(deep=False)
        variable.attrs = {key: value for key, value in variable.attrs.items() if key not in VALID_RANGE}
        return decoded(variable).variable
    values = decoded(variable).variable.to_base_variable()
    if has_time_units(values):
        try:
            return decoded_times(values, str(variable.name))
        except InputError as error:
            reading.warn(error.args[0])
    return values


def _as_columns(ds: xr.Dataset, pair: tuple[str, str], reading: Reading) -> dict[str, xr.Variable]:
    along = ds[pair[0]].dims
    if along != ds[pair[1]].dims or not along:
        raise NoPointsError(
            f"{reading.name} holds a grid or a single site, and no list of points. Open it with "
            "xarray.open_dataset, as a grid can be fitted as it is."
        )
    shapes = [variable.dims for variable in ds.data_vars.values() if set(along) <= set(variable.dims)]
    dims: tuple[Hashable, ...] = max(
        [along, *shapes], key=lambda dims: (shapes.count(dims) * (dims != along), len(dims))
    )
    kept = [
        name for name, variable in ds.variables.items() if variable.dims and set(variable.dims) <= set(dims)
    ]
    if others := [name for name, variable in ds.data_vars.items() if variable.dims and name not in kept]:
        reading.warn(
            f"Left out the variables of {reading.name} that lie along other dimensions: {listed(others)}."
        )
    if repeats := [str(dim) for dim in dims if dim not in along]:
        time = next((dim for dim in repeats if dim in kept and _is_time(ds[dim])), None)
        reading.warn(
            f"Each station of {reading.name} has a row for every {' and '.join(repeats)}. Choose one to map with ",
            Argument("select", ...),
            *((", or fit in space and time with ", Argument("time", time)) if time else ()),
            ".",
        )
    sizes = {dim: ds.sizes[dim] for dim in dims}
    reading.check_size(math.prod(sizes.values()), len(kept))
    return {str(name): decoded_variable(ds[name], reading).set_dims(sizes) for name in kept}


def read_stations(path: Path, reading: Reading) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """A row for each observation, and the columns' attributes. `reading` gains the coordinates and the CRS."""
    with opened_netcdf(path) as stored:
        ds = without_bounds(stored)
        pair = _coordinates(ds, reading)
        ds = _unragged(ds, reading)
        ds = ds.squeeze([dim for dim in ds.dims if ds.sizes[dim] == 1 and dim not in ds[pair[0]].dims])
        columns, crs = _as_columns(ds, pair, reading), crs_of(ds)
        frame = pd.DataFrame({name: column.values.ravel() for name, column in columns.items()})
    for name in [name for name in frame if len(frame) and isinstance(frame[name].iloc[0], bytes)]:
        frame[name] = frame[name].str.decode("utf-8", "replace")
    attrs = {
        name: {key: str(column.attrs[key]) for key in _DESCRIPTIONS if key in column.attrs}
        for name, column in columns.items()
    }
    if attrs[pair[0]].get("standard_name") == "longitude":
        attrs[pair[0]].setdefault("units", "degrees")
    is_named = coordinate_pairs(pair, loosely=True)[:1] == [(*pair, True)]
    is_lon_lat = is_named or "deg" in attrs[pair[0]].get("units", "")
    reading.x, reading.y = pair
    reading.crs = reading.crs or (crs if is_plain_lon_lat(crs) == is_lon_lat else None)
    return frame, attrs
