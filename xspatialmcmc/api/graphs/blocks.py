"""The pieces from which lazy results over (chain, draw, locations) are built."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed

from ...checks import is_integer, missing_name, whole
from ...errors import InputError
from ...geo.categories import level_numbers
from ...geo.locations import Locations, Locator
from ...results.fit_format import SAMPLE
from ...results.read_fit import Fitted

SHARED = "nsgp-shared"  # starts the name of every task whose result many tiles use

_TILE_CELLS = 512 * 512
_ALL_DRAWS_BYTES = 128e6  # a quantile needs all of a tile's draws at once
_DRAWS_PER_CHUNK = _DATES_PER_CHUNK = 8


def shared(
    name: str, token: str, function: Callable[..., Any], *args: Any, needs: Sequence[Any] = ()
) -> Delayed:
    """function(*args, *needs) as one task. Only `needs` may be lazy, which spares Dask a search of `args`."""
    key = f"{SHARED}-{name}-{token}"
    return dask.delayed(partial(function, *args), name=key, traverse=False)(*needs, dask_key_name=key)


def same(value: Any) -> Any:
    return value


def chunk_sizes(
    chunks: Any, locations: Locations, fitted: Fitted, cells: float | None = None
) -> dict[str, int]:
    """An automatic side is a power of two, so that chunks of about so many `cells` line up with a GeoTIFF's tiles."""
    cells = cells or min(_TILE_CELLS, max(_ALL_DRAWS_BYTES / (8 * fitted.samples.size), 4096))
    spatial = [dim for dim in locations.dims if dim != "time"]
    dates = min(_DATES_PER_CHUNK, locations.locator.shape[0]) if "time" in locations.dims else 1
    side = 2 ** int(math.log2(cells / dates) / len(spatial) + 1e-9)
    sizes = {"chain": 1, "draw": _DRAWS_PER_CHUNK} | {
        dim: dates if dim == "time" else side for dim in locations.dims
    }
    if is_integer(chunks):
        chunks = dict.fromkeys(spatial, chunks)
    elif isinstance(chunks, str) and chunks == "auto":
        chunks = {}
    elif not isinstance(chunks, Mapping):
        raise InputError(
            f"chunks must be 'auto', the side of a chunk, or sizes by dimension, not {chunks!r}."
        )
    lengths = dict(zip(sizes, (*fitted.samples.shape, *locations.locator.shape), strict=True))
    for dim, size in chunks.items():
        if dim not in sizes:
            raise missing_name("dimension", dim, sizes)
        sizes[dim] = lengths[dim] if is_integer(size) and size == -1 else whole("A chunk's size", size, 1)
    return {dim: min(size, lengths[dim]) for dim, size in sizes.items()}


@dataclass(frozen=True, eq=False)
class Block:
    """The locations of one chunk that are to be computed. The others stay NaN."""

    wanted: np.ndarray  # in the chunk's shape
    index: np.ndarray  # among all locations
    variables: np.ndarray  # (wanted location, variable)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Put values along a last axis of wanted locations into the chunk's shape."""
        out = np.full((*values.shape[:-1], *self.wanted.shape), np.nan)
        out[..., self.wanted] = values
        return out


def read_block(
    locator: Locator, levels: Mapping[str, Sequence[str]], *arrays: Any, may_lack: Collection[str] = ()
) -> Block:
    """From the indices along each dimension, the mask and the variables, as `LocationArrays` lists them.

    `levels` names each variable, with its classes if it has any. A location may lack some of `may_lack`, but not all.
    """
    count = len(locator.shape)
    along, mask, variables = arrays[:count], arrays[count], arrays[count + 1 :]
    index = np.asarray(np.ravel_multi_index(np.ix_(*along), locator.shape))
    wanted = np.ones(index.shape, dtype=bool) if mask is None else np.nan_to_num(mask) != 0
    if not locator.is_grid:
        wanted &= ~np.any([np.isnan(axis[index]) for axis in locator.axes], axis=0)
    is_known = {name: ~pd.isna(variable) for name, variable in zip(levels, variables, strict=True)}
    if may_lack:
        wanted &= np.any([is_known.pop(name) for name in may_lack], axis=0)
    for marks in is_known.values():
        wanted &= marks
    values = np.empty((len(variables), np.count_nonzero(wanted)))
    for (name, classes), variable, column in zip(levels.items(), variables, values, strict=True):
        column[:] = (
            level_numbers(variable[wanted], name, classes, name in may_lack) if classes else variable[wanted]
        )
        if np.isinf(column).any():
            raise InputError(
                f"{name!r} is infinite at some locations to predict at. Set it to NaN to skip them."
            )
    return Block(wanted, index[wanted], values.T)


class LocationArrays:
    """The locations and their variables, as arguments for `dask.array.blockwise`."""

    def __init__(
        self,
        locations: Locations,
        levels: Mapping[str, Sequence[str]],
        sizes: Mapping[str, int],
        may_lack: Collection[str] = (),
    ) -> None:
        self.dims = locations.dims
        chunks = tuple(sizes[dim] for dim in locations.dims)
        variables = [locations.variable(name, "covariate", bool(classes)) for name, classes in levels.items()]
        mask, locator = locations.inside if "mask" in levels else locations.wanted, locations.locator
        for (name, classes), variable in zip(levels.items(), variables, strict=True):
            # An unknown class fails now, where that costs nothing.
            if classes and name not in may_lack and mask is None and not variable.chunks:
                level_numbers(variable.values, name, classes)
        self.token = tokenize(locator.token, mask, variables)
        self.locator = shared("locations", self.token, same, locator)
        self.arrays: list[da.Array | None] = [
            *(da.arange(length, chunks=size) for length, size in zip(locator.shape, chunks, strict=True)),
            *(None if v is None else _chunked(v.data, chunks) for v in (mask, *variables)),
        ]

    def arguments(self) -> list[Any]:
        indices = [(dim,) for dim in self.dims] + [self.dims] * (len(self.arrays) - len(self.dims))
        pairs = [
            (array, None if array is None else index)
            for array, index in zip(self.arrays, indices, strict=True)
        ]
        return [self.locator, None, *(item for pair in pairs for item in pair)]


def _chunked(data: Any, chunks: tuple[int, ...]) -> da.Array:
    return data.rechunk(chunks) if isinstance(data, da.Array) else da.from_array(data, chunks)


def sample_array(fitted: Fitted, sizes: Mapping[str, int]) -> da.Array:
    chunks = sizes["chain"], sizes["draw"]
    return da.from_array(fitted.samples, chunks, name=f"{SHARED}-samples-{tokenize(fitted.token, chunks)}")


def labelled(data: Any, fitted: Fitted, locations: Locations, extra_dims: Sequence[str] = ()) -> xr.DataArray:
    coords: dict[Any, Any] = dict(fitted.labels)
    coords.update(locations.coords)
    dims = (*SAMPLE, *locations.dims, *extra_dims)
    # As an attribute and not an encoding, so that spatial_ref is still a coordinate when a file is reopened.
    return xr.DataArray(data, coords, dims, attrs={"grid_mapping": "spatial_ref"})
