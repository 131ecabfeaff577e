"""Concave maximisation through cvxpy."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from credalnet.errors import NumericalError
from credalnet.limits import Deadline

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


def maximise_concave(objective: Expression, constraints: list[Constraint], deadline: Deadline) -> None:
    """Leaves the best point in the variables. The caller checks it."""
    import cvxpy

    problem = cvxpy.Problem(cvxpy.Maximize(objective), constraints)
    # Thin polytopes can stall the interior-point method short of the tightest tolerance.
    for tolerance, step in ((1e-12, 0.99), (1e-9, 0.8), (1e-7, 0.5)):
        deadline.check("maximising a concave function")
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # cvxpy warns about a status that is handled here
            try:
                problem.solve(
                    cvxpy.CLARABEL, time_limit=deadline.remaining, max_step_fraction=step, **options
                )
            except cvxpy.SolverError:
                continue
        if problem.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
            return
    deadline.check("maximising a concave function")
    raise NumericalError("a concave maximisation did not converge; round the tiniest inputs to zero")
