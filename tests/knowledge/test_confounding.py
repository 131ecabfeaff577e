"""Bounded confounding, against closed forms, a naive program over types, and known models."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

import causal_frontend as cf
from credalnet import InexactWarning, InputError
from tests.published import ends, table
from tests.studies import BOW

MEDIATOR = "X -> M; X -> Y; M -> Y"
counts = st.lists(st.integers(1, 60), min_size=8, max_size=8)


def limited(limit, pair="X, Y"):
    return f"confounding({pair}) <= {limit}"


def upper_mean(values, limit):
    """Of the unseen arm: the mean over the limit, plus the rest times the mean of the top share."""
    top = np.clip(len(values) / (limit + 1) - np.arange(len(values)), 0, 1)
    return values.mean() / limit + (1 - 1 / limit) * np.average(np.sort(values)[::-1], weights=top)


def effect_within(treated, control, limit):
    share = len(treated) / (len(treated) + len(control))

    def upper(first, second):
        seen = share * first.mean() - (1 - share) * second.mean()
        return seen + (1 - share) * upper_mean(first, limit) + share * upper_mean(-second, limit)

    return -upper(-treated, -control), upper(treated, control)


@settings(max_examples=8)
@given(counts)
def test_a_limit_of_one_is_the_graph_without_the_hidden_cause(weights):
    data = table("XMY", weights)
    plain = cf.Study(MEDIATOR, data, count="n")
    study = cf.Study(f"{MEDIATOR}; M <-> Y", data, count="n", assume=limited(1, "M, Y"))
    for query in ("NDE(X, Y, M)", "PNS(M, Y)", "RR(M, Y)"):
        assert ends(study.bounds(query)) == approx(ends(plain.bounds(query)), abs=1e-6)


@settings(max_examples=8)
@given(counts, st.sampled_from(["ATE(X, Y)", "PN(X, Y)"]))
def test_the_bounds_grow_with_the_limit_towards_those_without_it(weights, query):
    graph, data = f"Z -> X; Z -> Y; {BOW}", table("ZXY", weights)
    found = np.array(
        [ends(cf.bounds(graph, data, query, count="n", assume=limited(g))) for g in (1, 1.4, 3, 1e6)]
    )
    assert (np.diff(found * [-1, 1], axis=0) > -1e-7).all()
    assert found[-1] == approx(ends(cf.bounds(graph, data, query, count="n")), abs=1e-3)


@settings(max_examples=8)
@given(st.lists(st.integers(1, 60), min_size=12, max_size=12))
def test_a_known_model_lies_inside_at_its_own_limit_and_a_naive_program_agrees(weights):
    joint = np.reshape(weights, (3, 4)) / sum(weights)  # by (X, type)
    joint, types = np.repeat(joint, 2, axis=1) / 2, np.array(list(itertools.product((0, 1), repeat=3)))
    shares = joint / joint.sum(axis=1, keepdims=True)
    limit = (shares.max(axis=0) / shares.min(axis=0)).max()
    seen = np.array([np.eye(3)[x][:, None] * (types[:, x] == y) for x in range(3) for y in (0, 1)]).reshape(
        6, -1
    )
    helped = np.tile((types[:, 0] == 0) & (types[:, 1] == 1), 3)
    scaled = np.diag(np.repeat(1 / joint.sum(axis=1), 8)).reshape(3, 8, -1)
    rows = np.vstack([scaled[a] - limit * scaled[b] for a, b in itertools.permutations(range(3), 2)])
    naive = [s * linprog(s * helped, rows, np.zeros(48), seen, seen @ joint.ravel()).fun for s in (1, -1)]
    data = pd.DataFrame({"X": np.repeat(range(3), 2), "Y": [0, 1] * 3, "n": seen @ joint.ravel()})
    found = cf.bounds(BOW, data, "P(Y(X=0)=0, Y(X=1)=1)", count="n", assume=limited(limit))
    assert (
        ends(found) == approx(naive, abs=1e-6)
        and found.lower - 1e-7 <= helped @ joint.ravel() <= found.upper + 1e-7
    )


def test_a_witness_keeps_the_limit():
    model = cf.bounds(BOW, table("XY", [30, 20, 10, 40]), "PNS(X, Y)", count="n", assume=limited(2)).argmax
    for a, b in itertools.product((0, 1), repeat=2):
        first, second = (model.value(f"P(Y(X=0)={a}, Y(X=1)={b} | X={x})") for x in (0, 1))
        assert first <= 2 * second + 1e-9 and second <= 2 * first + 1e-9


def test_a_numeric_mean_has_its_closed_form():
    rng = np.random.default_rng(0)
    control, treated = rng.normal(size=70), rng.exponential(size=50)
    data = pd.DataFrame({"X": [0] * 70 + [1] * 50, "Y": [*control, *treated]})
    study = cf.Study(BOW, data, assume=limited(2))
    assert study.bounds("ATE(X, Y)").outer == approx(effect_within(treated, control, 2), abs=1e-5)
    wide = study.bounds("ATE(X, Y)", asymptotic=True)
    assert 0.25 < wide.upper - wide.plain.upper < 0.6 and 0.25 < wide.plain.lower - wide.lower < 0.6


def test_many_strata_are_limited_one_by_one():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"Z": rng.integers(12, size=1500), "X": rng.integers(2, size=1500), "Y": rng.integers(2, size=1500)}
    )
    study = cf.Study(f"Z -> X; Z -> Y; {BOW}", data, assume=limited(1.5))
    parts = [
        len(part) * np.array(effect_within(*(part.loc[part["X"] == x, "Y"].to_numpy() for x in (1, 0)), 1.5))
        for _, part in data.groupby("Z")
    ]
    found = study.bounds("ATE(X, Y)")
    assert ends(found) == approx(np.sum(parts, axis=0) / 1500)
    with pytest.raises(InputError, match="too many response types"):
        _ = found.argmin
    with pytest.warns(InexactWarning):
        assert study.bounds("P(Y(Z=0, X=0)=1, Y(Z=1, X=1)=1)").status == "outer only"


def test_intervals_allow_for_the_error_of_the_causes_frequencies():
    study = cf.Study(BOW, table("XY", [300, 200, 100, 400]), count="n", assume=limited(1))
    large, finite = (study.bounds("ATE(X, Y)", confidence=0.95, asymptotic=each) for each in (True, False))
    half = 1.959964 * np.sqrt((0.4 * 0.6 + 0.8 * 0.2) / 500)
    assert (large.lower, large.upper) == approx((0.4 - half, 0.4 + half), abs=1e-5)
    assert finite.lower < large.lower and large.upper < finite.upper


def test_it_holds_where_the_data_leave_the_causes_frequencies_free():
    data, assume = table("XY", [700, 200, 300, 800]), [limited(1), "P(Y=1) >= 0.1", "P(Y=1) <= 0.2"]
    found = cf.bounds(f"{BOW}; Y -> S; S [selected]", data, "ATE(X, Y)", count="n", assume=assume)
    plain = cf.bounds("X -> Y -> S; S [selected]", data, "ATE(X, Y)", count="n", assume=assume[1:])
    assert found.outer == approx(plain.outer, abs=1e-4)


@pytest.mark.parametrize(
    ("graph", "text", "words"),
    [
        (BOW, limited(0.9), "from 1 for no confounding"),
        ("X -> Y", limited(2), "add X <-> Y"),
        (BOW, limited(2, "Y, X"), r"write confounding\(X, Y\)"),
        (BOW, "confounding(X, Y) >= 2", "expected <="),
        (BOW, "confounding(X, Y) <= P(X=1)", "must be a number"),
        (BOW, "2 >= confounding(X, Y)", "an assumption of its own"),
        (BOW, "ATE(X, Y) >= 0 given covariates", "the study has none"),
    ],
)
def test_a_mistake_says_what_to_write(graph, text, words):
    with pytest.raises(InputError, match=words):
        cf.Study(graph, table("XY", [1, 2, 3, 4]), count="n", assume=text)
