"""Fault trees, long chains, much evidence and dense graphs, against closed forms and plain recursions."""

import itertools
import math
from fractions import Fraction
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from credalnet import CredalNetwork, TooLargeError
from credalnet.inference.junction import JunctionTree, TreeSearch
from credalnet.inference.methods import Means
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.member import Member
from tests.oracles import assert_member, brute_force, value_of
from tests.published import ends
from tests.random_networks import distribution, forest, narrow_network

seeds = st.integers(0, 2**32)
AND, OR = np.eye(2)[[0, 0, 0, 1]], np.eye(2)[[0, 1, 1, 1]]


def searched(network, target, evidence, work):
    """For the target's first state, with a limit on work and none on time."""
    reading = Reading(network._nodes, partial(Member, network._nodes), [target], evidence)
    tree = JunctionTree(reading, [target], Deadline(None), cancel=True)
    search = TreeSearch(tree, np.eye(len(network.states(target)))[0], 0, Deadline(None))
    search.run(Deadline(None), work)
    return search.bounds()


def any_two_fail(count, low, high):
    """Every pair of events meets in a gate, so a junction tree needs them all in one clique."""
    network = CredalNetwork()
    for event in range(count):
        network.add(event, 2, lower=[1 - high, low], upper=[1 - low, high])
    network.add(top := "none", 2, table=[1, 0])
    for pair in itertools.combinations(range(count), 2):
        network.add(pair, 2, parents=pair, table=AND)
        network.add(("any", pair), 2, parents=[top, pair], table=OR)
        top = "any", pair
    return network, top


def at_least(least, count, p):
    return sum(math.comb(count, k) * p**k * (1 - p) ** (count - k) for k in range(least, count + 1))


def test_a_fault_tree_too_dense_for_a_junction_tree_is_exact():
    network, top = any_two_fail(36, 1e-9, 1e-2)
    found = network.bounds({top: 1})
    assert found.exact and "signs, a decision diagram" in found.explain()
    assert ends(found) == approx([at_least(2, 36, p) for p in (1e-9, 1e-2)], rel=1e-9, abs=0)
    assert found.argmax.table(7) == approx([0.99, 0.01])


def test_a_decision_diagram_takes_evidence_and_noisy_tables():
    network, top = any_two_fail(36, 0.02, 0.02)
    network.add("alarm", 2, parents=[top], table=[[0.9, 0.1], [0.2, 0.8]])
    rings = [0.1 + 0.7 * at_least(least, 35, 0.02) for least in (2, 1)]
    truth = 0.02 * rings[1] / (0.98 * rings[0] + 0.02 * rings[1])
    found = network.bounds({3: 1}, {"alarm": 1})
    assert found.identified and found.lower == approx(truth, rel=1e-9)


@pytest.fixture(scope="module")
def dense():
    """Each variable copies one of three earlier ones, or is noise. By symmetry the centre gives one half."""
    network, random = CredalNetwork(), np.random.default_rng(0)
    ones = 0.25 + 0.5 * np.indices((2, 2, 2)).mean(axis=0)
    for variable in range(400):
        if variable < 40:
            network.add(variable, 2, table=[0.5, 0.5])
        else:
            parents = (variable - 1 - random.permutation(40)[:3]).tolist()
            network.add(variable, 2, parents=parents, table=np.stack([1 - ones, ones], axis=-1))
    return network.contaminated(0.02)


def test_a_network_too_dense_for_any_tree_gets_a_proved_interval(dense):
    # Every influence rises, so each row puts its free mass on one state, and the mean is a fixed point.
    truth = [(0.98 * 0.25 + mass) / (1 - 0.98 * 0.5) for mass in (0, 0.02)]
    found = searched(dense, 399, {}, 1e8)
    assert found.status == "outer only" and "No junction tree" in found.explain()
    assert (
        truth[0] - 0.1 < found.outer[0] <= truth[0] + 1e-6
        and truth[1] - 1e-6 <= found.outer[1] < truth[1] + 0.1
    )


def test_a_question_that_needs_a_model_of_it_is_refused(dense):
    with pytest.raises(TooLargeError, match=r"too densely connected.*observe more"):
        dense.influences({399: 0})


