"""States, missing values, and what is done with counts once they are read."""

import numpy as np
import pytest

from credalnet import DataWarning, InputError, TooLargeError
from credalnet.tables import align, find_state, read_table

pytestmark = pytest.mark.filterwarnings("error::credalnet.DataWarning")


@pytest.fixture
def read(tmp_path):
    def read(content, columns=("X",), **options):
        (path := tmp_path / "table.csv").write_text(content, encoding="utf-8")
        return read_table(path, columns, **options)

    return read


@pytest.fixture
def column(read):
    def column(values, states=None, **options):
        rows = "".join(f"{value};a\n" for value in values)
        return read("X;other\n" + rows, states=states and {"X": states}, **options)

    return column


@pytest.mark.parametrize(
    ("values", "states", "counts", "ordered"),
    [
        (["yes", "TRUE", "1.0"], (0, 1), [0, 3], True),
        (["No"], (0, 1), [1, 0], True),
        ([10, 2, "2.0", -1], (-1, 2, 10), [1, 2, 1], True),
        ([2**60, 2**60 + 1], (2**60, 2**60 + 1), [1, 1], True),
        (["2,5", 0, "0,5"], (0.0, 0.5, 2.5), [1, 1, 1], True),
        (["Low dose", "low  dose ", "low dose", "High"], ("High", "low dose"), [1, 3], False),
        (["é", "e\u0301"], ("é",), [2], False),
        (["yes", "no", "maybe"], ("maybe", "no", "yes"), [1, 1, 1], False),
        (["none", "partial", "total", "total"], ("none", "partial", "total"), [1, 1, 2], False),
        (["A+", "A-", "A", "1-2 a", "12 a"], ("1-2 a", "12 a", "A", "A+", "A-"), [1] * 5, False),
        (list(range(50)) * 2, tuple(range(50)), [2] * 50, True),
    ],
)
def test_inferred_states(column, values, states, counts, ordered):
    table = column(values)
    assert repr(table.states["X"]) == repr(states)
    assert table.table(["X"]).tolist() == counts
    assert ("X" in table.ordered) == ordered


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["None", "Low", "High"], "'None' .* taken as a state"),
        (["?", "Low", "High"], "taken as a state"),
        ([0, 1, "2+"], "taken as labels"),
        (["AA", "Aa", "aa"], "taken as one state"),
        (["a", "b", "X", "a", "b"], "second header"),
        (["died", "lived", "died."], r"both 'died' \(line 2\) and 'died\.' \(line 4\)"),
        (["féminin", "feminin"], "as two states"),
        (["non-smoker", "non smoker"], "as two states"),
    ],
)
def test_doubtful_states_warn_until_they_are_declared(column, values, message):
    with pytest.warns(DataWarning, match=message):
        column(values)
    states = list(dict.fromkeys(values))
    assert column(values, states).table(["X"]).tolist() == [values.count(state) for state in states]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["None", 10, 20], r"'None' \(line 2\), which may or may not be a state"),
        (["yes", "no", "-"], "may or may not"),
        ([0, 1, "about 1"], "among numbers"),
        (["yes", 0, 2], "use one coding"),
        ([0, 1, "X"], "repeats the header"),
        ([i / 7 for i in range(10)], "looks continuous.*bin it"),
        ([i / 8 + 0.01 for i in range(30)] * 5, "looks continuous"),
        (list(range(18, 90)) * 5, "looks continuous"),
        (list(range(20_000)), "looks continuous"),
        ([f"s{i}" for i in range(1001)], "the limit is 1,000"),
    ],
)
def test_columns_that_are_refused(column, values, message):
    with pytest.raises(InputError, match=message):
        column(values)


def test_declared_states(column):
    table = column([" HIGH", "low", "low"], ["low", "mid", "high"])
    assert (table.table(["X"]).tolist(), table.ordered) == ([2, 0, 1], {"X"})
    assert column([1, "TRUE", "0.0"], ["no", "yes"]).table(["X"]).tolist() == [1, 2]
    assert column(["EU", "NA"], ["NA", "EU"]).table(["X"]).tolist() == [1, 1]
    assert len(column(range(18, 90), range(18, 90)).weights) == 72
    with pytest.raises(InputError, match=r"'top' \(line 3\), which is not among"):
        column(["low", "top"], ["low", "high"])
    with pytest.raises(InputError, match="empty or NA"):
        column(["None", 10], [10, 20])


@pytest.mark.parametrize("gap", ["", " ", "NA", "n/a", "NaN", "NULL", ".", "#DIV/0!"])
def test_missing_values_are_dropped_only_on_request(read, gap):
    content = f"X,Y\n0,a\n{gap},b\n1,a\n{gap},c\n1,{gap}\n"
    with pytest.raises(
        InputError, match=r"'X' is empty or NA in 2 rows .*line 3.*'Y' .* 1 row .*drop_missing"
    ):
        read(content, ["X", "Y"])
    with pytest.warns(DataWarning, match="dropped 3 of 5 rows"):
        table = read(content, ["X", "Y"], drop_missing=True)
    assert table == read("X,Y\n0,a\n1,a\n", ["X", "Y"])
    assert "dropped 3" in table.notes[0]


def test_dropping_every_row_is_an_error(column):
    with pytest.raises(InputError, match="no row is complete"):
        column(["NA"], drop_missing=True)


