import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import credalnet
from credalnet import CredalNetwork, CredalSet, DataWarning, InputError
from tests.network_files import EXAMPLES, VERSION_1, described


def random_set(rng, size):
    points = rng.dirichlet(np.ones(size), rng.integers(1, 4))
    matrix = rng.normal(size=(rng.integers(3), size))
    return [
        CredalSet.from_vertices(points),
        CredalSet.from_intervals(points.min(axis=0), points.max(axis=0)),
        CredalSet.from_halfspaces(matrix, matrix @ points[0] + 0.1),
    ][rng.integers(3)]


@settings(max_examples=24)
@given(st.integers(0, 10**6), st.sampled_from(["json", "uai", "v-credal", "h-credal"]))
def test_every_credal_format_keeps_the_sets(tmp_path, seed, format):
    rng, network = np.random.default_rng(seed), CredalNetwork()
    for name in rng.permutation(3).tolist():
        parents = [parent for parent in network.variables[::-1] if rng.random() < 0.7]
        size, rows = int(rng.integers(1, 4)), int(np.prod([len(network.states(p)) for p in parents]))
        network.add(name, size, parents=parents, sets=[random_set(rng, size) for _ in range(rows)])
    credalnet.write(network, tmp_path / "net", format=format)
    back = credalnet.read(tmp_path / "net")
    for name in network.variables:
        assert back.parents(name) == network.parents(name)
        values = rng.normal(size=len(network.states(name)))
        for configuration, row in network.sets(name).items():
            assert back.sets(name)[configuration].expectation(values) == pytest.approx(
                row.expectation(values)
            )


@pytest.mark.parametrize(
    ("row", "keyword"),
    [
        (CredalSet.from_vertices([[0.5, 0.5]] * 2), "BAYES"),
        (CredalSet.from_intervals([0.1] * 3, [0.5] * 3), "V-CREDAL"),
        (CredalSet.from_intervals([0] * 40, [0.05] * 40), "H-CREDAL"),
        (CredalSet.from_halfspaces([[1, 0]], [0.5]), "H-CREDAL"),
    ],
)
def test_the_dialect_that_fits(tmp_path, recwarn, row, keyword):
    network = CredalNetwork()
    network.add(0, row.size, sets=row)
    credalnet.write(network, tmp_path / "net.UAI")
    assert (tmp_path / "net.UAI").read_text().split()[0] == keyword
    assert not recwarn


def test_lost_names_are_warned_of(tmp_path):
    with pytest.warns(DataWarning, match="UAI has no names"):
        credalnet.write(credalnet.read(EXAMPLES / "lawn.bif"), tmp_path / "net.uai")
    assert (tmp_path / "net.uai").read_text().split() == (
        [
            "BAYES",
            "2",
            "2",
            "2",
            "2",
            "1",
            "0",
            "2",
            "0",
            "1",
            "2",
            "0.25",
            "0.75",
            "4",
            "0.85",
            "0.15",
            "0.1",
            "0.9",
        ]
    )
    with pytest.warns(DataWarning, match="become text"):
        credalnet.write(credalnet.read(tmp_path / "net.uai"), tmp_path / "net.bif")
    assert credalnet.read(tmp_path / "net.bif").parents("1") == ("0",)


def test_a_point_given_by_halfspaces_is_precise(tmp_path):
    network = CredalNetwork()
    network.add("A", ["a", "b"], sets=CredalSet.from_halfspaces(np.eye(2), [0.25, 0.75]))
    credalnet.write(network, tmp_path / "net.bif")
    assert described(credalnet.read(tmp_path / "net.bif"))["A"][2] == {(): [[0.25, 0.75]]}


@pytest.mark.parametrize("states", [[1, "1"], ['"', "b"], ["", "b"], ["a\n", "b"]])
def test_names_that_bif_cannot_hold(tmp_path, states):
    network = CredalNetwork()
    network.add("A", states, table=[1, 0])
    with pytest.raises(InputError, match="BIF cannot hold the name"):
        credalnet.write(network, tmp_path / "net.bif")


@pytest.mark.parametrize(
    ("source", "format", "message"),
    [
        (VERSION_1, "h-credal", "2.5 is extensively specified"),
        (EXAMPLES / "lawn.uai", "bayes", "variable 0 has more than one distribution"),
        (EXAMPLES / "lawn.uai", "bif", "variable 0 has more than one distribution"),
        (EXAMPLES / "lawn.uai", "xml", "unknown format"),
        (EXAMPLES / "lawn.uai", None, "names no format"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, source, format, message):
    (tmp_path / "net").write_text("old")
    with pytest.raises(InputError, match=message):
        credalnet.write(credalnet.read(source), tmp_path / "net", format=format)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"net": "old"}


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_leaves_the_old_file(tmp_path, monkeypatch, fault):
    def fail(descriptor):
        raise fault

    (tmp_path / "net.json").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError if isinstance(fault, OSError) else KeyboardInterrupt):
        credalnet.write(CredalNetwork(), tmp_path / "net.json")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"net.json": "old"}


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_survive(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link.json").symlink_to("real")
    credalnet.write(CredalNetwork(), tmp_path / "link.json")
    assert credalnet.read(tmp_path / "real").variables == ()
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_an_open_stream_is_added_to(tmp_path):
    (tmp_path / "log").write_text("old")
    with open(tmp_path / "log", "a") as log:
        credalnet.write(CredalNetwork(), f"/dev/fd/{log.fileno()}", format="json")
    assert (tmp_path / "log").read_text().startswith("old{")
