"""Estimates, intervals without models, and unbounded ends, in every output."""

import argparse
import csv
import json
import math

import pytest
from matplotlib.figure import Figure

from causal_frontend.reports.explain import explainable
from causal_frontend.reports.ranking import ranked
from credalnet import Bounds, plot
from credalnet.commands.report import Report
from credalnet.result import BoundsList, no_witnesses


def result(query, lower, upper, **more):
    fixed = {"outer": (lower, upper), "method": "m", "_witnesses": no_witnesses("it is made up")}
    return Bounds(query=query, lower=lower, upper=upper, **fixed | more)


ESTIMATE = result("a", 0.2, 0.2, estimated=True)
OUTER = result("b", 0.1, 0.6, attained=False)
UNBOUNDED = result("c", 0.5, math.inf)
ALL = [ESTIMATE, OUTER, UNBOUNDED]


def delivered(capsys, **flags):
    options = {"csv": None, "json": False, "explain": False, "plot": None} | flags
    Report(argparse.Namespace(**options), []).deliver(ALL)
    return capsys.readouterr().out


def test_printing(capsys):
    assert list(map(repr, ALL)) == [
        "a = [0.2, 0.2] (estimated)",
        "b = [0.1, 0.6] (outer only)",
        "c = [0.5, inf] (exact)",
    ]
    for text in (delivered(capsys), BoundsList(ALL)._repr_html_()):
        assert all(word in text for word in ("estimated", "outer only", "[0.5, inf]"))
        assert "identified" not in text and "Proved within" not in text


def test_json_and_csv(capsys):
    rows = json.loads(delivered(capsys, json=True), parse_constant=pytest.fail)
    assert [(row["status"], row["exact"], row["upper"]) for row in rows] == [
        ("estimated", False, 0.2),
        ("outer only", False, 0.6),
        ("exact", True, None),
    ]
    rows = list(csv.DictReader(delivered(capsys, csv="-").splitlines()))
    assert [row["status"] for row in rows] == ["estimated", "outer only", "exact"]
    assert float(rows[2]["upper"]) == math.inf


def test_explanations_claim_no_models():
    assert "none is attained or proved" in explainable(ESTIMATE).explain()
    assert "no model was found" in explainable(OUTER).explain()


def test_ranking():
    assert ranked(ALL) == [UNBOUNDED, ESTIMATE, OUTER]


@pytest.mark.parametrize(
    ("shown", "legend"),
    [
        (ESTIMATE, ["estimated"]),
        (OUTER, ["proved to contain the bounds"]),
        (UNBOUNDED, ["exact bounds", "unbounded"]),
        (result("d", -math.inf, math.inf, attained=False), ["proved to contain the bounds", "unbounded"]),
    ],
)
def test_plots(shown, legend):
    ax = plot.intervals(shown, ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == legend
    assert all(math.isfinite(x) for line in ax.lines for x in line.get_xdata())
