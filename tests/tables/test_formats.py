"""Frames, and Excel, Parquet and Stata files."""

import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from credalnet import DataWarning, InputError, TooLargeError
from credalnet.tables import frames, limits, read_table

pytestmark = pytest.mark.filterwarnings("error::credalnet.DataWarning")

LEVELS = ["low", "mid", "high"]
DATA = {"Dose": ["high", "low", "high", "low"], "Y": [True, False, False, False], "n": [5, 2, 1, 4]}


def pandas_frame(ordered=True):
    return pd.DataFrame(DATA).astype({"Dose": pd.CategoricalDtype(LEVELS, ordered)})


def polars_frame():
    return pl.DataFrame(DATA, schema_overrides={"Dose": pl.Enum(LEVELS)})


def saved(write, path, **options):
    write(path, **options)
    return path


SOURCES = {
    "pandas": lambda path: pandas_frame(),
    "pandas index": lambda path: pandas_frame().set_index(["Dose", "Y"]),
    "pandas series": lambda path: pandas_frame().groupby(["Dose", "Y"], observed=True)["n"].sum(),
    "pandas nullable": lambda path: pandas_frame().convert_dtypes(),
    "polars": lambda path: polars_frame(),
    "parquet from pandas": lambda path: saved(pandas_frame().to_parquet, path, row_group_size=2),
    "parquet from polars": lambda path: saved(polars_frame().write_parquet, path),
    "old stata": lambda path: saved(pandas_frame().to_stata, path.with_suffix(".dta"), version=114),
    "stata": lambda path: saved(pandas_frame().to_stata, path, version=118),
}


@pytest.mark.parametrize("form", SOURCES)
def test_categories_keep_their_order(form, tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "BLOCK_ROWS", 1)
    counts = read_table(SOURCES[form](tmp_path / "table"), ["Dose", "Y"], count="n")
    assert counts.states == {"Dose": tuple(LEVELS), "Y": (0, 1)}
    assert counts.ordered == {"Dose", "Y"}
    assert counts.table(["Dose", "Y"]).tolist() == [[6, 0], [0, 0], [1, 5]]


@pytest.mark.parametrize("form", ["pandas", "polars", "parquet from pandas", "stata"])
def test_counts_that_were_not_named_warn(form, tmp_path):
    with pytest.warns(DataWarning, match="'n' looks like counts"):
        read_table(SOURCES[form](tmp_path / "table"), ["Dose", "Y"])


def test_unordered_categories():
    counts = read_table(pandas_frame(ordered=False), ["Dose"], count="n")
    assert (counts.states["Dose"], counts.ordered) == (tuple(LEVELS), set())
    arrivals = pl.DataFrame({"X": ["b", "a"]}, schema={"X": pl.Categorical})
    assert read_table(arrivals, ["X"]).states["X"] == ("a", "b")
    binned = pd.DataFrame({"X": pd.cut([3, 30], [0, 5, 10, 50])})
    assert read_table(binned, ["X"]).states["X"] == ("(0, 5]", "(5, 10]", "(10, 50]")


def test_declared_states_may_leave_out_unused_categories():
    counts = read_table(pandas_frame(), ["Dose"], count="n", states={"Dose": ["high", "low"]})
    assert counts.table(["Dose"]).tolist() == [6, 6]


@pytest.mark.parametrize("library", [pd, pl])
def test_typed_columns(library):
    data = {"X": np.float32([0.1, 0.1, 2]), "W": ["1 000", "2", "0,5"], "messy": [[1], [], None]}
    counts = read_table(library.DataFrame(data), ["X"], count="W")
    assert (counts.states["X"], counts.weights.tolist()) == ((0.1, 2.0), [1002, 0.5])
    with pytest.raises(InputError, match="'messy' holds lists"):
        read_table(library.DataFrame(data), ["messy"])
    with pytest.raises(InputError, match=r"-1 \(row 2\), which is not a count"):
        read_table(library.DataFrame({"X": [0, 1], "n": [1, -1]}), ["X"], count="n")
    with pytest.raises(InputError, match="no rows"):
        read_table(library.DataFrame({"X": []}), ["X"])


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("values", [[1.0, float("nan")], [1, None], [True, None], ["yes", None], ["1", "NA"]])
def test_missing_values(library, values):
    frame = library.DataFrame({"X": values})
    with pytest.raises(InputError, match=r"'X' is empty or NA in 1 row .*row 2"):
        read_table(frame, ["X"])
    with pytest.warns(DataWarning, match="dropped 1 of 2"):
        assert read_table(frame, ["X"], drop_missing=True).table(["X"]).tolist() == [0, 1]


