"""Dominance, robustness and explanations against enumeration."""

import itertools
import math
import pickle

import numpy as np
import pytest

from credalnet import CredalNetwork, ImpossibleEvidenceError, InexactWarning, InputError
from credalnet.generators import random_network
from credalnet.inference.one_end import OneEnd
from tests.oracles import assert_member, joints, value_of
from tests.random_networks import awkward_network, distribution, findings, narrow_network

pytestmark = pytest.mark.filterwarnings("error")
METHODS = ("auto", "auto", "tree", "auto", "vertex", "auto", "branch")


def weights(network, variables, given):
    """For the joint states of some variables, their probability with the evidence in every model."""
    found = dict.fromkeys(itertools.product(*map(network.states, variables)), 0.0)
    for world, joint in joints(network, given):
        key = tuple(world[name] for name in variables)
        found[key] = found[key] + joint
    return dict(zip(found, np.broadcast_arrays(*map(np.atleast_1d, found.values())), strict=True))


def posteriors(network, variable, given):
    """(state, model), for the models in which the evidence is possible."""
    joint = np.array(list(weights(network, [variable], given).values()))
    return joint[:, joint.any(axis=0)] / joint.sum(axis=0)[joint.any(axis=0)]


def unbeaten(shares, criterion):
    leads = (
        shares[:, None] - shares if criterion == "maximality" else shares[:, None] - shares.max(1)[:, None]
    )
    return np.flatnonzero(leads.min(axis=2).max(axis=0) <= 1e-9).tolist()


def question(seed):
    random = np.random.default_rng(seed)
    network = (awkward_network, narrow_network)[seed % 2](random, 300)
    return random, network, findings(random, network, 3), METHODS[seed % len(METHODS)]


def classifier(random, epsilon, classes=4):
    network = CredalNetwork()
    network.add("class", classes, table=0.5 / classes + 0.5 * distribution(random, (classes,), 0))
    network.add("a", 2, parents=["class"], table=0.2 + 0.6 * distribution(random, (classes, 2), 0))
    network.add("b", 3, parents=["a"], table=distribution(random, (2, 3), 0.3))
    return network.contaminated(epsilon, ["class", "a"])


@pytest.mark.parametrize("seed", range(30))
def test_undominated_states(seed):
    random, network, given, method = question(seed)
    variable = max(random.permutation(network.variables).tolist(), key=lambda name: len(network.states(name)))
    if seed % 3 == 0:
        network, variable, given = classifier(random, 0.2 * random.random()), "class", {"b": [0, 1]}
    shares = posteriors(network, variable, given)
    for criterion in ("maximality", "interval"):
        if not shares.size:
            with pytest.raises(ImpossibleEvidenceError):
                network.undominated(variable, given, criterion=criterion, method=method)
            continue
        found = pickle.loads(
            pickle.dumps(network.undominated(variable, given, criterion=criterion, method=method))
        )
        assert found == unbeaten(shares, criterion) and found.exact and found.status == "exact"


def small_bayesian_network(random):
    network = CredalNetwork()
    for name, parents in enumerate([[], [0], [0, 1][random.integers(2) :]]):
        size = 2 + int(name == 0 and random.random() < 0.4)
        shape = (*(len(network.states(parent)) for parent in parents), size)
        network.add(name, size, parents=parents, table=distribution(random, shape, random.choice([0, 0.3])))
    return network


@pytest.mark.parametrize("seed", range(24))
def test_robustness(seed):
    random = np.random.default_rng(seed)
    network = small_bayesian_network(random)
    network = network.contaminated(0.02, [0]) if seed % 4 == 0 else network
    variable, given = int(random.integers(2)), findings(random, network, 2)
    variables = [[1, 2], [0], None][seed % 3]
    if not (shares := posteriors(network, variable, given)).size:
        with pytest.raises(ImpossibleEvidenceError):
            network.robustness(variable, given, variables=variables)
        return
    found = pickle.loads(pickle.dumps(network.robustness(variable, given, variables=variables)))
    assert found.exact
    if len(unbeaten(shares, "maximality")) > 1:
        assert (found.state, found.safe, found.broken) == (None, 0, 0)
        return
    at_safe = posteriors(network.contaminated(found.safe, variables), variable, given)
    assert unbeaten(at_safe, "maximality") == [found.state]
    if found.safe == 1:
        assert found.broken == math.inf and found.counterexample is None
        return
    assert found.safe < found.broken <= found.safe * (1 + 1e-6)
    assert_member(network.contaminated(found.broken, variables), found.counterexample)
    lead = value_of(
        network,
        found.counterexample,
        lambda w: (w[variable] == found.state) - (w[variable] == found.rival),
        given,
    )
    assert lead < 1e-12


