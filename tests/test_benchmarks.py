"""The benchmarks' oracles and checks: a timed answer that is wrong must be caught. Nothing is timed here."""

import csv
import json
import os

import numpy as np
import pytest

import causal_frontend as cf
from benchmarks import known, problems, sweep
from benchmarks.__main__ import main, refreshed
from benchmarks.cases import Case, rrmse
from benchmarks.experiments.coverage import shortfall

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="each job runs in a fork")


def answer(lower, upper, outer=None, exact=True):
    return {"lower": lower, "upper": upper, "outer": outer or (lower, upper), "exact": exact}


def test_the_oracles_give_the_published_bounds():
    assert known.pns_given_covariates(problems.DRUG) == pytest.approx((0, 0.0146), abs=5e-5)
    assert known.ate_with_instrument(problems.LIPID) == pytest.approx((0.39, 0.78), abs=5e-3)
    names, joint = problems.asia()
    assert joint.take(1, names.index("Dyspnoea")).sum() == pytest.approx(0.436, abs=5e-4)
    assert known.splits_evenly([3, 1, 2]) and not known.splits_evenly([3, 1, 6])


@pytest.mark.parametrize("build", [problems.chain, problems.many_parents])
def test_the_package_agrees_with_the_formulas(build, tmp_path):
    case = build(tmp_path, 4)
    found = cf.bounds(**case.problem)
    assert (found.lower, found.upper) == pytest.approx(case.ends, abs=1e-7)


@pytest.mark.parametrize(
    ("given", "is_wrong"),
    [
        (answer(0.2, 0.6), False),
        (answer(0.3, 0.5, (0.1, 0.7), exact=False), False),
        (answer(0.3, 0.6), True),
        (answer(0.1, 0.6), True),
        (answer(0.3, 0.5, (0.1, 0.7)), True),
        ({"refuted": True}, True),
    ],
)
def test_an_answer_is_held_against_the_reference(given, is_wrong):
    assert bool(Case("case", "group", {}, "exact", (0.2, 0.6)).fault(given)) == is_wrong


def test_the_measures():
    assert rrmse((0.3, 0.5), (0.2, 0.6)) == pytest.approx(0.25)
    assert shortfall(420, 500) and not shortfall(470, 500)


def test_only_the_marked_part_of_a_page_is_refreshed():
    page = "a <!-- x -->old<!-- /x --> b <!-- y -->kept<!-- /y -->"
    assert refreshed(page, "x", r"new \1") == page.replace("old", "\n\nnew \\1\n\n")


@needs_fork
@pytest.mark.parametrize(("upper", "status"), [(0.014563, 0), (0.02, 1)])
def test_a_wrong_timed_answer_fails_the_run(upper, status, tmp_path):
    (folder := tmp_path / "cases").mkdir()
    problems.drug(folder)
    case = {"name": "drug", "group": "small", "model": problems.COVARIATE, "data": "drug.csv"}
    case |= {"query": "PNS(X, Y)", "reference": "exact", "lower": 0, "upper": upper}
    (folder / "cases.json").write_text(json.dumps([case]))
    assert main(["--quick", "--only", "causal", "--data", str(tmp_path), "--out", str(tmp_path)]) == status
    assert ("**Wrong:**" in (tmp_path / "causal.md").read_text(encoding="utf-8")) == bool(status)


@needs_fork
def test_the_experiments_run_and_draw(tmp_path):
    assert main(["--quick", "--only", "asia", "accuracy", "partition", "--out", str(tmp_path)]) == 0
    assert {"asia.csv", "accuracy.png", "partition.png"} <= {path.name for path in tmp_path.iterdir()}


def test_a_sweep_writes_a_row_for_each_problem_and_method(tmp_path):
    words = "polytree size --size 3 4 --states 3 --method auto approxlp --seeds 2 --seconds 30 --out"
    assert sweep.main([*words.split(), str(tmp_path / "out")]) == 0
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 8 and (tmp_path / "out.png").exists()
    assert np.all([row["exact"] == "True" for row in rows if row["method"] == "auto"])


@pytest.mark.parametrize(
    ("words", "message"),
    [("chain size --states 2", "has no values"), ("chain rows --rows 5", "the family chain has no rows")],
)
def test_a_bad_sweep_is_refused(words, message, tmp_path, capsys):
    assert sweep.main([*words.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
