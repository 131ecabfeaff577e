"""Formulas, against published ones and against `bounds` on tables that they were not derived from."""

import itertools
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import causal_frontend as cf
from credalnet import TooLargeError
from credalnet.geometry.rational import Span, nonnegative_rays
from credalnet.limits import Deadline
from tests.reports.populations import population
from tests.studies import BOW, DRUG_FILE, DRUG_GRAPH, DRUG_PNS, INSTRUMENT


def evaluate(term, observed, trial=None):
    """The term's value by counting rows, without any of the package."""

    def chance(match):
        events, _, rest = match[1].partition(" | ")
        table = trial if "do(" in rest else observed
        for name, state in re.findall(r"(\w+)=(\d+)", rest):
            table = table[table[name] == int(state)]
        chosen = np.all(
            [table[name] == int(state) for name, state in re.findall(r"(\w+)=(\d+)", events)], axis=0
        )
        return f"({table.n[chosen].sum() / table.n.sum()})"

    return eval(re.sub(r"P\(((?:[^()]|\([^()]*\))*)\)", chance, term))


def study(graph, table, do=(), **options):
    trials = [cf.Experiment(table(*do), do, count="n")] if do else []
    return cf.Study(graph, table(), count="n", experiments=trials, **options)


def same_terms(derived, published, graph, do=()):
    """Term for term, as numbers on a few tables."""
    for seed in range(3):
        table = population(graph, seed)
        tables = table(), table(*do)
        ours, theirs = (sorted(evaluate(term, *tables) for term in terms) for terms in (derived, published))
        assert ours == approx(theirs)


def test_balke_and_pearl():
    """Their terms, with `abc` for P(Y=a, X=b | Z=c)."""
    lower = ["111+000-1", "110+001-1", "110-111-101-010-100", "111-110-100-011-101", "-011-101", "-010-100"]
    lower += ["001-011-101-010-000", "000-010-100-011-001"]
    upper = ["1-011-100", "1-010-101", "-010+011+001+110+000", "-011+111+001+010+000", "111+001", "110+000"]
    upper += ["-101+111+001+110+100", "-100+110+000+111+101"]
    formula = study(INSTRUMENT, population(INSTRUMENT, 9)).formula("ATE(X, Y)")
    assert (len(formula.lower), len(formula.upper)) == (8, 8)
    for derived, terms in ((formula.lower, lower), (formula.upper, upper)):
        same_terms(derived, [re.sub(r"(\d)(\d)(\d)", r"P(Y=\1, X=\2 | Z=\3)", t) for t in terms], INSTRUMENT)


def test_tian_and_pearl():
    treated, untreated = "P(Y=1 | do(X=1))", "P(Y=1 | do(X=0))"
    both = study(BOW, population(BOW, 9), ["X"])
    formula = both.formula("PNS(X, Y)")
    same_terms(
        formula.lower,
        ["0", f"{treated} - {untreated}", f"P(Y=1) - {untreated}", f"{treated} - P(Y=1)"],
        BOW,
        ["X"],
    )
    upper = [treated, f"1 - {untreated}", "P(X=1, Y=1) + P(X=0, Y=0)"]
    same_terms(formula.upper, [*upper, f"{treated} - {untreated} + P(X=1, Y=0) + P(X=0, Y=1)"], BOW, ["X"])
    formula = both.formula("PN(X, Y)")
    assert formula.lower == ("0", f"(P(Y=1) - {untreated}) / P(X=1, Y=1)")
    assert formula.upper == ("1", "(P(Y=0 | do(X=0)) - P(X=0, Y=0)) / P(X=1, Y=1)")


def test_manski():
    formula = study(BOW, population(BOW, 9)).formula("P(Y(X=1)=1)")
    assert (formula.lower, formula.upper) == (("P(X=1, Y=1)",), ("1 - P(X=1, Y=0)",))
    assert not formula.identified


