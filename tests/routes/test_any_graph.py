"""The floor, the local solves and the proofs on random graphs, and what is left when they cannot finish."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causal_frontend as cf
from causal_frontend.emcc.fitting import Fitter
from credalnet import InputError, TimeLimitError
from tests.identification.test_identification import ADJUSTED, in_a_crowd
from tests.latent_models import Latent
from tests.published import ends, table

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
randoms = st.integers(0, 2**32).map(np.random.default_rng)
BOW = {"parents": {"X": [], "Y": ["X"]}, "hidden": {"A": ["X", "Y"]}}
TWO_CAUSES = "Z -> X; X -> Y; Z <-> X; X <-> Y"


def manski(rows):
    agree = np.average(rows.X == rows.Y, weights=rows.get("n"))
    return agree - 1, agree


def random_pair(random, count):
    truth = Latent(random, count, random.integers(2, 5), arrows=0.6)
    return truth, str(random.choice(truth.names[:-1])), truth.names[-1]


@settings(max_examples=10)
@given(randoms)
def test_the_truth_is_inside_and_a_hedge_is_never_called_identified(random):
    truth, cause, effect = random_pair(random, random.integers(3, 7))
    study = cf.Study(truth.graph, truth.population(), count="n")
    ate, pns = (study.bounds(f"{name}({cause}, {effect})", time_limit=0.25) for name in ("ATE", "PNS"))
    assert ate.outer[0] - 1e-6 <= truth.ate(cause, effect) <= ate.outer[1] + 1e-6
    assert pns.outer[0] - 1e-6 <= truth.pns(cause, effect) <= pns.outer[1] + 1e-6
    assert ate.identified != truth.has_hedge([cause], [effect])
    assert not any("identifiable" in line for line in ate.plan) or ate.identified
    least, most = manski(truth.population().rename(columns={cause: "X", effect: "Y"}))
    assert least - 1e-6 <= ate.outer[0] and ate.outer[1] <= most + 1e-6


@settings(max_examples=15)
@given(randoms)
def test_the_floor_alone_holds_the_truth(random):
    truth, cause, effect = random_pair(random, 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Fitter, "runs", out_of_time)
        found = cf.bounds(
            truth.graph, truth.population(), f"PNS({cause}, {effect})", count="n", time_limit=0.15
        )
    assert found.outer[0] - 1e-6 <= truth.pns(cause, effect) <= found.outer[1] + 1e-6


def out_of_time(*_):
    raise TimeLimitError("the time limit ran out")


def test_a_large_component_leaves_manskis_bounds():
    random = np.random.default_rng(0)
    truth = in_a_crowd(BOW, random)
    rows = truth.sample(random, 1_000)
    found = cf.bounds(truth.graph, rows, "ATE(X, Y)", time_limit=0.5)
    assert (found.status, found.exact, (found.lower, found.upper)) == ("outer only", False, found.outer)
    least, most = manski(rows)
    assert least - 1e-9 <= found.lower < found.upper <= most + 1e-9
    assert any("No model was found" in note for note in found.notes) and "outer only" in found.explain()
    with pytest.raises(InputError, match="no model"):
        _ = found.argmin


def test_the_floor_is_tian_and_pearls_with_the_identified_effect():
    random = np.random.default_rng(1)
    truth = in_a_crowd(ADJUSTED, random, 12)
    rows = truth.sample(random, 2_000)
    means = rows.groupby(["X", "Z"]).Y.mean()
    treated, untreated, y = means[1][rows.Z].mean(), means[0][rows.Z].mean(), rows.Y.mean()
    agree = (rows.X == rows.Y).mean()
    found = cf.bounds(truth.graph, rows, "PNS(X, Y)", time_limit=0.5)
    assert found.outer[0] >= max(0, treated - untreated, y - untreated, treated - y) - 1e-9
    assert found.outer[1] <= min(treated, 1 - untreated, agree, treated - untreated + 1 - agree) + 1e-9


def test_the_floor_uses_experiments_and_assumptions_and_names_those_it_cannot():
    random = np.random.default_rng(2)
    truth = in_a_crowd(BOW, random)
    rows = truth.sample(random, 1_000)
    rows[["X", "Y"]] = [(0, 0), (0, 1), (1, 0), (1, 1)] * 250
    trial = cf.Experiment(table("XY", [60, 40, 45, 55]), "X", count="n")
    assume = ["monotone(X, Y)", "monotone(C8, C9)"]
    found = cf.bounds(truth.graph, rows, "PNS(X, Y)", experiments=trial, assume=assume, time_limit=0.3)
    assert found.outer == pytest.approx((0.15, 0.15))
    assert [note for note in found.notes if "does not use" in note and "C8" in note]


def test_confidence_widens_the_floor():
    random = np.random.default_rng(3)
    truth = in_a_crowd(BOW, random)
    rows = truth.sample(random, 400)
    found = cf.bounds(truth.graph, rows, "ATE(X, Y)", confidence=0.95, time_limit=0.5)
    least, most = manski(rows)
    assert least - 0.2 < found.lower < least - 0.03 and most + 0.03 < found.upper < most + 0.2
    assert found.confidence == 0.95 and not found.attained


def test_a_large_component_that_the_query_avoids_is_only_named():
    random = np.random.default_rng(4)
    truth = in_a_crowd(BOW, random)
    rows = truth.sample(random, 300).assign(P=[0, 1, 1] * 100, Q=[0, 1] * 150)
    found = cf.bounds(truth.graph + "; P -> Q", rows, "PNS(P, Q)")
    assert found.exact and ends(found) == pytest.approx((0, 0.5))
    assert any(note.startswith("Not tested against the data: {X, Y, C0") for note in found.notes)


def test_runs_with_too_few_states_do_not_refute_the_model(monkeypatch):
    monkeypatch.setattr("causal_frontend.emcc.learned._BEARABLE", 0)
    # B copies A and C, and so has all that either cause has to say. Two states cannot carry three.
    rows = pd.DataFrame([(a, a, c, c) for a in range(3) for c in range(2)] * 2, columns=list("ABDC"))
    rows = rows.assign(B=2 * rows.B + rows.D, Y=[0] * 6 + [1] * 6).drop(columns="D")
    found = cf.bounds("A <-> B; B <-> C; C -> Y; A <-> Y", rows, "PNS(C, Y)", runs=8)
    assert not found.attained and found.outer == pytest.approx((0, 0.5))


def test_local_solves_reach_the_bounds_of_a_graph_with_three_causes():
    parents = {"A": [], "B": ["A"], "X": ["A"], "C": ["X"], "Y": ["X"]}
    hidden = {"U": ["X", "Y"], "V": ["X", "C"], "W": ["B", "X"]}
    truth = Latent(np.random.default_rng(0), 0, 0, parents=parents, hidden=hidden)
    found = cf.bounds(truth.graph, truth.population(), "ATE(X, Y)", count="n")
    least, most = manski(truth.population())
    assert found.exact and least + 0.01 < found.lower <= truth.ate("X", "Y") <= found.upper < most - 0.01
    assert found.argmax.value("ATE(X, Y)") == pytest.approx(found.upper, abs=1e-6)
    cell = "P(" + ", ".join(f"{v}=1" for v in truth.names) + ")"
    assert found.argmax.value(cell) == pytest.approx(truth.joint().ravel()[-1], abs=1e-7)


@pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
@pytest.mark.parametrize("only", ["cut", "solve"])
def test_either_search_closes_what_merging_the_causes_leaves_open(only, monkeypatch):
    """P(X=1) = pq = 1/4 for independent coins. So P(both fail) = (1 - p)(1 - q) is at most 1/4, not 3/4."""
    other = {"cut": "solve", "solve": "cut"}[only]
    monkeypatch.setattr(f"causal_frontend.emcc.prover.Prover.{other}", lambda *_: None)
    model = cf.CausalModel.from_equations(
        dict.fromkeys("UVZX", 2), {"Z": lambda: 0, "X": lambda U, V, Z: U | V if Z else U & V}
    )
    found = cf.bounds(model, table("ZX", [3, 1, 0, 0]), "P(X(Z=1)=0)", count="n")
    assert found.exact and ends(found) == pytest.approx((0, 0.25), abs=1e-6)
