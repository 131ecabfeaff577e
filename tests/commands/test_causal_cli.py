"""`causal-bounds`, option by option."""

import csv
import dataclasses
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from causal_frontend import InputError, cli
from causal_frontend.routes import batch
from tests.studies import BOW, DRUG_GRAPH, DRUG_PNS, INSTRUMENT, TABLES, TREATED, UNTREATED, Command

ATE = TREATED - UNTREATED


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    return Command(tmp_path, monkeypatch, capsys)


def test_the_table(run):
    status, out, err = run("DRUG 'PNS(X, Y)' 'ATE(X, Y)'")
    assert (status, err) == (0, "")
    assert [" ".join(line.split()) for line in out.splitlines()] == [
        "Query In words Bounds Status",
        f"PNS(X, Y) probability that X=1 is necessary and sufficient for Y=1 [0, {DRUG_PNS[1]:.6g}] exact",
        f"ATE(X, Y) average effect of X=1 on Y=1 [{ATE:.6g}, {ATE:.6g}] identified",
    ]


@pytest.mark.parametrize("method", ["auto", "vertex", "branch", "approxlp"])
def test_json(run, method):
    first, second = run.json(f"DRUG 'PNS(X, Y)' --method {method} '-ATE(X, Y)' --seed 7 --time-limit inf")
    assert (first["query"], first["exact"], second["query"]) == ("PNS(X, Y)", True, "-ATE(X, Y)")
    assert [first["lower"], first["upper"]] == approx(DRUG_PNS) and first["outer"] == approx(DRUG_PNS)
    assert second["lower"] == approx(-ATE) and second["identified"]
    assert method in ("auto", first["method"])


def test_experiments(run):
    assert run.ends(f"'{BOW}' survey.csv 'PN(X, Y)' --count n") == approx([0, 1])
    assert run.ends(f"'{BOW}' survey.csv 'PN(X, Y)' --count n --experiment X trial.csv") == approx([1, 1])


@pytest.mark.parametrize("none", ["none", "None"])
def test_an_experiment_alone_and_assumptions(run, none):
    line = f"'{BOW}' {none} 'PNS(X, Y)' --count n --experiment X trial.csv"
    assert run.ends(line) == approx([0.002, 0.016])
    assert run.ends(f"{line} --assume 'monotone(X, Y)'") == approx([0.002, 0.002])
    assert run.ends(f"{line} --assume 'PNS(X, Y) <= 0.01' --assume 'PNS(X, Y) >= 0.005'") == approx(
        [0.005, 0.01]
    )


def test_an_experiment_on_two_variables(run):
    line = f"'{DRUG_GRAPH}' none 'P(Y(Z=0, X=1)=1)' --count n --experiment Z,X drug.csv"
    assert run.ends(line) == approx([313 / 354] * 2)


def test_each_table_has_its_own_options(run):
    trial = pd.read_csv("trial.csv")
    trial.loc[trial.index.repeat(trial.n), ["X", "Y"]].to_csv("rows.csv", index=False)
    with pd.ExcelWriter("both.xlsx") as book:
        pd.read_csv("survey.csv").to_excel(book, sheet_name="Survey")
        trial.to_excel(book, sheet_name="Trial")
    Path("tenfold.csv").write_bytes("X;Y;Zähler\n1;1;160\n1;0;9.840\n0;1;140\n0;0;9.860\n".encode("cp850"))
    start = f"'{BOW}' both.xlsx 'PN(X, Y)' --count n --sheet Survey --experiment X"
    for rest in [
        "rows.csv --experiment-count none",
        "both.xlsx --experiment-sheet Trial",
        "tenfold.csv --experiment-count Zähler --experiment-encoding cp850 --experiment-decimal ,",
    ]:
        assert run.ends(f"{start} {rest}") == approx([1, 1])
    for rest, advice in [("rows.csv", "--experiment-count"), ("both.xlsx", "choose one with sheet")]:
        status, _, err = run(f"{start} {rest}")
        assert status == 2 and advice in err


def test_encoding_and_decimal_mark(run):
    Path("t.csv").write_bytes("X;n\nŁódź;1.000\nKraków;3\n".encode("cp1250"))
    line = "'dag { X }' t.csv 'P(X=Łódź)' --count n --encoding cp1250 --decimal"
    assert run.ends(f"{line} .") == approx([1 / 4] * 2)
    assert run.ends(f"{line} ,") == approx([1000 / 1003] * 2)


def test_states_give_an_order_and_numbers(run):
    Path("t.csv").write_text('Dose,Y,n\n"low, daily",0,8\n"low, daily",10,2\nhigh,0,3\nhigh,10,7\n')
    line = "'Dose -> Y' t.csv 'PNS(Dose=high, Y=10)' --count n --assume 'monotone(Dose, Y)'"
    assert run(line)[0] == 2
    line += """ --states 'Dose="low, daily", high'"""
    assert run.ends(f"{line} 'E(Y)' --states Y=0,5,10") == approx([0.5, 0.5, 4.5, 4.5])


