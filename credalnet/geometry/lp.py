"""Linear programs through HiGHS, with every answer checked and every bound proved from the duals."""

import highspy
import numpy as np

from credalnet.arrays import Floats, Ints, Matrix, entries
from credalnet.errors import NumericalError, TimeLimitError
from credalnet.limits import Deadline

NOISE = 1e-13  # a coordinate below this is a rounded zero
_MISS = 1e-8  # how far a returned point may lie outside a row that is scaled to one
_MAGNIFIED = 2.0**12  # HiGHS allows no dual tolerance below 1e-10
_Status = highspy.HighsModelStatus
_EMPTY = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_DUAL, _PRIMAL = 1, 4


class InfeasibleError(NumericalError):
    """HiGHS found no point. Callers that expect this catch it; for the others it is a failure."""


class LinearProgram:
    """`lower <= matrix @ x <= upper` with `0 <= x <= 1`, kept alive so that only the costs change."""

    def __init__(self, matrix: Matrix, lower: Floats, upper: Floats) -> None:
        count, self.size = matrix.shape
        rows, columns, values = entries(matrix)
        largest = np.zeros(count)
        np.maximum.at(largest, rows, np.abs(values))
        self._scale = 1 / np.where(largest > 0, largest, 1)
        self._matrix, self._transposed = matrix, matrix.T
        self._lower, self._upper = lower.astype(float), upper.astype(float)
        self._columns = np.arange(self.size, dtype=np.int32)
        self._highs = highs = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("primal_feasibility_tolerance", 1e-10),
            ("dual_feasibility_tolerance", 1e-10),
            ("small_matrix_value", 1e-12),
        ):
            highs.setOptionValue(option, value)
        highs.addVars(self.size, np.zeros(self.size), np.ones(self.size))
        starts = np.searchsorted(rows, np.arange(count)).astype(np.int32)
        scaled = (lower * self._scale, upper * self._scale)
        highs.addRows(
            count, *scaled, len(values), starts, columns.astype(np.int32), values * self._scale[rows]
        )
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def restrict(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Gives some rows new limits."""
        changed = (self._lower[rows] != lower) | (self._upper[rows] != upper)
        for row, low, high in zip(rows[changed], lower[changed], upper[changed], strict=True):
            self._lower[row], self._upper[row] = low, high
            self._highs.changeRowBounds(int(row), low * self._scale[row], high * self._scale[row])

    def maximise(self, cost: Floats, deadline: Deadline, *, finely: bool = False) -> tuple[Floats, float]:
        """A best vertex, and a number that `cost @ x` is proved not to exceed.

        `finely` magnifies the costs, so that HiGHS tells apart vertices that its tolerance would tie.
        """
        largest = np.abs(cost).max(initial=0) or 1.0
        unit = largest / _MAGNIFIED if finely else largest
        self._highs.changeColsCost(self.size, self._columns, cost / unit)
        answer = self._run(deadline)
        if answer is None:
            # A warm basis can be too ill-conditioned to finish from.
            self._highs.clearSolver()
            self._highs.setOptionValue("simplex_strategy", _DUAL)
            self._highs.setOptionValue("presolve", "on")
            answer = self._run(deadline)
            self._highs.setOptionValue("presolve", "off")
        if answer is None:
            raise NumericalError(
                "a linear program could not be solved accurately; round the tiniest inputs to zero"
            )
        # The basis stays feasible when only the costs change.
        self._highs.setOptionValue("simplex_strategy", _PRIMAL)
        point, duals = answer
        value, bound = float(cost @ point), self._proved(cost, duals * self._scale * unit)
        # A ratio would magnify a rounded zero into a gap that no search can close.
        return point, 0.0 if value == 0 and bound < NOISE * largest else max(bound, value)

    def _run(self, deadline: Deadline) -> tuple[Floats, Floats] | None:
        highs = self._highs
        # HiGHS counts its limit over all runs. The floor lets a small program finish after the deadline.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline.remaining, 0.2))
        highs.run()
        status = highs.getModelStatus()
        if status in _EMPTY:
            raise InfeasibleError("a polytope has no point to within 1e-10; round the tiniest inputs to zero")
        if status == _Status.kTimeLimit:
            raise TimeLimitError(
                "the time limit ran out in a linear program; raise time_limit (--time-limit)"
            )
        if status != _Status.kOptimal:
            return None
        solution = highs.getSolution()
        point = np.array(solution.col_value)
        point[point < NOISE] = 0
        reached = self._matrix @ point
        miss = np.maximum(self._lower - reached, reached - self._upper) * self._scale
        return (point, np.array(solution.row_dual)) if miss.max(initial=0) <= _MISS else None

    def _proved(self, cost: Floats, duals: Floats) -> float:
        """Weak duality holds for any multipliers, so this does not rest on the solver's tolerances."""
        limits = np.where(duals > 0, self._upper, self._lower)
        usable = np.isfinite(limits)
        duals = np.where(usable, duals, 0)
        return float(duals[usable] @ limits[usable] + np.maximum(cost - self._transposed @ duals, 0).sum())
