"""Results on the dimensions that the user's own array has, for `keep_dims=True`.

Locations are renamed on their way to y, x, point and time. A coordinate that tags each dimension goes along,
and shows afterwards which became which.
"""

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

_Result = TypeVar("_Result", xr.Dataset, xr.DataArray)
_OF_DRAWS = ("chain", "draw")


def _tag(position: int) -> str:
    return f"nsgp_tag_{position}"


def tagged(where: Any) -> Any:
    if not isinstance(where, xr.Dataset | xr.DataArray):
        return where
    sizes = enumerate(where.sizes.items())
    return where.assign_coords({_tag(k): (dim, np.zeros(size, bool)) for k, (dim, size) in sizes})


def _order(where: xr.Dataset | xr.DataArray, dims: set[Hashable], target: str) -> tuple[Hashable, ...]:
    """A Dataset has no order of its own, so it is that of the target, or of another variable on all the locations."""
    if isinstance(where, xr.DataArray):
        return where.dims
    names = sorted(where.data_vars, key=lambda name: name != target)
    return next((where[name].dims for name in names if dims <= set(where[name].dims)), ())


def on_own_dims(result: _Result, where: Any, target: str) -> _Result:
    """From a result for `tagged(where)`. Anything but an xarray object has no dimensions to keep."""
    if not isinstance(where, xr.Dataset | xr.DataArray):
        return result
    tags = {_tag(k): dim for k, dim in enumerate(where.sizes)}
    own: dict[Hashable, Hashable] = {
        result[tag].dims[0]: dim for tag, dim in tags.items() if tag in result.coords
    }
    # A single date or point that `where` holds as a scalar has gained a dimension.
    result = result.squeeze([dim for dim in result.dims if dim not in (*own, *_OF_DRAWS)])
    promoted = set(where.data_vars) if isinstance(where, xr.Dataset) else set()
    result = result.drop_vars(set(result.coords) - {*_OF_DRAWS, "spatial_ref"} - promoted)
    result = result.rename({dim: name for dim, name in own.items() if dim != name})
    order = [
        dim
        for dim in _order(where, set(own.values()), target)
        if dim in own.values() or (where.sizes[dim] == 1 and dim not in _OF_DRAWS)
    ]
    result = result.expand_dims([dim for dim in order if dim not in result.dims]).transpose(..., *order)
    unused = [name for name in where.coords if name in _OF_DRAWS or set(where[name].dims) - set(result.dims)]
    return result.assign_coords(where.drop_vars(unused).coords)
