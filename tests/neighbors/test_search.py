import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from xspatialmcmc.approximations.vecchia.neighborhoods import Neighborhoods
from xspatialmcmc.neighbors.search import LeftOut, Neighbors, in_metric
from xspatialmcmc.neighbors.tree import ABSENT, spatial_order


@st.composite
def site_sets(draw):
    """Scattered, clustered, or on a lattice, where distances tie."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    shape = (draw(st.integers(2, 400)), draw(st.integers(1, 4)))
    kinds = rng.random(shape), rng.standard_cauchy(shape), rng.integers(12, size=shape).astype(float)
    return np.unique(np.vstack([draw(st.sampled_from(kinds)), np.full(shape[1], -1.0)]), axis=0)


@given(site_sets(), st.integers(1, 25))
def test_order_and_neighbours_match_brute_force(sites, count):
    search = Neighbors(sites)
    graph = Neighborhoods.build(search, count)
    distances = cdist(sites[graph.order], sites[graph.order])
    assert sorted(graph.sequence) == sorted(graph.order) == list(range(len(sites)))
    for k, site in enumerate(graph.sequence[1:], 1):
        gaps = distances[:, graph.sequence[:k]].min(axis=1)
        np.testing.assert_allclose([gaps[site], search.maximin[1][k]], gaps.max())
        members = graph.cliques.members[site, :-1]
        expected = np.sort(distances[site, graph.sequence[:k]])[:count]
        np.testing.assert_allclose(np.sort(distances[site, members[members != ABSENT]]), expected)


@given(site_sets(), st.integers(1, 12))
def test_each_distinct_pair_is_listed_once(sites, count):
    members, offsets, indptr, indices = Neighborhoods.build(Neighbors(sites), count).cliques
    later, earlier = (members[:, positions] for positions in np.tril_indices(members.shape[1]))
    present = earlier != ABSENT
    np.testing.assert_array_equal(indices[(indptr[later] + offsets)[present]], earlier[present])
    assert len(indices) == len(
        {frozenset(pair) for pair in zip(later[present], earlier[present], strict=True)}
    )


@given(site_sets())
def test_the_spatial_order_halves_each_group_along_its_widest_axis(sites):
    expected = np.arange(len(sites))
    groups = 1
    while len(sites) > 16 * groups:
        for group in np.split(expected, np.arange(1, groups) * len(sites) // groups):
            axis = np.ptp(sites[group], axis=0).argmax()
            group[:] = group[np.argsort(sites[group, axis], kind="stable")]
        groups *= 2
    np.testing.assert_array_equal(spatial_order(sites), expected)


def test_every_pair_is_listed_where_cliques_share_few():
    """In many dimensions there are more pairs than the room that is first set aside for them."""
    sites = np.random.default_rng(0).random((1500, 40))
    members, offsets, indptr, indices = Neighborhoods.build(Neighbors(sites), 20).cliques
    assert len(indices) > 3 * members.size + len(sites)
    later, earlier = np.tril_indices(members.shape[1])
    is_pair = members[:, earlier] != ABSENT
    positions = indptr[members[:, later]] + offsets
    np.testing.assert_array_equal(indices[positions[is_pair]], members[:, earlier][is_pair])


@given(site_sets(), st.integers(1, 25), st.floats(1, 50))
def test_the_nearest_sites_are_those_of_the_metric(sites, count, stretch):
    rng, dimension = np.random.default_rng(0), sites.shape[1]
    matrix = (
        np.linalg.qr(rng.standard_normal((dimension, dimension)))[0] * np.r_[stretch, np.ones(dimension - 1)]
    )
    metric, points = tuple(map(tuple, matrix)), rng.random((9, dimension))
    found = Neighbors(sites, metric).nearest(in_metric(points, metric), min(count, len(sites)))
    distances = cdist(points @ matrix, sites @ matrix)
    np.testing.assert_allclose(np.take_along_axis(distances, found, axis=1), np.sort(distances)[:, :count])


@given(site_sets(), st.floats(0.01, 2))
def test_a_check_sees_the_sites_that_are_neither_in_its_group_nor_in_its_gap(sites, gap):
    groups = np.arange(len(sites)) % 3
    left_out = LeftOut(groups, groups, np.full(len(sites), gap))
    found = Neighbors(sites).for_checks(sites, len(sites), left_out)
    is_allowed = (cdist(sites, sites) >= gap) & (groups != groups[:, None])
    for chosen, allowed in zip(found, is_allowed, strict=True):
        assert set(chosen) - {ABSENT} == set(np.flatnonzero(allowed))
