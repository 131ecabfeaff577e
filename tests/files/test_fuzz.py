import random
import re

import numpy as np
import pytest

import credalnet
from credalnet import InputError
from tests.files.test_other_tools import HUGIN, XDSL, XMLBIF
from tests.files.test_uai import LAWN_HALFSPACES, collider
from tests.network_files import EXAMPLES, VERSION_1, read

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.DataWarning")

SAMPLES = {
    "bayes": collider("BAYES", (2, 3)),
    "vertices": (EXAMPLES / "lawn.uai").read_text(),
    "halfspaces": LAWN_HALFSPACES,
    "bif": (EXAMPLES / "lawn.bif").read_text(),
    "pair": (EXAMPLES / "lawn-lower.bif").read_text(),
    "hugin": HUGIN,
    "xmlbif": XMLBIF,
    "xdsl": XDSL,
    "json": VERSION_1.read_text(encoding="utf-8"),
}
PIECES = [
    *'{}[]()|,;:"#\0\n\\é ',
    *("", "0", "1", "2", "-1", "0.5", "1e308", "-1e308", "1e-320", "9" * 30, "nan", "null", "true"),
    *("[]", "{}", "[[]]", '""', "//", "/*", "table", "default", "property"),
]


def mutated(rng, text, pieces=PIECES):
    tokens = re.findall(r'"[^"]*"|[\w.-]+|\s+|.', text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(tokens))
        lists = [at for at, token in enumerate(tokens[:start]) if token == "["]
        end = start + rng.choice([0, 1, 1, 1, 3])
        if tokens[start] == "]" and lists:  # a whole list, so that the syntax often stays valid
            start, end = lists[-1], start + 1
        tokens[start:end] = [rng.choice(rng.choice([pieces, tokens]))]
    return "".join(tokens)


def fuzz(folder, kind, seed, runs):
    """Returns how many files were accepted. The others must be refused in one line."""
    rng, accepted = random.Random(seed), 0
    options = {"upper": EXAMPLES / "lawn-upper.bif"} if kind == "pair" else {}
    for _ in range(runs):
        try:
            network = read(folder, mutated(rng, SAMPLES[kind]), **options)
        except InputError as error:
            assert "\n" not in str(error)
            continue
        accepted += 1
        for name in network.variables:
            for row in () if network.is_extensive(name) else network.sets(name).values():
                assert row.expectation(np.ones(len(network.states(name)))) == pytest.approx((1, 1))
    return accepted


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files_are_refused_or_valid(tmp_path, kind):
    assert 0 < fuzz(tmp_path, kind, seed=0, runs=200) < 200


@pytest.mark.parametrize("kind", ["vertices", "bif", "json", "hugin", "xmlbif", "xdsl"])
def test_no_truncated_file_is_accepted(tmp_path, kind):
    text = SAMPLES[kind].rstrip()
    for length in range(0, len(text), 1 if kind in ("vertices", "bif") else 7):
        with pytest.raises(credalnet.InputError):
            read(tmp_path, text[:length])
