"""Networks with many variables or states: all marginals, time limits, Ctrl-C and refusals."""

import _thread
import gc
import itertools
import logging
import pickle
import threading
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from credalnet import (
    CredalNetwork,
    CredalSet,
    InexactWarning,
    NumericalError,
    TimeLimitError,
    limits,
)
from credalnet.generators import random_chain, random_network, random_polytree
from credalnet.inference.methods import Means
from tests.oracles import assert_member, brute_force, value_of
from tests.published import ends
from tests.random_networks import distribution, grid, narrow_network, some_states

seeds = st.integers(0, 2**32)


@settings(max_examples=10)
@given(seeds, st.booleans())
def test_all_marginals_and_their_witnesses_match_brute_force(seed, precise):
    random = np.random.default_rng(seed)
    network = random_network(6, states=3, max_parents=3, width=0, vertices=1, seed=seed)
    network = network if precise else narrow_network(random, 50)
    evidence = some_states(random, network, random.integers(3))
    if brute_force(network, lambda world: 0, evidence) is None:
        evidence = {}
    answers = pickle.loads(pickle.dumps(network.marginals(evidence)))
    for variable in random.permutation(network.variables)[:3].tolist():
        for state, found in answers[variable].items():

            def event(world, variable=variable, state=state):
                return world[variable] == state

            assert found.query.startswith(f"P({variable}={state}")
            assert ends(found) == approx(brute_force(network, event, evidence), abs=1e-6)
            assert value_of(network, found.argmax, event, evidence) == approx(found.upper)


def test_all_marginals_of_a_long_precise_chain_take_one_pass():
    network, stay = CredalNetwork(), 0.997 * np.eye(3) + 0.001
    network.add(0, 3, table=[1, 0, 0])
    for variable in range(1, 600):
        network.add(variable, 3, parents=[variable - 1], table=stay)
    with mock.patch.object(Means, "bounds", side_effect=AssertionError):
        found = network.marginals()
    assert [found[v][0].lower for v in range(600)] == approx([(1 + 2 * 0.997**v) / 3 for v in range(600)])


@pytest.mark.parametrize("method", ["auto", "vertex"])
def test_marginals_do_not_give_up_while_time_is_left(method):
    """The first variable's share of the time is too short for anything, as on a large network."""
    network, bounds = random_chain(3, states=3, width=0.1), Means.bounds
    failures = iter([True, True])

    def slow_at_first(*arguments):
        if next(failures, False):
            raise TimeLimitError("the share ran out")
        return bounds(*arguments)

    with mock.patch.object(Means, "bounds", slow_at_first):
        found = network.marginals(method=method)
    assert ends(found[2][1]) == approx(brute_force(network, lambda world: world[2] == 1, {}), abs=1e-6)


def test_marginals_that_the_limit_cuts_off_still_have_a_model():
    network, clock, evidence = narrow_network(np.random.default_rng(3)), itertools.count(0, 1e-3), {1: 0}
    with mock.patch.object(limits, "time", mock.Mock(monotonic=clock.__next__)), pytest.warns(InexactWarning):
        answers = network.marginals(evidence, method="tree", time_limit=0.01)
    last = network.variables[-1]
    found, truth = answers[last][0], brute_force(network, lambda world: world[last] == 0, evidence)
    assert found.outer == (0, 1) and "time limit" in found.notes[0]
    assert truth[0] < found.lower == found.upper < truth[1]
    assert value_of(network, found.argmin, lambda world: world[last] == 0, evidence) == approx(found.lower)


def test_no_call_touches_the_garbage_collector():
    with mock.patch.object(gc, "disable", side_effect=AssertionError):
        assert all(each[0].exact for each in random_polytree(20).marginals().values())


def test_ctrl_c_ends_a_search_and_its_threads(caplog):
    network, threads = grid(6, 3, 0.2), threading.active_count()
    reports = itertools.count()

    def press_at_second_report(record):
        if next(reports) == 1:
            _thread.interrupt_main()

    caplog.set_level(logging.INFO, "credalnet.progress")
    logger = logging.getLogger("credalnet.progress")
    with mock.patch.object(logger, "filters", [press_at_second_report]), pytest.warns(InexactWarning):
        found = network.bounds({(0, 0): 0}, {(5, 5): 0}, method="tree", time_limit=None)
    assert found.interrupted and found.outer[0] <= found.lower < found.upper <= found.outer[1]
    assert found.argmax.probability({(0, 0): 0}, {(5, 5): 0}) == approx(found.upper)
    for thread in threading.enumerate()[threads:]:
        thread.join(5)
    assert threading.active_count() <= threads


def test_ctrl_c_keeps_the_states_that_are_done():
    network, bounds, calls = random_chain(3, states=3, width=0.1), Means.bounds, itertools.count()

    def pressed_at_second_state(*arguments):
        if next(calls):
            raise KeyboardInterrupt
        return bounds(*arguments)

    with mock.patch.object(Means, "bounds", pressed_at_second_state), pytest.warns(InexactWarning):
        found = network.marginal(2)
    assert [(each.exact, each.interrupted) for each in found.values()] == [
        (True, False),
        *[(False, True)] * 2,
    ]


@settings(max_examples=40)
@given(seeds)
def test_interval_arrays_mean_what_their_rows_mean(seed):
    """Rows may be points, slivers, contaminations or boxes whose limits cannot all be reached."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 6))
    centres = distribution(random, (2, size), 0.2)
    below, above = random.choice([0, 1e-20, 1e-12, 0.01, 0.3], (2, 2, 1)) * random.choice(
        [1, 1, 0.5], (2, 2, size)
    )
    lower, upper = (centres - below).clip(0), (centres + above).clip(0, 1)
    network = CredalNetwork()
    network.add(0, 2, lower=[0.2, 0.7], upper=[0.3, 0.8])
    network.add(1, size, parents=[0], lower=lower, upper=upper)
    for row, own in enumerate(network.sets(1).values()):
        assert own.vertices == approx(CredalSet.from_intervals(lower[row], upper[row]).vertices)
    values = random.normal(size=size)
    found = network.expectation(1, values)
    assert ends(found) == approx(brute_force(network, lambda world: values[world[1]], {}), abs=1e-6)
    if centres[:, 0].min() > 0.01:
        with warnings.catch_warnings():
            warnings.simplefilter("error", InexactWarning)
            found = network.bounds({0: 0}, {1: 0}, method="tree")
        assert ends(found) == approx(brute_force(network, lambda world: world[0] == 0, {1: 0}), abs=1e-6)
    assert_member(network, found.argmin)


def test_evidence_that_cancels_past_the_range_of_doubles_is_never_misread():
    """The first half all but rules out one state and the second half the other, so only the prior counts."""
    network, faint = CredalNetwork(), [[1e-100, 1], [0.5, 0.5], [0.5, 0.5]]
    network.add(0, 3, lower=[0.2, 0.7, 0], upper=[0.3, 0.8, 0])
    for step in range(1, 13):
        network.add(step, 3, parents=[step - 1], table=np.eye(3))
        network.add(-step, 2, parents=[step], table=faint if step <= 6 else [faint[1], faint[0], faint[2]])
    evidence = dict.fromkeys(range(-12, 0), 0)
    assert ends(network.bounds({0: 0}, evidence)) == approx((0.2, 0.3))
    with pytest.raises(NumericalError, match="method='auto'"):
        network.bounds({0: 0}, evidence, method="vertex")
    evidence = dict.fromkeys([-1, -2, -11, -12], 0)
    assert ends(network.bounds({0: 0}, evidence, method="tree")) == approx((0.2, 0.3))
