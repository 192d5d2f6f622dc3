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

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from .._numerics.jit import compiled_in_place
from ..approximations.vecchia.ordering import ABSENT
from .site_search import SiteSearch, by_axes, without_repeats

# By dimension. A group that has more sites around it than it may take is simulated location by location.
_SITES_FOR_A_GROUP = (0, 96, 220, 220)
_MOST_SITES_FOR_ONE = (0, 32, 128, 128)  # with a taper. Without one, a location at a gap needs a group's
_LOCATIONS_FOR_ONE, _LOCATIONS_FOR_ONE_AMID_SITES = (0, 12, 40, 48), (0, 12, 16, 24)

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
        candidates, order[:, : by_axes(_LOCATIONS_FOR_ONE, points.shape[1])], axis=1
    )


def _across_gaps(
    sites: SiteSearch,
    centers: np.ndarray,
    near: np.ndarray,
    earlier: np.ndarray,
    exposed: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    if sites.has_finite_reach:
        return near
    squared = sum(
        (axis[earlier] - center[:, None]) ** 2 for axis, center in zip(points.T, centers.T, strict=True)
    )
    clearance = np.sqrt(np.min(squared, axis=1, initial=np.inf, where=earlier != ABSENT))
    return sites.across_gaps(centers, near, np.where(exposed, clearance, np.nan))


def _single_locations(
    new: np.ndarray, earlier: np.ndarray, halo: float, points: np.ndarray, sites: SiteSearch
) -> Groups:
    """They stay in their order, as each may depend on those before it."""
    dimension = points.shape[1]
    amid, few = sites.surrounding(points[new[:, 0]]) if halo else (np.zeros(len(new), dtype=bool), new[:0])
    earlier[amid, by_axes(_LOCATIONS_FOR_ONE_AMID_SITES, dimension) :] = ABSENT
    centers, exposed = points[new[~amid, 0]], np.ones(np.count_nonzero(~amid), dtype=bool)
    most = by_axes(_MOST_SITES_FOR_ONE if sites.has_finite_reach else _SITES_FOR_A_GROUP, dimension)
    many = sites.around(centers, halo, most, exposed)
    many = _across_gaps(sites, centers, many, earlier[~amid], exposed, points)
    near = np.full((len(new), max(few.shape[1], many.shape[1])), ABSENT)
    near[amid, : few.shape[1]], near[~amid, : many.shape[1]] = few, many
    return near, earlier, new


def _with_sites(stage: Stage, points: np.ndarray, sites: SiteSearch, coincident: np.ndarray) -> list[Groups]:
    """A location on a site needs that site alone, which then stands in for it. `coincident` ends with ABSENT."""
    halo, on_site = min(stage.halo, sites.reach), coincident[stage.new] != ABSENT
    copies = stage.new[on_site][:, None]
    groups = [(coincident[copies], copies[:, :0], copies)]
    left = np.flatnonzero((~on_site & (stage.new != ABSENT)).any(axis=1))
    new, earlier = np.where(on_site, ABSENT, stage.new)[left], stage.earlier[left]
    if new.shape[1] > 1:
        whole, exposed, most = (
            stage.new[left],
            stage.exposed[left],
            by_axes(_SITES_FOR_A_GROUP, points.shape[1]),
        )
        present = (whole != ABSENT)[..., None]
        centers = np.where(present, points[whole], 0).cumsum(axis=1)[:, -1] / present.sum(axis=1)
        near = sites.around(centers, stage.size + halo, most + 1, exposed)
        roomy = (near != ABSENT).sum(axis=1) <= most
        near = _across_gaps(sites, centers[roomy], near[roomy], earlier[roomy], exposed[roomy], points)
        groups.append((near, earlier[roomy], new[roomy]))
        new, earlier = _one_by_one(new[~roomy], earlier[~roomy], points)
    groups.append(_single_locations(new, earlier, halo, points, sites))
    return [_coincident_as_sites(group, coincident) for group in groups]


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
    observed: SiteSearch,
) -> Plan:
    """Add the observed sites to the stages that lead to the wanted locations."""
    locations = distinct([stage.new for stage in stages])
    points, targets = locate(locations), _positions(wanted[:, None], locations)[:, 0].astype(np.intp)
    stages = [
        replace(s, new=_positions(s.new, locations), earlier=_positions(s.earlier, locations)) for s in stages
    ]
    coincident = np.append(observed.coincident(points), ABSENT)
    groups = [part for stage in stages for part in _with_sites(stage, points, observed, coincident)]
    kriged = _kriged(stages, targets, points) if observed.has_finite_reach else targets[:0]
    sites = distinct([observed.in_reach(points[kriged]), *(group[0] for group in groups)])
    members, sizes, fresh = [], [], []
    for near, earlier, new in groups:
        nodes = np.hstack([earlier, new])
        rows = np.hstack([_positions(near, sites), np.where(nodes == ABSENT, ABSENT, nodes + len(sites))])
        present = rows != ABSENT
        members.append(rows[present])
        sizes.append(np.count_nonzero(present, axis=1))
        fresh.append(np.count_nonzero(new != ABSENT, axis=1))
    size, drawn = np.concatenate(sizes), np.concatenate(fresh)
    before_filling = sum(np.count_nonzero(stage.new != ABSENT) for stage in stages if not stage.filling)
    return Plan(
        sites,
        locations,
        np.vstack([observed.tree.data[sites], points]),
        np.concatenate(members).astype(np.int32),
        np.r_[0, size.cumsum()],
        size - drawn,
        targets + len(sites),
        int(np.searchsorted(drawn.cumsum(), before_filling, side="right")),
        kriged + len(sites),
    )
