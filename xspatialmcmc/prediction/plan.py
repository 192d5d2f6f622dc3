"""The tile planner: the order in which a tile's locations are simulated, and what each is conditioned on.

Fields are drawn by sequential Gaussian simulation. The order and the conditioning sets depend on all the locations and
the data, and never on which tile asks. A tile also simulates the locations on which its own depend, with the same
random numbers as any other tile, so tiles agree wherever they meet. A plan is made in four steps.

1. `lattice.py` for a grid, or `scatter.py` for points, works back from the wanted locations to all that they depend on.
   It gives `Stage`s: groups of locations that are drawn jointly, each with the earlier locations near it.
2. A location that lies on an observed site is set apart, since it only copies the value drawn there.
3. Each group gets the observed sites around it, and in a gap also some from the far side. A group with too many sites
   around it is broken up into single locations, each with its nearest.
4. The sites and locations that occur are numbered as the plan's nodes, and the groups are packed into flat arrays.

The plan is the same for all posterior draws. `tiles.py` carries it out for each.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from .._numerics.jit import compiled_in_place
from ..neighbors.search import Neighbors, by_dimension, in_metric, without_repeats
from ..neighbors.tree import ABSENT

# All these are by dimension.
_SITES_FOR_A_GROUP = (96, 220, 220)  # A group with more sites around it is simulated location by location.
_SITES_FOR_ONE_UNDER_A_TAPER = (32, 128, 128)
_LEAST_SITES_IF_EXPOSED = (12, 48, 64)
_SITES_ACROSS_A_GAP = (12, 32, 48)
_SITES_FOR_FIRST_IN_A_GAP = (56, 144, 220)  # as many as a map has
_LOCATIONS_FOR_ONE = (12, 40, 48)
# A location lies amid so many sites if the nearest is within this share of the last one's distance. They then screen it
# from the rest, and it needs fewer earlier locations.
_SITES_IF_AMID = (12, 36, 64)
_AMID = (0.25, 0.3, 0.4)
_LOCATIONS_IF_AMID = (12, 16, 24)

_FIRST_IN_A_GAP = 0.15  # No earlier location lies within this share of the distance to the nearest site.
_SAME_LOCATION = 1e-7  # over the distance to the next site

Groups = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows of sites, of earlier locations and of new locations


@dataclass(frozen=True, eq=False)
class Stage:
    """Groups of locations that are drawn one group after another, as rows of indices padded with ABSENT."""

    new: np.ndarray
    earlier: np.ndarray
    size: float  # from a group's centre to its farthest location
    halo: float  # observed sites this near a group are conditioned on too
    exposed: np.ndarray  # groups that no earlier locations surround, to screen them from farther sites
    filling: bool = False  # takes its mean from its members too. Such stages come last


@dataclass(frozen=True, eq=False)
class Plan:
    """Nodes are numbered with the observed `sites` first, then the `locations`."""

    sites: np.ndarray  # indices of the observed sites that matter here
    locations: np.ndarray  # sorted indices of the wanted locations and their ancestors
    points: np.ndarray  # of all nodes
    members: np.ndarray  # nodes, group after group: first the known ones, then the new
    starts: np.ndarray
    known: np.ndarray
    wanted: np.ndarray  # nodes
    first_filling: int  # group
    kriged: np.ndarray  # nodes that need their exact mean, with neighbours in space next to one another


def _one_by_one(new: np.ndarray, earlier: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Break groups into single locations, each with its nearest earlier ones."""
    group, position = np.nonzero(new != ABSENT)
    single = new[group, position]
    before = np.where(np.arange(new.shape[1]) < position[:, None], new[group], ABSENT)
    candidates = np.hstack([earlier[group], before])
    squared = sum((axis[candidates] - axis[single, None]) ** 2 for axis in points.T)
    order = np.argsort(np.where(candidates == ABSENT, np.inf, squared), axis=1, kind="stable")
    return single[:, None], np.take_along_axis(
        candidates, order[:, : by_dimension(_LOCATIONS_FOR_ONE, points.shape[1])], axis=1
    )


def _around(
    sites: Neighbors, reach: float, centers: np.ndarray, radius: float, most: int, exposed: np.ndarray
) -> np.ndarray:
    """The sites within `radius`, and at most so many. Exposed centres look farther if they find few."""
    least = by_dimension(_LEAST_SITES_IF_EXPOSED, centers.shape[1])
    near = sites.nearest(centers, least, radius)
    is_full = near[:, -1] != ABSENT
    near[exposed & ~is_full] = sites.nearest(centers[exposed & ~is_full], least, radius + reach)
    if is_full.any():
        near = np.pad(near, ((0, 0), (0, most - least)), constant_values=ABSENT)
        near[is_full] = sites.nearest(centers[is_full], most, radius)
    return near


