"""On frequencies taken as certain, the dual solutions must give the exact routes' bounds on any graph."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import causal_frontend as cf
from causal_frontend.compile.cells import BeyondOnePolytopeError
from causal_frontend.knowledge.reading import prepare
from causal_frontend.options import InputOptions
from causal_frontend.sampling.ends import Estimator
from credalnet import ImpossibleEvidenceError
from credalnet.limits import Deadline
from tests.sampling.cohorts import ends

QUERIES = [
    "ATE(X, Y)",
    "PN(X, Y=1)",
    "P(Y(X=1) > Y(X=0) | Z=1)",
    "PAF(X, Y=1)",
    "NDE(X, Y, M)",
    "ATE(Z, Y | X=1)",
]


@settings(max_examples=30)
@given(
    st.integers(0, 10**6), st.sampled_from(QUERIES), st.sampled_from(["", "X <-> Y", "M <-> Y", "Z <-> X"])
)
@pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
def test_random_graphs(seed, query, hidden):
    rng = np.random.default_rng(seed)
    arrows = [f"{a} -> {b}" for a, b in itertools.combinations("ZXMY", 2) if rng.random() < 0.5]
    graph = "; ".join(["Z; M; X -> Y", *arrows, hidden])
    frame = pd.DataFrame(itertools.product(*map(range, (2, 2, 2, 3))), columns=list("ZXMY"))
    frame["n"] = rng.integers(20, 100, len(frame))
    never = Deadline(None)
    try:
        knowledge = prepare(cf.CausalModel(graph), frame, InputOptions(count="n"), never)
        found = Estimator(knowledge, knowledge.parse(query), {}, never).ends()
        exact = cf.bounds(graph, frame, query, count="n")
    except (BeyondOnePolytopeError, cf.IncompatibleDataError, ImpossibleEvidenceError):
        reject()
    assert [end.value for end in found] == pytest.approx(ends(exact), abs=1e-5)
