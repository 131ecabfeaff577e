"""Linear programs through HiGHS, with every bound proved from the duals.

`Solver` is the only code that talks to HiGHS.

    point, bound, multipliers = Solver(matrix, lower, upper, least, most).maximise(cost, deadline)
"""

import math
import threading
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

import highspy
import numpy as np

from credalnet.arrays import Floats, Ints, Matrix, entries
from credalnet.errors import NumericalError, TimeLimitError
from credalnet.limits import Deadline

NOISE = 1e-13  # a coordinate below this is a rounded zero
_GRACE = 0.2  # seconds that any run gets, so that a small program finishes after the deadline
_DUAL, _PRIMAL = 1, 4  # HiGHS's simplex strategies
_ANY_NUMBER = 2**31 - 1  # of iterations
# A program's size is the number of its rows, columns and entries.
_SMALL = 10_000  # the largest whose solver is used again, as a spare one keeps its memory
_LARGE = 200_000  # from here on, starting a thread is cheap beside a run
_BRIEF = 20_000_000  # size times iterations that take a fraction of a second
# Solvers with their options. Making one takes as long as two small runs.
_spare: deque[tuple[highspy.Highs, dict[str, float | str]]] = deque(maxlen=4)


class InfeasibleError(NumericalError):
    """HiGHS found no point. Callers that expect this catch it; for the others it is a failure."""


class ProvedEmptyError(InfeasibleError):
    """A certificate, which was checked, shows that there is no point."""


class UnboundedError(NumericalError):
    """The cost has no greatest value."""


