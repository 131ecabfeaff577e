"""Vertex combination: variable elimination on sets of tables, cheapest step first.

Sets grow at very different rates in the two directions along an arc, so no fixed order is good. Each step is
priced from the sizes that pruning really left, and the fronts meet wherever that is cheapest.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from credalnet.arrays import Ints
from credalnet.engine.goal import Goal
from credalnet.engine.last_table import induct, solve_last
from credalnet.engine.merging import Members, Merger, OverBudget
from credalnet.engine.prices import Price, Prices, Step
from credalnet.engine.simplify import Simplified
from credalnet.engine.table import SIDE, Picks, Table
from credalnet.engine.tensors import arrange, cells_of
from credalnet.limits import Deadline

_SMALL_STEP = 150_000  # what any step costs in the interpreter
_NEIGHBOURS = 6
_CHUNK_CELLS = 2**19


@dataclass
class Shared:
    """The work of one goal that serves the other too."""

    prices: dict[Step, Price | None] = field(default_factory=dict)
    merged: dict[tuple[Step, frozenset[int]], Table] = field(default_factory=dict)


class Combiner:
    def __init__(self, problem: Simplified, goal: Goal, shared: Shared) -> None:
        self._sizes, self._ratio, self._goal, self._shared = problem.sizes, problem.ratio, goal, shared
        self._prices = Prices(problem, goal)
        self._users: dict[int, dict[Table, None]] = {}
        self._tables: dict[Table, None] = {}
        self._queue: list[tuple[float, int, Step, Price]] = []
        self._priced: set[Step] = set()
        self._postponed: list[tuple[float, int, Step, Price]] = []
        self.largest = 1
        for table in problem.tables:
            self._add(table)
        self._fresh = list(self._tables)  # since the last pricing

    @property
    def tables(self) -> list[Table]:
        """What is left: a smaller problem with the same best score."""
        return list(self._tables)

    def run(self, step_budget: float, finish_budget: float, deadline: Deadline) -> bool:
        """Takes steps that cost less than the budget. True if it got to the end; else it can be run again."""
        merger = Merger(self._sizes, self._ratio, deadline)
        self._queue, self._postponed = sorted(self._queue + self._postponed), []
        while True:
            deadline.check("combining vertices")
            if not self._ratio and self._induct():
                continue
            finish, last = self._prices.finish(self._tables)
            entry = None if finish < min(_SMALL_STEP, finish_budget) else self._best_step(step_budget)
            if last is not None and finish <= finish_budget and (entry is None or finish <= 2 * entry[0]):
                try:
                    self._finish(last, merger, deadline)
                except OverBudget:
                    return False
                return True
            if entry is None:
                return False
            self._postponed.append(heapq.heappop(self._queue))  # in case the time runs out
            with suppress(OverBudget):
                self._take(entry[2], entry[3], merger)
            self._postponed.pop()

    def _add(self, table: Table) -> None:
        self._tables[table] = None
        for variable in table.scope:
            self._users.setdefault(variable, {})[table] = None

    def _take(self, step: Step, price: Price, merger: Merger) -> None:
        table, absorbed = step
        kept, signs = self._kept(step), self._prices.signs
        merged = self._shared.merged.get((step, kept))
        if merged is None:
            members = [self._members(other, merger) for other in absorbed]
            merged = merger.merge(
                table, members, kept, signs(kept)[:2], max(1, int(4 * _CHUNK_CELLS / price.cells))
            )
            if all(signs(each.variables).values is None for each in (merged, *absorbed)):
                self._shared.merged[step, kept] = merged
        self._replace((table, *absorbed), merged)

    def _induct(self) -> bool:
        """A step of backward induction, if there is one. It leaves no set behind, so it needs no price."""
        (objective,) = self._users[SIDE]
        if not objective.precise:
            return False
        read = objective.variables - {SIDE}
        for table in (
            self._neighbours(objective) if read else itertools.islice(reversed(self._tables), _NEIGHBOURS)
        ):
            if (
                table.sources
                and not table.programs
                and read <= table.variables
                and all(len(self._users[v]) == 1 + (v in read) for v in table.free)
            ):
                self._replace((objective, table), induct(table, objective, self._goal, self._sizes))
                return True
        return False

    def _replace(self, tables: tuple[Table, ...], merged: Table) -> None:
        for used in tables:
            del self._tables[used]
            for variable in used.scope:
                del self._users[variable][used]
        self._add(merged)
        self.largest = max([self.largest, *merged.counts])
        self._fresh.append(merged)

    def _members(self, table: Table, merger: Merger) -> Members:
        scope, signs, _ = self._prices.signs(table.variables)
        return merger.members(
            table, None if signs is None else arrange(signs, scope, [table.scope], self._sizes)
        )

    def _finish(self, last: Table, merger: Merger, deadline: Deadline) -> None:
        if len(self._tables) == 1 and last.precise and not self._ratio:
            totals = arrange(last.base.T, last.scope, [(SIDE,)], self._sizes)
            self._goal.offer(totals, lambda _: last.picks(np.zeros(0, np.intp)))
            self._goal.prove(float(self._goal.scores(totals)[0]))
            return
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

    def _kept(self, step: Step) -> frozenset[int]:
        counts: dict[int, int] = {}
        for table in (step[0], *step[1]):
            for variable in table.scope:
                counts[variable] = counts.get(variable, 0) + 1
        return frozenset(v for v, count in counts.items() if v == SIDE or count < len(self._users[v]))

    def _neighbours(self, table: Table) -> list[Table]:
        # The newest few are enough at a hub, and keep planning linear.
        found = {
            other: None
            for v in table.scope
            for other in itertools.islice(reversed(self._users[v]), _NEIGHBOURS)
        }
        found.pop(table, None)
        return list(found) or [
            other for other in itertools.islice(self._tables, _NEIGHBOURS) if other is not table
        ]

    def _groups(self, table: Table) -> Iterator[tuple[Table, ...]]:
        """Sets of neighbours that may be worth absorbing together."""
        neighbours = [other for other in self._neighbours(table) if not other.programs]
        private = any(len(self._users[v]) == 1 and v != SIDE for v in table.scope)
        if private or (table.sources and not table.free and self._prices.count(table) == 1):
            yield ()
        for other in neighbours:
            yield (other,)
        if len(neighbours) > 1:
            inner = tuple([other for other in neighbours if other.variables <= table.variables])
            groups = [tuple([other for other in neighbours if v in other.variables]) for v in table.scope]
            if len(inner) > 1:
                groups += [inner, *(tuple([o for o in inner if v not in o.variables]) for v in table.scope)]
            yield from (group for group in groups if len(group) > 1)

    def _best_step(self, budget: float) -> tuple[float, int, Step, Price] | None:
        prices = self._shared.prices
        fresh = [table for table in self._fresh if table in self._tables]
        around = (
            [] if len(fresh) == len(self._tables) else [t for new in fresh for t in self._neighbours(new)]
        )
        for table in dict.fromkeys(fresh + around):
            if not table.programs:
                for absorbed in self._groups(table):
                    step = table, absorbed
                    if step not in self._priced:
                        self._priced.add(step)
                        if step not in prices:
                            prices[step] = self._prices.step(step, self._kept(step))
                        if (price := prices[step]) is not None:
                            heapq.heappush(self._queue, (price.rank, len(self._priced), step, price))
        self._fresh = []
        while self._queue:
            _, _, (table, absorbed), price = self._queue[0]
            if table not in self._tables or not all(other in self._tables for other in absorbed):
                heapq.heappop(self._queue)
            elif price.cost > budget:
                self._postponed.append(heapq.heappop(self._queue))
            else:
                return self._queue[0]
        return None


def _picks(others: list[Members], numbers: Ints, member: int) -> Picks:
    made = zip(others, numbers[:, member].tolist(), strict=True)
    return [(members.source, number) for members, number in made if members.source is not None]
