"""The local methods, on two independent distributions, where the answers are known in closed form."""

import numpy as np
import pytest
from pytest import approx

from credalnet.limits import Deadline
from credalnet.local.constraints import Constraints
from credalnet.local.interior_point import InteriorPoint, LocalProblem
from credalnet.local.likelihood import Likelihood
from credalnet.local.rows import DenseRows
from credalnet.local.simplices import Simplices

NEVER = Deadline(None)


class TwoCoins(Simplices):
    """An event is a cell of their joint table. A point is (1 - p, p, 1 - q, q)."""

    def __init__(self):
        super().__init__([(1, 2), (1, 2)])

    def rows(self, sums):
        matrix = np.array([[terms.get(cell, 0.0) for cell in range(4)] for terms in sums])
        return DenseRows(matrix, [2, 2], self.blocks)


def starts(space, seed):
    return np.array([space.drawn(np.random.default_rng([seed, run]), near_face=False) for run in range(4)])


@pytest.mark.parametrize("seed", range(3))
def test_the_likeliest_product_has_the_observed_marginals(seed):
    space, shares = TwoCoins(), np.array([0.4, 0.1, 0.2, 0.3])
    likelihood = Likelihood(space, [{cell: 1.0} for cell in range(4)], shares, [])
    expected = np.tile([0.5, 0.5, 0.6, 0.4], (4, 1))
    assert likelihood.em(starts(space, seed), 50, NEVER) == approx(expected)
    assert likelihood.maximised(starts(space, seed), NEVER)[0] == approx(expected, abs=1e-6)


def test_constraints_that_no_product_meets_are_never_accepted():
    space = TwoCoins()
    constraints = Constraints(space, [({0: 1.0}, 0.4, 1.0), ({3: 1.0}, 0.4, 1.0)])
    assert not constraints.restored(starts(space, 0), NEVER).accepted.any()


@pytest.mark.parametrize("seed", range(3))
def test_the_interior_point_method_reaches_the_maximum(seed):
    """With pq = 0.09, (1 - p)(1 - q) is greatest at p = q = 0.3."""
    space = TwoCoins()
    problem = LocalProblem(space, [({3: 1.0}, 0.09, 0.09)], [0])
    points, accepted = problem.constraints.restored(starts(space, seed), NEVER)
    assert accepted.all() and points[:, 1] * points[:, 3] == approx(0.09)
    method = InteriorPoint(problem, points[0], np.random.default_rng(seed), 0.01)
    for step in range(100):
        method.step(np.ones(1), 0.01 * 0.85**step)
    assert method.point == approx([0.7, 0.3, 0.7, 0.3], abs=1e-4)