def test_zero_counts_declare_states(read):
    table = read("X,n\na,0\nb,2.5\n", count="n")
    assert (table.states["X"], table.codes.tolist(), table.whole_counts) == (("a", "b"), [[1]], False)
    assert read("X,n\na,2.0\n", count="n").whole_counts


@pytest.mark.parametrize("content", ["X,Freq\n0,1\n0,2\n", "X,patients\n0,12\n1,30\n"])
def test_counts_that_were_not_named_warn(read, content):
    with pytest.warns(DataWarning, match="looks like counts"):
        read(content)


@pytest.mark.parametrize("content", ["X,age\n0,31\n0,45\n", "id,X\n1,0\n2,1\n", "X,n\n0,a\n1,b\n"])
def test_other_columns_do_not_warn(read, content):
    assert read(content).notes == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "X"}, "must be a list"),
        ({"columns": []}, "no column"),
        ({"columns": ["X", "X"]}, "must all differ"),
        ({"count": "X"}, "both a variable and the count"),
        ({"count": ["n"]}, "numbers or text"),
        ({"states": [0, 1]}, "must map"),
        ({"states": {"Z": [0, 1]}}, "unknown column in states"),
        ({"states": {"X": {0, 1}}}, "no order"),
        ({"states": {"X": [0, None]}}, "none of them empty"),
        ({"states": {"X": range(10**12)}}, "the limit is 1,000"),
        ({"decimal": ";"}, "decimal must be"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read("X\n0\n", **options)


@pytest.mark.parametrize(
    ("source", "message"), [("absent.csv", "cannot read"), ("X\n0", "text itself"), ([], "not a list")]
)
def test_bad_sources(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source, ["X"])


def test_dense_tables(read):
    table = read("X,Y,n\n0,a,1\n0,c,2\n1,b,4\n", ["X", "Y"], count="n")
    assert table.table(["Y", "X"]).tolist() == [[1, 0], [0, 4], [2, 0]]
    assert table.table([]) == 7
    with pytest.raises(InputError, match="unknown column"):
        table.table(["Z"])


def test_rows_too_wide_for_one_integer(read):
    names = [f"V{i}" for i in range(70)]
    rows = [names, ["1"] * 70, ["0"] + ["1"] * 69, ["1"] * 70]
    table = read("\n".join(map(",".join, rows)), names)
    assert table.weights.tolist() == [1, 2]
    with pytest.raises(TooLargeError, match="number of cells"):
        table.table(names)


def test_counts_as_a_source(read):
    table = read("X,Y\n0,a\n1,a\n1,b\n", ["X", "Y"])
    selected = read_table(table, ["y"], optional=["Z"], states={"y": ["B", "A", "C"]})
    assert (selected.columns, selected.ordered) == (("y",), {"y"})
    assert (selected.codes.tolist(), selected.weights.tolist()) == ([[0], [1]], [1, 2])
    with pytest.raises(InputError, match="not among its declared states"):
        read_table(table, ["Y"], states={"Y": ["a"]})


def test_align_takes_the_union(column):
    def union(*tables):
        aligned = align(tables)
        assert len({table.states["X"] for table in aligned}) == 1
        return aligned[0].states["X"], "X" in aligned[0].ordered, [t.table(["X"]).tolist() for t in aligned]

    assert union(column([0, 5]), column([2, 5])) == ((0, 2, 5), True, [[1, 0, 1], [0, 1, 1]])
    assert union(column([1]), column([1, 2, 3])) == ((1, 2, 3), True, [[1, 0, 0], [1, 1, 1]])
    assert union(column(["B"]), column(["a", "b"])) == (("a", "b"), False, [[0, 1], [1, 1]])
    assert union(column(["b"]), column(["a"]))[0] == ("a", "b")
    lower, upper = column(["lo"], ["lo", "mid"]), column(["hi"], ["mid", "hi"])
    assert union(upper, lower) == (("lo", "mid", "hi"), True, [[0, 0, 1], [1, 0, 0]])
    assert not union(lower, column(["hi"], ["lo", "hi"]))[1]


def test_align_refuses_conflicts(column):
    with pytest.raises(InputError, match="disagree on the order"):
        align([column(["a"], ["a", "b"]), column(["a"], ["b", "a"])])
    for one, other in [([0, 1], ["drug", "placebo"]), ([0, 1], [1, 2]), (["m", "f"], ["male", "female"])]:
        with pytest.raises(InputError, match="coded differently"):
            align([column(one), column(other)])


@pytest.mark.parametrize(
    ("states", "value", "index"),
    [
        *(((0, 1), value, 1) for value in (True, "Yes", "1.0", 1.0, np.int8(1), " TRUE")),
        (("no", "yes"), 0, 0),
        ((False, True), "1", 1),
        ((0.1, 2.5), np.float32(0.1), 0),
        (("Aa", "aa"), "aa", 1),
        (("1", 1), 1, 1),
        (("high", "low dose"), "Low  Dose", 1),
    ],
)
def test_find_state(states, value, index):
    assert find_state("X", states, value) == index


def test_find_state_never_guesses():
    with pytest.raises(InputError, match="did you mean 'high'"):
        find_state("X", ("high", "low"), "hihg")
    with pytest.raises(InputError, match="unknown state of 'X': 1"):
        find_state("X", ("high", "low"), 1)
    with pytest.raises(InputError, match="could be any"):
        find_state("X", ("Aa", "aa"), "AA")
