"""A Bayesian network as a causal model."""

import itertools

import numpy as np
import pandas as pd
import pytest

import causal_frontend as cf
import credalnet
from tests.network_files import EXAMPLES
from tests.published import ends

pytestmark = pytest.mark.filterwarnings("error")


def chain(order=("yes", "no")):
    """With `order` the states of the outcome alone."""
    network, turn = credalnet.CredalNetwork(), 1 if order[0] == "no" else -1
    network.add("Dust", ["no", "yes"], table=[0.6, 0.4])
    network.add("Cough", order, parents=["Dust"], table=np.array([[0.8, 0.2], [0.5, 0.5]])[:, ::turn])
    return network


@pytest.mark.parametrize("order", [("yes", "no"), ("no", "yes")])
@pytest.mark.parametrize("form", ["bif", "json"])
def test_its_own_distribution(tmp_path, order, form):
    credalnet.write(chain(order), tmp_path / "net", format=form)
    assert ends(cf.bounds(tmp_path / "net", None, "PN(Dust, Cough)")) == pytest.approx((0.6, 1))
    found = cf.bounds(tmp_path / "net", None, "PN(Dust, Cough)", assume="monotone(Dust, Cough)")
    assert ends(found) == pytest.approx((0.6, 0.6))


def test_data_replace_its_tables():
    data = pd.DataFrame({"Dust": [0, 0, 1, 1], "Cough": [0, 0, 0, 1]})
    assert ends(cf.bounds(chain(), data, "ATE(Dust, Cough)")) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize("seed", range(3))
def test_the_same_as_its_joint_table(seed):
    rng, network = np.random.default_rng(seed), credalnet.CredalNetwork()
    families = {"A": "", "B": "A", "C": "BA", "D": "CB"}
    tables = {v: rng.dirichlet([2, 2], [2] * len(parents) or None) for v, parents in families.items()}
    for v, parents in families.items():
        network.add(v, 2, parents=list(parents), table=tables[v])
    joint = pd.DataFrame(itertools.product((0, 1), repeat=4), columns=list(families))
    joint["p"] = np.einsum("a,ab,bac,cbd->abcd", *tables.values()).ravel()
    for query in ("PNS(B, D)", "PN(C, D | A=1)", "ATE(A, D)"):
        expected = cf.bounds("A -> B -> C -> D; A -> C; B -> D", joint, query, count="p")
        assert ends(cf.bounds(network, None, query)) == pytest.approx(ends(expected), abs=1e-6)


def test_what_a_network_cannot_give():
    with pytest.raises(credalnet.InputError, match="not precise"):
        cf.bounds(EXAMPLES / "lawn.uai", None, "PN(0, 1)")
    with pytest.raises(credalnet.InputError, match="confidence needs counts"):
        cf.bounds(chain(), None, "PN(Dust, Cough)", confidence=0.9)
    network = chain()
    network.add("Grade", ["high", "low"], parents=["Dust"], table=[[0, 1], [0, 1]])
    with pytest.raises(credalnet.InputError, match="no known order"):
        cf.bounds(network, None, "P(Grade=low)", assume="monotone(Dust, Grade)")
