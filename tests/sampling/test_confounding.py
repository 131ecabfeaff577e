"""Assumptions that hold given the covariates, and single people, against each stratum's exact bounds."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import causal_frontend as cf
from causal_frontend.cli import main
from credalnet import DataWarning, InputError
from tests.knowledge.test_confounding import effect_within, limited
from tests.sampling.cohorts import discrete, ends, smooth
from tests.studies import BOW

DATA = discrete(6000).astype({"C": str}).assign(C=lambda t: "c" + t["C"])
EXCHANGEABLE = "E(Y(X=0) | X=1) = E(Y(X=0) | X=0)"


def by_stratum(graph, query, **options):
    return {name: ends(cf.bounds(graph, part, query, **options)) for name, part in DATA.groupby("C")}


@pytest.mark.parametrize(
    ("graph", "query", "assume"),
    [
        (BOW, "ATE(X, Y)", [limited(1.5)]),
        (BOW, "PNS(X, Y)", [limited(2)]),
        (BOW, "ATE(X, Y)", ["E(Y(X=1) | X=1) - E(Y(X=1) | X=0) <= 0.1 given covariates"]),
        (BOW, "PNS(X, Y)", [limited(3), "P(Y(X=1)=0, Y(X=0)=1) <= 0.15 given covariates"]),
        ("T -> M; T -> L; M -> L; M <-> L", "NDE(T, L, M)", [limited(1.5, "M, L")]),
        ("Z -> X; X -> Y; U -> {Z X Y}; U [latent]", "ATE(X, Y)", [limited(1.3, "Z, Y")]),
    ],
)
def test_the_estimate_is_the_mean_of_each_stratums_exact_bounds(graph, query, assume):
    within = by_stratum(graph, query, assume=[each.removesuffix(" given covariates") for each in assume])
    expected = np.array(DATA["C"].map(within).tolist()).mean(axis=0)
    assert ends(cf.bounds(graph, DATA, query, covariates=["C"], assume=assume)) == approx(expected, abs=0.008)


def test_a_limit_of_one_is_the_adjusted_estimate_even_where_the_matrix_moves():
    cohort, options = smooth(1500), {"covariates": list("abc"), "confidence": 0.95}
    plain = cf.bounds("X -> W", cohort, "ATE(X, W)", **options)
    found = cf.bounds("X -> W; X <-> W", cohort, "ATE(X, W)", assume=limited(1, "X, W"), **options)
    assert ends(found) == approx(ends(plain), abs=0.03)
    options, graph = options | {"covariates": ["C", "S"]}, "T -> M; T -> L; M -> L"
    found = cf.bounds(f"{graph}; M <-> L", DATA, "NIE(T, L, M)", assume=limited(1, "M, L"), **options)
    assert ends(found) == approx(ends(cf.bounds(graph, DATA, "NIE(T, L, M)", **options)), abs=1e-3)


def test_those_who_answered_may_differ_from_the_rest():
    graph, gappy = "T -> M; T -> L; M <-> L", DATA.assign(L=DATA["L"].where(DATA["M"] == 1))
    options = {"keep_missing": True, "assume": limited(1.5, "M, L")}
    expected = ends(cf.bounds(f"{graph}; C -> {{T M L}}", gappy, "ATE(T, L)", **options))
    assert ends(cf.bounds(graph, gappy, "ATE(T, L)", covariates=["C"], **options)) == approx(
        expected, abs=0.01
    )


def test_a_numeric_outcome_is_trimmed_at_each_covariate_value():
    rng = np.random.default_rng(0)
    a, x, noise = rng.normal(size=4000), rng.integers(2, size=4000), rng.normal(size=4000)
    cohort = pd.DataFrame({"a": a, "X": x, "Y": x + 2 * a + noise})
    found = cf.bounds(BOW, cohort, "ATE(X, Y)", covariates=["a"], assume=limited(2))
    assert ends(found) == approx(effect_within(1 + noise[x == 1], noise[x == 0], 2), abs=0.04)


def test_without_the_words_the_covariates_cancel_out():
    adjusted = cf.bounds("X -> Y", DATA, "ATT(X, Y)", covariates=["C"])
    found = cf.bounds(BOW, DATA, "ATT(X, Y)", covariates=["C"], assume=f"{EXCHANGEABLE} given covariates")
    assert ends(found) == approx(ends(adjusted), abs=1e-6)
    with pytest.warns(DataWarning, match="cancelled out"):
        crude = cf.bounds(BOW, DATA, "ATT(X, Y)", covariates=["C"], assume=EXCHANGEABLE)
    assert ends(crude) == approx(ends(cf.bounds("X -> Y", DATA, "ATT(X, Y)")), abs=1e-3)


@pytest.mark.parametrize("query", ["PN(X, Y)", "ATE(X, Y)", "RR(X, Y)"])
def test_a_person_gets_the_bounds_of_their_stratum(query):
    people = pd.DataFrame({"C": ["c2", "c0", "new", "c1"]}, index=list("wxyz"))
    found = cf.Study(BOW, DATA, covariates=["C"], assume=limited(1.5)).individuals(query, people)
    within = by_stratum(BOW, query, assume=limited(1.5))
    expected = [within[name] for name in ("c2", "c0", "c1")]
    assert found.loc[list("wxz"), ["lower", "upper"]].to_numpy() == approx(
        np.array(expected), rel=0.03, abs=0.02
    )
    assert found["unlike"].tolist() == [False, False, True, False] and set(found["status"]) == {"estimated"}


def test_the_studys_own_rows_stay_in_step_and_odd_combinations_are_marked():
    cohort = smooth(800).assign(d=lambda t: t["a"] + 0.05 * t["b"], Y=lambda t: (t["W"] > 1) * 1.0)
    cohort.loc[3, "Y"] = np.nan
    with pytest.warns(DataWarning):
        study = cf.Study("X -> Y", cohort, covariates=list("acd"), drop_missing=True)
    found = study.individuals("PNS(X, Y)")
    assert len(found) == 800 and (found["lower"] <= found["upper"]).all() and found["unlike"].mean() < 0.01
    people = pd.DataFrame({"a": [1, 2, 30], "c": 0, "d": [1, -2, 30]})
    assert study.individuals("PNS(X, Y)", people)["unlike"].tolist() == [False, True, True]
    with pytest.raises(InputError, match="nothing to tell people apart"):
        cf.Study("X -> Y", DATA).individuals("PN(X, Y)")


def test_the_command_writes_a_table_of_individuals(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("cohort.csv", index=False)
    (tmp_path / "new.csv").write_text("C\nc1\nc9\n")
    line = ["X -> Y", "cohort.csv", "PN(X, Y)", "--individuals", "out.csv", "--people", "new.csv"]
    assert (
        main([*line, "--covariates", "C"]) == 0 and "1 of the 2 people are unlike" in capsys.readouterr().err
    )
    written = pd.read_csv("out.csv")
    assert written["row"].tolist() == [1, 2] and written["unlike"].tolist() == [False, True]
    assert written.loc[0, ["lower", "upper"]].tolist() == approx(
        by_stratum("X -> Y", "PN(X, Y)")["c1"], abs=0.03
    )
