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
        (HUGIN, "(0.5 0.5) (1", "(0.5 0.6) (1", "line 6: variable 'C' given A=y, B=1: the table has a row"),
        (HUGIN, "0.3 0.7", "0,3 0,7", "'0,3' in the table of 'C' is not a number"),
        (HUGIN, "(A |)", "(A | C)", "cycle"),
        (HUGIN, "| A B", "| A", "has 12 entries; its states and parents need 4"),
        (XMLBIF, 'TYPE="nature"', 'TYPE="utility"', "line 4: variable 'C' is of type 'utility'"),
        (XMLBIF, "<GIVEN>B", "<GIVEN>b", "did you mean 'B'"),
        (XMLBIF, "&lt;", "<", "line 4: bad XML"),
        (XMLBIF, "DEFINITION", "PROBABILITY", "before version 0.3"),
        (XMLBIF, "<!ELEMENT", '<!ENTITY e "x"> <!ELEMENT', "line 2: the XML entity 'e' is not expanded"),
        (XMLBIF, "<!ELEMENT", '<!ENTITY % e SYSTEM "other.dtd"> %e; <!ELEMENT', "entity 'e'"),
        (XDSL, "deterministic", "noisymax", "change its type"),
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
