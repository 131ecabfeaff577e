import gzip

import numpy as np
import pytest

import credalnet
from credalnet import DataWarning, InputError, TooLargeError, limits
from credalnet.files.uai_reader import UaiReader
from tests.network_files import EXAMPLES, corners, described, first_probabilities, read, refusal

LAWN = (EXAMPLES / "lawn.uai").read_text()
LAWN_MEANS = {
    0: ((0, 1), (), {(): [[0.2, 0.8], [0.3, 0.7]]}),
    1: ((0, 1), (0,), {(0,): [[0.8, 0.2], [0.9, 0.1]], (1,): [[0.1, 0.9]]}),
}
LAWN_HALFSPACES = """H-CREDAL 2 2 2 2 1 0 2 0 1
4 1 0 -1 0 2 0.3 -2E-1
16
0 0 10 0
-1 0 0 0
0 0 -1 0
0 -1 0 0
4 1 -0.8 -0.1 -0.1"""


def collider(keyword, shape):
    """A file whose last variable has the probability k / 100 of state 0 in block k."""
    count, blocks = len(shape), int(np.prod(shape))
    text = f"{keyword} {count + 1} {' '.join(map(str, shape))} 2 {count + 1} "
    text += "".join(f"1 {parent} " for parent in range(count))
    text += " ".join(map(str, [count + 1, *range(count + 1)]))
    if keyword == "H-CREDAL":
        matrix, bounds = np.kron(np.eye(blocks), [[1, 0], [-1, 0]]), np.kron(range(blocks), [0.01, -0.01])
        return (
            text + " 0 0" * count + " ".join(map(str, ["", matrix.size, *matrix.flat, 2 * blocks, *bounds]))
        )
    text += "".join(f" {size} 1" + " 0" * (size - 1) for size in shape)
    each, whole = (" 2", "") if keyword == "V-CREDAL" else ("", f" {2 * blocks}")
    return text + whole + "".join(f"{each} {k / 100} {1 - k / 100}" for k in range(blocks))


@pytest.mark.parametrize("text", [LAWN, LAWN_HALFSPACES])
def test_both_credal_dialects(tmp_path, text):
    assert described(read(tmp_path, text)) == LAWN_MEANS


@pytest.mark.parametrize("shape", [(2, 3), (3, 3), (4, 2, 3), (2, 1, 3)])
@pytest.mark.parametrize("keyword", ["BAYES", "V-CREDAL", "H-CREDAL"])
@pytest.mark.parametrize("block_order", ["crema", "usual"])
def test_block_order(tmp_path, shape, keyword, block_order):
    network = read(tmp_path, collider(keyword, shape), block_order=block_order)
    expected = {}
    for k, configuration in enumerate(np.ndindex(shape)):
        if block_order == "crema" and keyword != "BAYES":
            j = np.ravel_multi_index(np.unravel_index(k, shape, order="F"), shape)
            configuration = np.unravel_index(j, shape, order="F")
        expected[configuration] = k / 100
    assert first_probabilities(network, len(shape)) == pytest.approx(expected)
    credalnet.write(network, tmp_path / "again", format=keyword, block_order=block_order)
    assert described(credalnet.read(tmp_path / "again", block_order=block_order)) == described(network)


def test_scopes_in_any_order_and_children_before_parents(tmp_path):
    network = read(tmp_path, "V-CREDAL 2 2 2 2 1 1 2 1 0  2 .1 .9 2 .2 .8  2 .3 .7")
    assert network.variables == (1, 0)
    assert first_probabilities(network, 0) == {(0,): 0.1, (1,): 0.2}


def test_precise_tables_follow_their_scopes(tmp_path):
    network = read(tmp_path, "BAYES 2 2 2 2 1 1 2 1 0  2 .25 .75  4 .8 .2 .4 .6")
    assert network.bounds({0: 0}).lower == pytest.approx(0.25 * 0.8 + 0.75 * 0.4)
    assert first_probabilities(read(tmp_path, "BAYES 2 2 2 2 1 1 1 0 2 .1 .9 2 .2 .8"), 1) == {(): 0.1}
    assert "undirected" in refusal(tmp_path, "MARKOV 1 2 1 1 0 2 1 3")


def test_signs_of_other_tools_orders_are_warned_of(tmp_path):
    with pytest.warns(DataWarning, match="pyAgrum"):
        read(tmp_path, "BAYES\n3\n1 1 1\n3\n1 0   # A\n1 1   # B\n3 0 1 2   # C\n1 1 1 1 1 1")


