"""Incomplete data and compound queries, against closed forms."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import causal_frontend as cf
from credalnet import DataWarning, InexactWarning
from credalnet.compound.polish import Polisher
from tests.studies import BOW, INSTRUMENT

CASE_CONTROL = "X -> Y -> S; S [selected]"
ODDS = 400 * 350 / (150 * 100)


def table(columns, rows):
    return pd.DataFrame(rows, columns=[*columns, "n"])


def binary(columns, counts):
    cells = itertools.product((0, 1), repeat=len(columns))
    return table(columns, [(*cell, n) for cell, n in zip(cells, counts, strict=True)])


TWO_BY_TWO = binary("XY", [400, 150, 100, 350])
NO_OUTCOME = table("XY", [(0, 0, 50), (0, 1, 30), (0, None, 20), (1, 0, 30), (1, 1, 60), (1, None, 10)])
NO_TREATMENT = table("XY", [(1, 1, 54), (1, 0, 6), (0, 1, 14), (0, 0, 26), (None, 1, 7)])
# Balke and Pearl (1997), the vitamin A trial.
VITAMIN = binary("ZXY", [74, 11514, 0, 0, 34, 2385, 12, 9663])


def ask(graph, data, query, **options):
    return cf.bounds(graph, data, query, count="n", **options)


def ends(*arguments, **options):
    found = ask(*arguments, **options)
    assert found.exact, found
    return approx((found.lower, found.upper), abs=2e-6, rel=1e-7)


def test_the_measures_of_an_identified_effect():
    treated, untreated = 350 / 450, 150 / 550
    for query, value in {
        "RR(X, Y)": treated / untreated,
        "OR(X, Y)": ODDS,
        "PAF(X, Y)": 1 - untreated / 0.5,
        "P(Y=1 | X=1) - P(Y=1 | X=0)": treated - untreated,
        "1 / ATE(X, Y)": 1 / (treated - untreated),
        "-RR(X=0, Y) * 2": -2 * untreated / treated,
    }.items():
        assert ends("X -> Y", TWO_BY_TWO, query) == (value, value), query


def test_ratios_under_confounding_take_manskis_ends():
    (a, big_a), (b, big_b) = (0.35, 0.9), (0.15, 0.6)
    assert ends(BOW, TWO_BY_TWO, "RR(X, Y)") == (a / big_b, big_a / b)
    odds = [p / (1 - p) for p in (a, big_b, big_a, b)]
    assert ends(BOW, TWO_BY_TWO, "OR(X, Y)") == (odds[0] / odds[1], odds[2] / odds[3])
    assert ends(BOW, TWO_BY_TWO, "1 / ATE(X, Y)") == (-math.inf, math.inf)


def test_an_unbounded_ratio_is_reported_so():
    found = ask(BOW, binary("XY", [400, 0, 100, 350]), "RR(X, Y)")
    assert found.exact and (found.lower, found.upper) == (approx(350 / 450), math.inf)
    assert found.to_dict()["upper"] is None and found.argmax.value("P(Y(X=0)=1)") == 0


def test_the_effect_on_compliers_is_walds_ratio():
    wald = (12048 / 12094 - 11514 / 11588) / (9675 / 12094)
    assert ends(INSTRUMENT, VITAMIN, "LATE(X, Y, Z)") == (wald, wald)
    assert "comply with Z" in ask(INSTRUMENT, VITAMIN, "LATE(X, Y, Z)").words


def test_comparisons_give_makarovs_bounds():
    untreated, treated = np.array([5, 3, 1, 1]) / 10, np.array([1, 2, 3, 4]) / 10
    data = table("XY", [(x, y, p) for x, own in enumerate((untreated, treated)) for y, p in enumerate(own)])
    below, above = untreated.cumsum(), treated.cumsum()
    makarov = (below - above).max(), 1 + min((np.append(0, below[:-1]) - above).min(), 0)
    assert ends("X -> Y", data, "P(Y(X=1) > Y(X=0))") == makarov
    assert ends("X -> Y", data, "P(Y(X=1) - Y(X=0) >= 1)") == makarov
    assert ends("X -> Y", data, "P(Y(X=1) >= Y(X=0) + 0.5)") == makarov
    # Of the 70% who reach 2 when treated, at least 50 points would not have otherwise.
    assert ends("X -> Y", data, "P(Y(X=0) < 2 | X=1, Y >= 2)") == (0.5 / 0.7, 1)
    assert ends("X -> Y", data, "P(Y != 0 | X=0)") == (0.5, 0.5)


def test_labels_are_compared_only_in_a_known_order():
    data = table("XY", [(0, "low", 3), (0, "high", 1), (1, "mid", 2), (1, "high", 2)])
    assert ends("X -> Y", data, "P(Y != low)") == (5 / 8, 5 / 8)
    assert ends("X -> Y", data, "P(Y > low | X=0)", states={"Y": ["low", "mid", "high"]}) == (0.25, 0.25)
    with pytest.raises(cf.InputError, match="no known order"):
        ask("X -> Y", data, "P(Y > low)")


def test_monotone_treatment_selection_caps_the_effect_at_the_association():
    assume = [f"E(Y(X={x}) | X=1) >= E(Y(X={x}) | X=0)" for x in (0, 1)]
    assert ends(BOW, TWO_BY_TWO, "ATE(X, Y)", assume=assume) == (-0.25, 350 / 450 - 150 / 550)


def test_monotone_for_an_ancestor_identifies_necessity_and_sufficiency():
    chain = [
        p * q for p, own in ((0.7, 0), (0.3, 1), (0.2, 0), (0.8, 1)) for q in ((0.9, 0.1), (0.4, 0.6))[own]
    ]
    assert ends("X -> M -> Y", binary("XMY", chain), "PNS(X, Y)", assume="monotone(X, Y)") == (0.25, 0.25)


def test_a_trial_without_the_mediator_gives_frechets_bounds():
    trial = cf.Experiment(TWO_BY_TWO, do="X", count="n")
    expected = 350 / 450 - 150 / 550, 400 / 550
    assert ends("X -> M -> Y", None, "PNS(X, Y)", experiments=trial, states={"M": 2}) == expected


def test_missing_outcomes_give_manskis_bounds_in_a_table_and_in_a_trial():
    assert ends("X -> Y", NO_OUTCOME, "ATE(X, Y)", keep_missing=True) == (0.1, 0.4)
    trial = cf.Experiment(NO_OUTCOME, do="X", count="n")
    assert ends(BOW, None, "RR(X, Y)", experiments=trial, keep_missing=True) == (0.6 / 0.5, 0.7 / 0.3)


def test_missing_treatments_go_to_either_arm():
    expected = 54 / 60 - 21 / 47, 61 / 67 - 14 / 40
    assert ends("X -> Y", NO_TREATMENT, "ATE(X, Y)", keep_missing=True) == expected


def test_gaps_downstream_cost_nothing():
    data = pd.concat(
        [TWO_BY_TWO.assign(W=w, n=TWO_BY_TWO.n * share) for w, share in ((0, 2), (1, 1), (None, 1))]
    )
    assert ends("X -> Y -> W; X -> W", data, "OR(X, Y)", keep_missing=True) == (ODDS, ODDS)


def test_a_response_indicator_gives_lees_bounds():
    data = NO_OUTCOME.assign(R=NO_OUTCOME.Y.notna().astype(int))
    query, graph = "ATE(X, Y | R(X=0)=1, R(X=1)=1)", "X -> R; X -> Y; R <-> Y"
    # Ten of the ninety treated responders are trimmed, from the top or from the bottom.
    assert ends(graph, data, query, keep_missing=True, assume="monotone(X, R)") == (20 / 80, 30 / 80)


def test_an_independence_narrows_the_gaps_only_if_the_sample_can_meet_it():
    seen = NO_OUTCOME.assign(W=0)
    for untreated, expected in ((40, (0.25, 0.25)), (90, (0.625 - 70 / 100, 0.675 - 60 / 100))):
        other = table("XY", [(0, 0, 100 - untreated), (0, 1, untreated), (1, 0, 35), (1, 1, 65)]).assign(W=1)
        found = cf.Study("X -> Y; W", pd.concat([seen, other]), count="n", keep_missing=True).bounds(
            "ATE(X, Y)"
        )
        assert (found.lower, found.upper) == approx(expected)
        assert ("independences" in found.notes[-1]) == (untreated == 90)


def test_case_control_data_identify_the_odds_ratio_alone():
    assert ends(CASE_CONTROL, TWO_BY_TWO, "OR(X, Y)") == (ODDS, ODDS)
    assert ends(CASE_CONTROL, TWO_BY_TWO, "RR(X, Y)") == (1, ODDS)
    assert ends(CASE_CONTROL, TWO_BY_TWO, "ATE(X, Y)") == (0, (ODDS**0.5 - 1) / (ODDS**0.5 + 1))


def test_a_prevalence_reweights_cases_and_controls():
    def effect(prevalence):
        cases, controls = prevalence * np.array([0.3, 0.7]), (1 - prevalence) * np.array([0.8, 0.2])
        return np.diff(cases / (cases + controls))[0]

    assume = ["P(Y=1) >= 0.01", "P(Y=1) <= 0.05"]
    assert ends(CASE_CONTROL, TWO_BY_TWO, "ATE(X, Y)", assume=assume) == (effect(0.01), effect(0.05))


def test_selection_on_the_treatment_does_no_harm_and_on_both_leaves_nothing():
    effect = 350 / 450 - 150 / 550
    assert ends("X -> Y; X -> S; S [selected]", TWO_BY_TWO, "ATE(X, Y)") == (effect, effect)
    assert ends("X -> Y; {X Y} -> S; S [selected]", TWO_BY_TWO, "ATE(X, Y)") == (-1, 1)
    assert ends("X -> Y; Y <-> S; S [selected]", TWO_BY_TWO, "ATE(X, Y | S=1)") == (effect, effect)


def test_a_selected_share_bounds_the_population():
    assert ends("Y -> S; S [selected]", TWO_BY_TWO, "P(Y=1)", assume="P(S=1) >= 0.8") == (0.4, 0.6)


TEST = {"states": {"Y": 2}, "assume": ["P(T(Y=1)=1) >= 0.85", "P(T(Y=0)=0) >= 0.9"]}


def test_an_imperfect_test_follows_rogan_and_gladen():
    data, seen = TWO_BY_TWO.rename(columns={"Y": "T"}), 350 / 450 - 150 / 550
    assert ends("X -> Y -> T; Y [latent]", data, "ATE(X, Y)", **TEST) == (seen, seen / 0.75)
    with pytest.raises(cf.InputError, match="declare its states"):
        ask("X -> Y -> T; Y [latent]", data, "ATE(X, Y)")


def test_two_samples_share_an_instrument():
    outcomes = cf.Experiment(binary("ZY", [70, 30, 40, 60]), do="Z", count="n")
    # With full compliance, the instrument's effect is the treatment's.
    assert ends(INSTRUMENT, binary("ZX", [50, 0, 0, 50]), "ATE(X, Y)", experiments=outcomes) == (0.3, 0.3)
    with pytest.raises(cf.InputError, match="no table records 'W'"):
        ask(INSTRUMENT + "; W -> Y", binary("ZX", [50, 0, 0, 50]), "ATE(X, Y)", experiments=outcomes)


def test_confidence_takes_the_worst_filling_of_each_interval():
    def low(k, n):
        return stats.beta.ppf(0.05 / 4, k, n - k + 1)

    expected = low(60, 100) - (1 - low(50, 100)), 1 - low(30, 100) - low(30, 100)
    assert ends("X -> Y", NO_OUTCOME, "ATE(X, Y)", keep_missing=True, confidence=0.95) == expected


def test_the_odds_ratios_interval_survives_selection():
    found = ask(CASE_CONTROL, TWO_BY_TWO, "OR(X, Y)", confidence=0.95)
    exact = stats.contingency.odds_ratio([[400, 150], [100, 350]]).confidence_interval(0.95)
    assert exact.low / 1.5 < found.outer[0] < exact.low and exact.high < found.outer[1] < 1.5 * exact.high


def test_a_refutation_with_gaps_and_its_refit():
    options = {"keep_missing": True, "assume": "monotone(X, Y, falling)"}
    with pytest.raises(cf.IncompatibleDataError, match="nearest") as caught:
        ask("X -> Y", NO_OUTCOME, "ATE(X, Y)", **options)
    # The best fit fills the gaps against the effect, and then pools the arms.
    assert caught.value.statistic == approx(
        2 * (50 * math.log(50 / 45 * 50 / 55) + 60 * math.log(60 / 55) + 40 * math.log(40 / 45)), rel=1e-4
    )
    with pytest.warns(DataWarning, match="refitted"):
        assert ends("X -> Y", NO_OUTCOME, "P(Y(X=1)=1)", on_incompatible="nearest", **options) == (0.55, 0.55)


@pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
def test_a_refit_that_stopped_short_gives_only_an_estimate(monkeypatch):
    options = {"keep_missing": True, "assume": "monotone(X, Y, falling)", "on_incompatible": "nearest"}
    question = "X -> Y", NO_TREATMENT, "P(Y(X=1)=1)"
    assert ends(*question, **options) == (75 / 107, 75 / 107)  # the arms are pooled
    monkeypatch.setattr(Polisher, "trust_region", lambda *_: iter(()))
    found = ask(*question, **options)
    assert found.status == "estimated, refitted" and not found.exact
    assert any("did not confirm" in note for note in found.notes)
    covering = ask(*question, **options, confidence=1 - 1e-9)
    assert covering.plain.estimated and not covering.estimated


@pytest.mark.parametrize(
    ("graph", "query", "options", "error", "message"),
    [
        (CASE_CONTROL, "ATE(X, Y)", {"assume": "P(S=1) = 0"}, cf.InputError, "nobody with S=1"),
        (CASE_CONTROL, "ATE(X, Y)", {"assume": "P(Y=1) = 0"}, cf.IncompatibleDataError, "rows that occur"),
        (CASE_CONTROL, "ATE(X, Y)", {"method": "emcc"}, cf.InputError, "EMCC does not apply"),
        (
            CASE_CONTROL,
            "P(X=1 | Y(X=0)=1, Y(X=1)=0)",
            {"assume": "monotone(X, Y)"},
            cf.InputError,
            "impossible",
        ),
        ("X -> Y; Y [selected]", "P(X=1)", {}, cf.InputError, "rows in which it is not 1"),
        (BOW, "RR(X, Y | Y(X=0)=1, Y(X=1)=0)", {"assume": "monotone(X, Y)"}, cf.InputError, "impossible"),
        (BOW, "P(X=1 | Y > 1)", {}, cf.InputError, "never hold"),
        (
            BOW,
            "ATE(X, Y)",
            {"assume": ["RR(X, Y) >= 3", "OR(X, Y) <= 2"]},
            cf.IncompatibleDataError,
            "cannot produce",
        ),
    ],
)
def test_what_no_model_allows_is_an_error(graph, query, options, error, message):
    with pytest.raises(error, match=message):
        ask(graph, TWO_BY_TWO, query, **options)


def test_a_study_checks_batches_explains_and_refuses():
    study = cf.Study("X -> Y", NO_TREATMENT, count="n", keep_missing=True)
    study.check()
    with ThreadPoolExecutor(2) as executor:
        effect, ratio = study.batch(["ATE(X, Y)", "RR(X, Y)"], executor=executor)
    assert ratio.upper == approx(61 / 67 / (14 / 40)) and "helped" in effect.explain()
    assert pickle.loads(pickle.dumps(ratio)).argmax.value("RR(X, Y)") == approx(ratio.upper)
    for refused in (study.credal_network, study.endogenous_network, study.max_log_likelihood):
        with pytest.raises(cf.InputError, match="has gaps"):
            refused()
    with pytest.raises(cf.IncompatibleDataError):
        cf.Study("X -> Y", NO_OUTCOME, count="n", keep_missing=True, assume="ATE(X, Y) <= 0").check()


def test_several_hidden_causes_give_only_the_proved_interval_and_say_so():
    data = pd.concat([binary("XMY", [40, 15, 10, 35, 30, 10, 12, 9]), table("XMY", [(1, 1, None, 20)])])
    with pytest.warns(InexactWarning):
        found = ask("X -> M -> Y; X <-> M; M <-> Y", data, "RR(X, Y)", keep_missing=True)
    assert not found.attained and "merged" in found.notes[-1]


def test_a_graph_too_large_for_one_programme_gets_the_bounds_of_the_querys_variables():
    others = [f"W{n}" for n in range(24)]
    data = NO_OUTCOME.assign(**{name: [0, 1, None, 0, None, 1] for name in others})
    with pytest.warns(InexactWarning):
        found = ask(f"X -> Y; {{{' '.join(others)}}} -> Y", data, "ATE(X, Y)", keep_missing=True)
    assert found.outer == approx((0.1, 0.4)) and not found.attained


def test_a_ratio_of_identified_effects_in_a_graph_too_large_for_one_programme():
    others = [f"W{n}" for n in range(24)]
    data = TWO_BY_TWO.assign(**{name: [0, 1, 1, 0] for name in others})
    found = cf.Study(f"X -> Y; {{{' '.join(others)}}} -> Y", data, count="n").bounds("OR(X, Y)")
    assert found.identified and found.lower == approx(ODDS)
