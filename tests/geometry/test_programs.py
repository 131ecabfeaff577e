"""Linear programs share a few solvers, which must remember nothing."""

import numpy as np
from pytest import approx

from credalnet.geometry import lp
from credalnet.limits import Deadline


def best_transport(seed):
    """Whole costs on doubly stochastic matrices leave many ties, which a kept basis would break its way."""
    sums = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    cost = np.random.default_rng(seed).integers(2, size=16).astype(float)
    point, bound = lp.LinearProgram(sums, np.ones(8), np.ones(8)).maximise(cost, Deadline(None))
    assert cost @ point == approx(bound)
    return point.tolist()


def test_an_answer_does_not_depend_on_what_was_solved_before():
    fresh = []
    for seed in range(30):
        lp._spare.clear()
        fresh.append(best_transport(seed))
    assert len(lp._spare) == 1
    assert [best_transport(seed) for seed in range(30)] == fresh
