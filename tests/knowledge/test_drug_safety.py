"""A few events among very many rows, against closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression
from scipy.stats import beta

import causal_frontend as cf
from tests.published import CONFOUNDED, ends, table

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
SIZES = pytest.mark.parametrize("size", [10**5, 10**7, 10**8, 10**9])
RISING = {"count": "n", "assume": "monotone(X, Y)"}


def arms(columns, sizes, events):
    return table(columns, [n for size, k in zip(sizes, events, strict=True) for n in (size - k, k)])


def limits(events, size, rate):
    return beta.ppf(rate / 2, events, size - events + 1), beta.isf(rate / 2, events + 1, size - events)


@SIZES
@pytest.mark.parametrize("events", [(60, 1), (9, 8), (1, 0)])
def test_a_refutation_is_not_lost(size, events):
    with pytest.raises(cf.IncompatibleDataError) as caught:
        cf.bounds("X -> Y", arms("XY", [size] * 2, events), "ATE(X, Y)", **RISING)
    statistic = 2 * sum(k * np.log(k / np.mean(events)) for k in events if k)
    assert caught.value.statistic == pytest.approx(statistic, rel=1e-3)


@SIZES
def test_a_refit_is_the_isotonic_regression(size):
    rng = np.random.default_rng(size)
    for _ in range(5):
        sizes, events = rng.integers(size // 4, size, 4), rng.poisson(8, 4) + 1
        rows = [(x, y, [sizes[x] - events[x], events[x]][y]) for x, y in itertools.product(range(4), (0, 1))]
        data = pd.DataFrame(rows, columns=["X", "Y", "n"])
        risks = isotonic_regression(events / sizes, weights=sizes).x
        found = cf.bounds("X -> Y", data, "P(Y(X=0)=0 | X=3, Y=1)", on_incompatible="nearest", **RISING)
        assert ends(found) == pytest.approx([1 - risks[0] / risks[3]] * 2, abs=1e-6)


@SIZES
@pytest.mark.parametrize("events", [(11, 10), (1, 3), (2, 30)])
def test_confidence_intervals(size, events):
    (low0, high0), (low1, high1) = (limits(k, size, 0.05 / 3) for k in events)
    found = cf.bounds("X -> Y", arms("XY", [size] * 2, events), "PN(X, Y)", confidence=0.95, **RISING)
    assert ends(found) == pytest.approx((max(0, 1 - high0 / low1), 1 - low0 / high1), abs=1e-6)


@SIZES
def test_a_trial_beside_a_survey(size):
    trial = cf.Experiment(arms("XY", [size] * 2, (6, 14)), "X", count="n")
    found = cf.bounds(CONFOUNDED, arms("XY", [size] * 2, (7, 9)), "PN(X, Y)", experiments=trial, **RISING)
    assert ends(found) == pytest.approx([(8 - 6) / 4.5] * 2, abs=1e-6)  # Tian and Pearl


def test_a_refit_says_why_it_can_widen_the_bounds():
    data = arms("XY", [100, 100], (30, 20))
    assert (
        "can be wider" in cf.bounds("X -> Y", data, "PN(X, Y)", on_incompatible="nearest", **RISING).notes[0]
    )
