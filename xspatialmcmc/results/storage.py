"""A fit on disk, as netCDF or Zarr."""

import json
import os
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..io.files import existing, replacing
from .fit_format import check_format
from .read_fit import read_tree

_NETCDF, _ZARR = (".nc", ".nc4", ".netcdf"), ".zarr"
_CHECKSUMS = "checksums"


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


def save(fit: xr.DataTree, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Store a fit, for `open_fit`. The file appears only once it is complete.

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
    path, tree = Path(path).expanduser(), fit.map_over_datasets(_storable)
    tree.attrs = {**fit.attrs, _CHECKSUMS: json.dumps(_checksums(fit))}
    as_zarr = is_zarr(path)
    with replacing(path, overwrite) as written:
        try:
            if as_zarr:
                tree.to_zarr(written, consolidated=False)
            else:
                tree.to_netcdf(written, engine="netcdf4")
        except RuntimeError as error:  # netCDF's word for a failed write
            raise OSError(f"{path} could not be written ({error}). Check that the disk has room.") from error
    return path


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
    found = existing(path)
    damaged = (
        f"{found} is cut off or damaged, or is no netCDF file or Zarr store. Get a fresh copy, or fit again."
    )
    options: dict[str, Any] = (
        {"engine": "zarr", "consolidated": False} if found.is_dir() else {"engine": "netcdf4"}
    )
    try:
        with warnings.catch_warnings(action="ignore"), xr.open_datatree(found, **options) as stored:
            is_fit = "format_version" in stored.attrs
            tree = stored.load() if is_fit else stored
    except Exception as error:  # the two libraries raise many kinds
        raise InputError(damaged) from error
    if not is_fit:
        raise InputError(f"{found} holds no fit. Give a file that fit.nsgp.save wrote.")
    check_format(tree.attrs["format_version"], str(found))
    attrs = {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in tree.attrs.items()
    }
    actual = _checksums(tree)
    for name, (shape, checksum) in json.loads(attrs.pop(_CHECKSUMS, "{}")).items():
        # Another shape means that someone took a part of the fit on purpose.
        if name not in actual or (actual[name][0] == shape and actual[name][1] != checksum):
            raise InputError(damaged)
    tree = tree.map_over_datasets(
        lambda ds: ds.drop_encoding().set_coords({"spatial_ref"} & set(ds.variables))
    )
    tree.attrs = attrs
    read_tree(tree)
    return tree
