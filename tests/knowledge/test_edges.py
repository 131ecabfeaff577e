"""Small values, other units, too little time, and studies without a table."""

import itertools
import pickle
import warnings
from fractions import Fraction
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causal_frontend as cf
from causal_frontend.routes import by_programme
from credalnet import (
    CredalNetError,
    DataWarning,
    InputError,
    TimeLimitError,
    limits,
)
from credalnet.geometry.lp import InfeasibleError

BOW = "X -> Y; X <-> Y"


def table(names, counts):
    return pd.DataFrame(itertools.product((0, 1), repeat=len(names)), columns=list(names)).assign(n=counts)


@settings(max_examples=20)
@given(st.integers(3, 10), st.integers(1, 50), st.integers(51, 999))
def test_the_printed_digits_of_a_rare_harm_are_right(power, few, more):
    size = 1000 * 10**power
    found = cf.bounds("X -> Y", table("XY", [size - few, few, size - more, more]), "PNS(X, Y)", count="n")
    true = Fraction(more - few, size), Fraction(more, size)
    assert found.exact and found.identified == (Fraction(few, size) <= found.resolution.absolute)
    for shown, end in zip(found.ends_text().strip("[]").split(", "), true, strict=True):
        assert float(shown) == pytest.approx(float(end), rel=1e-5, abs=1e-12)
    assert any("resolve" in note for note in found.notes) or true[0] >= 1e-8


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_mean_has_the_same_status_in_any_unit(unit):
    data = table("XMY", [30, 12, 9, 21, 11, 17, 8, 40])
    graph, query = "X -> M; M -> Y; X -> Y; X <-> Y", "E(Y(X=1)) / P(M=1) - E(Y(X=0))"
    one = cf.bounds(graph, data, query, count="n")
    other = cf.bounds(graph, data.assign(Y=data.Y * unit), query, count="n")
    assert other.status == one.status == "exact"
    assert (other.lower, other.upper) == pytest.approx((one.lower * unit, one.upper * unit), rel=1e-5)


@pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
@pytest.mark.parametrize("ticks", [3, 10, 30, 100, 300])
def test_a_clock_that_runs_out_anywhere_refutes_nothing(ticks):
    known = {"count": "n", "assume": ["P(Y=1) >= 0.02", "P(Y=1) <= 0.1"]}
    study = cf.Study("X -> Y -> S; S [selected]", table("XY", [60, 25, 40, 75]), **known)
    with mock.patch.object(limits, "time", mock.Mock(monotonic=itertools.count(0, 0.01).__next__)):
        try:
            found = study.bounds("OR(X, Y)", time_limit=ticks * 0.01)
        except CredalNetError as error:
            assert isinstance(error, TimeLimitError)
        else:
            assert found.outer[0] <= 4.5 * (1 + 1e-6) and found.outer[1] >= 4.5 * (1 - 1e-6)


def test_a_solvers_verdict_alone_is_no_refutation(monkeypatch):
    calls = itertools.count()

    def wrong_at_first(*arguments, real=by_programme.solve_programme, **options):
        if not next(calls):
            raise InfeasibleError("mistaken")
        return real(*arguments, **options)

    monkeypatch.setattr(by_programme, "solve_programme", wrong_at_first)
    data = pd.DataFrame({"X": [0, 0, 0, 1, 1], "Y": [0, 1, None, 0, 1], "n": [5, 3, 2, 4, 6]})
    found = cf.bounds("X -> Y", data, "ATE(X, Y)", count="n", keep_missing=True)
    assert found.outer == pytest.approx((0.1, 0.3), abs=1e-5) and not found.refitted


def test_published_figures_do_in_place_of_a_table(tmp_path):
    figures = [
        "P(Y(X=1)=1) = 0.7",
        "P(Y(X=0)=1) = 0.55",
        "P(X=1) = 0.5",
        "P(Y=1 | X=1) = 0.8",
        "P(Y=1 | X=0) = 0.5",
    ]
    study = cf.Study(BOW, None, states={"X": 2, "Y": 2}, assume=figures)
    (found,) = study.report(tmp_path / "page.html", "PN(X, Y)")
    # Tian and Pearl: (P(y) - P(y under x')) / P(x, y), and (P(y' under x') - P(x', y')) / P(x, y).
    assert found.exact and found.outer == pytest.approx(((0.65 - 0.55) / 0.4, (0.45 - 0.25) / 0.4))
    assert found.argmin.value("P(Y=1)") == pytest.approx(0.65)
    with pytest.raises(InputError, match="no sampling error"):
        study.bounds("PN(X, Y)", confidence=0.9)
    with pytest.raises(InputError, match="states of 'Y' are not known"):
        cf.Study(BOW, None, states={"X": 2}, assume=figures)


@pytest.mark.parametrize(
    ("graph", "words"),
    [
        ("A -> D; D -> Y; D <-> Y", "add A -> Y"),
        ("D -> A; D -> Y; A -> Y", "confounds A and Y"),
        ("D -> Y", None),
    ],
)
def test_bins_that_break_a_missing_arrow(graph, words):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"A": rng.integers(2, size=80), "D": rng.normal(size=80), "Y": rng.integers(2, size=80)}
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        cf.Study(graph, data, bins={"D": [0]})
    assert [words in str(each.message) for each in caught if each.category is DataWarning] == [True] * bool(
        words
    )


def test_very_many_counted_people_are_not_listed_one_by_one():
    data = table("CXY", np.array([4, 1, 2, 3, 1, 1, 1, 7]) * 10**8)
    found = cf.bounds("X -> Y", data, "ATE(X, Y)", count="n", covariates="C", confidence=0.95)
    assert found.plain.lower == pytest.approx((0.6 - 0.2 + 0.875 - 0.5) / 2, abs=1e-4)
    assert found.upper - found.lower < 2e-4 and "2,000,000,000 rows" in found.notes[0]


def test_a_study_and_a_result_with_functions_can_be_pickled():
    study = cf.Study(
        BOW,
        table("XY", [9, 3, 2, 6]),
        count="n",
        assume=cf.Mechanisms("Y", [lambda: 0, lambda X: X, lambda: 1]),
    )
    found = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(study)).bounds("ATE(X, Y)")))
    assert found.argmax.value("ATE(X, Y)") == pytest.approx(found.upper) == pytest.approx(0.75)


def test_an_impossible_assumption_with_covariates():
    data = pd.DataFrame(np.random.default_rng(0).integers(2, size=(60, 3)), columns=list("CXY"))
    with pytest.raises(InputError, match="contradict each other"):
        cf.bounds(BOW, data, "ATE(X, Y)", covariates="C", assume="PNS(X, Y) <= -0.2")
