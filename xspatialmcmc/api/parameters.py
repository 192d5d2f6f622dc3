"""The covariance model of each posterior draw, at chosen places."""

import math
import warnings
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from scipy.spatial.distance import cdist

from .._numerics.threads import single_threaded
from ..covariance.kernel import cross_covariances
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.surfaces import ParameterFields
from ..covariance.taper import taper_weights
from ..errors import InputError
from ..geo.locations import Locator, Places, as_places
from ..model.model import Model
from ..results.fit_format import SAMPLE
from ..results.read_fit import Fitted, Sample, read_tree
from .graphs.blocks import PlaceArrays, chunk_sizes, labelled, read_block, sample_array

_ROTATIONS = {1: (), 2: ("azimuth",), 3: ("azimuth", "tilt", "roll")}
_MAX_COVARIANCE_BYTES = 4e9
_FAR = 3  # diagonals of the data's bounding box


def places_for(fitted: Fitted, where: Any) -> Places:
    data = fitted.model.data
    places = as_places(where, data.rows.columns.axes, data.frame)
    some = np.unique(np.random.default_rng(0).integers(math.prod(places.locator.shape), size=1000))
    given = places.locator.as_given(some)
    points = data.frame.to_model(given[~np.isnan(given).any(axis=1)], places.locator.crs)
    low, high = data.points.min(axis=0), data.points.max(axis=0)
    gap = np.linalg.norm(points - np.clip(points, low, high), axis=1).min(initial=np.inf)
    if _FAR * np.linalg.norm(high - low) < gap < np.inf:
        warnings.warn(
            f"The places lie about {gap:,.0f} ({data.frame.unit}) from the data, so the result says little. "
            "Check their CRS, and that x and y are not swapped.",
            stacklevel=4,
        )
    return places


def _parameter_block(
    fields: ParameterFields, samples: np.ndarray, locator: Locator, *arrays: Any
) -> np.ndarray:
    block = read_block(locator, {}, *arrays)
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
        On the sphere, the first axis points east.
        A long-range Matérn adds `long_sd`, `long_smoothness`, `long_range` and `long_angle`.
    """
    fitted = read_tree(fit)
    places, fields = places_for(fitted, where), fitted.model.fields
    sizes = chunk_sizes("auto", places, fitted)
    dimension = len(fitted.model.data.rows.columns.axes)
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


def process_covariance(model: Model, sample: Sample, sites: np.ndarray) -> np.ndarray:
    records = model.fields.records(sites, sample.coefficients)
    loadings = PredictiveProcess(model.fields.records(sample.knots, sample.coefficients)).loadings(records)
    low_rank = loadings @ loadings.T
    return low_rank + taper_weights(cdist(sites, sites), model.taper_length) * (
        cross_covariances(records, records) - low_rank
    )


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
    places = places_for(fitted, points)
    if len(places.dims) > 1:
        raise InputError("covariance takes points, not a grid. Give a GeoDataFrame or a point Dataset.")
    count = places.locator.shape[0]
    if 8 * count**2 * (fitted.samples.size + 4) > _MAX_COVARIANCE_BYTES:
        most = int(math.sqrt(_MAX_COVARIANCE_BYTES / 8 / (fitted.samples.size + 4)))
        raise InputError(
            f"{fitted.samples.size:,} matrices of {count:,} points would take "
            f"{8e-9 * count**2 * fitted.samples.size:,.0f} GB. Use {most:,} points at most, "
            "or fewer draws with fit.isel(draw=...)."
        )
    if len(places.locator.located()) < count:
        raise InputError("Some of the points have no coordinates. Leave them out.")
    sites = places.locator(np.arange(count))
    values = np.empty((*fitted.samples.shape, count, count))
    with single_threaded():
        for at, sample in np.ndenumerate(fitted.samples):
            values[at] = process_covariance(fitted.model, sample, sites)
    result = labelled(values, fitted, places, ["other"]).rename("covariance")
    result = result.assign_coords(other=result[places.dims[0]].values)
    return result if places.dims == ("point",) else result.swap_dims({places.dims[0]: "point"})
