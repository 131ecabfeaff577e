"""The strength of covariates, against logistic models whose odds are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, softmax

import causal_frontend as cf
from credalnet import InputError, TimeLimitError


def cohort(size, log_odds, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: rng.normal(size=size) for name in ("a", "noise")})
    table["b"], table["Y"] = rng.integers(2, size=(2, size))
    table["X"] = (rng.random(size) < expit(log_odds(table))).astype(int)
    return table


def strengths(table, covariates=("a", "b", "noise"), graph="X -> Y", variable="X", seed=0, **options):
    frame = cf.Study(graph, table, covariates=covariates, **options).calibration(variable, seed=seed)
    assert list(frame) == ["covariate", "strength"] and frame.strength.is_monotonic_decreasing
    return dict(zip(frame.covariate, frame.strength, strict=True))


def true_strength(table, log_odds, name):
    """The covariates are independent, so one is averaged out over its own column."""
    table = table[:4000]
    values = np.quantile(table[name], (np.arange(100) + 0.5) / 100)
    without = np.mean([expit(log_odds(table.assign(**{name: value}))) for value in values], axis=0)
    return np.exp(np.quantile(np.abs(log_odds(table) - logit(without)), 0.95))


@pytest.mark.parametrize(
    "log_odds",
    [lambda t: 0.5 * t.a + t.b - 1, lambda t: 0.3 * t.a**2 + 0.6 * t.b, lambda t: t.a * (t.b - 0.5)],
    ids=["straight", "curved", "product"],
)
def test_strengths_are_those_of_the_true_model(log_odds):
    table = cohort(20_000, log_odds)
    expected = {name: true_strength(table, log_odds, name) for name in ("a", "b", "noise")}
    assert strengths(table) == pytest.approx(expected, rel=0.1)


def test_a_sample_of_many_rows_keeps_a_rare_treatment_and_hardly_depends_on_the_seed():
    table = cohort(150_000, log_odds := lambda t: 0.4 * t.a + t.b - 4)
    expected = {name: true_strength(table, log_odds, name) for name in ("a", "b", "noise")}
    for seed in (0, 1):
        assert strengths(table, seed=seed) == pytest.approx(expected, rel=0.08)


def test_chance_gives_a_covariate_little_strength():
    found = [strengths(cohort(600, lambda t: t.a, seed))["noise"] for seed in range(9)]
    assert np.median(found) < 1.02


def test_several_states_count_by_the_two_that_differ_most():
    table, rng = cohort(20_000, lambda t: 0 * t.a), np.random.default_rng(1)
    chances = softmax(np.outer(table.b, [0, 0.5, -0.5]) + np.array([1, 0, 0]), axis=1)
    table["X"] = (rng.random((len(table), 1)) > chances.cumsum(axis=1)).sum(axis=1)
    expected = np.exp(np.ptp(np.log(chances / chances.mean(axis=0)), axis=1).max())
    assert strengths(table) == pytest.approx({"b": expected, "a": 1, "noise": 1}, rel=0.1)


def test_weights_undo_a_selection():
    table = cohort(30_000, lambda t: 0.5 * t.a)
    table["w"] = np.where((table.X == 1) & (table.b == 1), 3, 1)
    table = table[np.random.default_rng(1).random(len(table)) < 1 / table.w]
    assert strengths(table)["b"] > 1.7
    assert strengths(table, weights="w")["b"] < 1.06


def test_all_the_columns_of_a_category_go_together():
    for sites in (6, 60):  # as indicators, and as codes
        table, rng = cohort(12_000, lambda t: 0 * t.a), np.random.default_rng(1)
        site = rng.integers(sites, size=len(table))
        table["site"] = [f"s{each}" for each in site]
        table["X"] = (rng.random(len(table)) < expit(np.linspace(-1, 1, sites)[site])).astype(int)
        assert strengths(table, ["a", "site"]) == pytest.approx({"site": np.e, "a": 1}, rel=0.15)


def test_a_mediator_is_modelled_given_its_parents():
    table = cohort(12_000, lambda t: 1.5 * t.a)
    table["M"] = (np.random.default_rng(1).random(len(table)) < table.X * expit(table.b - 0.5)).astype(int)
    found = strengths(table, graph="X -> M -> Y", variable="M")
    assert found == pytest.approx({"b": np.exp(0.5), "a": 1, "noise": 1}, rel=0.1)


def test_an_answer_that_is_missing_does_not_give_away_who_answered():
    table = cohort(12_000, lambda t: t.b - 0.5).rename(columns={"X": "R"})
    table["Y"] = table.Y.where(table.R == 1)
    found = strengths(table, graph="Y -> R", variable="R", keep_missing=True)
    assert found == pytest.approx({"b": np.exp(0.5), "a": 1, "noise": 1}, rel=0.1)


def test_what_cannot_be_calibrated_is_refused():
    table = cohort(300, lambda t: t.a)
    with pytest.raises(InputError, match="the study has none; name them in covariates"):
        cf.Study("X -> Y", table).calibration("X")
    study = cf.Study("X -> Y", table.assign(Y=table.noise), covariates=["a", "b"])
    for variable, message in {"a": "is a covariate", "Y": "is numeric", "Z": "'Z'"}.items():
        with pytest.raises(InputError, match=message):
            study.calibration(variable)
    with pytest.raises(TimeLimitError):
        study.calibration("X", time_limit=1e-9)
    with pytest.raises(InputError, match="two states of 'X'"):
        strengths(table.assign(X=(table.index < 3) * 1))
