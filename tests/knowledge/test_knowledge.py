"""Experiments, assumptions, refits and confidence, on cases small enough to work out on paper."""

import math
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import causal_frontend as cf
from credalnet import DataWarning, NumericalError
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline
from tests.published import ADJUSTED, CONFOUNDED, DRUG, INSTRUMENT, LIPID, ends, table

HELPS = table("XY", [70, 30, 40, 60])
HARMS = table("XY", [45, 55, 55, 45])


def ask(query, data=HELPS, model="X -> Y", **options):
    return cf.bounds(model, data, query, count="n", **options)


@pytest.mark.parametrize(
    ("assumption", "expected"),
    [
        ([], (0.3, 0.6)),
        ("monotone(X, Y)", (0.3, 0.3)),
        ("P(Y(X=1)=0, Y(X=0)=1) <= 0.05", (0.3, 0.35)),
        ("P(Y(X=1)=0, Y(X=0)=1) >= 0.1", (0.4, 0.6)),
        ("P(Y(X=1)=0 | Y(X=0)=1) = 0.5", (0.45, 0.45)),
        ("mechanisms(Y(X), [0, 0], [0, 1], [1, 0])", (0.6, 0.6)),
        (cf.Mechanisms("Y", [lambda: 0, lambda X: X, {0: 1, 1: 1}]), (0.3, 0.3)),
    ],
)
def test_each_kind_of_assumption(assumption, expected):
    assert ends(ask("PNS(X, Y)", assume=assumption)) == approx(expected)


def test_monotone_follows_the_declared_order_of_states():
    data = HELPS.assign(Y=["mild", "grave"] * 2)
    query = "P(Y(X=1)=grave, Y(X=0)=mild)"
    with pytest.raises(cf.InputError, match="no known order"):
        ask(query, data, assume="monotone(X, Y)")
    for order, assumption in (
        (["mild", "grave"], "monotone(X, Y)"),
        (["grave", "mild"], "monotone(X, Y, falling)"),
    ):
        assert ends(ask(query, data, assume=assumption, states={"Y": order})) == approx((0.3, 0.3))


@pytest.mark.parametrize(
    ("assumption", "message"),
    [
        ("monotone(Y, X)", "no arrows lead"),
        (["PNS(X, M) <= 0.1", "PNS(X, M) >= 0.2"], "contradict"),
        (cf.Mechanisms("Y", []), "empty"),
        (cf.Mechanisms("Y", [lambda X: X]), "parent of 'Y'"),
        (["mechanisms(Y, [0, 1])", "mechanisms(Y, [1, 0])"], "no listed mechanism"),
        ("mechanisms(Y, [0, 1]", "expected"),
        (3, "an assumption is text"),
    ],
)
def test_an_assumption_that_cannot_be_used_is_refused(assumption, message):
    with pytest.raises(cf.InputError, match=message):
        ask("PNS(X, Y)", table("XMY", range(3, 11)), "X -> M; M -> Y", assume=assumption)


def test_a_trial_that_leaves_out_a_covariate_is_used_when_its_share_is_known():
    trial = cf.Experiment(table("XY", [55, 45, 40, 60]), do="X", count="n")
    study = cf.Study(ADJUSTED + "; X <-> Y", table("ZXY", [10] * 8), count="n", experiments=trial)
    assert ends(study.bounds("ATE(X, Y)")) == approx((0.15, 0.15))
    # Each half of the people has P(Y(X=1)=1) in [0.25, 0.75], and the two average 0.6.
    assert ends(study.bounds("P(Y(X=1)=1 | Z=0)")) == approx((0.45, 0.75))


def test_a_refutation_reports_the_likelihood_ratio():
    with pytest.raises(cf.IncompatibleDataError, match=r"noise could explain.*nearest") as caught:
        ask("PNS(X, Y)", HARMS, assume="monotone(X, Y)")
    # The best rising fit pools the two arms.
    statistic = 4 * (45 * math.log(0.9) + 55 * math.log(1.1))
    assert caught.value.statistic == approx(statistic, rel=1e-5)
    assert caught.value.p_value == approx(stats.chi2.sf(statistic, 2), rel=1e-4)
    with pytest.raises(cf.IncompatibleDataError, match="noise is unlikely"):
        ask("PNS(X, Y)", HARMS.assign(n=100 * HARMS.n), assume="monotone(X, Y)")
    with pytest.raises(cf.IncompatibleDataError, match="not counts"):
        ask("PNS(X, Y)", HARMS.assign(n=HARMS.n / 7), assume="monotone(X, Y)")


def test_the_test_covers_components_that_the_query_does_not_need():
    with pytest.raises(cf.IncompatibleDataError, match=r"\{X, Y\}"):
        ask("P(Z=1)", table("ZXY", [90, 4, 3, 3, 4, 90, 3, 3]), INSTRUMENT)


@pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
@pytest.mark.parametrize("graph", ["Z; W; Y; Z -> Y; W <-> Y", "W; Y; Z; Z -> Y; W <-> Y"])
def test_a_trial_refits_the_outcomes_that_it_records_however_the_graph_is_written(graph):
    seen = table("ZWY", [30, 20, 30, 20, 10, 40, 10, 40])
    trial = cf.Experiment(table("WY", [70, 30, 70, 30]), do="W", count="n")
    options = {"experiments": [trial], "on_incompatible": "nearest"}
    assert ends(ask("P(Z=1)", seen, graph, **options)) == approx((0.5, 0.5))
    assert ask("P(Y=1)", seen, graph, **options).upper < 0.5


@pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
def test_a_refit_that_could_as_well_move_another_component_gives_an_estimate():
    found = ask("P(X=1)", HELPS, "X; Y", assume="P(X=1, Y=1) <= 0.1", on_incompatible="nearest")
    assert found.status == "estimated, refitted"


def test_a_witness_keeps_a_tiny_part_of_something_rare():
    study = cf.Study("X -> Y", HELPS, count="n")
    events = [frozenset([("Y", 0, first), ("Y", 1, second)]) for first in (0, 1) for second in (0, 1)]
    tree, _ = study._knowledge.components["Y",].space(events, Deadline(None))
    rest = 1 - 1e-5 - 1e-10 - 5e-15
    for point in ([1e-5, 1e-10, rest, 5e-15], [1e-5, rest, 1e-10, 5e-15]):
        assert sorted(tree.mixture(np.array(point))[0]) == approx(sorted(point), rel=0.05, abs=0)


def test_nearest_bounds_under_the_likeliest_fit_and_says_so():
    with pytest.warns(DataWarning, match="refitted"):
        found = ask("P(Y(X=1)=1)", HARMS, assume="monotone(X, Y)", on_incompatible="nearest")
    assert ends(found) == approx((0.5, 0.5), abs=1e-6)
    assert found.refitted
    assert "moved by up to 0.05" in found.notes[0]
    assert not ask("P(Y(X=1)=1)", assume="monotone(X, Y)", on_incompatible="nearest").refitted


def test_no_refit_explains_a_row_that_the_model_rules_out():
    with pytest.raises(cf.IncompatibleDataError, match=r"rules out P\(Y=1 \| X=0\)") as caught:
        ask("PNS(X, Y)", assume="mechanisms(Y, [0, 0], [0, 1])", on_incompatible="nearest")
    assert caught.value.statistic == math.inf


def test_a_failed_linear_program_is_no_refutation():
    real, nearest = Polytope.has_point, Polytope.nearest

    def fails_once(polytope, deadline, calls=[]):  # noqa: B006
        calls.append(polytope)
        return len(calls) > 1 and real(polytope, deadline)

    def inaccurate(*arguments):
        point, floor = nearest(*arguments)
        return np.roll(point, 1), floor

    failing = mock.patch.multiple(Polytope, has_point=fails_once, nearest=inaccurate)
    with failing, pytest.raises(NumericalError, match="no refutation"):
        ask("ATE(X, Y)", LIPID, INSTRUMENT)


def test_confidence_for_one_frequency_is_the_interval_of_clopper_and_pearson():
    found = ask("P(Y(X=1)=1)", confidence=0.9)
    assert ends(found) == approx(tuple(stats.binomtest(60, 100).proportion_ci(0.9)))
    assert ends(found.plain) == approx((0.6, 0.6))
    assert found.confidence == 0.9


def test_confidence_covers_the_population_in_small_samples():
    population = np.array([0.1, 0.35, 0.4, 0.15])
    random, misses = np.random.default_rng(0), 0
    for counts in random.multinomial(25, population, 100):
        found = ask("ATE(X, Y)", table("XY", counts), CONFOUNDED, confidence=0.8)
        misses += not (found.lower <= -0.75 and found.upper >= 0.25)
    assert misses <= 20


def test_confidence_absorbs_noise_but_not_a_clear_refutation():
    with pytest.warns(DataWarning, match="refitted"):
        found = ask("PNS(X, Y)", HARMS, assume="monotone(X, Y)", confidence=0.95)
    most = (
        stats.binomtest(45, 100).proportion_ci(0.975).high - stats.binomtest(55, 100).proportion_ci(0.975).low
    )
    assert ends(found) == approx((0, most))
    with pytest.raises(cf.IncompatibleDataError, match="95% confidence"):
        ask("PNS(X, Y)", HARMS.assign(n=100 * HARMS.n), assume="monotone(X, Y)", confidence=0.95)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DRUG.assign(n=DRUG.n / 700), "confidence": 0.95}, "counts of individuals"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"on_incompatible": "neerest"}, "nearest"),
        ({"method": "2u"}, "method='auto'"),
        ({"time_limit": 0}, "positive number"),
        ({"data": None}, "no data"),
        ({"data": DRUG.drop(columns="Z")}, "'Z'"),
        ({"model": "Z -> X; X -> Y; Y -> Z"}, "cycle"),
        ({"query": "PNS(X, YY)"}, "'Y'"),
        ({"query": "P(Y=2)"}, "state"),
        ({"query": "P(Y=1 | X=1, X=0)"}, "can never hold"),
        ({"query": "P(Y=1 | Z=0, X=1)", "data": LIPID}, "probability zero"),
        ({"experiments": [DRUG]}, r"must be Experiment"),
        ({"experiments": cf.Experiment(pd.DataFrame({"X": [0, 1]}), do="X")}, "no outcome"),
        ({"experiments": cf.Experiment(DRUG, do=[])}, "at least one"),
    ],
)
def test_bad_input_gets_one_line(options, message):
    with pytest.raises(cf.InputError, match=message) as caught:
        ask(**{"query": "PNS(X, Y)", "data": DRUG, "model": ADJUSTED} | options)
    assert "\n" not in str(caught.value)
