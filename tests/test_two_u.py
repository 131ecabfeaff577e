import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credalnet import CredalNetwork, CredalSet, ImpossibleEvidenceError
from credalnet.generators import random_network, random_polytree
from credalnet.limits import Deadline
from credalnet.polytree import TwoU, unfit_reason
from tests.oracles import assert_member, brute_force, value_of


def solve(network, evidence, targets=None):
    return TwoU(network, network.variables if targets is None else targets, evidence, Deadline(None))


def row(*chances):
    """The set in which state 0 has these probabilities."""
    return CredalSet.from_vertices([[chance, 1 - chance] for chance in chances])


def check_against_brute_force(network, evidence, targets):
    if brute_force(network, lambda world: 1, evidence) is None:
        with pytest.raises(ImpossibleEvidenceError):
            solve(network, evidence, targets)
        return
    solved = solve(network, evidence, targets)
    for target in targets:
        for state in network.states(target):

            def event(world, target=target, state=state):
                return world[target] == state

            expected = brute_force(network, event, evidence)
            assert solved.interval(target, state) == pytest.approx(expected, rel=1e-9, abs=0)
            for end in (0, 1):
                member = solved.witness(target, state, end)
                assert_member(network, member)
                assert value_of(network, member, event, evidence) == pytest.approx(
                    expected[end], rel=1e-9, abs=0
                )


def awkward_query(seed):
    """A small network, rich in zeros, constants and separate trees, with evidence and targets."""
    rng = np.random.default_rng(seed)
    size, zeros = int(rng.integers(1, 8)), rng.choice([0, 0.4, 0.8, 1])
    graph = (random_polytree if rng.random() < 0.7 else random_network)(size, max_parents=3, seed=seed)
    network, imprecise = CredalNetwork(), 0

    def chance():
        return rng.choice([0, 1, 0, 1, 1e-20]) if rng.random() < zeros else rng.random()

    for variable in graph.variables:
        parents = [
            parent for parent in rng.permutation(graph.parents(variable)).tolist() if rng.random() < 0.9
        ]
        count = math.prod(len(network.states(parent)) for parent in parents)
        if rng.random() < 0.05:
            network.add(variable, 1, parents=parents, table=np.ones((count, 1)))
        elif rng.random() < 0.1:
            network.add(
                variable, 2, parents=parents, tables=[[row(chance()).vertices[0] for _ in range(count)]]
            )
        else:
            sizes = rng.choice([1, 2, 3], count, p=[0.35, 0.6, 0.05])
            sizes[imprecise + np.cumsum(sizes > 1) > 11] = 1
            imprecise += (sizes > 1).sum()
            network.add(
                variable, 2, parents=parents, sets=[row(*(chance() for _ in range(n))) for n in sizes]
            )
    evidence = {v: int(rng.choice(network.states(v))) for v in network.variables if rng.random() < 0.35}
    return network, evidence, rng.permutation(size)[: rng.integers(1, size + 1)].tolist()


@settings(max_examples=200)
@given(st.integers(0, 2**32))
def test_intervals_and_witnesses_match_brute_force(seed):
    network, evidence, targets = awkward_query(seed)
    if reason := unfit_reason(network, targets, evidence):
        assert "loop" in reason
        assert sum(len(network.parents(v)) > 1 for v in network.variables)
    else:
        check_against_brute_force(network, evidence, targets)
