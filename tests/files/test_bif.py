import pytest

import credalnet
from credalnet import DataWarning, TooLargeError
from tests.network_files import EXAMPLES, described, first_probabilities, read, refusal

LAWN = (EXAMPLES / "lawn.bif").read_text()
HEAD = """variable C { type discrete[2] {lo, hi}; }
variable A { type discrete[2] {x, y}; }
variable B { type discrete[3] {u, v, w}; }
probability (A) { table 0.5 0.5; }
probability (B) { default 0.5 0.25 0.25; }
"""


@pytest.mark.parametrize(
    "block",
    [
        "(C | A, B) { (x,u) .1 .9; (y,u) .4 .6; (x,v) .2 .8; (y,v) .1 .9; (x,w) .3 .7; (y,w) .1 .9; }",
        "(C|A,B){(y, u) 0.4, 0.6; default 1e-1, 0.9; (x, w) 0.3, 0.7; (x, v) 0.2, 0.8;}",
        "( C | A, B ) { table .1 .2 .3 .4 .1 .1 \n .9 .8 .7 .6 .9 .9 ; }",
        '( "C" "A" "B" ) { default .1 .9; ("y" "u") .4 .6; (x w) .3 /* (y) */ .7; ("x", v) .2 .8; };',
    ],
)
def test_rows_go_by_label(tmp_path, block):
    network = read(tmp_path, HEAD + "probability " + block)
    assert network.variables == ("A", "B", "C")
    assert first_probabilities(network, "C") == {
        **{("x", "u"): 0.1, ("x", "v"): 0.2, ("x", "w"): 0.3},
        **{("y", "u"): 0.4, ("y", "v"): 0.1, ("y", "w"): 0.1},
    }


def test_comments_properties_and_awkward_labels(tmp_path):
    states = ("<5", ">=7.5", "a/b", "very low", "(0_1]", "x; {y} // z", "property")
    network = read(
        tmp_path,
        """// it's a "comment
        network "a {net}" { property "a; b"; property url = http://example.org/a ; }
        probability ( É | M. Work ) { property p = (1, 2); default 1 0; (very low) .1 .9; ((0_1]) .2 .8;
            ("x; {y} // z") .3 .7; (property) .4 .6; }
        variable M. Work { /* seven
            states */ type discrete [7] { <5, >=7.5, a/b, very low, (0_1], "x; {y} // z", property }; }
        variable É { type discrete [2] { "1" "0" }; }
        probability ( M. Work ) { table 1 0 0 0 0 0 0; }""",
    )
    assert (network.states("M. Work"), network.states("É")) == (states, ("1", "0"))
    assert list(first_probabilities(network, "É").values()) == [1, 1, 1, 0.1, 0.2, 0.3, 0.4]
    credalnet.write(network, tmp_path / "again.bif")
    assert described(credalnet.read(tmp_path / "again.bif")) == described(network)


@pytest.mark.parametrize(
    "text", ["property x\n", 'property a = "b"\n property c;', "property {a, b}\n more\n"]
)
@pytest.mark.parametrize("before", ["(no)", "type discrete", "table", "}\nvariable Rain"])
def test_a_property_without_its_semicolon_swallows_nothing(tmp_path, text, before):
    assert before in LAWN
    assert described(read(tmp_path, LAWN.replace(before, text + before))) == described(read(tmp_path, LAWN))