def test_without_pyarrow(tmp_path, monkeypatch):
    path = saved(polars_frame().write_parquet, tmp_path / "table.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert read_table(polars_frame(), ["Dose", "Y"], count="n").weights.tolist() == [6, 1, 5]
    with pytest.raises(InputError, match=r"credalnet\[parquet\]"):
        read_table(path, ["Y"])


def test_stata_value_labels(tmp_path):
    frame = pd.DataFrame({"A": [1, 2, 2], "B": [0, 1, 1], "C": [1, 2, 9], "D": [1, 2, 3]})
    labels = {
        "A": {1: "Yes", 2: "No"},
        "B": {9: "Refused"},
        "C": {1: "z", 2: "a", 9: "a"},
        "D": {1: "low", 3: "high"},
    }
    path = saved(frame.to_stata, tmp_path / "table.dta", value_labels=labels, write_index=False)
    counts = read_table(path, ["A", "B", "C"], optional=["D"], states={"D": ["low", 2, "high"]})
    assert counts.states == {"A": (0, 1), "B": (0, 1), "C": ("z", "a"), "D": ("low", 2, "high")}
    assert counts.codes.tolist() == [[0, 1, 1, 1], [0, 1, 1, 2], [1, 0, 0, 0]]


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        return saved(book.save, tmp_path / "table.xlsx")

    return workbook


def test_excel(workbook):
    rows = [["A trial"], [], [None, " x", 3, "N"], [None, True, "no", "1 200"], [], [None, 0, 1.0, 7, "note"]]
    counts = read_table(workbook(About=[["Read me"]], Data=rows), ["X", 3], count="n")
    assert counts.table(["X", 3]).tolist() == [[0, 7], [1200, 0]]
    with pytest.raises(InputError, match=r"'X' is empty or NA in 2 rows \(first: '#N/A' \(row 3\)"):
        read_table(workbook(Data=[["X", "Y"], [0, 0], ["#N/A", 1], [None, 1]]), ["X", "Y"])


def test_choosing_a_sheet(workbook):
    path = workbook(First=[["X"], [0]], Second=[["X"], [1]], Blank=[])
    assert read_table(path, ["X"], sheet="second").codes.tolist() == [[1]]
    for sheet, message in [
        (None, "choose one with sheet"),
        ("Secnd", "mean 'Second'"),
        ("Blank", "is empty"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(path, ["X"], sheet=sheet)


@pytest.mark.parametrize("limit", ["MAX_WORKBOOK_BYTES", "MAX_UNPACKED_WORKBOOK_BYTES", "MAX_SHEET_ROWS"])
def test_workbook_limits(workbook, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(TooLargeError, match="save the sheet as CSV"):
        read_table(workbook(Data=[["X"], [0], [1]]), ["X"])


def test_parquet_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_ROW_GROUP_BYTES", 2)
    with pytest.raises(TooLargeError, match="row group"):
        read_table(SOURCES["parquet from pandas"](tmp_path / "table"), ["Y"])


def test_damaged_files(tmp_path, workbook):
    paths = [SOURCES[form](tmp_path / form) for form in ("parquet from pandas", "stata")]
    for path in [*paths, workbook(Data=[["Y"], [0]])]:
        path.write_bytes(path.read_bytes()[:300])
        with pytest.raises(InputError, match="is not a readable"):
            read_table(path, ["Y"])
    with zipfile.ZipFile(tmp_path / "table.ods", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match=r"not an \.xlsx workbook"):
        read_table(tmp_path / "table.ods", ["Y"])
