import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import digamma

from causal_frontend.emcc.credible import (
    _fit_shape,
    coverage_probability,
    enough_runs,
    identifiability_probability,
    uniform_coverage_probability,
)
from credalnet import InputError


def simulate(rng, trials, runs, shape):
    """True intervals from the flat prior, and runs on them."""
    ends = np.sort(rng.random((trials, 2)))
    return ends, ends[:, :1] + np.diff(ends) * rng.beta(*shape, (trials, runs))


def covered(ends, values, tolerance):
    margin = tolerance * np.ptp(values, axis=1)
    return (ends[:, 0] >= values.min(axis=1) - margin) & (ends[:, 1] <= values.max(axis=1) + margin)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (0.5, 0.5), (0.7, 3)])
def test_the_probability_is_the_frequency_of_coverage_when_the_shape_is_known(shape):
    ends, values = simulate(np.random.default_rng(1), 700, 8, shape)
    claimed = np.array([coverage_probability(row, 0.4, shape=shape) for row in values])
    happened = covered(ends, values, 0.4)
    for half in np.array_split(np.argsort(claimed), 2):
        error = np.sqrt(np.sum(claimed[half] * (1 - claimed[half])))
        assert abs(happened[half].sum() - claimed[half].sum()) < 3 * error + 1


@pytest.mark.parametrize("end", [0, 1])
def test_an_end_at_zero_or_one_against_rejection_sampling(end):
    # Runs that are seen at the end and near 0.2 and 0.4 from it; the far end of the truth is what varies.
    rng = np.random.default_rng(2)
    far = rng.random(1_500_000)
    draws = far[:, None] * rng.beta(1, 2, (far.size, 2))
    far = far[np.all(np.abs(draws - [0.2, 0.4]) < 0.02, axis=1)]
    # The run at the end itself has a density proportional to 1 / far.
    frequency = np.average(far <= 0.6, weights=1 / far)
    values, shape = np.abs(end - np.array([0, 0.2, 0.4])), (2, 1) if end else (1, 2)
    assert coverage_probability(values, 0.5, shape=shape) == pytest.approx(frequency, abs=0.03)


def test_a_fitted_shape_tells_flat_runs_from_runs_that_cluster_in_the_middle():
    rng = np.random.default_rng(3)
    for shape, expected in [((0.5, 0.5), True), ((1, 1), True), ((5, 5), False), ((2, 5), False)]:
        ends, values = simulate(rng, 20, 200, shape)
        assert np.mean(covered(ends, values, 0.1) == expected) >= 0.9
        assert np.mean([enough_runs(row) == expected for row in values]) >= 0.9


def test_the_fit_recovers_a_shape_from_its_expected_logarithms():
    alpha, beta = np.meshgrid(*[np.geomspace(0.05, 1e4, 15)] * 2)
    total = digamma(alpha + beta)
    np.testing.assert_allclose(
        _fit_shape(digamma(alpha) - total, digamma(beta) - total), (alpha, beta), rtol=0.01
    )


@pytest.mark.parametrize("runs", [2, 3, 10, 300])
@pytest.mark.parametrize("span", [(0.3, 0.5), (0.001, 0.9), (0, 0.4), (0.7, 1), (0, 1), (0.5, 0.5001)])
def test_quadrature_agrees_with_the_uniform_closed_form(runs, span):
    values = np.linspace(*span, runs)
    for tolerance in (0, 0.005, 0.1, 2):
        expected = uniform_coverage_probability(values, tolerance)
        assert coverage_probability(values, tolerance, shape=(1, 1)) == pytest.approx(expected, abs=1e-5)


def test_the_uniform_closed_form_by_hand():
    # Four runs on [1/3, 2/3]: G(x, y) = 1 - (1 + x)^-2 - (1 + y)^-2 + (1 + x + y)^-2.
    expected = (1 - 8 / 9 + 1 / 4) / (1 - 1 / 2 + 1 / 9)
    assert uniform_coverage_probability([1 / 3, 0.4, 0.5, 2 / 3], 0.5) == pytest.approx(expected)


def test_identifiability_is_the_limit_of_coverage_on_a_short_range():
    ends, values = simulate(np.random.default_rng(4), 300_000, 5, (1, 1))
    short = (np.ptp(values, axis=1) < 0.01) & (np.abs(values[:, 0] - 0.5) < 0.3)
    assert covered(ends[short], values[short], 1).mean() == pytest.approx(
        identifiability_probability(5), abs=0.02
    )
    assert identifiability_probability(9) == pytest.approx(0.985, abs=5e-4)
    assert identifiability_probability(10_000) == 1


def test_equal_runs_stop_at_eight_and_a_full_range_stops_at_once():
    assert [enough_runs(0.3 + 1e-8 * np.arange(runs)) for runs in range(10)] == [False] * 8 + [True] * 2
    assert not enough_runs([0.3] * 9, probability=0.99)
    assert enough_runs([1e-7, 1 + 1e-7])


@given(
    st.lists(st.floats(0, 1) | st.sampled_from([0, 1, 0.5, 0.500002, 2e-6]), max_size=30),
    st.floats(0, 10) | st.sampled_from([1e-300, 1e5]),
)
def test_any_runs_give_a_probability_that_grows_with_the_tolerance(values, tolerance):
    for probability in (coverage_probability, uniform_coverage_probability):
        narrow, wide = probability(values, tolerance), probability(values, 2 * tolerance)
        assert 0 <= narrow <= wide + 1e-3 <= 1 + 1e-3


def test_mirrored_runs_have_the_same_probability():
    values = 0.6 * np.random.default_rng(5).beta(1, 1.5, 60)
    assert 0.05 < coverage_probability(values, 0.1) == pytest.approx(coverage_probability(1 - values, 0.1))


@pytest.mark.parametrize(
    "call",
    [
        lambda: coverage_probability([0.1, 1.5], 0.1),
        lambda: coverage_probability([0.1, float("nan")], 0.1),
        lambda: coverage_probability(["low"], 0.1),
        lambda: coverage_probability([0.1, 0.2], -1),
        lambda: coverage_probability([0.1, 0.2], 0.1, shape=(0, 1)),
        lambda: enough_runs([0.1, 0.2], probability=95),
        lambda: identifiability_probability(-1),
    ],
)
def test_bad_input(call):
    with pytest.raises(InputError):
        call()
