import json

import numpy as np
import pytest

import credalnet
from credalnet import CredalNetwork, InputError
from tests.network_files import VERSION_1, corners, described, read, refusal

TEXT = VERSION_1.read_text(encoding="utf-8")


def test_version_1_opens():
    """The file is frozen: users have files like it, so change the reader and never the file."""
    network = credalnet.read(VERSION_1)
    assert repr(network.variables) == "('Météo', 7, 2.5, True)"
    assert repr((network.states(7), network.states(2.5))) == "((0, 0.5, '0'), (False, True))"
    assert corners(network.sets("Météo")[()]) == [[0.2, 0.8], [0.3, 0.7], [0.4, 0.6]]
    assert network.sets(7)["sun",].expectation([1, 0, 0]) == pytest.approx((0.1, 0.5))
    assert network.sets(7)["rain",].expectation([1, 0, 0]) == pytest.approx((0, 1 / 3))
    assert network.tables(2.5).tolist() == [[[0.1, 0.9], [0.2, 0.8]], [[0.7, 0.3], [1, 0]]]
    assert corners(network.sets(True)[False,]) == [[0, 1], [1, 0]]


def test_nothing_is_lost(tmp_path):
    credalnet.write(credalnet.read(VERSION_1), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text(encoding="utf-8") == TEXT


def test_sets_and_variables_in_any_order(tmp_path):
    document = json.loads(TEXT)
    del document["variables"][2:]
    expected = described(read(tmp_path, json.dumps(document)))
    document["variables"][1]["sets"].reverse()
    document["variables"].reverse()
    assert described(read(tmp_path, json.dumps(document))) == expected


def test_numpy_names_and_any_text(tmp_path):
    network = CredalNetwork()
    network.add('"\r\n\udc80\u2028', np.arange(2), table=[1, 0])
    credalnet.write(network, tmp_path / "net.json")
    assert described(credalnet.read(tmp_path / "net.json")) == described(network)


@pytest.mark.parametrize("name", [(1, 2), None, float("inf"), b"x"])
def test_other_names_are_refused(tmp_path, name):
    network = CredalNetwork()
    network.add("A", [name, "b"], table=[1, 0])
    with pytest.raises(InputError, match="each name must be text"):
        credalnet.write(network, tmp_path / "net.json")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2, "new": 0', "has version 2, and this release reads up to 1; upgrade"),
        ('"version": 1', '"version": true', '"version" must be a whole number'),
        ('"credalnet"', '"other"', "not a network"),
        ('"version": 1,', '"version": 1', "line 4, column 3: expecting ','"),
        ("  ]\n}", "", "the file ends early"),
        ('"parents": [2.5]', '"parent": [2.5]', "entry 4 of \"variables\": unknown key: 'parent'"),
        ('"parents": []', '"parents": [], "parents": []', "the key 'parents' twice"),
        ('"parents": []', '"parents": [7]', "cycle"),
        ('"parents": []', '"parents": ["7"]', "unknown parent of 'Météo': '7'"),
        ('"name": 7', '"name": "Météo"', "variable 'Météo': it is listed twice"),
        ('"given": ["rain"]', '"given": ["sun"]', "variable 7 given Météo=sun: there are two sets"),
        ('"given": ["rain"]', '"given": ["snow"]', "unknown parent configuration of 7"),
        ('"given": ["rain"], ', "", 'variable 7, set 2: "given" must list one state for each'),
        ('"bounds": [0.0]', '"bounds": [-5]', "variable 7 given Météo=rain: the set is empty"),
        ('"bounds": [0.0]', '"upper": [0.0]', "give one form"),
        ("[0.4, 0.6]", "[0.4, 0.7]", "variable 'Météo': the set has a row that is not a distribution"),
        ("[0.4, 0.6]", '[0.4, "0.6"]', "only numbers"),
        ("[1.0, 0.0]", "[true, false]", 'variable 2.5: "tables" must hold only numbers'),
        ("[0.4, 0.6]", "[0.4, NaN]", "finite"),
        ("[0.4, 0.6]", "[0.4]", "rectangular"),
        pytest.param("[0.4, 0.6]", "[" * 100_000, "nest too deeply", id="deep"),
    ],
)
def test_faults_are_refused_with_their_place(tmp_path, old, new, message):
    assert message in refusal(tmp_path, TEXT.replace(old, new))


def test_a_comment_is_not_taken_for_bif(tmp_path):
    (tmp_path / "net.json").write_text("// a note\n" + TEXT, encoding="utf-8")
    with pytest.raises(InputError, match=r"line 1, column 1: .* correct the JSON"):
        credalnet.read(tmp_path / "net.json")
