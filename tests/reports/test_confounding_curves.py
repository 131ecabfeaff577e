"""The analysis of hidden confounding, against Tan's bounds in closed form."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy.optimize import brentq
from scipy.special import expit

import causal_frontend as cf
from causal_frontend.cli import main
from causal_frontend.reports.sensitivity import sweep as sweeps
from causal_frontend.reports.sensitivity.points import Point, interpolated
from credalnet import DataWarning, InputError, TimeLimitError
from tests.studies import BOW

LIMIT = "confounding(X, Y) <= t"


def table(treated, untreated, size=1000):
    counts = np.rint(size * np.array([treated, 1 - treated, untreated, 1 - untreated])).astype(int)
    return pd.DataFrame({"X": [1, 1, 0, 0], "Y": [1, 0, 1, 0], "n": counts})


def study_of(treated, untreated, size=1000, graph="X -> Y", **options):
    return cf.Study(graph, table(treated, untreated, size), count="n", **options)


def least_effect(treated, untreated, share, limit):
    """Each arm's unseen risk goes as far as the limit on either outcome lets it."""
    low = np.maximum(treated / limit, 1 - limit * (1 - treated))
    high = np.minimum(untreated * limit, 1 - (1 - untreated) / limit)
    return np.mean(share * (treated - high) + (1 - share) * (low - untreated))


def test_a_table_gets_the_hidden_cause_and_a_range_that_holds_the_breakdown_point():
    study = study_of(0.4, 0.15)
    sweep = study.confounding("ATE(X, Y)", confidence=None)
    assert study.model.exogenous == () and study.bounds("ATE(X, Y)").identified
    assert [sweep.curve[0].t, sweep.curve[-1].t] == [1, 3]
    assert [p.lower for p in sweep.curve] == approx([least_effect(0.4, 0.15, 0.5, p.t) for p in sweep.curve])
    assert sweep.breakdown(0) == approx(0.4 / 0.15, abs=1e-4)
    assert sweep.calibration == () and sweep.e_value is None
    assert sweep.conclusion() == (
        "Without hidden confounding, the average effect of X=1 on Y=1 is 0.25 (sampling error aside); to "
        "bring it to 0, hidden confounding would have to change the odds of X by a factor of 2.67."
    )


def test_the_studys_own_limit_on_the_pair_gives_way():
    study = study_of(0.3, 0.2, graph=BOW, assume="confounding(X, Y) <= 1.1")
    assert study.confounding("ATE(X, Y)", confidence=None).breakdown(0) == approx(1.5, abs=1e-4)


@pytest.mark.parametrize("ends", [(2, 3), (2, 1)])
def test_a_conclusion_starts_from_no_confounding_wherever_the_curve_does(ends):
    sweep = study_of(0.3, 0.2, graph=BOW).sensitivity("ATE(X, Y)", LIMIT, *ends, points=2)
    assert " is 0.1 " in sweep.conclusion() and sweep.conclusion().endswith("a factor of 1.5.")


def test_a_multiple_of_t_is_not_on_the_scale():
    sweep = study_of(0.3, 0.2, graph=BOW).sensitivity(
        "RR(X, Y)", "confounding(X, Y) <= 2 * t", 0.5, 1, points=2
    )
    assert sweep.e_value is None and sweep.conclusion().startswith("The bounds first hold 1 at t = 0.75")


def test_conclusions_claim_no_more_than_was_found():
    def said(*risks, size=1000, **options):
        study = study_of(*risks, size, BOW)
        return study.sensitivity("ATE(X, Y)", LIMIT, 1, 2, points=2, **options).conclusion()

    assert "nothing to overturn" in said(0.2, 0.2)
    assert "a factor of up to 2 does not bring it to 0" in said(0.5, 0.1)
    assert "no effect is established" in said(0.3, 0.2, size=50, asymptotic=True)
    trial = cf.Experiment(table(0.28, 0.22), "X", count="n")
    refuted = study_of(0.3, 0.2, graph=BOW, experiments=[trial]).sensitivity(
        "ATE(X, Y)", LIMIT, 1, 2, points=2
    )
    assert "the data refute the model" in refuted.conclusion()


def test_a_bracket_is_told_as_one(monkeypatch):
    def late(*arguments):
        raise TimeLimitError("the time ran out")

    sweep = study_of(0.3, 0.2, graph=BOW).sensitivity("ATE(X, Y)", LIMIT, 1, 2.2, points=4)
    monkeypatch.setattr(sweeps, "answer", late)
    assert sweep.conclusion().endswith("a factor known only to be between 1.4 and 1.8.")


@pytest.mark.parametrize("risks", [(0.4, 0.2), (0.2, 0.4)])
def test_e_values(risks):
    study = study_of(*risks, graph=BOW)
    sweep = study.sensitivity("RR(X, Y)", LIMIT, 1, 3, points=2, asymptotic=True)
    nearest = 2 * math.exp(-1.96 * math.sqrt(0.6 / 400 + 0.8 / 200))
    assert sweep.e_value == approx((2 + math.sqrt(2), nearest + math.sqrt(nearest * (nearest - 1))), rel=0.01)
    assert "Its scale is not that of Γ" in str(sweep.e_value)
    assert study.sensitivity("OR(X, Y)", LIMIT, 1, 3, points=2).e_value is None


