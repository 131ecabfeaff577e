"""Concave maximisation through cvxpy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from credalnet.errors import NumericalError
from credalnet.limits import Deadline

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


def maximise_concave(objective: Expression, constraints: list[Constraint], deadline: Deadline) -> None:
    """Leaves the best point in the variables. The caller checks it."""
    import cvxpy

    problem = cvxpy.Problem(cvxpy.Maximize(objective), constraints)
    # `solve` would warn of a status that is handled here, and a filter for that is not safe among threads.
    data, chain, inverse = problem.get_problem_data(cvxpy.CLARABEL, solver_opts={})
    # Thin polytopes can stall the interior-point method short of the tightest tolerance.
    for tolerance, step in ((1e-12, 0.99), (1e-9, 0.8), (1e-7, 0.5)):
        deadline.check("maximising a concave function")
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        options |= {"time_limit": deadline.remaining, "max_step_fraction": step}
        solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
        if solution.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
            with np.errstate(all="ignore"):  # the objective's own value at a point just outside its domain
                problem.unpack(solution)
            return
    deadline.check("maximising a concave function")
    raise NumericalError("a concave maximisation did not converge; round the tiniest inputs to zero")
