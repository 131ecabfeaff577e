"""Clusters, strata, thin evidence, poor overlap and diagnostics, against textbook formulas."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import causal_frontend as cf
from credalnet import InputError
from tests.sampling.cohorts import Z95, coin, ends, lee, noted, trial

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.DataWarning")


def survey(seed=0, strata=6, clusters=8, rows=25):
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(strata * clusters), rows)
    x = rng.integers(2, size=len(unit))
    y = coin(rng, 0.4 * x + rng.normal(size=strata * clusters)[unit])
    columns = {"X": x, "Y": y, "stratum": unit // clusters, "unit": unit % clusters}
    return pd.DataFrame(columns).assign(w=1 + unit % 3, a=rng.normal(size=len(unit)))


def linearised(table, scores, groups):
    """The interval's half-width, as survey statisticians work it out."""
    totals = scores.groupby([table["stratum"], groups]).sum().groupby(level=0)
    return stats.t.ppf(0.975, totals.size().sum() - totals.ngroups) * np.sqrt(
        (totals.var() * totals.size()).sum()
    )


def interval(table, query="ATE(X, Y)", graph="X -> Y", **options):
    return cf.bounds(graph, table, query, confidence=0.95, asymptotic=True, **options)


def test_a_survey_gets_the_linearised_variance():
    table = survey()
    mean = np.average(table["Y"], weights=table["w"])
    scores = table["w"] * (table["Y"] - mean) / table["w"].sum()
    found = cf.bounds(
        "X -> Y", table, "P(Y=1)", weights="w", clusters="unit", strata="stratum", confidence=0.95
    )
    half = linearised(table, scores, table["unit"])
    assert ends(found) == approx((mean - half, mean + half)) and found.estimated
    assert found.diagnostics.ends["degrees_of_freedom"].tolist() == [42, 42]
    assert noted(found, "48 clusters in 6 strata")
    half = linearised(table, scores, table.index)
    assert ends(interval(table, "P(Y=1)", weights="w", strata="stratum")) == approx(
        (mean - half, mean + half), abs=1e-4
    )


@settings(max_examples=5)
@given(st.integers(0, 100))
def test_copies_within_a_cluster_add_nothing_and_its_name_does_not_matter(seed):
    table = survey(seed, strata=1, clusters=40)
    once = interval(table, "PNS(X, Y)", clusters="unit")
    copied = pd.concat([table] * 3).assign(unit=lambda t: "v" + (99 - t["unit"]).astype(str))
    assert ends(interval(copied, "PNS(X, Y)", clusters="unit")) == approx(ends(once), abs=2e-3)
    counted = table.groupby(["X", "Y", "unit"]).size().reset_index(name="n")
    assert ends(interval(counted, "PNS(X, Y)", clusters="unit", count="n")) == approx(ends(once), abs=1e-9)


def test_clusters_serve_covariates_selection_and_curves():
    table = survey(strata=1, clusters=40).assign(X=lambda t: t["unit"] % 2)
    plain = interval(table, clusters="unit")
    assert plain.upper - plain.lower > 1.8 * np.ptp(ends(interval(table)))
    assert ends(interval(table, clusters="unit", covariates=["a"])) == approx(ends(plain), abs=0.02)
    odds = interval(table, "OR(X, Y)", clusters="unit")
    selected = interval(table, "OR(X, Y)", "X -> Y -> S; S [selected]", clusters="unit")
    assert ends(selected) == approx(ends(odds), rel=0.03)
    study = cf.Study("X -> Y", table, clusters="unit")
    curve = study.sensitivity("ATE(X, Y)", "PNS(X, Y) <= t", 0.9, 1, points=2, confidence=0.95).curve
    assert (curve[-1].lower, curve[-1].upper) == approx(ends(plain), abs=0.02)


