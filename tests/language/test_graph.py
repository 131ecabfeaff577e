import itertools
import pickle
import subprocess
import sys

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from causal_frontend.language.graph import Graph
from causal_frontend.language.graph_sources import MAX_GRAPH_BYTES, read_graph
from credalnet import InputError, TooLargeError

INSTRUMENT = Graph({"Z": (), "X": ("Z",), "Y": ("X",)}, {"U1": ("X", "Y")})
PASTED = """dag {
bb="-3.5,-2,4.1,2"
Größe [exposure,pos="-1.2,0.5"]
"Blood pressure" [outcome,pos="1.4,1.6"]
Gene [latent,pos="0,-1"]
Größe -> "Blood pressure" [pos="0.1,0.2"]
Gene -> { Größe "Blood pressure" }
}
"""


def hidden_groups(source):
    return sorted("".join(sorted(children)) for children in read_graph(source).hidden.values())


@pytest.mark.parametrize(
    "text",
    [
        "Z -> X; X -> Y; X <-> Y",
        "Z->X->Y<->X",
        "Y <- X <- Z\r\nY <-> X;;",
        "dag { Z -> X X -> Y X <-> Y }",
        "DAG study\n{\nZ -> X [beta=-0.5]\nX ->\n Y\nX <-> Y };",
        "Z → X → Y  # the trial\nX ↔ Y // confounding",
        "'Z' -> “X” -> \"Y\"; U1 [unobserved]; U1 -> { X Y }",
        "Z -> X; { X -> Y }; X <-> Y",
        "Z [adjusted, latent=false]; Z -> X -> Y; X <-> Y; X <-> Y",
    ],
)
def test_spellings_of_one_graph(text):
    assert read_graph(text) == INSTRUMENT
    assert list(read_graph(text).parents) == ["Z", "X", "Y"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, line_end):
    path = tmp_path / "study; [final].txt"
    path.write_bytes(PASTED.replace("\n", line_end).encode(encoding))
    expected = Graph({"Größe": (), "Blood pressure": ("Größe",)}, {"Gene": ("Größe", "Blood pressure")})
    assert read_graph(path) == read_graph(str(path)) == expected


def test_files_that_cannot_be_read(tmp_path):
    for missing in ["grpah.txt", "graph", "my--graph.txt", "a;b [1].dag", tmp_path / "X -> Y"]:
        with pytest.raises(InputError, match="no such file"):
            read_graph(missing)
    for unreadable in [tmp_path, "~\0", "~\ud800"]:
        with pytest.raises(InputError, match="cannot read"):
            read_graph(unreadable)
    path = tmp_path / "graph.txt"
    path.write_bytes(PASTED.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 3.* save the file as UTF-8"):
        read_graph(path)
    path.write_bytes(b" " * (MAX_GRAPH_BYTES + 1))
    with pytest.raises(TooLargeError, match="size"):
        read_graph(path)


def test_names_in_any_script_and_names_that_look_like_syntax():
    graph = read_graph('dag -> धूम्रपान -> 癌 -> 4 -> x.1 -> bb -> "a -> \\"b\\"; #"')
    assert list(graph.parents) == ["dag", "धूम्रपान", "癌", "4", "x.1", "bb", 'a -> "b"; #']
    assert list(read_graph("A -> caf\u00e9; cafe\u0301 -> B").parents) == ["A", "caf\u00e9", "B"]


def test_the_order_follows_first_mention_where_the_arrows_allow():
    assert list(read_graph("C -> D; A -> B; E -> C").parents) == ["A", "B", "E", "C", "D"]
    assert list(read_graph("A; B; U -> A; U [latent]").parents) == ["A", "B"]
    assert read_graph("A; B; B -> Y; A -> Y").parents["Y"] == ("A", "B")
    assert read_graph("A -> { B -> C }").parents == {"A": (), "B": ("A",), "C": ("A", "B")}


def test_ancestors_and_components():
    graph = read_graph("A -> B -> C -> D; E -> D; A <-> C; C <-> E")
    assert graph.ancestors(["C"]) == {"A", "B", "C"}
    assert graph.components() == [("A", "C", "E"), ("B",), ("D",)]
    assert pickle.loads(pickle.dumps(graph)) == read_graph(graph)


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("A <-> B <-> C <-> A", ["ABC"]),
        ("A <-> B <-> C", ["AB", "BC"]),
        ("A <-> B <-> C <-> A; C <-> D; D <-> B", ["ABC", "BCD"]),
        ("{ U V W } [latent]; U -> { A B }; V -> { B C }; W -> { A C }", ["AB", "AC", "BC"]),
        ("U [latent]; U -> { A B C }; A <-> B", ["ABC"]),
        ("{ U V } [latent]; U -> { A V }; V -> { B C }", ["ABC"]),
        ("U [latent]; U -> { A B }; U <-> C", ["ABC"]),
        ("U [latent]; A -> U <- B; A <-> U <-> B", []),
        ("U [latent]; U -> A", []),
    ],
)
def test_hidden_causes(text, groups):
    assert hidden_groups(text) == groups


