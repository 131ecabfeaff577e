"""The worked examples of Zaffalon et al., "Efficient computation of counterfactual bounds"."""

import math

import numpy as np
import pytest
from pytest import approx

import causal_frontend as cf
from credalnet import DataWarning
from tests.published import ADJUSTED, DRUG, ends, table

# Fréchet's bound within each sex: the helped fail without the drug, and recover with it.
DRUG_PNS = 0, 470 / 700 * 2 / 116 + 230 / 700 * 1 / 110
TREATMENTS = [lambda Z: 1 - Z, lambda: 0, lambda Z: Z, lambda: 1]
RECOVERIES = [lambda X, Z: X | 1 - Z, lambda X, Z: 1 - X | 1 - Z, lambda X, Z: 1 - X & Z]
REDUCED = cf.CausalModel.from_equations(
    {"Z": 2, "X": 2, "Y": 2, "UZ": 2, "UX": 3, "UY": 3},
    {
        "Z": lambda UZ: UZ,
        "X": lambda UX, Z: [1 - Z, 0, Z][UX],
        "Y": lambda UY, X, Z: RECOVERIES[UY](X, Z),
    },
)


def vertices(network, variable):
    return np.array(sorted(network.sets(variable)[()].vertices.round(12).tolist()))


def test_components_and_the_endogenous_network():
    model = cf.CausalModel("V1 -> V2; V2 -> V3; V3 -> V4; V2 <-> V4")
    assert sorted(model.components) == [("V1",), ("V2", "V4"), ("V3",)]
    network = cf.Study(model, table(model.variables, range(1, 17)), count="n").endogenous_network()
    assert [network.parents(v) for v in model.variables] == [(), ("V1",), ("V2",), ("V1", "V2", "V3")]
    assert network.sets("V4")[0, 1, 1].vertices[0] == approx([7 / 15, 8 / 15])


def test_algorithm_1_on_a_single_variable():
    model = cf.CausalModel.from_equations({"U": 3, "V": 2}, {"V": (["U"], [0, 1, 1])})
    network = cf.Study(model, table("V", [3, 7]), count="n").credal_network()
    assert vertices(network, "U") == approx(np.array([[0.3, 0, 0.7], [0.3, 0.7, 0]]))


def test_algorithm_2_on_a_shared_cause():
    equations = {"V1": (["U"], [0, 1, 1, 0, 0]), "V2": (["V1", "U"], [[0, 1, 0, 1, 1], [1, 1, 0, 0, 1]])}
    model = cf.CausalModel.from_equations({"U": 5, "V1": 2, "V2": 2}, equations)
    network = cf.Study(model, table(["V1", "V2"], [3, 4, 6, 2]), count="n").credal_network()
    assert model.kind == "quasi-Markovian"
    assert 15 * vertices(network, "U") == approx(np.array([[3, 2, 6, 0, 4], [3, 2, 6, 4, 0]]))


@pytest.mark.parametrize("method", ["auto", "vertex", "branch"])
def test_the_drug_study(method):
    found = cf.bounds(ADJUSTED, DRUG, "PNS(X, Y)", count="n", method=method)
    assert ends(found) == approx(DRUG_PNS, abs=1e-9)
    assert repr(found) == "PNS(X, Y) = [0, 0.0145634] (exact)"


def test_the_drug_study_as_a_twin_network():
    twin = cf.Study(ADJUSTED, DRUG, count="n").credal_network({"X": 0}, {"X": 1})
    assert [len(twin.states(cause)) for cause in ("U_Z", "U_X", "U_Y")] == [2, 4, 16]
    assert ends(twin.bounds({"Y(X=1)": 1, "Y(X=0)": 0})) == approx(DRUG_PNS, abs=1e-9)
    assert ends(twin.bounds({"X": 0}, {"Z": 1})) == approx((120 / 230,) * 2)


def test_the_data_need_patients_who_are_always_treated():
    study = cf.Study(ADJUSTED, DRUG, count="n")
    assert study.embeds(cf.Mechanisms("X", TREATMENTS))
    assert not study.embeds(cf.Mechanisms("X", TREATMENTS[:3]))
    assert study.embeds(cf.Mechanisms("X", [TREATMENTS[0], *TREATMENTS[2:]]))
    with pytest.raises(cf.IncompatibleDataError, match=r"component \{X\}: P\(X=1 \| Z=") as caught:
        cf.bounds(ADJUSTED, DRUG, "PNS(X, Y)", count="n", assume=cf.Mechanisms("X", TREATMENTS[:3]))
    assert caught.value.component == ("X",)


def test_the_reduced_model_is_refuted_and_its_best_fit_breaks_the_bound():
    assert not cf.Study(ADJUSTED, DRUG, count="n").embeds(REDUCED)
    with pytest.raises(cf.IncompatibleDataError):
        cf.Study(REDUCED, DRUG, count="n").check()
    with pytest.warns(DataWarning, match="refitted"):
        found = cf.bounds(REDUCED, DRUG, "PNS(X, Y)", count="n", on_incompatible="nearest")
    # The likelihood factors into three binomials, which gives the printed distributions.
    assert found.argmax.distribution("UX") == approx([474 / 700, 0, 226 / 700], abs=1e-5)
    assert found.argmax.distribution("UY") == approx([108 / 230, 122 / 230 - 43 / 470, 43 / 470], abs=1e-5)
    assert ends(found) == approx((108 / 700,) * 2, abs=1e-5)


def test_the_ratio_of_log_likelihoods():
    printed = {"UZ": [47 / 70, 23 / 70], "UX": [0.677, 0, 0.323], "UY": [0.47, 0.439, 0.091]}
    model = REDUCED.specify(printed)
    reduced = sum(n * math.log(model.value(f"P(Z={z}, X={x}, Y={y})")) for z, x, y, n in DRUG.to_numpy())
    canonical = cf.Study(ADJUSTED, DRUG, count="n").max_log_likelihood()
    assert canonical == approx(sum(n * math.log(n / 700) for n in DRUG.n))
    assert model.value("PNS(X, Y)") == approx(0.47 * 23 / 70)
    binomials = [(470, 230, 47 / 70), (474, 226, 0.677), (427, 43, 0.909), (108, 122, 0.47)]
    assert reduced == approx(sum(a * math.log(p) + b * math.log(1 - p) for a, b, p in binomials))
    assert canonical / reduced == approx(0.884, abs=5e-4)  # the paper prints 0.71
