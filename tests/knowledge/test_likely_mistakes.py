"""Slips that would otherwise give a confident answer to another question, and the advice on them."""

import warnings

import numpy as np
import pandas as pd
import pytest

import causal_frontend as cf
import credalnet
import credalnet.cli
from causal_frontend.generators import random_model
from credalnet import DataWarning, InputError
from tests.published import CONFOUNDED, DRUG, LAWSUIT, ends, table
from tests.studies import DRUG_FILE, Command

pytestmark = pytest.mark.filterwarnings("error::credalnet.DataWarning")
SWITCH = DRUG_FILE.with_name("switch.uai")
CODED = pd.DataFrame({"X": [0, 0, 1, 1, 1, 1], "Y": [0, 1, 1, 1, 0, -99]})


@pytest.mark.parametrize(
    ("graph", "words"),
    [
        ("Z -> X -> Y", "Y depends on Z given X"),
        ("Z -> X; Y", "depends on"),
        ("Z -> X -> Y; Z <-> X", "on Z"),
    ],
)
def test_a_missing_arrow_is_pointed_out(graph, words):
    with pytest.warns(DataWarning, match=words):
        found = cf.bounds(graph, DRUG, "P(Y=1)", count="n")
    assert words in found.notes[0]


@pytest.mark.parametrize("rows", [5, 40, 5000])
def test_a_right_graph_is_left_in_peace_however_sparse_its_table(rows):
    alarms = 0
    for seed in range(30):
        truth = random_model(6, kind="quasi-Markovian", seed=seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            cf.Study(truth, truth.sample(rows, seed=seed))
        alarms += sum("never var" not in str(each.message) for each in caught)
    assert alarms <= 1


def test_check_does_not_pass_a_missing_arrow_in_silence(tmp_path, monkeypatch, capsys):
    _, out, err = Command(tmp_path, monkeypatch, capsys)("'Z -> X -> Y' drug.csv --count n --check")
    assert "but the data contradict" in out and "Y depends on Z" in err


@pytest.mark.parametrize(
    "copies", [lambda X: X == "yes", lambda X: "no" if X != "Yes" else "yes", lambda X: X]
)
def test_a_mechanism_may_use_the_words_of_a_yes_or_no_column(copies):
    allowed = cf.Mechanisms("Y", [lambda: 0, lambda: 1, copies])
    data = table("XY", [30, 10, 20, 40]).replace({"X": {0: "no", 1: "yes"}})
    assert ends(cf.bounds(CONFOUNDED, data, "ATE(X, Y)", count="n", assume=[allowed])) == pytest.approx(
        (0, 0.7)
    )


def test_a_code_for_missing_values_is_noticed_and_can_be_named():
    with pytest.warns(DataWarning, match=r"holds -99, .* name it in missing"):
        cf.Study("X -> Y", CODED)
    with pytest.raises(InputError, match="drop_missing"):
        cf.Study("X -> Y", CODED, missing=[-99])
    with pytest.warns(DataWarning, match="dropped 1 of 6"):
        found = cf.bounds("X -> Y", CODED, "ATE(X, Y)", missing=["-99"], drop_missing=True)
    assert found.lower == pytest.approx(2 / 3 - 1 / 2)
    assert cf.Study("X -> Y", CODED, missing=[-99], states={"Y": [-99, 0, 1]}).states("Y") == (-99, 0, 1)


@pytest.mark.parametrize("values", [[0, 3, 6, 9], list(range(1, 11)), [0, 50, 99], [-9, -3, 3, 9]])
def test_a_real_scale_is_no_such_code(values):
    assert credalnet.read_table(pd.DataFrame({"A": values * 3}), ["A"]).states["A"] == tuple(values)


def test_the_command_takes_such_codes(tmp_path, monkeypatch, capsys):
    command = Command(tmp_path, monkeypatch, capsys)
    CODED.to_csv("coded.csv", index=False)
    found = command.ends("'X -> Y' coded.csv 'ATE(X, Y)' --missing -99 --drop-missing")
    assert found == pytest.approx([1 / 6, 1 / 6])


@pytest.mark.parametrize(
    ("column", "message"),
    [(["yes", "no", "Unknown"], "may or may not be a state"), (["f", "m", "Both"], "adds up the other rows")],
)
def test_words_that_are_no_states(column, message):
    with pytest.raises(InputError, match=message):
        credalnet.read_table(pd.DataFrame({"A": column, "n": [3, 4, 7]}), ["A"], count="n")


def test_a_first_row_of_data_does_not_pass_for_a_header(tmp_path):
    (path := tmp_path / "bare.csv").write_text("1,0\n0,0\n1,1\n0,1\n1,1\n")
    with pytest.warns(DataWarning, match="the row 1, 0 was taken as the header"):
        cf.Study(SWITCH, path)


@pytest.mark.parametrize(
    ("model", "query", "options", "advice"),
    [
        ("U -> { X Y }; X -> Y", "P(Y=1)", {}, r"add U \[latent\] to the graph"),
        (SWITCH, "P(1=1)", {}, "names its variables by number"),
        ("X -> Y", "P(Y=1)", {"experiments": [cf.Experiment(DRUG[["Y"]], "X")]}, r"^experiment 1 \(do X\): "),
        ('"Age group"; X', "P(Age group=young)", {}, 'in quotes, as in "Age group"'),
        ('"Age group"; X', 'P("Age group"=65+)', {}, r'in quotes, as in "65\+"'),
    ],
)
def test_an_error_names_the_way_out(model, query, options, advice):
    data = LAWSUIT.assign(**{"Age group": ["young", "65+", "young", "65+"], "n": 5})
    with pytest.raises(InputError, match=advice):
        cf.bounds(model, data, query, count="n", **options)


def test_a_conversion_does_not_replace_its_input(tmp_path, capsys):
    (path := tmp_path / "lawn.uai").write_text(text := DRUG_FILE.with_name("lawn.uai").read_text())
    assert credalnet.cli.main(["convert", str(path), str(path), "--format", "h-credal"]) == 2
    assert "is already an input" in capsys.readouterr().err and path.read_text() == text


def test_a_root_takes_its_vertices_and_an_expectation_a_function():
    network = credalnet.CredalNetwork()
    network.add("A", 2, sets=[[0.2, 0.8], [0.3, 0.7]])
    network.add("B", 2, parents=["A"], table=np.eye(2))
    assert ends(network.expectation(["A", "B"], lambda a, b: a + 10 * b)) == pytest.approx((7.7, 8.8))
