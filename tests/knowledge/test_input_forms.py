"""The drug study in every form that people have it, from the file to the answer."""

import json
from pathlib import Path

import networkx as nx
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import causal_frontend as cf
from credalnet import DataWarning, TooLargeError
from tests.studies import DRUG_FILE, DRUG_GRAPH, DRUG_PNS, Command

pytestmark = pytest.mark.filterwarnings("error::credalnet.DataWarning")

CLEAN = DRUG_FILE.read_text()
FRAME = pd.read_csv(DRUG_FILE)
WORDS = FRAME.assign(Z=FRAME.Z.map({0: "féminin", 1: "mâle"})).to_csv(index=False)


def with_counts(spell, separator):
    return FRAME.assign(n=FRAME.n.map(spell)).to_csv(index=False, sep=separator)


TEXTS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    **{name: WORDS.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")},
    "code page": f"Étude\n{CLEAN}".encode("cp1252"),
    **{f"line ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r")},
    "title": f"Drug study, 700 patients\n\n{CLEAN}",
    "empty rows": CLEAN.replace("\n1,0,0", "\n\n,,,\n1,0,0") + ",,,\n",
    "index": FRAME.to_csv(),
    "extra columns": FRAME.assign(note="a, b", age=FRAME.n / 7, blank=None).to_csv(index=False),
    "case and spacing": WORDS.replace("Z,X,Y,n", " z ,x,Y ,N").replace("mâle,1", " MÂLE ,1"),
    "truth values": CLEAN.replace("0,1,1,", "No,TRUE,Yes,").replace("1,0,1,", "1.0,false,1.0,"),
    "thousands commas": with_counts(lambda n: f"{1000 * n:,.1f}", ","),
    "thousands spaces": with_counts(lambda n: f"{1000 * n:,}".replace(",", " "), ";"),
    "decimal commas": with_counts(lambda n: str(n / 2).replace(".", ","), ";"),
}
WRITERS = {
    "Excel": lambda path: FRAME.to_excel(path.with_suffix(".xlsx"), startrow=2),
    "Parquet": lambda path: FRAME.to_parquet(path.with_suffix(".parquet")),
    "Stata": lambda path: FRAME.to_stata(path.with_suffix(".dta")),
}
GRAPHS = {
    "pasted": 'dag {\nbb="0,0,1,1"\nX [exposure,pos="0,1"]\nY [outcome]\nX->Y\nZ->X [pos="1,1"]\nZ->Y\n}',
    "backward arrows": "Y <- X <- Z; Y <- Z",
    "a chain": "Y <- Z -> X -> Y",
    "braces": "Z -> { X Y }\r\nX -> Y",
    "quotes": '"Z" -> { \'X\' "Y" }; X -> Y',
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    return Command(tmp_path, monkeypatch, capsys)


def assert_known_answer(graph, data, query="PNS(X, Y)", count="n"):
    bounds = cf.bounds(graph, data, query, count=count)
    assert [bounds.lower, bounds.upper] == approx(DRUG_PNS) and bounds.exact


@pytest.mark.parametrize("form", [*TEXTS, *WRITERS])
def test_files(run, form):
    if form in WRITERS:
        WRITERS[form](Path("form"))
    else:
        Path("form.csv").write_bytes(TEXTS[form].encode() if isinstance(TEXTS[form], str) else TEXTS[form])
    (path,) = Path().glob("form.*")
    assert_known_answer(DRUG_GRAPH, path)
    status, out, err = run(f"'{DRUG_GRAPH}' {path} 'PNS(X, Y)' --count n --json")
    assert (status, err) == (0, "") and json.loads(out)[0]["outer"] == approx(DRUG_PNS)


def test_frames_and_individuals():
    assert_known_answer(DRUG_GRAPH, FRAME)
    assert_known_answer(DRUG_GRAPH, pl.read_csv(DRUG_FILE))
    assert_known_answer(DRUG_GRAPH, FRAME.loc[FRAME.index.repeat(FRAME.n), ["Y", "X", "Z"]], count=None)


@pytest.mark.parametrize("form", ["pandas", "Polars", "Parquet", "Stata"])
def test_an_assumption_follows_the_order_of_categories(form, tmp_path):
    """In alphabetical order the effect would fall, and the data would refute the assumption."""
    levels = ["low", "high"]
    columns = {"X": ["low", "low", "high", "high"], "Y": [0, 1, 0, 1], "n": [6, 4, 3, 7]}
    data = pd.DataFrame(columns).astype({"X": pd.CategoricalDtype(levels, ordered=True)})
    if form == "Polars":
        data = pl.DataFrame(columns, schema_overrides={"X": pl.Enum(levels)})
    elif form != "pandas":
        getattr(data, f"to_{form.lower()}")(tmp_path / "table")
        data = tmp_path / "table"
    bounds = cf.bounds("X -> Y", data, "PNS(X=high, Y)", count="n", assume="monotone(X, Y)")
    assert (bounds.lower, bounds.upper) == approx((0.3, 0.3))


@pytest.mark.parametrize("form", GRAPHS)
def test_graphs(run, form):
    assert_known_answer(GRAPHS[form], FRAME)
    Path("graph.txt").write_bytes(GRAPHS[form].encode("utf-16"))
    assert run.ends("graph.txt drug.csv 'PNS(X, Y)' --count n") == approx(DRUG_PNS)


def test_networkx():
    assert_known_answer(nx.DiGraph(["XY", "ZX", "ZY"]), FRAME)


def test_names_in_other_scripts_and_a_code_page(run):
    Path("t.csv").write_bytes(CLEAN.replace("Z,X,Y", "Пол,Новое средство,Исход").encode("cp1251"))
    graph, query = (
        'Пол -> { "Новое средство" Исход }; "Новое средство" -> Исход',
        'PNS("Новое средство", Исход)',
    )
    assert_known_answer(graph, "t.csv", query)
    assert run.ends(f"'{graph}' t.csv '{query}' --count n") == approx(DRUG_PNS)


@pytest.mark.parametrize("gap", ["", "NA"])
def test_missing_values_are_dropped_only_on_request(run, gap):
    Path("t.csv").write_text(f"{CLEAN}0,{gap},1,50\n1,{gap},0,9\n")
    line = f"'{DRUG_GRAPH}' t.csv 'PNS(X, Y)' --count n"
    status, out, err = run(line)
    assert (status, out) == (2, "") and "'X' is empty or NA in 2 rows" in err and "--drop-missing" in err
    assert run.ends(f"{line} --drop-missing") == approx(DRUG_PNS)
    with pytest.warns(DataWarning, match="dropped 59 of 759 individuals"):
        bounds = cf.bounds(DRUG_GRAPH, "t.csv", "PNS(X, Y)", count="n", drop_missing=True)
    assert bounds.upper == approx(DRUG_PNS[1]) and "dropped 59 of 759 individuals" in bounds.notes[0]


def test_a_forgotten_count_column_warns(run):
    with pytest.warns(DataWarning, match="'n' looks like counts"):
        cf.bounds(DRUG_GRAPH, FRAME, "PNS(X, Y)")
    status, _, err = run(f"'{DRUG_GRAPH}' drug.csv 'PNS(X, Y)'")
    assert status == 0 and err.startswith("warning: ") and "--count" in err


def test_measurements_are_refused(run):
    pd.DataFrame({"X": [n / 7 for n in range(50)], "Y": [0, 1] * 25}).to_csv("t.csv")
    status, _, err = run("'X -> Y' t.csv 'P(Y=1)'")
    assert status == 2 and "'X' looks continuous" in err and "bin it" in err


WIDE = [f"V{number}" for number in range(40)]


@pytest.mark.parametrize(
    ("graph", "data", "query", "what"),
    [
        ("dag { X }", {"X": [f"s{n}" for n in range(1001)]}, "P(X=s0)", "states of 'X'"),
        ("dag { X }", {"X": [0, 1]}, "(" * 40 + "P(X=1)" + ")" * 40, "nest"),
        (f"{{ {' '.join(WIDE)} }} -> Y", {name: [0, 1] for name in [*WIDE, "Y"]}, "PNS(V0, Y)", "limit is"),
    ],
    ids=["states", "nesting", "table"],
)
def test_limits_say_what_was_too_large(graph, data, query, what):
    with pytest.raises(TooLargeError, match=what):
        cf.bounds(graph, pd.DataFrame(data), query, method="vertex")