def test_rounded_sums_and_unconstrained_rows(tmp_path):
    assert read(tmp_path, "BAYES 1 3 1 1 0 3 .333 .333 .333").sets(0)[()].vertices == pytest.approx(1 / 3)
    assert corners(read(tmp_path, "H-CREDAL 1 2 1 1 0 2 0 0 1 5").sets(0)[()]) == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    "content",
    [
        *(LAWN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        *(LAWN.replace("\n", end) for end in ("\r\n", "\r", " ", "\t", "\u00a0", " # note\r")),
        "# a title\n" + LAWN.lower() + "\x1a",
        gzip.compress(LAWN.encode(), mtime=0),
    ],
    ids=range(13),
)
def test_files_as_people_save_them(tmp_path, content):
    assert described(read(tmp_path, content)) == LAWN_MEANS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2\n0.1 0.9", "2\n0.1", "line 15: the file ends after 1 of the 2 numbers of block 2 of variable 1"),
        ("2\n0.1 0.9", "", "line 14: the file ends before the count of block 2 of variable 1"),
        ("2\n0.1 0.9", "2\n0.1 0.9\n\n1 1", "line 18: the last table is followed by 2 more numbers"),
        ("2\n0.1 0.9", "0", "line 15: variable 1 given 0=1: the set is empty"),
        ("4\n0.8", "3\n0.8", "line 12: variable 1 given 0=0: the count is 3"),
        ("4\n0.2", "2\n0.2", "line 10: the count of block 1 of variable 1 must be a whole number, not 0.3"),
        ("0.1 0.9", "0.2 0.9", "line 15: variable 1 given 0=1: the table has a row that is not a"),
        ("0.1 0.9", "-0.1 1.1", "not a distribution"),
        ("0.1 0.9", "1e308 1e308", "not a distribution"),
        ("0.3 0.7", "0,3 0,7", "line 10: '0,3' is not a number"),
        ("0.3", "nan", "line 10: 'nan' is not a number"),
        ("0.3", "0.3_0", "line 10: '0.3_0' is not a number"),
        ("1 0\n", "2 1 0\n", "cycle, 0 -> 1 -> 0"),
        ("1 0\n", "1 1\n", "line 6: a second scope ends in variable 1"),
        ("2 0 1", "2 2 1", "line 6: scope 2 must list distinct variables from 0 to 1"),
        ("2 2\n2", "2 2\n3", "line 4: there are 3 scopes for 2 variables"),
        ("2 2\n", "2 0\n", "line 3: variable 1 has no states"),
        ("V-CREDAL", "CAUSAL", "other command"),
        (LAWN, " \n", "is empty"),
    ],
)
def test_faults_are_refused_with_their_place(tmp_path, old, new, message):
    assert message in refusal(tmp_path, LAWN.replace(old, new).replace("\n", "\r\n"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 0 10 0", "1 0 10 0", "line 4: row 1 of the matrix of variable 1 touches several"),
        ("0 0 -1 0", "0 0 0 0", "line 6: row 3 of the matrix of variable 1 is all zeros"),
        ("4 1 -0.8", "4 0.5 -0.8", "line 4: variable 1 given 0=1: the set is empty"),
        ("4 1 -0.8", "3 1 -0.8", "line 8: the count of the bounds of variable 1 is 3; it must be 4"),
        ("16", "15", "line 3: the count of the matrix of variable 1 is 15"),
    ],
)
def test_faulty_halfspaces(tmp_path, old, new, message):
    assert message in refusal(tmp_path, LAWN_HALFSPACES.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        "BAYES 1 99999999999 1 1 0",
        "BAYES 2 1000000 1000000 2 1 0 2 0 1",
        "H-CREDAL 3 2000 2000 2 3 1 0 1 1 3 0 1 2" + " 0 0" * 3,
        "H-CREDAL 40" + " 1000000" * 40 + " 40" + "".join(f" 1 {v}" for v in range(40)) + " 0 0" * 40,
        "BAYES 70" + " 1" * 70 + " 70 70" + "".join(f" {v}" for v in range(70)),
    ],
    ids=range(5),
)
def test_small_files_that_describe_huge_networks(tmp_path, text):
    with pytest.raises(TooLargeError):
        read(tmp_path, text)


def test_file_size_is_limited_even_when_packed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MODEL_FILE_BYTES", 1000)
    for content in (b" " * 1001, gzip.compress(b" " * 100_000)):
        with pytest.raises(TooLargeError):
            read(tmp_path, content)


def test_what_cannot_be_read(tmp_path):
    assert "line 2: this is not Unicode" in refusal(tmp_path, b"BAYES\r# caf\xe9\r1")
    assert "cannot read" in refusal(tmp_path, gzip.compress(LAWN.encode())[:30])
    assert "block order" in refusal(tmp_path, LAWN, block_order="other")
    for path in (tmp_path / "none", tmp_path, "a\0b", 0, None):
        with pytest.raises(InputError):
            credalnet.read(path)


def test_a_file_longer_than_one_chunk(tmp_path):
    text = "V-CREDAL 1 2 1 1 0 120002\n" + "0.125000000 0.875000000\n" * 60_000
    assert corners(read(tmp_path, text + "1 0").sets(0)[()]) == [[0.125, 0.875], [1, 0]]
    assert "line 60002: 'x'" in refusal(tmp_path, text + "1 x")


def test_the_reader_serves_other_dialects(tmp_path):
    (tmp_path / "net").write_text("OTHER 2 2 3 2 2 1 0 1 1\n3 0 1 1\n0\n")
    reader = UaiReader(tmp_path / "net", ["OTHER"])
    assert (reader.sizes, reader.parents, reader.order) == ((2, 3), ((1,), ()), (1, 0))
    assert reader.block("an equation", 3).tolist() == [0, 1, 1]
    assert str(reader.error("wrong")).endswith("line 2: wrong")
    assert not reader.at_end and not reader.block("a prior").size
    reader.finish()
    with pytest.raises(InputError, match="starts with 'OTHER'; it must start with BAYES"):
        UaiReader(tmp_path / "net", ["BAYES"])
