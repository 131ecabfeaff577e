"""Response types at the ends of an interval, and the ranking of causes."""

import itertools
import re

import pandas as pd
import pytest
from pytest import approx

import causal_frontend as cf
from tests.studies import DRUG_FILE, DRUG_GRAPH, DRUG_PNS, TREATED, UNTREATED


def study(graph, columns, rows, **options):
    return cf.Study(graph, pd.DataFrame(rows, columns=[*columns.split(), "n"]), count="n", **options)


def two_arms(treated, untreated, causes=(1, 0), **options):
    rows = [(x, y, n) for x, arm in zip(causes, (treated, untreated), strict=True) for y, n in arm.items()]
    return study("X -> Y", "X Y", rows, **options)


def shares(bounds):
    """For each listed type, with its meaning, the shares at the lower and the upper end."""
    rows = [re.split(r"\s{2,}", line.strip()) for line in bounds.explain().splitlines()]
    rows = [row for row in rows if len(row) == 4 and row[0] != "Type"]
    return {f"{name}: {meaning}": approx(list(map(float, ends)), abs=1e-6) for name, meaning, *ends in rows}


def binary(helped, harmed, always, never, good=1, bad=0):
    return {
        f"helped: {bad} -> {good}": helped,
        f"harmed: {good} -> {bad}": harmed,
        f"unaffected, always: {good} -> {good}": always,
        f"unaffected, never: {bad} -> {bad}": never,
    }


# With rates of 0.7 and 0.4, the share of the helped fixes the other three, and lies between 0.3 and 0.6.
TRIAL = {1: 70, 0: 30}, {1: 40, 0: 60}
TYPES = [0.3, 0.6], [0, 0.3], [0.4, 0.1], [0.3, 0]


@pytest.mark.parametrize(
    "query", ["PNS(X, Y)", "P(Y(X=0)=0, Y(X=1)=1)", "P(Y(X=1)=0, Y(X=0)=1)", "2 * PNS(X, Y) - ATE(X, Y)"]
)
def test_the_four_types_of_a_trial(query):
    assert shares(two_arms(*TRIAL).bounds(query)) == binary(*TYPES)


def test_the_ends_change_places_with_the_sign():
    assert shares(two_arms(*TRIAL).bounds("-PNS(X, Y)")) == binary(*(ends[::-1] for ends in TYPES))


@pytest.mark.parametrize("query", ["PNS(X, Y)", "P(Y(X=yes)=yes, Y(X=no)=no)"])
def test_helped_goes_by_label_and_not_by_position(query):
    trial = two_arms(*TRIAL, states={"X": ["yes", "no"], "Y": ["yes", "no"]})
    assert shares(trial.bounds(query)) == binary(*TYPES, good="yes", bad="no")


def test_awkward_labels():
    good, bad = 'a "b" | c', "1) + P(Y"
    trial = two_arms({good: 70, bad: 30}, {good: 40, bad: 60}, causes=("-drug", "do"))
    assert shares(trial.bounds(f"PNS(X='-drug', Y='{good}')")) == binary(*TYPES, good, bad)


def test_a_condition_narrows_the_population():
    bounds = two_arms(*TRIAL).bounds("PN(X, Y)")
    assert "shares of those with X=1, Y=1" in bounds.explain()
    assert shares(bounds) == binary([3 / 7, 6 / 7], [0, 0], [4 / 7, 1 / 7], [0, 0])


def test_the_drug_study():
    bounds = cf.bounds(DRUG_GRAPH, DRUG_FILE, "PNS(X, Y)", count="n")
    harmed = [helped - TREATED + UNTREATED for helped in DRUG_PNS]
    always = [TREATED - helped for helped in DRUG_PNS]
    assert shares(bounds) == binary(DRUG_PNS, harmed, always, [1 - UNTREATED - each for each in DRUG_PNS])
    text = bounds.explain()
    assert re.search(r"is Markovian.*Pruned[^\n]*X.*\d+ columns.*Vertex combination", text, re.DOTALL)


def test_the_plain_bounds_have_their_own_types():
    assert shares(two_arms(*TRIAL).bounds("PNS(X, Y)", confidence=0.9).plain) == binary(*TYPES)


def test_numeric_grades_are_ranked():
    trial = two_arms({0: 1, 5: 3, 9: 6}, {5: 10})
    assert shares(trial.bounds("ATE(X, Y)")) == {
        "helped: to a higher value": [0.6, 0.6],
        "harmed: to a lower value": [0.1, 0.1],
        "unaffected: the same value": [0.3, 0.3],
    }
    assert shares(trial.bounds("PNS(X, Y=9)")) == binary([0.6] * 2, [0, 0], [0, 0], [0.4] * 2, 9, "not 9")
    assert shares(trial.bounds("PNS(X, Y=9 vs 5)"))["other: from or to another state"] == [0.1, 0.1]


