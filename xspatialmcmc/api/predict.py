"""Joint posterior fields, as a lazy array."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from .._numerics.memory import memory_for_a_chain
from ..approximations.taper.remainder import taper_bytes
from ..checks import one_of
from ..covariance.taper import entries_per_row
from ..errors import InputError
from ..geo.locations import Locations
from ..geo.own_dims import on_own_dims, tagged
from ..results.fit_format import stored_names
from ..results.read_fit import Fitted
from .graphs.blocks import chunk_sizes, labelled
from .graphs.exact import exact_fields
from .graphs.tiles import tile_fields
from .request import provenance, request

# A grid's cells are often many to a taper length, which makes the exact method's matrix dense.
_EXACT_CELLS, _EXACT_POINTS = 1600, 2000


def _choose_method(method: str, locations: Locations, fitted: Fitted) -> str:
    count, remainder = math.prod(locations.locator.shape), fitted.model.remainder
    usual = _EXACT_CELLS if len(locations.dims) > 1 else _EXACT_POINTS
    usual, most = remainder.exact_limits(len(fitted.data.rows.index), usual)
    if one_of("method", method, ("auto", "exact", "tiles")) == "auto":
        return "exact" if count <= usual else "tiles"
    if method == "exact":
        if count > most:
            raise InputError(
                f"For this fit the exact method takes {most:,} locations at most, not {count:,}. Use 'tiles'."
            )
        points = np.vstack([fitted.data.points, locations.locator(locations.locator.located())])
        needed = taper_bytes(len(points), entries_per_row(cKDTree(points), remainder.reach), points.shape[1])
        if needed > memory_for_a_chain():
            raise InputError(
                f"The exact method would take about {needed / 1e9:,.0f} GB here. Use method='tiles'."
            )
    return method


def predict(
    fit: xr.DataTree,
    where: Any,
    *,
    component: str = "process",
    chunks: str | int | Mapping[str, int] = "auto",
    seed: int | None = None,
    method: str = "auto",
    mask: Any = None,
    keep_dims: bool = False,
) -> xr.DataArray:
    """Simulate one joint field for each posterior draw, given the data and that draw's parameters.

    Parameters
    ----------
    where : Dataset, DataArray, GeoDataFrame or GeoBox
        A grid or points, in any CRS, carrying the covariates. Locations with a missing covariate, and cells
        where a grid's `mask` is false, are NaN.
    component : {"process", "smooth", "observation", "link"}
        The true field, which under a family is the expected value per unit of exposure, or the probability; its large
        scales alone; a new measurement, with the exposure or trials in `where`, or else 1; or the Gaussian field
        itself, before a transform is undone or a link applied.
    chunks : "auto", int or mapping
        The side of a spatial chunk, or chunk sizes by dimension. They change no value.
    seed : int, optional
        The fit's by default. A field depends on the seed, its chain and draw labels, and `where`.
    method : {"auto", "exact", "tiles"}
        "exact" is the paper's simulation, of all locations at once. "tiles" works chunk by chunk in bounded
        memory, with the exact mean and a spread within a few percent of the exact one. "auto" is exact up
        to 1,600 cells or 2,000 points, or for a Vecchia fit up to 800 locations and rows together. The choice
        is recorded in the result's attributes.
    mask : GeoDataFrame, GeoSeries or shapely polygon, optional
        Polygons in any CRS. Locations outside them are NaN, and are not simulated.
    keep_dims : bool
        Give the result the dimensions and coordinates of `where`, by its names and in its order, so that it
        lines up with it, as in `scene.fillna(draws)`. Otherwise they are time, y and x, or point.

    Returns
    -------
    xarray.DataArray
        Dask-backed, over (chain, draw, y, x) or (chain, draw, point), in the target's own units.

    Examples
    --------
    >>> fit.nsgp.predict(grid, component="observation").dims
    ('chain', 'draw', 'y', 'x')
    """
    fitted, predictand, locations = request(fit, tagged(where) if keep_dims else where, component, mask, seed)
    method = _choose_method(method, locations, fitted)
    build = exact_fields if method == "exact" else tile_fields
    fields = labelled(
        build(fitted, locations, predictand, chunk_sizes(chunks, locations, fitted)), fitted, locations
    )
    fields.attrs |= provenance(fit, fitted, component) | {"method": method, "seed": predictand.seed}
    target = fitted.data.rows.columns.target
    fields.attrs.setdefault("long_name", target)
    if keep_dims:
        fields = on_own_dims(fields, where, target)
    fields.name = (
        f"{target}_draws" if target in fields.coords else stored_names(fitted.data.rows.columns)[target]
    )
    return fields
