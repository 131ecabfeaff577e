"""Hugin, XMLBIF and GeNIe files."""

import gzip

import numpy as np
import pytest

from credalnet import DataWarning, TooLargeError, xml_tree
from tests.network_files import first_probabilities, read, refusal

pytestmark = pytest.mark.filterwarnings("error")

HUGIN = """% a comment with "a quote
net { node_size = (80 40); HR_Desc = "a \\"net\\"; {100%}"; }
node C { label = "Réponse"; states = ("né" "<5 %"); }
discrete node A { states = ("x" "y"); }
node B { subtype = number; states = ("" "" ""); state_values = (0 1 2.5); }
potential (C | A B) {
  data = (((0.1 0.9) (0.2 0.8) (0.3 0.7))  % A=x
          ((0.4 0.6) (0.5 0.5) (1 0)));
}
potential (A |) { data = (0.5 0.5); experience = (3); }
potential (B) { data = (2.5e-1 .25 0.5); }
"""
XMLBIF = """<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE BIF [ <!ELEMENT BIF ( NETWORK )*> <!ATTLIST VARIABLE TYPE (nature|decision) "nature"> ]>
<BIF VERSION="0.3"><NETWORK><NAME>n</NAME>
<VARIABLE TYPE="nature"><NAME>C</NAME><OUTCOME>né</OUTCOME><OUTCOME>&lt;5 %</OUTCOME></VARIABLE>
<VARIABLE><NAME> A </NAME><OUTCOME>x</OUTCOME><OUTCOME>y</OUTCOME><PROPERTY>p = 1</PROPERTY></VARIABLE>
<variable><name>B</name><outcome>0</outcome><outcome>1</outcome><outcome>2.5</outcome></variable>
<DEFINITION><FOR>C</FOR><GIVEN>A</GIVEN><GIVEN>B</GIVEN>
<TABLE>0.1 0.9 0.2 0.8 0.3 0.7 <!-- y --> 0.4 0.6 0.5 0.5 1 0</TABLE></DEFINITION>
<DEFINITION><FOR>A</FOR><TABLE>0.5 0.5</TABLE></DEFINITION>
<DEFINITION><FOR>B</FOR><TABLE>0.25 0.25 0.5</TABLE></DEFINITION>
</NETWORK></BIF>
"""
XDSL = """<?xml version="1.0" encoding="ISO-8859-1"?>
<smile version="1.0" id="n"><nodes>
<cpt id="A"><state id="x"/><state id="y"/><probabilities>0.5 0.5</probabilities></cpt>
<cpt id="B"><state id="0"/><state id="1"/><state id="2.5"/><probabilities>0.25 0.25 0.5</probabilities></cpt>
<cpt id="C"><state id="né"/><state id="&lt;5 %"/><parents>A B</parents>
<probabilities>0.1 0.9 0.2 0.8 0.3 0.7 0.4 0.6 0.5 0.5 1 0</probabilities></cpt>
<deterministic id="D"><state id="u"/><state id="v"/><parents>B</parents>
<resultingstates>v u v</resultingstates></deterministic>
</nodes><extensions><genie version="1.0" app="GeNIe 4.0"/></extensions></smile>
"""
NOISY_MAX = XDSL.replace(
    "</nodes>",
    """<noisymax id="E"><state id="severe"/><state id="mild"/><state id="absent"/><parents>A B</parents>
<strengths>1 0 2 0 1</strengths>
<parameters>0.5 0.3 0.2  0 0 1   0.1 0.6 0.3  0 0.4 0.6  0 0 1   1e-20 0.1 0.9</parameters>
</noisymax></nodes>""",
)
FILES = {"Hugin": HUGIN, "class": f"class n {{ inputs = ();\n{HUGIN} }}", "XMLBIF": XMLBIF, "XDSL": XDSL}
SAVED = [
    str.encode,
    lambda text: ("\n" + text).replace("\n", "\r\n").encode("utf-8-sig"),
    lambda text: text.replace("\n", "\r").encode("utf-16"),
    lambda text: gzip.compress(text.encode()),
]


@pytest.mark.parametrize("save", SAVED)
@pytest.mark.parametrize("kind", FILES)
def test_one_network_in_each_format(tmp_path, kind, save):
    network = read(tmp_path, save(FILES[kind]))
    assert network.states("C") == ("né", "<5 %")
    rows = [(a, b) for a in "xy" for b in ("0", "1", "2.5")]
    assert first_probabilities(network, "C") == dict(zip(rows, [0.1, 0.2, 0.3, 0.4, 0.5, 1], strict=True))
    assert network.bounds({"C": "né"}).lower == pytest.approx(np.dot([0.25, 0.35, 0.65], [0.25, 0.25, 0.5]))


def test_older_encodings(tmp_path):
    for text in (XMLBIF, XDSL):
        assert read(tmp_path, text.encode("latin-1")).states("C")[0] == "né"
    assert "line 3: this node's names are not Unicode" in refusal(tmp_path, HUGIN.encode("latin-1"))
    assert read(tmp_path, HUGIN.replace("né", "ne").encode("latin-1")).states("C")[0] == "ne"


def test_genie_has_deterministic_nodes_and_agrum_its_own_order(tmp_path):
    assert first_probabilities(read(tmp_path, XDSL), "D") == {("0",): 0, ("1",): 1, ("2.5",): 0}
    with pytest.warns(DataWarning, match="first parent fastest"):
        network = read(tmp_path, XDSL.replace("GeNIe 4.0", "aGrUM 3.3.1"))
    assert network.bounds({"C": "né"}, given={"A": "y", "B": "0"}).lower == pytest.approx(0.2)


