"""netCDF files under any name, and the stations or tracks that one may hold."""

import io
import math
import os
import subprocess
import sys
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ..errors import Argument, InputError
from ..geo.axis_names import coordinate_pairs, matching
from ..geo.crs import crs_of, is_plain_lon_lat
from ..geo.points import decoded
from .tables.header import no_coordinates
from .tables.reading import Reading, listed
from .tables.unpack import file_bytes

_STANDARD_NAMES = (("longitude", "latitude"), ("projection_x_coordinate", "projection_y_coordinate"))


def is_beyond_netcdf(path: Path) -> bool:
    """On Windows the C library cannot open a path with letters outside ASCII, so Python moves the bytes."""
    return os.name == "nt" and not str(path.absolute()).isascii()


def netcdf_source(path: Path) -> Any:
    return memoryview(path.read_bytes()) if is_beyond_netcdf(path) else path


_TRIAL = "import sys, netCDF4; [variable[:] for variable in netCDF4.Dataset(sys.argv[1]).variables.values()]"
_TRIAL_SECONDS, _TRIAL_BYTES_A_SECOND = 15.0, 2e6


def _refuse_if_it_hangs(path: Path) -> None:
    """HDF5 loops for ever on some damaged files, and only a process can be stopped. Other faults show later."""
    if "python" not in Path(sys.executable).name.lower():  # embedded in another program
        return
    seconds = _TRIAL_SECONDS + path.stat().st_size / _TRIAL_BYTES_A_SECOND
    try:
        subprocess.run([sys.executable, "-P", "-c", _TRIAL, path], capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{path} seems damaged: netCDF had not read it after {seconds:.0f} s. Get a fresh copy."
        ) from None


def _opened(path: Path) -> xr.Dataset:
    """The C library trusts a classic file's header: it fills a cut file with zeros, and allocates any count."""
    with path.open("rb") as file:
        is_classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    if not is_classic:
        _refuse_if_it_hangs(path)
    source, engine = (
        (io.BytesIO(file_bytes(path)), "scipy") if is_classic else (netcdf_source(path), "netcdf4")
    )
    return xr.open_dataset(source, engine=engine, decode_timedelta=False)


def _coordinates(ds: xr.Dataset, reading: Reading) -> tuple[str, str]:
    if reading.x and reading.y:
        x, y = matching(reading.x, ds.variables), matching(reading.y, ds.variables)
        pairs = [(x, y)] if x and y else []
    else:
        standard = {
            str(variable.attrs.get("standard_name")): str(name) for name, variable in ds.variables.items()
        }
        pairs = [(standard[x], standard[y]) for x, y in _STANDARD_NAMES if x in standard and y in standard]
        pairs += [pair[:2] for pair in coordinate_pairs(ds.variables, loosely=True)[::-1]]
    if not pairs:
        raise no_coordinates([str(name) for name in ds.variables], reading)
    return pairs[0]


def _unragged(ds: xr.Dataset) -> xr.Dataset:
    """CF's ragged arrays keep stations and observations along two dimensions, with a count or an index."""
    for name, variable in ds.variables.items():
        if (dim := variable.attrs.get("sample_dimension")) in ds.dims:
            stations = pd.RangeIndex(variable.size).repeat(variable.values)
            return ds.drop_vars([name]).isel({variable.dims[0]: xr.Variable(dim, stations)})
        if (dim := variable.attrs.get("instance_dimension")) in ds.dims:
            return ds.drop_vars([name]).isel({dim: variable.astype(int)})
    return ds


def _is_time(variable: xr.DataArray) -> bool:
    names = {str(variable.name).lower(), str(variable.attrs.get("standard_name"))}
    return variable.dtype.kind == "M" or "time" in names or variable.attrs.get("axis") == "T"


def _as_frame(ds: xr.Dataset, pair: tuple[str, str], reading: Reading) -> pd.DataFrame:
    along = ds[pair[0]].dims
    if along != ds[pair[1]].dims or not along:
        raise InputError(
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
            f"Each station of {reading.name} has a row for every {' and '.join(repeats)}. Select one to map",
            *((", or fit in space and time with ", Argument("time", time)) if time else ()),
            ".",
        )
    sizes = {dim: ds.sizes[dim] for dim in dims}
    reading.check_size(math.prod(sizes.values()), len(kept))
    columns = {str(name): decoded(ds[name]).variable.set_dims(sizes).values.ravel() for name in kept}
    return pd.DataFrame(columns).apply(
        lambda column: column.str.decode("utf-8", "replace") if isinstance(column.iloc[0], bytes) else column
    )


def read_stations(path: Path, reading: Reading) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row for each observation, and the columns' units. `reading` gains the coordinates and the CRS."""
    try:
        with (
            warnings.catch_warnings(action="ignore", category=xr.SerializationWarning),
            _opened(path) as stored,
        ):
            pair = _coordinates(stored, reading)
            ds = _unragged(stored)
            ds = ds.squeeze([dim for dim in ds.dims if ds.sizes[dim] == 1 and dim not in ds[pair[0]].dims])
            frame, crs = _as_frame(ds, pair, reading), crs_of(ds)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise many kinds
        raise InputError(f"{path} cannot be read as netCDF ({error}). Check that it is whole.") from error
    units = {name: str(ds[name].attrs["units"]) for name in frame if "units" in ds[name].attrs}
    if ds[pair[0]].attrs.get("standard_name") == "longitude":
        units.setdefault(pair[0], "degrees")
    is_lon_lat = "deg" in units.get(pair[0], "") or coordinate_pairs(pair, loosely=True)[:1] == [
        (*pair, True)
    ]
    reading.x, reading.y = pair
    reading.crs = reading.crs or (crs if is_plain_lon_lat(crs) == is_lon_lat else None)
    return frame, units