def test_few_clusters_are_noted():
    assert noted(interval(survey(strata=1), clusters="unit"), "only 7 degrees of freedom")


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (
            lambda t: t[(t["stratum"] != 2) | (t["unit"] == 0)],
            {"strata": "stratum"},
            "stratum=2 has only one cluster",
        ),
        (lambda t: t.assign(unit=t["unit"].where(t.index != 3)), {}, "'unit' is empty in 1 of"),
        (
            lambda t: t.assign(unit=t["unit"].where(t.index != 3)),
            {"keep_missing": True},
            "'unit' is empty in 1 of",
        ),
        (lambda t: t.assign(unit=1), {}, "only one cluster"),
        (lambda t: t, {"strata": "unit"}, "both the clusters and the strata"),
        (lambda t: t, {"strata": ["a", "b"]}, "name of one column"),
    ],
)
def test_a_bad_design_is_refused(change, options, words):
    with pytest.raises(InputError, match=words):
        interval(change(survey()), clusters="unit", **options)


def counts(*cells):
    return pd.DataFrame({"X": [0, 0, 1, 1], "Y": [0, 1, 0, 1], "n": cells})


def test_an_arm_without_events_gets_about_wilsons_limit():
    found = interval(counts(9800, 200, 60, 0), "P(Y(X=1)=1)", count="n")
    assert ends(found) == approx((0, Z95**2 / (60 + Z95**2)), rel=0.05)
    assert noted(found, "X=1 that the answer rests on count as 60, and 0 of them have Y=1")
    rng = np.random.default_rng(0)
    rows = counts(2940, 60, 60, 0).pipe(lambda t: t.loc[t.index.repeat(t["n"])])
    assert interval(rows.assign(a=rng.normal(size=len(rows))), covariates=["a"]).upper > 0.03


def test_a_single_heavy_row_or_treated_cluster_says_next_to_nothing():
    table = survey(strata=1, clusters=30)
    heavy = interval(table.assign(w=[1e6, *[1] * (len(table) - 1)]), weights="w")
    lone = interval(table.assign(X=(table["unit"] == 0).astype(int)), clusters="unit")
    assert min(np.ptp(ends(heavy)), np.ptp(ends(lone))) > 1
    assert noted(heavy, "count as 1") and noted(lone, "in 1 clusters")


def test_a_subgroup_counts_its_own_rows():
    table = survey().assign(g=lambda t: (t.index < 12).astype(int))
    table.loc[:11, "X"] = [1] + [0] * 11
    found = interval(table, "ATE(X, Y | g=1)", covariates=["g", "a"])
    assert np.ptp(ends(found)) > 1 and noted(found, "with X=0, 1 with X=1")


def test_covariates_that_say_nothing_leave_lees_bounds_as_they_are():
    rng = np.random.default_rng(5)
    table = trial(3000).assign(**{name: rng.normal(size=3000) for name in "abcd"})
    table["R"] = (rng.random(3000) < 0.6 + 0.02 * table["X"] + 0.05 * np.sign(table["a"])).astype(int)
    table["Y"] = np.exp(table["Y"] / 2)
    query, graph = "ATE(X, Y | R(X=0)=1, R(X=1)=1)", "X -> R; X -> Y; R <-> Y"
    found = interval(table, query, graph, covariates=list("abcd"), assume="monotone(X, R)")
    assert np.ptp(ends(found.plain)) < np.ptp(lee(table)) + found.diagnostics.ends["standard_error"].max()


@pytest.fixture(scope="module")
def separated():
    """A quarter of the people are never treated, and the treatment would harm them."""
    rng = np.random.default_rng(1)
    g = rng.integers(4, size=4000)
    x = (g > 0) * rng.integers(2, size=4000)
    return pd.DataFrame(
        {"g": ["abcd"[each] for each in g], "X": x, "Y": (rng.random(4000) < 0.3 + 0.2 * x).astype(int)}
    )


