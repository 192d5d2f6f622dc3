"""The cells of a raster as observations."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import Either, InputError
from .crs import crs_of, spatial_ref
from .decoding import decoded
from .points import FILE_ROWS, file_rows, plain_values

_MOST_OBSERVED_CELLS = 100_000_000


def without_single_dims(array: Any, kept: Sequence[Hashable]) -> Any:
    return array.squeeze([dim for dim in array.dims if dim not in kept and array.sizes[dim] == 1], drop=True)


def _plain(variable: xr.Variable) -> xr.Variable:
    """In memory, and in a type of NumPy's, as one of pandas' cannot be spread over several dimensions."""
    if isinstance(variable.dtype, np.dtype):
        return variable.to_base_variable().compute()
    return xr.Variable(variable.dims, plain_values(pd.Series(variable.data)), variable.attrs)


def cells_as_points(ds: xr.Dataset, target: str, axes: Sequence[str], others: Sequence[str]) -> xr.Dataset:
    """The cells in which the target has a value, numbered row by row. Points stay as they are."""
    dims = list(dict.fromkeys(dim for axis in axes if axis in ds.variables for dim in ds[axis].dims))
    ds = without_single_dims(ds, dims)
    if len(dims) < 2 or target not in ds.variables or set(ds[target].dims) != set(dims):
        return ds
    if ds[target].size > _MOST_OBSERVED_CELLS:
        raise InputError(
            f"{target!r} has {ds[target].size:,} cells, too many to fit. "
            f"Cut it to {_MOST_OBSERVED_CELLS:,} with ",
            Either("isel or coarsen.", "gdal_translate."),
        )
    values = decoded(ds[target]).compute()
    valid = values.notnull().values
    cells = {
        dim: xr.Variable("point", along) for dim, along in zip(values.dims, np.nonzero(valid), strict=True)
    }
    names = [name for name in (*axes, *others) if name in ds.variables]
    variables = {name: _plain(ds[name].variable) for name in names} | {target: values.variable}
    points = {
        name: variable.set_dims(dict(variable.sizes) | dict(values.sizes)).isel(cells)
        for name, variable in variables.items()
    }
    labels = xr.Variable("point", np.flatnonzero(valid))
    if (
        "point" in values.dims and (rows := file_rows(ds)) is not None
    ):  # a wide table's cells share their rows
        labels.encoding[FILE_ROWS] = xr.Variable("point", rows).set_dims(values.sizes).values.ravel()
    return xr.Dataset(points, {"point": labels, "spatial_ref": spatial_ref(crs_of(ds))})
