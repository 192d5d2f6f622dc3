"""The Dask graph of the tile method: a task for each chunk of draws, then one for each of its tiles."""

import math
from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from scipy.spatial import cKDTree

from ..._numerics.threads import single_threaded
from ...errors import InputError, warn
from ...geo.locations import Locations, Locator
from ...prediction.geometry import Geometry, suits_a_lattice
from ...prediction.simulator import Simulator
from ...results.fit_format import SAMPLE
from ...results.read_fit import Fitted
from .blocks import SHARED, sample_array, shared
from .conditioning import simulator_of
from .predictand import Predictand, Targets

_POINTS_IN_A_PIECE = 2**15
_MOST_UNEVEN_CELLS = 20_000_000


def _locate(locator: Locator, axes: int, index: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(locator(index)[:, :axes])


def _geometries(as_lattice: bool, simulator: Simulator, locator: Locator) -> list[Geometry]:
    """One for each part of the field that is simulated on its own."""
    geometries = []
    for part, metric in simulator.parts:
        axes = part.covariance.axes
        locate = partial(_locate, locator, len(axes.names))
        if as_lattice:
            # A grid's dates are its first dimension, which a part that depends on place alone does not have.
            shape = locator.shape[len(simulator.model.axes.others) - len(axes.others) :]
            geometries.append(Geometry.of_grid(part, metric, shape, locate))
        else:
            geometries.append(Geometry.of_points(part, metric, locate(locator.located())))
    return geometries


def _simulate(
    predictand: Predictand, site_draws: np.ndarray, geometries: list[Geometry], wanted: np.ndarray
) -> np.ndarray:
    first, *others = (
        geometry.simulate(np.frompyfunc(itemgetter(k), 1, 1)(site_draws), wanted, predictand.with_remainder)
        for k, geometry in enumerate(geometries)
    )
    return sum(others, first)


def _site_draws(predictand: Predictand, samples: np.ndarray, simulator: Simulator) -> np.ndarray:
    """For each draw, a list with each part's."""
    site_draws = np.empty(samples.shape, dtype=object)
    with single_threaded():
        for at, sample in np.ndenumerate(samples):
            site_draws[at] = simulator.at_sites(
                sample, predictand.field_seed(sample), predictand.with_remainder
            )
    return site_draws


def _site_draw_array(predictand: Predictand, samples: da.Array, simulator: Delayed) -> da.Array:
    """Plain tasks: Dask would fuse a blockwise layer into the tiles, and so repeat it for each of them."""
    name = f"{SHARED}-site_draws-{tokenize(samples.name, predictand.seed, predictand.with_remainder)}"
    function = partial(_site_draws, predictand)
    tasks = {
        (name, *at): (function, (samples.name, *at), simulator.key) for at in np.ndindex(samples.numblocks)
    }
    graph = HighLevelGraph.from_collections(name, tasks, [samples, simulator])  # type: ignore[arg-type, list-item]
    return da.Array(graph, name, samples.chunks, meta=np.empty((0, 0), dtype=object))


def _grid_tile(
    predictand: Predictand,
    site_draws: np.ndarray,
    geometries: list[Geometry],
    samples: np.ndarray,
    targets: Targets,
) -> np.ndarray:
    return predictand.finish(
        _simulate(predictand, site_draws, geometries, targets.block.index), samples, targets
    )


def _finish_points(
    predictand: Predictand, values: np.ndarray, samples: np.ndarray, targets: Targets
) -> np.ndarray:
    return predictand.finish(values[..., targets.block.wanted], samples, targets)


def _scattered(
    predictand: Predictand, site_draws: da.Array, geometry: Any, locator: Locator, token: str
) -> da.Array:
    """Points are simulated in compact pieces, whatever their order, and then put back in that order."""
    if locator.is_grid and math.prod(locator.shape) > _MOST_UNEVEN_CELLS:
        raise InputError(
            f"A grid of over {_MOST_UNEVEN_CELLS:,} cells must be sorted, about evenly spaced, "
            "and not go round the globe. "
            "Use make_grid, or larger cells."
        )
    located = locator.located()
    order = cKDTree(locator.as_given(located), balanced_tree=False).indices
    pieces = da.blockwise(
        partial(_simulate, predictand),
        (*SAMPLE, "piece"),
        *(site_draws, SAMPLE, geometry, None, da.from_array(order, _POINTS_IN_A_PIECE), ("piece",)),
        align_arrays=False,
        name=f"nsgp-pieces-{token}",
        meta=np.empty((0, 0, 0)),
    )
    # A point without a location takes any value, and is masked later.
    source = np.zeros(math.prod(locator.shape), dtype=np.intp)
    source[located[order]] = np.arange(len(order))
    return pieces[..., source].reshape(*site_draws.shape, *locator.shape)


def tile_fields(
    fitted: Fitted, locations: Locations, predictand: Predictand, sizes: Mapping[str, int]
) -> da.Array:
    targets, inputs = predictand.lazy_targets(fitted, locations, sizes)
    samples = sample_array(fitted, sizes)
    simulator = shared("likelihood", fitted.token, simulator_of, fitted)
    as_lattice = locations.locator.is_even and not locations.locator.closes_on_itself  # or it leaves a seam
    if as_lattice and not suits_a_lattice(fitted.model.remainder.metric):
        as_lattice = math.prod(locations.locator.shape) > _MOST_UNEVEN_CELLS
        if as_lattice:
            warn(
                "The field is drawn out along a diagonal of this grid, which makes its simulated texture less exact. "
                f"Simulate at most {_MOST_UNEVEN_CELLS:,} cells at a time to avoid that."
            )
    geometry = shared(
        "geometry",
        tokenize(fitted.token, inputs.token),
        _geometries,
        as_lattice,
        needs=[simulator, inputs.locator],
    )
    site_draws = _site_draw_array(predictand, samples, simulator)
    index = tuple(sizes)
    token = tokenize(site_draws.name, inputs.token, repr(predictand), sizes)
    if as_lattice:
        function, sources = _grid_tile, (site_draws, SAMPLE, geometry, None)
    else:
        values = _scattered(predictand, site_draws, geometry, locations.locator, token).rechunk(
            tuple(sizes.values())
        )
        function, sources = _finish_points, (values, index)  # type: ignore[assignment]
    return da.blockwise(
        partial(function, predictand),
        index,
        *(*sources, samples, SAMPLE, targets, locations.dims),
        align_arrays=False,
        name=f"nsgp-tiles-{token}",
        meta=np.empty((0,) * len(index)),
    )
