"""Rows with gaps, and tables that are read row by row."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from credalnet import DataWarning, InputError, learn
from credalnet.tables import TooManyStatesError, align, frames, read_rows, read_table, text

pytestmark = pytest.mark.filterwarnings("error::credalnet.DataWarning")

GAPS = pd.DataFrame({"X": [0, 1, None, 1, 1], "Y": ["a", None, "b", "b", "NA"], "n": [1, 2, 4, 8, 16]})


def test_gaps_are_kept():
    counts = read_table(GAPS, ["X", "Y"], count="n", keep_missing=True)
    assert counts.codes.tolist() == [[-1, 1], [0, 0], [1, -1], [1, 1]]
    assert counts.weights.tolist() == [4, 1, 18, 8]
    assert counts.table(["X", "Y"]).tolist() == [[1, 0], [0, 8]]
    assert counts.table(["X"]).tolist() == [1, 26]
    assert counts.notes[0].startswith("kept 22 of 31 individuals")


def test_gaps_survive_recoding_and_need_a_choice_each_time():
    counts = read_table(GAPS, ["X", "Y"], count="n", keep_missing=True)
    aligned, _ = align([counts, read_table(pd.DataFrame({"Y": ["A1", "a", "b"]}), ["Y"])])
    assert aligned.codes.tolist() == [[-1, 2], [0, 1], [1, -1], [1, 2]]
    assert read_table(counts, ["X"], keep_missing=True).codes.tolist() == [[-1], [0], [1]]
    with pytest.warns(DataWarning, match="dropped 4 of 31 individuals"):
        assert not read_table(counts, ["X"], drop_missing=True).has_gaps
    with pytest.raises(InputError, match=r"keep_missing.*completely at random"):
        read_table(counts, ["X"])


def test_what_cannot_be_kept():
    with pytest.raises(InputError, match="needs a count"):
        read_table(GAPS, ["Y"], count="X", keep_missing=True)
    with pytest.raises(InputError, match="no value in any row"):
        read_table(GAPS.assign(X=None), ["X"], count="n", keep_missing=True)
    with pytest.raises(InputError, match="drop_missing") as caught:
        learn({"X": []}, GAPS, count="n")
    assert "keep_missing" not in str(caught.value)


FORMS = {
    "pandas": lambda frame, path: frame,
    "polars": lambda frame, path: pl.DataFrame(frame.to_dict("list"), strict=False),
    "csv": lambda frame, path: frame.to_csv(path, index=False) or path,
    "decimal commas": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", na_rep="NA") or path,
    "parquet": lambda frame, path: frame.to_parquet(path) or path,
    "stata": lambda frame, path: frame.astype({"dose": "float32"}).to_stata(path) or path,
}


@pytest.mark.parametrize("form", FORMS)
def test_rows_come_back_as_they_were_written(form, tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "BLOCK_ROWS", 100)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 4000)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "score": rng.normal(size=1500),
            "dose": rng.uniform(0, 9, 1500).round(3),
            "income": rng.integers(1000, 90_000, 1500),
            "town": [f"t{n}" for n in rng.permutation(1500)],
            "ill": rng.choice(["Yes", "no"], 1500),
        }
    )
    frame.loc[[3, 1400], "score"], frame.loc[[5, 1300], "income"] = np.nan, -99
    source = FORMS[form](frame, tmp_path / "table")
    rows = read_rows(source, frame.columns, keep_missing=True, missing=[-99])
    for name in ("score", "dose", "income"):
        np.testing.assert_array_equal(rows.numbers(name), frame[name].replace(-99, np.nan))
    assert rows.numbers("ill").tolist() == (frame.ill == "Yes").tolist()
    codes, states = rows.coded("town")
    assert [states[code] for code in codes] == frame.town.tolist() and not rows.is_numeric("town")
    codes, states = rows.coded("income")
    assert [(*states, -99)[code] for code in codes] == frame.income.tolist()
    with pytest.warns(DataWarning) as caught:
        rows = read_rows(source, ["score", "income"], drop_missing=True)
    assert "dropped 2 of 1,500 rows" in str(caught[0].message) and "holds -99" in str(caught[1].message)
    assert rows.numbers("score").tolist() == frame.score.dropna().tolist()
    with pytest.raises(TooManyStatesError) as refused:
        read_table(source, ["ill", "dose"])
    assert refused.value.column == "dose"


def test_a_word_among_measurements():
    frame = pd.DataFrame({"age": [*map(str, range(20, 400)), "old"], "n": 2})
    with pytest.raises(InputError, match=r"'old' \(row 381\) among numbers"):
        read_rows(frame, ["age"], count="n")
    assert read_rows(frame, ["age"], count="n", missing=["old"], keep_missing=True).counts.sum() == 762
