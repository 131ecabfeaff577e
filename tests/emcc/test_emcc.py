"""EMCC against closed forms, and what it says when it cannot fit, prove or finish."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import causal_frontend as cf
from benchmarks import known
from causal_frontend.emcc import FitNotFoundError, runs_of
from causal_frontend.emcc.fitting import Fitter
from causal_frontend.emcc.rounds import Rounds
from credalnet import DataWarning, InputError, NumericalError
from credalnet.local.constraints import Batch
from tests.published import ADJUSTED, DRUG, LIPID, ends, table
from tests.studies import DRUG_PNS, TREATED, UNTREATED

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")

# Z shares a cause with X but none with Y, so it is still an instrument.
TWO_CAUSES = "Z -> X; X -> Y; Z <-> X; X <-> Y"
UNRELATED_ENDS = "A <-> B; B <-> C"
RELATED_ENDS = table("ABC", [100, 20, 100, 20, 20, 100, 20, 100])


def on_drug(query="PNS(X, Y)", **options):
    return cf.bounds(ADJUSTED, DRUG, query, count="n", **options)


def test_pushed_runs_reach_the_frechet_bounds():
    found = on_drug(method="emcc")
    assert found.method == "emcc"
    assert ends(found) == pytest.approx(DRUG_PNS, abs=1e-7)
    assert found.argmax.value("PNS(X, Y)") == pytest.approx(DRUG_PNS[1], abs=1e-7)


def test_plain_runs_fall_short_and_say_so():
    with pytest.warns(UserWarning, match="not proved exact"):
        found = on_drug(method="emcc-plain", runs=20)
    runs = runs_of(found)
    assert (runs.made, runs.rejected, len(runs.values)) == (20, 0, 20)
    assert (found.lower, found.upper) == pytest.approx((min(runs.values), max(runs.values)))
    assert found.outer == pytest.approx(DRUG_PNS, abs=1e-7)
    assert found.lower > 1e-4 and not found.exact
    low, high = runs.credible_interval(0.9)
    assert low < found.lower and found.upper < high


def test_a_seed_fixes_the_runs_wherever_they_are_made():
    def values(seed, executor=None):
        return runs_of(on_drug(method="emcc-plain", runs=40, seed=seed, executor=executor)).values

    with ThreadPoolExecutor(2) as pool:
        assert values(1) == values(1, pool) != values(2)


def test_an_identifiable_query_is_exact_after_the_first_batch():
    found = on_drug("ATE(X, Y)", method="emcc-plain")
    assert found.identified and found.lower == pytest.approx(TREATED - UNTREATED)
    assert runs_of(found).made <= 16


def test_without_a_number_of_runs_the_stopping_rule_decides(monkeypatch):
    monkeypatch.setattr("causal_frontend.emcc.record.Runs.coverage", lambda runs: len(runs.values) / 60)
    found = on_drug(method="emcc-plain")
    assert 57 <= runs_of(found).made < 128
    assert "stopped by the stopping rule" in found.explain()


def test_runs_below_the_maximum_are_rejected_and_counted(monkeypatch):
    honest, keep_every = Fitter.runs, 2

    def spoiled(*arguments):
        points, accepted = honest(*arguments)
        return Batch(points, accepted & (np.arange(len(points)) % keep_every == 1))

    monkeypatch.setattr(Fitter, "runs", spoiled)
    runs = runs_of(on_drug(method="emcc-plain", runs=16))
    assert (runs.made, runs.rejected, len(runs.values)) == (16, 8, 8)
    keep_every = 1
    with pytest.raises(NumericalError, match="though some model does"):
        on_drug(method="emcc-plain", runs=16)


@pytest.mark.parametrize("data", [LIPID, table("ZXY", [210, 60, 45, 95, 70, 40, 130, 350])])
def test_an_instrument_with_its_own_confounder_keeps_balke_and_pearls_bounds(data):
    found = cf.bounds(TWO_CAUSES, data, "ATE(X, Y)", count="n")
    assert found.method == "emcc"
    true = known.ate_with_instrument(data["n"].to_numpy().reshape(2, 2, 2))
    assert ends(found) == pytest.approx(true, abs=1e-6)
    witness = pickle.loads(pickle.dumps(found)).argmin
    assert witness.kind == "semi-Markovian"
    assert witness.value("ATE(X, Y)") == pytest.approx(true[0], abs=1e-6)


def test_auto_makes_no_runs_when_the_query_avoids_the_hard_component():
    data = table("ZXYW", np.kron(LIPID["n"], [3, 1]))
    found = cf.bounds(f"{TWO_CAUSES}; Y -> W", data, "PNS(Y, W)", count="n")
    assert ends(found) == pytest.approx((0, 0.25))
    assert any("tested only with its hidden causes merged" in note for note in found.notes)
    with pytest.raises(InputError, match="only a result of EMCC"):
        runs_of(found)


def test_assumptions_hold_in_the_witnesses():
    assume = ["monotone(X, Y)", "P(X(Z=0)=1, X(Z=1)=0) <= 0.1"]
    found = cf.bounds(TWO_CAUSES, LIPID, "ATE(X, Y)", count="n", assume=assume, runs=8)
    for witness in (found.argmin, found.argmax):
        assert witness.value("P(Y(X=0)=1, Y(X=1)=0)") < 1e-7
        assert witness.value("P(X(Z=0)=1, X(Z=1)=0)") < 0.1 + 1e-7


def test_data_that_no_run_reaches_are_reported_without_a_claim_of_proof():
    study = cf.Study(UNRELATED_ENDS, RELATED_ENDS, count="n")
    with pytest.raises(FitNotFoundError, match="suggests, but does not prove") as caught:
        study.bounds("P(A=1, C=1)", runs=8)
    # The best fit makes A and C independent, where they agree five times in six.
    assert caught.value.statistic == pytest.approx(2 * (400 * np.log(5 / 3) + 80 * np.log(1 / 3)), rel=1e-4)
    with pytest.raises(cf.IncompatibleDataError):
        study.check()


def test_nearest_goes_on_with_the_best_fit():
    with pytest.warns(DataWarning, match="refitted"):
        found = cf.bounds(
            UNRELATED_ENDS, RELATED_ENDS, "P(A=1, C=1)", count="n", on_incompatible="nearest", runs=8
        )
    assert found.refitted and ends(found) == pytest.approx((0.25, 0.25), abs=1e-4)
    assert any("not proved the best" in note for note in found.notes) and not found.estimated


def test_a_fit_that_one_run_alone_reached_gives_only_an_estimate():
    with pytest.warns(DataWarning, match="refitted"):
        found = cf.bounds(
            UNRELATED_ENDS, RELATED_ENDS, "P(A=1, C=1)", count="n", on_incompatible="nearest", runs=1
        )
    assert found.status == "estimated, refitted" and found.lower == pytest.approx(0.25, abs=1e-4)


def test_confidence_widens_the_plain_bounds():
    found = cf.bounds(TWO_CAUSES, LIPID, "P(X(Z=1)=1)", count="n", confidence=0.95, runs=8)
    share = 101 / 337
    assert ends(found.plain) == pytest.approx((share, share + 172 / 337), abs=1e-6)
    assert found.outer[0] <= found.lower < share - 0.02
    assert found.plain.upper + 0.02 < found.upper <= found.outer[1]


def test_an_interrupt_keeps_what_the_runs_have_reached(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Rounds, "first", interrupted)
    found = on_drug(method="emcc", runs=200)
    assert found.interrupted and not found.exact
    assert found.outer == pytest.approx(DRUG_PNS, abs=1e-7)
    assert found.argmin.value("PNS(X, Y)") == pytest.approx(found.lower)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "vertex"}, "several hidden causes"),
        ({"runs": 0}, "from 1 up"),
        ({"runs": 10**9}, "the limit is"),
        ({"method": "branch", "runs": 5}, "makes no runs"),
        ({"method": "emcc-plain", "confidence": 0.9}, "cannot explore"),
        ({"executor": 4}, "concurrent.futures"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        cf.bounds(TWO_CAUSES, LIPID, "ATE(X, Y)", count="n", **options)


def test_runs_vouch_for_nothing_that_they_could_not_reach(monkeypatch):
    monkeypatch.setattr("causal_frontend.emcc.learned._COMFORTABLE", 0)
    found = cf.bounds(TWO_CAUSES, LIPID, "ATE(X, Y)", count="n", method="emcc", runs=16)
    runs = runs_of(found)
    assert "too few states" in runs.doubt and "with probability" not in found.explain()
    assert runs.coverage() == 0 and runs.credible_interval() == (-1, 1)
