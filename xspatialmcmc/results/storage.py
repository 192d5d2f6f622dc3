"""A fit on disk, as netCDF or Zarr."""

import itertools
import json
import os
import re
import unicodedata
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..io.files import existing, replacing, set_aside
from ..io.netcdf import LIBRARY_LOCK, is_beyond_netcdf, netcdf_source, refuse_if_it_hangs
from .fit_format import check_format
from .read_fit import read_tree

_NETCDF, _ZARR = (".nc", ".nc4", ".netcdf"), ".zarr"
_CHECKSUMS, _NAMES = "checksums", "variable_names"
# Zarr's names are folders, which Windows restricts.
_NO_FOLDER = re.compile(r'[<>:"|?*]|\.$|^(con|prn|aux|nul|com\d|lpt\d|zarr\.json)(\.|$)', re.IGNORECASE)


def is_zarr(path: Path) -> bool:
    if path.suffix.lower() not in (*_NETCDF, _ZARR):
        raise InputError(f"The name {path.name} must end in .nc for netCDF, or in .zarr for Zarr.")
    return path.suffix.lower() == _ZARR


def _checksums(tree: xr.DataTree) -> dict[str, list[Any]]:
    """Zarr reads a lost chunk as a fill value, so only these show that a store is whole."""
    sums = {}
    for group, node in tree.children.items():
        for name, variable in node.variables.items():
            if variable.dtype.kind in "fiub":
                values = np.nan_to_num(variable.values.astype("<f8"), nan=-np.pi) + 0.0
                sums[f"{group}/{name}"] = [list(variable.shape), zlib.crc32(values.tobytes())]
    return sums


def _storable(ds: xr.Dataset) -> xr.Dataset:
    """Zarr has no settled type for text of a fixed width."""
    text = {name: ds[name].variable.astype(object) for name in ds.coords if ds[name].dtype.kind == "U"}
    return ds.drop_encoding().assign_coords(text)


def _portable_names(tree: xr.DataTree) -> dict[str, str]:
    """For each name that some system would refuse, respell, or confuse with another, one to store it under."""
    portable: dict[str, str] = {}
    taken = {str(name).casefold() for node in tree.subtree for name in node.variables}
    for node in tree.children.values():
        seen = {str(name).casefold() for name in node.coords}
        for name in map(str, node.data_vars):
            is_sound = unicodedata.is_normalized("NFC", name) and len(name.encode()) < 200
            if name not in portable and (name.casefold() in seen or _NO_FOLDER.search(name) or not is_sound):
                portable[name] = next(
                    new for k in itertools.count(1) if (new := f"variable_{k}") not in taken
                )
                taken.add(portable[name])
            seen.add(name.casefold())
    return portable


def _renamed(tree: xr.DataTree, names: dict[str, str]) -> xr.DataTree:
    return tree.map_over_datasets(
        lambda ds: ds.rename_vars({old: names[old] for old in ds.data_vars if old in names})
    )


def _write(tree: xr.DataTree, path: Path) -> None:
    if is_zarr(path):
        tree.to_zarr(path, consolidated=False)
        return
    with LIBRARY_LOCK:
        if is_beyond_netcdf(path):
            path.write_bytes(tree.to_netcdf(engine="netcdf4"))
        else:
            tree.to_netcdf(path, engine="netcdf4")


def save(fit: xr.DataTree, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Store a fit, for `open_fit`. The file appears only once it has been read back whole.

    Parameters
    ----------
    path : path-like
        Ending in `.nc` for netCDF, or in `.zarr` for Zarr.
    overwrite : bool
        Replace it if it exists.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> fit.nsgp.save("zinc.nc").name
    'zinc.nc'
    """
    read_tree(fit)
    path, portable = Path(path).expanduser(), _portable_names(fit)
    is_zarr(path)
    tree = _renamed(fit.map_over_datasets(_storable), portable)
    tree.attrs = {**fit.attrs, _CHECKSUMS: json.dumps(_checksums(fit))}
    tree.attrs |= {_NAMES: json.dumps({new: old for old, new in portable.items()})} if portable else {}
    with replacing(path, overwrite) as written:
        try:
            _write(tree, written)
            _read(written)
        except (RuntimeError, InputError) as error:  # the first is netCDF's word for a failed write
            raise OSError(
                f"{path} could not be written ({error.__cause__ or error}). Check that the disk has room."
            ) from error
    return path


def _tidied(ds: xr.Dataset) -> xr.Dataset:
    """Only the rows' labels and times are decoded. A target in "days since 2020" stays the numbers that were fitted."""
    if "point" in ds.coords:
        ds = ds.assign_coords(point=xr.decode_cf(xr.Dataset(coords={"point": ds["point"].variable}))["point"])
    for name in [name for name, variable in ds.data_vars.items() if "calendar" in variable.attrs]:
        ds = ds.assign({name: xr.decode_cf(xr.Dataset({"time": ds[name].variable}))["time"].variable.load()})
    return ds.drop_encoding().set_coords({"spatial_ref"} & set(ds.variables))


def open_fit(path: str | os.PathLike[str]) -> xr.DataTree:
    """Read a fit that `fit.nsgp.save` stored. It predicts exactly the fields that the original did.

    Parameters
    ----------
    path : path-like
        A netCDF file or a Zarr store.

    Returns
    -------
    xarray.DataTree
        The fit, in memory.

    Raises
    ------
    InputError
        If the file is cut off, holds no fit, or comes from a newer release.

    Examples
    --------
    >>> xsm.open_fit(fit.nsgp.save("zinc.zarr")).attrs["target"]
    'zinc'
    """
    if isinstance(path, str | os.PathLike) and not (wanted := Path(path).expanduser()).exists():
        path = set_aside(wanted) if set_aside(wanted).exists() else path  # a kill came between two renames
    found = existing(path)
    if found.is_file():
        refuse_if_it_hangs(found)
    return _read(found)


def _read(found: Path) -> xr.DataTree:
    damaged = (
        f"{found} is cut off or damaged, or is no netCDF file or Zarr store. Get a fresh copy, or fit again."
    )
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    options |= {"engine": "zarr", "consolidated": False} if found.is_dir() else {"engine": "netcdf4"}
    try:
        source = found if found.is_dir() else netcdf_source(found)
        with (
            LIBRARY_LOCK,
            warnings.catch_warnings(action="ignore"),
            xr.open_datatree(source, **options) as stored,
        ):
            is_fit = "format_version" in stored.attrs
            tree = stored.load().map_over_datasets(_tidied) if is_fit else stored
    except Exception as error:  # the two libraries raise many kinds
        raise InputError(damaged) from error
    if not is_fit:
        raise InputError(f"{found} holds no fit. Give a file that fit.nsgp.save wrote.")
    check_format(tree.attrs["format_version"], str(found))
    attrs = {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in tree.attrs.items()
    }
    checksums = json.loads(attrs.pop(_CHECKSUMS, "{}"))
    # netCDF composes the accents of names, which the first release did not foresee.
    names = {
        unicodedata.normalize("NFC", name): name for name in (key.partition("/")[2] for key in checksums)
    }
    tree = _renamed(
        tree, json.loads(attrs.pop(_NAMES)) if _NAMES in attrs else {} if found.is_dir() else names
    )
    actual = _checksums(tree)
    for name, (shape, checksum) in checksums.items():
        # Another shape means that someone took a part of the fit on purpose.
        if name not in actual or (actual[name][0] == shape and actual[name][1] != checksum):
            raise InputError(damaged)
    tree.attrs = attrs
    read_tree(tree)
    return tree
