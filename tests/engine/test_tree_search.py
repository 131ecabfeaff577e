"""The search on a junction tree, and each of its bounds, against enumeration of all vertex combinations."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from credalnet import CredalNetwork, InexactWarning
from credalnet.inference.junction import JunctionTree, TreeSearch
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.member import Member
from tests.oracles import assert_member, brute_force, value_of
from tests.random_networks import (
    awkward_network,
    distribution,
    forest,
    grid,
    monotone_network,
    narrow_network,
    some_states,
)

seeds = st.integers(0, 2**32)


def boxed_network(random):
    """One variable has interval rows with too many states for the search to list their vertices."""
    network = CredalNetwork()
    network.add(0, 2, sets=[distribution(random, (2, 2), 0)])
    centres = distribution(random, (2, 7), 0.1)
    widths = random.choice([0.005, 0.05]) * random.random((2, 7)) * [[1], [0]]
    network.add(1, 7, parents=[0], lower=(centres - widths).clip(0), upper=(centres + widths).clip(0, 1))
    for variable, parents in ((2, [1]), (3, [1, 2])):
        rows = distribution(random, (7 * len(parents), 2, 2), 0)
        sets = [row[: 1 + (random.random() < 0.15)] for row in rows]
        network.add(variable, 2, parents=parents, sets=sets)
    return network


def question(seed, make):
    """A search that has not begun, with its question and true ends; None if the evidence is impossible."""
    random = np.random.default_rng(seed)
    network = make(random)
    evidence = some_states(random, network, random.integers(4))
    free = [v for v in network.variables if v not in evidence and len(network.states(v)) > 1]
    if not free or random.random() < 0.1:
        scope, values, condition = [], None, {}

        def gamble(world):
            return all(world[variable] == state for variable, state in evidence.items())
    else:
        scope, condition = random.permutation(free)[: random.integers(1, 3)].tolist(), evidence
        values = random.normal(size=[len(network.states(variable)) for variable in scope])

        def gamble(world):
            return values[tuple(world[variable] for variable in scope)]

    truth = brute_force(network, gamble, condition)
    if truth is None or (values is None and truth[1] == 0):
        return None
    reading = Reading(network._nodes, partial(Member, network._nodes), scope, evidence)
    tree = JunctionTree(reading, scope, Deadline(None), cancel=values is not None)
    return network, TreeSearch(tree, values, 0, Deadline(None)), gamble, condition, truth


def audit(seed, make):
    if (asked := question(seed, make)) is None:
        return
    _, search, _, _, (low, high) = asked
    for round_ in range(8):
        assert not search.audit(0, low + 1e-8, round_)
        assert not search.audit(1, high - 1e-8, round_)
    if make is not boxed_network:
        assert search.audit(0, low - 1e-8, seed) and search.audit(1, high + 1e-8, seed)


def stop_early(seed, make):
    if (asked := question(seed, make)) is None:
        return
    network, search, gamble, evidence, truth = asked
    for work in (0, 1, 1e4, 1e5, 1e7):
        search.run(Deadline(None), work)
        found = search.bounds()
        assert found.outer[0] - 1e-10 <= truth[0] <= found.lower + 1e-10
        assert found.upper - 1e-10 <= truth[1] <= found.outer[1] + 1e-10
        if work in (0, 1e7):
            assert_member(network, found.argmin)
            assert value_of(network, found.argmin, gamble, evidence) == approx(found.lower, abs=1e-10)
            assert value_of(network, found.argmax, gamble, evidence) == approx(found.upper, abs=1e-10)
    assert found.exact or make is boxed_network


@pytest.mark.parametrize("make", [awkward_network, narrow_network, boxed_network, forest, monotone_network])
@settings(max_examples=40)
@given(seeds)
def test_no_bound_or_fixed_row_loses_the_best_model(make, seed):
    audit(seed, make)


@pytest.mark.parametrize(
    ("make", "seed"),
    [(narrow_network, 12), (narrow_network, 23), (narrow_network, 105), (awkward_network, 372)],
)
def test_the_rare_networks_where_pairs_and_their_bookings_decide(make, seed):
    audit(seed, make)


@pytest.mark.parametrize("make", [awkward_network, narrow_network, boxed_network, forest, monotone_network])
@settings(max_examples=20)
@given(seeds)
def test_the_search_is_sound_wherever_it_stops(make, seed):
    stop_early(seed, make)


@pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
def test_a_search_that_lasts_until_the_orders_race_narrows_and_holds():
    network, evidence = grid(4, 3, 0.1), {(3, 3): 0}
    reading = Reading(network._nodes, partial(Member, network._nodes), [(0, 0)], evidence)
    tree = JunctionTree(reading, [(0, 0)], Deadline(None), cancel=True)
    search = TreeSearch(tree, np.array([1.0, 0, 0]), 0, Deadline(None))
    search.run(Deadline(None), 1e6)
    early = search.bounds().outer
    search.run(Deadline(None), 2.2e8)
    found, other = search.bounds(), network.bounds({(0, 0): 0}, evidence, method="approxlp")
    assert early[0] < found.outer[0] <= other.lower and other.upper <= found.outer[1] < early[1]


def test_interval_rows_with_billions_of_vertices_need_no_listing():
    network, half = CredalNetwork(), np.full(40, 0.05)
    network.add("A", 40, lower=0 * half, upper=half)
    network.add("B", 2, parents=["A"], table=[[a / 40, 1 - a / 40] for a in range(40)])
    with warnings.catch_warnings():
        warnings.simplefilter("error", InexactWarning)
        found = network.bounds({"B": 0}, method="tree")
    assert (found.lower, found.upper) == approx((9.5 / 40, 29.5 / 40))
