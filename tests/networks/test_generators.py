import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credalnet import InputError, TooLargeError
from credalnet.generators import random_chain, random_network, random_polytree, random_tree

each_generator = pytest.mark.parametrize(
    "generate", [random_chain, random_tree, random_polytree, random_network]
)


def parents_of(network):
    return {variable: network.parents(variable) for variable in network.variables}


def vertices_of(network):
    return np.array([row.vertices for v in network.variables for row in network.sets(v).values()])


@settings(max_examples=40)
@given(size=st.integers(1, 30), most=st.integers(1, 4), seed=st.integers(0, 2**64))
def test_each_graph_has_its_shape(size, most, seed):
    assert parents_of(random_chain(size, seed=seed)) == {v: (v - 1,) if v else () for v in range(size)}
    for network, limit, has_shape in [
        (random_tree(size, seed=seed), 1, nx.is_tree),
        (random_polytree(size, max_parents=most, seed=seed), most, nx.is_tree),
        (random_network(size, max_parents=most, seed=seed), most, nx.is_connected),
    ]:
        assert network.variables == tuple(range(size))
        assert max(map(len, parents_of(network).values())) <= limit
        assert has_shape(nx.Graph(parents_of(network)))


@pytest.mark.parametrize("generate", [random_polytree, random_network])
def test_every_number_of_parents_occurs(generate):
    parents = parents_of(generate(200, max_parents=3))
    assert set(map(len, parents.values())) == {0, 1, 2, 3}
    assert nx.is_tree(nx.Graph(parents)) == (generate is random_polytree)


@each_generator
def test_rows_are_distributions_as_far_apart_as_the_width(generate):
    wide, narrow, precise = (vertices_of(generate(9, states=3, vertices=4, width=w)) for w in (1, 0.1, 0))
    assert wide.shape[1:] == (4, 3)
    assert precise.shape[1:] == (1, 3)
    assert wide.min() > 0
    assert wide.sum(axis=2) == pytest.approx(1)
    assert narrow == pytest.approx(0.9 * precise + 0.1 * wide)


@each_generator
def test_the_seed_decides(generate):
    first, again, other = (generate(12, seed=seed) for seed in (5, np.int64(5), 6))
    assert parents_of(first) == parents_of(again) == parents_of(generate(12, states=3, vertices=1, seed=5))
    assert np.array_equal(vertices_of(first), vertices_of(again))
    assert not np.array_equal(vertices_of(first)[0], vertices_of(other)[0])


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *[("size", 0), ("size", 2.5), ("size", True), ("states", 1), ("states", "ab"), ("vertices", 0)],
        *[
            ("max_parents", 0),
            ("width", 1.5),
            ("width", np.nan),
            ("width", "1"),
            ("seed", -1),
            ("seed", None),
        ],
    ],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(InputError, match=f"^{option} must be"):
        random_network(**{"size": 3, option: value})


@pytest.mark.parametrize("option", ["size", "states", "vertices", "max_parents"])
def test_too_much_is_refused_before_it_is_built(option):
    with pytest.raises(TooLargeError):
        random_network(**{"size": 200, option: 10**30})
