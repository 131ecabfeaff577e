"""Formulas, strict workbooks, and rows of totals or of units."""

import datetime
import io
import random
import zipfile

import openpyxl
import pandas as pd
import pytest

from credalnet import DataWarning, InputError
from credalnet.tables import read_rows, read_table
from tests.files.test_fuzz import PIECES, mutated

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [["X", "Y", "Z"], [0, 0, 1], [0, 1, 1], ["=A2+1", "=B3", "=C2"]]
STRICT = {
    "http://schemas.openxmlformats.org/spreadsheetml/2006/main": "http://purl.oclc.org/ooxml/spreadsheetml/main",
    "http://schemas.openxmlformats.org/officeDocument/2006/": "http://purl.oclc.org/ooxml/officeDocument/",
}


def workbook(path, rows, changes=None):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(packed)
    with zipfile.ZipFile(packed) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for old, new in (changes or {}).items():
                text = text.replace(old, new)
            target.writestr(name, text)
    return path


def test_formulas_without_values_are_named(tmp_path):
    with pytest.raises(InputError, match="formulas in A4, B4 of the sheet 'Sheet' have no saved value"):
        read_table(workbook(tmp_path / "t", ROWS), ["X", "Y"])
    with pytest.raises(InputError, match=r"formula in B4 .* only a zero"):
        read_table(workbook(tmp_path / "t", ROWS, {"<v />": "<v>0</v>"}), ["Y"])
    with pytest.raises(InputError, match="formula in B1"):
        read_table(workbook(tmp_path / "t", [["X", '="Y"'], [0, 1]]), ["X", "Y"])
    assert read_table(workbook(tmp_path / "t", [["X", "Z"], [1, "=A2"]]), ["X"]).weights.tolist() == [1]


@pytest.mark.parametrize(
    "form", [{}, STRICT, {"</worksheet>": '<extLst><ext uri="{0}"/></extLst></worksheet>'}]
)
def test_saved_values_are_read(tmp_path, form):
    values = {"A2+1</f><v />": "A2+1</f><v>1</v>", "B3</f><v />": "B3</f><v>0</v>"}
    counts = read_table(workbook(tmp_path / "t", ROWS, values | form), ["X", "Y"])
    assert counts.table(["X", "Y"]).tolist() == [[1, 1], [1, 0]]


def test_kinds_of_cell(tmp_path):
    rows = [["Day", "At", "Dose"], [datetime.date(2024, 2, 29), datetime.time(6, 30), 0.1]]
    counts = read_table(workbook(tmp_path / "t", rows), rows[0])
    assert counts.states == {"Day": ("2024-02-29",), "At": ("06:30:00",), "Dose": (0.1,)}


def test_a_workbook_expands_no_entity(tmp_path):
    changes = {"<worksheet ": '<!DOCTYPE w [<!ENTITY a "1">]><worksheet ', "<v>1</v>": "<v>&a;</v>"}
    with pytest.raises(InputError, match="entity 'a' is not expanded"):
        read_table(workbook(tmp_path / "t", ROWS[:3], changes), ["X"])


def fuzz(path, seed, runs):
    """Damages the XML inside the archive, as damage to its bytes would only fail a checksum."""
    rng, accepted = random.Random(seed), 0
    with zipfile.ZipFile(workbook(path, [*ROWS[:3], ["a", datetime.date(2024, 1, 1), True]])) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist() if "theme" not in name}
    for _ in range(runs):
        chosen = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 8])
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                pieces = [*PIECES, '"XFE1"', '"9999999"', '"s"', '"d"', "<f/>", "<row/>", "<c/>"]
                archive.writestr(name, mutated(rng, text, pieces) if name == chosen else text)
        try:
            accepted += read_table(path, ["Z"]).weights.sum() > 0
        except InputError as error:
            assert "\n" not in str(error)
    return accepted


@pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
def test_damaged_workbooks_are_refused_or_valid(tmp_path):
    assert 0 < fuzz(tmp_path / "t", seed=0, runs=300) < 300


COUNTED = [["Site", "X", "Y", "n"], ["a", 0, 0, 5], ["a", 0, 1, 6], ["b", 1, 0, 7], ["b", 1, 1, 8]]
PEOPLE = [["Id", "X", "Y"], *([f"p{n}", n % 2, n // 6] for n in range(12))]


def csv(path, rows):
    path.write_text(
        "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
    )
    return path


@pytest.mark.parametrize("save", [csv, workbook])
@pytest.mark.parametrize("read", [read_table, read_rows])
@pytest.mark.parametrize("options", [{}, {"keep_missing": True}])
@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        ([*COUNTED, [None, "Total", None, 26]], "totals"),
        ([*COUNTED, ["Sum:", None, None, 26]], "totals"),
        ([*COUNTED, [None, None, None, 26]], "totals"),
        ([*COUNTED[:3], [None, "Subtotal", None, 11], *COUNTED[3:]], "totals"),
        ([*PEOPLE, ["Mean", 0.5, 0.5]], "totals"),
        ([*PEOPLE, [None, 6, 6]], "totals"),
        ([COUNTED[0], [None, None, None, "persons"], *COUNTED[1:]], "units"),
        ([COUNTED[0], [None, "(0/1)", None, "persons"], *COUNTED[1:]], "units"),
        ([COUNTED[0], [None, None, None, "-"], *COUNTED[1:]], "units"),
        ([PEOPLE[0], ["Who?", "Treated?", "Cured?"], *PEOPLE[1:]], "units"),
        ([PEOPLE[0], [None, "mg", None], *PEOPLE[1:]], "units"),
    ],
)
def test_stray_rows_are_named(tmp_path, save, read, options, rows, kind):
    with pytest.raises(InputError, match=f"looks like a row of {kind}"):
        read(save(tmp_path / "t", rows), ["X", "Y"], count="n" if "n" in rows[0] else None, **options)


def test_somebody_with_every_value_missing_is_not_lost_in_silence(tmp_path):
    rows = [["X", "Y"], [0, 1], [None, None], [1, 1]]
    with pytest.warns(DataWarning, match="line 3 has only separators"):
        assert read_table(csv(tmp_path / "t", rows), ["X", "Y"], keep_missing=True).weights.sum() == 3
    with pytest.warns(DataWarning, match="empty rows among the data"):
        read_table(workbook(tmp_path / "t", rows), ["X", "Y"], keep_missing=True)


def test_rows_that_only_resemble_them():
    frame = pd.DataFrame(
        {"Surgery": ["total", "partial", "total", None], "Y": [1, 0, None, None], "n": [1, 1, 1, 5]}
    )
    assert read_table(frame, ["Surgery", "Y"], count="n", keep_missing=True).weights.sum() == 8
    assert read_table(pd.DataFrame({"X": [0, 1, 2, 3]}), ["X"]).states["X"] == (0, 1, 2, 3)
