import decimal
import math
import pickle
from functools import partial, reduce

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credalnet import CredalNetwork, CredalSet, ImpossibleEvidenceError, InputError, TimeLimitError
from credalnet.generators import random_chain, random_network, random_polytree
from credalnet.inference import polytree
from credalnet.inference.polytree import TwoU, UnfitError
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.member import Member
from tests.oracles import assert_member, brute_force, value_of


def unfit_reason(network, targets, evidence):
    try:
        solve(network, evidence, targets)
    except UnfitError as error:
        return str(error)
    except ImpossibleEvidenceError:
        pass
    return None


def solve(network, evidence, targets=None):
    nodes, targets = network._nodes, network.variables if targets is None else targets
    return TwoU(Reading(nodes, partial(Member, nodes), targets, evidence), Deadline(None))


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
    graph = nx.DiGraph({v: network.parents(v) for v in network.variables})  # arcs point to parents
    read = graph.subgraph(a for v in (*targets, *evidence) for a in (v, *nx.descendants(graph, v))).copy()
    read.remove_edges_from(
        [arc for arc in graph.edges if arc[1] in evidence or len(network.states(arc[1])) == 1]
    )
    assert (unfit_reason(network, targets, evidence) is None) == nx.is_forest(read)
    if nx.is_forest(read):
        check_against_brute_force(network, evidence, targets)


def test_a_two_node_network_by_hand():
    network = CredalNetwork()
    network.add("Rain", ["yes", "no"], lower=[0.2, 0.7], upper=[0.3, 0.8])
    network.add("Wet", ["yes", "no"], parents=["Rain"], sets=[row(0.8, 0.9), row(0.1, 0.2)])
    assert solve(network, {}).interval("Wet", 0) == pytest.approx((0.24, 0.41))
    solved = solve(network, {"Wet": 0})
    assert solved.interval("Rain", 0) == pytest.approx((0.16 / 0.32, 0.27 / 0.34))
    assert [solved.interval("Wet", state) for state in (0, 1)] == [(1, 1), (0, 0)]


def test_models_that_rule_out_the_evidence_do_not_count():
    network = CredalNetwork()
    network.add("A", 2, sets=[row(0, 0.5)])
    network.add("B", 2, parents=["A"], sets=[row(0, 0.5), row(0)])
    assert solve(network, {"B": 0}).interval("A", 0) == (1, 1)
    check_against_brute_force(network, {"B": 0}, ["A", "B"])


def test_evidence_in_another_tree_must_be_possible():
    network = CredalNetwork()
    network.add("A", 2, sets=[row(0.2, 0.4)])
    network.add("Maybe", 2, sets=[row(0, 0.5)])
    network.add("Never", 2, sets=[row(0)])
    check_against_brute_force(network, {"Maybe": 0}, ["A"])
    with pytest.raises(ImpossibleEvidenceError, match="every model"):
        solve(network, {"Never": 0}, ["A"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (CredalSet.from_halfspaces([[1, 0], [-2, 0], [1, 1], [3, 1]], [0.7, -0.4, 1, 2]), (0.2, 0.5)),
        (CredalSet.from_halfspaces([[1, -1], [-1, 1]], [0, 0]), (0.5, 0.5)),
        (CredalSet.from_halfspaces([[0, 0]], [0]), (0, 1)),
        (CredalSet.from_halfspaces([[1, 0]], [0]), (0, 0)),
        (CredalSet.from_halfspaces([[1, 0], [-1, 0]], [1e-200, -1e-300]), (1e-300, 1e-200)),
        (CredalSet.from_intervals([0.2, 0.5], [0.9, 0.7]), (0.3, 0.5)),
        (row(1e-250, 1e-200, 5e-324, 1e-300), (5e-324, 1e-200)),
    ],
)
def test_every_form_of_set_keeps_its_ends(options, expected):
    network = CredalNetwork()
    network.add("A", 2, sets=[options])
    solved = solve(network, {})
    assert solved.interval("A", 0) == pytest.approx(expected, rel=1e-12, abs=0)
    for end in (0, 1):
        assert solved.witness("A", 0, end).table("A")[0] == pytest.approx(expected[end], rel=1e-12, abs=0)


