import dataclasses
import json
import shlex
import shutil

import pytest

import credalnet
from credalnet import CredalNetwork
from credalnet.cli import main
from tests.files.test_uai import collider
from tests.network_files import EXAMPLES, VERSION_1, described


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    for path in [*EXAMPLES.glob("lawn*"), VERSION_1]:
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "ends"),
    [
        ("lawn.uai --target 1", [0.24, 0.34, 0.66, 0.76]),
        ("lawn.uai --target 0=0 --given 1=0 --method vertex --seed 3 --time-limit inf", [2 / 3, 27 / 34]),
        ("lawn.uai --target 0=0 1=0", [0.16, 0.27]),
        ("lawn.uai --target 0=0 --target '1 = 0'", [0.16, 0.27]),
        ("lawn-lower.bif --upper lawn-upper.bif --target Wet=yes", [0.24, 0.34]),
        ("lawn.bif --contaminate 0.2 --target Rain=yes", [0.2, 0.4]),
        ("lawn.bif --contaminate 0.2 --only Wet --target Rain=yes", [0.25, 0.25]),
        ("lawn.uai --target 0=0 --given 1=0,1", [0.2, 0.3]),
        ("lawn.uai --target 1=0 --given '0=0:4, 1:1'", [0.45, 1.15 / 1.9]),
    ],
)
def test_known_bounds(run, line, ends):
    status, out, err = run(f"query {line} --json")
    assert (status, err) == (0, "")
    assert [answer[end] for answer in json.loads(out) for end in ("lower", "upper")] == pytest.approx(ends)
    assert all(answer["exact"] for answer in json.loads(out))


def test_the_table_and_its_explanation(run):
    status, out, _ = run("query lawn.bif --target Rain=yes --contaminate 0.2 --explain")
    assert status == 0 and "[0.2, 0.4]  exact" in out and "\nP(Rain=yes), by " in out


def test_classification(run):
    assert run("query lawn.bif --target Rain --given Wet=yes --classify interval")[1] == (
        "Undominated states of Rain given Wet=yes (interval): yes\n"
    )
    out = run("query lawn.uai --target 0 --contaminate 0.5 --classify maximality --json")[1]
    expected = {"query": "0", "criterion": "maximality", "undominated": [0, 1], "doubtful": [], "exact": True}
    assert json.loads(out) == [expected | {"status": "exact", "notes": []}]


def test_an_interrupted_result_is_printed(run, monkeypatch):
    stopped = dataclasses.replace(credalnet.read("lawn.uai").bounds({0: 0}), outer=(0, 1), interrupted=True)
    monkeypatch.setattr(CredalNetwork, "bounds", lambda *_, **__: stopped)
    status, out, _ = run("query lawn.uai --target 0=0")
    assert status == 130 and "[0.2, 0.3]  approximate, interrupted  [0, 1]" in out


def test_names_with_equals_signs_and_control_characters(run):
    network = CredalNetwork()
    network.add("a=b", [">=7", "\x1b[2J"], table=[0.25, 0.75])
    credalnet.write(network, "odd.json")
    assert "[0.25, 0.25]" in run("query odd.json --target 'a=b=>=7'")[1]
    for line in ("query odd.json --target a=b", "info odd.json"):
        assert r"\x1b[2J" in run(line)[1]


def test_info(run):
    assert run("info lawn.uai")[1].splitlines() == [
        "Variables: 2, arcs: 1",
        "",
        "Variable  States  Parents  Sets",
        "0         0, 1             vertices: 1",
        "1         0, 1    0        vertices: 1, precise: 1",
    ]
    assert json.loads(run(f"info {VERSION_1.name} --json")[1])["variables"][2] == {
        "name": 2.5,
        "states": [False, True],
        "parents": ["Météo"],
        "sets": {"tables": 2},
    }


def test_convert(run, tmp_path):
    status, out, err = run("convert lawn-lower.bif out --upper lawn-upper.bif --format H-CREDAL")
    assert (status, out) == (0, "") and err.startswith("warning: out: UAI has no names")
    assert described(credalnet.read("out")) == described(credalnet.read("lawn.uai"))
    (tmp_path / "usual.uai").write_text(collider("V-CREDAL", (2, 3)))
    assert (
        run("convert usual.uai crema.uai --block-order usual --output-block-order crema --format v-credal")[0]
        == 0
    )
    assert described(credalnet.read("crema.uai")) == described(
        credalnet.read("usual.uai", block_order="usual")
    )


def test_robustness_and_its_counterexample(run):
    status, out, _ = run("robustness lawn.bif --target Rain --counterexample worst.bif --json")
    found = json.loads(out)
    assert (status, found["state"], found["rival"], found["exact"]) == (0, "no", "yes", True)
    assert [found["safe"], found["broken"]] == pytest.approx([1 / 3] * 2, rel=1e-6)
    assert credalnet.read("worst.bif").table("Rain") == pytest.approx([0.5, 0.5], rel=1e-5)
    out = run("robustness lawn.bif --target Rain --only Wet --counterexample none.bif")[1]
    assert "survives any contamination" in out and "none.bif was not written" in out


