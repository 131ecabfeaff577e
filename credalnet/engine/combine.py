"""Vertex combination, which the kernel does. A table with linear programs comes last, and is solved here.

The algorithm is in native/source/combiner.hpp. combination.cpp reads and writes these runs of numbers.
"""

import math
from collections.abc import Callable
from ctypes import POINTER, byref, c_double, c_size_t
from functools import partial
from typing import Any

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.engine.goal import Goal
from credalnet.engine.last_table import solve_last
from credalnet.engine.simplify import Simplified
from credalnet.engine.table import Combination, Picks, Source, Table
from credalnet.engine.tensors import cells_of
from credalnet.errors import NumericalError
from credalnet.limits import Deadline
from credalnet.native.calls import Handle, Status, completed, kernel

_PER_PROGRAM, _PER_COLUMN = 300_000, 1_000  # the cost of a linear program, in about nanoseconds
_ROUNDING = 1e-11
_UNSET = -2


def packed(problem: Simplified) -> bytes:
    """The problem for the kernel. It serves both goals."""
    runs: list[Any] = [[len(problem.sizes), *problem.sizes, len(problem.tables)]]
    for table in problem.tables:
        cost = sum(_PER_PROGRAM + _PER_COLUMN * program.polytope.size for program in table.programs)
        head = [cost, len(table.rows)]
        for items in (table.scope, table.heads, table.at.tolist(), table.counts):
            head += [len(items), *items]
        head += [table.base.shape[1], table.base.size]
        runs += [head, table.base.ravel(), [table.points.size], table.points.ravel()]
    return np.concatenate(runs, dtype=float).tobytes()


class Combiner:
    def __init__(self, problem: Simplified, numbers: bytes, goal: Goal) -> None:
        self._problem, self._numbers, self._goal = problem, numbers, goal
        self._sources = [source for table in problem.tables for source in table.sources]
        self._handle = Handle(kernel().close_combination)
        self.largest = 1

    def run(self, step_budget: float, finish_budget: float, deadline: Deadline) -> bool:
        """Takes steps that cost less than the budget. True if it got to the end; else it can be run again."""
        goal, outcome, picks = self._goal, (c_double * 6)(), self._no_picks()
        if not self._handle:
            problem = self._numbers, goal.ratio, goal.signs.tobytes(), byref(self._handle)
            _call(kernel().open_combination, deadline, *problem)
        budgets = step_budget, finish_budget
        _call(kernel().run_combination, deadline, self._handle, *budgets, outcome, picks.ctypes.data)
        self.largest, last, products, found = map(int, outcome[:4])
        if last < 0:
            return False
        if last < len(self._problem.tables) and self._problem.tables[last].programs:
            self._solve_programs(self._problem.tables[last], products, deadline)
            return True
        if found:
            goal.offer(np.array(outcome[4 : 4 + len(goal.signs)])[:, None], lambda _: self._record(picks))
        goal.prove(goal.level + _ROUNDING * abs(goal.level) if goal.ratio else goal.score)
        return True

    def tables(self, deadline: Deadline) -> list[Table]:
        """What is left: a smaller problem with the same best score."""
        if not self._handle:
            return self._problem.tables
        start, count = POINTER(c_double)(), c_size_t()
        _call(kernel().read_tables, deadline, self._handle, byref(start), byref(count))
        numbers, given, left = (
            _Numbers(np.ctypeslib.as_array(start, (count.value,))),
            self._problem.tables,
            [],
        )
        while numbers.remain:
            number = numbers.whole()
            left.append(given[number] if number < len(given) else self._read_table(numbers))
        return left

    def _solve_programs(self, last: Table, products: int, deadline: Deadline) -> None:
        bound, gradients = -math.inf, np.empty((*last.base.shape, len(self._goal.signs)))
        for product in range(products):
            deadline.check("combining vertices")
            picks = self._no_picks()
            _call(
                kernel().read_product,
                deadline,
                self._handle,
                product,
                gradients.ctypes.data,
                picks.ctypes.data,
            )
            bound = max(
                bound, solve_last(last, gradients, self._goal, partial(self._record, picks), deadline)
            )
        self._goal.prove(bound)

    def _no_picks(self) -> np.ndarray:
        return np.full(len(self._sources), _UNSET, dtype=np.intc)

    def _record(self, picks: np.ndarray) -> Picks:
        return [pair for pair in zip(self._sources, picks.tolist(), strict=True) if pair[1] != _UNSET]

    def _read_table(self, numbers: "_Numbers") -> Table:
        row_axes, scope, heads = numbers.whole(), tuple(numbers.wholes().tolist()), numbers.wholes().tolist()
        width = cells_of(scope[row_axes:], self._problem.sizes)
        base, settled = numbers.run().reshape(-1, width), self._read_source(numbers, 1)
        at, vertices, sources = [], [], []
        for _ in range(numbers.whole()):
            at.append(numbers.whole())
            vertices.append(numbers.run().reshape(-1, width))
            sources.append(self._read_source(numbers, len(vertices[-1])))
        counts = list(map(len, vertices))
        points = np.empty((len(counts), max(counts, default=1), width))
        for padded, listed in zip(points, vertices, strict=True):
            padded[:], padded[: len(listed)] = listed[0], listed
        layout = scope[:row_axes], scope[row_axes:], frozenset(heads), base, np.array(at, dtype=np.intp)
        return Table(*layout, points, counts, sources, [], settled)

    def _read_source(self, numbers: "_Numbers", count: int) -> Source:
        parts = [self._sources[choice] for choice in numbers.wholes().tolist()]
        return Combination(parts, numbers.wholes().reshape(count, len(parts)))


class _Numbers:
    """Single numbers, and runs that start with their length."""

    def __init__(self, numbers: Floats) -> None:
        self._numbers, self._next = numbers, 0

    @property
    def remain(self) -> bool:
        return self._next < len(self._numbers)

    def whole(self) -> int:
        self._next += 1
        return int(self._numbers[self._next - 1])

    def run(self) -> Floats:
        count = self.whole()
        self._next += count
        return self._numbers[self._next - count : self._next].copy()

    def wholes(self) -> Ints:
        return self.run().astype(np.intp)


def _call(function: Callable[..., int], deadline: Deadline, *arguments: Any) -> None:
    status = completed(lambda limit: function(limit, *arguments), deadline, "combining vertices")
    if status == Status.OUT_OF_RANGE:
        raise NumericalError(
            "the evidence makes some states far too unlikely for this method; on a network, use method='auto'"
        )
