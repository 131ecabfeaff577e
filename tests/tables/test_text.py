"""Text tables, in every form that they are saved in."""

import os
import subprocess
import sys
import threading
import tracemalloc

import pytest

from credalnet import DataWarning, InputError, TimeLimitError, TooLargeError
from credalnet.limits import Deadline
from credalnet.tables import limits, read_table, text

pytestmark = pytest.mark.filterwarnings("error::credalnet.DataWarning")

CLEAN = "X,Y,n\n0,0,1200\n0,1,30\n1,0,4\n1,1,5000\n"
TABLE = [[1200, 30], [4, 5000]]


@pytest.fixture(params=["row by row", "as arrays"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "SCAN_FROM_CHARACTERS", 0 if request.param == "as arrays" else 10**9)

    def read(content, columns=("X", "Y"), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, **options)

    return read


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": " X  Y    n\n 0  0 1200 \n 0  1   30\n 1  0    4\n 1  1 5000\n",
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "sep line after a mark": ("sep=;\r\n" + CLEAN.replace(",", ";")).encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page in the title": ("Étude à Genève\n" + CLEAN).encode("cp1252"),
    **{f"line ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    "no last line end": CLEAN.strip(),
    "end-of-file mark": CLEAN + "\x1a",
    "title": "Trial of X, second wave; 2020\n\n" + CLEAN,
    "padded title": "Trial;;\n;;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\n1,0", "\n\n,,\n , ,\n1,0") + ",,\n\n",
    "only padded empty rows": CLEAN.replace("\n1,0", "\n,,\n1,0"),
    "index": ",X,Y,n\n0,0,0,1200\n1,0,1,30\n2,1,0,4\n3,1,1,5000\n",
    "row names": '"X","Y","n"\n"1",0,0,1200\n"2",0,1,30\n"3",1,0,4\n"4",1,1,5000\n',
    "trailing delimiters": CLEAN.replace("\n", ",\n").replace("n,", "n"),
    "messy extras": 'n,note,Y,X,note\n1200,NA,0,0,\n30,"a, ""b""\nc",1,0,\n4,5" nail,0,1,\n5000,,1,1,x\n',
    "wrapped header": CLEAN.replace("X,", '"X\n",'),
    "case and spacing": ' x , "Y",N\u00a0\n 0 , "0", 1200\n0,1,30\n1,0,4\n1,1,5000\n',
    "truth values": "X,Y,n\nno,FALSE,1200\nNo,1.0,30\nYES,0,4\n１,True,5e3\n",
    "repeated rows": CLEAN.replace("1200", "1000") + "0,0,200\n",
    "thousands commas": CLEAN.replace("1200", '"1,200.0"').replace("5000", '"5,000"'),
    "thousands points": "X;Y;n\n0;0;1.200\n0;1;30,0\n1;0;4\n1;1;5.000\n",
    "mark proved by another column": "X;Y;n\n0,0;0;1.200\n0,0;1;30\n1,0;0;4\n1,0;1;5.000\n",
    "thousands spaces": CLEAN.replace("1200", "1\u202f200").replace("5000", "5'000"),
    "code page spaces": CLEAN.replace("1200", "1\u00a0200").encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    counts = read(FORMS[form], count="n")
    assert counts.states == {"X": (0, 1), "Y": (0, 1)}
    assert counts.table(["X", "Y"]).tolist() == TABLE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("X,Y,n\n\n", "no rows"),
        (CLEAN.replace("n\n", "nn\n"), "'n'; did you mean 'nn'"),
        (CLEAN.replace("X,Y,n", "X,Y,n,X"), "columns 1, 4 of the table are all named 'X'"),
        (CLEAN.replace("1200", "1,200"), "line 2 has 4 cells and the header has 3"),
        (CLEAN + "Source: a registry\n", "line 6 has the one cell"),
        (CLEAN + CLEAN, r"line 6\), which repeats the header"),
        ("1,1,7\n" + CLEAN, "data above the header"),
        (CLEAN + "Total,Total,6234\n", "adds up the other rows"),
        (CLEAN.replace("30", "-30"), r"'-30' \(line 3\), which is not a count"),
        (CLEAN.replace("30", "inf"), "not a count"),
        (CLEAN.replace("30", "30%"), "not a count"),
        (CLEAN.replace("30", ""), r"'n' is empty or NA in 1 row \(first: line 3\)"),
        ("X,Y,n\n0,0,0\n", "every count"),
        ('X,Y,n,note\n0,0,1,"a\n0,1,1,b\n', "quote opens on line 2"),
        ('X,Y,n,note\n0,0,1,"a\n0,1,1,b\n1,1,1,"c\n', "quote opens on line 2"),
        ('X,Y,n,note\n0,0,1,"a\n0,1,1,b\n1,1,1,c"\n', "quote opens on line 2"),
        ("X;Y;n\n0;0;1.200\n1;1;30\n", "could be 1.2 or 1200"),
        ("X\tY\tn\n0\t0\t1,200\n", "could be 1200 or 1.2"),
        ("X;Y;n\n0;0;1.200\n1;1;0,5\n1;0;0.5\n", "both as '0.5' and as '0,5'"),
        (CLEAN + "0,\0,1\n", "zero bytes"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as .xlsx"),
        (b"\x1f\x8b\x08", "unpack"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, count="n")


def test_decimal_marks(read):
    assert read("X;n\n0;0,25\n1;1,750\n", ["X"], count="n").weights.tolist() == [0.25, 1.75]
    assert read("X,n\n0,1.250\n1,1.750\n", ["X"], count="n").weights.tolist() == [1.25, 1.75]
    for mark, weight in ((".", 1.2), (",", 1200)):
        assert read("X;n\n0;1.200\n1;3\n", ["X"], count="n", decimal=mark).weights.tolist() == [weight, 3]
    with pytest.warns(DataWarning, match="read as 1200, not 1.2"):
        assert read('X,n\n0,"1,200"\n1,3\n', ["X"], count="n").weights.tolist() == [1200, 3]
    with pytest.raises(InputError, match="not a number with decimal"):
        read("X;n\n0;0,5\n", ["X"], count="n", decimal=".")


@pytest.mark.parametrize(("last", "first_weight"), [("0,5", 1200), ("0.5", 1.2)])
def test_a_late_row_settles_the_decimal_mark_of_early_ones(read, monkeypatch, last, first_weight):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 50)
    counts = read("X;n\n0;1.200\n" + "1;2\n" * 300 + f"1;{last}\n", ["X"], count="n")
    assert counts.weights.tolist() == [first_weight, 600.5]


def test_code_pages(read):
    russian = "Доза,Y\nмало,0\nмного,1\n".encode("cp1251")
    assert read(russian, ["Доза"]).states["Доза"] == ("мало", "много")
    polish = "X\nŁódź\nKraków\n".encode("cp1250")
    assert read(polish, ["X"], encoding="cp1250").states["X"] == ("Kraków", "Łódź")
    assert read(polish, ["X"], states={"X": ["Łódź", "Kraków"]}).weights.tolist() == [1, 1]
    with pytest.warns(DataWarning, match="read as cp1252"):
        assert read(("X\n" + "a\n" * 9000 + "é\n").encode("cp1252"), ["X"]).states["X"] == ("a", "é")
    with pytest.raises(InputError, match="not valid utf-8"):
        read(polish, ["X"], encoding="utf-8")
    with pytest.raises(InputError, match="unknown encoding"):
        read(polish, ["X"], encoding="klingon")


def test_numbered_columns(read):
    counts = read("Model 7\n,3,0.0,1\n0,1,0,0\n1,1,1,0\n", [0, 3], optional=[1, 2])
    assert counts.columns == (0, 3, 1)
    assert counts.table([0, 3]).tolist() == [[0, 1], [0, 1]]


@pytest.mark.parametrize(
    "content", ["A,B\n0,1\n1,1\n", "1,1\n0,1\n1,0\n", ",2,1\n0,1,1\n1,0,0\n", ",A,B\n0,1,1\n1,0,0\n"]
)
def test_a_row_of_data_is_not_taken_for_a_numbered_header(read, content):
    with pytest.raises(InputError, match="unknown column: 0"):
        read(content, [0, 1])


def test_a_title_that_names_the_column_is_not_the_header(read):
    assert read("X\nX,Y\n1,0\n", ["X"]).table(["X"]).tolist() == [0, 1]


def test_exact_names_go_before_loose_ones(read):
    counts = read("x,X,blood pressure\n0,1,1\n", ["X", "x", "Blood_Pressure"])
    assert counts.codes.tolist() == [[1, 0, 1]]
    assert read("X\n1\n", ["X"], optional=["x"]).columns == ("X",)


def test_short_lines_are_reported(read):
    with pytest.warns(DataWarning, match="line 2 has 2 cells"):
        assert read("X,Y,note\n0,1\n1,1,a\n").weights.tolist() == [1, 1]


def test_a_quoted_empty_cell_of_a_single_column_is_missing(read):
    with pytest.raises(InputError, match="empty or NA in 1 row"):
        read('X\n0\n""\n1\n', ["X"])


def test_limits(read, monkeypatch):
    with pytest.raises(TooLargeError, match="a line of the table"):
        read("X,Y\n" + "0," * limits.MAX_LINE_CHARACTERS)
    with pytest.raises(TimeLimitError, match="reading the table"):
        read(CLEAN, deadline=Deadline(1e-9))
    monkeypatch.setattr(limits, "MAX_DISTINCT_CELLS", 1000)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 2**15)
    with pytest.raises(TooLargeError, match="distinct rows"):
        read("X,Y\n" + "".join(f"{i // 200},{i % 200}\n" for i in range(40_000)))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(TooLargeError, match="size in bytes"):
        read(CLEAN)


def test_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 2**14)
    path = tmp_path / "long.csv"
    path.write_text(",X,n\n" + "".join(f"{i},{i % 2},{i}\n" for i in range(100_000)))
    tracemalloc.start()
    counts = read_table(path, ["X"], count="n")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts.weights.tolist() == [49_999 * 50_000, 50_000**2]
    assert peak < path.stat().st_size


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_text, args=[CLEAN], daemon=True).start()
    assert read_table(path, ["X", "Y"], count="n").table(["X", "Y"]).tolist() == TABLE


def test_text_needs_no_pandas(tmp_path):
    (path := tmp_path / "table.csv").write_text(CLEAN)
    code = "import sys, credalnet.tables as t; t.read_table(sys.argv[1], ['X'], count='n'); "
    code += "sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 0
