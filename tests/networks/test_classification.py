"""Tables of cases."""

import pickle

import numpy as np
import pandas as pd
import pytest

from credalnet import CredalNetwork, DataWarning, InexactWarning, InputError
from credalnet.inference.one_end import OneEnd
from tests.networks.test_questions import posteriors, unbeaten
from tests.random_networks import awkward_network, narrow_network


def clinic():
    network = CredalNetwork()
    network.add("Illness", ["flu", "cold", "None"], lower=[0.2, 0.3, 0.4], upper=[0.3, 0.4, 0.5])
    network.add("Fever", ["yes", "no"], parents=["Illness"], table=[[0.9, 0.1], [0.6, 0.4], [0, 1]])
    network.add("Chills", ["yes", "no"], parents=["Fever"], table=[[0.5, 0.5], [0, 1]])
    return network


@pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
@pytest.mark.parametrize("seed", range(12))
def test_each_row_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    network = (awkward_network, narrow_network)[seed % 2](random, 1 + 100 * (seed % 3))
    variable, criterion = int(random.choice(network.variables)), ("maximality", "interval")[seed % 4 // 2]
    cells = {name: random.integers(len(network.states(name)), size=8) for name in network.variables}
    frame = pd.DataFrame(cells).mask(random.random((8, len(cells))) < 0.3)
    for states, (_, row) in zip(
        network.classify(variable, frame, criterion=criterion), frame.iterrows(), strict=True
    ):
        shares = posteriors(network, variable, row.drop(variable).dropna().to_dict())
        assert states == (unbeaten(shares, criterion) if shares.size else list(network.states(variable)))
        assert states.exact and bool(states.notes) == (not shares.size)


def test_measures_gaps_and_impossible_cases(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("id,fever,Chills,Illness\n1,no,,None\n2,0,no,cold\n3,YES,,flu\n4,,,flu\n5,no,yes,\n")
    with pytest.warns(DataWarning, match="check case 5"):
        found = pickle.loads(pickle.dumps(clinic().classify("Illness", path)))
    assert found == [["None"], ["None"], ["flu", "cold"], ["cold", "None"], ["flu", "cold", "None"]]
    assert (found.determinacy, found.single_accuracy, found.set_accuracy) == (0.4, 0.5, 0.5)
    assert (found.set_size, found.u65) == pytest.approx((7 / 3, 1.65 / 4))
    assert found.exact and found.truths[-1] is None and "not used: 'id'" in found.notes[0]


def test_cases_that_differ_only_in_what_is_separated_share_the_work(monkeypatch):
    searches, search = [], OneEnd.search
    monkeypatch.setattr(OneEnd, "search", lambda *arguments: searches.append(1) or search(*arguments))
    clinic().undominated("Illness", {"Fever": "yes"})
    alone, likelihood = len(searches), {"yes": 0.9, "no": 0.2}
    found = clinic().classify(
        "Illness", [{"Fever": "yes", "Chills": each} for each in ("yes", "no", None, likelihood)]
    )
    assert found == [["flu", "cold"]] * 4 and len(searches) == 2 * alone > 0
    assert found.single_accuracy is None and found[0] is not found[1]
    unlike = [{"Fever": {"yes": 1, "no": weight}} for weight in (0.01, 50)]
    assert clinic().classify("Illness", unlike) == [["flu", "cold"], ["None"]]


def test_cases_that_time_does_not_reach_keep_all_states():
    with pytest.warns(InexactWarning, match="in 3 of the cases"):
        found = clinic().classify("Illness", [{"Fever": "no"}] * 3, time_limit=1e-9)
    assert found == [["flu", "cold", "None"]] * 3 and "time limit" in found.notes[0]


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (pd.DataFrame({"Fever": ["maybe"]}), "'maybe'.*correct or empty the cell"),
        (pd.DataFrame({"Illness": ["flu"], "Temperature": [39]}), "no column but 'Illness'"),
        (pd.DataFrame({"Temperature": [39]}), "unknown column"),
        (["Fever"], "a list of mappings"),
    ],
)
def test_bad_cases_are_named(cases, message):
    with pytest.raises(InputError, match=message):
        clinic().classify("Illness", cases)
