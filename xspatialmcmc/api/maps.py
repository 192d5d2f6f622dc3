"""Maps from conditional means and variances, with no field simulated."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from .._numerics.threads import computing
from ..analysis.guard import Plausible
from ..analysis.summaries import Bands
from ..geo.locations import Locator
from ..geo.own_dims import on_own_dims, tagged
from ..prediction.mapper import Mapper
from .graphs.blocks import chunk_sizes, shared
from .graphs.conditioning import mapper_of
from .graphs.predictand import Predictand, Targets
from .request import provenance, request
from .workers import cores_to_use

_LOCATIONS_AT_ONCE = 2**16
_MANY_CHUNKS, _LARGEST_CHUNK = 2**13, 2**20


def _bands(
    predictand: Predictand,
    bands: Bands,
    plausible: Plausible,
    is_alone: bool,
    mapper: Mapper,
    locator: Locator,
    targets: Targets,
) -> np.ndarray:
    block = targets.block
    values = np.empty((len(bands.names), len(block.index)))
    with computing(cores_to_use() if is_alone else 1):
        # The dates of a place stay together, as they share their boxes.
        order = np.argsort(
            block.index % math.prod(locator.shape[-len(locator.spatial_axes) :]), kind="stable"
        )
        for start in range(0, len(order), _LOCATIONS_AT_ONCE):
            part = order[start : start + _LOCATIONS_AT_ONCE]
            posterior = predictand.posterior(mapper, targets, part)
            field = posterior.field
            plausible.check(field.weights @ field.means, locator.as_given(block.index[part]))
            above = (posterior.above(posterior.transform.threshold(limit)) for limit in bands.thresholds)
            values[:, part] = *posterior.mean_and_sd(), *posterior.quantiles(bands.levels), *above
    return block.spread(values)


def posterior_map(
    fit: xr.DataTree,
    where: Any,
    *,
    quantiles: Sequence[float] = (0.025, 0.975),
    exceed: Sequence[float] = (),
    component: str = "process",
    mask: Any = None,
    chunks: str | int | Mapping[str, int] = "auto",
    keep_dims: bool = False,
) -> xr.Dataset:
    """The posterior mean, sd, quantiles and exceedances at each location: `fit.nsgp.map`.

    They come from kriging under a handful of posterior draws, so they are smooth, and far quicker than a summary of
    simulated fields. For anything that involves several locations at once, such as an area's mean, use `predict`.

    Parameters
    ----------
    where : Dataset, DataArray, GeoDataFrame or GeoBox
        A grid or points, as for `predict`.
    quantiles : sequence of float
        Probabilities from 0 to 1. Each gives a variable named by its percentage, such as `q2.5`.
    exceed : sequence of float
        Thresholds. Each gives the probability of lying above it, as `p_above_<threshold>`.
    component : {"process", "smooth", "observation", "link"}
        As for `predict`.
    mask : GeoDataFrame, GeoSeries or shapely polygon, optional
        Polygons in any CRS, outside which the map is NaN.
    chunks : "auto", int or mapping
        The side of a chunk, or chunk sizes by dimension. They change no value.
    keep_dims : bool
        Give the result the dimensions and coordinates of `where`, by its names and in its order, so that it
        lines up with it, as in `scene.fillna(mapped["mean"])`. Otherwise they are time, y and x, or point.

    Returns
    -------
    xarray.Dataset
        Lazy, with the variables of `summarize`, in the target's units.

    Examples
    --------
    >>> list(fit.nsgp.map(grid, quantiles=[0.5], exceed=[500]))
    ['mean', 'sd', 'q50', 'p_above_500']
    """
    bands = Bands.checked(quantiles, exceed)
    fitted, predictand, locations = request(fit, tagged(where) if keep_dims else where, component, mask)
    cells = _LOCATIONS_AT_ONCE * (8 if "time" in locations.dims[:-2] else 1)
    # Dask's work to build a graph grows with the count of chunks, so a vast grid gets larger ones.
    cells = max(cells, min(math.prod(locations.locator.shape) // _MANY_CHUNKS, _LARGEST_CHUNK))
    sizes = chunk_sizes(chunks, locations, fitted, cells)
    targets, inputs = predictand.lazy_targets(fitted, locations, sizes)
    index = ("statistic", *locations.dims)
    is_alone = (
        math.prod(
            -(-length // sizes[dim])
            for dim, length in zip(locations.dims, locations.locator.shape, strict=True)
        )
        < 4
    )
    stacked = da.blockwise(
        partial(_bands, predictand, bands, Plausible.of(fitted.data), is_alone),
        index,
        *(
            shared("mapper", fitted.token, mapper_of, fitted),
            None,
            inputs.locator,
            None,
            targets,
            locations.dims,
        ),
        new_axes={"statistic": len(bands.names)},
        align_arrays=False,
        name=f"nsgp-map-{tokenize(fitted.token, inputs.token, repr(predictand), tuple(bands), sizes)}",
        meta=np.empty((0,) * len(index)),
    )
    mapped = bands.labelled(
        xr.DataArray(stacked, locations.coords, index), provenance(fit, fitted, component)
    )
    return on_own_dims(mapped, where, fitted.data.rows.columns.target) if keep_dims else mapped
