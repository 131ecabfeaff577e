"""Numeric outcomes against the closed forms of Manski and Lee, and against transport problems in full."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import causal_frontend as cf
from credalnet import InexactWarning, InputError
from credalnet.geometry.couplings import exceeding
from tests.sampling.cohorts import INSTRUMENT, arms, discrete, ends, lee, noted, trial

DATA, CONFOUNDED = trial(200), "X -> Y; X <-> Y"
LEE = "X -> R; X -> Y; R <-> Y", "ATE(X, Y | R(X=0)=1, R(X=1)=1)"


def coupled(event):
    """The least and the greatest mean of a matrix over all couplings of its rows and columns."""
    rows, columns = event.shape
    sums = np.vstack([np.kron(np.eye(rows), np.ones(columns)), np.kron(np.ones(rows), np.eye(columns))])
    shares = [1 / rows] * rows + [1 / columns] * columns
    return tuple(sign * linprog(sign * event.ravel(), A_eq=sums, b_eq=shares).fun for sign in (1, -1))


@pytest.mark.parametrize("unit", [1, 1e7])
def test_manskis_bounds_with_a_range_and_without(unit):
    frame = DATA.assign(Y=DATA["Y"] * unit)
    seen, share = (frame["Y"] * (2 * frame["X"] - 1)).mean(), frame["X"].mean()
    for ranges in ({"Y": [-9 * unit, 12 * unit]}, None):
        low, high = ranges["Y"] if ranges else (frame["Y"].min(), frame["Y"].max())
        found = cf.bounds(CONFOUNDED, frame, "ATE(X, Y)", ranges=ranges)
        expected = seen + (1 - share) * low - share * high, seen + (1 - share) * high - share * low
        assert ends(found) == pytest.approx(expected) and found.exact
        assert noted(found, "depend on the range") == (ranges is None)


@pytest.mark.parametrize("relation", [">=", ">", "<", "<=", "==", "!="])
def test_thresholds_at_an_observed_value(relation):
    treated = pd.Series(arms(DATA)[0], name="Y")
    event = f"Y {relation} {treated[0]}"
    found = cf.bounds("X -> Y", DATA, f"P({event} | do(X=1))")
    assert found.lower == pytest.approx(treated.to_frame().eval(event).mean())
    assert found.status == "identified" and not noted(found, "range")


def test_a_mean_beyond_a_threshold_and_a_threshold_beyond_the_data():
    treated = arms(DATA)[0]
    found = cf.bounds("X -> Y", DATA, "E(Y(X=1) | Y(X=1) > 0)")
    assert ends(found) == pytest.approx([treated[treated > 0].mean()] * 2)
    assert noted(cf.bounds(CONFOUNDED, DATA, "P(Y(X=1) > 100)"), "depend on the range")
    found = cf.bounds(CONFOUNDED, DATA, "P(Y(X=1) > 100)", ranges={"Y": [-200, 200]})
    assert ends(found) == pytest.approx((0, 1 - DATA["X"].mean()))


@pytest.mark.parametrize(("size", "empty"), [(200, False), (200, True), (6000, False)])
def test_lees_bounds(size, empty):
    frame = trial(size)
    frame["Y"] = frame["Y"].where(frame["R"] == 1, np.nan if empty else 0)
    found = cf.bounds(LEE[0], frame, LEE[1], assume="monotone(X, R)", keep_missing=empty)
    assert ends(found) == pytest.approx(lee(frame), abs=1e-6) and found.exact and not noted(found, "range")


@settings(max_examples=40)
@given(*[st.lists(st.integers(0, 5), min_size=1, max_size=6)] * 2, st.booleans())
def test_the_closed_form_is_the_transport_problem(one, other, strictly):
    event = np.subtract.outer(one, other) > (0 if strictly else -1)
    found = exceeding(*((np.array(own), np.ones(len(own))) for own in (one, other)), strictly=strictly)
    assert found == pytest.approx(coupled(event))


@pytest.mark.parametrize(
    ("event", "holds"),
    [
        ("Y(X=1) > Y(X=0)", lambda gain: gain > 0),
        ("Y(X=1) <= Y(X=0)", lambda gain: gain <= 0),
        ("Y(X=1) - Y(X=0) >= 1.3", lambda gain: gain > 1.25),
    ],
)
@pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
def test_the_share_who_benefit(event, holds):
    frame = DATA[:120].round(1)
    true = coupled(holds(np.subtract.outer(*arms(frame)).round(6)))
    assert ends(cf.bounds("X -> Y", frame, f"P({event})")) == pytest.approx(true)
    # An assumption that says nothing takes the closed form away.
    grouped = cf.bounds("X -> Y", frame, f"P({event})", assume="P(X=1) <= 1")
    assert grouped.outer[0] - 1e-9 <= true[0] <= grouped.lower + 1e-9 < true[0] + 0.1
    assert grouped.outer[1] + 1e-9 >= true[1] >= grouped.upper - 1e-9 > true[1] - 0.1


def test_the_share_who_benefit_within_strata():
    frame = DATA[:100]
    parts = [
        len(own) / 100 * np.array(coupled(np.greater.outer(*arms(own)))) for _, own in frame.groupby("R")
    ]
    found = cf.bounds("R -> X; R -> Y; X -> Y", frame, "P(Y(X=1) > Y(X=0))")
    assert ends(found) == pytest.approx(tuple(sum(parts))) and found.exact


def test_few_values_are_states_and_have_witnesses():
    frame = discrete(500).assign(Y=lambda own: own["Y"] + own["S"] / 2)
    found = cf.bounds(INSTRUMENT, frame, "ATE(X, Y)", ranges={"Y": [-1, 2]})
    listed = cf.bounds(INSTRUMENT, frame, "ATE(X, Y)", states={"Y": [-1, 0, 0.5, 1, 1.5, 2]})
    assert ends(found) == pytest.approx(ends(listed))
    assert found.argmin.value("ATE(X, Y)") == pytest.approx(found.lower)


def test_an_instrument_proves_bounds_from_the_means_and_claims_no_more():
    frame = discrete(2000).assign(Y=lambda own: own["Y"] + np.random.default_rng(0).random(2000))
    with pytest.warns(InexactWarning):
        found = cf.bounds(INSTRUMENT, frame, "E(Y(X=1))", ranges={"Y": [0, 2]})
    floors, ceilings = (
        (frame["Y"].where(frame["X"] == 1, fill)).groupby(frame["Z"]).mean() for fill in (0, 2)
    )
    assert found.status == "outer only" and ends(found) == pytest.approx((floors.max(), ceilings.min()))


@pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
def test_a_finite_sample_interval_covers_with_a_declared_range():
    frame = trial(4000)
    found = cf.bounds("X -> Y", frame, "ATE(X, Y)", ranges={"Y": [-8, 8]}, confidence=0.95)
    assert not found.estimated and found.lower < 1 < found.upper < found.lower + 1.2
    assert found.plain.lower == pytest.approx(np.subtract(*map(np.mean, arms(frame))))
    assert noted(found, "--asymptotic")


def test_assumptions_about_a_numeric_outcome():
    share = (arms(DATA)[0] > 2).sum() / 200
    found = cf.bounds(CONFOUNDED, DATA, "P(Y(X=1) > 2)", assume="P(Y(X=1) > 1 | X=0) <= 0.25")
    assert ends(found) == pytest.approx((share, share + 0.25 * (1 - DATA["X"].mean())))
    assert cf.bounds(CONFOUNDED, DATA, "ATE(X, Y)", assume="ATE(X, Y) >= 0.5").lower == pytest.approx(0.5)


def test_ranking_by_the_effect_on_a_mean():
    (found,) = cf.Study("X -> Y", DATA).rank_causes("Y", measure="ATE")
    assert found.lower == pytest.approx(np.subtract(*map(np.mean, arms(DATA))))


def test_a_value_at_a_cut_goes_above_it():
    frame = pd.DataFrame({"dose": [1, 19.9, 20, 25, 40, 41.5], "Y": [0, 0, 1, 0, 1, 1]})
    study = cf.Study("dose -> Y", frame, bins={"dose": [20, 40]})
    assert study.states("dose") == (0, 1, 2)
    assert [study.bounds(f"P(Y(dose={n})=1)").lower for n in range(3)] == pytest.approx([0, 0.5, 1])


@pytest.mark.parametrize(
    ("graph", "query", "options", "message"),
    [
        ("Y -> R", "P(R=1)", {}, "looks continuous.*bins.*covariates"),
        ("X -> Y", "ATE(X, Y)", {"ranges": {"Y": [0, 1]}}, "beyond its range"),
        ("X -> Y", "ATE(X, Y)", {"ranges": {"Y": [9, -9]}}, "must rise"),
        ("X -> Y", "ATE(X, Y)", {"ranges": {"Y": [-9, np.inf]}}, "finite numbers"),
        ("X -> Y", "ATE(X, Y)", {"ranges": {"X": [0, 1]}}, "children"),
        ("X -> Y", "ATE(X, Y)", {"ranges": {"W": [0, 1]}}, "unknown variable"),
        ("X -> Y", "ATE(X, Y)", {"bins": [1, 2]}, "must map"),
        ("X -> Y", "PNS(X, Y)", {}, "needs states of a numeric"),
        ("X -> Y", "P(Y(X=1)=99)", {}, "never 99"),
        ("X -> Y", "E(Y(X=1) | Y(X=1) > Y(X=0))", {}, "only in the event"),
        ("X -> Y", "E(Y) + P(Y(X=1) > Y(X=0))", {}, "cannot be bounded together"),
    ],
)
def test_refusals(graph, query, options, message):
    with pytest.raises(InputError, match=message):
        cf.bounds(graph, DATA, query, **options)
