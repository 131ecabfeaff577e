"""Work that is cut short, or too large to list, still reports only what it has attained and proved."""

import itertools
import warnings
from unittest import mock

import numpy as np
import pytest
from pytest import approx

from credalnet import CredalNetwork, InexactWarning, TimeLimitError, TooLargeError, limits
from credalnet.engine.relaxation import Relaxation
from tests.oracles import assert_member, brute_force, value_of

TARGET, EVIDENCE = {0: 0}, {3: 0}


def hit(world):
    return world[0] == 0


@pytest.fixture(scope="module")
def diamond():
    network, random = CredalNetwork(), np.random.default_rng(5)
    for variable, parents in enumerate([[], [0], [0], [1, 2]]):
        size = 3 if variable == 0 else 2
        rows = int(np.prod([len(network.states(parent)) for parent in parents]))
        network.add(variable, size, parents=parents, sets=random.dirichlet(np.ones(size), (rows, 2)))
    return network, brute_force(network, hit, EVIDENCE)


def assert_sound(network, found, truth):
    assert found.outer[0] - 1e-9 <= truth[0] <= found.lower + 1e-9
    assert found.upper - 1e-9 <= truth[1] <= found.outer[1] + 1e-9
    for member, value in ((found.argmin, found.lower), (found.argmax, found.upper)):
        assert_member(network, member)
        assert value_of(network, member, hit, EVIDENCE) == approx(value)


@pytest.mark.parametrize("passes", [0, 1, 2, 3])
def test_ctrl_c_returns_what_the_search_has(diamond, passes):
    (network, truth), assess, calls = diamond, Relaxation.assess, itertools.count()

    def interrupted(*arguments):
        if next(calls) == passes:
            raise KeyboardInterrupt
        return assess(*arguments)

    with mock.patch.object(Relaxation, "assess", interrupted), pytest.warns(InexactWarning):
        found = network.bounds(TARGET, EVIDENCE, method="branch")
    assert found.interrupted
    assert_sound(network, found, truth)


@pytest.mark.parametrize("method", ["auto", "vertex", "branch", "approxlp"])
def test_the_limit_can_strike_at_any_look_at_the_clock(diamond, method):
    (network, truth), verdicts = diamond, set()
    for looks in [*range(1, 30), 40, 60, 100, 200, 10**6]:
        clock = mock.Mock(monotonic=itertools.count(0, 1e-3).__next__)
        with mock.patch.object(limits, "time", clock), warnings.catch_warnings():
            warnings.simplefilter("ignore", InexactWarning)
            try:
                found = network.bounds(TARGET, EVIDENCE, method=method, time_limit=looks * 1e-3)
            except TimeLimitError as error:
                assert "while building the problem" in str(error)
                continue
        assert_sound(network, found, truth)
        verdicts.add(found.exact)
    assert False in verdicts
    assert True in verdicts or method == "approxlp"


@pytest.fixture(scope="module")
def billions_of_vertices():
    """Each set spreads its mass over any 20 of 40 states."""
    network, half = CredalNetwork(), np.full(40, 0.05)
    network.add("A", 40, lower=0 * half, upper=half)
    network.add("B", 2, parents=["A"], table=[[a / 40, 1 - a / 40] for a in range(40)])
    network.add("C", 40, parents=["B"], lower=[0 * half] * 2, upper=[half, 2 * half])
    return network


@pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
@pytest.mark.parametrize("method", ["approxlp", "branch"])
def test_half_spaces_need_no_vertices(billions_of_vertices, method):
    found = billions_of_vertices.bounds({"C": 0}, method=method, time_limit=5)
    assert (found.lower, found.upper) == approx((0, 0.1 - 0.05 * 9.5 / 40))
    assert found.exact or method == "approxlp"


def test_vertex_combination_says_when_it_does_not_fit(billions_of_vertices):
    with pytest.raises(TooLargeError, match="method='auto' or 'branch'"):
        billions_of_vertices.bounds({"C": 0}, method="vertex", time_limit=5)
