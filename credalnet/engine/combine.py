"""Vertex combination: variable elimination on sets of tables, cheapest step first.

Sets grow at very different rates in the two directions along an arc, so no fixed order is good. Each step is
priced from the sizes that pruning really left, and the fronts meet wherever that is cheapest.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.engine.goal import Goal
from credalnet.engine.last_table import solve_last
from credalnet.engine.merging import MAX_CELLS, UNPRUNED_SUMS, Members, Merger, OverBudget
from credalnet.engine.simplify import Simplified
from credalnet.engine.table import SIDE, Picks, Table
from credalnet.engine.tensors import Scope, arrange, cells_of, shaped
from credalnet.limits import Deadline

# Costs are in units of about a nanosecond.
_STEP = 150_000
_PER_PRUNED_CELL = 150
_PER_HULL = 300_000
_PER_LP = 300_000
_NEIGHBOURS = 6
_CHUNK_CELLS = 2**19

Step = tuple[Table, tuple[Table, ...]]  # a table, and those that it absorbs
Shared = dict[tuple[Step, frozenset[int]], Table]  # steps that did not depend on the goal


class Combiner:
    def __init__(self, problem: Simplified, goal: Goal, shared: Shared) -> None:
        self._sizes, self._ratio, self._goal, self._shared = problem.sizes, problem.ratio, goal, shared
        self._objective = problem.tables[0]
        self._users: dict[int, dict[Table, None]] = {}
        self._tables: dict[Table, float] = {}  # each with an estimate of its number of members
        self._signs: dict[frozenset[int], tuple[Scope, Floats | None, int]] = {}
        self._queue: list[tuple[float, int, Step]] = []
        self._ticket = itertools.count()
        self.largest = 1
        for table in problem.tables:
            self._add(table)
        self._unpriced = list(self._tables)

    @property
    def tables(self) -> list[Table]:
        """What is left: a smaller problem with the same best score."""
        return list(self._tables)

    def run(self, step_budget: float, finish_budget: float, deadline: Deadline) -> bool:
        """Takes steps that cost less than the budget. True if it got to the end."""
        merger = Merger(self._sizes, self._ratio, deadline)
        while True:
            deadline.check("combining vertices")
            finish, last = self._cheapest_finish()
            cost, step = (math.inf, None) if finish < _STEP else self._cheapest_step()
            if last is not None and finish <= finish_budget and (finish <= 2 * cost or cost > step_budget):
                try:
                    self._finish(last, merger, deadline)
                except OverBudget:
                    return False
                return True
            if step is None or cost > step_budget:
                return False
            heapq.heappop(self._queue)
            try:
                self._take(step, merger)
            except OverBudget:
                continue

    def _add(self, table: Table) -> None:
        self._tables[table] = self._spread(table, table.variables)[0]
        for variable in table.scope:
            self._users.setdefault(variable, {})[table] = None

    def _take(self, step: Step, merger: Merger) -> None:
        table, absorbed = step
        kept = self._kept(step)
        merged = self._shared.get((step, kept))
        if merged is None:
            heads = frozenset().union(*(other.heads for other in absorbed))
            members = [self._members(other, merger) for other in absorbed]
            merged = merger.merge(table, members, kept, self._signs_of(kept)[:2], heads=heads)
            if all(self._signs_of(each.variables)[1] is None for each in (merged, *absorbed)):
                self._shared[step, kept] = merged
        for used in (table, *absorbed):
            del self._tables[used]
            for variable in used.scope:
                del self._users[variable][used]
        self._add(merged)
        self.largest = max([self.largest, *merged.counts])
        self._unpriced += [merged, *self._neighbours(merged)]

    def _members(self, table: Table, merger: Merger) -> Members:
        scope, signs, _ = self._signs_of(table.variables)
        return merger.members(
            table, None if signs is None else arrange(signs, scope, [table.scope], self._sizes)
        )

    def _finish(self, last: Table, merger: Merger, deadline: Deadline) -> None:
        others = [self._members(table, merger) for table in self._tables if table is not last]
        others.sort(key=lambda members: members.values.shape[1])
        sides = self._sizes[SIDE]
        cells = cells_of(last.variables.union(*(other.scope for other in others)), self._sizes)
        chunk = 1 if last.programs else max(1, _CHUNK_CELLS // max(cells, math.prod(last.points.shape[:2])))
        bound = -math.inf
        for scope, product, numbers in merger.products(others, last.variables | {SIDE}, chunk):
            if SIDE in last.variables:
                # Each cell of the table counts towards its own side only.
                own = arrange(np.eye(sides), (SIDE,), [last.rows, last.free], self._sizes)
                gradients = own[..., None] * arrange(product, scope, [last.rows, last.free, ()], self._sizes)
            else:
                gradients = arrange(product, scope, [last.rows, last.free, (SIDE,)], self._sizes)
            record = partial(_picks, others, numbers)
            bound = max(bound, solve_last(last, gradients, self._goal, record, deadline))
        self._goal.prove(bound)

    def _signs_of(self, variables: frozenset[int]) -> tuple[Scope, Floats | None, int]:
        """For the cells of a table, whether more is better (1), worse (-1) or either; and how many are either.

        Everything else is non-negative, so the objective's cells that agree with a cell decide.
        """
        objective = self._objective
        shared = variables & objective.variables
        if shared not in self._signs:
            scope = tuple(v for v in objective.scope if v in shared)
            support = shaped(objective.base > 0, objective.scope, self._sizes)[..., 0]  # type: ignore[arg-type]
            good, bad = (
                arrange(support * (sign * self._goal.signs > 0), objective.scope, [scope], self._sizes) > 0
                for sign in (1, -1)
            )
            signs = np.where(good & bad, 0.0, np.where(bad, -1.0, 1.0))
            self._signs[shared] = scope, signs if signs.any() else None, int((signs == 0).sum())
        return self._signs[shared]

    def _kept(self, step: Step) -> frozenset[int]:
        counts: dict[int, int] = {}
        for table in (step[0], *step[1]):
            for variable in table.scope:
                counts[variable] = counts.get(variable, 0) + 1
        return frozenset(v for v, count in counts.items() if v == SIDE or count < len(self._users[v]))

    def _spread(self, table: Table, kept: frozenset[int]) -> tuple[float, int]:
        """Estimates the members that the table's own choices give over `kept`, and the hulls that takes."""
        if table.precise or table.programs:
            return math.inf if table.programs else 1, 0
        rows = cells_of(kept.intersection(table.rows), self._sizes)
        width = cells_of(kept, self._sizes) // rows
        choices = len(table.counts)
        rows = min(rows, choices)
        every = 2.0 ** min(200, sum(map(math.log2, table.counts)))
        if width == 1:
            scope, _, unsigned = self._signs_of(kept)
            return min(every, 2.0 ** min(200, rows * unsigned / cells_of(scope, self._sizes))), 0
        if choices == 1 or every <= UNPRUNED_SUMS:
            return every, 0
        # A sum of polytopes in d dimensions has about (edges)^(d - 1) vertices.
        dimension = width - bool(table.heads & kept)
        edges = sum(table.counts) / rows
        doublings = rows * (
            1 + (dimension - 1) * math.log2(edges) - math.log2(math.factorial(min(dimension, 4)))
        )
        return min(every, 2.0 ** min(200, max(doublings, rows))) if dimension <= 4 else every, choices

    def _cost(self, step: Step) -> float:
        table, absorbed = step
        count = math.prod(self._tables[other] for other in absorbed)
        kept = self._kept(step)
        joint = table.variables.union(*(other.variables for other in absorbed))
        cells = cells_of(joint, self._sizes)
        held = count * cells * (1 + sum(table.counts) / len(table.base))
        spread, hulls = self._spread(table, kept)
        made = cells_of(kept, self._sizes) * (count * spread if count > 1 else 1)
        if max(held, made) > MAX_CELLS:
            return math.inf
        cost = 3 * held + _PER_PRUNED_CELL * made + (count > 1) * _PER_HULL * hulls * count
        cost += sum(self._listing_cost(other) for other in absorbed)
        # A step that sums nothing out and widens the table is a last resort.
        return cost if len(kept) < len(joint) or joint == table.variables else 100 * (cost + _STEP)

    def _listing_cost(self, table: Table) -> float:
        if len(table.sources) <= 1:
            return 0
        spread, hulls = self._spread(table, table.variables)
        return _PER_PRUNED_CELL * spread * table.base.size + _PER_HULL * hulls

    def _neighbours(self, table: Table) -> list[Table]:
        nearby = (itertools.islice(reversed(self._users[v]), 4 * _NEIGHBOURS) for v in table.scope)
        found = [other for other in dict.fromkeys(itertools.chain(*nearby)) if other is not table]
        if not found:
            found = [other for other in itertools.islice(self._tables, _NEIGHBOURS) if other is not table]
        return sorted(found, key=self._tables.__getitem__)[: 2 * _NEIGHBOURS]

    def _steps(self, table: Table) -> Iterator[tuple[Table, ...]]:
        """Sets of neighbours that are worth absorbing together."""
        neighbours = [other for other in self._neighbours(table) if not other.programs]
        if len(self._kept((table, ()))) < len(table.scope) or (
            table.sources and not table.free and self._tables[table] == 1
        ):
            yield ()
        yield from ((other,) for other in neighbours)
        inner = tuple(other for other in neighbours if other.variables <= table.variables)
        groups = [tuple(other for other in neighbours if v in other.variables) for v in table.scope]
        if len(inner) > 1:
            groups += [
                inner,
                *(tuple(other for other in inner if v not in other.variables) for v in table.scope),
            ]
        yield from (group for group in dict.fromkeys(groups) if len(group) > 1)

    def _cheapest_step(self) -> tuple[float, Step | None]:
        for table in dict.fromkeys(self._unpriced):
            if table in self._tables and not table.programs:
                for absorbed in self._steps(table):
                    step = table, absorbed
                    if (cost := self._cost(step)) < math.inf:
                        heapq.heappush(self._queue, (cost, next(self._ticket), step))
        self._unpriced = []
        while self._queue:
            cost, _, step = self._queue[0]
            if step[0] in self._tables and all(other in self._tables for other in step[1]):
                return cost, step
            heapq.heappop(self._queue)
        return math.inf, None

    def _cheapest_finish(self) -> tuple[float, Table | None]:
        """The price of listing every combination of all tables but one, and which one to leave."""
        if len(self._tables) > 8:
            return math.inf, None
        last = max(self._tables, key=lambda table: (self._tables[table], self._listing_cost(table)))
        others = [table for table in self._tables if table is not last]
        count = math.prod(self._tables[table] for table in others)
        cells = cells_of({SIDE}.union(*(table.variables for table in others), last.scope), self._sizes)
        if max([cells, *(self._tables[table] * table.base.size for table in others)]) > MAX_CELLS:
            return math.inf, None
        each = 3 * cells * max(len(others), 1) + sum(last.counts) * (2 + last.base.shape[1] / 8)
        each += sum(_PER_LP + 1000 * program.polytope.size for program in last.programs) * (count > 1)
        return count * each + sum(map(self._listing_cost, others)), last


def _picks(others: list[Members], numbers: Ints, member: int) -> Picks:
    made = zip(others, numbers[:, member].tolist(), strict=True)
    return [(members.source, number) for members, number in made if members.source is not None]
