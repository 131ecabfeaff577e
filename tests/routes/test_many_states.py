"""Column generation against the listed polytope, and against closed forms where that is too large."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causal_frontend as cf
from credalnet.geometry.assignments import Conjunctions
from credalnet.limits import Deadline
from tests.naive_models import Truth
from tests.published import LIPID, ends, table

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
randoms = st.integers(0, 2**32).map(np.random.default_rng)
INSTRUMENT = "Z -> X -> Y; X <-> Y"


def generated(*arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("causal_frontend.routes.by_columns._FEW_COLUMNS", 1)
        patch.setattr("causal_frontend.routes.by_columns._COLUMNS_A_ROW", 0)
        return cf.bounds(*arguments, count="n", **options)


@settings(max_examples=30)
@given(randoms)
def test_the_best_assignment_is_the_best_of_all(random):
    sizes = random.integers(1, 4, 4).tolist()
    wanted = {
        tuple((node, random.integers(sizes[node])) for node in range(4) if random.random() < 0.5)
        for _ in range(15)
    }
    conjunctions, weights = [dict(each) for each in wanted], random.normal(size=len(wanted))

    def value(states):
        return sum(
            w for w, own in zip(weights, conjunctions, strict=True) if all(states[n] == own[n] for n in own)
        )

    best = max(map(value, itertools.product(*map(range, sizes))))
    (found,), bound = Conjunctions(sizes, conjunctions).best(weights, np.inf, Deadline(None))
    assert value(found) == pytest.approx(best) == bound


@settings(max_examples=25)
@given(randoms)
def test_generated_columns_give_the_bounds_of_brute_force(random):
    truth = Truth(random)
    text, top, bottom = truth.query()
    found = generated(truth.graph, truth.data(), text, states=truth.states)
    assert found.exact and ends(found) == pytest.approx(truth.bounds(top, bottom), abs=1e-6)
    assert found.argmax.value(text) == pytest.approx(found.upper, abs=1e-6)


@pytest.mark.parametrize(
    ("query", "options"),
    [
        ("ATE(X, Y)", {"confidence": 0.9}),
        ("PN(X, Y)", {"assume": "P(Y(X=1)=0, Y(X=0)=1) <= 0.01"}),
        ("P(Y(X=1)=1 | Y(X=0)=0, X(Z=1)=0)", {}),
    ],
)
def test_options_mean_what_they_do_on_the_listed_polytope(query, options):
    found = generated(INSTRUMENT, LIPID, query, **options)
    listed = cf.bounds(INSTRUMENT, LIPID, query, count="n", **options)
    assert found.method == "columns" != listed.method
    assert ends(found) == pytest.approx(ends(listed), abs=1e-7)


def test_data_that_break_the_instrumental_inequality_refute_the_model():
    with pytest.raises(cf.IncompatibleDataError, match="cannot produce"):
        generated(INSTRUMENT, table("ZXY", [90, 2, 4, 4, 2, 90, 4, 4]), "ATE(X, Y)")


def test_six_doses_have_frechets_bounds():
    rows = pd.DataFrame(itertools.product(range(6), repeat=2), columns=["X", "Y"])
    rows["n"] = np.where(rows.X == rows.Y, 950, 10)
    query = "P(" + ", ".join(f"Y(X={dose})={dose}" for dose in range(6)) + ")"
    found = cf.bounds("X -> Y", rows, query, count="n")
    assert found.method == "columns" and found.exact
    assert ends(found) == pytest.approx((1 - 6 * 0.05, 0.95))
