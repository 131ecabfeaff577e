"""Linear programs over a joint distribution with too many cells to list, by column generation.

The program holds some assignments of the nodes, and its duals price the others: by local search while that
finds any to add, and then by a mixed-integer programme. For any duals, their value plus the best price is a
bound, so one is proved in every round.

Nodes of which no conjunction names two are left loose. An assignment of the rest brings one column for its
weight, and one for each state of each loose node, which stand for all their combinations. So a few dozen are
enough.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import highspy
import numpy as np

from credalnet.arrays import Floats, Ints, Matrix, dense
from credalnet.errors import NumericalError
from credalnet.geometry.assignments import Conjunctions
from credalnet.geometry.lp import InfeasibleError, configured
from credalnet.limits import Deadline

_GAIN, _DUST = 1e-9, 1e-11
_STARTS, _MOST_NEW, _TRIES = 256, 16, 3
_PRIMAL = 4


class Mixture(NamedTuple):
    assignments: Ints
    loose: list[int]
    shares: list[Floats]  # of each loose node, by (assignment, state)
    weights: Floats

    def listed(self) -> tuple[Floats, Ints]:
        """Whole assignments and their weights, where the loose nodes rise together."""
        weights, rows = [], []
        for number, assignment in enumerate(self.assignments):
            steps = [np.cumsum(own[number]) / own[number].sum() for own in self.shares]
            cuts = np.unique(np.concatenate([[0, 1], *steps]).round(14))
            rows.append(np.tile(assignment, (len(cuts) - 1, 1)))
            for node, own in zip(self.loose, steps, strict=True):
                rows[-1][:, node] = np.searchsorted(own[:-1], (cuts[:-1] + cuts[1:]) / 2)
            weights.append(np.diff(cuts) * self.weights[number])
        return np.concatenate(weights) / self.weights.sum(), np.vstack(rows)


class Round(NamedTuple):
    """A distribution that meets the rows, the conjunctions' probabilities in it, and a bound on the best."""

    mixture: Mixture
    probabilities: Floats
    bound: float


