"""The Dask graph of the tile method: a task for each chunk of draws, then one for each of its tiles."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from scipy.spatial import cKDTree

from ..._numerics.threads import single_threaded
from ...covariance.surfaces import ParameterFields
from ...errors import InputError
from ...geo.locations import Locator, Places
from ...prediction.lattice import Lattice, cell_sizes, dense_spacing
from ...prediction.plan import make_plan
from ...prediction.scatter import Scatter
from ...prediction.site_search import Sites
from ...prediction.tiles import Anchor, make_anchor, simulate_tile, smooth_tile
from ...results.fit_format import SAMPLE
from ...results.read_fit import Fitted
from .blocks import SHARED, PlaceArrays, read_block, sample_array, shared
from .predictand import Prepared, Surface

# These bound the memory of a task, however large its chunk. Cells much finer than the data have short lists
# of neighbours, so more of them fit.
_PLACES_AT_ONCE, _FINE_CELLS_AT_ONCE, _POINTS_IN_A_PIECE = 2**15, 2**18, 2**15
_MOST_UNEVEN_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class _Geometry:
    """What a tile needs that is the same for all draws."""

    fields: ParameterFields
    sites: Sites
    hierarchy: Lattice | Scatter
    locate: Callable[[np.ndarray], np.ndarray]

    def simulate(
        self, anchors: np.ndarray, wanted: np.ndarray, with_remainder: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """ν + δ as (chain, draw, wanted place), and where those places are."""
        values = np.empty((*anchors.shape, len(wanted)))
        points = np.empty((len(wanted), self.fields.dimension))
        fine = isinstance(self.hierarchy, Lattice) and self.hierarchy.is_fine
        count = _FINE_CELLS_AT_ONCE if fine else _PLACES_AT_ONCE
        for start in range(0, len(wanted), count):
            part = slice(start, start + count)
            if with_remainder:
                plan = make_plan(wanted[part], self.hierarchy.stages(wanted[part]), self.locate, self.sites)
                points[part] = plan.points[plan.wanted]
                for at, anchor in np.ndenumerate(anchors):
                    values[at][part] = simulate_tile(
                        self.fields, anchor.near(plan.sites), plan, self.sites.reach
                    )
            else:
                points[part] = self.locate(wanted[part])
                for at, anchor in np.ndenumerate(anchors):
                    values[at][part] = smooth_tile(self.fields, anchor, points[part])
        return values, points


def _geometry(as_lattice: bool, prepared: Prepared, locator: Locator) -> _Geometry:
    likelihood = prepared.likelihood
    sites = Sites(likelihood)
    common = likelihood.fields, sites
    if as_lattice:
        lattice = Lattice(
            locator.shape, cell_sizes(locator.shape, locator), likelihood.length, dense_spacing(sites.tree)
        )
        return _Geometry(*common, lattice, locator)
    scatter = Scatter(locator(locator.located()), sites)
    return _Geometry(*common, scatter, scatter.locate)


def _anchors(surface: Surface, samples: np.ndarray, prepared: Prepared) -> np.ndarray:
    anchors = np.empty(samples.shape, dtype=Anchor)
    with single_threaded():
        for at, sample in np.ndenumerate(samples):
            draw, seed = prepared.draw(sample), surface.field_seed(sample)
            anchors[at] = make_anchor(prepared.likelihood, draw, seed, surface.with_remainder)
    return anchors


def _anchor_array(surface: Surface, samples: da.Array, prepared: Delayed) -> da.Array:
    """Plain tasks: Dask would fuse a blockwise layer into the tiles, and so repeat it for each of them."""
    name = f"{SHARED}-anchors-{tokenize(samples.name, surface.seed, surface.with_remainder)}"
    function = partial(_anchors, surface)
    tasks = {
        (name, *at): (function, (samples.name, *at), prepared.key) for at in np.ndindex(samples.numblocks)
    }
    graph = HighLevelGraph.from_collections(name, tasks, [samples, prepared])  # type: ignore[arg-type, list-item]
    return da.Array(graph, name, samples.chunks, meta=np.empty((0, 0), dtype=object))


def _grid_tile(
    surface: Surface,
    anchors: np.ndarray,
    geometry: _Geometry,
    samples: np.ndarray,
    locator: Locator,
    *arrays: Any,
) -> np.ndarray:
    block = read_block(locator, surface.variables, *arrays)
    values, points = geometry.simulate(anchors, block.index, surface.with_remainder)
    return surface.finish(values, samples, block, points)


def _piece(surface: Surface, anchors: np.ndarray, geometry: _Geometry, rows: np.ndarray) -> np.ndarray:
    assert isinstance(geometry.hierarchy, Scatter)
    return geometry.simulate(anchors, geometry.hierarchy.place[rows], surface.with_remainder)[0]


def _finish_points(
    surface: Surface, values: np.ndarray, samples: np.ndarray, locator: Locator, *arrays: Any
) -> np.ndarray:
    block = read_block(locator, surface.variables, *arrays)
    return surface.finish(values[..., block.wanted], samples, block, locator(block.index))


def _scattered(surface: Surface, anchors: da.Array, geometry: Any, locator: Locator, token: str) -> da.Array:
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
        partial(_piece, surface),
        (*SAMPLE, "piece"),
        *(anchors, SAMPLE, geometry, None, da.from_array(order, _POINTS_IN_A_PIECE), ("piece",)),
        align_arrays=False,
        name=f"nsgp-pieces-{token}",
        meta=np.empty((0, 0, 0)),
    )
    # A point without a location takes any value, and is masked later.
    source = np.zeros(math.prod(locator.shape), dtype=np.intp)
    source[located[order]] = np.arange(len(order))
    return pieces[..., source].reshape(*anchors.shape, *locator.shape)


def tile_fields(fitted: Fitted, places: Places, surface: Surface, sizes: Mapping[str, int]) -> da.Array:
    inputs = PlaceArrays(places, surface.variables, sizes)
    samples = sample_array(fitted, sizes)
    prepared = shared("likelihood", fitted.token, Prepared.of, fitted.model)
    as_lattice = (
        places.locator.is_even and not places.locator.closes_on_itself
    )  # a lattice would leave a seam
    geometry = shared(
        "geometry",
        tokenize(fitted.token, inputs.token),
        _geometry,
        as_lattice,
        needs=[prepared, inputs.locator],
    )
    anchors = _anchor_array(surface, samples, prepared)
    index = tuple(sizes)
    token = tokenize(anchors.name, inputs.token, repr(surface), sizes)
    if as_lattice:
        function, sources = _grid_tile, (anchors, SAMPLE, geometry, None)
    else:
        values = _scattered(surface, anchors, geometry, places.locator, token).rechunk(tuple(sizes.values()))
        function, sources = _finish_points, (values, index)  # type: ignore[assignment]
    return da.blockwise(
        partial(function, surface),
        index,
        *(*sources, samples, SAMPLE, *inputs.arguments()),
        align_arrays=False,
        name=f"nsgp-tiles-{token}",
        meta=np.empty((0,) * len(index)),
    )
