"""Stopping, statuses and printing follow the size of the value."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from credalnet import CredalNetwork
from credalnet.result import DECIMALS, SIGNIFICANT, Resolution, figure
from tests.oracles import brute_force
from tests.published import ends
from tests.random_networks import narrow_network

EXACT_METHODS = ["auto", "tree", "vertex", "branch"]


def rare_network(random):
    """State 0 is rare in most rows, by up to twelve orders of magnitude."""
    network = CredalNetwork()
    for variable in range(5):
        parents = random.permutation(variable)[:2].tolist()
        rows = []
        for _ in range(2 ** len(parents)):
            chances = 10 ** -random.uniform(0.5, 12) * random.uniform(0.1, 3, 1 + (random.random() < 0.6))
            rows.append(np.column_stack([chances, 1 - chances]))
        network.add(variable, 2, parents=parents, sets=rows)
    return network


@pytest.mark.parametrize("method", EXACT_METHODS)
@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_a_rare_event_gets_six_digits(method, seed):
    random = np.random.default_rng(seed)
    network, (target, *others) = rare_network(random), random.permutation(5).tolist()
    evidence = {variable: int(random.integers(2)) for variable in others[: random.integers(3)]}
    for state, found in network.marginal(target, evidence, method=method).items():
        truth = brute_force(network, lambda world, state=state: world[target] == state, evidence)
        assert found.exact and ends(found) == approx(truth, rel=1e-6, abs=0)


@pytest.mark.parametrize("p", [1e-4, 1e-13, 1e-60])
def test_a_rare_failure_keeps_the_digits_of_its_limits(p):
    network = CredalNetwork()
    for event in "abc":
        network.add(event, 2, lower=[1 - 9 * p, p], upper=[1 - p, 9 * p])
    for gate, inputs, fails in (("ab", "ab", 3), ("ac", "ac", 3), ("top", ["ab", "ac"], 1)):
        network.add(gate, 2, parents=list(inputs), table=np.eye(2)[1 * (np.arange(4) >= fails)])
    found = network.bounds({"top": 1})
    truth = [float(q * (2 * q - q * q)) for q in (Fraction(p), 9 * Fraction(p))]
    assert found.status == "exact" and ends(found) == approx(truth, rel=1e-9, abs=0)
    assert found.ends_text() == "[{:.6g}, {:.6g}]".format(*truth)


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 0), (1e9, 0), (-3.5, 1e6)])
def test_a_mean_is_the_same_in_any_unit(method, unit, offset):
    network = narrow_network(np.random.default_rng(3))
    last, values = network.variables[-1], np.array([2, -1, 5])[: len(network.states(0))]
    truth = brute_force(network, lambda world: values[world[0]], {last: 0})
    found = network.expectation(0, offset + unit * values, {last: 0}, method=method)
    assert found.status == "exact"
    assert sorted((end - offset) / unit for end in ends(found)) == approx(truth, abs=3e-6)


@pytest.mark.parametrize(
    ("value", "resolution", "text"),
    [
        (1.79734567e-5, SIGNIFICANT, "1.79735e-05"),
        (0.0123456789, SIGNIFICANT, "0.0123457"),
        (0.99999996, SIGNIFICANT, "1"),
        (0.0, SIGNIFICANT, "0"),
        (1.23456789e-250, SIGNIFICANT, "1.23457e-250"),
        (0.0123456789, DECIMALS, "0.012346"),
        (123456.789, Resolution.of_mean(0, 1e6), "123457"),
        (123456789.0, Resolution.of_mean(0, 1e9), "123457000"),
        (1.23456789e-9, Resolution.of_mean(0, 9e-9), "1.23457e-09"),
        (-1e-9, Resolution.of_mean(-5, 5), "0"),
    ],
)
def test_figures_end_at_the_resolution(value, resolution, text):
    assert figure(value, resolution) == text