class Outcome(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    OUT_OF_TIME = auto()
    FAILED = auto()

    def error(self) -> Exception:
        """For a run that gave no usable point."""
        if self is Outcome.OUT_OF_TIME:
            return TimeLimitError(
                "the time limit ran out in a linear program", "raise time_limit (--time-limit)"
            )
        if self is Outcome.INFEASIBLE:
            return InfeasibleError(
                "a polytope has no point to within 1e-10", "round the tiniest inputs to zero"
            )
        if self is Outcome.UNBOUNDED:
            return UnboundedError("a linear program is unbounded", "round the tiniest inputs to zero")
        return NumericalError(
            "a linear program could not be solved accurately", "round the tiniest inputs to zero"
        )


_Status = highspy.HighsModelStatus
_OUTCOMES = {
    _Status.kOptimal: Outcome.OPTIMAL,
    _Status.kObjectiveTarget: Outcome.OPTIMAL,
    _Status.kInfeasible: Outcome.INFEASIBLE,
    _Status.kUnbounded: Outcome.UNBOUNDED,
    _Status.kTimeLimit: Outcome.OUT_OF_TIME,
}


class Entries(NamedTuple):
    """A matrix by its entries, row after row, for callers that have no other use for it."""

    rows: Ints
    columns: Ints
    values: Floats
    shape: tuple[int, int]


class Solution(NamedTuple):
    point: Floats
    bound: float
    """Proved not to be exceeded. Rounding can make it infinite if some column has no limit."""
    multipliers: Floats
    """How fast the maximum grows with each row's limit: positive at an upper one, negative at a lower.

    Where the maximum has a kink, they are one of its supergradients.
    """


class Solver:
    """`lower <= matrix @ x <= upper` with `least <= x <= most`. Each run starts from the last one's basis."""

    def __init__(
        self,
        matrix: Matrix | Entries,
        lower: Floats,
        upper: Floats,
        least: Floats | float = 0.0,
        most: Floats | float = math.inf,
        *,
        tolerance: float = 1e-10,
        smallest_entry: float = 1e-9,
    ) -> None:
        self._mixed = self._reusable = False
        try:
            self._highs, self._options = _spare.pop()
            self._highs.clearModel()
        except IndexError:
            self._highs, self._options = highspy.Highs(), {}
        highs = self._highs
        self._set("output_flag", False)
        self._set("primal_feasibility_tolerance", tolerance)
        self._set("dual_feasibility_tolerance", tolerance)
        self._set("small_matrix_value", smallest_entry)
        self._entries = listed(matrix)
        self._lower, self._upper = lower.astype(float), upper.astype(float)
        count = matrix.shape[1]
        self._least, self._most = np.full(count, least, float), np.full(count, most, float)
        self._columns = np.arange(count, dtype=np.int32)
        highs.addVars(count, self._least, self._most)
        highs.addRows(len(lower), self._lower, self._upper, *_compressed(*self._entries, len(lower)))
        self._reusable = True

    def __del__(self) -> None:
        if self._reusable and self._size <= _SMALL:
            _spare.append((self._highs, self._options))

    def add_rows(self, matrix: Matrix | Entries, lower: Floats, upper: Floats) -> None:
        rows, columns, values = listed(matrix)
        self._highs.addRows(len(lower), lower, upper, *_compressed(rows, columns, values, len(lower)))
        self._keep(rows + len(self._lower), columns, values)
        self._lower, self._upper = np.append(self._lower, lower), np.append(self._upper, upper)

    def add_columns(self, matrix: Matrix) -> None:
        """Columns from zero up, with these entries in the first rows."""
        columns, rows, values = entries(matrix.T)
        count = matrix.shape[1]
        least, most = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(count, np.zeros(count), least, most, *_compressed(columns, rows, values, count))
        self._keep(rows, columns + len(self._least), values)
        self._least, self._most = np.append(self._least, least), np.append(self._most, most)
        self._columns = np.arange(len(self._least), dtype=np.int32)

    def replace_rows(self, start: int, matrix: Matrix | Entries, lower: Floats, upper: Floats) -> None:
        """Those from `start` on. With as many as before, the basis is kept."""
        basis, dropped = self._highs.getBasis(), np.arange(start, len(self._lower), dtype=np.int32)
        self._highs.deleteRows(len(dropped), dropped)
        (rows, columns, values), kept = self._entries, self._entries[0] < start
        self._entries = rows[kept], columns[kept], values[kept]
        self._lower, self._upper = self._lower[:start], self._upper[:start]
        self.add_rows(matrix, lower, upper)
        if len(dropped) == len(lower) and basis.valid:
            self._highs.setBasis(basis)

    def limit_row(self, row: int, lower: float, upper: float) -> None:
        self._lower[row], self._upper[row] = lower, upper
        self._highs.changeRowBounds(row, lower, upper)

    def limit_columns(self, least: Floats, most: Floats) -> None:
        """The first ones, as many as there are limits."""
        count = len(least)
        self._least[:count], self._most[:count] = least, most
        self._highs.changeColsBounds(count, self._columns[:count], least, most)

    def maximise(
        self, cost: Floats, deadline: Deadline, *, primal: bool = False, presolve: bool = False
    ) -> Solution:
        """Raises `InfeasibleError`, `UnboundedError` or `TimeLimitError` in place of a solution."""
        outcome = self.run(cost, deadline, primal=primal, presolve=presolve)
        if outcome is Outcome.FAILED:
            self.forget_basis()
            outcome = self.run(cost, deadline, primal=primal)
        if outcome is not Outcome.OPTIMAL:
            raise outcome.error()
        return self.solution(cost)

    def maximise_mixed(
        self, cost: Floats, integers: int, enough: float, deadline: Deadline
    ) -> tuple[Floats | None, float]:
        """With whole numbers in the first columns: the best point found in time, if any, and HiGHS's bound.

        It may stop at a point that gives `enough`. The solver is of no further use afterwards.
        """
        highs = self._highs
        self._mixed, self._reusable = True, False
        highs.changeColsIntegrality(integers, self._columns[:integers], np.ones(integers, np.uint8))
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", 1e-7)
        highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
        highs.setOptionValue("objective_target", -enough)
        outcome = self.run(cost, deadline, presolve=True)
        if outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            raise outcome.error()
        solution, info = highs.getSolution(), highs.getInfo()
        bound = -info.mip_dual_bound if info.valid and outcome is not Outcome.FAILED else math.inf
        return np.array(solution.col_value) if solution.value_valid else None, bound

    def run(
        self, cost: Floats, deadline: Deadline, *, primal: bool = False, presolve: bool = False
    ) -> Outcome:
        """The `primal` simplex method suits a change of costs alone. `presolve` throws the basis away."""
        if self._size > _SMALL and deadline.extended(_GRACE).passed:
            return Outcome.OUT_OF_TIME  # or else a long row of runs would each get their grace
        highs = self._highs
        highs.changeColsCost(len(cost), self._columns, -cost)
        self._set("simplex_strategy", _PRIMAL if primal else _DUAL)
        self._set("presolve", "on" if presolve else "off")
        # HiGHS counts its limit over all runs.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline.remaining, _GRACE))
        # Python sees no Ctrl-C while its own thread is in HiGHS, so only a brief run stays there.
        status = _Status.kIterationLimit
        if (size := self._size) < _LARGE and not self._mixed:
            self._set("simplex_iteration_limit", _BRIEF // max(size, 1))
            highs.run()
            status = highs.getModelStatus()
        if status == _Status.kIterationLimit:
            self._set("simplex_iteration_limit", _ANY_NUMBER)
            # A heuristic of the mixed-integer search can be slow to stop, and is left to end by itself.
            _run_in_thread(highs, patience=_GRACE if self._mixed else None)
            status = highs.getModelStatus()
        if status != _Status.kUnboundedOrInfeasible:
            return _OUTCOMES.get(status, Outcome.FAILED)
        if not cost.any() or np.isfinite(self._most - self._least).all():
            return Outcome.INFEASIBLE
        outcome = self.run(0 * cost, deadline)
        return Outcome.UNBOUNDED if outcome is Outcome.OPTIMAL else outcome

    def forget_basis(self) -> None:
        """It can be too ill-conditioned to finish from."""
        self._highs.clearSolver()

    def primal_and_dual(self) -> tuple[Floats, Floats]:
        """The point and the multipliers of an optimal run."""
        solution = self._highs.getSolution()
        return np.array(solution.col_value), -np.array(solution.row_dual)

    def solution(self, cost: Floats) -> Solution:
        """Of an optimal run with this cost."""
        point, multipliers = self.primal_and_dual()
        return Solution(point, self._bound(cost, multipliers), multipliers)

    def basis(self) -> Ints:
        """The basic columns of an optimal run. `-1 - row` stands for a row's slack."""
        return np.sort(self._highs.getBasicVariables()[1])

    def proves_infeasible(self) -> bool:
        """Whether the dual ray of an infeasible run is a Farkas certificate."""
        _, exists, ray = self._highs.getDualRay()
        if not exists:
            return False
        no_cost, ray = np.zeros(len(self._least)), ray / np.abs(ray).max()
        return min(self._bound(no_cost, ray), self._bound(no_cost, -ray)) < -NOISE

    def _bound(self, cost: Floats, multipliers: Floats) -> float:
        """Weak duality holds for any multipliers, so this does not rest on the solver's tolerances."""
        multipliers, of_rows = dual_value(multipliers, self._lower, self._upper)
        rows, columns, values = self._entries
        reduced = cost - np.bincount(columns, values * multipliers[rows], len(cost))
        return of_rows + float(reduced @ np.where(reduced > 0, self._most, np.where(reduced, self._least, 0)))

    def _set(self, option: str, value: float | str) -> None:
        if self._options.get(option) != value:
            self._highs.setOptionValue(option, value)
            self._options[option] = value

    def _keep(self, rows: Ints, columns: Ints, values: Floats) -> None:
        kept = self._entries
        self._entries = np.append(kept[0], rows), np.append(kept[1], columns), np.append(kept[2], values)

    @property
    def _size(self) -> int:
        return len(self._lower) + len(self._least) + len(self._entries[0])


def listed(matrix: Matrix | Entries) -> tuple[Ints, Ints, Floats]:
    return matrix[:3] if isinstance(matrix, Entries) else entries(matrix)


def _compressed(
    major: Ints, minor: Ints, values: Floats, count: int
) -> tuple[int, np.ndarray, np.ndarray, Floats]:
    """Sorted entries as HiGHS takes them."""
    starts = major.searchsorted(np.arange(count))
    return len(values), starts.astype(np.int32), minor.astype(np.int32), values


def _run_in_thread(highs: highspy.Highs, patience: float | None) -> None:
    """After Ctrl-C, waits at most `patience` seconds for HiGHS to stop."""
    finished, errors = threading.Event(), []

    def work() -> None:
        try:
            highs.run()
            highs.resetGlobalScheduler(False)  # this thread's workers, which could block its exit
        except Exception as error:
            errors.append(error)
        finally:
            finished.set()

    thread = threading.Thread(target=work, name="HiGHS")
    try:
        thread.start()
        while not finished.wait(0.1):  # an endless wait cannot be interrupted on Windows
            pass
    except BaseException:
        # HiGHS reads its time limit far more often than it calls an interrupt callback.
        highs.setOptionValue("time_limit", 0.0)
        if thread.is_alive():
            finished.wait(patience)
        raise
    if errors:
        raise errors[0]


def dual_value(multipliers: Floats, lower: Floats, upper: Floats) -> tuple[Floats, float]:
    """The multipliers without any that point at an infinite limit, and their product with the limits."""
    limits = np.where(multipliers > 0, upper, lower)
    usable = np.isfinite(limits)
    return multipliers * usable, float(multipliers[usable] @ limits[usable])
