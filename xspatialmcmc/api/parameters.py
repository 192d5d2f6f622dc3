"""The covariance model of each posterior draw, at chosen locations."""

import math
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from .._numerics.threads import single_threaded
from ..covariance.terms import labelled as parameter_label
from ..errors import InputError
from ..geo.locations import Locator
from ..model.model import Model
from ..model.transformations import Identity
from ..results.fit_format import SAMPLE
from ..results.read_fit import Fitted, read_tree
from .graphs.blocks import LocationArrays, chunk_sizes, labelled, read_block, sample_array
from .request import locations_for

_ROTATIONS = ["azimuth", "tilt", "roll"]
_MAX_COVARIANCE_BYTES = 4e9


def _parameter_block(
    model: Model, keys: list, samples: np.ndarray, locator: Locator, *arrays: Any
) -> np.ndarray:
    block = read_block(locator, {}, *arrays)
    # No surface changes along the other axes, so any value will do for them.
    points = np.pad(locator(block.index), ((0, 0), (0, len(model.axes.others))))
    with single_threaded():
        local = (model.natural(sample, points) for sample in samples.flat)
        values = [np.column_stack([found[key] for key in keys]).T for found in local]
    return np.moveaxis(block.spread(np.reshape(values, (*samples.shape, *values[0].shape))), 2, -1)


def _with_units(part: xr.DataArray, parameter: str, fitted: Fitted) -> xr.DataArray:
    """`part` has a last dimension, "part", along which a range has its axes and an angle its rotations."""
    frame = fitted.data.frame
    if parameter == "range":
        axes = np.arange(part.sizes["part"])
        return part.rename(part="axis").assign_coords(axis=axes).assign_attrs(units=frame.unit)
    if parameter == "angle" and part.sizes["part"] == len(_ROTATIONS):
        return part.rename(part="rotation").assign_coords(rotation=_ROTATIONS).assign_attrs(units="radian")
    is_own_scale = fitted.data.transform == Identity() and not (
        fitted.model.family.link or fitted.data.effects.gives_scores
    )
    units = {
        "angle": "radian",
        "time_range": getattr(frame.timeline, "unit", None),
        "sd": fitted.data.rows.units if is_own_scale else None,
    }.get(parameter)
    return part.isel(part=0).assign_attrs({"units": units} if units else {})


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
        A long-range Matérn adds `long_sd`, `long_smoothness`, `long_range` and `long_angle`. Time adds
        `time_range`, and the like for the parts `static_` and `series_` where the fit has them.
        Noise that varies over space adds `noise_sd`.

    Examples
    --------
    >>> fit.nsgp.parameters(grid)["range"].median(("chain", "draw")).dims
    ('y', 'x', 'axis')
    """
    fitted = read_tree(fit)
    locations = locations_for(fitted, where, with_time=False)
    sizes = chunk_sizes("auto", locations, fitted)
    inputs = LocationArrays(locations, {}, sizes)
    index = (*SAMPLE, *locations.dims, "parameter")
    at_one_site = fitted.model.natural(fitted.samples.flat[0], fitted.data.points[:1])
    widths = {key: values.size for key, values in at_one_site.items()}
    stacked = da.blockwise(
        partial(_parameter_block, fitted.model, list(widths)),
        index,
        *(sample_array(fitted, sizes), SAMPLE, *inputs.arguments()),
        new_axes={"parameter": sum(widths.values())},
        align_arrays=False,
        name=f"nsgp-parameters-{tokenize(fitted.token, inputs.token, sizes)}",
        meta=np.empty((0,) * len(index)),
    )
    result = xr.Dataset()
    for ((term, parameter), width), stop in zip(
        widths.items(), np.cumsum(list(widths.values())), strict=True
    ):
        part = labelled(stacked[..., stop - width : stop], fitted, locations, ["part"])
        result[parameter_label(term, parameter)] = _with_units(part, parameter, fitted)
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

    Examples
    --------
    >>> fit.nsgp.covariance(ds.isel(point=[0, 1, 2])).shape
    (2, 20, 3, 3)
    """
    fitted = read_tree(fit)
    locations = locations_for(fitted, points)
    if len(locations.dims) > 1:
        raise InputError("covariance takes points, not a grid. Give a GeoDataFrame or a point Dataset.")
    count = locations.locator.shape[0]
    if 8 * count**2 * (fitted.samples.size + 4) > _MAX_COVARIANCE_BYTES:
        most = int(math.sqrt(_MAX_COVARIANCE_BYTES / 8 / (fitted.samples.size + 4)))
        raise InputError(
            f"{fitted.samples.size:,} matrices of {count:,} points would take "
            f"{8e-9 * count**2 * fitted.samples.size:,.0f} GB. Use {most:,} points at most, "
            "or fewer draws with fit.isel(draw=...)."
        )
    if len(locations.locator.located()) < count:
        raise InputError("Some of the points have no coordinates. Leave them out.")
    sites = locations.locator(np.arange(count))
    values = np.empty((*fitted.samples.shape, count, count))
    with single_threaded():
        for at, sample in np.ndenumerate(fitted.samples):
            values[at] = fitted.model.matrix(sample, sites)
    result = labelled(values, fitted, locations, ["other"]).rename("covariance")
    result = result.assign_coords(other=result[locations.dims[0]].values)
    return result if locations.dims == ("point",) else result.swap_dims({locations.dims[0]: "point"})
