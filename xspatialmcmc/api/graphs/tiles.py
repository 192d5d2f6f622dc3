"""The Dask graph of the tile method: a task for each chunk of draws, then one for each of its tiles."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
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
from ...approximations.base import Approximation
from ...covariance.surfaces import Surfaces
from ...errors import InputError
from ...geo.locations import Locations, Locator
from ...prediction.lattice import Lattice, cell_sizes, dense_spacing
from ...prediction.plan import make_plan
from ...prediction.scatter import Scatter
from ...prediction.site_search import SiteSearch
from ...prediction.tiles import draw_at_sites, simulate_tile, smooth_tile
from ...results.fit_format import SAMPLE
from ...results.read_fit import Fitted
from .blocks import SHARED, LocationArrays, read_block, sample_array, shared
from .predictand import Predictand, Prepared

# These bound the memory of a task, however large its chunk. Cells much finer than the data have short lists
# of neighbours, so more of them fit.
_LOCATIONS_AT_ONCE, _FINE_CELLS_AT_ONCE, _POINTS_IN_A_PIECE = 2**15, 2**18, 2**15
_MOST_UNEVEN_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class _Geometry:
    """What a tile needs that is the same for all draws."""

    surfaces: Surfaces
    sites: SiteSearch
    hierarchy: Lattice | Scatter
    locate: Callable[[np.ndarray], np.ndarray]

    def simulate(self, site_draws: np.ndarray, wanted: np.ndarray, with_remainder: bool) -> np.ndarray:
        """ν + δ as (chain, draw, wanted location). Locations are a grid's cells, or the points that have a place."""
        if isinstance(self.hierarchy, Scatter):
            wanted = self.hierarchy.location[wanted]
        else:  # a static part's lattice has no dates
            wanted = wanted % self.hierarchy.size
        wanted, repeats = np.unique(wanted, return_inverse=True)
        values = np.empty((*site_draws.shape, len(wanted)))
        fine = isinstance(self.hierarchy, Lattice) and self.hierarchy.is_fine
        count = _FINE_CELLS_AT_ONCE if fine else _LOCATIONS_AT_ONCE
        for start in range(0, len(wanted), count):
            part = slice(start, start + count)
            if with_remainder:
                plan = make_plan(wanted[part], self.hierarchy.stages(wanted[part]), self.locate, self.sites)
                for at, site_draw in np.ndenumerate(site_draws):
                    values[at][part] = simulate_tile(
                        self.surfaces, site_draw.near(plan.sites), plan, self.sites.reach
                    )
            else:
                points = self.locate(wanted[part])
                for at, site_draw in np.ndenumerate(site_draws):
                    values[at][part] = smooth_tile(self.surfaces, site_draw, points)
        return values[..., repeats]


def _geometry(as_lattice: bool, approximation: Approximation, locator: Locator) -> _Geometry:
    sites = SiteSearch(approximation)
    shape = (
        locator.shape[-len(locator.spatial_axes) :]
        if locator.frame.timeline and not approximation.surfaces.speed
        else locator.shape
    )
    locate = partial(_locate, locator, sites.tree.m)
    if as_lattice:
        lattice = Lattice(shape, cell_sizes(shape, locate), sites.reach, dense_spacing(sites.tree))
        return _Geometry(approximation.surfaces, sites, lattice, locate)
    scatter = Scatter(locate(locator.located()), sites)
    return _Geometry(approximation.surfaces, sites, scatter, scatter.locate)


def _locate(locator: Locator, axes: int, index: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(locator(index)[:, :axes])


def _geometries(as_lattice: bool, prepared: Prepared, locator: Locator) -> list[_Geometry]:
    """One for each part of the field that is simulated on its own."""
    split = prepared.static_part
    return [
        _geometry(as_lattice, part, locator)
        for part in ((split.changing, split.static) if split else (prepared.approximation,))
    ]


def _simulate(
    predictand: Predictand, site_draws: np.ndarray, geometries: list[_Geometry], wanted: np.ndarray
) -> np.ndarray:
    first, *others = (
        geometry.simulate(np.frompyfunc(itemgetter(k), 1, 1)(site_draws), wanted, predictand.with_remainder)
        for k, geometry in enumerate(geometries)
    )
    return sum(others, first)


def _site_draws(predictand: Predictand, samples: np.ndarray, prepared: Prepared) -> np.ndarray:
    """For each draw, a list with each part's."""
    site_draws, whole, split = (
        np.empty(samples.shape, dtype=object),
        prepared.approximation,
        prepared.static_part,
    )
    with single_threaded():
        for at, sample in np.ndenumerate(samples):
            state = prepared.condition(sample, predictand.field_seed(sample))
            draw = draw_at_sites(whole, state, predictand.with_remainder)
            site_draws[at] = split.split(whole, state, draw) if split else [draw]
    return site_draws


def _site_draw_array(predictand: Predictand, samples: da.Array, prepared: Delayed) -> da.Array:
    """Plain tasks: Dask would fuse a blockwise layer into the tiles, and so repeat it for each of them."""
    name = f"{SHARED}-site_draws-{tokenize(samples.name, predictand.seed, predictand.with_remainder)}"
    function = partial(_site_draws, predictand)
    tasks = {
        (name, *at): (function, (samples.name, *at), prepared.key) for at in np.ndindex(samples.numblocks)
    }
    graph = HighLevelGraph.from_collections(name, tasks, [samples, prepared])  # type: ignore[arg-type, list-item]
    return da.Array(graph, name, samples.chunks, meta=np.empty((0, 0), dtype=object))


def _grid_tile(
    predictand: Predictand,
    site_draws: np.ndarray,
    geometries: list[_Geometry],
    samples: np.ndarray,
    locator: Locator,
    *arrays: Any,
) -> np.ndarray:
    block = read_block(locator, predictand.variables, *arrays)
    values = _simulate(predictand, site_draws, geometries, block.index)
    return predictand.finish(values, samples, block, locator(block.index))


def _finish_points(
    predictand: Predictand, values: np.ndarray, samples: np.ndarray, locator: Locator, *arrays: Any
) -> np.ndarray:
    block = read_block(locator, predictand.variables, *arrays)
    return predictand.finish(values[..., block.wanted], samples, block, locator(block.index))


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
    inputs = LocationArrays(locations, predictand.variables, sizes)
    samples = sample_array(fitted, sizes)
    prepared = shared("likelihood", fitted.token, Prepared.of, fitted.data, fitted.model)
    as_lattice = locations.locator.is_even and not locations.locator.closes_on_itself  # or it leaves a seam
    geometry = shared(
        "geometry",
        tokenize(fitted.token, inputs.token),
        _geometries,
        as_lattice,
        needs=[prepared, inputs.locator],
    )
    site_draws = _site_draw_array(predictand, samples, prepared)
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
        *(*sources, samples, SAMPLE, *inputs.arguments()),
        align_arrays=False,
        name=f"nsgp-tiles-{token}",
        meta=np.empty((0,) * len(index)),
    )