@pytest.mark.parametrize("rare", [0.1, 1e-12])
def test_robustness_has_six_digits_however_small(rare):
    """The alarm sounds only on a fault. Contamination of that table lets it sound without one."""
    network = CredalNetwork()
    network.add("Fault", ["yes", "no"], table=[rare, 1 - rare])
    network.add("Alarm", ["on", "off"], parents=["Fault"], table=np.eye(2))
    found = network.robustness("Fault", {"Alarm": "on"}, variables="Alarm")
    assert found.exact and found.safe < rare <= found.broken * (1 + 1e-12)
    assert (found.state, found.rival) == ("yes", "no")


def test_robustness_of_a_tie_of_a_certainty_and_to_a_tolerance():
    network = CredalNetwork()
    network.add("Coin", 2, table=[0.5, 0.5])
    network.add("Die", 3, table=[0.5, 0.3, 0.2])
    assert repr(network.robustness("Coin")) == "Coin: no one state is ahead (exact)"
    assert repr(network.robustness("Die", variables="Coin")) == "Die: 0 survives any contamination (exact)"
    assert network.robustness("Die", {"Die": 2}).to_dict()["broken"] is None
    rough = network.robustness("Die", tolerance=0.01)
    assert not rough.exact and rough.safe <= 1 / 6 <= rough.broken <= 1.01 * rough.safe
    with pytest.raises(InputError, match="tolerance must be"):
        network.robustness("Die", tolerance=0)


@pytest.mark.parametrize("seed", range(42))
def test_most_probable(seed):
    random, network, given, method = question(seed)
    variables = random.permutation(network.variables)[: random.integers(1, 5)].tolist() if seed % 5 else None
    named = variables or [name for name in network.variables if not isinstance(given.get(name), int)]
    if not named:
        with pytest.raises(InputError, match="no variable to explain"):
            network.most_probable(variables, given)
        return
    table = weights(network, named, given)
    for criterion, end in (("maximax", np.max), ("maximin", np.min)):
        if not np.any(list(table.values())):
            with pytest.raises(ImpossibleEvidenceError):
                network.most_probable(variables, given, criterion=criterion, method=method)
            continue
        found = network.most_probable(variables, given, criterion=criterion, method=method)
        found, best = pickle.loads(pickle.dumps(found)), max(map(end, table.values()))
        assert found.exact and list(found.states) == named
        attained = end(table[tuple(found.states.values())])
        assert [found.value, found.ceiling, attained] == pytest.approx([best] * 3, rel=1.1e-6, abs=0)
        assert found.value <= attained * (1 + 1e-9) and best <= found.ceiling * (1 + 1e-9)


def test_the_likeliest_path_of_a_long_chain_is_past_the_range_of_floats():
    network, steps = CredalNetwork(), 800
    network.add(0, 2, table=[0.5, 0.5])
    for step in range(1, steps + 1):
        network.add(step, 2, parents=[step - 1], table=[[0.9, 0.1], [0.1, 0.9]])
        network.add(-step, 2, parents=[step], table=[[0.99, 0.01], [0.8, 0.2]])
    found = network.most_probable(given={-step: 1 for step in range(1, steps + 1)})
    assert found.exact and set(found.states.values()) == {1}
    assert found.log_value == pytest.approx(math.log(0.5) + steps * math.log(0.18))
    assert found.value_text().startswith(f"{5 * 18**steps // 10 ** (len(str(5 * 18**steps)) - 3) / 100}")


def test_too_little_time_gives_what_is_known():
    network = random_network(40, states=3, width=0.3, seed=1)
    given, limit = {39: 0, 38: 1, 30: 2}, {"time_limit": 1e-4}
    with pytest.warns(InexactWarning):
        for criterion in ("maximax", "maximin"):
            found = network.most_probable(range(0, 28, 2), given, criterion=criterion, **limit)
            assert (
                not found.exact and 0 <= found.value < found.ceiling <= 1 and "time limit" in found.notes[0]
            )
        states = network.undominated(1, given, **limit)
        assert states.doubtful and states == [0, 1, 2]
        assert "may yet be dominated" in repr(states)
        assert network.robustness(1, given, **limit).safe == 0


@pytest.mark.parametrize("question", ["robustness", "maximax", "maximin", "classify"])
def test_ctrl_c_gives_what_is_known(question, monkeypatch):
    precise, given = (
        random_network(60, states=3, vertices=1, width=0, seed=1),
        dict.fromkeys(range(52, 60), 0),
    )
    search, calls = OneEnd.search, itertools.count()

    def interrupted_the_second_time(*arguments):
        if next(calls):
            raise KeyboardInterrupt
        return search(*arguments)

    monkeypatch.setattr(OneEnd, "search", interrupted_the_second_time)
    with pytest.warns(InexactWarning):
        if question == "robustness":
            found = precise.robustness(1, given)
        elif question == "classify":
            found = precise.contaminated(0.1).classify(1, [given, {}, given | {59: 1}])
        else:
            found = precise.contaminated(0.1).most_probable(range(0, 50, 2), given, criterion=question)
    assert found.status == "approximate, interrupted" and "Interrupted before the end." in found.notes
