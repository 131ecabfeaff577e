"""Stata, SPSS and SAS files, and orders that are saved with a column."""

import dask.dataframe
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest

import causal_frontend as cf
from credalnet import DataWarning, InputError, TooLargeError
from credalnet.tables import limits, read_rows, read_table

pytestmark = pytest.mark.filterwarnings("error::credalnet.DataWarning")


@pytest.fixture(params=["dta", "sav", "zsav"])
def labelled(request, tmp_path):
    def save(columns, labels, **options):
        frame, path = pd.DataFrame(columns), tmp_path / "table"
        if request.param == "dta":
            frame.to_stata(path, value_labels=labels, write_index=False)
        else:
            compress = request.param == "zsav"
            pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, compress=compress, **options)
        return path

    return save


@pytest.mark.parametrize("mark", [9, "9", "refused"])
def test_missing_matches_a_code_or_a_label(labelled, mark):
    path = labelled({"Y": [1, 1, 1, 2, 9, 9]}, {"Y": {1: "Good", 2: "Bad", 9: "Refused"}})
    with pytest.warns(DataWarning, match="dropped 2 of 6 rows.*9 = 'Refused'"):
        counts = read_table(path, ["Y"], missing=[mark], drop_missing=True)
    assert (counts.states["Y"], counts.weights.tolist()) == (("Good", "Bad"), [3, 1])
    with pytest.warns(DataWarning, match=r"'Refused' \(code 9, row 5\), which was taken as a state"):
        read_table(path, ["Y"])


def test_states_are_declared_by_label_or_by_code(labelled):
    path = labelled({"Y": [1, 1, 2, 9]}, {"Y": {1: "Good", 2: "Bad", 9: "Refused"}})
    for states in (["Bad", "Good"], [2, 1]):
        counts = read_table(path, ["Y"], states={"Y": states}, keep_missing=True)
        assert counts.table(["Y"]).tolist() == [1, 2]


@pytest.mark.parametrize("unused", [{}, {7: "Not asked", 9: "Refused"}, {0: "Skipped", 3: "Maybe"}])
def test_unused_labels_change_nothing(labelled, unused):
    columns = {"X": [0] * 10 + [1] * 10, "Y": [1] * 2 + [2] * 8 + [1] * 6 + [2] * 4}
    path = labelled(columns, {"Y": {1: "Yes", 2: "No"} | unused})
    found = cf.bounds("X -> Y; X <-> Y", path, "ATE(X, Y)", assume="monotone(X, Y)")
    assert (found.lower, found.upper) == pytest.approx((0, (8 + 6) / 20))
    path = labelled(columns, {"Y": {1: "Well", 2: "Ill"} | unused})
    assert read_table(path, ["Y"]).states["Y"] == ("Well", "Ill")


def test_yes_and_no_beside_a_refusal(labelled):
    path = labelled({"Y": [1, 2, 8]}, {"Y": {1: "No", 2: "Yes", 8: "Don't know"}})
    with pytest.raises(InputError, match="may or may not be a state"):
        read_table(path, ["Y"])
    counts = read_table(path, ["Y"], missing=[8], keep_missing=True)
    assert counts.states["Y"] == (0, 1) and "'No', which has the code 1, is the state 0" in counts.notes[-1]


def test_labels_that_repeat_their_codes(labelled):
    path = labelled({"Y": [1, 1, 2, 9]}, {"Y": {1: "1. Yes", 2: "2. No", 9: "9. Refused"}})
    for states in (None, {"Y": ["2. No", "1. Yes"]}, {"Y": ["no", "yes"]}):
        counts = read_table(path, ["Y"], missing=["Refused"], states=states, keep_missing=True)
        assert counts.table(["Y"]).tolist() == [1, 2]


def test_a_few_labels_among_numbers(labelled):
    path = labelled(
        {"Age": [*range(300), 999], "Mood": [1, 2, 3] * 100 + [3]},
        {"Age": {999: "No answer"}, "Mood": {1: "low", 3: "high"}},
    )
    with pytest.warns(DataWarning, match="only some codes"):
        assert read_table(path, ["Mood"]).states["Mood"] == (1, 2, 3)
    with pytest.raises(InputError, match="999, labelled 'No answer'"):
        read_rows(path, ["Age"])
    assert read_rows(path, ["Age"], missing=["no answer"], keep_missing=True).coded("Age")[0][-1] == -1