def test_the_better_label_is_not_guessed():
    trial = two_arms({"red": 7, "blue": 3}, {"red": 4, "blue": 6})
    names = (
        "changed: blue -> red",
        "changed: red -> blue",
        "unaffected: red -> red",
        "unaffected: blue -> blue",
    )
    assert shares(trial.bounds("P(Y(X=1)=red, Y(X=0)=blue)")) == dict(zip(names, TYPES, strict=True))


def test_nested_worlds():
    """Y copies M, and X=1 forces M=1, which half have anyway: all of the effect is indirect."""
    rows = [(0, 0, 0, 1), (0, 1, 1, 1), (1, 1, 1, 2)]
    chain = study("X -> M -> Y", "X M Y", rows)
    assert shares(chain.bounds("NIE(X, Y, M)")) == binary([0.5, 0.5], [0, 0], [0.5, 0.5], [0, 0])
    assert shares(chain.bounds("NDE(X, Y, M)")) == binary([0, 0], [0, 0], [0.5, 0.5], [0.5, 0.5])


def test_queries_without_types():
    assert "No response types" in two_arms(*TRIAL).bounds("P(Y=1 | X=1)").explain()
    arm = dict.fromkeys((f"s{number}" for number in range(31)), 1)
    assert "not listed" in two_arms(arm, arm).bounds("P(Y(X=1)=s0)").explain()


RATES = {"Weak": 0.1, "Strong": 0.5, "Middling": 0.3}


@pytest.fixture(scope="module")
def additive():
    """Three fair coins, each of which adds its rate to the chance of Y."""
    rows = []
    for causes in itertools.product((0, 1), repeat=3):
        chance = sum(rate * on for rate, on in zip(RATES.values(), causes, strict=True))
        rows += [(*causes, y, y, chance if y else 1 - chance) for y in (0, 1)]
    return study("{ Weak Strong Middling } -> Y -> Later", "Weak Strong Middling Y Later", rows)


def test_ancestors_are_ranked_by_their_lower_bounds(additive):
    ranking = additive.rank_causes("Y")
    assert [each.query for each in ranking] == ["PNS(Strong, Y)", "PNS(Middling, Y)", "PNS(Weak, Y)"]
    for each, name in zip(ranking, ["Strong", "Middling", "Weak"], strict=True):
        one, other = (rate for cause, rate in RATES.items() if cause != name)
        upper = sum(min(base + RATES[name], 1 - base) for base in (0, one, other, one + other)) / 4
        assert (each.lower, each.upper) == approx((RATES[name], upper))
    assert additive.rank_causes("Later")[0].query == "PNS(Y, Later)"


def test_chosen_causes_and_measures(additive):
    ranking = additive.rank_causes("Y=0", ["Strong", "Weak=0", "Strong"], measure="ate")
    assert [(each.query, each.lower) for each in ranking] == [
        ("ATE(Weak=0, Y=0)", approx(0.1)),
        ("ATE(Strong, Y=0)", approx(-0.5)),
    ]


def test_every_contrast_of_a_labelled_cause_is_ranked():
    rates = {"no dose": 1, "low": 3, "high": 9}
    rows = [
        (dose, y, n if y == "at home" else 10 - n) for dose, n in rates.items() for y in ("at home", "away")
    ]
    doses = study('"Daily dose" -> Y', "Daily_dose Y", rows)
    ranking = doses.rank_causes("Y=at home", measure="ATE")
    assert [each.lower for each in ranking] == approx([0.8, 0.6, 0.2, -0.2, -0.6, -0.8])
    assert ranking[0].query == 'ATE("Daily dose"=high vs "no dose", Y="at home")'
    assert doses.rank_causes('"Y"=away', "Daily dose=low vs high")[0].lower == approx(0.6)
    with pytest.raises(cf.InputError, match=r"^the states of 'Y' .* spell out"):
        doses.rank_causes("Y")


@pytest.mark.parametrize(
    ("effect", "options", "cause"),
    [
        ("Weak", {}, "no causes"),
        ("y", {}, "unknown variable"),
        ("Y=2", {}, "unknown state"),
        ("Y", {"causes": ["Strnog"]}, "did you mean 'Strong'"),
        ("Y", {"measure": "NDE"}, "unknown measure"),
    ],
)
def test_rankings_that_are_refused(additive, effect, options, cause):
    with pytest.raises(cf.InputError, match=cause):
        additive.rank_causes(effect, **options)


def test_a_cause_with_too_many_pairs():
    with pytest.raises(cf.InputError, match="as in 'X=4 vs 0'"):
        study("X -> Y", "X Y", [(x, 1, 1) for x in range(5)]).rank_causes("Y")
