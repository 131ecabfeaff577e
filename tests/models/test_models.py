"""Causal models from equations and from CAUSAL files."""

import contextlib
import pickle

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import causal_frontend as cf
from credalnet import TooLargeError
from tests.published import ADJUSTED, DRUG, ends, table

# Variable 1 copies 2. Variable 0 is never, like 1, always, or like 1 again, as 3 decides. 4 has no child.
UAI = """CAUSAL
5
2 2 2 4 1
5
3 3 1 0
2 2 1
1 2
1 3
1 4
8 0 0 0 1 1 1 0 1
2 0 1
2 0.4 0.6
4 0.1 0.2 0.3 4.0E-1
1 1.0
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "model.uai").write_text(text, encoding=encoding)
        return cf.read_model(tmp_path / "model.uai")

    return read


@pytest.mark.parametrize(
    ("graph", "kind"),
    [
        ("A -> B", "Markovian"),
        ("A <-> B; B <-> C; A <-> C", "quasi-Markovian"),
        ("U [latent]; U -> A; U -> B; C <-> D", "quasi-Markovian"),
        ("A <-> B; B <-> C", "semi-Markovian"),
    ],
)
def test_the_class_of_a_model(graph, kind):
    assert cf.CausalModel(graph).kind == kind


@pytest.mark.parametrize(
    "equation",
    [
        lambda X, U: "on" if U and X == "b" else "off",
        (["U", "X"], lambda u, x: "on" if u and x == "b" else "off"),
        (["X", "U"], [["off", "off"], ["off", "on"]]),
        (["X", "U"], {("a", 0): "off", ("a", 1): "off", ("b", 0): "off", ("b", 1): "on"}),
    ],
)
def test_each_form_of_equation(equation):
    states = {"Y": ["off", "on"], "X": ["a", "b"], "U": 2, "V": ["a", "b"]}
    model = cf.CausalModel.from_equations(states, {"Y": equation, "X": lambda V: V})
    specified = pickle.loads(pickle.dumps(model.specify({"U": [0.3, 0.7], "V": [0.5, 0.5]})))
    assert specified.value("PNS(X=b, Y=on)") == approx(0.7)
    assert specified.value("P(Y(X=b)=on | Y=off)") == approx(0.35 / 0.65)
    assert set(specified.sample(50, do={"X": "a"}).Y) == {"off"}
    assert specified.sample(50, seed=3).equals(specified.sample(50, seed=3))


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ({"Y": lambda W: W}, "input of 'Y'"),
        ({"Y": lambda U: U + 1}, "state"),
        ({"Y": lambda U: 1 // U}, "U=0"),
        ({"Y": (["U"], [0, 1, 1])}, "shape"),
        ({"Y": lambda U: U, "U": lambda Y: Y}, "cycle"),
        ({"W": lambda U: U}, "no states"),
        ({"Y": [0, 1]}, "must be a function"),
    ],
)
def test_a_bad_equation_is_named(equations, message):
    with pytest.raises(cf.InputError, match=message):
        cf.CausalModel.from_equations({"Y": 2, "U": 2}, equations)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("space", ["\n", " ", "\r\n\t"])
def test_a_causal_file_has_its_last_parent_fastest(read, space, encoding):
    model = read(UAI.replace("\n", space), encoding)
    assert model.variables == ("1", "0")
    assert model.value("PNS(1, 0)") == approx(0.6)
    assert model.value("P(0=1)") == approx(0.3 + 0.6 * 0.6)


@pytest.mark.parametrize("ending", ["", "2 0.4 0.4\n4 0 0 0 0\n1 1", "0\n0\n0"])
def test_bounds_need_no_exogenous_probabilities(read, tmp_path, ending):
    model = read(UAI[: UAI.index("2 0.4")] + ending)
    rows = [(0, 0)] * 7 + [(1, 0)] * 3 + [(0, 1)] * 2 + [(1, 1)] * 8
    pd.DataFrame(rows, columns=[0, 1]).to_csv(tmp_path / "data.csv")
    assert not isinstance(model, cf.SpecifiedModel)
    assert ends(cf.bounds(model, tmp_path / "data.csv", "PNS(1, 0)")) == approx((0.5, 0.5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 0 1\n", "2 0 2\n", "line 11.*gives 2"),
        ("2 0 1\n", "3 0 1 1\n", "line 11"),
        ("2 2 1\n", "2 0 1\n", "cycle"),
        ("CAUSAL", "CASUAL", "CASUAL"),
        ("1 1.0\n", "1 1.0 7\n", "line 14"),
    ],
)
def test_a_damaged_causal_file_gets_the_place(read, old, new, message):
    with pytest.raises(cf.InputError, match=message):
        read(UAI.replace(old, new))


@settings(max_examples=150)
@given(
    st.integers(0, len(UAI.split()) - 1),
    st.sampled_from(["", "0", "1", "3", "-1", "0.5", "1e99", "nan", "x"]),
)
def test_any_one_wrong_token_gives_a_model_or_an_input_error(tmp_path_factory, position, token):
    tokens, path = UAI.split(), tmp_path_factory.getbasetemp() / "fuzzed.uai"
    tokens[position] = token
    path.write_text(" ".join(tokens))
    with contextlib.suppress(cf.InputError):
        assert set(cf.read_model(path).variables) == {"0", "1"}


def test_a_three_world_network_shares_what_no_intervention_changes():
    study = cf.Study(ADJUSTED, DRUG, count="n")
    network = study.credal_network({"X": 0}, {"X": 1}, {"Z": 1})
    assert network.parents("Y(X=1)") == ("U_Y", "Z")
    listed = network.bounds({"Y(X=0)": 1, "Y(Z=1)": 0}, {"Y(X=1)": 1})
    assert ends(listed) == approx(ends(study.bounds("P(Y(X=0)=1, Y(Z=1)=0 | Y(X=1)=1)")), abs=1e-6)


def test_the_textbook_route_refuses_too_many_response_functions():
    study = cf.Study("{A B C D E} -> Y", table("ABCDEY", [1] * 64), count="n")
    with pytest.raises(TooLargeError, match=r"4,294,967,296.*use bounds\(\)"):
        study.credal_network()
