"""Linear programs over probabilities: rare columns are scaled up, and each answer is checked."""

import numpy as np

from credalnet.arrays import Floats, Ints, Matrix, entries
from credalnet.geometry.lp import NOISE, Entries, Outcome, Solution, Solver, dual_value, listed
from credalnet.limits import Deadline

_MISS = 1e-8  # how far a returned point may lie outside a row that is scaled to one
_MAGNIFIED = 2.0**12  # HiGHS allows no dual tolerance below 1e-10
_TINY = 1e-5  # without a number below this, a program is left as it is
_RARE, _LIFTED = 1e-4, 1e-3  # if a column cannot reach the first, small ones are scaled up to the second


def rare_ceilings(matrix: Matrix | Entries, lower: Floats, upper: Floats) -> Floats | None:
    """Proved upper limits of the coordinates, if the rows hold some to a size that tolerances would blur."""
    rows, columns, values = listed(matrix)
    sizes = np.abs(np.concatenate([values, lower, upper]))
    if not sizes[sizes < _TINY].any():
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

    def __init__(self, matrix: Matrix, lower: Floats, upper: Floats, *, implied: bool = False) -> None:
        """`implied` says that the rows imply `x <= 1`. Their multipliers then explain the maximum."""
        count, self.size = matrix.shape
        rows, columns, values = entries(matrix)
        # HiGHS's tolerances are absolute, so it gets rare columns in smaller units.
        ceilings = rare_ceilings(Entries(rows, columns, values, matrix.shape), lower, upper)
        self._ceilings = self._units = np.ones(self.size)
        self._has_rare_columns = ceilings is not None
        if ceilings is not None:
            units = np.maximum(ceilings, ceilings[ceilings > NOISE].min()) / _LIFTED
            self._ceilings, self._units = ceilings, 2 ** np.minimum(np.ceil(np.log2(units)), 0)
            values = values * self._units[columns]
        largest = np.zeros(count)
        np.maximum.at(largest, rows, np.abs(values))
        self._scale = scale = 1 / np.where(largest > 0, largest, 1)
        self._matrix, self._transposed = matrix, matrix.T
        self._lower, self._upper = lower.astype(float), upper.astype(float)
        self._first_limits = lower.copy(), upper.copy()
        scaled = Entries(rows, columns, values * scale[rows], matrix.shape)
        most = (2 if implied else 1) / self._units  # a limit that is never reached takes no multiplier
        self._solver = Solver(scaled, lower * scale, upper * scale, 0.0, most, smallest_entry=1e-12)
        self._solved = False

    def restrict(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Gives some rows new limits."""
        changed = (self._lower[rows] != lower) | (self._upper[rows] != upper)
        for row, low, high in zip(rows[changed], lower[changed], upper[changed], strict=True):
            self._lower[row], self._upper[row] = low, high
            if low < self._first_limits[0][row] or high > self._first_limits[1][row]:
                self._ceilings = np.ones(self.size)
            self._solver.limit_row(int(row), low * self._scale[row], high * self._scale[row])

    def maximise(self, cost: Floats, deadline: Deadline, *, finely: bool = False) -> tuple[Floats, float]:
        """A best vertex, and a number that `cost @ x` is proved not to exceed."""
        return self.optimum(cost, deadline, finely=finely)[:2]

    def optimum(self, cost: Floats, deadline: Deadline, *, finely: bool = False) -> Solution:
        """`finely` magnifies the costs, so that HiGHS tells apart vertices that its tolerance would tie."""
        scaled = cost * self._units
        largest = np.abs(scaled).max(initial=0) or 1.0
        unit = largest / _MAGNIFIED if finely or self._has_rare_columns else largest
        point, multipliers = self._solve(scaled / unit, deadline)
        # Weak duality again, but with the rows as they were given, and the proved limits of rare columns.
        multipliers, bound = dual_value(multipliers * self._scale * unit, self._lower, self._upper)
        bound += float(np.maximum(cost - self._transposed @ multipliers, 0) @ self._ceilings)
        value = float(cost @ point)
        # A ratio would magnify a rounded zero into a gap that no search can close.
        bound = 0.0 if value == 0 and bound < NOISE * largest else max(bound, value)
        return Solution(point, bound, multipliers)

    def point(self, deadline: Deadline) -> Floats:
        """Any vertex."""
        return self._solve(np.zeros(self.size), deadline)[0]

    def _solve(self, cost: Floats, deadline: Deadline) -> tuple[Floats, Floats]:
        # The basis stays feasible when only the costs change.
        answer = self._checked(self._solver.run(cost, deadline, primal=self._solved))
        if answer is None:
            self._solver.forget_basis()
            answer = self._checked(self._solver.run(cost, deadline, presolve=True))
        if answer is None:
            raise Outcome.FAILED.error()
        self._solved = True
        return answer

    def _checked(self, outcome: Outcome) -> tuple[Floats, Floats] | None:
        """The run's point and multipliers, or None if it is worth trying again."""
        if outcome is not Outcome.OPTIMAL:
            if outcome in (Outcome.INFEASIBLE, Outcome.OUT_OF_TIME):
                raise outcome.error()
            return None
        point, multipliers = self._solver.primal_and_dual()
        point[point < NOISE] = 0
        point *= self._units
        reached = self._matrix @ point
        miss = np.maximum(self._lower - reached, reached - self._upper) * self._scale
        return (point, multipliers) if miss.max(initial=0) <= _MISS else None