def test_dropped_rows_are_reported_once(run):
    Path("t.csv").write_text("X,Y\n0,0\n1,1\n1,0\n1,NA\n")
    status, out, err = run("'X -> Y' t.csv 'P(Y=1 | X=1)' --drop-missing")
    assert status == 0 and "[0.5, 0.5]" in out and "dropped" not in out
    assert err.startswith("warning: dropped 1 of 4 rows") and err.count("\n") == 1
    assert "dropped 1 of 4" in run.json("'X -> Y' t.csv 'P(Y=1)' --drop-missing")[0]["notes"][0]


def test_confidence_is_shown_beside_the_plain_bounds(run):
    (answer,) = run.json("DRUG 'PNS(X, Y)' --confidence 0.9")
    assert [answer["plain"]["lower"], answer["plain"]["upper"]] == approx(DRUG_PNS)
    assert answer["confidence"] == 0.9 and answer["upper"] > DRUG_PNS[1] + 0.01
    assert f"90%         [0, {DRUG_PNS[1]:.6g}] (exact)" in run("DRUG 'PNS(X, Y)' --confidence 0.9")[1]


@pytest.mark.parametrize("task", ["'ATE(X, Y)'", "'ATE(X, Y)' --json", "--rank Y", "--check"])
def test_refuting_data_give_status_3(run, task):
    status, out, err = run(f"'{INSTRUMENT}' refuting.csv --count n {task}")
    assert (status, out) == (3, "")
    assert err.startswith("error: ") and "--on-incompatible nearest" in err and err.count("\n") == 1


def test_refitting_is_said(run):
    line = f"'{INSTRUMENT}' refuting.csv 'ATE(X, Y)' --count n --on-incompatible nearest"
    status, out, err = run(line)
    assert (status, err) == (0, "") and "exact, refitted" in out and "\nNote: Refitted" in out
    status, out, err = run(f"{line} --json")
    assert json.loads(out)[0]["refitted"] and err.startswith("warning: the data were refitted")


def test_check(run):
    assert run("DRUG --check") == (0, "Compatible: the model can produce each component's frequencies.\n", "")
    assert run.json("DRUG --check") == {"compatible": True, "notes": []}
    assert run("DRUG --check --assume 'monotone(X, Y)'")[0] == 3
    status, out, _ = run(f"'{INSTRUMENT}' refuting.csv --count n --check --json")
    verdict = json.loads(out)
    assert (status, verdict["compatible"], verdict["component"]) == (3, False, ["X", "Y"])
    assert verdict["statistic"] > 100 and verdict["p_value"] < 1e-6


def test_ranking(run):
    assert [each["query"] for each in run.json("DRUG --rank Y")] == ["PNS(Z, Y)", "PNS(X, Y)"]
    assert run.ends("DRUG --rank Y=0 --causes X --measure ate") == approx([-ATE, -ATE])
    assert len(run.json("DRUG --rank Y --causes X=0,X=1 Z")) == 3


def test_explanations(run):
    out = run("DRUG 'PNS(X, Y)' --explain")[1]
    assert all(part in out for part in ("Markovian", "Pruned", "columns", "by vertex", "helped"))
    assert any("helped" in line for line in run.json("DRUG 'PNS(X, Y)' --explain")[0]["explain"])


def test_files_beside_the_table(run):
    status, out, err = run("DRUG 'PNS(X, Y)' --csv r.csv --plot r.PNG --plot-graph g.svg --dot g.dot")
    assert (status, err) == (0, "") and out.startswith("Query")
    (row,) = csv.DictReader(io.StringIO(Path("r.csv").read_text()))
    assert [float(row["lower"]), float(row["upper"])] == approx(DRUG_PNS) and row["status"] == "exact"
    assert Path("r.PNG").read_bytes().startswith(b"\x89PNG") and "<svg" in Path("g.svg").read_text()
    assert run("DRUG 'PNS(X, Y)' --csv -") == (0, Path("r.csv").read_text(), "")
    assert run(f"'{DRUG_GRAPH}' --dot -") == (0, Path("g.dot").read_text(), "")
    assert not Path("-").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "give a model"),
        ("DRUG", "give a model"),
        ("'X -> Y' --check", "give a model"),
        ("'X -> Y' none 'P(Y=1)'", "no data"),
        ("'X -> Y' absent.csv 'P(Y=1)'", "absent.csv"),
        ("absent.txt drug.csv 'P(Y=1)'", "absent.txt"),
        ("'X -> Y -> X' drug.csv 'P(Y=1)'", "cycle"),
        ("'X -> Y' --dot - --json", "--json needs"),
        ("DRUG 'P(Y=1)' 'P(W=1)'", "in the query 'P(W=1)'"),
        ("DRUG --check --confidence 0.9", "--confidence needs"),
        ("DRUG --rank Z", "no causes"),
        *(
            (f"DRUG 'P(Y=1)' {options}", cause)
            for options, cause in {
                "--check": "only one",
                "--causes X": "go with --rank",
                "--conf 0.9": "unrecognized",
                "--confidence 95": "as in 0.95",
                "--method brnach": "did you mean 'branch'",
                "--time-limit nan": "positive number",
                "--seed -1": "whole number",
                "--jobs 0": "1 or more",
                "--states X": "as in Dose=low",
                "--states X=0,1 --states X=1,0": "twice",
                "--experiment X=1 trial.csv": "without states",
                "--experiment trial.csv X": "then the file",
                "--experiment-count n": "goes after",
                "--csv drug.csv": "already an input",
                "--csv r.png --plot r.png": "already an input or an output",
                "--csv absent/r.csv": "folder that exists",
                "--csv - --json": "whole output",
                "--dot -": "whole output",
                "--plot r.jpg": ".png, .svg or .pdf",
                "--plot-graph -": ".png, .svg or .pdf",
            }.items()
        ),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, cause):
    status, out, err = run(line)
    assert (status, out) == (2, "") and err.startswith("error: ") and err.count("\n") == 1
    assert cause in err
    assert sorted(os.listdir()) == sorted([*TABLES, "drug.csv"])


