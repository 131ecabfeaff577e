"""Bounds a linear function over those points of a polytope in which some marginals are independent.

Each cell of a split must be the product of its two marginals. Within a box on the marginals, McCormick's
inequalities relax that. The search branches on the smaller marginal, and first shrinks every box to the part
that could beat a target. Each step is proved from the duals, so none rests on the solver's tolerances.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from credalnet.arrays import Floats, Ints, entries
from credalnet.geometry.lp import Entries, Outcome, Solver
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

_FEW_STATES = 16  # a marginal with more keeps its whole range
_MOST_PRODUCTS = 600
_SLACK = 3e-7  # how near to the greatest value a bound must come
_MET, _NARROW = 1e-9, 1e-9
_SHOWN = (1, 2, 3, 5, 9, 17, 33, 65, 129)  # the numbers of the nodes whose points the caller sees


class Split(NamedTuple):
    """Two independent parts of a distribution over some columns: each column's state in either."""

    columns: Ints
    first: Ints
    second: Ints

    @property
    def cells(self) -> int:
        return int((self.first.max() + 1) * (self.second.max() + 1))


def affordable(splits: Sequence[Split]) -> list[Split]:
    """The smallest ones, as many as a search can keep."""
    ordered = sorted(splits, key=lambda split: split.cells)
    return ordered[: np.searchsorted(np.cumsum([split.cells for split in ordered]), _MOST_PRODUCTS, "right")]


def with_cut(
    polytope: Polytope,
    splits: Sequence[Split],
    cost: Floats,
    aim: Callable[[Floats | None], float],
    point: Floats,
    deadline: Deadline,
) -> Polytope | None:
    """The polytope with a limit on `cost @ x` that cuts off `point`, but no point with independent parts.

    None if no such limit is found. `aim` says how low a limit is of use, and is shown any promising point.
    """
    if (reached := cost @ point) <= aim(None) + 1.3 * _SLACK:
        return None
    limit = _upper_bound(polytope, affordable(splits), cost, aim, point, deadline)
    if limit >= reached - _SLACK / 10:
        return None
    return polytope.restricted(cost[None], np.array([-np.inf]), np.array([limit]))


def _upper_bound(
    polytope: Polytope,
    splits: Sequence[Split],
    cost: Floats,
    aim: Callable[[Floats], float],
    start: Floats,
    deadline: Deadline,
) -> float:
    """By spatial branch and bound. Given the time, it is within `_SLACK` of the maximum or of the aim."""
    search = _Search(polytope, splits, cost, aim(start) + _SLACK, deadline)
    count, nodes, stuck = itertools.count(), 0, -math.inf
    boxes = [(-math.inf, next(count), np.zeros(search.size), np.ones(search.size))]
    while boxes and -boxes[0][0] > max(search.target, stuck) and not deadline.passed:
        priority, _, low, high = heapq.heappop(boxes)
        bound, point = search.tightened(low, high, -priority)
        if bound <= search.target:
            continue
        column, miss = search.most_violated(point, low, high)
        nodes += 1
        if point is not None and (miss <= _MET or nodes in _SHOWN or nodes % 4 == 1):
            better = search.raise_target(point)
            if better is not None or nodes in _SHOWN:
                shown = (point if better is None else better)[: polytope.size]
                search.target = max(search.target, aim(np.maximum(shown, 0)) + _SLACK)
        if miss <= _MET or high[column] - low[column] <= _NARROW:
            stuck = max(stuck, bound)
            continue
        middle = (low[column] + high[column]) / 2
        middle = middle if point is None else (middle + point[column]) / 2
        for side in range(2):
            box = [low.copy(), high.copy()]
            box[side][column] = middle
            heapq.heappush(boxes, (-bound, next(count), box[0], box[1]))
    return max(search.target, stuck, -boxes[0][0] if boxes else -math.inf)