def test_values_that_the_file_declares_missing(tmp_path):
    frame = pd.DataFrame({"A": [0, 1, 5, 97, 99, 1], "B": list("uvuvxu")})
    marks = {"A": [{"lo": 90, "hi": 99}, 5], "B": ["x"]}
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), missing_ranges=marks)
    with pytest.raises(InputError, match="'A' is empty or NA in 3 rows"):
        read_table(tmp_path / "t.sav", ["A", "B"])
    counts = read_table(tmp_path / "t.sav", ["A", "B"], keep_missing=True)
    assert counts.states == {"A": (0, 1), "B": ("u", "v")} and counts.table(["B"]).tolist() == [3, 2]


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport(tmp_path, monkeypatch, version):
    frame, path = (
        pd.DataFrame({"X": [0, 1, None], "ARM": ["a", "b ", ""], "N": [2, 3, 4]}),
        tmp_path / "t.xpt",
    )
    pyreadstat.write_xport(frame, str(path), file_format_version=version)
    counts = read_table(path, ["x", "Arm"], count="n", keep_missing=True)
    assert counts.table(["x", "Arm"]).tolist() == [[2, 0], [0, 3]] and counts.weights.sum() == 9
    monkeypatch.setattr(limits, "MAX_WHOLE_CELLS", 4)
    with pytest.raises(TooLargeError):
        read_table(path, ["X"], count="N")
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="not a readable SAS transport"):
        read_table(path, ["X"])


def ordered(values, order):
    return pd.DataFrame({"Y": pd.Categorical(values, order, ordered=True)})


def feather(frame, path):
    pyarrow.feather.write_feather(frame, path)
    return path


@pytest.mark.parametrize("order", [(2, 7, 1), ("b", "c", "a")])
@pytest.mark.parametrize(
    "way",
    [
        feather,
        lambda frame, _: pa.Table.from_pandas(frame),
        lambda frame, _: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
        lambda frame, _: read_table(frame, ["Y"]),
    ],
)
def test_an_order_survives(tmp_path, order, way):
    counts = read_table(way(ordered([order[2], order[0], order[2]], order), tmp_path / "t"), ["Y"])
    assert (counts.states["Y"], counts.ordered, counts.table(["Y"]).tolist()) == (order, {"Y"}, [1, 0, 2])


@pytest.mark.parametrize("write", [lambda f, p: f.write_parquet(p, row_group_size=1), pl.DataFrame.write_ipc])
def test_an_enum_survives(tmp_path, write):
    write(pl.DataFrame({"Y": ["a", "é;1", "a"]}, schema={"Y": pl.Enum(["é;1", "c", "a"])}), tmp_path / "t")
    counts = read_table(tmp_path / "t", ["Y"])
    assert (counts.states["Y"], counts.ordered) == (("é;1", "c", "a"), {"Y"})


def test_blocks_that_each_list_some_categories():
    parts = [ordered(["low", "high"], ["low", "high"]), ordered(["mid"], ["low", "mid", "high"])]
    counts = read_table(pa.concat_tables(map(pa.Table.from_pandas, parts)), ["Y"])
    assert (counts.states["Y"], counts.ordered) == (("low", "mid", "high"), {"Y"})


def test_an_order_that_parquet_loses_is_not_guessed(tmp_path):
    def saved(order):
        return ordered([1, 2, 2, 1, 1, 1], order).assign(X=[0, 0, 0, 1, 1, 1]).to_parquet()

    assert saved([1, 2]) == saved([2, 1])
    (path := tmp_path / "t").write_bytes(saved([2, 1]))
    question = ("X -> Y; X <-> Y", path, "P(Y(X=1)=1) - P(Y(X=0)=1)")
    with (
        pytest.warns(DataWarning, match="Parquet keeps an order only"),
        pytest.raises(InputError, match="no known order"),
    ):
        cf.bounds(*question, assume="monotone(X, Y)")
    found = cf.bounds(*question, assume="monotone(X, Y)", states={"Y": [2, 1]})
    assert (found.lower, found.upper) == pytest.approx((0, 5 / 6))


def test_categories_as_pandas_takes_them_from_stata():
    with pytest.warns(DataWarning, match="put 'Yes' below 'No'"):
        assert read_table(ordered(["Yes", "No"], ["Yes", "No", "Refused"]), ["Y"]).states["Y"] == (1, 0)


def test_a_lazy_frame_is_named():
    with pytest.raises(InputError, match=r"dask.*\.compute\(\)"):
        read_table(dask.dataframe.from_pandas(pd.DataFrame({"X": [0]}), npartitions=1), ["X"])


def _cells(path, name, **options):
    codes, states = read_rows(path, [name], **options).coded(name)
    return [states[code] if code >= 0 else None for code in codes]