def test_influences_as_json_csv_and_a_plot(run, tmp_path):
    line = "influences lawn-lower.bif --upper lawn-upper.bif --target Wet=yes"
    found = json.loads(run(f"{line} --json --csv rows.csv --plot rows.svg")[1])
    assert found["value"] == pytest.approx(0.2875) and found["rows"][1]["parents"] == ["yes"]
    assert (found["rows"][0]["lower"], found["rows"][0]["upper"]) == pytest.approx((0.25, 0.325))
    assert (tmp_path / "rows.csv").read_text() == run(f"{line} --csv -")[1]
    assert "P(Wet | Rain=yes)" in (tmp_path / "rows.svg").read_text()


def test_most_probable(run):
    found = json.loads(run("most-probable lawn.uai --given 1=0 --criterion maximin --json")[1])
    assert (found["states"], found["value"]) == ({"0": 0}, pytest.approx(0.16))


def test_a_classifier_from_a_table_to_predictions(run, tmp_path):
    (tmp_path / "new.csv").write_text("Wet;Rain\nyes;yes\nno;yes\n;no\n")
    assert run("learn lawn.csv a.json --naive Rain --count days --states Rain=yes,no")[0] == 0
    assert run("learn lawn.csv b.json --arcs 'Rain -> Wet' --count days --states Rain=yes,no")[0] == 0
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    found = json.loads(run("classify a.json new.csv --target Rain --json --csv out.csv")[1])
    assert [case["undominated"] for case in found["cases"]] == [["yes"], ["no"], ["no"]]
    assert found["single_accuracy"] == pytest.approx(2 / 3)
    assert (tmp_path / "out.csv").read_text().splitlines()[2] == "2,no,yes,exact"


def test_witnesses_limits_and_tables_from_elsewhere(run):
    assert run("query lawn.bif --contaminate 0.2 --target Rain=yes --argmin a.bif --argmax b.json")[0] == 0
    assert (
        run("convert lawn.bif low.bif --output-upper high.bif --replace Rain b.json --contaminate 0.5")[0]
        == 0
    )
    (row,) = json.loads(run("info low.bif --upper high.bif --table Rain --json")[1])["rows"]
    assert row["lower"] + row["upper"] == pytest.approx([0.2, 0.3, 0.7, 0.8])
    assert "yes    0.2\n" in run("info a.bif --table Rain")[1]


def test_help_and_version(run):
    assert run("--version")[1].startswith("credalnet ")
    status, out, _ = run("query --help")
    assert status == 0 and "--given" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "name a command"),
        ("query lawn.uai", "--target"),
        ("query absent.uai --target 0", "cannot read 'absent.uai'"),
        ("query lawn.bif --target rain", "did you mean 'Rain'?"),
        ("query lawn.bif --target Rain=0", "unknown state of 'Rain'"),
        ("query lawn.bif --target Rain Wet=yes", "needs a state for 'Rain', as in Rain=yes"),
        ("query lawn.bif --target Rain --given Wet", "--given needs a state"),
        ("query lawn.bif --target Rain --given Wet=yes Wet=no", "two states"),
        ("query lawn.bif --target Rain=yes --classify interval", "without a state"),
        ("query lawn.bif --target Rain --method magic", "method"),
        ("query lawn.bif --target Rain --time-limit nan", "time limit"),
        ("query lawn.bif --target Rain --seed -1", "seed"),
        ("query lawn.bif --target Rain --contaminate 2", "epsilon"),
        (f"query {VERSION_1.name} --target 7=0", "could be any of [0, '0']"),
        ("query lawn.bif --target Rain --only Wet", "add --contaminate"),
        ("query lawn.bif --target Rain --given Wet=yes:high,no:1", "as in Wet=yes:0.5,no:0.5"),
        ("query lawn.bif --target Rain --argmin a.bif", "need a --target with a state"),
        ("query lawn.bif --target Rain=yes --argmin lawn.bif", "already an input"),
        ("query lawn.bif --target Rain --replace Rain lawn.uai", "lawn.uai has no variable 'Rain'"),
        ("robustness lawn.bif --target Rain --counterexample a.txt", "names no format"),
        ("influences lawn.uai --target 0", "needs a state"),
        ("influences lawn.uai --target 0=0 --top 0", "--top must be"),
        ("most-probable lawn.bif --method 2u", "2U does not"),
        ("classify lawn.bif lawn.csv --target Rain --csv lawn.csv", "already an input"),
        ("learn lawn.csv a.json", "give --naive"),
        ("learn lawn.csv a.json --arcs 'Rain <- Wet'", "is no path"),
        ("learn lawn.csv a.json --arcs 'Rain -> Wet -> Rain'", "cycle"),
        ("convert lawn.uai absent/out.json", "cannot write"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert err.startswith("error: ") and message in err and err.count("\n") == 1
