"""Credal sets, their conversions, and the geometry behind them."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from credalnet import CredalSet, DataWarning, InputError, TooLargeError
from credalnet.geometry.polytope import Polytope
from credalnet.geometry.projection import projected_vertices
from credalnet.limits import Deadline

randoms = st.integers(0, 2**32).map(np.random.default_rng)


def rows(points):
    return np.array(sorted(np.round(points, 9).tolist()))


def test_intervals_give_a_hexagon():
    hexagon = rows(list(itertools.permutations([0.2, 0.3, 0.5])))
    intervals = CredalSet.from_intervals([0.2] * 3, [0.5] * 3)
    assert rows(intervals.vertices) == approx(hexagon)
    assert rows(CredalSet.from_halfspaces(*intervals.halfspaces).vertices) == approx(hexagon)
    assert intervals.contains([0.3, 0.3, 0.4])
    assert not intervals.contains([0.1, 0.4, 0.5])


@pytest.mark.parametrize(
    "points",
    [
        [[0.2, 0.3, 0.5]],
        [[1, 0, 0], [0.2, 0.3, 0.5]],
        [[0.2, 0.3, 0.5], [0.4, 0.3, 0.3], [0.3, 0.30001, 0.39999]],
        [[1.0]],
        np.eye(5),
    ],
)
def test_points_segments_and_slivers_survive_both_conversions(points):
    back = CredalSet.from_halfspaces(*CredalSet.from_vertices(points).halfspaces)
    assert rows(back.vertices) == approx(rows(points), abs=1e-8)


@settings(max_examples=40)
@given(randoms)
def test_a_conversion_keeps_every_expectation(random):
    points = random.dirichlet([0.5] * random.integers(2, 6), random.integers(1, 9))
    halfspaces = CredalSet.from_halfspaces(*CredalSet.from_vertices(points).halfspaces)
    values = random.normal(size=points.shape[1])
    expected = (points @ values).min(), (points @ values).max()
    assert halfspaces.expectation(values) == approx(expected, abs=1e-7)
    assert CredalSet.from_vertices(halfspaces.vertices).expectation(values) == approx(expected, abs=1e-7)


def test_an_equality_that_misses_by_rounding_is_widened_with_a_warning():
    with pytest.warns(DataWarning, match="widened"):
        point = CredalSet.from_halfspaces([[1, 0], [-1, 0]], [0.33333, -0.33334])
    assert point.expectation([1, 0]) == approx((1 / 3, 1 / 3), abs=1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CredalSet.from_halfspaces([[1, 0], [-1, 0]], [0.3, -0.4]), "empty"),
        (lambda: CredalSet.from_intervals([0.6, 0.6], [0.7, 0.7]), "empty"),
        (lambda: CredalSet.from_intervals([0.6, 0.2], [0.5, 0.7]), "lower <= upper"),
        (lambda: CredalSet.from_vertices([[0.5, 0.6]]), "not a distribution"),
        (lambda: CredalSet.from_vertices([[0.5, np.nan]]), "finite"),
        (lambda: CredalSet.from_vertices([[0.5, 0.5], [1]]), "rectangular"),
        (lambda: CredalSet.from_vertices([0.5, 0.5]).contaminated(2), "epsilon"),
    ],
)
def test_a_bad_set_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_too_many_vertices_are_refused():
    with pytest.raises(TooLargeError, match="half-spaces"):
        _ = CredalSet.from_intervals([0] * 400, [0.005] * 400).vertices


@pytest.mark.parametrize(
    ("credal_set", "expected"),
    [
        (CredalSet.from_intervals([0.5, 0, 0], [1, 1, 0.1]), [0.5, 0.4, 0.1]),
        (CredalSet.from_vertices([[0.6, 0.4, 0], [0.6, 0, 0.4], [1, 0, 0]]), [0.6, 0.2, 0.2]),
        (CredalSet.from_vertices([0.1, 0.9]), [0.1, 0.9]),
        (CredalSet.from_halfspaces([[0, 0, 1]], [0]), [0.5, 0.5, 0]),
    ],
)
def test_maximum_entropy(credal_set, expected):
    assert credal_set.max_entropy() == approx(expected, abs=1e-5)


@settings(max_examples=25)
@given(randoms)
@example(np.random.default_rng(477))  # a facet's normal is tilted by less than the solver's tolerance
def test_listed_and_projected_vertices_reach_what_a_linear_program_reaches(random):
    size = random.integers(6, 16)
    matrix = np.vstack([np.ones(size), random.integers(2, size=(random.integers(4), size))])
    target = matrix @ random.dirichlet(np.ones(size))
    image = random.integers(2, size=(random.integers(1, 5), size)).astype(float)
    polytope = Polytope(matrix, target, target)
    listed = polytope.vertices(10_000, Deadline(None))
    projected = projected_vertices(polytope, image, 10_000, Deadline(None))
    assert projected @ matrix.T == approx(np.tile(target, (len(projected), 1)))
    for cost in random.normal(size=(5, len(image))) @ image:
        least = linprog(cost, A_eq=matrix, b_eq=target).fun
        assert ((listed @ cost).min(), (projected @ cost).min()) == approx((least, least), abs=1e-8)


def test_a_projection_gives_up_rather_than_lose_a_vertex():
    simplex = Polytope(np.ones((1, 9)), np.ones(1), np.ones(1))
    assert projected_vertices(simplex, np.eye(9), 10_000, Deadline(None)) is None
    assert projected_vertices(simplex, np.eye(9)[:3], 4, Deadline(None)) is None
