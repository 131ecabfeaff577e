"""Intervals, witnesses and other libraries' objects."""

import warnings
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

import credalnet
from credalnet import CredalNetwork, DataWarning, InputError
from tests.network_files import read, refusal
from tests.random_networks import narrow_network

INTERVAL = """INTERVAL
2
3 2
2
2 1 0
1 1
6  0.1 0.2  0.2 0.3  0.5 0.7
   0 0  0.5 0.5  0.5 0.5
2  0.2 0.3  0.7 0.8
"""


def test_interval_tables_follow_the_scopes(tmp_path):
    found = read(tmp_path, INTERVAL).bounds({0: 0})
    assert (found.lower, found.upper) == pytest.approx((0.02, 0.06))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 1\n", "1 0\n", "line 6: a second scope ends in variable 0"),
        ("0 0  0.5 0.5", "0 0  0.1 0.2", "line 8: variable 0 given 1=1: the set is empty"),
        ("0.2 0.3  0.7", "0.3 0.2  0.7", "line 9: variable 1: intervals need 0 <= lower <= upper"),
        ("6 ", "12 ", "the count of the table of variable 0 is 12; it must be 6"),
        ("0.7 0.8", "0.7", "ends after 1 of the 2 pairs"),
    ],
)
def test_faults_of_interval_files(tmp_path, old, new, message):
    assert message in refusal(tmp_path, INTERVAL.replace(old, new))


@pytest.mark.parametrize("seed", range(4))
def test_intervals_come_back(tmp_path, seed):
    network = narrow_network(np.random.default_rng(seed))
    with pytest.warns(DataWarning, match="BIF has only text") as caught:
        credalnet.write(network, tmp_path / "a.uai", format="interval")
        credalnet.write(network, tmp_path / "lower.bif", upper=tmp_path / "upper.bif")
    assert len(caught) == 1
    uai, pair = (
        credalnet.read(tmp_path / "a.uai"),
        credalnet.read(tmp_path / "lower.bif", upper=tmp_path / "upper.bif"),
    )
    for name in network.variables:
        expected = pytest.approx(np.array(network.intervals(name)))
        assert np.array(uai.intervals(name)) == expected and np.array(pair.intervals(str(name))) == expected


def test_intervals_that_are_wider_than_the_sets_say_so(tmp_path):
    network, paths = CredalNetwork(), {"path": tmp_path / "a.bif", "upper": tmp_path / "b.bif"}
    network.add("A", list("xyz"), sets=[[0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]])
    with warnings.catch_warnings(action="error"):
        credalnet.write(network, **paths)
    with pytest.warns(DataWarning, match="may allow more than the sets of 'A'"):
        credalnet.write(network.replaced("A", sets=[[0.5, 0.5, 0], [0, 0, 1]]), **paths)
    with pytest.raises(InputError, match="name two files"):
        credalnet.write(network, paths["path"], upper=paths["path"])
    with pytest.raises(InputError, match="two BIF files"):
        credalnet.write(network, tmp_path / "a.json", upper=paths["upper"])


def test_a_witness_is_saved_as_a_bayesian_network(tmp_path):
    found = read(tmp_path, INTERVAL).bounds({1: 0}, {0: [0, 1]})
    credalnet.write(found.argmax, tmp_path / "best.uai")
    again = credalnet.read(tmp_path / "best.uai").bounds({1: 0}, {0: [0, 1]})
    assert again.identified and again.lower == pytest.approx(0.3)


def test_pgmpy_tables_are_matched_by_name():
    """With the attributes that pgmpy documents, as it is too heavy to need."""
    model = nx.DiGraph()
    model.add_node("Wet")
    model.add_edge("Rain", "Wet")
    names = {"Wet": np.array([1, 0]), "Rain": ["no", "yes"]}
    tables = [
        SimpleNamespace(
            variable="Wet", variables=["Wet", "Rain"], values=[[0.1, 0.7], [0.9, 0.3]], state_names=names
        ),
        SimpleNamespace(
            variable="Rain", variables=["Rain"], values=[0.2, 0.8], state_names={"Rain": ["yes", "no"]}
        ),
    ]
    model.get_cpds = lambda: tables
    network = credalnet.from_pgmpy(model)
    assert repr(network.states("Wet")) == "(1, 0)"
    assert network.bounds({"Wet": 1}).lower == pytest.approx(0.2 * 0.7 + 0.8 * 0.1)
    names["Rain"] = [0, 1]
    with pytest.raises(InputError, match="other states for 'Rain'"):
        credalnet.from_pgmpy(model)
    tables.pop()
    with pytest.raises(InputError, match="'Rain' has no TabularCPD"):
        credalnet.from_pgmpy(model)
    for convert in (credalnet.from_pgmpy, credalnet.from_pyagrum):
        with pytest.raises(InputError, match="not a str"):
            convert("lawn.bif")


@pytest.mark.filterwarnings("ignore:builtin type")
def test_pyagrum_both_ways(tmp_path):
    import pyagrum

    pyagrum.initRandom(1)
    theirs = pyagrum.fastBN("a{x|y|z}->b[2]<-c[2];d[2]->b")
    ours = credalnet.from_pyagrum(theirs)
    expected = pyagrum.getPosterior(theirs, target="a", evs={"b": 1, "c": [0.2, 0.7]}).tolist()
    found = ours.marginal("a", {"b": "1", "c": {"0": 0.2, "1": 0.7}})
    assert [each.lower for each in found.values()] == pytest.approx(expected)

    wider, paths = ours.contaminated(0.1, ["b", "c"]), [str(tmp_path / name) for name in ("a.bif", "b.bif")]
    credalnet.write(wider, paths[0], upper=paths[1])
    credal = pyagrum.CredalNet(*paths)
    with pytest.raises(InputError, match="intervalToCredal"):
        credalnet.from_pyagrum(credal)
    credal.intervalToCredal()
    back = credalnet.from_pyagrum(credal)
    for given in ({"a": "y", "c": "0", "d": "1"}, {"a": "z", "d": "0"}):
        assert back.bounds({"b": "0"}, given).upper == pytest.approx(
            wider.bounds({"b": "0"}, given).upper, abs=1e-4
        )
