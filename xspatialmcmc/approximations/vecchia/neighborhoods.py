"""Which sites each site is conditioned on, and the distinct pairs that this involves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._numerics.jit import compiled_in_place
from ..._numerics.simd import at
from ...neighbors.search import Neighbors
from ...neighbors.tree import ABSENT


class Cliques(NamedTuple):
    """A site's clique is its neighbours in maximin order, then itself. ABSENT fills the front of a short one.

    A pair is listed once, under its later site, whose list starts with its own diagonal entry. The pair of
    members b ≤ a of clique i is at indptr[members[i, a]] + offsets[i, a (a + 1) / 2 + b].
    """

    members: np.ndarray
    offsets: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray


def _memberships(members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cliques that each site is in, and its place in each, with where each site's list starts."""
    size, width = members.shape
    places = np.tile(np.arange(width, dtype=np.uint16), size)
    starts = np.arange(0, members.size + 1, width, dtype=np.int32)
    # Transposing a sparse matrix sorts its entries by counting. The first column collects the absent members.
    by_site = csr_array((places, members.ravel() - ABSENT, starts), shape=(size, size + 1)).tocsc()
    return by_site.indptr[1:], by_site.indices, by_site.data


@compiled_in_place
def _list_pairs(
    cliques: Cliques,
    starts: np.ndarray,
    in_clique: np.ndarray,
    places: np.ndarray,
    listed_at: np.ndarray,
    first: int,
) -> int:
    """List the pairs of the sites from `first` on, while `indices` surely has room. Returns the next site to do.

    `listed_at` holds the position in `indices` at which each site was last listed.
    """
    members, offsets, indptr, indices = cliques
    size = len(members)
    for site in range(first, size):
        start = indptr[site]
        if start + size > len(indices):
            return site
        indices[start] = site
        listed_at[site] = start
        count = start + 1
        for k in range(starts[site], starts[site + 1]):
            clique = at(in_clique[at(k)])
            a = np.intp(places[at(k)])
            row = a * (a + 1) // 2
            for b in range(a):
                other = members[clique, b]
                if other != ABSENT:
                    if listed_at[at(other)] < start:
                        indices[at(count)] = other
                        listed_at[at(other)] = count
                        count += 1
                    offsets[clique, at(row + b)] = listed_at[at(other)] - start
        indptr[site + 1] = count
    return size


def _cliques_of(members: np.ndarray) -> Cliques:
    size, width = members.shape
    offsets = np.zeros((size, width * (width + 1) // 2), dtype=np.uint16)
    indptr = np.zeros(size + 1, dtype=np.int32)
    indices = np.empty(3 * members.size + size, dtype=np.int32)
    memberships = _memberships(members)
    listed_at = np.full(size, -1)
    done = 0
    while (
        done := _list_pairs(Cliques(members, offsets, indptr, indices), *memberships, listed_at, done)
    ) < size:
        indices = np.concatenate([indices, indices])
    return Cliques(members, offsets, indptr, indices[: indptr[-1]].copy())


@dataclass(frozen=True, eq=False)
class Neighborhoods:
    """All is numbered by `sites[order]`, which keeps neighbours close in memory. Plain arrays, so it travels."""

    neighbors: int  # as asked for, though there may be fewer sites
    order: np.ndarray
    sequence: np.ndarray  # the maximin order
    cliques: Cliques

    @classmethod
    def build(cls, search: Neighbors, neighbors: int) -> "Neighborhoods":
        count = max(min(neighbors, len(search.sites) - 1), 1)
        sequence = search.maximin[0]
        rank = np.append(np.argsort(sequence), ABSENT).astype(np.int32)
        ranks = np.sort(rank[search.earlier(rank[:-1], count)], axis=1)
        members = np.append(sequence, ABSENT).astype(np.int32)[np.column_stack([ranks, rank[:-1]])]
        return cls(neighbors, search.order, sequence, _cliques_of(members))
