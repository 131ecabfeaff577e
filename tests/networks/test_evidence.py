"""Evidence that is a set of states or a likelihood, against enumeration."""

import pickle

import numpy as np
import pandas as pd
import pytest

from credalnet import CredalNetwork, ImpossibleEvidenceError, InputError
from credalnet.generators import random_polytree
from tests.oracles import assert_member, brute_force, value_of
from tests.random_networks import awkward_network, findings


def fever():
    network = CredalNetwork()
    network.add("Flu", ["yes", "no"], lower=[0.1, 0.8], upper=[0.2, 0.9])
    table = [[0.1, 0.3, 0.6], [0.8, 0.15, 0.05]]
    network.add("Fever", ["none", "mild", "high"], parents=["Flu"], table=table)
    return network


@pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
@pytest.mark.parametrize("seed", range(40))
def test_every_method_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    network = awkward_network(random, 200)
    given, target = findings(random, network, 3), int(random.integers(len(network.variables)))
    method = ("auto", "tree", "vertex", "branch", "approxlp")[seed % 5]

    def first(world):
        return world[target] == 0

    if (expected := brute_force(network, first, given)) is None:
        with pytest.raises(ImpossibleEvidenceError):
            network.bounds({target: 0}, given, method=method)
        return
    found = network.bounds({target: 0}, given, method=method)
    assert found.outer[0] - 1e-6 <= expected[0] <= expected[1] <= found.outer[1] + 1e-6
    assert method == "approxlp" or (found.lower, found.upper) == pytest.approx(expected, abs=1e-6)
    member = pickle.loads(pickle.dumps(found)).argmax
    assert_member(network, member)
    assert value_of(network, member, first, given) == pytest.approx(found.upper, abs=1e-6)
    assert member.probability({target: 0}, given) == pytest.approx(found.upper, abs=1e-6)
    marginals = network.marginals(given)
    assert tuple(marginals) == network.variables
    assert marginals[target][0].upper == pytest.approx(expected[1], abs=1e-6)


def test_a_polytree_stays_one():
    network, given = random_polytree(5), {4: {0: 0.8, 1: 0.1}, 1: {0: 1e-200, 1: 3e-200}}
    found = network.marginals(given, method="2u")
    assert list(found) == list(network.variables)
    expected = brute_force(network, lambda world: world[1] == 0, given | {1: {0: 1, 1: 3}})
    assert (found[1][0].lower, found[1][0].upper) == pytest.approx(expected)


def test_the_forms_of_a_finding():
    network = fever()
    for states in (["mild", "high"], ("mild", "high"), {"high", "mild"}, np.array(["MILD", "high"])):
        found = network.bounds({"Flu": "yes"}, {"Fever": states})
        assert (found.lower, found.upper) == pytest.approx((0.09 / 0.27, 0.18 / 0.34))
        assert found.query == "P(Flu=yes | Fever in {mild, high})"
    found = network.bounds({"Flu": "yes"}, {"Fever": pd.Series({"high": 5, "none": 0, "mild": 5})})
    assert found.lower == pytest.approx(1 / 3)
    assert found.query == "P(Flu=yes | Fever ~ {none: 0, mild: 5, high: 5})"
    assert network.bounds({"Fever": ["mild", "high"]}).upper == pytest.approx(0.34)
    assert network.bounds({"Fever": ["mild", "high"], "Flu": "no"}).upper == pytest.approx(0.18)
    network.add("Pair", [(0, 1), 0, 1], table=[0.5, 0.3, 0.2])
    assert network.bounds({"Pair": 0}, {"Pair": (0, 1)}).upper == 0
    assert network.bounds({"Pair": 0}, {"Pair": [0, 1]}).upper == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("finding", "message"),
    [
        ([], "every state of 'Fever' is ruled out"),
        ([0.2, 0.3, 0.5], "a likelihood maps each state to a number"),
        (["mild", "mild"], "listed twice"),
        (["mild", "hihg"], "did you mean 'high'"),
        ({"mild": 1, "high": 1}, "no number for 'none'"),
        ({"none": -1, "mild": 1, "high": 1}, "from 0 up"),
        ({"none": np.nan, "mild": 1, "high": 1}, "finite"),
    ],
)
def test_bad_findings_are_named(finding, message):
    with pytest.raises(InputError, match=message):
        fever().bounds({"Flu": "yes"}, {"Fever": finding})
