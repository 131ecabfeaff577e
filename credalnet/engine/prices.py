"""What the steps of vertex combination are likely to cost, in units of about a nanosecond."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from credalnet.arrays import Floats
from credalnet.engine.goal import Goal
from credalnet.engine.merging import MAX_CELLS, UNPRUNED_SUMS
from credalnet.engine.simplify import Simplified
from credalnet.engine.table import SIDE, Table
from credalnet.engine.tensors import Scope, arrange, cells_of

_PER_PRUNED_CELL = 150
_PER_HULL = 300_000
_PER_LP = 300_000
_PRUNABLE_CELLS = 4  # hulls in more dimensions keep most of their points
_HUGE = 200  # doublings

Step = tuple[Table, tuple[Table, ...]]  # a table, and those that it absorbs


class Price(NamedTuple):
    cost: float
    rank: float  # the cost, raised for what the result will cost later
    cells: float  # held for each product of absorbed members


class Signs(NamedTuple):
    """For some variables' cells: 1 where more is better, -1 where less is, 0 where it depends."""

    scope: Scope
    values: Floats | None  # None for all zero
    undecided: float  # the share of zeros


class Prices:
    def __init__(self, problem: Simplified, goal: Goal) -> None:
        self._sizes, self._objective = problem.sizes, problem.tables[0]
        support = self._objective.base.reshape(-1, len(goal.signs), 1) > 0
        self._good_and_bad = support & (goal.signs[:, None] == (1, -1))
        self._signs: dict[frozenset[int], Signs] = {}
        self._listings: dict[Table, tuple[float, float]] = {}
        self._cell_counts: dict[frozenset[int], int] = {}

    def signs(self, variables: frozenset[int]) -> Signs:
        """Everything else is non-negative, so the objective's cells that agree with a cell decide."""
        shared = variables & self._objective.variables
        if shared not in self._signs:
            scope = tuple(v for v in self._objective.scope if v in shared)
            good, bad = arrange(self._good_and_bad, self._objective.scope, [scope], self._sizes).T > 0
            values = np.where(bad, good - 1.0, 1.0)[:, None]
            zeros = len(values) - np.count_nonzero(values)
            self._signs[shared] = Signs(scope, values if zeros < len(values) else None, zeros / len(values))
        return self._signs[shared]

    def count(self, table: Table) -> float:
        """How many members a table has once they are listed."""
        return self._listing(table)[0]

    def step(self, step: Step, kept: frozenset[int]) -> Price | None:
        """None for a step that would not fit in memory."""
        table, absorbed = step
        count, cost, joint = 1.0, 0.0, table.variables
        for other in absorbed:
            members, listing = self._listing(other)
            count, cost, joint = count * members, cost + listing, joint | other.variables
        if count > 1e12 or cost == math.inf:
            return None
        cells = self._cells(kept)
        made = float(cells)
        held = self._cells(joint) * (1 + (table.points.shape[1] if table.free else 0))
        burden = 1.0
        if count > 1:
            spread, hulls = self._spread(table, kept)
            made *= spread
            only_scales = all(other.variables.issubset(table.rows) for other in absorbed)
            cost += (1 if only_scales else count) * hulls * _PER_HULL
            if cells > _PRUNABLE_CELLS:
                burden = (cells / _PRUNABLE_CELLS) ** 2
                if count * made > 4 * MAX_CELLS:
                    return None
            if spread > 1 and not kept.issubset(table.rows) and len(table.sources) > 1:
                burden *= 4  # sums of polytopes keep far more vertices than boxes do
        if max(held, made) > MAX_CELLS:
            return None
        cost += count * (3 * held + _PER_PRUNED_CELL * made)
        if len(kept) == len(joint) > len(table.variables):
            burden *= 100  # it sums nothing out and widens the table: a last resort
        return Price(cost, cost * burden, max(held, made))

    def finish(self, tables: Collection[Table]) -> tuple[float, Table | None]:
        """The cost of listing every combination of all the tables but one, and which one to leave."""
        if len(tables) > 64:
            return math.inf, None
        last = max(tables, key=self._listing)
        count, cost, joint = 1.0, 0.0, last.variables | {SIDE}
        for table in tables:
            if table is not last:
                members, listing = self._listing(table)
                count, cost, joint = count * members, cost + listing, joint | table.variables
        cells = self._cells(joint)
        if count > 1e15 or cost == math.inf or cells > MAX_CELLS:
            return math.inf, None
        each = 3 * cells * len(tables) + sum(last.counts) * (2 + last.base.shape[1] / 8)
        if count > 1:
            each += sum(_PER_LP + 1000 * program.polytope.size for program in last.programs)
        return cost + count * each, last

    def _cells(self, variables: frozenset[int]) -> int:
        if variables not in self._cell_counts:
            self._cell_counts[variables] = min(cells_of(variables, self._sizes), 2**_HUGE)
        return self._cell_counts[variables]

    def _listing(self, table: Table) -> tuple[float, float]:
        """The number of members, and the cost of listing them."""
        if table not in self._listings:
            members, hulls = self._spread(table, table.variables)
            cost = _PER_PRUNED_CELL * members * table.base.size + _PER_HULL * hulls
            if members * table.base.size > MAX_CELLS:
                cost = math.inf
            self._listings[table] = members, cost if len(table.sources) > 1 or table.programs else 0
        return self._listings[table]

    def _spread(self, table: Table, kept: frozenset[int]) -> tuple[float, int]:
        """How many members the table's own choices give over `kept`, and how many hulls that takes."""
        if table.precise or table.programs:
            return math.inf if table.programs else 1, 0
        rows = self._cells(kept.intersection(table.rows))
        width, choices = self._cells(kept) // rows, len(table.counts)
        rows, every = min(rows, choices), min(math.prod(table.counts[:_HUGE]), 2**_HUGE)
        if width == 1:
            return min(every, 2.0 ** min(_HUGE, rows * self.signs(kept).undecided)), 0
        if choices == 1 or every <= UNPRUNED_SUMS:
            return every, 0
        # A sum of polytopes in d dimensions has about 2 (edges choose d - 1) vertices.
        dimension = width - bool(table.heads & kept)
        if dimension > _PRUNABLE_CELLS:
            return every, choices
        each = 2 * (sum(table.counts) / rows) ** (dimension - 1) / math.factorial(dimension)
        return min(every, 2.0 ** min(_HUGE, rows * max(1, math.log2(each)))), choices