FRONT_DOOR = "X -> M -> Y; X <-> Y"
CASES = [
    (INSTRUMENT, "ATE(X, Y)", {}),
    (INSTRUMENT, "PNS(X, Y)", {}),
    (INSTRUMENT, "ATT(X, Y)", {}),
    (INSTRUMENT, "PN(X, Y)", {}),
    (INSTRUMENT, "ATE(X, Y)", {"sizes": {"Z": 3}}),
    (INSTRUMENT, "PNS(X, Y)", {"never_falls": "Y", "assume": "monotone(X, Y)"}),
    (INSTRUMENT, "ATE(X, Y | X(Z=1)=1, X(Z=0)=0)", {"never_falls": "X", "assume": "monotone(Z, X)"}),
    (BOW, "ATE(X, Y)", {"never_falls": "Y", "assume": "P(Y(X=1)=0, Y(X=0)=1) <= 0.05"}),
    (BOW, "100 * PNS(X, Y) - P(Y(X=0)=1) / 3", {"do": ["X"]}),
    (BOW, "ATE(X, Y)", {"sizes": {"Y": 3}}),
    (DRUG_GRAPH, "PNS(X, Y)", {}),
    (DRUG_GRAPH, "PS(X, Y)", {}),
    (DRUG_GRAPH, "ATE(X, Y)", {}),
    (f"{DRUG_GRAPH}; X <-> Y", "PNS(X, Y)", {"do": ["X"]}),
    ("Z -> Y; X -> Y; X <-> Y", "PNS(X, Y)", {}),
    (FRONT_DOOR, "ATE(X, Y)", {}),
    ("X -> M -> Y; X -> Y", "NDE(X, Y, M)", {}),
    (DRUG_GRAPH, "OR(X, Y)", {}),
    (INSTRUMENT, "PAF(X, Y)", {}),
    (BOW, "P(Y=1) / P(Y(X=0)=1) - 2", {}),
    (BOW, "P(Y(X=1)=2 | Y < 2)", {"sizes": {"Y": 3}}),
]


@pytest.mark.parametrize(("graph", "query", "options"), CASES)
def test_a_formula_gives_the_bounds_of_other_tables(graph, query, options):
    drawn = {name: value for name, value in options.items() if name in ("sizes", "never_falls")}
    known = {name: value for name, value in options.items() if name not in drawn}
    formula = study(graph, population(graph, 100, **drawn), **known).formula(query)
    for seed in range(4):
        table = population(graph, seed, **drawn)
        tables, bounds = (table(), table(*known.get("do", ()))), study(graph, table, **known).bounds(query)
        assert max(evaluate(term, *tables) for term in formula.lower) == approx(bounds.lower, abs=1e-7)
        assert min(evaluate(term, *tables) for term in formula.upper) == approx(bounds.upper, abs=1e-7)


@pytest.mark.parametrize(
    ("graph", "query"), [(DRUG_GRAPH, "PN(X, Y)"), (FRONT_DOOR, "ATE(X, Y)"), (BOW, "PNS(X, Y) / 3")]
)
def test_each_term_is_a_query(graph, query):
    own = study(graph, population(graph, 1))
    formula = own.formula(query)
    for terms, values in zip((formula.lower, formula.upper), formula.values, strict=True):
        for term, value in zip(terms, values, strict=True):
            bounds = own.bounds(term)
            assert bounds.identified and bounds.lower == approx(value)


def test_the_term_that_binds():
    formula = cf.Study(DRUG_GRAPH, DRUG_FILE, count="n").formula("PNS(X, Y)")
    term = "P(Z=0) * (1 - P(Y=1 | Z=0, X=0)) + P(Z=1) * P(Y=1 | Z=1, X=1)"
    assert formula.binding == (("0",), (term,))
    assert [line.split()[1] for line in repr(formula).splitlines() if line.startswith("  *")] == [
        "0",
        f"{DRUG_PNS[1]:.6g}",
    ]
    assert formula.latex().count(r"\star") == 2


def test_an_identified_query_has_one_term():
    formula = study(FRONT_DOOR, population(FRONT_DOOR, 1)).formula("P(Y(X=1)=1)")
    assert formula.identified and len(formula.lower) == 1 and formula.lower == formula.upper
    assert r"\max" not in formula.latex()


@pytest.mark.parametrize(
    "graph",
    ["W -> Z -> X -> Y; W <-> X; W <-> Y", "X -> M -> Y; Z -> M; Z <-> X; X <-> Y"],
    ids=["napkin", "chain"],
)
def test_the_do_calculus_needs_no_polytope(graph):
    """Each hidden cause is a fair coin here, and the effect is known from the equations."""
    shape, random = cf.CausalModel(graph), np.random.default_rng(0)
    coins = shape.structure.graph.hidden
    table = pd.DataFrame(itertools.product((0, 1), repeat=6), columns=[*shape.variables, *coins])
    factors = {}
    for v in shape.variables:
        causes = [*shape.parents(v), *(coin for coin, children in coins.items() if v in children)]
        ones = random.uniform(0.1, 0.9, [2] * len(causes))[tuple(table[c] for c in causes)]
        factors[v] = np.where(table[v], ones, 1 - ones)
    truth = (
        np.prod([factors[v] for v in factors if v != "X"], axis=0)[(table.X == 1) & (table.Y == 1)].sum() / 4
    )
    table = table.assign(n=np.prod(list(factors.values()), axis=0))[[*shape.variables, "n"]]
    formula = cf.Study(graph, table, count="n").formula("P(Y(X=1)=1)")
    assert formula.identified and evaluate(formula.lower[0], table) == approx(truth) == formula.values[0][0]


