"""Sensitivity curves, against closed forms and against one ordinary query for each t."""

import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import causal_frontend as cf
from causal_frontend.reports.sensitivity import sweep as sweeps
from causal_frontend.reports.sensitivity.curve import verdict
from credalnet import InexactWarning, TimeLimitError
from tests.reports.populations import population
from tests.studies import BOW, DRUG_FILE, DRUG_GRAPH, INSTRUMENT

HARMED = "P(Y(X=1)=0, Y(X=0)=1) <= t"
SURVEY = pd.DataFrame({"X": [1, 1, 0, 0], "Y": [1, 0, 1, 0], "n": [2700, 300, 700, 1300]})
TRIAL = cf.Experiment(SURVEY.assign(n=[1280, 720, 800, 1200]), "X", count="n")


@pytest.fixture
def survey():
    return cf.Study(BOW, SURVEY, count="n")


def test_a_curve_with_a_known_corner(survey):
    """Only the harmed lower the effect, and at most 0.06 + 0.14 can be harmed."""
    sweep = survey.sensitivity("ATE(X, Y)", HARMED, 0, 0.5, points=3)
    assert sweep.complete and sweep.refuted == ()
    assert np.array([point[:1] + point[2:4] for point in sweep.curve]) == approx(
        np.array([[0, 0, 0.8], [0.2, -0.2, 0.8], [0.25, -0.2, 0.8], [0.5, -0.2, 0.8]])
    )
    assert [sweep.breakdown(value) for value in (0, -0.125, -0.2, -0.21, 0.9)] == [0, 0.125, 0.2, None, None]


@pytest.mark.parametrize("options", [{}, {"method": "vertex"}], ids=["traced", "sampled"])
def test_refuted_values(options):
    """68% recover by choice and 64% when all are treated, so at least 4% are harmed."""
    study = cf.Study(BOW, SURVEY, count="n", experiments=TRIAL)
    sweep = study.sensitivity("PNS(X, Y)", HARMED, 0, 0.3, points=4, **options)
    assert sweep.complete == (not options) and sweep.refuted == (approx((0, 0.04), abs=1e-5),)
    assert sweep.breakdown(0.28) == approx(0.04, abs=1e-5) and sweep.breakdown(0.3) == approx(0.06, abs=1e-5)
    assert sweep.breakdown(0.25) is None
    frame = sweep.to_frame()
    assert (
        frame.status[0] == "refuted" and math.isnan(frame.lower[0]) and frame.upper.iloc[-1] == approx(0.44)
    )
    assert re.search(r"\n  0 +refuted\n", repr(sweep))
    assert json.loads(json.dumps(sweep.to_dict(), allow_nan=False))["curve"][0]["lower"] is None
    legend = sweep.plot(value=0.3, ax=Figure().add_subplot()).get_legend().get_texts()
    assert [text.get_text() for text in legend] == ["bounds", "refuted", "breakdown at t = 0.06"]


@pytest.mark.parametrize("options", [{}, {"method": "vertex"}], ids=["traced", "sampled"])
def test_a_point_that_passes_the_value_and_t_that_falls(survey, options):
    """The two risks are then 0.9 and 0.14 + 0.6 t."""
    fixed = ["P(Y(X=0)=1 | X=1) = t", "P(Y(X=1)=1 | X=0) = 0.9"]
    sweep = survey.sensitivity("ATE(X, Y)", fixed, 1, 0, **options)
    assert {point.status for point in sweep.curve} == {"identified"}
    assert sweep.breakdown(0.5) == approx((0.9 - 0.14 - 0.5) / 0.6, abs=1e-5)


