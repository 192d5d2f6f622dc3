"""Labelled grids to GeoTIFF."""

import itertools
import os
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from tqdm import tqdm

from .._numerics.compiling import saying_when_compiling
from ..errors import InputError, warn
from ..geo.decoding import decoded
from ..geo.times import iso_labels
from ..io.geotiff import TILE, Layout, geotiff_writer, north_up
from .graphs.streaming import stream_chunks
from .workers import warnings_from_cluster


def _bands(array: xr.DataArray, name: str | None) -> tuple[list[str], da.Array]:
    """A name for each band, and the bands as (band, y, x)."""
    if not {"y", "x"} <= set(array.dims) or array.dtype.kind not in "fiub":
        raise InputError(
            f"{array.name!r} is not a grid of numbers along y and x. Leave it out with drop_vars."
        )
    array = decoded(array).transpose(..., "y", "x")
    dims = [dim for dim in ("chain", "draw") if dim in array.coords and dim not in array.dims] + list(
        array.dims[:-2]
    )
    dims = ["time"] * ("time" in array.coords and "time" not in array.dims and not array["time"].ndim) + dims
    values = {dim: np.atleast_1d(array[dim].values) for dim in dims}
    labels = [
        iso_labels(along)
        if dim == "time" or along.dtype.kind == "M"
        else [f"{dim}={label}" for label in along]
        for dim, along in values.items()
    ]
    names = [" ".join([*([name] if name else []), *parts]) or "band" for parts in itertools.product(*labels)]
    data = (
        array.data
        if isinstance(array.data, da.Array)
        else da.from_array(array.values, (-1,) * (array.ndim - 2) + (TILE, TILE))
    )
    while data.ndim > 3:  # not a reshape, which would merge chunks that can be simulated apart
        data = da.concatenate(list(data))
    return names, data if data.ndim == 3 else data[None]


def to_geotiff(
    obj: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    cog: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Path:
    """Write a grid to a tiled, compressed, north-up GeoTIFF, with NaN as nodata.

    There is a named band for each variable of a Dataset, or for each (chain, draw) of a DataArray, and for
    each date. Chunks
    are computed in batches and written from this process, so workers need no access to `path`. The file
    appears only once it has been read back whole. Attributes become tags of the file and of its bands, and
    `units` the bands' unit.

    Parameters
    ----------
    path : path-like
        The file to write.
    cog : bool
        Write a Cloud Optimized GeoTIFF, with overviews.
    overwrite : bool
        Replace the file if it exists.
    progress : bool
        Show a progress bar on standard error, if writing takes more than a moment.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> draws.nsgp.summarize().nsgp.to_geotiff("zinc.tif").name
    'zinc.tif'
    """
    obj, transform, crs = north_up(obj)
    if isinstance(obj, xr.Dataset):
        arrays = {str(name): array for name, array in obj.data_vars.items() if name != "spatial_ref"}
    else:
        arrays = {"" if obj.name is None else str(obj.name): obj}
    if not arrays:
        raise InputError("The Dataset has no variables to write. Predict on the grid first.")
    if crs is None:
        warn("The grid has no CRS, so a GIS cannot place the GeoTIFF on a map.")
    names, stacks = zip(*(_bands(array, name) for name, array in arrays.items()), strict=True)
    dtype = "float32" if all(stack.dtype == np.float32 for stack in stacks) else "float64"
    bands = da.concatenate([stack.astype(dtype) for stack in stacks])
    if isinstance(obj, xr.Dataset) and bands.numblocks[0] == len(arrays):
        # Summaries of one tile come from one simulation. Naming the method spares Dask an import of `distributed`.
        bands = bands.rechunk({0: -1}, method="tasks")
    band_attrs = [array.attrs for array, group in zip(arrays.values(), names, strict=True) for _ in group]
    band_names = [name for group in names for name in group]
    layout = Layout(bands.shape[1], bands.shape[2], transform, crs, band_names, dtype, obj.attrs, band_attrs)
    path = Path(path).expanduser()
    with (
        saying_when_compiling(progress),
        warnings_from_cluster(),
        geotiff_writer(path, layout, cog=cog, overwrite=overwrite) as writer,
        tqdm(total=bands.npartitions, desc="Writing", unit="chunk", delay=1, disable=not progress) as bar,
    ):
        for corner, chunk in stream_chunks(bands, len(arrays)):
            writer.write(chunk, *corner)
            bar.update()
    return path