@pytest.mark.parametrize("option", ["--plot", "--plot-graph"])
def test_a_missing_extra_is_named_before_the_work(run, monkeypatch, option):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, out, err = run(f"DRUG 'P(Y=1)' {option} r.png")
    assert (status, out) == (2, "") and "credalnet[plot]" in err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
def test_a_full_disk_costs_only_the_file(run):
    status, out, err = run("DRUG 'P(Y=1)' --csv /dev/full")
    assert status == 2 and "[0.63, 0.63]" in out and "no space left" in err


def test_no_time_for_any_result(run):
    status, out, err = run("DRUG 'PNS(X, Y)' --time-limit 1e-9")
    assert (status, out) == (1, "") and "--time-limit" in err


@pytest.mark.parametrize("in_search", [True, False])
def test_an_interruption_keeps_the_answers_so_far(run, monkeypatch, in_search):
    def answer(knowledge, query, *rest, real=batch.answer):
        if query.text == "P(X=1)" and not in_search:
            raise KeyboardInterrupt
        return dataclasses.replace(real(knowledge, query, *rest), interrupted=query.text == "P(X=1)")

    monkeypatch.setattr(batch, "answer", answer)
    status, out, err = run("DRUG 'P(Y=1)' 'P(X=1)' 'P(Z=1)'")
    assert (status, err) == (130, f"error: interrupted, with results for {1 + in_search} of 3 queries\n")
    assert "[0.63, 0.63]" in out and ("interrupted" in out) == in_search and "P(Z=1)" not in out


def test_help_names_no_option_that_the_manual_lacks(run):
    status, out, _ = run("--help")
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    options = {line.split()[0] for line in out.splitlines() if line.startswith("  --")}
    assert status == 0 and "--count" in options
    assert [option for option in options if f"`{option}" not in manual] == []


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe in its own way")
def test_a_real_process_loads_no_heavy_library_and_survives_a_closed_pipe(run):
    code = """import sys, causal_frontend.cli as cli
status = cli.main()
loaded = {"pandas", "scipy", "cvxpy", "matplotlib", "networkx", "tqdm"} & sys.modules.keys()
sys.exit(f"loaded {loaded}" if loaded else status)"""
    reading, writing = os.pipe()
    os.close(reading)
    arguments = [DRUG_GRAPH, "drug.csv", "PNS(X, Y)", "--count", "n", "--csv", "r.csv"]
    done = subprocess.run([sys.executable, "-c", code, *arguments], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
    assert "PNS" in Path("r.csv").read_text()


def test_flags_for_real_studies_reach_the_study(run, monkeypatch):
    given = {}

    def record(model, data, **options):
        given.update(options)
        raise InputError("enough")

    monkeypatch.setattr(cli, "_Study", record)
    flags = "--weights w --keep-missing --range Y=-5,2.5 --bins Z=20,40 --bins X=1"
    assert run(f"DRUG 'ATE(X, Y)' {flags} --covariates 'age, \"a,b\"' sex")[0] == 2
    assert {name: given[name] for name in ("weights", "keep_missing", "ranges", "bins", "covariates")} == {
        "weights": "w",
        "keep_missing": True,
        "ranges": {"Y": [-5, 2.5]},
        "bins": {"Z": [20, 40], "X": [1]},
        "covariates": ["age", "a,b", "sex"],
    }
    assert "not a list of numbers" in run("DRUG 'ATE(X, Y)' --bins Z=low,high")[2]
    assert "take every word that follows" in run("DRUG --covariates age 'ATE(X, Y)'")[2]