class Columns:
    """The distributions with `lower <= matrix @ probabilities <= upper`, for the conjunctions' own."""

    def __init__(
        self, conjunctions: Conjunctions, matrix: Matrix, lower: Floats, upper: Floats, seed: int
    ) -> None:
        self._conjunctions, self._matrix, self._random = conjunctions, matrix, np.random.default_rng(seed)
        self._lower, self._upper = np.append(lower, 1.0), np.append(upper, 1.0)
        self._assignments = np.zeros((0, len(conjunctions.sizes)), np.intp)
        self._loose = conjunctions.loose()
        self._lengths = [conjunctions.sizes[node] for node in self._loose]
        self._width = 1 + sum(self._lengths)
        self._reads = np.zeros((2, 0), np.intp)  # pairs of a conjunction and a column that adds to it
        self.rounds = self.generated = 0
        self._highs = highs = configured(highspy.Highs(), simplex_strategy=_PRIMAL)
        rows, none = np.arange(len(self._lower), dtype=np.int32), np.zeros(0, np.int32)
        highs.addRows(len(rows), self._lower, self._upper, 0, 0 * rows, none, np.zeros(0))
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        # Two columns for each row make up for what the assignments miss, until they miss nothing.
        self._slacks = count = 2 * len(rows)
        ends, signs = (np.zeros(count), np.full(count, np.inf)), np.repeat([1.0, -1.0], len(rows))
        highs.addCols(
            count, -np.ones(count), *ends, count, np.arange(count, dtype=np.int32), np.tile(rows, 2), signs
        )

    def find_point(self, deadline: Deadline) -> None:
        """Must come first. Raises `InfeasibleError` if it is proved that there is none."""
        for value, bound, _ in self._rounds(np.zeros(self._matrix.shape[1]), deadline):
            if value >= -_GAIN:
                slacks = np.arange(self._slacks, dtype=np.int32)
                self._highs.changeColsBounds(
                    len(slacks), slacks, np.zeros(len(slacks)), np.full(len(slacks), 0.0)
                )
                return
            if bound < -1e-6:
                raise InfeasibleError("no distribution meets the rows")
        raise NumericalError("column generation could not decide whether there is a model")

    def maximise(self, cost: Floats, deadline: Deadline) -> Iterator[Round]:
        """Ever better distributions for `cost @ probabilities`, until one is proved the best."""
        (numbers, places), count = self._reads, self.generated * self._width
        columns = np.arange(count, dtype=np.int32) + self._slacks
        self._highs.changeColsCost(count, columns, np.bincount(places, cost[numbers], count))
        for _, bound, point in self._rounds(cost, deadline):
            used, (numbers, places) = point[:, 0] > _DUST, self._reads
            _, *shares = np.split(point[used], np.cumsum([1, *self._lengths])[:-1], axis=1)
            mixture = Mixture(self._assignments[used], self._loose, shares, point[used, 0])
            yield Round(mixture, np.bincount(numbers, point.ravel()[places], len(cost)), bound)  # type: ignore[arg-type]

    def _rounds(self, cost: Floats, deadline: Deadline) -> Iterator[tuple[float, float, Floats]]:
        bound = math.inf
        while True:
            value, point, duals = self._solve(deadline)
            limits = np.where(duals > 0, self._upper, self._lower)
            duals = np.where(np.isfinite(limits), duals, 0)
            prices, par = cost - self._matrix.T @ duals[:-1], duals[-1]
            rest = float(duals[:-1] @ np.where(np.isfinite(limits), limits, 0)[:-1])
            bound = min(bound, rest + self._conjunctions.ceiling(prices))
            self.rounds += 1
            yield value, bound, point
            if bound <= value + _GAIN:
                return
            if not any(
                self._add(self._climbed(prices, point[:, 0]), prices, par, cost) for _ in range(_TRIES)
            ):
                found, most = self._conjunctions.best(prices, par + 1e-4, deadline)
                bound = min(bound, rest + most)
                yield value, bound, point
                if bound <= value + _GAIN or not self._add(found, prices, par, cost):
                    if bound > value + _GAIN:
                        deadline.check("generating columns")
                    return

    def _solve(self, deadline: Deadline) -> tuple[float, Floats, Floats]:
        highs = self._highs
        for _ in range(2):
            deadline.check("generating columns")
            highs.setOptionValue("time_limit", highs.getRunTime() + min(deadline.remaining, 1e9) + 0.01)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                point = np.maximum(solution.col_value[self._slacks :], 0).reshape(-1, self._width)
                return highs.getObjectiveValue(), point, np.array(solution.row_dual[: len(self._lower)])
            highs.clearSolver()
        deadline.check("generating columns")
        raise NumericalError(
            "a linear program could not be solved accurately; round the tiniest inputs to zero"
        )

    def _climbed(self, prices: Floats, weights: Floats) -> Ints:
        """From random assignments, and from those in use, whose price is par."""
        starts = self._random.integers(
            self._conjunctions.sizes, size=(_STARTS, len(self._conjunctions.sizes))
        )
        if (weights > 0).any():
            starts[::2] = self._assignments[self._random.choice((weights > 0).nonzero()[0], _STARTS // 2)]
        return self._conjunctions.climbed(prices, starts, self._random)

    def _add(self, assignments: Ints, prices: Floats, par: float, cost: Floats) -> bool:
        """Adds the best of those that would gain. False if there is none."""
        gains = self._conjunctions.hold(assignments) @ prices - par
        best = assignments[np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > _GAIN)]]
        best[:, self._loose] = 0
        held = {row.tobytes() for row in self._assignments}
        new = list({key: row for row in best if (key := row.tobytes()) not in held}.values())
        for assignment in new[: max(_MOST_NEW, 8 * _MOST_NEW // self._width)]:
            self._add_block(assignment, cost)
        return bool(new)

    def _add_block(self, assignment: Ints, cost: Floats) -> None:
        numbers, places = self._conjunctions.block(assignment, self._loose)
        highs, width = self._highs, self._width
        block = dense(self._matrix[:, numbers]) @ (places[:, None] == np.arange(width))
        block = np.vstack([block, np.arange(width) == 0]).T
        columns, rows = block.nonzero()
        starts, first = np.searchsorted(columns, np.arange(width)).astype(np.int32), highs.getNumCol()
        costs, ends = np.bincount(places, cost[numbers], width), (np.zeros(width), np.full(width, np.inf))
        highs.addCols(width, costs, *ends, len(rows), starts, rows.astype(np.int32), block[columns, rows])
        for start, length in zip(np.cumsum([1, *self._lengths]), self._lengths, strict=False):
            own = first + np.array([0, *range(start, start + length)], np.int32)
            highs.addRow(0, 0, len(own), own, np.array([-1.0, *[1.0] * length]))
        self._reads = np.hstack([self._reads, [numbers, places + self.generated * width]])
        self._assignments = np.vstack([self._assignments, assignment])
        self.generated += 1
