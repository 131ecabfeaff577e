"""Every solver against enumeration of all vertex combinations."""

import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credalnet import CredalNetwork, ImpossibleEvidenceError, InexactWarning
from credalnet.engine import simplify, solve
from tests.oracles import assert_member, brute_force, value_of
from tests.random_networks import awkward_network, some_states

seeds = st.integers(0, 2**32)


def check(seed, method, *, proved=True, time_limit=20):
    random = np.random.default_rng(seed)
    network = awkward_network(random)
    evidence = some_states(random, network, random.integers(4))
    target = some_states(random, network, random.integers(1, 3))
    values = random.normal(size=[len(network.states(variable)) for variable in target])
    if random.random() < 0.6:
        values = 0 * values
        values[tuple(target.values())] = 1

        def ask():
            return network.bounds(target, evidence, method=method, time_limit=time_limit)
    else:

        def ask():
            return network.expectation(list(target), values, evidence, method=method, time_limit=time_limit)

    def gamble(world):
        return values[tuple(world[variable] for variable in target)]

    truth = brute_force(network, gamble, evidence)
    if truth is None:
        with pytest.raises(ImpossibleEvidenceError):
            ask()
        return
    with warnings.catch_warnings():
        warnings.simplefilter("error" if proved else "ignore", InexactWarning)
        found = ask()
    assert found.outer[0] - 1e-9 <= truth[0] <= found.lower + 1e-9
    assert found.upper - 1e-9 <= truth[1] <= found.outer[1] + 1e-9
    for member, value in ((found.argmin, found.lower), (found.argmax, found.upper)):
        assert_member(network, member)
        assert value_of(network, member, gamble, evidence) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize("method", ["auto", "tree", "vertex", "branch"])
@settings(max_examples=60)
@given(seeds)
def test_exact_solvers_match_brute_force(method, seed):
    check(seed, method)


@settings(max_examples=40)
@given(seeds)
def test_approxlp_is_attained_and_its_outer_interval_holds(seed):
    check(seed, "approxlp", proved=False)


@settings(max_examples=50)
@given(seeds)
def test_the_search_needs_no_good_incumbent(seed):
    with mock.patch.object(solve, "_climb", lambda run, deadline: run.ensure_models()):
        check(seed, "branch")


@settings(max_examples=40)
@given(seeds, st.sampled_from([0, 3e3, 3e4]))
def test_the_search_finishes_what_vertex_combination_began(seed, budget):
    with mock.patch.multiple(solve, _SMALL_STEPS=budget, _QUICK=0, _BUDGET_PER_SECOND=0):
        check(seed, "auto")


@settings(max_examples=25)
@given(seeds)
def test_the_search_is_sound_on_half_spaces_alone(seed):
    with mock.patch.object(simplify, "_BASES", 0):
        check(seed, "branch", proved=False, time_limit=0.3)


@settings(max_examples=25)
@given(seeds)
def test_names_and_the_order_of_states_and_parents_change_nothing(seed):
    random = np.random.default_rng(seed)
    network = awkward_network(random)
    renamed = CredalNetwork()
    for v in network.variables:
        parents, states = network.parents(v)[::-1], [f"s{state}" for state in network.states(v)[::-1]]
        if network.is_extensive(v):
            axes = range(1, len(parents) + 2)
            form = {"tables": np.flip(network.tables(v), axes).transpose(0, *axes[-2::-1], -1)}
        else:
            rows = network.sets(v).items()
            form = {"sets": {tuple(f"s{s}" for s in key[::-1]): own.vertices[:, ::-1] for key, own in rows}}
        renamed.add(f"v{9 - v}", states, parents=[f"v{9 - parent}" for parent in parents], **form)
    target, evidence = some_states(random, network, 1), some_states(random, network, 1)
    if brute_force(network, lambda world: 0, evidence) is None:
        evidence = {}
    first = network.bounds(target, evidence)
    second = renamed.bounds(*({f"v{9 - v}": f"s{s}" for v, s in each.items()} for each in (target, evidence)))
    assert (second.lower, second.upper) == pytest.approx((first.lower, first.upper), abs=1e-7)