class _Search:
    def __init__(
        self, polytope: Polytope, splits: Sequence[Split], cost: Floats, target: float, deadline: Deadline
    ) -> None:
        self.size, self.target, self._deadline = polytope.size, target, deadline
        parts, height, cells = [entries(polytope.matrix)], len(polytope.lower), []
        known: dict[bytes, int] = {}

        def marginal(columns: Ints, states: Ints, count: int, side: int = 0) -> Ints:
            """A column for each state."""
            nonlocal height
            start = known.setdefault(np.append([columns, states], [side, count]).tobytes(), self.size)
            if start == self.size:
                numbers = np.arange(count)
                signs = np.repeat([1.0, -1.0], [len(columns), count])
                parts.append(
                    (height + np.append(states, numbers), np.append(columns, start + numbers), signs)
                )
                height, self.size = height + count, self.size + count
            return start + np.arange(count)

        for columns, *sides in splits:
            first, second = sorted(sides, key=np.max)
            one, other = first.max() + 1, second.max() + 1
            left, right = marginal(columns, first, one, 1), marginal(columns, second, other, 2)
            cell = first * other + second
            as_they_are = len(columns) == one * other == len(np.unique(cell))
            joint = columns[np.argsort(cell)] if as_they_are else marginal(columns, cell, one * other)
            few = np.full(len(joint), other <= _FEW_STATES)
            cells.append([joint, np.repeat(left, other), np.tile(right, one), few])
        *self._cells, few = np.hstack(cells)
        self._few, self._cost = few.astype(bool), np.pad(cost, (0, self.size - len(cost)))
        self._branched = np.unique(self._cells[1])
        self._tightened = [*self._branched, *np.setdiff1d(self._cells[2][self._few], self._branched)]
        # The last row keeps to the points that beat the target, while a box is being tightened.
        (read,) = cost.nonzero()
        parts.append((np.full(len(read), height), read, cost[read]))
        rows, columns, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
        order, more = np.argsort(rows, kind="stable"), np.zeros(height - len(polytope.lower))
        limits = np.hstack([polytope.lower, more, -np.inf]), np.hstack([polytope.upper, more, np.inf])
        self._target_row = height
        fixed = Entries(rows[order], columns[order], weights[order], (height + 1, self.size))
        self._solver = Solver(fixed, *limits, 0.0, 1.0, tolerance=1e-9)

    def tightened(self, low: Floats, high: Floats, bound: float) -> tuple[float, Floats | None]:
        """Bound tightening, in place. Returns a bound within the box, and the relaxation's best point."""
        self._enter(low, high)
        found, point = self._maximise(self._cost)
        if found <= self.target or point is None:
            return min(bound, found), point
        least = most = point
        self._require(self.target)
        for column, sign in itertools.product(self._tightened, (1.0, -1.0)):
            # A point that already lies on a side of the box shows that the side cannot move.
            if (high - most if sign > 0 else least - low)[column] > _NARROW and not self._deadline.passed:
                limit, other = self._maximise(sign * (np.arange(self.size) == column), primal=True)
                if other is not None:
                    least, most = np.minimum(least, other), np.maximum(most, other)
                    (high if sign > 0 else low)[column] = np.clip(sign * limit, low[column], high[column])
        self._require(-np.inf)
        self._enter(low, high)
        narrower, point = self._maximise(self._cost)
        return min(bound, found, narrower), point

    def most_violated(self, point: Floats | None, low: Floats, high: Floats) -> tuple[int, float]:
        """The marginal whose products the point misses most, and by how much. Without a point, the widest."""
        if point is None:
            return int(self._branched[(high - low)[self._branched].argmax()]), math.inf
        joint, first, second = self._cells
        misses = np.bincount(first, np.abs(point[joint] - point[first] * point[second]))
        return int(misses.argmax()), float(misses.max())

    def raise_target(self, point: Floats) -> Floats | None:
        """With the smaller marginals fixed the products are linear, and no bound below their best holds."""
        low, high = np.zeros(self.size), np.ones(self.size)
        low[self._branched] = high[self._branched] = point[self._branched]
        self._enter(low, high)
        found = self._maximise(self._cost)[1]
        if found is None or self._cost @ found <= self.target:
            return None
        self.target = float(self._cost @ found) + _SLACK
        return found

    def _require(self, least: float) -> None:
        self._solver.limit_row(self._target_row, least, np.inf)

    def _enter(self, low: Floats, high: Floats) -> None:
        """Sets the box, and McCormick's inequalities for it."""
        parts = []
        for (first, one), (second, other) in itertools.product(((low, 1), (high, -1)), repeat=2):
            cells = np.transpose(self._cells)[self._few | (other == 1)]
            a, b = first[cells[:, 1]], second[cells[:, 2]]
            parts.append(
                (cells, one * other * np.column_stack([np.ones(len(a)), -b, -a]), -one * other * a * b)
            )
        columns, weights, lower = (np.concatenate(part) for part in zip(*parts, strict=True))
        rows = np.repeat(np.arange(len(lower)), 3)
        products = Entries(rows, columns.ravel(), weights.ravel(), (len(lower), self.size))
        self._solver.limit_columns(low, high)
        self._solver.replace_rows(self._target_row + 1, products, lower, np.full(len(lower), np.inf))

    def _maximise(self, cost: Floats, *, primal: bool = False) -> tuple[float, Floats | None]:
        """A proved bound, which is infinite if the solver fails or runs out of time, and any best point."""
        outcome = self._solver.run(cost, self._deadline, primal=primal)
        if outcome is Outcome.OPTIMAL:
            point, bound, _ = self._solver.solution(cost)
            return bound, point
        empty = outcome is Outcome.INFEASIBLE and not primal and self._solver.proves_infeasible()
        return -math.inf if empty else math.inf, None
