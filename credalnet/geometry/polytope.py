"""A polytope of probabilities, given by linear constraints or by points."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from credalnet import linalg
from credalnet.arrays import DENSE_CELLS, Floats, Ints, Matrix, dense, entries, matrix_of, stacked
from credalnet.errors import NumericalError
from credalnet.geometry.lp import NOISE, InfeasibleError, Solution
from credalnet.geometry.pivoting import echelon, vertices_of
from credalnet.geometry.scaled import LinearProgram
from credalnet.limits import Deadline

if TYPE_CHECKING:
    from cvxpy import Constraint, Variable

_SLOP = 2e-10  # twice the solver's tolerance
_WALK_CELLS = 40_000  # rows times columns; a larger system has far too many vertices to list


class Hull:
    """The convex hull of the rows of `points`."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.size = points.shape[1]

    def point(self, deadline: Deadline) -> Floats:
        return self.points[0]

    def maximise(self, cost: Floats, deadline: Deadline) -> tuple[Floats, float]:
        values = self.points @ cost
        return self.points[values.argmax()], float(values.max())

    def vertices(self, limit: int, deadline: Deadline) -> Floats:
        return self.points


class Polytope:
    """The points `x >= 0` with `lower <= matrix @ x <= upper`. The rows must imply `x <= 1`."""

    def __init__(self, matrix: Matrix, lower: Floats, upper: Floats, point: Floats | None = None) -> None:
        self.matrix, self.lower, self.upper = matrix, lower, upper
        self.size: int = matrix.shape[1]
        self._point = point
        self._vertices: Floats | None = None
        self._failed_limit = 0

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not isinstance(value, LinearProgram)}

    @cached_property
    def _program(self) -> LinearProgram:
        return LinearProgram(self.matrix, self.lower, self.upper)

    @cached_property
    def _program_of_rows(self) -> LinearProgram:
        return LinearProgram(self.matrix, self.lower, self.upper, implied=True)

    def fresh(self) -> Polytope:
        """A copy with its own solver, so that no answer depends on an earlier query or another thread."""
        return Polytope(self.matrix, self.lower, self.upper, self._point)

    def restricted(self, matrix: Matrix, lower: Floats, upper: Floats) -> Polytope:
        """This polytope with further rows."""
        limits = np.concatenate([self.lower, lower]), np.concatenate([self.upper, upper])
        return Polytope(stacked([self.matrix, matrix]), *limits)

    def maximise(self, cost: Floats, deadline: Deadline, *, finely: bool = False) -> tuple[Floats, float]:
        """A best vertex, and a number that `cost @ x` is proved not to exceed."""
        return self._program.maximise(cost, deadline, finely=finely)

    def optimum(self, cost: Floats, deadline: Deadline, *, finely: bool = False) -> Solution:
        """As `maximise`, with a multiplier for each row, such that `cost <= matrix.T @ multipliers`.

        The maximum is their product with the limits that bind, and no other limits give more than theirs.
        """
        return self._program_of_rows.optimum(cost, deadline, finely=finely)

    def point(self, deadline: Deadline) -> Floats:
        """Any vertex."""
        if self._point is None:
            self._point = self._program.point(deadline)
        return self._point

    def has_point(self, deadline: Deadline) -> bool:
        """The solver's verdict. `is_empty` proves a negative one."""
        if (self.lower > self.upper).any():
            return False
        try:
            self.point(deadline)
        except InfeasibleError:
            return False
        return True

    def is_empty(self, deadline: Deadline) -> bool:
        """True only with a certificate. Raises `NumericalError` if there is neither that nor a point."""
        if self.has_point(deadline):
            return False
        box = Polytope(self.matrix[:0], self.lower[:0], self.upper[:0])
        if (self.lower > self.upper).any() or box.nearest(self.matrix, self.lower, self.upper, deadline)[
            1
        ] > _SLOP:
            return True
        raise InfeasibleError(
            "a polytope has no point that could be found, nor a proof of that",
            "round the tiniest inputs to zero",
        )

    def ranges(self, matrix: Matrix, deadline: Deadline) -> tuple[Floats, Floats]:
        """Proved limits of each entry of `matrix @ x`."""
        limits = np.zeros((2, matrix.shape[0]))
        for row in range(matrix.shape[0]):
            deadline.check("bounding probabilities")
            cost = dense(matrix[[row]])[0]
            limits[:, row] = -self.maximise(-cost, deadline)[1], self.maximise(cost, deadline)[1]
        return limits[0], limits[1]

    def nearest(
        self, matrix: Matrix, lower: Floats, upper: Floats, deadline: Deadline
    ) -> tuple[Floats, float]:
        """The point that misses further rows by the least in total, and a proved lower bound on that."""
        whole = self.restricted(matrix, lower, upper)
        rows, columns, values = entries(whole.matrix)
        count, kept = len(lower), len(self.lower)
        # Two slack columns a row, each long enough to cover the largest possible miss.
        finite = np.nan_to_num(np.array([lower, upper]), posinf=0, neginf=0)
        reach = np.tile(
            np.bincount(rows, np.abs(values), kept + count)[kept:] + np.abs(finite).max(axis=0), 2
        )
        elastic = matrix_of(
            np.concatenate([rows, kept + np.tile(np.arange(count), 2)]),
            np.concatenate([columns, self.size + np.arange(2 * count)]),
            np.concatenate([values, reach * np.repeat([1.0, -1.0], count)]),
            (kept + count, self.size + 2 * count),
        )
        cost = np.concatenate([np.zeros(self.size), -reach])
        point, bound = LinearProgram(elastic, whole.lower, whole.upper).maximise(cost, deadline)
        return self._polished(point[: self.size]), -bound

    def _polished(self, point: Floats) -> Floats:
        """A solver's point, moved from within its tolerance of a face onto that face."""
        for _ in range(5):
            support = (point > _SLOP).nonzero()[0]
            reached = self.matrix[:, support] @ point[support]
            nearer = np.where(self.upper - reached < reached - self.lower, self.upper, self.lower)
            rows = (np.minimum(self.upper - reached, reached - self.lower) < _SLOP).nonzero()[0]
            system, misses = self.matrix[rows][:, support], nearer[rows] - reached[rows]
            if isinstance(system, np.ndarray):
                try:
                    step = linalg.lstsq(system, misses)[0]
                except NumericalError:
                    break
            else:
                from scipy.sparse.linalg import lsqr

                step = lsqr(system, misses, atol=1e-10, btol=1e-10)[0]
            if np.abs(system @ step - misses).max(initial=0) > NOISE:
                break  # something this small is real
            point = np.bincount(support, point[support] + step, self.size).astype(float)
            if point[support].min(initial=1) > _SLOP:
                break
        return np.maximum(point, 0)

    def as_constraints(self, point: Variable) -> list[Constraint]:
        """Membership of a cvxpy variable."""
        equal = (self.lower == self.upper).nonzero()[0]
        constraints = [point >= 0, self.matrix[equal] @ point == self.lower[equal]]
        return constraints + [
            sign * (self.matrix[rows] @ point) <= sign * limits[rows] for sign, limits, rows in self._sides()
        ]

    def _sides(self) -> list[tuple[int, Floats, Ints]]:
        """The upper and the lower limits, each with its sign and the rows that it makes inequalities."""
        unequal = self.lower != self.upper
        sides = [
            (sign, limits, np.flatnonzero(unequal & np.isfinite(limits)))
            for sign, limits in ((1, self.upper), (-1, self.lower))
        ]
        return [side for side in sides if len(side[2])]

    def vertices(self, limit: int, deadline: Deadline) -> Floats | None:
        """All vertices, or None if listing them takes more than `limit` bases or runs past the deadline."""
        if self._vertices is None and limit > self._failed_limit:
            if len(self.lower) * self.size <= _WALK_CELLS:
                self._vertices = self._list_vertices(limit, deadline)
            if self._vertices is None and not deadline.passed:
                self._failed_limit = limit
        return self._vertices

    def _list_vertices(self, limit: int, deadline: Deadline) -> Floats | None:
        matrix, equal = dense(self.matrix), self.lower == self.upper
        rows, targets = matrix[equal], self.lower[equal]
        if equal.all():
            return vertices_of(rows, targets, lambda: self.point(deadline), limit, deadline)
        sides = np.vstack([matrix[~equal], -matrix[~equal]])
        ends = np.concatenate([self.upper[~equal], -self.lower[~equal]])
        binding = ends < np.maximum(sides, 0).sum(axis=1)
        sides, ends = sides[binding], ends[binding]
        system = np.block([[rows, np.zeros((len(rows), len(ends)))], [sides, np.eye(len(ends))]])

        def start() -> Floats:
            point = self.point(deadline)
            return np.concatenate([point, np.maximum(ends - sides @ point, 0)])

        points = vertices_of(system, np.concatenate([targets, ends]), start, limit, deadline)
        return None if points is None else points[:, : self.size]

    def split(self) -> tuple[Floats, list[tuple[Ints, Polytope]]]:
        """The coordinates that the equations fix (zero elsewhere), and the independent parts of the rest."""
        fixed, parts = np.zeros(self.size), []
        if isinstance(self.matrix, np.ndarray):
            blocks = [(np.arange(self.size), self)]
        else:
            blocks = _blocks(self.matrix, self.lower, self.upper)
        for columns, block in blocks:
            if len(block.lower) * block.size > 10 * DENSE_CELLS:
                parts.append((columns, block))
                continue
            fixed[columns], finer = block.split_dense()
            parts += [(columns[inner], part) for inner, part in finer]
        return fixed, parts

    def split_dense(self) -> tuple[Floats, list[tuple[Ints, Polytope]]]:
        matrix, equal = dense(self.matrix), self.lower == self.upper
        alive = np.ones(self.size, dtype=bool)
        rows, targets = matrix[equal], self.lower[equal]
        reduced = False
        while True:
            # Terms of one sign that add up to zero are all zero.
            forcing = (targets == 0) & ((rows.min(axis=1) >= 0) | (rows.max(axis=1) <= 0))
            zero = rows[forcing].any(axis=0)
            if reduced and not zero.any():
                break
            alive &= ~zero
            rows, targets = echelon(rows * alive, targets)
            reduced = True
        alone = np.count_nonzero(rows, axis=1) == 1
        fixed = np.maximum(targets[alone] @ rows[alone], 0)
        alive &= ~rows[alone].any(axis=0)
        if targets[alone].min(initial=0) < -1e-8:
            raise NumericalError(
                "the equations of a polytope are too ill-conditioned; round the tiniest inputs"
            )
        shift = matrix[~equal] @ fixed
        columns = alive.nonzero()[0]
        blocks = _blocks(
            np.vstack([rows[~alone], matrix[~equal]])[:, columns],
            np.concatenate([targets[~alone], self.lower[~equal] - shift]),
            np.concatenate([targets[~alone], self.upper[~equal] - shift]),
        )
        return fixed, [(columns[inner], block) for inner, block in blocks]


def connected_components(matrix: Matrix) -> tuple[Ints, Ints]:
    """A label for each row and each column, such that no entry links two labels."""
    rows, columns, _ = entries(matrix)
    count, size = matrix.shape
    labels = np.arange(size)
    while True:
        row_labels = np.full(count, size)
        np.minimum.at(row_labels, rows, labels[columns])
        if (labels[columns] == row_labels[rows]).all():
            return row_labels, labels
        np.minimum.at(labels, columns, row_labels[rows])
        labels = labels[labels]


def _blocks(matrix: Matrix, lower: Floats, upper: Floats) -> list[tuple[Ints, Polytope]]:
    """One polytope for each group of columns that no row links to another."""
    rows, columns, values = entries(matrix)
    row_labels, labels = connected_components(matrix)
    blocks = []
    for label in np.unique(labels):
        block_rows, block_columns = (row_labels == label).nonzero()[0], (labels == label).nonzero()[0]
        inside = labels[columns] == label
        local = np.searchsorted(block_rows, rows[inside]), np.searchsorted(block_columns, columns[inside])
        part = matrix_of(*local, values[inside], (len(block_rows), len(block_columns)))
        blocks.append((block_columns, Polytope(part, lower[block_rows], upper[block_rows])))
    return blocks
