import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from causal_frontend.language.comparisons import lowered
from causal_frontend.language.graph import Graph
from causal_frontend.language.graph_sources import read_graph
from causal_frontend.language.query import Event, Monotone, Outcome, Term, minimal, potential_outcome
from causal_frontend.language.query_parser import parse_assumption, parse_query, quote_name, quote_state
from credalnet import ImpossibleEvidenceError, InputError, TooLargeError
from credalnet.compound.arithmetic import leaves

GRAPH = read_graph(
    "Z -> X -> M -> Y; X -> Y; U -> { X Y }; U [latent]; Dose -> Grade; X -> { Grade Sex Colour }"
)
STATES = dict.fromkeys("ZXMY", (0, 1)) | {
    "Dose": (0, 1, 2),
    "Grade": (-1, 0, 2.5),
    "Sex": (1, 2),
    "Colour": ("red", "green", "dark blue"),
}


def parse(text):
    return parse_query(text, GRAPH, STATES)


def meaning(query):
    return {(term.weight, frozenset(term.events)) for term in query.terms}, set(query.condition)


def test_a_nested_counterfactual_with_a_condition():
    query = parse(" P(Y(X=1, M(X=0))=1, Colour='dark blue' | Z=0) ")
    nested = Outcome("Y", (("M", Outcome("M", (("X", 0),))), ("X", 1)))
    assert query.terms == (Term(1.0, (Event(nested, 1), Event(Outcome("Colour"), 2))),)
    assert query.condition == (Event(Outcome("Z"), 0),)
    assert query.text == "P(Y(X=1, M(X=0))=1, Colour='dark blue' | Z=0)"
    assert query in {parse(query.text)}


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("P(Y=1 | do(X=1), M=0, Z=0)", "P(Y(X=1)=1 | M(X=1)=0, Z=0)"),
        ("P(Y=1 | do(X=1), do(M=0))", "P(Y(M=0, X=1)=1)"),
        ("P(Y(M(Z=0))=1 | do(X=1))", "P(Y(X=1, M(X=1))=1)"),
        ("P(Y(Z=1, X=0)=1, X(Y=1)=0)", "P(Y(X=0)=1, X=0)"),
        ("P(M(M(X=1))=1)", "P(M(X=1)=1)"),
        ("PNS(X, Y)", "P(Y(X=1)=1, Y(X=0)=0)"),
        ("pns(X=0, Y=0 | Z=1)", "P(Y(X=0)=0, Y(X=1)=1 | Z=1)"),
        ("PN(X, Y | M=1)", "P(Y(X=0)=0 | X=1, Y=1, M=1)"),
        ("PS(X, Y)", "P(Y(X=1)=1 | X=0, Y=0)"),
        ("ATE(X, Y)", "P(Y(X=1)=1) - P(Y(X=0)=1)"),
        ("ATE(X, Y | Z=1)", "E[Y(X=1) - Y(X=0) | Z=1]"),
        ("ATT(X, Y)", "P(Y(X=1)=1 | X=1) - P(Y(X=0)=1 | X=1)"),
        ("CDE(X, Y, M=0)", "P(Y(X=1, M=0)=1) - P(Y(X=0, M=0)=1)"),
        ("NDE(X, Y, M)", "P(Y(X=1, M(X=0))=1) - P(Y(X=0)=1)"),
        ("NIE(X, Y, M)", "P(Y(X=0, M(X=1))=1) - P(Y(X=0)=1)"),
        ("E(Grade | do(Dose=2))", "-P(Grade(Dose=2)=-1) + 2.5 * P(Grade(Dose=2)=2.5)"),
        ("ATE(Dose=2 vs 0, Grade)", "E(Grade(Dose=2)) - E(Grade(Dose=0))"),
        ("ATE(X, Colour=red)", "P(Colour(X=1)=red) - P(Colour(X=0)=red)"),
        ("PNS(X, Grade=0)", "P(Grade(X=1)=0, Grade(X=0)=-1) + P(Grade(X=1)=0, Grade(X=0)=2.5)"),
        ("PN(X, Grade=0)", "P(Grade(X=0)=-1 | X=1, Grade=0) + P(Grade(X=0)=2.5 | Grade=0, X=1)"),
        ("PS(X, Grade=0 vs -1)", "P(Grade(X=1)=0 | X=0, Grade=-1)"),
        ("PNS(X, Sex=2)", "P(Sex(X=1)=2, Sex(X=0)=1)"),
        ("-(P(Y=1) - PNS(X, Y) * 3) / 2", "1.5 * PNS(X, Y) − 5e-1 × P(Y=1)"),
        ("(1 + 1) * - - P(Y=1)", "2 * P(Y=1)"),
    ],
)
def test_short_forms_mean_their_definitions(short, long):
    assert meaning(parse(short)) == meaning(parse(long))