@pytest.mark.parametrize("confidence", [None, 0.9])
@pytest.mark.parametrize(
    ("graph", "query", "assumption"),
    [
        (INSTRUMENT, "ATE(X, Y)", HARMED),
        (INSTRUMENT, "PNS(X, Y)", "P(X(Z=1)=0, X(Z=0)=1) = t"),
        (BOW, "PN(X, Y)", "P(Y(X=0)=1 | X=1) <= t / 2"),
        (BOW, "RR(X, Y)", "P(Y(X=1)=0, Y(X=0)=1) <= t"),
        (BOW, "PAF(X, Y)", "P(Y(X=1)=0, Y(X=0)=1) <= t"),
        (BOW, "P(Y(X=0)=0 | Y(X=1)=1)", "P(Y(X=1)=0 | Y(X=0)=1) >= t"),
    ],
)
def test_one_polytope_agrees_with_single_queries(graph, query, assumption, confidence, monkeypatch):
    table = population(graph, 1)().assign(n=lambda t: (t.n * 5000).round())
    asked = []
    monkeypatch.setattr(sweeps, "answer", lambda *call, real=sweeps.answer: asked.append(call) or real(*call))
    sweep = cf.Study(graph, table, count="n").sensitivity(
        query, assumption, 0, 1, points=4, confidence=confidence
    )
    assert len(asked) == 1
    for point in sweep.curve:
        known = {
            "count": "n",
            "assume": re.sub(r"\bt\b", repr(point.t), assumption),
            "confidence": confidence,
        }
        if point.status == "refuted":
            with pytest.raises(cf.IncompatibleDataError):
                cf.bounds(graph, table, query, **known)
        elif confidence is None or point.plain:  # a refit would only cost time
            bounds = cf.bounds(graph, table, query, **known)
            assert (point.lower, point.upper) == approx((bounds.lower, bounds.upper), abs=1e-6)
            assert point.plain == (bounds.plain and approx(bounds.plain.outer, abs=1e-6))


def test_a_wrong_trace_is_not_used(survey, monkeypatch):
    own = sweeps.traced
    monkeypatch.setattr(sweeps, "traced", lambda k, query, *rest: own(k, k.parse("PNS(X, Y)"), *rest))
    sweep = survey.sensitivity("ATE(X, Y)", HARMED, 0, 0.5, points=2)
    assert not sweep.complete and sweep.curve[1].lower == approx(-0.2)


def test_t_need_not_enter_linearly(survey):
    sweep = survey.sensitivity("ATE(X, Y)", "P(Y(X=1)=0, Y(X=0)=1) <= t * t", -1, 0.1, points=3)
    assert [point.lower for point in sweep.curve] == approx([-0.2, -0.2, -0.01])


def test_known_components_weigh_the_free_one():
    sweep = cf.Study(DRUG_GRAPH, DRUG_FILE, count="n").sensitivity("PNS(X, Y)", HARMED, 0, 0.2)
    assert sweep.complete and sweep.breakdown(0.01) == approx(0.098796 + 0.01, abs=1e-6)


def test_a_variable_or_a_state_may_be_called_t():
    table = SURVEY.rename(columns={"X": "t"}).assign(Y=list("tftf"))
    sweep = cf.Study("t -> Y; t <-> Y", table, count="n").sensitivity(
        "ATE(t, Y=t)", "2 * (P(Y(t=1)=f, Y(t=0)=t) - t) <= 0", 0, 0.1
    )
    assert sweep.curve[-1].lower == approx(-0.1)


def test_a_condition_that_the_assumption_rules_out(survey):
    sweep = survey.sensitivity("P(X=1 | Y(X=1)=0, Y(X=0)=1)", HARMED, 0, 0.1, points=2)
    assert [point.status for point in sweep.curve] == ["undefined", "exact"]
    assert sweep.notes[0].startswith("At t = 0, ")


