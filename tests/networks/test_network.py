"""What users ask of a network, on cases with known answers."""

import pickle

import numpy as np
import pytest
from pytest import approx

from credalnet import CredalNetwork, ImpossibleEvidenceError, InputError, TooLargeError
from tests.oracles import brute_force
from tests.published import ends
from tests.random_networks import awkward_network


@pytest.fixture
def lawn():
    network = CredalNetwork()
    network.add("Rain", ["yes", "no"], lower=[0.2, 0.7], upper=[0.3, 0.8])
    rows = {"yes": [[0.8, 0.2], [0.9, 0.1]], "no": [[0.1, 0.9], [0.2, 0.8]]}
    network.add("Wet", ["yes", "no"], parents=["Rain"], sets=rows)
    return network


@pytest.mark.parametrize("method", ["auto", "2u", "vertex", "branch"])
def test_bayes_rule_at_the_corners(lawn, method):
    found = pickle.loads(pickle.dumps(lawn.marginal("Rain", {"Wet": "yes"}, method=method)))
    assert ends(found["yes"]) == approx((0.16 / 0.32, 0.27 / 0.34))
    assert ends(found["no"]) == approx((0.07 / 0.34, 0.16 / 0.32))
    assert found["no"].argmin.table("Wet") == approx(np.array([[0.9, 0.1], [0.1, 0.9]]))
    assert found["no"].argmax.probability({"Rain": "no"}, {"Wet": "yes"}) == approx(0.5)


def test_joint_events_and_expectations(lawn):
    assert ends(lawn.bounds({"Rain": "yes", "Wet": "yes"})) == approx((0.16, 0.27))
    assert ends(lawn.expectation("Wet", {"yes": -10, "no": 0})) == approx((-4.1, -2.4))
    assert ends(lawn.expectation(["Rain", "Wet"], np.eye(2))) == approx((0.8, 0.9))


@pytest.mark.parametrize("seed", range(5))
def test_all_marginals_match_brute_force(seed):
    network = awkward_network(np.random.default_rng(seed), 300)
    for variable, states in network.marginals().items():
        for state, found in states.items():
            truth = brute_force(network, lambda world, v=variable, s=state: world[v] == s, {})
            assert ends(found) == approx(truth, abs=1e-6)


def test_an_extensive_specification_ties_its_rows():
    network, tables = CredalNetwork(), np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]]])
    network.add("A", 2, table=[0.5, 0.5])
    network.add("Tied", 2, parents=["A"], tables=tables)
    network.add("Free", 2, parents=["A"], sets=tables.transpose(1, 0, 2))
    assert ends(network.bounds({"Tied": 0})) == approx((0.5, 0.5))
    assert ends(network.bounds({"Free": 0})) == approx((0, 1))


def test_maximality_discards_more_than_interval_dominance():
    network = CredalNetwork()
    network.add("C", list("abcd"), sets=[[[0.5, 0.4, 0.05, 0.05], [0.25, 0.2, 0.5, 0.05]]])
    assert network.undominated("C", criterion="interval") == ["a", "b", "c"]
    assert network.undominated("C") == ["a", "c"]


def test_contamination():
    network = CredalNetwork()
    network.add("A", 2, table=[0.3, 0.7])
    network.add("B", 3, parents=["A"], table=[[0.8, 0.1, 0.1], [0.2, 0.4, 0.4]])
    least, most = 0.27 * 0.72 + 0.73 * 0.18, 0.37 * 0.82 + 0.63 * 0.28
    assert ends(network.contaminated(0.1).bounds({"B": 0})) == approx((least, most))
    assert ends(network.contaminated(0).bounds({"B": 0})) == approx((0.38, 0.38))


def test_models_in_which_the_evidence_is_impossible_do_not_count():
    network = CredalNetwork()
    network.add("A", 3, table=[0.5, 0.5, 0])
    network.add("B", 2, parents=["A"], sets=[[[1, 0], [0, 1]], [1, 0], [0, 1]])
    assert ends(network.bounds({"A": 0}, {"B": 1})) == approx((1, 1))
    with pytest.raises(ImpossibleEvidenceError):
        network.bounds({"B": 0}, {"A": 2})


def test_long_evidence_does_not_underflow():
    network = CredalNetwork()
    network.add("C", 3, table=[0.2, 0.3, 0.5])
    for feature in range(300):
        high = [[0.01001, 1], [0.01, 1], [0.01, 1]]
        network.add(feature, 2, parents=["C"], lower=[[0.01, 0]] * 3, upper=high)
    odds = 0.25 * 1.001**300
    assert ends(network.bounds({"C": 0}, dict.fromkeys(range(300), 0))) == approx((0.2, odds / (1 + odds)))


def test_a_long_chain_meets_no_recursion_limit():
    network, stay = CredalNetwork(), 0.997 * np.eye(3) + 0.001
    network.add(0, 3, lower=[0, 0, 0], upper=[1, 1, 1])
    for variable in range(1, 1200):
        network.add(variable, 3, parents=[variable - 1], table=stay)
    kept = 0.997**1199
    assert ends(network.bounds({1199: 0})) == approx(((1 - kept) / 3, kept + (1 - kept) / 3))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda n: n.bounds({"Rian": "yes"}), "'Rain'"),
        (lambda n: n.bounds({"Rain": "yess"}), "'yes'"),
        (lambda n: n.bounds("Rain"), "must map"),
        (lambda n: n.bounds({"Rain": "yes"}, method="brunch"), "'branch'"),
        (lambda n: n.bounds({"Rain": "yes", "Wet": "no"}, method="2u"), "2U does not fit"),
        (lambda n: n.expectation("Wet"), "values="),
        (lambda n: n.add("Rain", 2, table=[0.5, 0.5]), "already"),
        (lambda n: n.add("C", 2, parents=["D"], table=[0.5, 0.5]), "add parents first"),
        (lambda n: n.add("C", 2, parents=["Wet"], table=[0.5, 0.5]), "shape"),
        (lambda n: n.add("C", 2, parents=["Wet"], table=[[0.5, 0.5], [0.5, 0.6]]), "given Wet=no"),
        (lambda n: n.add("C", 2, lower=[0, 0]), "exactly one of"),
    ],
)
def test_bad_input_names_the_way_out(lawn, ask, message):
    with pytest.raises(InputError, match=message):
        ask(lawn)


def test_a_table_past_the_limit_is_refused_before_it_is_built():
    network = CredalNetwork()
    for variable in range(30):
        network.add(variable, 2, table=[0.5, 0.5])
    with pytest.raises(TooLargeError, match="2,147,483,648"):
        network.add("child", 2, parents=range(30), sets=[])
