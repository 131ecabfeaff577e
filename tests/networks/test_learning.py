import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credalnet import DataWarning, InputError, learn
from tests.network_files import EXAMPLES, corners, described

LAWN = EXAMPLES / "lawn.csv"


@pytest.mark.parametrize(
    "graph", [{"Wet": ["Rain"], "Rain": []}, {"Wet": "Rain"}, nx.DiGraph([("Rain", "Wet")])]
)
def test_known_intervals(graph):
    assert described(
        learn(graph, LAWN, count="days", states={"Rain": ["yes", "no"], "Wet": ["yes", "no"]})
    ) == {
        "Rain": (("yes", "no"), (), {(): [[0.2, 0.8], [0.25, 0.75]]}),
        "Wet": (
            ("yes", "no"),
            ("Rain",),
            {("yes",): [[0.7, 0.3], [0.9, 0.1]], ("no",): [[3 / 32, 29 / 32], [5 / 32, 27 / 32]]},
        ),
    }


@settings(max_examples=15)
@given(
    st.lists(st.tuples(*map(st.sampled_from, ["ab", "uvw", "xyz"])), min_size=1), st.sampled_from([0, 0.5, 2])
)
def test_against_counting(rows, strength):
    states = {"A": list("ab"), "B": list("uvw"), "C": list("xyz")}
    network = learn(
        {"C": ["B", "A"]}, pd.DataFrame(rows, columns=list(states)), strength=strength, states=states
    )
    for (a, b), (position, c) in itertools.product(itertools.product("ab", "uvw"), enumerate("xyz")):
        seen, total = rows.count((a, b, c)), sum(row[:2] == (a, b) for row in rows)
        expected = np.array([seen, seen + strength]) / (total + strength) if total else (0, 1)
        assert network.sets("C")[b, a].expectation(np.eye(3)[position]) == pytest.approx(tuple(expected))


def test_missing_values_are_dropped_only_when_asked():
    frame = pd.DataFrame({"A": ["a", "b", None]})
    with pytest.raises(InputError, match="drop"):
        learn({"A": []}, frame)
    with pytest.warns(DataWarning, match="dropped"):
        assert corners(learn({"A": []}, frame, drop_missing=True).sets("A")[()]) == [
            [0.25, 0.75],
            [0.75, 0.25],
        ]


@pytest.mark.parametrize(
    ("graph", "strength", "message"),
    [
        *(({"Wet": []}, strength, "strength") for strength in (-1, np.nan, np.inf, "2")),
        ({"Wet": ["Rain"], "Rain": ["Wet"]}, 2, "cycle"),
        *(({"Wet": parents}, 2, "distinct names") for parents in (["Rain", "Rain"], [["Rain"]], None)),
        ({"Wet": ["Snow"]}, 2, "Snow"),
        *((graph, 2, "DiGraph") for graph in (nx.Graph([("Rain", "Wet")]), "Rain -> Wet", {})),
    ],
)
def test_refusals(graph, strength, message):
    with pytest.raises(InputError, match=message):
        learn(graph, LAWN, count="days", strength=strength)