def test_weights_and_constants():
    query = parse("1 - 60 * P(Y=1 | Z=0) / 4")
    assert query.terms == (Term(1.0, ()), Term(-15.0, (Event(Outcome("Y"), 1),)))
    assert query.condition == (Event(Outcome("Z"), 0),)


def test_a_variable_that_is_set_keeps_only_that_setting():
    assert parse("P(X(X=1, Z=0)=0)").terms[0].events == (Event(Outcome("X", (("X", 1),)), 0),)


@pytest.mark.parametrize("labels", [("yes", "no"), (True, False), (1.0, 0.0), ("TRUE", "FALSE")])
def test_the_true_state_is_found_by_its_label_and_not_its_position(labels):
    states = dict.fromkeys(GRAPH.parents, labels)
    assert meaning(parse_query("ATE(X, Y)", GRAPH, states)) == meaning(parse("ATE(X=0, Y=0)"))
    assert meaning(parse_query("E(Y)", GRAPH, states)) == meaning(parse("P(Y=0)"))


def test_names_may_be_numbers_or_keywords():
    graph = read_graph("4 -> 2; do -> P -> E; vs -> E")
    states = dict.fromkeys(graph.parents, (0, 1))

    def read(text):
        return meaning(parse_query(text, graph, states))

    assert read("PNS(4=0, 2=0)") == read("P(2(4=0)=0, 2(4=1)=1)")
    assert read("E(E | do(do=1), P=0)") == read("P(E(do=1)=1 | P(do=1)=0)")
    assert read("P(P=1 | do(4=1)=0)") == read("P(P=1 | do=0)")
    assert read("ATE(vs=1 vs 0, E)") == read("ATE(vs, E)")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("PNS(X, Y)", "probability that X=1 is necessary and sufficient for Y=1"),
        ("PN(X, Y | Z=0)", "probability that X=1 is necessary for Y=1, given Z=0"),
        ("ATE(Dose=2 vs 0, Grade)", "average effect of Dose=2 (vs 0) on the mean of Grade"),
        ("P(Y=1 | do(X=1))", "probability that Y=1 when X is set to 1"),
        ("P(Y(X=1, M(X=0))=1)", "probability that Y=1 under (M as under X=0, X=1)"),
        ("2 * (E(Y(X=1)) - 1)", "2 * (mean of Y under X=1 minus 1)"),
    ],
)
def test_words(text, words):
    assert parse(text).words == words


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("P(Y=1 | X 1)", r"column 11, at '1\)': expected '=' and a state of 'X'"),
        ("P(Y=1", r"column 6, at the end: expected '\)'"),
        ("P(Y=1))", "column 7"),
        ("", "expected a number"),
        ("P(Color=red)", "column 3.*did you mean 'Colour'"),
        ("P(Colour=gren)", "column 10.*did you mean 'green'"),
        ("PNSS(X, Y)", "did you mean 'PNS'"),
        ("P(U=1)", "hidden"),
        ("P(do(X=1))", "after the bar"),
        ("P(Y=1 | do(X=1), X=0)", "both set by do"),
        ("P(Y(X=0)=1 | do(X=1))", "set differently"),
        ("P(Y(X=0, X=1)=1)", "set twice"),
        ("P(Y=1 | do())", "empty"),
        ("P(Y=1 | do(M(X=0)))", "to a state"),
        ("P(Y(M=M(X=0))=1)", "nested outcome"),
        ("PNS(X, Y | do(Z=1))", "takes no do"),
        ("P(Y=1) / (1 - 1)", "by zero"),
        ("1e999 * P(Y=1)", "finite"),
        ("1e200 * P(Y=1) * 1e200", "finite"),
        ("1e308 * P(Y=1) + 1e308 * P(Y=0)", "finite"),
        ("E(Colour)", "no mean"),
        ("E(Y=1)", "use P"),
        ("ATE(X, Colour)", "no mean"),
        ("ATE(X, Sex)", "spell out.*Sex=2"),
        ("PNS(X, Grade)", "spell out"),
        ("PNS(Dose=2, Y)", "Dose=2 vs 0"),
        ("PNS(Dose=2 vs 2, Y)", "with itself"),
        ("PS(X, Grade=0)", "name it"),
        ("ATE(X, Grade=0 vs -1)", "drop the 'vs'"),
        ("PNS(X, X)", "different"),
        ("PNS(X)", r"PNS\(cause, effect\)"),
        ("NDE(X, Y)", "mediator"),
        ("NDE(X, Y, M=0)", "use CDE"),
        ("CDE(X, Y, M)", "M=0"),
        ("(" * 1000, "nesting"),
        ("P(Y(" + "M(" * 1000, "nesting"),
        (None, "must be text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


@pytest.mark.parametrize("text", ["PN(X, Y | X=0)", "P(Y=1 | Z(X=0)=0, Z=1)", "P(Y=1 | X(X=1)=0)"])
def test_a_condition_that_contradicts_itself(text):
    with pytest.raises(ImpossibleEvidenceError, match="can never hold"):
        parse(text)


def test_too_many_terms_are_refused_before_they_are_built():
    with pytest.raises(TooLargeError, match="terms"):
        parse_query("E(Y" + "+Y" * 20_000 + ")", Graph({"Y": ()}), {"Y": tuple(range(1000))})


def test_assumptions():
    def assume(text):
        return parse_assumption(text, GRAPH, STATES)

    assert assume("monotone(Z, X)") == Monotone("monotone(Z, X)", "Z", "X", True)
    assert assume("monotone(Z, X, rising)").rising
    assert not assume("monotone(Z, X, falling)").rising
    for sign, relation in [("<=", "<="), ("≤", "<="), (">=", ">="), ("≥", ">="), ("=", "=="), ("==", "==")]:
        statement = assume(f"P(Y=1 | Z=0) {sign} 0.1 - P(X=1 | Z=0)")
        assert statement.relation == relation
        assert meaning(lowered(statement.expression, STATES)) == meaning(
            parse("P(Y=1 | Z=0) + P(X=1 | Z=0) - 0.1")
        )
    for text, message in [
        ("ATE(X, Y) > 0", "write <= or >="),
        ("0 <= ATE(X, Y) <= 1", "one comparison"),
        ("ATE(X, Y)", "expected <="),
        ("0 <= 1", "only numbers"),
        ("monotone(Y, Z)", "no arrows lead from 'Y' to 'Z'"),
        ("monotone(Z, X, faling)", "did you mean 'falling'"),
        ("monotonic(Z, X)", "did you mean 'monotone'"),
        ("monotone(Z, X), monotone(X, Y)", "on its own"),
    ]:
        with pytest.raises(InputError, match=message):
            assume(text)


@given(st.integers(0, 2**32).map(random.Random))
def test_a_minimal_outcome_has_the_same_value_under_random_equations(rng):
    names = "ABCDE"
    graph = Graph({v: tuple(p for p in names[:i] if rng.random() < 0.5) for i, v in enumerate(names)})
    equations = {
        v: {row: rng.randrange(3) for row in itertools.product(range(3), repeat=len(parents))}
        for v, parents in graph.parents.items()
    }

    def draw(variable, depth):
        chosen = rng.sample(names, rng.randrange(4))
        nested = {name: draw(name, depth - 1) for name in chosen if depth and rng.random() < 0.4}
        return potential_outcome(variable, {name: rng.randrange(3) for name in chosen} | nested)

    def value(outcome):
        world = {name: value(v) if isinstance(v, Outcome) else v for name, v in outcome.settings}
        for v, parents in graph.parents.items():
            world.setdefault(v, equations[v][tuple(world[parent] for parent in parents)])
        return world[outcome.variable]

    outcome = draw("E", 2)
    assert value(minimal(outcome, graph)) == value(outcome)


@given(
    st.text(min_size=1) | st.sampled_from(["do", "1e-3", "1e3x", "a\\n", "X-ray", "1.2.3"]),
    st.lists(st.text(), min_size=1, unique=True)
    | st.lists(st.integers() | st.floats(allow_nan=False), min_size=1, unique=True)
    | st.sampled_from([[False, True], ["1", "01", "1.0"], ["a", "A"], ["-1", "+1"]]),
)
def test_quoted_names_and_states_parse_back(name, states):
    for index, state in enumerate(states):
        written = f"{quote_name(name)}={quote_state(state)}"
        query = parse_query(f"P({written} | {written})", Graph({name: ()}), {name: tuple(states)})
        assert query.terms[0].events == query.condition == (Event(Outcome(name), index),)


VALID = [
    "2 * P ( Y ( X = 1 , M ( X = 0 ) ) = 1 | do ( Z = 0 ) ) / 3",
    "1 - NDE ( Dose = 2 vs 0 , Grade , M | Z = 0 )",
]
PIECES = [*"XYMZPE01()[]|,=+-*/'\n\0", "", "do", "PS", "CDE", "vs", "1e308", "Colour", "monotone"]


@settings(max_examples=300)
@given(
    st.sampled_from(VALID),
    st.dictionaries(st.integers(0, 18), st.sampled_from(PIECES) | st.text(), max_size=3),
)
def test_a_damaged_query_is_read_or_gets_a_one_line_error(valid, damage):
    text = " ".join(damage.get(index, piece) for index, piece in enumerate(valid.split()))
    for read in (
        lambda: parse(text),
        lambda: lowered(parse_assumption(text + " <= 1", GRAPH, STATES).expression, STATES),
    ):
        try:
            query = read()
            assert all(leaf.terms for leaf in leaves(getattr(query, "tree", query)))
        except InputError as error:
            assert len(str(error).splitlines()) == 1