def test_a_large_graph_gets_its_adjustment_formula():
    names = [f"V{number}" for number in range(40)]
    graph = f"{' -> '.join(names)} -> Z; {' <-> '.join(names)}; {DRUG_GRAPH}"
    table = pd.DataFrame(np.random.default_rng(0).integers(2, size=(500, 43)), columns=[*names, *"ZXY"])
    (term,) = cf.Study(graph, table).formula("P(Y(X=1)=1)").lower
    expected = evaluate("P(Z=0) * P(Y=1 | X=1, Z=0) + P(Z=1) * P(Y=1 | X=1, Z=1)", table.assign(n=1))
    assert term.count("P(") == 4 and evaluate(term, table.assign(n=1)) == approx(expected)


def test_empty_cells_keep_their_terms_and_empty_contexts_lose_them():
    lipid = pd.read_csv(DRUG_FILE.with_name("lipid.csv")).set_axis(["Z", "X", "Y", "n"], axis=1)
    assert len(cf.Study(INSTRUMENT, lipid, count="n").formula("ATE(X, Y)").lower) == 8
    one_arm = cf.Experiment(pd.DataFrame({"X": [1, 1], "Y": [0, 1]}), "X")
    formula = cf.Study(BOW, None, experiments=[one_arm], states={"X": 2}).formula("PNS(X, Y)")
    assert (formula.lower, formula.upper) == (("0",), ("P(Y=1 | do(X=1))",))
    assert "without data" in formula.notes[0]


@pytest.mark.parametrize(
    ("graph", "query", "reason"),
    [
        ("X -> M -> Y", "PNS(X, Y)", "free components {M} and {Y}"),
        (INSTRUMENT, "ATE(X, Y | X(Z=1)=1, X(Z=0)=0)", "probability of its condition"),
        ("X -> M -> Y; X -> Y; X <-> Y", "NIE(X, Y, M)", "weigh its parts"),
        (BOW, "RR(X, Y)", "two quantities"),
        (INSTRUMENT, "P(Y=1) / P(Y(X=0)=1)", "not linear in the quantity"),
        (BOW, "P(Y(X=1)=1) * (P(Y=1) - P(X=1))", "not linear in the quantity"),
    ],
)
def test_refusals_give_the_reason(graph, query, reason):
    with pytest.raises(cf.InputError, match=f"no formula.*{reason}"):
        study(graph, population(graph, 1)).formula(query)


@pytest.mark.parametrize("size", [3, 5])
def test_too_many_terms(size):
    table = pd.DataFrame(itertools.product(range(size), repeat=3), columns=list("ZXY"))
    with pytest.raises(TooLargeError, match="too many terms"):
        cf.Study(INSTRUMENT, table).formula("ATE(X=1 vs 0, Y)")


def test_names_stay_text_in_terms_and_in_latex():
    name, states = r"\input{x}$%_^~#&", ["a b", '"}\\']
    table = pd.DataFrame({name: states * 2, "Y": [0, 0, 1, 1]})
    quoted = '"' + name.replace("\\", "\\\\") + '"'
    own = cf.Study(f"{quoted} -> Y; {quoted} <-> Y", table)
    formula = own.formula(f'P(Y({quoted}="a b")=1)')
    assert own.bounds(formula.upper[0]).lower == approx(0.75)
    escaped = r"\text{\textbackslash{}input\{x\}\$\%\_\textasciicircum{}\textasciitilde{}\#\&}=\text{a\ b}"
    assert escaped in formula.latex() and r"\input" not in formula.latex()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.integers(-2, 3), min_size=6, max_size=6), min_size=2, max_size=4),
    st.sampled_from([1, 10**12 + 1]),
)
def test_rays_are_the_smallest_supports(rows, stretch):
    """The oracle tries every set of zeros. Stretching a column changes no support, but needs big integers."""
    from scipy.linalg import null_space, orth

    basis, expected = orth(np.array(rows, float).T), set()
    for zeros in itertools.combinations(range(6), max(basis.shape[1] - 1, 0)):
        lines = (
            basis @ null_space(np.vstack([basis[list(zeros)], np.zeros(basis.shape[1])]), 1e-9)
            if basis.any()
            else basis
        )
        if lines.shape[1] == 1 and (lines.min() > -1e-9 or lines.max() < 1e-9):
            expected.add(frozenset((np.abs(lines[:, 0]) > 1e-9).nonzero()[0].tolist()))
    exact = [{at: Fraction(v * (stretch if at == 1 else 1)) for at, v in enumerate(row) if v} for row in rows]
    if any(exact):
        rays = nonnegative_rays(Span(exact, Deadline(None)), Deadline(None))
        assert sorted(map(sorted, rays)) == sorted(map(sorted, expected))