def test_hidden_causes_keep_their_names_and_new_names_clash_with_nothing():
    graph = read_graph("U1 <-> A; U2 [latent]; B <-> C; Gene -> { B C }; Gene [latent]")
    assert graph.hidden == {"U3": ("U1", "A"), "Gene": ("B", "C")}


@given(
    st.sets(st.sampled_from(list(itertools.combinations("ABCDEFG", 2)))), st.sets(st.sampled_from("ABCDEF"))
)
def test_projection_follows_paths_through_latent_nodes(arrows, latent):
    drawn = nx.DiGraph(sorted(arrows))
    drawn.add_nodes_from((node, {"latent": node in latent}) for node in "ABCDEFG")
    observed = set(drawn) - latent
    reached = {
        node: {
            end
            for end in observed - {node}
            if any(set(path[1:-1]) <= latent for path in nx.all_simple_paths(drawn, node, end))
        }
        for node in drawn
    }
    groups = {frozenset(reached[node]) for node in latent if len(reached[node]) > 1}
    graph = read_graph(drawn)
    assert {v: set(parents) for v, parents in graph.parents.items()} == {
        v: {parent for parent in observed if v in reached[parent]} for v in observed
    }
    assert hidden_groups(graph) == sorted(
        "".join(sorted(g)) for g in groups if not any(g < h for h in groups)
    )


def test_networkx_nodes_become_text():
    assert read_graph(nx.DiGraph([(1, 0)])).parents == {"1": (), "0": ("1",)}
    for source, message in [
        (nx.DiGraph([(1, "1")]), "rename"),
        (nx.Graph([(0, 1)]), "undirected"),
        (3, "not int"),
    ]:
        with pytest.raises(InputError, match=message):
            read_graph(source)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("W -> A -> B -> C -> A", "cycle: 'A' -> 'B' -> 'C' -> 'A'"),
        ("A -> A", "cycle: 'A' -> 'A'"),
        ("A <-> A", "two different"),
        ("A -> B\nB -- C", "line 2, column 3, at '-- C': this edge has no direction"),
        ("A @-> B", "no direction"),
        ("pdag { A -> B }", "many causal graphs"),
        ("mag { A -> B }", "many causal graphs"),
        ("graph G { A -- B }", "write one dag"),
        ("A -> S; S [selected, latent]", "both latent and selected"),
        ("A -> B [dir=none]", "by its arrow"),
        ("A -> U [latent]", "mark the node on its own"),
        ("U [latnet]; U -> A", "did you mean 'latent'"),
        ("U [latent=maybe]", "without a value"),
        ("Blood pressure -> Y", "column 7.*quote a name"),
        ("dag { X-ray -> Y }", "quote a name"),
        ("A -> B, C", "several effects"),
        ('"A -> B', "no partner"),
        ("A ->", "column 5, at the end: expected a variable"),
        ("dag { A -> B", "expected '}'"),
        ("dag { A } B -> C", "should have ended"),
        ("", "no observed variable"),
        ("U [latent]", "no observed variable"),
        ("{" * 1000, "nesting"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read_graph(text)


def test_long_chains_need_no_recursion():
    names = [f"V{index}" for index in range(2000)]
    graph = read_graph(" -> ".join(names))
    assert graph.ancestors(names[-1:]) == set(names)
    hidden_inside = read_graph(" -> ".join(names) + "; {" + " ".join(names[1:-1]) + "} [latent]")
    assert hidden_inside == Graph({"V0": (), "V1999": ("V0",)})
    with pytest.raises(InputError, match=r"cycle: .{20,150}$"):
        read_graph(" -> ".join([*names, "V0"]))


def test_too_many_cliques_or_edges_are_refused():
    triples = [f"{{ A{index} B{index} C{index} }}" for index in range(20)]  # 3^20 maximal cliques
    with pytest.raises(TooLargeError, match="cliques"):
        read_graph("; ".join(f"{one} <-> {other}" for one, other in itertools.combinations(triples, 2)))
    many = " ".join(map(str, range(1001)))
    with pytest.raises(TooLargeError, match="edges"):
        read_graph(f"{{ {many} }} -> {{ {many} }}")


def test_the_usual_graph_does_not_import_networkx():
    program = "import sys, causal_frontend.language.graph_sources as d; d.read_graph('Z -> X <-> Y')"
    program += "; print('networkx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"


PIECES = ["A", "B", "C", "dag", "bb", "latent", " ", "->", "<-", "<->", "--", *"{}[]=;,\n\"'\\#\0é"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=20))
def test_any_text_gives_an_ordered_graph_or_a_one_line_error(text):
    try:
        graph = read_graph(text + ";")
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        order = list(graph.parents)
        assert all(set(graph.parents[v]) <= set(order[:index]) for index, v in enumerate(order))
