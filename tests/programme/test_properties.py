"""Values are hidden, rows selected and noise added in known models. The truth must stay inside."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causal_frontend as cf
from tests.naive_models import Truth
from tests.programme.hiding import Spoilt, misread, miss, quotient, selected, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.InexactWarning", "ignore::credalnet.DataWarning")
randoms = st.integers(0, 10**6).map(np.random.default_rng)
SPOILERS = {
    "gaps": lambda truth: with_gaps(truth, truth.data(), 0.3),
    "selection": selected,
    "noise": misread,
}


def small(random):
    return Truth(random, zeros=random.choice([0, 0.6]), count=int(random.integers(2, 4)))


def bounds(truth, spoilt, query, **options):
    """Every claim must hold wherever the search stops, so a short one will do."""
    options = {"count": "n", "states": truth.states, "time_limit": 0.6} | spoilt.options | options
    return cf.bounds(spoilt.graph, spoilt.data, query, **options)


def assert_proves(found, *values):
    assert all(found.outer[0] - 2e-6 <= value <= found.outer[1] + 2e-6 for value in values), found


def assert_witnessed(found, spoilt):
    for model, end in ((found.argmin, found.lower), (found.argmax, found.upper)) if found.attained else ():
        assert miss(model, spoilt) < 1e-5
        assert math.isinf(end) or model.value(found.query) == pytest.approx(end, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", SPOILERS)
@settings(max_examples=8)
@given(randoms)
def test_spoiling_a_table_only_widens_its_bounds(kind, random):
    truth = small(random)
    (text, top, bottom), spoilt = truth.query(), SPOILERS[kind](truth)
    whole, found = (
        bounds(truth, Spoilt(truth.graph, truth.data(), {}), text, time_limit=20),
        bounds(truth, spoilt, text),
    )
    assert_proves(found, truth.value(top, bottom), whole.lower, whole.upper)
    assert_witnessed(found, spoilt)


@settings(max_examples=8)
@given(randoms)
def test_hiding_more_never_narrows_the_bounds(random):
    truth = small(random)
    text, some = truth.query()[0], with_gaps(truth, truth.data(), 0.2)
    narrow, wide = (bounds(truth, each, text) for each in (some, with_gaps(truth, some.data, 0.2)))
    assert_proves(wide, *(narrow.lower, narrow.upper) * narrow.attained)
    assert wide.outer[1] >= narrow.outer[0] - 2e-6 and wide.outer[0] <= narrow.outer[1] + 2e-6


@settings(max_examples=25)
@given(randoms)
def test_arithmetic_on_queries_holds_the_truth(random):
    truth = small(random)
    (text, value), plain = quotient(truth), Spoilt(truth.graph, truth.data(), {})
    found = bounds(truth, plain, text)
    assert_proves(found, value)
    assert_witnessed(found, plain)


@settings(max_examples=8)
@given(randoms)
def test_a_true_assumption_of_any_form_keeps_the_truth_and_only_narrows(random):
    truth = small(random)
    (statement, value), (text, top, bottom) = quotient(truth), truth.query()
    plain = Spoilt(truth.graph, truth.data(), {})
    found = bounds(truth, plain, text, assume=f"{statement} <= {value + 0.01:.12f}")
    assert_proves(found, truth.value(top, bottom))
    assert_proves(bounds(truth, plain, text, time_limit=20), *(found.lower, found.upper) * found.attained)


@pytest.mark.parametrize("kind", SPOILERS)
@settings(max_examples=3)
@given(randoms)
def test_confidence_covers_the_truth_in_a_sample(kind, random):
    truth = Truth(random, count=2)
    (text, top, bottom), spoilt = truth.query(), SPOILERS[kind](truth)
    counts = random.multinomial(400, spoilt.data.n / spoilt.data.n.sum())
    sample = spoilt._replace(data=spoilt.data.assign(n=counts))
    found = bounds(truth, sample, text, confidence=0.999, time_limit=3)  # the first call also loads SCIP
    assert_proves(found, truth.value(top, bottom))