def test_poor_overlap_is_bounded_as_a_context_without_data(separated):
    warned = interval(separated, covariates=["g"])
    assert noted(warned, "on_poor_overlap='bound'") and warned.plain.upper == approx(warned.plain.lower)
    bounded = interval(separated, covariates=["g"], on_poor_overlap="bound")
    exact = cf.bounds("g -> X -> Y; g -> Y", separated, "ATE(X, Y)")
    assert ends(bounded.plain) == approx(ends(exact), abs=0.01) and noted(bounded, "overlap was bounded")
    with pytest.raises(InputError, match="is about covariates"):
        interval(separated, on_poor_overlap="bound")


def test_the_diagnostics():
    rng = np.random.default_rng(2)
    g = rng.integers(2, size=4000)
    table = pd.DataFrame(
        {"g": g, "X": (rng.random(4000) < 0.2 + 0.4 * g).astype(int), "Y": coin(rng, g - 0.5)}
    )
    found = interval(table, covariates=["g"])
    checks, (untreated, treated) = found.diagnostics, (arm for _, arm in table.groupby("X"))
    assert checks.ends["standard_error"].tolist() == approx([np.ptp(ends(found)) / 2 / Z95] * 2)
    weights = 1 / table.groupby("g")["X"].transform("mean")[treated.index]
    assert checks.arms.set_index("arm").loc["X=1", ["rows", "effective_rows"]].tolist() == approx(
        [len(treated), weights.sum() ** 2 / (weights**2).sum()], rel=0.02
    )
    assert checks.propensities.set_index("arm").loc["X=1", ["min", "max"]].tolist() == approx(
        [0.2, 0.6], abs=0.03
    )
    before = (treated["g"].mean() - untreated["g"].mean()) / np.sqrt(
        (treated["g"].var() + untreated["g"].var()) / 2
    )
    assert checks.balance[["before", "after"]].to_numpy()[0] == approx([before, 0], abs=0.02)
    assert len(json.loads(json.dumps(found.to_dict(), allow_nan=False))["diagnostics"]["arms"]) == 2


def bootstrap_errors(cells, ends_of):
    draws = np.random.default_rng(0).multinomial(cells.sum(), cells.ravel() / cells.sum(), 4000)
    return np.std([ends_of(draw.reshape(cells.shape)) for draw in draws], axis=0)


def test_selection_gets_its_errors_from_the_multipliers():
    def effects(cells):
        joint = [cells / cells.sum(axis=0) * [1 - prevalence, prevalence] for prevalence in (0.03, 0.2)]
        return [np.diff(each[:, 1] / each.sum(axis=1))[0] for each in joint]

    cells, assume = np.array([[900, 350], [400, 650]]), ["P(Y=1) >= 0.03", "P(Y=1) <= 0.2"]
    found = interval(counts(*cells.ravel()), graph="X -> Y -> S; S [selected]", count="n", assume=assume)
    assert found.method == "envelope" and ends(found.plain) == approx(effects(cells))
    assert found.diagnostics.ends["standard_error"].tolist() == approx(
        bootstrap_errors(cells, effects), rel=0.05
    )


def test_dropout_at_random_is_as_precise_as_its_formula():
    def effect(cells):
        risks = cells[..., 1] / cells[..., :2].sum(axis=2)
        return np.diff((risks * cells.sum(axis=2)).sum(axis=1) / cells.sum(axis=(1, 2)))[0]

    cells = np.array([[[900, 300, 120], [150, 170, 400]], [[400, 310, 80], [200, 330, 610]]])
    rows = [(x, w, int(y is None), y) for x in (0, 1) for w in (0, 1) for y in (0, 1, None)]
    table = pd.DataFrame(rows, columns=list("XWSY")).assign(n=cells.ravel())
    found = interval(table, graph="X -> W -> S; X -> Y; W <-> Y", count="n", keep_missing=True)
    half = Z95 * bootstrap_errors(cells, effect)
    assert ends(found) == approx((effect(cells) - half, effect(cells) + half), abs=0.1 * half)
