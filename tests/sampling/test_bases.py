"""Shared bases against one linear program for each row."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from credalnet.geometry.bases import Bases
from credalnet.limits import Deadline


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_every_basis_bounds_every_program_and_its_own_exactly(seed):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([rng.integers(0, 2, (3, 8)), np.ones((2, 8))])  # one row repeats
    costs, weights = rng.normal(size=(2, 8)), rng.normal(size=(10, 2))
    targets = rng.dirichlet(np.ones(8), 10) @ matrix.T
    least = np.array(
        [linprog(w @ costs, A_eq=matrix, b_eq=t).fun for w, t in zip(weights, targets, strict=True)]
    )
    bases = Bases(matrix, costs, np.array([1.0, 1, 1, 0, 0]), seed)
    bases.learn(weights[0], np.array([2.0, -1, 0.5, 1, 1]))  # no point has these
    bases.improve(weights, targets, Deadline(None), tolerance=0)
    assert bases.values(weights, targets).max(axis=1) == pytest.approx(least, abs=1e-6)
