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

import highspy
import numpy as np

from credalnet.arrays import Floats, Ints, entries
from credalnet.geometry.lp import configured
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

_FEW_STATES = 16  # a marginal with more keeps its whole range
_MET, _NARROW = 1e-9, 1e-9
_LOOKS = (1, 2, 3, 5, 9, 17, 33, 65, 129)  # the nodes whose points the caller sees
_DUAL, _PRIMAL = 1, 4


class Split(NamedTuple):
    """Two independent parts of a distribution over some columns: each column's state in either."""

    columns: Ints
    first: Ints
    second: Ints

    @property
    def cells(self) -> int:
        return int((self.first.max() + 1) * (self.second.max() + 1))


class _Rows(NamedTuple):
    rows: Ints  # in rising order
    columns: Ints
    weights: Floats
    lower: Floats
    upper: Floats


def ceiling(
    polytope: Polytope,
    splits: Sequence[Split],
    cost: Floats,
    aim: Callable[[Floats], float],
    start: Floats,
    slack: float,
    deadline: Deadline,
) -> float:
    """A bound on `cost @ x`. Given the time, it is within `slack` of the greatest value or of the aim.

    `aim` is shown `start` and then other promising points, and says how low a bound is of use.
    """
    search = _Search(polytope, splits, cost, aim(start) + slack, deadline)
    count, nodes, stuck = itertools.count(), 0, -math.inf
    boxes = [(-math.inf, next(count), np.zeros(search.size), np.ones(search.size))]
    while boxes and -boxes[0][0] > max(search.target, stuck) and not deadline.passed:
        priority, _, low, high = heapq.heappop(boxes)
        bound, point = search.shrunk(low, high, -priority)
        if bound <= search.target:
            continue
        column, miss = search.worst(point, low, high)
        nodes += 1
        if point is not None and (miss <= _MET or nodes in _LOOKS or nodes % 4 == 1):
            better = search.raise_target(point, slack)
            if better is not None or nodes in _LOOKS:
                shown = (point if better is None else better)[: polytope.size]
                search.target = max(search.target, aim(np.maximum(shown, 0)) + slack)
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
                own = np.arange(count)
                signs = np.repeat([1.0, -1.0], [len(columns), count])
                parts.append((height + np.append(states, own), np.append(columns, start + own), signs))
                height, self.size = height + count, self.size + count
            return start + np.arange(count)

        for columns, *sides in splits:
            first, second = sorted(sides, key=np.max)
            one, other = first.max() + 1, second.max() + 1
            left, right = marginal(columns, first, one, 1), marginal(columns, second, other, 2)
            cell = first * other + second
            as_they_are = len(columns) == one * other == len(np.unique(cell))
            joint = columns[np.argsort(cell)] if as_they_are else marginal(columns, cell, one * other)
            cells.append(
                [
                    joint,
                    np.repeat(left, other),
                    np.tile(right, one),
                    np.full(len(joint), other <= _FEW_STATES),
                ]
            )
        *self._cells, few = np.hstack(cells)
        self._few, self._cost = few.astype(bool), np.pad(cost, (0, self.size - len(cost)))
        self._branched = np.unique(self._cells[1])
        self._shrinking = [*self._branched, *np.setdiff1d(self._cells[2][self._few], self._branched)]
        # The last row keeps to the points that beat the target, while a box is being shrunk.
        (read,) = cost.nonzero()
        parts.append((np.full(len(read), height), read, cost[read]))
        rows, columns, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
        order, more = np.argsort(rows, kind="stable"), np.zeros(height - len(polytope.lower))
        limits = np.hstack([polytope.lower, more, -np.inf]), np.hstack([polytope.upper, more, np.inf])
        self._fixed = _Rows(rows[order], columns[order], weights[order], *limits)
        self._highs = highs = configured(highspy.Highs(), tolerance=1e-9)
        highs.addVars(self.size, np.zeros(self.size), np.ones(self.size))
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._add(self._fixed)

    def shrunk(self, low: Floats, high: Floats, bound: float) -> tuple[float, Floats | None]:
        """Narrows the box in place. Returns a bound within it, and the relaxation's best point."""
        self._enter(low, high)
        found, point = self._maximise(self._cost, _DUAL)
        if found <= self.target or point is None:
            return min(bound, found), point
        least = most = point
        self._require(self.target)
        for column, sign in itertools.product(self._shrinking, (1.0, -1.0)):
            # A point that already lies on a side of the box shows that the side cannot move.
            if (high - most if sign > 0 else least - low)[column] > _NARROW and not self._deadline.passed:
                limit, other = self._maximise(sign * (np.arange(self.size) == column), _PRIMAL)
                if other is not None:
                    least, most = np.minimum(least, other), np.maximum(most, other)
                    (high if sign > 0 else low)[column] = np.clip(sign * limit, low[column], high[column])
        self._require(-np.inf)
        self._enter(low, high)
        narrower, point = self._maximise(self._cost, _DUAL)
        return min(bound, found, narrower), point

    def worst(self, point: Floats | None, low: Floats, high: Floats) -> tuple[int, float]:
        """The marginal whose products the point misses most, and by how much. Without a point, the widest."""
        if point is None:
            return int(self._branched[(high - low)[self._branched].argmax()]), math.inf
        joint, first, second = self._cells
        misses = np.bincount(first, np.abs(point[joint] - point[first] * point[second]))
        return int(misses.argmax()), float(misses.max())

    def raise_target(self, point: Floats, slack: float) -> Floats | None:
        """With the smaller marginals fixed the products are linear, and no bound below their best holds."""
        low, high = np.zeros(self.size), np.ones(self.size)
        low[self._branched] = high[self._branched] = point[self._branched]
        self._enter(low, high)
        found = self._maximise(self._cost, _DUAL)[1]
        if found is None or self._cost @ found <= self.target:
            return None
        self.target = float(self._cost @ found) + slack
        return found

    def _require(self, least: float) -> None:
        self._fixed.lower[-1] = least
        self._highs.changeRowBounds(len(self._fixed.lower) - 1, least, np.inf)

    def _enter(self, low: Floats, high: Floats) -> None:
        highs, start = self._highs, len(self._fixed.lower)
        basis, count = highs.getBasis(), highs.getNumRow() - start
        highs.deleteRows(count, np.arange(start, start + count, dtype=np.int32))
        self._box, parts = (low.copy(), high.copy()), []
        for (first, one), (second, other) in itertools.product(((low, 1), (high, -1)), repeat=2):
            cells = np.transpose(self._cells)[self._few | (other == 1)]
            a, b = first[cells[:, 1]], second[cells[:, 2]]
            parts.append(
                (cells, one * other * np.column_stack([np.ones(len(a)), -b, -a]), -one * other * a * b)
            )
        columns, weights, lower = (np.concatenate(part) for part in zip(*parts, strict=True))
        rows = np.repeat(np.arange(len(lower)), 3)
        self._products = _Rows(rows, columns.ravel(), weights.ravel(), lower, np.full(len(lower), np.inf))
        self._add(self._products)
        highs.changeColsBounds(self.size, np.arange(self.size, dtype=np.int32), low, high)
        if count and basis.valid:
            highs.setBasis(basis)

    def _add(self, own: _Rows) -> None:
        starts = np.searchsorted(own.rows, np.arange(len(own.lower))).astype(np.int32)
        self._highs.addRows(
            len(starts),
            own.lower,
            own.upper,
            len(own.rows),
            starts,
            own.columns.astype(np.int32),
            own.weights,
        )

    def _maximise(self, cost: Floats, strategy: int) -> tuple[float, Floats | None]:
        highs, statuses = self._highs, highspy.HighsModelStatus
        highs.changeColsCost(self.size, np.arange(self.size, dtype=np.int32), cost)
        highs.setOptionValue("simplex_strategy", strategy)
        highs.setOptionValue("time_limit", highs.getRunTime() + min(self._deadline.remaining, 1e9) + 0.01)
        highs.run()
        if highs.getModelStatus() == statuses.kOptimal:
            solution = highs.getSolution()
            return self._proved(cost, np.array(solution.row_dual)), np.array(solution.col_value)
        if highs.getModelStatus() == statuses.kInfeasible and strategy == _DUAL:
            _, exists, ray = highs.getDualRay()
            if (
                exists
                and min(self._proved(0 * cost, way * ray / np.abs(ray).max()) for way in (1, -1)) < -1e-13
            ):
                return -math.inf, None
        return math.inf, None

    def _proved(self, cost: Floats, duals: Floats) -> float:
        """Weak duality, which holds for any multipliers."""
        total, left = 0.0, cost
        for own, prices in zip(
            (self._fixed, self._products), np.split(duals, [len(self._fixed.lower)]), strict=True
        ):
            limits = np.where(prices > 0, own.upper, own.lower)
            usable = np.isfinite(limits)
            total += float(prices[usable] @ limits[usable])
            left = left - np.bincount(own.columns, own.weights * (prices * usable)[own.rows], self.size)
        return float(total + np.maximum(left * self._box[0], left * self._box[1]).sum())