@pytest.mark.parametrize("spine", [False, True], ids=["hub", "chain"])
def test_huge_odds_cancel_without_losing_digits(spine):
    """Half of the observations all but prove each state, so only the last one counts."""
    count, tiny, half = 1_000, row(1e-300), row(0.5)
    network, copy = CredalNetwork(), [row(1), row(0)]
    network.add(0, 2, sets=[row(0.2, 0.3)])
    for step in range(1, 2 * count + 1):
        if spine:
            network.add(step, 2, parents=[step - 1], sets=copy)
        network.add(-step, 2, parents=[step * spine], sets=[tiny, half] if step <= count else [half, tiny])
    network.add("last", 2, parents=[0], sets=[row(0.8, 0.9), row(0.1, 0.2)])
    solved = solve(network, {v: 0 for v in network.variables if v == "last" or v < 0})
    for variable in {0, count * spine, 2 * count * spine}:
        assert solved.interval(variable, 0) == pytest.approx((0.16 / 0.32, 0.27 / 0.34), abs=1e-13)
    assert solved.witness(2 * count * spine, 0, 1).table("last")[:, 0] == pytest.approx([0.9, 0.1])


def test_witnesses_attain_the_bounds_of_a_long_chain():
    network = random_chain(1_500, vertices=3)
    evidence = {0: 1, 1_499: 0}
    solved = solve(network, evidence, [1_497])
    for end in (0, 1):
        member = solved.witness(1_497, 0, end)
        forward = reduce(np.dot, map(member.table, range(2, 1_498)), member.table(1)[1])
        joint = forward * (member.table(1_498) @ member.table(1_499)[:, 0])
        assert joint[0] / joint.sum() == pytest.approx(solved.interval(1_497, 0)[end], rel=1e-9)


def test_a_noisy_and_of_many_parents():
    network, count = CredalNetwork(), 9
    for parent in range(count):
        network.add(parent, 2, sets=[row(0.8, 0.9)])
    network.add("all", 2, parents=range(count), sets=[row(0.5, 0.6)] + [row(0)] * (2**count - 1))
    assert solve(network, {}).interval("all", 0) == pytest.approx((0.5 * 0.8**count, 0.6 * 0.9**count))
    low, high = 0.6 * 0.9 ** (count - 1), 0.5 * 0.8 ** (count - 1)
    expected = 0.8 * (1 - low) / (1 - 0.8 * low), 0.9 * (1 - high) / (1 - 0.9 * high)
    assert solve(network, {"all": 1}, [4]).interval(4, 0) == pytest.approx(expected)


def test_only_what_the_query_reads_must_fit():
    network = CredalNetwork()
    network.add("A", 2, sets=[row(0.2, 0.4)])
    network.add("B", 2, parents=["A"], sets=[row(0.1, 0.3), row(0.6)])
    network.add("C", 2, parents=["A", "B"], sets=[row(0.1), row(0.3, 0.5), row(0.2, 0.7), row(0.9)])
    network.add("Three", 3, parents=["B"], table=np.full((2, 3), 1 / 3))
    network.add("Whole", 2, parents=["B"], tables=[np.eye(2), np.eye(2)[::-1]])
    assert unfit_reason(network, ["B"], {}) is None
    assert "'Three' has 3 states" in unfit_reason(network, ["A"], {"Three": 0})
    assert "'Whole' is extensively" in unfit_reason(network, ["Whole"], {})
    assert "loop" in unfit_reason(network, ["A"], {"C": 0})
    with pytest.raises(InputError, match=r"lies on a loop"):
        solve(network, {}, ["C"])
    check_against_brute_force(network, {"B": 1}, ["A", "C"])


def test_only_unobserved_parents_are_limited(monkeypatch):
    monkeypatch.setattr(polytree, "MAX_PARENTS", 2)
    network = CredalNetwork()
    for parent in "ABC":
        network.add(parent, 2, sets=[row(0.2, 0.4)])
    network.add("D", 2, parents=list("ABC"), table=np.full((8, 2), 0.5))
    assert "more than 2 unobserved parents" in unfit_reason(network, ["D"], {})
    assert unfit_reason(network, ["D"], {"B": 0}) is None


def test_a_pickled_solver_gives_the_same_witness():
    network = random_polytree(6, seed=3)
    solved = solve(network, {5: 0})
    copy = pickle.loads(pickle.dumps(solved))
    value = value_of(network, copy.witness(0, 1, 0), lambda world: world[0], {5: 0})
    assert value == pytest.approx(solved.interval(0, 1)[0])


def test_the_callers_decimal_context_does_not_matter():
    network = random_polytree(5)
    with decimal.localcontext(prec=2, traps=[decimal.Inexact]) as context:
        check_against_brute_force(network, {4: 0}, [0])
        assert decimal.getcontext() is context


def test_the_deadline_is_kept():
    with pytest.raises(TimeLimitError):
        TwoU(Reading(random_chain(50)._nodes, dict, [49], {}), Deadline(1e-9))
