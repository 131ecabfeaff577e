"""DOT and GML, and attributes in every notation."""

import random

import networkx as nx
import pytest

from causal_frontend.language.graph_sources import read_graph
from credalnet import InputError
from tests.files.test_fuzz import PIECES, mutated

CONFOUNDED = read_graph("U [latent]; U -> X -> Y; U -> Y")
DOT = """/* a study */ strict DiGraph "my study" {
  rankdir=LR; graph [bb="0,0,1,1"]; node [shape=box]  // defaults
  subgraph cluster_0 { node [observed="no", style=dashed]; U [label=<<b>Gene</b>>, width=-.5] }
  U:e -> {X Y} [style=dashed]
  "X" -> "" + "Y" [label="a
  long label"];;
}"""
GML = """Creator "someone" # a remark
graph [directed 1node[ id 1 label "U" observed "no"] node [ id 2 label "X" graphics [ x 1.5 ] ]
  node [ id "y" label "Y" observed "yes" ]
  edge [ source 1 target 2 ] edge [ source 1 target "y" ] edge[source 2 target "y"]]"""
DAGITTY = 'dag {\ngraph [bb="0,0,2,2"]\nU [observed="no",pos="-1,2"]\nU -> { X Y }\nX -> Y [beta=-0.3]\n}'


@pytest.mark.parametrize(
    "text",
    [
        DOT,
        GML,
        GML.replace("graph [", "GRAPH [").replace("node", "Node").replace("observed", "Observed"),
        DAGITTY,
        'digraph {U[label="Unobserved Confounders"]; U->X; U->Y;X->Y}',
        "digraph { 0 [label=U, latent=true]; 1 [label=X]; 2 [label=Y]; 0 -> 1, 2; 2 -> 1 [dir=back] }",
        "digraph { U [type=hidden]; edge [dir=both, arrowtail=none]; U -> X -> Y; U -> Y }",
    ],
)
@pytest.mark.parametrize("encoding", [None, "utf-8-sig", "utf-16"])
def test_one_graph_in_each_notation(tmp_path, text, encoding):
    (tmp_path / "graph").write_bytes(text.replace("\n", "\r\n").encode(encoding or "utf-8"))
    assert read_graph(tmp_path / "graph" if encoding else text) == CONFOUNDED


def in_each_notation(node, edge):
    def listed(attributes, sign):
        return " ".join(f'{key}{sign}"{value}"' for key, value in attributes.items())

    body = f"U [{listed(node, '=')}]; U -> X; U -> Y; X -> Y [{listed(edge, '=')}]"
    graph = nx.DiGraph([("U", "X"), ("U", "Y"), ("X", "Y", edge)])
    graph.nodes["U"].update(node)
    return body, f"digraph {{ {body} }}", "\n".join(nx.generate_gml(graph)), graph


@pytest.mark.parametrize(
    ("node", "edge", "same"),
    [
        ({"observed": "no"}, {}, "U [latent]; U -> X -> Y; U -> Y"),
        ({"Hidden": "TRUE", "style": "dashed"}, {}, "U [latent]; U -> X -> Y; U -> Y"),
        ({"observed": "yes", "style": "dashed", "color": "red"}, {"weight": "2"}, "U -> X -> Y; U -> Y"),
        ({"selected": "1"}, {}, "U [selected]; U -> X -> Y; U -> Y"),
        ({}, {"dir": "both", "style": "dashed"}, "U -> X <-> Y; U -> Y"),
        ({}, {"type": "bidirected"}, "U -> X <-> Y; U -> Y"),
        ({}, {"dir": "back"}, "U -> X <- Y; U -> Y"),
    ],
)
def test_attributes_that_are_understood(node, edge, same):
    assert [read_graph(source) for source in in_each_notation(node, edge)] == [read_graph(same)] * 4


@pytest.mark.parametrize(
    ("node", "edge", "message"),
    [
        ({"obsreved": "no"}, {}, "not understood"),
        ({"is_latent": "1"}, {}, "not understood"),
        ({"observed": "partly"}, {}, "True or False"),
        ({"observed": "yes", "latent": "1"}, {}, "both"),
        ({"style": "filled,dashed"}, {}, "often means unobserved"),
        ({}, {"style": "dotted"}, "can mean a hidden cause"),
        ({}, {"style": "invis"}, "invisible"),
        ({}, {"dir": "none"}, "no one direction"),
        ({}, {"arrowhead": "odot"}, "no arrowhead"),
        ({}, {"type": "undirected"}, "not understood"),
        ({}, {"time_lag": "1"}, "not understood"),
        ({}, {"observed": "no"}, "an edge cannot be"),
    ],
)
def test_attributes_that_are_refused(node, edge, message):
    for source in in_each_notation(node, edge):
        with pytest.raises(InputError, match=message):
            read_graph(source)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GML.replace("directed 1", ""), "undirected"),
        (GML.replace("target 2", "target 3"), "undefined target 3"),
        (GML.replace('label "X"', 'label "Y"'), "no name of its own"),
        (GML[:-1], "not valid GML"),
        ("digraph { A -- B }", "no direction"),
        ("digraph { A -> B } digraph { C }", "should have ended"),
        ("digraph { A -> B", "expected '}'"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        read_graph(text)


def test_defaults_end_with_their_braces_and_latents_of_pgmpy_count():
    assert read_graph("digraph { X; { node [latent=1]; U; X } U -> X -> Y; U -> Y }") == CONFOUNDED
    graph = nx.DiGraph(["UX", "UY", "XY"])
    graph.latents = {"U"}
    assert read_graph(graph) == CONFOUNDED


def fuzz(text, seed, runs):
    rng, accepted = random.Random(seed), 0
    pieces = [*PIECES, "->", "<", ">", "=", "+", "subgraph", "node", "edge", "id", "label", "graphics"]
    for _ in range(runs):
        try:
            accepted += bool(read_graph(mutated(rng, text, pieces) + "\n").parents)
        except InputError as error:
            assert "\n" not in str(error)
    return accepted


@pytest.mark.parametrize("text", [DOT, GML, DAGITTY], ids=["DOT", "GML", "DAGitty"])
def test_damaged_graphs_are_refused_or_valid(text):
    assert 0 < fuzz(text, seed=0, runs=400) < 400
