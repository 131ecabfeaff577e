"""Linear programs: their outcomes, multipliers and interruption, and the solvers that they share."""

import os
import signal
import threading

import numpy as np
import pytest
from pytest import approx

from credalnet import TimeLimitError
from credalnet.arrays import matrix_of
from credalnet.geometry import lp
from credalnet.geometry.polytope import Polytope
from credalnet.geometry.scaled import LinearProgram
from credalnet.limits import Deadline

NEVER = Deadline(None)


def best_transport(seed):
    """Whole costs on doubly stochastic matrices leave many ties, which a kept basis would break its way."""
    sums = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    cost = np.random.default_rng(seed).integers(2, size=16).astype(float)
    point, bound = LinearProgram(sums, np.ones(8), np.ones(8)).maximise(cost, Deadline(None))
    assert cost @ point == approx(bound)
    return point.tolist()


def test_an_answer_does_not_depend_on_what_was_solved_before():
    fresh = []
    for seed in range(30):
        lp._spare.clear()
        fresh.append(best_transport(seed))
    assert len(lp._spare) == 1
    assert [best_transport(seed) for seed in range(30)] == fresh


def test_a_textbook_program_has_its_known_shadow_prices():
    """Hillier and Lieberman's Wyndor Glass problem."""
    solver = lp.Solver(
        np.array([[1.0, 0], [0, 2], [3, 2]]), np.full(3, -np.inf), np.array([4.0, 12, 18]), 0, 9
    )
    point, bound, multipliers = solver.maximise(np.array([3.0, 5]), NEVER)
    assert (point, bound, multipliers) == (approx([2, 6]), approx(36), approx([0, 1.5, 1]))


@pytest.mark.parametrize("presolve", [False, True])
def test_infeasible_and_unbounded_are_told_apart(presolve):
    matrix, cost = np.array([[1.0, -1], [-1, 1]]), np.ones(2)
    with pytest.raises(lp.UnboundedError):
        lp.Solver(matrix, np.full(2, -np.inf), np.ones(2)).maximise(cost, NEVER, presolve=presolve)
    with pytest.raises(lp.InfeasibleError):
        lp.Solver(matrix, np.full(2, -np.inf), -np.ones(2)).maximise(cost, NEVER, presolve=presolve)


@pytest.mark.parametrize("seed", range(30))
def test_the_multipliers_of_a_polytope_bound_its_maximum_under_any_other_limits(seed):
    """Some have a coordinate at one, where its limit could take the multiplier, and some have rare cells."""
    random = np.random.default_rng(seed)
    matrix, cost = np.vstack([np.ones(8), random.integers(2, size=(3, 8))]), random.normal(size=8)
    rare = np.append(random.dirichlet(np.ones(2)) * (1 - 6e-7), [1e-7] * 6)
    targets = matrix @ [random.dirichlet(np.ones(8)), np.eye(8)[seed % 8], rare][seed % 3]
    point, bound, multipliers = Polytope(matrix, targets, targets).optimum(cost, NEVER)
    assert cost @ point == approx(bound, abs=1e-9) and multipliers @ targets == approx(bound, abs=1e-9)
    assert (matrix.T @ multipliers >= cost - 1e-9).all()


def packing(columns, rows):
    """A random program that takes HiGHS minutes."""
    random = np.random.default_rng(0)
    places = np.repeat(np.arange(rows), 20), random.integers(columns, size=20 * rows)
    matrix = matrix_of(*places, random.random(20 * rows), (rows, columns))
    return lp.Solver(matrix, np.full(rows, -np.inf), matrix.sum(axis=1) / 3, 0, 1), 1 + random.random(columns)


def test_running_out_of_time_is_an_outcome_of_its_own():
    solver, cost = packing(6000, 5000)
    with pytest.raises(TimeLimitError):
        solver.maximise(cost, Deadline(1e-9))
    solver, cost = packing(6000, 5000)
    assert solver.maximise_mixed(cost, 6000, np.inf, Deadline(1e-9))[1] >= cost.sum() / 3


@pytest.mark.parametrize("mixed", [False, True])
def test_ctrl_c_stops_a_run_without_a_time_limit(mixed):
    solver, cost = packing(600, 500) if mixed else packing(6000, 5000)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        solver.maximise_mixed(cost, len(cost), np.inf, NEVER) if mixed else solver.maximise(cost, NEVER)


def test_a_run_that_moves_to_a_thread_gives_the_same_maximum(monkeypatch):
    solver, cost = packing(60, 50)
    expected = solver.maximise(cost, NEVER).bound
    monkeypatch.setattr(lp, "_BRIEF", 5_000)
    point, bound, _ = packing(60, 50)[0].maximise(cost, NEVER)
    assert cost @ point == approx(expected) and bound == approx(expected)
