"""Which sites each site is conditioned on, and the distinct pairs that this involves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import compiled
from .ordering import ABSENT, earlier_neighbors, maximin_order, spatial_order


class Cliques(NamedTuple):
    """A site's clique is its neighbours in maximin order, then itself. ABSENT fills the front of a short one.

    A pair is listed once, under its later site, whose list starts with its own diagonal entry. The pair of
    members b ≤ a of clique i is at indptr[members[i, a]] + offsets[i, a (a + 1) / 2 + b].
    """

    members: np.ndarray
    offsets: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray


@compiled
def _memberships(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each site, the flat positions at which it stands in `members`."""
    starts = np.zeros(len(members) + 2, dtype=np.intp)
    for site in members.ravel():
        starts[site + 2] += site != ABSENT
    starts, positions = np.cumsum(starts), np.empty(members.size, dtype=np.int32)
    for position, site in enumerate(members.ravel()):
        if site != ABSENT:
            positions[starts[site + 1]] = position
            starts[site + 1] += 1
    return starts, positions


@compiled
def _list_pairs(members: np.ndarray, offsets: np.ndarray, indptr: np.ndarray) -> np.ndarray:
    (size, width), (starts, positions) = members.shape, _memberships(members)
    indices, listed_at, count = np.empty(3 * members.size + size, dtype=np.int32), np.full(size, -1), 0
    for site in range(size):
        if count + size > len(indices):
            indices = np.concatenate((indices, indices))
        indptr[site], indices[count], listed_at[site] = count, site, count
        count += 1
        for position in positions[starts[site] : starts[site + 1]]:
            clique, a = divmod(position, width)
            for b in range(a):
                other = members[clique, b]
                if other != ABSENT:
                    if listed_at[other] < indptr[site]:
                        indices[count], listed_at[other] = other, count
                        count += 1
                    offsets[clique, a * (a + 1) // 2 + b] = listed_at[other] - indptr[site]
    indptr[size] = count
    return indices[:count].copy()


@dataclass(frozen=True, eq=False)
class Neighborhoods:
    """All is numbered by `sites[order]`, which keeps neighbours close in memory. Plain arrays, so it travels."""

    neighbors: int  # as asked for, though there may be fewer sites
    order: np.ndarray
    sequence: np.ndarray  # the maximin order
    spacing: np.ndarray  # along the sequence: each site's distance from those before it
    cliques: Cliques

    @classmethod
    def build(cls, sites: np.ndarray, neighbors: int) -> "Neighborhoods":
        order, count = spatial_order(sites), max(min(neighbors, len(sites) - 1), 1)
        sequence, spacing = maximin_order(sites[order])
        rank = np.append(np.argsort(sequence), ABSENT).astype(np.int32)
        ranks = np.sort(rank[earlier_neighbors(sites[order], rank[:-1], count)], axis=1)
        members = np.append(sequence, ABSENT).astype(np.int32)[np.column_stack([ranks, rank[:-1]])]
        offsets = np.zeros((len(sites), (count + 1) * (count + 2) // 2), dtype=np.uint16)
        indptr = np.empty(len(sites) + 1, dtype=np.int32)
        return cls(
            neighbors,
            order,
            sequence,
            spacing,
            Cliques(members, offsets, indptr, _list_pairs(members, offsets, indptr)),
        )
