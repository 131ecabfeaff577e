"""Each row's range, against a network in which only that row is imprecise."""

import pickle

import numpy as np
import pytest

from credalnet import CredalNetwork, CredalSet, DataWarning, ImpossibleEvidenceError, rows
from tests.oracles import brute_force
from tests.random_networks import awkward_network, distribution, findings, narrow_network


def check(network, stated, target, given):
    def event(world):
        return all(world[name] in states for name, states in target.items())

    if (value := brute_force(stated, event, given)) is None:
        with pytest.raises(ImpossibleEvidenceError):
            network.influences(target, given)
        return
    frame = network.influences(target, given)
    assert frame.attrs["value"] == pytest.approx(value[0]) and (np.diff(frame.upper - frame.lower) <= 0).all()
    found = {(row.variable, row.parents): (row.lower, row.upper) for row in frame.itertuples()}
    for name in network.variables:
        if network.is_extensive(name):
            alone = {None: stated.replaced(name, tables=network.tables(name))}
        else:
            sets = network.sets(name).items()
            alone = {key: stated.replaced(name, sets=stated.sets(name) | {key: row}) for key, row in sets}
        for key, each in alone.items():
            assert found.pop((name, key)) == pytest.approx(
                brute_force(each, event, given), rel=1e-7, abs=1e-12
            )
    assert not found


def centre_of(network):
    """Sets that are listed by their distinct vertices have the mean of those."""
    for name in network.variables:
        if network.is_extensive(name):
            network = network.replaced(name, table=network.tables(name).mean(axis=0))
        else:
            network = network.replaced(
                name, table=[row.vertices.mean(axis=0) for row in network.sets(name).values()]
            )
    return network


@pytest.mark.filterwarnings("ignore:the network is precise")
@pytest.mark.parametrize("seed", range(24))
def test_rows_agree_with_enumeration(seed):
    random = np.random.default_rng(seed)
    network = awkward_network(random)
    separate = [name for name in network.variables if not network.is_extensive(name)]
    for name in separate:
        network = network.replaced(name, sets=[row.vertices for row in network.sets(name).values()])
    stated = centre_of(network)
    if seed % 2:
        network = (network if seed % 3 else stated).contaminated(0.2, separate[seed % 4 // 2 :])
    target = {int(name): [0] for name in random.choice(network.variables, 2)}
    check(network, stated, target, findings(random, network, 3))


@pytest.mark.parametrize("listed", [True, False])
def test_intervals_on_many_states_and_half_spaces(listed, monkeypatch):
    random, stated = np.random.default_rng(0), CredalNetwork()
    stated.add("A", 5, table=[0.2] * 5)
    stated.add("B", 2, parents=["A"], table=distribution(random, (5, 2), 0))
    box = CredalSet.from_intervals([0.1] * 5, [0.25] * 5)
    if not listed:
        monkeypatch.setattr(rows, "_BASES", 0)
        box = CredalSet.from_halfspaces(*box.halfspaces)
    (row, *_) = stated.replaced("A", sets=box).influences({"A": [0, 1]}, {"B": 0}).itertuples()
    expected = brute_force(stated.replaced("A", sets=box), lambda world: world["A"] < 2, {"B": 0})
    assert (row.lower, row.upper) == pytest.approx(expected)


def test_a_rare_event_keeps_its_digits():
    network = CredalNetwork()
    network.add("Valve", ["fails", "holds"], sets=[[1e-30, 1], [3e-30, 1]])
    network.add("Pump", ["fails", "holds"], sets=[[1e-20, 1], [9e-20, 1]])
    frame = pickle.loads(pickle.dumps(network.influences({"Valve": "fails", "Pump": "fails"})))
    assert frame.row.tolist() == ["P(Pump)", "P(Valve)"]
    assert frame[["lower", "upper"]].to_numpy() / 1e-50 == pytest.approx(np.array([[2, 18], [5, 15]]))


def test_a_precise_network_says_that_nothing_moves_and_may_still_grow():
    network = centre_of(narrow_network(np.random.default_rng(0)))
    with pytest.warns(DataWarning, match="contaminate it first"):
        network.influences({0: 0})
    network.add("new", 2, parents=[0], sets=[np.eye(2)] * len(network.states(0)))
    assert network.influences({"new": 0}, {0: 1}).iloc[0].tolist() == ["new", (1,), 0, 1, "P(new | 0=1)"]