def test_a_failure_is_neither_refuted_nor_hidden(survey, monkeypatch):
    def answer(knowledge, *rest, real=sweeps.answer):
        if knowledge.assumptions[0].text.endswith("0.1"):
            raise TimeLimitError("the time limit ran out")
        return real(knowledge, *rest)

    monkeypatch.setattr(sweeps, "answer", answer)
    sweep = survey.sensitivity("ATE(X, Y)", HARMED, 0, 0.2, points=3)
    assert [point.status for point in sweep.curve] == ["exact", "failed", "exact"] and not sweep.refuted
    assert sweep.bracket(-0.15) == (0, 0.2) and "between 0 and 0.2" in verdict(sweep, -0.15)
    assert sweep.bracket(-0.5) == (0, None)


@pytest.mark.parametrize(
    ("assumption", "start", "stop", "message"),
    [
        ("monotone(X, Y)", 0, 1, "write t for it"),
        (HARMED, 0, 0, "two different finite"),
        (HARMED, 0, math.inf, "two different finite"),
        (HARMED, "0", 1, "two different finite"),
        ("P(Q=1) <= t", 0, 1, "unknown variable"),
        (cf.Mechanisms("Y", []), 0, 1, "is text"),
    ],
)
def test_bad_input(survey, assumption, start, stop, message):
    with pytest.raises(cf.InputError, match=message):
        survey.sensitivity("ATE(X, Y)", assumption, start, stop)


def test_a_bisection_that_fails_claims_nothing(monkeypatch):
    def answer(knowledge, *rest, real=sweeps.answer):
        if not knowledge.assumptions[0].text.endswith((" 0", " 0.1", " 0.2")):
            raise TimeLimitError("the time limit ran out")
        return real(knowledge, *rest)

    monkeypatch.setattr(sweeps, "answer", answer)
    study = cf.Study(BOW, SURVEY, count="n", experiments=TRIAL)
    sweep = study.sensitivity("PNS(X, Y)", HARMED, 0, 0.2, points=3, method="vertex")
    assert [point.status for point in sweep.curve] == ["refuted", "failed", "exact", "exact"]
    assert sweep.refuted == ((0, 0),)
    with pytest.warns(InexactWarning) as caught:
        sweep.breakdown(0.4)
    # The point that failed, between 0 and 0.1, may hold the value too.
    assert "between 0 and 0.2" in str(caught[-1].message)


def test_the_specificity_of_a_test():
    """Rogan and Gladen: the prevalence is (0.2 + t - 1) / (0.9 + t - 1), and none fits below t = 0.8."""
    table, known = pd.DataFrame({"T": [0, 1], "n": [800, 200]}), "P(T(D=1)=1) = 0.9"
    study = cf.Study("D -> T; D [latent]", table, count="n", states={"D": 2}, assume=known)
    sweep = study.sensitivity("P(D=1)", "P(T(D=0)=0) = t", 1, 0.7, points=3)
    assert [point.lower for point in sweep.curve[:2]] == approx([0.2 / 0.9, 0.05 / 0.75], abs=1e-5)
    assert sweep.refuted == (approx((0.8, 0.7), abs=1e-4),) and not sweep.complete
    assert sweep.breakdown(0.1) == approx(0.79 / 0.9, abs=1e-4)


def test_a_large_sample_curve(survey):
    sweep = survey.sensitivity("ATE(X, Y)", "P(Y(X=0)=1 | X=1) <= t", 0.5, 1, points=2, asymptotic=True)
    assert sweep.confidence == 0.95 and {point.status for point in sweep.curve} == {"estimated"}
    assert sweep.curve[0].plain == approx((0.1, 0.8)) and 0.07 < sweep.curve[0].lower < 0.1


def test_an_unbounded_ratio(survey):
    sweep = survey.sensitivity("P(Y=1) / P(Y(X=0)=1 | X=1)", "P(Y(X=0)=1 | X=1) >= t", 0, 0.5, points=2)
    assert [point.upper for point in sweep.curve] == approx([math.inf, 0.68 / 0.5])
    assert sweep.to_dict()["curve"][0]["upper"] is None and sweep.breakdown(5) == 0
    assert np.isfinite(sweep.plot(ax=Figure().add_subplot()).get_ylim()).all()
