"""What a referee reads on the page: the digits, the axes, the checks of an adjustment, and the methods."""

import math
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import causal_frontend as cf
from causal_frontend.reports.page import methods
from causal_frontend.reports.page.figures import Figures
from causal_frontend.reports.page.references import REFERENCES
from causal_frontend.sampling.diagnostics import Diagnostics, EstimatedBounds
from credalnet.backend import no_witnesses
from tests.reports.test_page import IMAGE, SCRIPT, read
from tests.sampling.cohorts import coin, discrete
from tests.studies import BOW

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
COUNTS = pd.DataFrame({"X": [1, 1, 0, 0], "Y": [1, 0, 1, 0], "n": [300, 100, 200, 400]})
NUMBER = r"-?\d+(?:\.\d+)?"


def cohort(size=360):
    rng = np.random.default_rng(0)
    age, site = rng.integers(20, 80, size), rng.choice(["a", "b", IMAGE], size)
    x = coin(rng, (age - 50) / 25)
    table = pd.DataFrame({SCRIPT: age, "site": site, "X": x, "Y": coin(rng, 1.6 * x + (age - 70) / 30)})
    return table.assign(w=rng.uniform(1, 3, size), village=np.arange(size) % 40, region=np.arange(size) % 2)


@pytest.fixture
def report(tmp_path):
    def written(study, queries, **options):
        results = study.report(tmp_path / "a.html", queries, **options)
        return results, read(tmp_path / "a.html"), (tmp_path / "a.html").read_text(encoding="utf-8")

    return written


def estimate(error, query="ATE(X, Y)"):
    diagnostics = Diagnostics({"ends": [{"standard_error": error}]})
    ends = {"lower": 0, "upper": 0, "outer": (0, 0)}
    return EstimatedBounds(
        **ends, query=query, method="", diagnostics=diagnostics, _witnesses=no_witnesses("")
    )


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-0.051889, 0.016, "-0.052"),
        (3.4053, 0.51, "3.4"),
        (0.3, 0.05, "0.30"),
        (1794.3, 670, "1800"),
        (-0.028, 0.51, "-0.03"),
        (0.123456, 0, "0.123456"),
        (math.inf, 1, "inf"),
    ],
)
def test_rounding(value, error, text):
    assert Figures(estimate(error)).value(value) == text


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.floats(-6, 6), st.floats(1e-4, 1e4), st.sampled_from([("ATE(X, Y)", 0), ("RR(X, Y)", 1)]))
def test_rounding_loses_little_and_keeps_the_side_of_no_effect(z, error, case):
    query, null = case
    shown = float(Figures(estimate(error, query)).value(null + z * error))
    assert abs(shown - null - z * error) <= error / 4
    assert abs(z) < 0.01 or np.sign(shown - null) == np.sign(z)


def test_a_difference_and_a_ratio_are_points_on_two_axes(report):
    _, page, markup = report(
        cf.Study("X -> Y", COUNTS, count="n"), ["ATE(X, Y)", "RR(X, Y)"], asymptotic=True
    )
    # Wald's interval: 3/4 - 1/3, with a standard error of 0.029.
    assert "estimated at 0.42 (95% confidence interval 0.36 to 0.47)" in page["Conclusion"]
    assert list(page)[:: len(page) - 1] == ["Conclusion", "Methods"]
    assert not re.search(r"\d\.\d{3}", page["Conclusion"] + page["Answers"])
    assert markup.count('aria-label="the scale"') == 2 and "excludes 1" in page["Conclusion"]
    # On a logarithmic scale, the interval of a ratio is symmetric about it.
    strip = re.findall(r'<svg[^>]*aria-label="2\.2.*?</svg>', markup)[0]
    left, right = map(float, re.findall(rf'x1="({NUMBER})" y1="15" x2="({NUMBER})"', strip)[0])
    assert float(re.findall(rf'points="\S+ ({NUMBER}),', strip)[0]) == approx((left + right) / 2, abs=0.2)


def test_means_in_other_units_have_other_axes(report):
    table = COUNTS.assign(Cost=[900, 100, 500, 100])
    study = cf.Study("X -> Y; X -> Cost; Y <-> Cost", table, count="n")
    markup = report(study, ["ATE(X, Y)", "ATE(X, Cost)", "P(Y=1)"])[2]
    assert markup.count('aria-label="the scale"') == 2