def test_smoothing_in_a_long_hidden_markov_model_leaves_a_small_gap():
    network, random = CredalNetwork(), np.random.default_rng(1)
    moves, signals = 0.5 * np.eye(3) + 0.5 * distribution(random, (3, 3), 0), distribution(random, (3, 3), 0)
    for step in range(1000):
        network.add(step, 3, parents=[step - 1] if step else [], table=moves if step else moves[0])
        network.add(("seen", step), 3, parents=[step], table=signals)
    evidence = {("seen", step): int(random.integers(3)) for step in range(1000)}
    found = searched(network.contaminated(0.05), 500, evidence, 1e8)
    assert found.upper - found.lower > 0.95 * (found.outer[1] - found.outer[0])
    before, after, member = np.ones(1), np.ones(3), found.argmax
    for step in range(501):
        before = (
            before
            @ member.table(step).reshape(-1, 3)
            * member.table(("seen", step))[:, evidence["seen", step]]
        )
        before /= before.sum()
    for step in range(999, 500, -1):
        after = member.table(step) @ (after * member.table(("seen", step))[:, evidence["seen", step]])
        after /= after.sum()
    assert before[0] * after[0] / (before @ after) == approx(found.upper)


@settings(max_examples=15)
@given(seeds)
def test_all_marginals_of_a_forest_match_brute_force(seed):
    network = forest(np.random.default_rng(seed), 200)
    with mock.patch.object(Means, "bounds", side_effect=AssertionError):
        answers = network.marginals()
    for variable in network.variables[-2:]:
        found = answers[variable][1]

        def event(world, variable=variable):
            return world[variable] == 1

        assert ends(found) == approx(brute_force(network, event, {}), abs=1e-10)
        assert value_of(network, found.argmin, event, {}) == approx(found.lower)
        assert_member(network, found.argmax)


def test_all_marginals_of_a_chain_that_never_mixes():
    """Two states absorb, so the first one only ever loses its share."""
    network, lower = CredalNetwork(), np.array([[0.990, 0.002, 0.003], [0, 1, 0], [0, 0, 1]])
    upper = lower + np.outer([1, 0, 0], [0.004, 0.004, 0.004])
    network.add(0, 3, table=[1, 0, 0])
    for step in range(1, 2000):
        network.add(step, 3, parents=[step - 1], lower=lower, upper=upper)
    with mock.patch.object(Means, "bounds", side_effect=AssertionError):
        found = network.marginals()
    for step in (1, 2, 700, 1999):
        assert ends(found[step][0]) == approx((0.990**step, 0.994**step), rel=1e-9, abs=0)


@pytest.mark.parametrize("width", [0, 1e-4])
def test_findings_whose_odds_leave_the_range_of_floats_and_come_back(width):
    network, chances = CredalNetwork(), np.array([[0.5, 0.4, 0.001], [0.001, 0.00125, 0.5]])
    network.add("cause", 3, table=[0.2, 0.5, 0.3])
    for finding in range(600):
        seen = np.outer(chances[finding // 300], [1 - width, 1 + width])
        network.add(finding, 2, parents=["cause"], sets=np.stack([seen, 1 - seen], axis=-1))
    odds = float((Fraction(1 + width) / Fraction(1 - width)) ** 600)
    found = network.bounds({"cause": 0}, dict.fromkeys(range(600), 0))
    assert found.exact and ends(found) == approx((0.2 / (0.2 + 0.8 * odds), 0.2 / (0.2 + 0.8 / odds)))


def test_a_long_event_under_evidence_is_a_product_along_a_chain():
    network = CredalNetwork()
    network.add(0, 2, lower=[0.4, 0.4], upper=[0.6, 0.6])
    for step in range(1, 201):
        network.add(
            step, 2, parents=[step - 1], lower=[[0.5, 0.4], [0.1, 0.8]], upper=[[0.6, 0.5], [0.2, 0.9]]
        )
    found = network.bounds(dict.fromkeys(range(1, 201), 0), {0: 0})
    assert found.exact and ends(found) == approx((0.5**200, 0.6**200), rel=1e-6, abs=0)
    assert found.argmax.table(100)[0] == approx([0.6, 0.4])


@settings(max_examples=15)
@given(seeds)
def test_a_long_event_gives_what_its_table_gives(seed):
    network = narrow_network(np.random.default_rng(seed), 200)
    *others, last = network.variables
    truth = brute_force(network, lambda world: all(world[v] == 0 for v in others[:3]), {last: 0})
    if truth is not None:
        with mock.patch("credalnet.inference.asker.DENSE_CELLS", 0):
            found = network.bounds(dict.fromkeys(others[:3], 0), {last: 0})
        assert found.exact and ends(found) == approx(truth, rel=1e-6)


def test_an_event_too_rare_for_a_float_says_so():
    network = CredalNetwork()
    for variable in range(200):
        network.add(variable, 2, lower=[1e-3, 0.99], upper=[1e-2, 0.999])
    found = network.bounds(dict.fromkeys(range(200), 0))
    assert ends(found) == (0, 0) and "too small for a float" in found.notes[0]
