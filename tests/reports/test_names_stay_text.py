"""Users' names are never taken for markup, mathematics, DOT, a formula or a terminal's commands."""

import csv
import html
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure

import causal_frontend as cf
import credalnet.cli
from causal_frontend.language.query import quote_name
from credalnet import CredalSet, DataWarning, plot
from credalnet.result import BoundsDict, BoundsList
from tests.commands.test_console import bounds
from tests.network_files import EXAMPLES
from tests.studies import DRUG_FILE, DRUG_GRAPH, Command

NAMES = ["$5 to $6", r"$\nosuch{$", "<b>x</b>&amp;", "Größe Доза", '"]; a -> b [x="\\', r"\N\l"]


def texts(markup):
    """The tags and the pieces of text in HTML or SVG."""
    elements = list(ElementTree.fromstring(markup).iter())
    return {each.tag for each in elements}, [each.text for each in elements if each.text]


@pytest.mark.parametrize("name", NAMES)
def test_html(name):
    result = bounds(name, words=f"in {name}", notes=(name,))
    for shown in (result, BoundsList([result]), BoundsDict({0: {1: result}})):
        tags, cells = texts(markup := shown._repr_html_())
        assert tags == {"table", "tr", "th", "td"} and "mathjax_ignore" in markup
        assert {name, f"in {name}", "[0.25, 0.5]", "exact"} <= set(cells) and cells[-1].endswith(name)


def test_results_come_as_tables_for_notebooks():
    study = cf.Study(DRUG_GRAPH, DRUG_FILE, count="n")
    network = credalnet.read(EXAMPLES / "lawn.uai")
    for results, rows in [
        (study.batch(["P(X=1)", "P(Y=1)"]), 2),
        (study.rank_causes("Y"), 2),
        (network.marginal(1), 2),
        (network.marginals(), 4),
    ]:
        assert results._repr_html_().count("<tr>") == 1 + rows
    assert "and 5 more" in BoundsList([bounds("A")] * 205)._repr_html_()


PAINTERS = {
    "intervals": lambda ax: plot.intervals(list(map(bounds, NAMES)), ax=ax),
    "triangle": lambda ax: plot.triangle(
        dict.fromkeys(NAMES[3:] + NAMES[:1], CredalSet.from_vertices([[1, 0, 0]])), states=NAMES[:3], ax=ax
    ),
    "graph": lambda ax: cf.plot.graph(" -> ".join(map(quote_name, NAMES)), ax=ax),
}


def drawn(painter):
    figure, stream = Figure(), io.BytesIO()
    painter(figure.add_subplot())
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(stream, format="svg")
    return texts(stream.getvalue())[1]


@pytest.mark.parametrize("kind", PAINTERS)
def test_plots(kind):
    assert set(NAMES) <= set(drawn(PAINTERS[kind]))


def test_the_title_of_a_gap():
    assert NAMES[1] in drawn(lambda ax: plot.gap(bounds(NAMES[1], trace=((1, 0, 0.25, 0.5, 1),)), ax=ax))


def test_characters_that_cannot_be_drawn_are_spelled_out():
    with pytest.warns(DataWarning, match="no installed font"):
        assert r"\x1b\U000e0fff" in drawn(lambda ax: plot.intervals(bounds("\x1b\U000e0fff"), ax=ax))


def test_dot():
    text = cf.plot.dot(" -> ".join(map(quote_name, NAMES)))
    labels = re.findall(r'^  n\d \[label="((?:[^"\\]|\\["\\])*)"\];$', text, re.MULTILINE)
    assert [html.unescape(re.sub(r"\\(.)", r"\1", label)) for label in labels] == NAMES


@pytest.mark.parametrize("name", ["=1+1", "a;=1+1", "a; @SUM(1)", "a,+1", "a\t-1", "é;＝1", "a\x1b[2J\r=1"])
def test_csv_and_the_terminal(name, tmp_path, monkeypatch, capsys):
    run = Command(tmp_path, monkeypatch, capsys)
    network = credalnet.CredalNetwork()
    network.add(name, states=["x", "y"], sets=CredalSet.from_vertices([[0.5, 0.5]]))
    credalnet.write(network, "n.json")
    assert credalnet.cli.main(["query", "n.json", "--target", name, "--csv", "named.csv"]) == 0
    out = capsys.readouterr().out + run("DRUG '-P(Y=1)' --csv signed.csv")[1]
    assert all(line.isprintable() for line in out.split("\n"))
    signed, named = (Path(file).read_bytes().decode() for file in ("signed.csv", "named.csv"))
    assert named.startswith("\ufeff") != name.isascii()
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(named + signed), delimiter=delimiter) for cell in row]
        formulas = [cell for cell in cells if cell.lstrip().startswith((*"=+-@＝",))]
        assert all(float(cell) < 0 for cell in formulas)
    (row,) = csv.DictReader(io.StringIO(signed))
    assert row["query"] == "'-P(Y=1)" and float(row["lower"]) == pytest.approx(-0.63)
