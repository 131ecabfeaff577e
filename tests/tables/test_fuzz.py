"""Random tables against naive counting, and random damage against the promise of one clear error."""

import csv
import io
from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credalnet import InputError
from credalnet.tables import read_rows, read_table, text

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.DataWarning")

LABELS = ["a", "b, c", 'd "e"', "f;g", "Ünï", "a long label, variant p", "a long label, variant q"]
ROWS = st.lists(
    st.tuples(
        st.sampled_from(LABELS), st.integers(-2, 3), st.text('ab,;" é', max_size=5), st.integers(1, 9999)
    ),
    min_size=1,
    max_size=25,
)
PIECES = [
    *b'01,,;\t\n\n\r" .-',
    b"NA",
    b"X",
    b"yes",
    b"\xe9",
    b"\0",
    b"1,234",
    b"1e999",
    b"sep=",
    b"\xff\xfe",
    b"\x0b",
]
EDITS = st.lists(st.tuples(st.integers(0, 80), st.integers(0, 3), st.sampled_from(PIECES)), max_size=6)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "table.csv"

    def read(content, scan, block):
        path.write_bytes(content)
        with (
            patch.multiple(text, SCAN_FROM_CHARACTERS=0 if scan else 10**9, BLOCK_CHARACTERS=block),
            patch.object(text.limits, "MAX_LINES_ABOVE_HEADER", 3),
        ):
            return read_table(path, ["X", "Y"], count="n")

    return read


@settings(max_examples=80)
@given(
    rows=ROWS,
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    scan=st.booleans(),
    block=st.integers(1, 300),
)
def test_written_tables_are_read_back(read, rows, delimiter, quoting, end, encoding, scan, block):
    writer = csv.writer(out := io.StringIO(), delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows([("X", "Y", "note", "n"), *rows])
    counts = read(out.getvalue().encode(encoding), scan, block)
    expected = Counter()
    for x, y, _, n in rows:
        expected[x, y] += n
    cells = [(counts.states["X"][x], counts.states["Y"][y]) for x, y in counts.codes]
    assert list(zip(cells, counts.weights, strict=True)) == sorted(expected.items())


@settings(max_examples=40)
@given(st.permutations([f"{x},{i % 2},{1 / (i + 3)}" for i, x in enumerate(["a", "A", "b", " a", "B"] * 4)]))
def test_the_order_of_rows_does_not_matter(read, rows):
    one, other = (read("\n".join(["X,Y,n", *lines]).encode(), False, 999) for lines in (rows, sorted(rows)))
    assert one == other


@settings(max_examples=250)
@given(EDITS, st.integers(1, 40))
def test_damage_gives_a_table_or_one_line_and_both_parsers_agree(read, edits, block):
    content = bytearray(
        b'X,Y,n,note\n0,0,12,\n0,1,3,"p, q"\n1,0,4,r\n1,1,50,s\n0,0,1,t\n"1",1,2,u\n0,1,7,v\n'
    )
    for start, length, piece in edits:
        content[start : start + length] = piece if isinstance(piece, bytes) else bytes([piece])
    results = []
    for scan in (False, True):
        try:
            counts = read(content, scan, block)
        except InputError as error:
            assert len(str(error).splitlines()) == 1
            results.append(None)
        else:
            assert np.isfinite(counts.weights).all() and (counts.weights > 0).all()
            results.append(counts)
    assert results[0] == results[1]


NUMBERS = [
    "-.5",
    "3.",
    "1.2.3",
    "1-2",
    "-",
    '"4"',
    "123456789.12345",
    "0.12345678901234567",
    "1",
    "-2",
    "0,5",
    "0.25",
    "1,234",
    "1.234",
    "1 200",
    "1e3",
    "NA",
    "",
    "99",
    "x",
    "1_0",
    "inf",
    " 7",
]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(NUMBERS), min_size=1, max_size=6), st.sampled_from([None, ".", ","]))
def test_measurements_are_read_as_listed_values_are(tmp_path_factory, cells, decimal):
    path, results = tmp_path_factory.getbasetemp() / "rows.csv", []
    path.write_text("X;Y\n3;0\n" + "".join(f"{cell};1\n" * 9 for cell in cells))
    for many in (0, 100):
        try:
            with (
                patch("credalnet.tables.rows._MANY_VALUES", many),
                patch.multiple(text, SCAN_FROM_CHARACTERS=0, BLOCK_CHARACTERS=40),
                patch.object(text.limits, "MAX_LINES_ABOVE_HEADER", 3),
            ):
                read = read_rows(path, ["X", "Y"], keep_missing=True, missing=[99], decimal=decimal)
            results.append(np.nan_to_num(read.numbers("X"), nan=-77).tolist())
        except InputError:
            results.append(None)
    assert results[0] == results[1]
