"""Linear programs through HiGHS, with every answer checked and every bound proved from the duals."""

import weakref
from collections import deque

import highspy
import numpy as np

from credalnet.arrays import Floats, Ints, Matrix, entries
from credalnet.errors import NumericalError, TimeLimitError
from credalnet.limits import Deadline

NOISE = 1e-13  # a coordinate below this is a rounded zero
_MISS = 1e-8  # how far a returned point may lie outside a row that is scaled to one
_MAGNIFIED = 2.0**12  # HiGHS allows no dual tolerance below 1e-10
_TINY = 1e-5  # without a number below this, a program is left as it is
_RARE, _LIFTED = 1e-4, 1e-3  # if a column cannot reach the first, small ones are scaled up to the second
_Status = highspy.HighsModelStatus
_EMPTY = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_DUAL, _PRIMAL = 1, 4
_SMALL = 10_000  # rows, columns and entries: a spare solver keeps its memory
_spare: deque[highspy.Highs] = deque(maxlen=4)


class InfeasibleError(NumericalError):
    """HiGHS found no point. Callers that expect this catch it; for the others it is a failure."""


def configured(highs: highspy.Highs, tolerance: float = 1e-10, **options: float) -> highspy.Highs:
    """Silent, and without presolve, which would throw away the basis of the last solve."""
    tolerances = {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}
    for option, value in {"output_flag": False, "presolve": "off", **tolerances, **options}.items():
        highs.setOptionValue(option, value)
    return highs


def _empty_solver() -> highspy.Highs:
    """Making one takes as long as solving a small program twice, so a few are used again."""
    try:
        highs = _spare.pop()
        highs.clearModel()
    except IndexError:
        highs = highspy.Highs()
    return configured(highs, simplex_strategy=_DUAL, small_matrix_value=1e-12)


def rare_ceilings(matrix: Matrix, lower: Floats, upper: Floats) -> Floats | None:
    """Proved upper limits of the coordinates, if the rows hold some to a size that tolerances would blur."""
    rows, columns, values = entries(matrix)
    sizes = np.abs(np.concatenate([values, lower, upper]))
    if not ((sizes > 0) & (sizes < _TINY)).any():
        return None
    ceilings, count = np.ones(matrix.shape[1]), matrix.shape[0]
    for _ in range(20):
        before = ceilings.copy()
        for signed, limits in ((values, upper), (-values, -lower)):
            room = limits + np.bincount(rows, np.maximum(-signed, 0) * ceilings[columns], count)
            room = np.maximum(room, 0) + 1e-14 * np.abs(limits)  # for the rounding of a difference
            rising = signed > 0
            np.minimum.at(ceilings, columns[rising], 1.000001 * room[rows[rising]] / signed[rising])
        if (ceilings >= before / 2).all():
            break
    return ceilings if ((ceilings > NOISE) & (ceilings < _RARE)).any() else None


class LinearProgram:
    """`lower <= matrix @ x <= upper` with `0 <= x <= 1`, kept alive so that only the costs change."""

    def __init__(self, matrix: Matrix, lower: Floats, upper: Floats) -> None:
        count, self.size = matrix.shape
        rows, columns, values = entries(matrix)
        # HiGHS's tolerances are absolute, so it gets rare columns in smaller units.
        ceilings = rare_ceilings(matrix, lower, upper)
        self._ceilings = self._units = np.ones(self.size)
        self._has_rare_columns, self._first_limits = ceilings is not None, (lower.copy(), upper.copy())
        if ceilings is not None:
            units = np.maximum(ceilings, ceilings[ceilings > NOISE].min()) / _LIFTED
            self._ceilings, self._units = ceilings, 2 ** np.minimum(np.ceil(np.log2(units)), 0)
            values = values * self._units[columns]
        largest = np.zeros(count)
        np.maximum.at(largest, rows, np.abs(values))
        self._scale = 1 / np.where(largest > 0, largest, 1)
        self._matrix, self._transposed = matrix, matrix.T
        self._lower, self._upper = lower.astype(float), upper.astype(float)
        self._columns = np.arange(self.size, dtype=np.int32)
        self._highs = highs = _empty_solver()
        if len(values) + self.size + count <= _SMALL:
            weakref.finalize(self, _spare.append, highs)
        highs.addVars(self.size, np.zeros(self.size), 1 / self._units)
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
            if low < self._first_limits[0][row] or high > self._first_limits[1][row]:
                self._ceilings = np.ones(self.size)
            self._highs.changeRowBounds(int(row), low * self._scale[row], high * self._scale[row])

    def maximise(self, cost: Floats, deadline: Deadline, *, finely: bool = False) -> tuple[Floats, float]:
        """A best vertex, and a number that `cost @ x` is proved not to exceed.

        `finely` magnifies the costs, so that HiGHS tells apart vertices that its tolerance would tie.
        """
        scaled = cost * self._units
        largest = np.abs(scaled).max(initial=0) or 1.0
        unit = largest / _MAGNIFIED if finely or self._has_rare_columns else largest
        self._highs.changeColsCost(self.size, self._columns, scaled / unit)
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
        point = np.where(point < NOISE, 0, point * self._units)
        reached = self._matrix @ point
        miss = np.maximum(self._lower - reached, reached - self._upper) * self._scale
        return (point, np.array(solution.row_dual)) if miss.max(initial=0) <= _MISS else None

    def _proved(self, cost: Floats, duals: Floats) -> float:
        """Weak duality holds for any multipliers, so this does not rest on the solver's tolerances."""
        limits = np.where(duals > 0, self._upper, self._lower)
        usable = np.isfinite(limits)
        duals = np.where(usable, duals, 0)
        gains = np.maximum(cost - self._transposed @ duals, 0)
        return float(duals[usable] @ limits[usable] + gains @ self._ceilings)
