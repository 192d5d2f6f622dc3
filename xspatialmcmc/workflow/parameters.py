"""The covariance model of each posterior draw, at chosen places."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from scipy.spatial.distance import cdist

from ..errors import InputError
from ..geo.places import Locator, Places, as_places
from ..likelihood.threads import single_threaded
from ..model.fields import ParameterFields
from ..model.kernel import cross_covariances
from ..model.knots import PredictiveProcess
from ..model.taper import taper_weights
from .graph import PlaceArrays, chunk_sizes, labelled, read_block, sample_array
from .tree import SAMPLE, Fitted, read_tree

_ROTATIONS = {1: (), 2: ("azimuth",), 3: ("azimuth", "tilt", "roll")}
_MAX_COVARIANCE_BYTES = 4e9


def places_for(fitted: Fitted, where: Any) -> Places:
    return as_places(where, fitted.model.data.rows.columns.axes, fitted.model.data.frame)


def _parameter_block(
    fields: ParameterFields, samples: np.ndarray, locator: Locator, *arrays: Any
) -> np.ndarray:
    block = read_block(locator, (), *arrays)
    points = locator(block.index)
    with single_threaded():
        values = [
            np.column_stack(list(fields.natural(points, s.coefficients).values())).T for s in samples.flat
        ]
    return np.moveaxis(block.spread(np.reshape(values, (*samples.shape, *values[0].shape))), 2, -1)


def parameters(fit: xr.DataTree, where: Any) -> xr.Dataset:
    """The parent covariance's parameters in each posterior draw.

    Parameters
    ----------
    where : Dataset, DataArray or GeoDataFrame
        A grid or points, in any CRS.

    Returns
    -------
    xarray.Dataset
        Lazy, over (chain, draw, ...): `sd`, `smoothness`, `range` along `axis`, and `angle` in radians
        anticlockwise from x to the first axis. Data on a line have no `angle`. In three dimensions it lies
        along `rotation`. Unless `range` or `angle` was set in `Matern`, the first axis is the longest.
        A long-range Matérn adds `long_sd`, `long_smoothness`, `long_range` and `long_angle`.
    """
    fitted = read_tree(fit)
    places, fields = places_for(fitted, where), fitted.model.fields
    sizes, dimension = chunk_sizes("auto", places, fitted), fields.dimension
    inputs, rotations = PlaceArrays(places, {}, sizes), _ROTATIONS[dimension]
    index, width = (*SAMPLE, *places.dims, "parameter"), 2 + dimension + len(rotations)
    stacked = da.blockwise(
        partial(_parameter_block, fields),
        index,
        *(sample_array(fitted, sizes), SAMPLE, *inputs.arguments()),
        new_axes={"parameter": width * len(fields.components)},
        align_arrays=False,
        name=f"nsgp-parameters-{tokenize(fitted.token, inputs.token, sizes)}",
        meta=np.empty((0,) * len(index)),
    )
    result, unit = xr.Dataset(), fitted.model.data.frame.unit
    for k, (prefix, *_) in enumerate(fields.components):
        own = stacked[..., k * width : (k + 1) * width]
        result[f"{prefix}sd"] = labelled(own[..., 0], fitted, places)
        result[f"{prefix}smoothness"] = labelled(own[..., 1], fitted, places)
        ranges = labelled(own[..., 2 : 2 + dimension], fitted, places, ["axis"]).assign_attrs(units=unit)
        result[f"{prefix}range"] = ranges.assign_coords(axis=np.arange(dimension))
        if rotations:
            angle = labelled(own[..., 2 + dimension :], fitted, places, ["rotation"]).assign_attrs(
                units="radian"
            )
            result[f"{prefix}angle"] = (
                angle.isel(rotation=0) if dimension == 2 else angle.assign_coords(rotation=list(rotations))
            )
    return result


def covariance(fit: xr.DataTree, points: Any) -> xr.DataArray:
    """The model's covariance of the process between points, before conditioning on the data.

    Parameters
    ----------
    points : Dataset or GeoDataFrame
        A small set of points, in any CRS.

    Returns
    -------
    xarray.DataArray
        (chain, draw, point, other): the low-rank part plus the remainder, without noise, on the
        transformed scale. For a Vecchia fit that is the parent, which its likelihood approximates.
    """
    fitted = read_tree(fit)
    places, fields = places_for(fitted, points), fitted.model.fields
    if len(places.dims) > 1:
        raise InputError("covariance takes points, not a grid. Give a GeoDataFrame or a point Dataset.")
    count = places.locator.shape[0]
    if 8 * count**2 * fitted.samples.size > _MAX_COVARIANCE_BYTES:
        raise InputError(
            f"{fitted.samples.size:,} matrices of {count:,} points would take "
            f"{8e-9 * count**2 * fitted.samples.size:,.0f} GB. Use fewer points, or fit.isel(draw=...)."
        )
    if len(places.locator.located()) < count:
        raise InputError("Some of the points have no coordinates. Leave them out.")
    sites = places.locator(np.arange(count))
    taper = taper_weights(cdist(sites, sites), fitted.model.taper_length)
    values = np.empty((*fitted.samples.shape, count, count))
    with single_threaded():
        for at, sample in np.ndenumerate(fitted.samples):
            records = fields.records(sites, sample.coefficients)
            loadings = PredictiveProcess(fields.records(sample.knots, sample.coefficients)).loadings(records)
            low_rank = loadings @ loadings.T
            values[at] = low_rank + taper * (cross_covariances(records, records) - low_rank)
    result = labelled(values, fitted, places, ["other"]).rename("covariance")
    result = result.assign_coords(other=result[places.dims[0]].values)
    return result if places.dims == ("point",) else result.swap_dims({places.dims[0]: "point"})