@pytest.mark.parametrize(
    ("margin", "most"),
    [(lambda t: math.log(1.27 / t), 3), (lambda t: max(1.27 - t, 0), 14)],
    ids=["smooth", "flat"],
)
def test_interpolation_takes_few_probes_and_is_not_misled_by_a_flat_end(margin, most):
    tried = []

    def probe(t):
        tried.append(t)
        return Point(t, "estimated", margin(t))

    def guess(left, right):
        return left.t + left.lower / (left.lower - right.lower) * (right.t - left.t)

    left, right = interpolated(probe(1.2), probe(1.3), lambda p: p.lower > 0, probe, guess, 0.004, 36)
    assert left.t <= 1.27 <= right.t <= left.t + 0.004 and len(tried) - 2 <= most


@pytest.fixture(scope="module")
def cohort():
    rng, size = np.random.default_rng(0), 8000
    rows = pd.DataFrame(rng.integers(2, size=(size, 3)), columns=["old", "$sex$", "noise"])
    rows["X"] = (rng.random(size) < expit(1.6 * rows.old + 0.45 * rows["$sex$"] - 1.1)) * 1
    rows["Y"] = (rng.random(size) < 0.2 + 0.1 * rows.old + 0.12 * rows.X) * 1
    return rows


def test_the_flag_does_it_all(cohort, tmp_path, capsys):
    cohort.to_csv(data := tmp_path / "cohort.csv", index=False)
    files = [
        word
        for flag, end in [("--csv", "csv"), ("--plot", "svg"), ("--report", "html")]
        for word in (flag, str(tmp_path / f"out.{end}"))
    ]
    asked = ["X -> Y", str(data), "ATE(X, Y)", "--covariates", "old,$sex$,noise", "--confounding", "--json"]
    assert main([*asked, *files]) == 0
    result = json.loads(capsys.readouterr().out)
    result = result[0] if isinstance(result, list) else result
    found = result["sensitivity"]
    risks = cohort.groupby(["old", "X"]).Y.mean().unstack().loc[cohort.old].to_numpy()
    share = cohort.groupby(["old", "$sex$"]).X.transform("mean").to_numpy()
    expected = brentq(lambda limit: least_effect(risks[:, 1], risks[:, 0], share, limit), 1, 3)
    assert found["plain_breakdown"] == approx(expected, abs=0.04)
    assert 1 < found["breakdown"] < found["plain_breakdown"]
    assert result["confidence"] == 0.95
    assert found["curve"][0]["plain_lower"] == approx(result["plain"]["lower"], abs=1e-4)
    assert [row["covariate"] for row in found["calibration"]] == ["old", "$sex$", "noise"]
    assert "which is more than $sex$ does" in found["conclusion"] and "old does more" in found["conclusion"]
    assert len(pd.read_csv(tmp_path / "out.csv")) == 11
    assert "confounding(X, Y)" in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_calibration_waits_until_it_is_asked_for_and_cannot_cost_the_curve(cohort, monkeypatch):
    def late(*arguments):
        raise TimeLimitError("the time ran out")

    study = cf.Study(BOW, cohort[:2000], covariates=["old", "$sex$"])
    sweep = study.sensitivity("ATE(X, Y)", LIMIT, 1, 1.9, points=2)
    with monkeypatch.context() as patch, pytest.warns(DataWarning, match="no calibration"):
        patch.setattr(sweeps, "strengths", late)
        assert "calibration" not in pickle.loads(pickle.dumps(sweep)).to_dict()
    assert sweep.calibration == tuple(study.calibration("X").itertuples(index=False))
    (names,) = sweep.plot(ax=Figure().add_subplot()).child_axes
    assert [label.get_text().split()[0] for label in names.get_xticklabels()] == ["old", "$sex$"]


def test_what_has_no_such_analysis_is_refused(tmp_path, capsys):
    study = study_of(0.3, 0.2)
    for query, message in {"P(Y=1)": "has none", "ATE(Y, X)": "no arrows lead"}.items():
        with pytest.raises(InputError, match=message):
            study.confounding(query)
    for largest in (1, 0.5, math.nan, "3"):
        with pytest.raises(InputError, match="above 1"):
            study.confounding("ATE(X, Y)", largest)
    with pytest.raises(InputError, match="sensitivity or confounding"):
        study.report(tmp_path / "a.html", "ATE(X, Y)", confounding=True, sensitivity=(LIMIT, 1, 2))
    assert main(["X -> Y", "data.csv", "--confounding", "ATE(X, Y)"]) == 2
    assert "put the flag after the queries" in capsys.readouterr().err
