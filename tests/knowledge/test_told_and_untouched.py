"""What the user is told about a table, and what a call leaves alone."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import causal_frontend as cf
from credalnet import CredalSet, DataWarning, read_table
from tests.published import CONFOUNDED, table
from tests.tables.test_sheets import ROWS, workbook


def test_a_column_that_never_varies():
    with pytest.warns(DataWarning, match=r"Y never varies in the data.*Y \[selected\]"):
        assert cf.bounds("X -> Y", table("XY", [0, 5, 0, 7]), "ATE(X, Y)", count="n").upper == 0


@pytest.mark.parametrize("survey", [[0, 0, 0, 0, 4, 3, 2, 1], [4, 3, 2, 1, 4, 3, 2, 1]])
def test_a_trial_at_one_site(survey):
    trial = cf.Experiment(table("SXY", [6, 4, 7, 3, 0, 0, 0, 0]), "X", count="n")
    hint = "only S=0.*--experiment X,S"
    with pytest.warns(DataWarning, match="never varies"), pytest.raises(cf.IncompatibleDataError, match=hint):
        cf.bounds(
            f"S -> X; S -> Y; {CONFOUNDED}", table("SXY", survey), "P(Y(X=1)=1)", count="n", experiments=trial
        )


@pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
def test_no_call_touches_the_warning_filters(tmp_path, monkeypatch):
    path, data = workbook(tmp_path / "t", ROWS[:3]), table("XY", [5, 9, 8, 2])

    def work(_):
        read_table(path, ["X", "Y"])
        CredalSet.from_intervals([0.1, 0.6], [0.4, 0.9]).max_entropy()
        return cf.bounds(
            "X -> Y", data, "ATE(X, Y)", count="n", assume="monotone(X, Y)", on_incompatible="nearest"
        )

    work(0)  # libraries add filters of their own when they are imported
    filters, before, callers = warnings.filters, list(warnings.filters), []
    enter = warnings.catch_warnings.__enter__
    monkeypatch.setattr(
        warnings.catch_warnings, "__enter__", lambda self: callers.append(self) or enter(self)
    )
    with ThreadPoolExecutor(4) as pool:
        assert [each.upper for each in pool.map(work, range(8))] == pytest.approx([0] * 8)
    assert warnings.filters is filters and filters == before and not callers
