import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse import csgraph

from coneopf.network.topology import parallel_pairs, potentials, reference_nodes

graphs = given(st.integers(2, 9), st.integers(1, 14), st.integers(0, 2**32))


def graph(nodes, edges, seed):
    rng = np.random.default_rng(seed)
    start = rng.integers(nodes, size=edges)
    end = (start + rng.integers(1, nodes, size=edges)) % nodes
    return rng, start, end, rng.random((3, edges)) < 0.7


@graphs
def test_each_island_takes_its_first_preferred_node(nodes, edges, seed):
    rng, start, end, closed = graph(nodes, edges, seed)
    preferred = rng.random(nodes) < 0.3
    for on, roots in zip(closed, reference_nodes(start, end, closed, preferred), strict=True):
        links = sparse.coo_array((np.ones(on.sum()), (start[on], end[on])), shape=(nodes, nodes))
        island = csgraph.connected_components(links, directed=False)[1]
        for node in range(nodes):
            members = np.flatnonzero(island == island[node])
            assert roots[node] == min(members, key=lambda k: (not preferred[k], k))


@graphs
def test_potentials_follow_the_minimum_spanning_forest(nodes, edges, seed):
    rng, start, end, closed = graph(nodes, edges, seed)
    weight, drop = 1 + rng.random(edges), rng.normal(size=closed.shape)
    values = potentials(start, end, closed, drop, np.argsort(weight), nodes)
    for on, drops, value in zip(closed, drop, values, strict=True):
        lightest = np.full((nodes, nodes), np.inf)
        np.minimum.at(lightest, (start[on], end[on]), weight[on])
        forest = np.isin(weight, csgraph.minimum_spanning_tree(lightest).data)
        assert_allclose((value[start] - value[end])[forest], drops[forest], atol=1e-12)


@graphs
def test_each_closed_edge_is_tied_to_the_first_beside_it(nodes, edges, seed):
    _, start, end, closed = graph(nodes, edges, seed)
    earlier, later, counts = parallel_pairs(start, end, closed)
    for on, tied in zip(closed, counts, strict=True):
        first = {}
        pairs = {(first.setdefault(frozenset((start[k], end[k])), k), k) for k in on.nonzero()[0]}
        expected = sorted((a, b) for a, b in pairs if a != b)
        assert sorted(zip(earlier[tied], later[tied], strict=True)) == expected