def test_a_credal_property_is_not_dropped_silently(tmp_path):
    with pytest.warns(DataWarning, match="line 1: the credal-set property is ignored"):
        read(tmp_path, LAWN.replace("lawn {", 'lawn { property "credal-set epsilon-contaminated 0.1";'))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(no) 0.1, 0.9;", "", "line 12: variable 'Wet' given Rain=no has no probabilities"),
        ("(no)", "(yes)", "line 14: variable 'Wet' has these probabilities already"),
        ("(no)", "(not)", "line 14: unknown state of 'Rain': 'not'; did you mean 'no'?"),
        ("(no)", "(no, no)", "line 14: a row of 'Wet' names 2 states"),
        ("0.1, 0.9", "0,1, 0,9", "line 14: variable 'Wet' has 4 numbers here; it needs 2"),
        ("0.1, 0.9", "0.1, 0.8", "line 14: variable 'Wet' given Rain=no: the table has a row that is not"),
        ("0.1, 0.9", "0.1, 1e999", "line 14: '1e999' is not a number"),
        ("0.9;\n}", "0.9;", "found the end of the file"),
        ("0.9;\n}", "0.9;\n}\n0.5", "line 16: expected a block"),
        ("0.9;\n}", "0.9;\n}\n/* open", "line 16: expected a block"),
        ("Wet | Rain", "Wet | Snow", "line 12: unknown variable: 'Snow'"),
        ("Wet | Rain", "Wet | Rain, Rain", "line 12: the block of 'Wet' names a variable twice"),
        ("Wet | Rain", "Rain", "line 12: variable 'Rain' has a second probability block"),
        ("( Rain )", "( Rain | Wet )", "cycle, 'Rain' -> 'Wet' -> 'Rain'"),
        ("variable Wet", "variable Rain", "line 6: the variable 'Rain' is declared twice"),
        ("[ 2 ]", "[ 3 ]", "line 4: variable 'Rain' declares 3 states and lists 2"),
        ("yes, no", "no, no", "line 4: variable 'Rain' declares 2 states and lists 1"),
        (LAWN[LAWN.index("probability ( Wet") :], "", "line 6: variable 'Wet' has no probability block"),
        (LAWN[LAWN.index("variable") :], "", "declares no variable"),
    ],
)
def test_faults_are_refused_with_their_place(tmp_path, old, new, message):
    assert message in refusal(tmp_path, LAWN.replace(old, new))


def test_a_default_row_cannot_ask_for_a_huge_table(tmp_path):
    names = [f"V{number}" for number in range(23)]
    text = "".join(f"variable {name} {{ type discrete [2] {{a, b}}; }}" for name in names)
    text += "".join(f"probability ({name}) {{ table 1 0; }}" for name in names[1:])
    with pytest.raises(TooLargeError):
        read(tmp_path, text + f"probability (V0 | {', '.join(names[1:])}) {{ default 1 0; }}")


def test_a_pair_is_matched_by_label(tmp_path):
    (tmp_path / "upper").write_text(
        HEAD.replace("lo, hi", "hi, lo").replace("u, v, w", "w, u, v").replace("0.5 0.25 0.25", ".25 .5 .25")
        + "probability (C | B, A) { default 1 1; (v, x) 0.9 0.3; }"
    )
    lower = HEAD + "probability (C | A, B) { default 0 0; (x, v) 0.05 0.6; }"
    sets = described(read(tmp_path, lower, upper=tmp_path / "upper"))
    assert sets["B"][2] == {(): [[0.5, 0.25, 0.25]]}
    assert sets["C"][2].pop(("x", "v")) == [[0.1, 0.9], [0.3, 0.7]]
    assert list(sets["C"][2].values()) == [[[0, 1], [1, 0]]] * 5


def test_faulty_pairs(tmp_path):
    lower, upper = (EXAMPLES / "lawn-lower.bif").read_text(), EXAMPLES / "lawn-upper.bif"
    assert "--upper" in refusal(tmp_path, lower)
    assert "two BIF files" in refusal(tmp_path, lower, upper=EXAMPLES / "lawn.uai")
    assert "'Snow' is missing from" in refusal(tmp_path, lower.replace("Rain", "Snow"), upper=upper)
    assert "'Rain' has other states" in refusal(tmp_path, lower.replace("yes", "si"), upper=upper)
    crossed = refusal(tmp_path, lower.replace("0.8, 0.1", "0.95, 0"), upper=upper)
    assert "lawn-upper.bif, line 13: variable 'Wet' given Rain=yes: intervals need" in crossed
