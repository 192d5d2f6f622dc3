"""Where a map carries the covariates' effects beyond what the data have shown."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from ..analysis.effects import effects_of
from ..effects.novelty import Novelty
from ..errors import Argument, InputError
from ..geo.locations import Locator
from ..inference.validation import Partition
from ..results.read_fit import Fitted, read_tree
from .graphs.blocks import LocationArrays, chunk_sizes, read_block, shared
from .graphs.predictand import Predictand
from .request import request

_LOCATIONS_IN_A_CHUNK = 2**16


def _novelty_of(fitted: Fitted) -> Novelty:
    rows = fitted.data.rows_without_effects
    return Novelty.of(
        fitted.data.effects.covariates, effects_of(fitted), rows.inputs, Partition.of(rows).folds
    )


def _chunk(predictand: Predictand, novelty: Novelty, locator: Locator, *arrays: Any) -> np.ndarray:
    block = read_block(locator, predictand.variables, *arrays, may_lack=predictand.may_lack)
    return block.spread(novelty.at(predictand.inputs(locator(block.index), block.variables, "none")))


def novelty(
    fit: xr.DataTree, where: Any, *, mask: Any = None, chunks: str | int | Mapping[str, int] = "auto"
) -> xr.DataArray:
    """How unlike the data each location's covariates are. Above 1, the checks say nothing of the map there.

    It is the distance to the most similar row, with each covariate weighted by its importance, over the distance that
    held-out rows seldom exceeded (Meyer and Pebesma, 2021).

    Parameters
    ----------
    where : Dataset, DataArray, GeoDataFrame or GeoBox
        A grid or points that carry the covariates.
    mask, chunks : optional
        As for `map`.

    Returns
    -------
    xarray.DataArray
        Lazy, and NaN where the map is.

    Examples
    --------
    >>> float(curved.nsgp.novelty(hilly).max())  # from the example of `effects`
    0.0
    """
    if not read_tree(fit).data.rows.columns.covariates:
        raise InputError(
            "Novelty is that of the covariates, and this fit has none. Fit with ",
            Argument("covariates", ...),
            ".",
        )
    fitted, predictand, locations = request(fit, where, "link", mask)
    sizes = chunk_sizes(chunks, locations, fitted, _LOCATIONS_IN_A_CHUNK)
    arrays = LocationArrays(locations, predictand.variables, sizes, predictand.may_lack)
    values = da.blockwise(
        partial(_chunk, predictand),
        locations.dims,
        *(shared("novelty", fitted.token, _novelty_of, fitted), None, *arrays.arguments()),
        align_arrays=False,
        name=f"nsgp-novelty-{tokenize(fitted.token, arrays.token, sizes)}",
        meta=np.empty((0,) * len(locations.dims)),
    )
    attrs = {"long_name": "novelty of the covariates", "grid_mapping": "spatial_ref"}
    return xr.DataArray(values, locations.coords, locations.dims, "novelty", attrs)