@pytest.mark.parametrize("version", [117, 118, 119])
@pytest.mark.parametrize("byteorder", ["<", ">"])
def test_long_strings_of_stata_are_text_in_every_block(tmp_path, monkeypatch, version, byteorder):
    monkeypatch.setattr("credalnet.tables.frames.BLOCK_ROWS", 1)
    notes, path = ["mild", "x" * 3000, "", "severe"] * 5, tmp_path / "t.dta"
    frame = pd.DataFrame({"G": [1, 2] * 10, "N": notes})
    frame.to_stata(path, version=version, byteorder=byteorder, value_labels={"G": {1: "a", 2: "b"}})
    assert _cells(path, "N", keep_missing=True) == [note or None for note in notes]
    assert _cells(path, "G") == ["a", "b"] * 10


@pytest.mark.parametrize(("version", "long"), [(114, False), (117, False), (117, True), (118, True)])
def test_stata_text_in_a_code_page(tmp_path, version, long):
    towns, path = ["Łódź", "Gdańsk"], tmp_path / "t.dta"
    stand_ins = ["Q" * len(town) for town in towns]
    options = {"convert_strl": ["T"]} if long else {}
    labels = {"L": dict(enumerate(stand_ins))}
    frame = pd.DataFrame({"T": stand_ins, "L": [0, 1]})
    frame.to_stata(path, version=version, value_labels=labels, write_index=False, **options)
    content = path.read_bytes().replace(b"Q" * 6, towns[1].encode("cp1250"))
    path.write_bytes(content.replace(b"Q" * 4, towns[0].encode("cp1250")))
    for name in "TL":
        assert _cells(path, name, encoding="cp1250") == towns
        assert _cells(path, name, states={name: towns}) == towns
        with pytest.warns(DataWarning, match="read as cp1252"):
            read_table(path, [name])
    with pytest.raises(InputError, match="name its encoding"):
        read_table(path, ["T"], encoding="ascii")


def test_unicode_in_stata_stays_so_whatever_the_encoding(tmp_path):
    pd.DataFrame({"město": ["Plzeň", "Třebíč"]}).to_stata(tmp_path / "t.dta", version=118)
    for encoding in (None, "cp1251"):
        assert _cells(tmp_path / "t.dta", "město", encoding=encoding) == ["Plzeň", "Třebíč"]


@pytest.mark.parametrize("unit", ["td", "tc", "tw", "tm", "tq", "th"])
def test_dates_of_stata_are_those_that_pandas_reads(tmp_path, unit):
    moments, path = pd.to_datetime(["2021-11-17 08:30", "1955-03-09 00:00", None]), tmp_path / "t.dta"
    pd.DataFrame({"D": moments}).to_stata(path, convert_dates={"D": unit})
    wanted = [str(moment).removesuffix(" 00:00:00") for moment in pd.read_stata(path)["D"][:2]]
    assert _cells(path, "D", keep_missing=True) == [*wanted, None]


def test_many_dates_are_a_measurement(tmp_path):
    frame = pd.DataFrame({"D": pd.date_range("1960-01-01", periods=400)})
    frame.to_stata(tmp_path / "t.dta", convert_dates={"D": "td"})
    assert read_rows(tmp_path / "t.dta", ["D"]).numbers("D").tolist() == list(range(400))


@pytest.mark.parametrize(("kind", "day"), [("sav", 86400 * 141428.0), ("xport", 3653.0), ("dta", 3653.0)])
def test_a_number_that_is_no_date(tmp_path, kind, day):
    path, frame = str(tmp_path / "t"), pd.DataFrame({"X": [0.0, 1.0], "D": [day, 9e13]})
    getattr(pyreadstat, f"write_{kind}")(
        frame, path, variable_format={"D": "%td" if kind == "dta" else "DATE11"}
    )
    assert _cells(path, "X") == [0, 1]
    assert _cells(path, "D", missing=[9e13], keep_missing=True) == ["1970-01-01", None]
    with pytest.warns(DataWarning, match="only some codes"):
        assert _cells(path, "D") == [day, 9e13]


@pytest.mark.parametrize("kind", ["sav", "xport"])
def test_dates_and_times_of_spss_and_sas(tmp_path, kind):
    moment, path = pd.Timestamp("2019-02-03 04:05:06").to_pydatetime(), str(tmp_path / "t")
    frame = pd.DataFrame({"D": [moment.date()], "M": [moment], "T": [moment.time()]})
    getattr(pyreadstat, f"write_{kind}")(frame, path)
    assert [_cells(path, name) for name in "DMT"] == [["2019-02-03"], ["2019-02-03 04:05:06"], ["04:05:06"]]
