"""Joint posterior fields, as a lazy array."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from ..checks import one_of, valid_seed
from .exact_graph import exact_fields
from .graph import chunk_sizes, labelled
from .parameters import places_for
from .surface import COMPONENTS, Surface
from .tree import read_tree


def predict(
    fit: xr.DataTree,
    where: Any,
    *,
    component: str = "process",
    chunks: str | int | Mapping[str, int] = "auto",
    seed: int | None = None,
) -> xr.DataArray:
    """Simulate one joint field for each posterior draw, given the data and that draw's parameters.

    Parameters
    ----------
    where : Dataset, DataArray or GeoDataFrame
        A grid or points, in any CRS, carrying the covariates. Places with a missing covariate, and cells
        where a grid's `mask` is false, are NaN.
    component : {"process", "smooth", "observation"}
        The true field; the trend and the low-rank part only; or the field with measurement noise.
    chunks : "auto", int or mapping
        The side of a spatial chunk, or chunk sizes by dimension. They change no value.
    seed : int, optional
        The fit's by default. A field depends on the seed, its chain and draw labels, and `where`.

    Returns
    -------
    xarray.DataArray
        Dask-backed, over (chain, draw, y, x) or (chain, draw, point), in the target's own units.
    """
    one_of("component", component, COMPONENTS)
    fitted = read_tree(fit)
    surface = Surface.of(fitted.model, component, fitted.seed if seed is None else valid_seed(seed))
    places, rows = places_for(fitted, where), fitted.model.data.rows
    fields = labelled(
        exact_fields(fitted, places, surface, chunk_sizes(chunks, places, fitted)), fitted, places
    )
    fields.attrs = {"component": component, "method": "exact", "seed": surface.seed}
    fields.attrs |= {"units": rows.units} if rows.units else {}
    name = rows.columns.target.replace("/", "_")  # netCDF and Zarr read a slash as a path
    fields.name = f"{name}_draws" if name in fields.coords else name
    return fields
