"""Large-sample intervals: Wald's where the query is identified, and valid where formulas tie."""

import itertools

import numpy as np
import pandas as pd
import pytest

import causal_frontend as cf
from credalnet import InputError
from tests.sampling.cohorts import INSTRUMENT, Z95, arms, discrete, ends, noted, trial

DATA, LARGE = discrete(2000), {"confidence": 0.95, "asymptotic": True}


def around(value, error):
    return pytest.approx((value - Z95 * error, value + Z95 * error), rel=1e-6)


@pytest.mark.parametrize("frame", [DATA, trial(500)], ids=["binary", "numeric"])
def test_a_difference_of_means(frame):
    treated, control = arms(frame)
    error = np.sqrt(treated.var() / len(treated) + control.var() / len(control))
    found = cf.bounds("X -> Y", frame, "ATE(X, Y)", asymptotic=True)
    assert ends(found) == around(treated.mean() - control.mean(), error)
    assert (found.status, found.confidence, found.plain.status) == ("estimated", 0.95, "identified")


def test_risk_and_odds_ratios_are_katzs_and_woolfs():
    (d, c), (b, a) = pd.crosstab(DATA["X"], DATA["Y"]).to_numpy()
    study = cf.Study("X -> Y", DATA)
    katz = np.log(a / (a + b) * (c + d) / c), np.sqrt(1 / a - 1 / (a + b) + 1 / c - 1 / (c + d))
    woolf = np.log(a * d / b / c), np.sqrt(1 / a + 1 / b + 1 / c + 1 / d)
    assert tuple(np.log(ends(study.bounds("RR(X, Y)", **LARGE)))) == around(*katz)
    assert tuple(np.log(ends(study.bounds("OR(X, Y)", **LARGE)))) == around(*woolf)


def test_the_local_effect_is_that_of_two_stage_least_squares():
    frame = DATA.assign(Y=DATA["Y"] + np.random.default_rng(0).normal(size=2000))
    z, x, y = (frame[name] - frame[name].mean() for name in "ZXY")
    slope = z @ y / (z @ x)
    found = cf.bounds(INSTRUMENT, frame, "LATE(X, Y, Z)", assume="monotone(Z, X)", **LARGE)
    assert ends(found) == around(slope, np.linalg.norm(z * (y - slope * x)) / (z @ x))
    assert found.plain.lower == pytest.approx(slope)


def test_a_weak_instrument_leaves_the_ends_open():
    frame = pd.DataFrame(itertools.product((0, 1), repeat=3), columns=list("ZXY")).assign(
        n=[50] * 6 + [51, 53]
    )
    found = cf.bounds(INSTRUMENT, frame, "LATE(X, Y, Z)", count="n", assume="monotone(Z, X)", **LARGE)
    assert ends(found) == (-1, 1) and noted(found, "may be zero")


def test_ties_get_the_critical_value_of_their_maximum():
    """The upper bound of PNS is the least of P(y | x) and P(y' | x'), here both 1/2 and independent."""
    frame = pd.DataFrame({"X": [0, 0, 1, 1], "Y": [0, 1, 0, 1], "n": 500})
    found = cf.bounds("X -> Y", frame, "PNS(X, Y)", count="n", **LARGE)
    assert (found.upper - 0.5) / np.sqrt(0.25 / 1000) == pytest.approx(2.239, abs=0.05)  # Phi(k)^2 = 0.975


def test_coverage_where_formulas_tie():
    cells = pd.DataFrame(itertools.product((0, 1), repeat=3), columns=list("ZXY"))
    covered = 0
    for counts in np.random.default_rng(0).multinomial(1000, [1 / 8] * 8, 30):
        found = cf.bounds(
            INSTRUMENT, cells.assign(n=counts), "ATE(X, Y)", count="n", confidence=0.8, asymptotic=True
        )
        covered += found.lower <= -0.5 and found.upper >= 0.5
    assert 20 <= covered < 30


@pytest.mark.parametrize("scale", [1, 1000])
def test_weights_are_never_counts(scale):
    frame = DATA.assign(w=scale * np.random.default_rng(0).integers(1, 9, 2000))
    means, variance = [], 0
    for values, weights in zip(arms(frame), arms(frame, "w"), strict=True):
        means.append(np.average(values, weights=weights))
        variance += np.sum((weights * (values - means[-1]) / weights.sum()) ** 2)
    study = cf.Study("X -> Y", frame, weights="w")
    assert ends(study.bounds("ATE(X, Y)", confidence=0.95)) == around(means[0] - means[1], variance**0.5)
    assert study.bounds("ATE(X, Y)").lower == pytest.approx(means[0] - means[1])


def test_products_of_polytopes_get_an_interval_from_their_multipliers():
    study = cf.Study("T -> M; M -> L", DATA)
    found, finite = study.bounds("PNS(T, L)", **LARGE), study.bounds("PNS(T, L)", confidence=0.95)
    assert found.method == "envelope"
    assert finite.lower < found.lower < found.plain.lower < found.plain.upper < found.upper < finite.upper


def test_gaps_in_the_outcome_give_manskis_interval():
    frame = DATA.assign(Y=DATA["Y"].where(DATA["S"] + DATA["C"] > 0))
    found = cf.bounds("X -> Y", frame, "P(Y(X=1)=1)", keep_missing=True, **LARGE)
    low, high = (arms(frame.fillna(fill))[0] for fill in (0, 1))
    expected = (own.mean() + sign * Z95 * own.std() / len(own) ** 0.5 for sign, own in ((-1, low), (1, high)))
    assert ends(found) == pytest.approx(tuple(expected))


def test_a_far_wider_finite_sample_interval_points_to_the_other():
    found = cf.bounds("C -> S; {C S} -> {T V}; T -> V", DATA, "ATE(T, V)", confidence=0.95)
    assert not found.estimated and noted(found, "--asymptotic")
    assert not noted(cf.bounds("T -> V", DATA, "ATE(T, V)", confidence=0.95), "--asymptotic")


def test_data_that_refute_the_model_beyond_noise():
    frame = pd.DataFrame({"Z": [0, 0, 1, 1], "X": 0, "Y": [0, 1, 0, 1], "n": [400, 100, 100, 400]})
    frame.loc[4] = 1, 1, 1, 20
    with pytest.raises(cf.IncompatibleDataError):
        cf.bounds(INSTRUMENT, frame, "ATE(X, Y)", count="n", **LARGE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "w", "count": "n"}, "give one of them"),
        ({"weights": "negative"}, "from 0 up"),
        ({"weights": "X"}, "both a variable and the weights"),
        ({"count": "w"}, "not whole numbers"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        cf.bounds("X -> Y", DATA.assign(w=0.37, n=1, negative=-1), "ATE(X, Y)", **LARGE, **options)