def test_a_survey_with_its_covariates_and_its_curve(report):
    table = cohort()
    design = {"weights": "w", "clusters": "village", "strata": "region"}
    study = cf.Study("X -> Y", table, covariates=[SCRIPT, "site"], **design)
    (found,), page, markup = report(study, "RR(X, Y)", confounding=2, seed=7)
    arms = [arm for _, arm in table.groupby("X")]
    means = [np.average(arm[SCRIPT], weights=arm.w) for arm in arms]
    spreads = [math.sqrt(np.cov(arm[SCRIPT], aweights=arm.w, ddof=0)) for arm in arms]
    cells = " ".join(f"{mean:.1f} ({spread:.1f})" for mean, spread in zip(means, spreads, strict=True))
    difference = abs(means[1] - means[0]) / math.sqrt(np.mean(np.square(spreads)))
    shares = " ".join(f"{100 * np.average(arm.site == IMAGE, weights=arm.w):.1f}%" for arm in arms)
    assert f"Individuals {len(arms[0])} {len(arms[1])}" in page["Covariates"]
    assert (
        f"{SCRIPT} {cells} {difference:.2f}" in page["Covariates"]
        and f"{IMAGE} {shares}" in page["Covariates"]
    )
    assert f"is {difference:.2f} before" in page["Balance"] and "fitted probability of X=1" in page["Overlap"]
    # The treated had the higher chances, and over everybody the chances average to the share treated.
    histograms = found.diagnostics.fit.histograms["Y", "X=1"]
    treated, others = histograms @ np.linspace(0.02, 0.98, histograms.shape[1])
    share = np.average(table.X, weights=table.w)
    assert others < treated and share * treated + (1 - share) * others == approx(share, abs=0.03)
    kish = table.w.sum() ** 2 / (table.w**2).sum()
    assert "40 independent clusters within 2 strata" in page["Data"] and f"size of {kish:.0f}" in page["Data"]
    assert page["Conclusion"].startswith("Adjusted for") and "E-value" in page["Sensitivity"]
    assert f"{SCRIPT} {study.calibration('X', seed=7).strength[0]:.3g}" in page["Sensitivity"]
    assert not re.search("<script|<img", markup)
    said = "augmented inverse", "kept clusters whole", "Binder DA", "Tan Z", "VanderWeele TJ", "random seed 7"
    assert [each for each in (*said, version("credalnet")) if each not in page["Methods"]] == []
    assert not re.search("sharp:|Clopper", page["Methods"])


@pytest.mark.parametrize("assumed", [(), "confounding(X, Y) <= 1.5"])
def test_the_adjusted_estimate_is_never_omitted(report, assumed):
    options = {"covariates": [SCRIPT]}
    usual = cf.bounds("X -> Y", cohort(), "ATE(X, Y)", confidence=0.95, **options)
    page = report(cf.Study(BOW, cohort(), assume=assumed, **options), "ATE(X, Y)", confidence=0.95)[1]
    pattern = rf"Adjusted estimate .*? ({NUMBER}) estimated 95% confidence \[({NUMBER}), ({NUMBER})\]"
    shown = list(map(float, re.search(pattern, page["Answer"]).groups()))
    assert shown == approx([usual.plain.lower, usual.lower, usual.upper], abs=0.011)
    assert "With no hidden confounding" in page["Conclusion"] and "Ji W" in page["Methods"]


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, "No allowance", "confidence|Clopper"),
        ({"confidence": 0.9}, "90% confidence interval holds at any sample size", "large-sample"),
        ({"asymptotic": True}, "for the bounds is a large-sample one", "Clopper"),
    ],
)
def test_the_methods_of_a_table(report, options, said, unsaid):
    study = cf.Study(BOW, COUNTS, count="n", assume="confounding(X, Y) <= 2")
    page = report(study, "ATE(X, Y)", **options)[1]
    assert said in page["Methods"] and "1,000 individuals" in page["Methods"] and "Tan Z" in page["Methods"]
    assert not re.search(f"{unsaid}|cross-fitting|Binder", page["Methods"])
    assert re.search(r"Unconfounded .* 0\.4(2|16667) identified", page["Answer"])


def test_a_trial_is_weighed_apart_from_the_observations(report):
    trial = cf.Experiment(discrete(200, 1, randomised=True), "X")
    page = report(cf.Study(BOW, discrete(300), covariates=["C"], experiments=[trial]), "PN(X, Y)")[1]
    assert "between X=0 and X=1 is" in page["Balance"] and "(do X) and the population is" in page["Balance"]
    assert page["Balance"].count("Of 1 term,") == 2 and "Adjusted estimate" not in page["Answer"]


def test_every_citation_has_its_reference():
    source = re.sub(r'"\s+f?"', "", Path(methods.__file__).read_text(encoding="utf-8"))
    assert set(re.findall(r"[A-Z]\w+(?: et al\.| and [A-Z]\w+)? (?:19|20)\d\d", source)) == set(REFERENCES)


def test_the_page_needs_neither_pandas_nor_matplotlib(tmp_path):
    cohort(120).rename(columns={SCRIPT: "age"}).to_csv(tmp_path / "cohort.csv", index=False)
    code = (
        "import sys; sys.modules.update(pandas=None, matplotlib=None); import causal_frontend as cf; "
        "cf.Study('X -> Y', 'cohort.csv', covariates=['age']).report('a.html', 'ATE(X, Y)')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert {"Covariates", "Balance", "Overlap"} <= set(read(tmp_path / "a.html"))
