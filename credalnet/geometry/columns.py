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

import numpy as np

from credalnet.arrays import Floats, Ints, Matrix, dense, entries
from credalnet.errors import NumericalError
from credalnet.geometry.assignments import Conjunctions
from credalnet.geometry.lp import Entries, InfeasibleError, Outcome, Solver, dual_value
from credalnet.limits import Deadline

_GAIN, _DUST = 1e-9, 1e-11
_STARTS, _MOST_NEW, _TRIES = 256, 16, 3


class Mixture(NamedTuple):
    assignments: Ints
    loose: list[int]
    shares: list[Floats]  # of each loose node, by (assignment, state)
    weights: Floats

    def listed(self) -> tuple[Floats, Ints]:
        """Whole assignments and their weights, where the loose nodes rise together."""
        weights, rows = [], []
        for number, assignment in enumerate(self.assignments):
            steps = [np.cumsum(shares[number]) / shares[number].sum() for shares in self.shares]
            cuts = np.unique(np.concatenate([[0, 1], *steps]).round(14))
            rows.append(np.tile(assignment, (len(cuts) - 1, 1)))
            for node, cumulative in zip(self.loose, steps, strict=True):
                rows[-1][:, node] = np.searchsorted(cumulative[:-1], (cuts[:-1] + cuts[1:]) / 2)
            weights.append(np.diff(cuts) * self.weights[number])
        return np.concatenate(weights) / self.weights.sum(), np.vstack(rows)


class Round(NamedTuple):
    """A distribution that meets the rows, the conjunctions' probabilities in it, and a bound on the best."""

    mixture: Mixture
    probabilities: Floats
    bound: float


class Columns:
    """The distributions with `lower <= matrix @ probabilities <= upper`, for those of the conjunctions."""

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
        # Two columns for each row make up for what the assignments miss, until they miss nothing.
        count = len(self._lower)
        self._slacks = 2 * count
        rows, columns = np.repeat(np.arange(count), 2), np.arange(2 * count).reshape(2, count).T.ravel()
        slacks = Entries(rows, columns, np.tile([1.0, -1.0], count), (count, 2 * count))
        self._solver = Solver(slacks, self._lower, self._upper)

    def find_point(self, deadline: Deadline) -> None:
        """Must come first. Raises `InfeasibleError` if it is proved that there is none."""
        for value, bound, _ in self._rounds(np.zeros(self._matrix.shape[1]), deadline):
            if value >= -_GAIN:
                self._solver.limit_columns(np.zeros(self._slacks), np.zeros(self._slacks))
                return
            if bound < -1e-6:
                raise InfeasibleError("no distribution meets the rows")
        raise NumericalError("column generation could not decide whether there is a model")

    def maximise(self, cost: Floats, deadline: Deadline) -> Iterator[Round]:
        """Ever better distributions for `cost @ probabilities`, until one is proved the best."""
        for _, bound, point in self._rounds(cost, deadline):
            used, (numbers, places) = point[:, 0] > _DUST, self._reads
            _, *shares = np.split(point[used], np.cumsum([1, *self._lengths])[:-1], axis=1)
            mixture = Mixture(self._assignments[used], self._loose, shares, point[used, 0])
            yield Round(mixture, np.bincount(numbers, point.ravel()[places], len(cost)), bound)  # type: ignore[arg-type]

    def _rounds(self, cost: Floats, deadline: Deadline) -> Iterator[tuple[float, float, Floats]]:
        bound = math.inf
        while True:
            value, point, duals = self._solve(cost, deadline)
            row_duals, rest = dual_value(duals[:-1], self._lower[:-1], self._upper[:-1])
            # An assignment gains if its price exceeds the multiplier of the row that sums the weights.
            prices, threshold = cost - self._matrix.T @ row_duals, duals[-1]
            bound = min(bound, rest + self._conjunctions.ceiling(prices))
            self.rounds += 1
            yield value, bound, point
            if bound <= value + _GAIN:
                return
            if not any(
                self._add(self._local_optima(prices, point[:, 0]), prices, threshold) for _ in range(_TRIES)
            ):
                found, most = self._conjunctions.best(prices, threshold + 1e-4, deadline)
                bound = min(bound, rest + most)
                yield value, bound, point
                if bound <= value + _GAIN or not self._add(found, prices, threshold):
                    if bound > value + _GAIN:
                        deadline.check("generating columns")
                    return

    def _solve(self, cost: Floats, deadline: Deadline) -> tuple[float, Floats, Floats]:
        """The restricted master problem: its value, its point by (assignment, column), and its duals."""
        deadline.check("generating columns")
        numbers, places = self._reads
        of_blocks = np.bincount(places, cost[numbers], self.generated * self._width)
        costs = np.concatenate([-np.ones(self._slacks), of_blocks], dtype=float)
        # The program always has a point, so any other verdict is rounding in the last basis.
        if self._solver.run(costs, deadline, primal=True) is not Outcome.OPTIMAL:
            deadline.check("generating columns")
            self._solver.forget_basis()
            if self._solver.run(costs, deadline, primal=True) is not Outcome.OPTIMAL:
                deadline.check("generating columns")
                raise Outcome.FAILED.error()
        point, duals = self._solver.primal_and_dual()
        blocks = np.maximum(point[self._slacks :], 0).reshape(-1, self._width)
        return float(costs @ point), blocks, duals[: len(self._lower)]

    def _local_optima(self, prices: Floats, weights: Floats) -> Ints:
        """From random assignments, and from those in use, whose reduced cost is zero."""
        starts = self._random.integers(
            self._conjunctions.sizes, size=(_STARTS, len(self._conjunctions.sizes))
        )
        if (weights > 0).any():
            starts[::2] = self._assignments[self._random.choice((weights > 0).nonzero()[0], _STARTS // 2)]
        return self._conjunctions.local_optima(prices, starts, self._random)

    def _add(self, assignments: Ints, prices: Floats, threshold: float) -> bool:
        """Adds the best of those that would gain. False if there is none."""
        gains = self._conjunctions.hold(assignments) @ prices - threshold
        best = assignments[np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > _GAIN)]]
        best[:, self._loose] = 0
        held = {row.tobytes() for row in self._assignments}
        new = list({key: row for row in best if (key := row.tobytes()) not in held}.values())
        for assignment in new[: max(_MOST_NEW, 8 * _MOST_NEW // self._width)]:
            self._add_block(assignment)
        return bool(new)

    def _add_block(self, assignment: Ints) -> None:
        numbers, places = self._conjunctions.block(assignment, self._loose)
        width, first = self._width, self._slacks + self.generated * self._width
        block = dense(self._matrix[:, numbers]) @ (places[:, None] == np.arange(width))
        self._solver.add_columns(np.vstack([block, np.arange(width) == 0]))
        # The shares of each loose node add up to the assignment's weight.
        nodes = np.repeat(np.arange(len(self._loose)), self._lengths)
        sums = np.column_stack([-np.ones(len(self._loose)), nodes == np.arange(len(self._loose))[:, None]])
        rows, columns, values = entries(sums)
        zeros = np.zeros(len(sums))
        self._solver.add_rows(
            Entries(rows, first + columns, values, (len(sums), first + width)), zeros, zeros
        )
        self._reads = np.hstack([self._reads, [numbers, places + self.generated * width]])
        self._assignments = np.vstack([self._assignments, assignment])
        self.generated += 1