def _with_far_sites(
    sites: Neighbors,
    centers: np.ndarray,
    near: np.ndarray,
    earlier: np.ndarray,
    exposed: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """`near`, and for exposed centres in a gap also sites on its other sides.

    The first locations in a gap pass their mean on to all the rest, so they get the sites that a map would have.
    """
    gaps = np.zeros(len(centers))
    gaps[exposed] = sites.gaps(centers[exposed])
    in_gap = np.flatnonzero(2 * gaps >= sites.typical_spacing)
    if not len(in_gap):
        return near
    lags = points[earlier[in_gap]] - centers[in_gap, None]
    clearance = np.min(np.linalg.norm(lags, axis=2), axis=1, initial=np.inf, where=earlier[in_gap] != ABSENT)
    first = in_gap[(gaps[in_gap] >= sites.typical_spacing) & (clearance > _FIRST_IN_A_GAP * gaps[in_gap])]

    dimension = centers.shape[1]
    found = [(in_gap, sites.across_gaps(centers[in_gap], by_dimension(_SITES_ACROSS_A_GAP, dimension)))]
    if len(first):
        count = by_dimension(_SITES_FOR_FIRST_IN_A_GAP, dimension)
        found.append(
            (first, sites.for_kriging(centers[first], centers[first], 0.0, count, np.ones(len(first), bool)))
        )
    for rows, more in found:
        near = np.pad(near, ((0, 0), (0, more.shape[1])), constant_values=ABSENT)
        near[rows, -more.shape[1] :] = more
    return without_repeats(near)


def _single_locations(
    new: np.ndarray, earlier: np.ndarray, halo: float, points: np.ndarray, sites: Neighbors, reach: float
) -> Groups:
    """They stay in their order, as each may depend on those before it."""
    dimension = points.shape[1]
    centers = points[new[:, 0]]
    exposed = np.ones(len(new), dtype=bool)
    if reach < math.inf:
        return (
            _around(
                sites, reach, centers, halo, by_dimension(_SITES_FOR_ONE_UNDER_A_TAPER, dimension), exposed
            ),
            earlier,
            new,
        )

    amid = ~exposed
    few = new[:, :0]
    if halo:
        few = sites.nearest(centers, min(by_dimension(_SITES_IF_AMID, dimension), len(sites.sites)))
        amid = sites.distances(centers, few[:, 0]) < by_dimension(_AMID, dimension) * sites.distances(
            centers, few[:, -1]
        )
    earlier[amid, by_dimension(_LOCATIONS_IF_AMID, dimension) :] = ABSENT
    many = _around(
        sites, reach, centers[~amid], halo, by_dimension(_SITES_FOR_A_GROUP, dimension), exposed[~amid]
    )
    many = _with_far_sites(sites, centers[~amid], many, earlier[~amid], exposed[~amid], points)
    near = np.full((len(new), max(few.shape[1], many.shape[1])), ABSENT)
    near[amid, : few.shape[1]] = few[amid]
    near[~amid, : many.shape[1]] = many
    return near, earlier, new


def _with_sites(
    stage: Stage, points: np.ndarray, sites: Neighbors, reach: float, coincident: np.ndarray
) -> list[Groups]:
    """A location on a site needs that site alone, which then stands in for it. `coincident` ends with ABSENT."""
    halo = min(stage.halo, reach)
    on_site = coincident[stage.new] != ABSENT
    copies = stage.new[on_site][:, None]
    groups = [(coincident[copies], copies[:, :0], copies)]
    left = np.flatnonzero((~on_site & (stage.new != ABSENT)).any(axis=1))
    new = np.where(on_site, ABSENT, stage.new)[left]
    earlier = stage.earlier[left]
    if stage.size:
        exposed = stage.exposed[left]
        most = by_dimension(_SITES_FOR_A_GROUP, points.shape[1])
        present = (stage.new[left] != ABSENT)[..., None]
        # A running sum, as the rounding of a plain one depends on the array's shape.
        centers = np.where(present, points[stage.new[left]], 0).cumsum(axis=1)[:, -1] / present.sum(axis=1)
        near = _around(sites, reach, centers, stage.size + halo, most + 1, exposed)
        fits = (near != ABSENT).sum(axis=1) <= most
        near = near[fits]
        if reach == math.inf:
            near = _with_far_sites(sites, centers[fits], near, earlier[fits], exposed[fits], points)
        groups.append((near, earlier[fits], new[fits]))
        new, earlier = _one_by_one(new[~fits], earlier[~fits], points)
    groups.append(_single_locations(new, earlier, halo, points, sites, reach))
    return [_coincident_as_sites(group, coincident) for group in groups]


def _coincident(sites: Neighbors, points: np.ndarray) -> np.ndarray:
    """The site that lies exactly at each point, or ABSENT. When a raster's gaps are filled, most cells are sites."""
    nearest, second = sites.nearest(points, 2).T
    is_same = sites.distances(points, nearest) <= _SAME_LOCATION * sites.distances(points, second)
    return np.where(is_same, nearest, ABSENT)


def _in_reach(sites: Neighbors, reach: float, points: np.ndarray) -> np.ndarray:
    """The sites that may lie within reach of any of the points."""
    low = points.min(axis=0, initial=np.inf) - reach
    high = points.max(axis=0, initial=-np.inf) + reach
    return np.flatnonzero(((sites.points >= low) & (sites.points <= high)).all(axis=1))


def _coincident_as_sites(groups: Groups, coincident: np.ndarray) -> Groups:
    near, earlier, new = groups
    sites = coincident[earlier]
    if (sites == ABSENT).all():
        return groups
    return without_repeats(np.hstack([near, sites])), np.where(sites == ABSENT, earlier, ABSENT), new


def distinct(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The sorted indices that occur. Sorting is much faster here than the hashing of np.unique."""
    values = np.sort(np.concatenate([array[array != ABSENT] for array in arrays]))
    return values[np.diff(values, prepend=ABSENT) != 0]


@compiled_in_place
def _fill_positions(indices: np.ndarray, among: np.ndarray, last: np.ndarray, found: np.ndarray) -> None:
    """An exponential search, which starts from `last`, the latest answer in the same column."""
    for row in range(len(indices)):
        for column in range(indices.shape[1]):
            index = indices[row, column]
            if index != ABSENT:
                low = last[column] if among[last[column]] <= index else 0
                stride = 1
                while low + stride < len(among) and among[low + stride] <= index:
                    low += stride
                    stride *= 2
                while stride > 1:
                    stride //= 2
                    # Multiplying by the test avoids a branch that the processor could not predict.
                    low += stride * (low + stride < len(among) and among[low + stride] <= index)
                found[row, column] = last[column] = low


def _positions(indices: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each index stands in a sorted array. ABSENT stays as it is."""
    found = np.full(indices.shape, ABSENT, dtype=np.int32)
    _fill_positions(indices, among, np.zeros(indices.shape[1], dtype=np.intp), found)
    return found


def _kriged(stages: Sequence[Stage], targets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The wanted locations and the members of filling groups, other than those that such groups draw."""
    marked = np.zeros(len(points) + 1, dtype=bool)  # the last entry takes ABSENT
    marked[targets] = True
    for stage in reversed(stages):
        if stage.filling:
            marked[stage.earlier], marked[stage.new] = True, False
    locations = np.flatnonzero(marked[:-1])
    return locations[cKDTree(points[locations], balanced_tree=False, compact_nodes=False).indices]


def make_plan(
    wanted: np.ndarray,
    stages: Sequence[Stage],
    locate: Callable[[np.ndarray], np.ndarray],
    observed: Neighbors,
    reach: float,
) -> Plan:
    """Add the observed sites to the stages that lead to the wanted locations."""
    locations = distinct([stage.new for stage in stages])
    unscaled = locate(locations)
    points = in_metric(unscaled, observed.metric)
    targets = _positions(wanted[:, None], locations)[:, 0].astype(np.intp)
    stages = [
        replace(s, new=_positions(s.new, locations), earlier=_positions(s.earlier, locations)) for s in stages
    ]
    # Under a taper the mean is kriged apart, at every location, from all the sites within reach.
    is_tapered = reach < math.inf
    coincident = (
        np.full(len(points) + 1, ABSENT) if is_tapered else np.append(_coincident(observed, points), ABSENT)
    )
    groups = [part for stage in stages for part in _with_sites(stage, points, observed, reach, coincident)]
    kriged = _kriged(stages, targets, points) if is_tapered else targets[:0]
    in_reach = _in_reach(observed, reach, points[kriged]) if is_tapered else kriged
    sites = distinct([in_reach, *(group[0] for group in groups)])
    members = []
    sizes = []
    fresh = []
    for near, earlier, new in groups:
        nodes = np.hstack([earlier, new])
        rows = np.hstack([_positions(near, sites), np.where(nodes == ABSENT, ABSENT, nodes + len(sites))])
        present = rows != ABSENT
        members.append(rows[present])
        sizes.append(np.count_nonzero(present, axis=1))
        fresh.append(np.count_nonzero(new != ABSENT, axis=1))
    size = np.concatenate(sizes)
    drawn = np.concatenate(fresh)
    before_filling = sum(np.count_nonzero(stage.new != ABSENT) for stage in stages if not stage.filling)
    return Plan(
        sites,
        locations,
        np.vstack([observed.sites[sites], unscaled]),
        np.concatenate(members).astype(np.int32),
        np.r_[0, size.cumsum()],
        size - drawn,
        targets + len(sites),
        int(np.searchsorted(drawn.cumsum(), before_filling, side="right")),
        kriged + len(sites),
    )
