"""Features in random combinations on known models: none is refused, and none loses the truth."""

import numpy as np
import pandas as pd
import pytest

import causal_frontend as cf
from tests.naive_models import Truth
from tests.programme import hiding

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
INDIVIDUALS = 10**7


def crossed(seed):
    """A study and a query's options, with the query and its true value."""
    random = np.random.default_rng(seed)
    truth = Truth(random, count=3)
    first, last = truth.names[0], truth.names[-1]
    spoil = [
        lambda: hiding.Spoilt(truth.graph, truth.data(), {}),
        lambda: hiding.with_gaps(truth, truth.data(), 0.2),
    ]
    graph, data, options = [*spoil, lambda: hiding.selected(truth)][seed % 3]()
    text, *sums = truth.query()
    query, value = hiding.quotient(truth) if random.random() < 0.2 else (text, truth.value(*sums))
    options, asking = options | {"states": truth.states, "count": "n"}, {"time_limit": 0.4}
    if random.random() < 0.5:
        text, *sums = truth.query()
        options["assume"] = f"{text} + 0 * P({last}=0) <= {truth.value(*sums) + 0.02:.6f}"
    if random.random() < 0.4:
        options["experiments"] = cf.Experiment(truth.data([first]), first, count="n")
    elif random.random() < 0.5:
        data = data.assign(n=(data.n * INDIVIDUALS / data.n.sum()).round())
        asking["confidence"] = 0.99
    if seed % 3 == 0 and not any(last in parents for parents in truth.parents.values()) and seed % 2:
        options["ranges"] = {last: [0, options["states"].pop(last) - 1]}
    return cf.Study(graph, pd.DataFrame(data), **options), query, asking, value


@pytest.mark.parametrize("seed", range(18))
def test_the_truth_lies_inside(seed):
    study, query, asking, value = crossed(seed)
    found = study.bounds(query, **asking)
    low, high = found.outer
    assert low - 1e-5 <= value <= high + 1e-5
    assert low <= found.lower <= found.upper <= high
    assert not found.refitted


def test_an_assumption_about_a_threshold_of_a_numeric_outcome():
    data = pd.DataFrame({"X": [0, 1] * 10, "Y": np.linspace(1, 9, 20)})
    known = {"ranges": {"Y": [0, 10]}, "assume": "P(X=0 | Y < 4) >= 0.2"}
    seen = data.Y[data.X == 1].sum() / 20
    assert cf.bounds("X -> Y; X <-> Y", data, "E(Y(X=1))", **known).outer == pytest.approx((seen, seen + 5))