def test_a_noisy_max_is_the_strongest_of_independent_effects(tmp_path):
    by_a = {"y": [0.5, 0.3, 0.2], "x": [0, 0, 1]}
    by_b = {"2.5": [0.1, 0.6, 0.3], "0": [0, 0.4, 0.6], "1": [0, 0, 1]}
    for (a, b), row in read(tmp_path, NOISY_MAX).sets("E").items():
        expected = np.zeros(3)
        for effects in np.ndindex(3, 3, 3):
            expected[min(effects)] += np.prod(
                np.choose(effects, np.transpose([by_a[a], by_b[b], [1e-20, 0.1, 0.9]]))
            )
        assert row.vertices[0] == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_noisy_max_with_many_causes_is_refused_before_it_is_written_out(tmp_path):
    states = '<state id="on"/><state id="off"/>'
    causes = "".join(
        f'<cpt id="c{n}">{states}<probabilities>0.5 0.5</probabilities></cpt>' for n in range(40)
    )
    parents = " ".join(f"c{n}" for n in range(40))
    effect = f'<noisymax id="e">{states}<parents>{parents}</parents><parameters/></noisymax>'
    with pytest.raises(TooLargeError, match="the table of 'e'"):
        read(tmp_path, f"<smile><nodes>{causes}{effect}</nodes></smile>")


def test_hugin_rows_need_only_be_in_proportion(tmp_path):
    with pytest.warns(DataWarning, match="a row of 'A' sums to 100"):
        network = read(tmp_path, HUGIN.replace("data = (0.5 0.5)", "data = (10 90)"))
    assert network.table("A").tolist() == [0.1, 0.9]


def test_the_comments_of_pyagrum_2(tmp_path):
    text = XMLBIF.replace("<OUTCOME>x", "<!- kept (see fast property) for compatibility->\n<OUTCOME>x")
    assert read(tmp_path, text).states("A") == ("x", "y")


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (HUGIN, "discrete node", "continuous node", "line 4: 'continuous node A' is a continuous node"),
        (HUGIN, "discrete node", "decision", "a decision node"),
        (
            HUGIN,
            "data = (0.5 0.5)",
            "model_data = (1)",
            "line 10: the potential of 'A' has no data; generate",
        ),
        (HUGIN, "(0.5 0.5) (1", "(-0.5 0.6) (1", "line 6: variable 'C' given A=y, B=1: the table has a row"),
        (HUGIN, "0.3 0.7", "0,3 0,7", "'0,3' in the table of 'C' is not a number"),
        (HUGIN, "(A |)", "(A | C)", "cycle"),
        (HUGIN, "| A B", "| A", "has 12 entries; its states and parents need 4"),
        (XMLBIF, 'TYPE="nature"', 'TYPE="utility"', "line 4: variable 'C' is of type 'utility'"),
        (XMLBIF, "<GIVEN>B", "<GIVEN>b", "did you mean 'B'"),
        (XMLBIF, "&lt;", "<", "line 4: bad XML"),
        (XMLBIF, "DEFINITION", "PROBABILITY", "before version 0.3"),
        (XMLBIF, "<!ELEMENT", '<!ENTITY e "x"> <!ELEMENT', "line 2: the XML entity 'e' is not expanded"),
        (XMLBIF, "<!ELEMENT", '<!ENTITY % e SYSTEM "other.dtd"> %e; <!ELEMENT', "entity 'e'"),
        (XDSL, "deterministic", "noisyadder", "change its type"),
        (NOISY_MAX, "1 0 2 0 1", "1 0 2 0 0", "line 9: the strengths of 'E' must list"),
        (NOISY_MAX, "0.2  0 0 1", "0.2  0 0.5 0.5", "must leave 'E' in its last state"),
        (NOISY_MAX, "0.1 0.9</param", "0.1</param", "has 17 entries; its states and parents need 18"),
        (NOISY_MAX, "0.4 0.6  0", "0.4 0.9  0", "not a distribution"),
        (HUGIN, "(0.5 0.5) (1", "(0 0) (1", "sums to 0"),
        (XDSL, 'id="D"', 'id="D" dynamic="plate"', "dynamic"),
        (XDSL, "v u v", "v u w", "unknown state of 'D'"),
        (XDSL, "smile", "graphml", "starts with the element 'graphml'"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(tmp_path, text, old, new, message):
    assert message in refusal(tmp_path, text.replace(old, new))


def test_an_outside_declaration_is_not_opened(tmp_path):
    (tmp_path / "other.dtd").write_text('<!ENTITY e "0.5">')
    text = XDSL.replace("<smile", f'<!DOCTYPE smile SYSTEM "{tmp_path / "other.dtd"}"><smile')
    assert read(tmp_path, text).states("A") == ("x", "y")
    assert "entity 'e' is not expanded" in refusal(tmp_path, text.replace("0.5 0.5<", "&e; 0.5<"))


@pytest.mark.parametrize("limit", ["MAX_ELEMENTS", "MAX_DEPTH", "MAX_DECLARED_ATTRIBUTES", "MAX_TAG_BYTES"])
def test_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(xml_tree, "_PIECE", 7)
    assert read(tmp_path, XMLBIF).states("C")[0] == "né"
    monkeypatch.setattr(xml_tree, limit, 0)
    with pytest.raises(TooLargeError):
        read(tmp_path, XMLBIF)
