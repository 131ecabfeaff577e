"""ApproxLP: frees one table at a time and optimises it, from many starts at once.

The tables are the leaves of a contraction tree. Walking round the tree keeps the product of all the other
tables at hand, so a sweep over every table costs three evaluations.
"""

import numpy as np
from opt_einsum.paths import ssa_greedy_optimize

from credalnet.arrays import Floats
from credalnet.engine.goal import Goal
from credalnet.engine.last_table import respond
from credalnet.engine.table import CENTRE, SIDE, Picks, Program, Table
from credalnet.engine.tensors import Scope, Sizes, arrange, cells_of, contract, magnitudes
from credalnet.limits import MAX_TABLE_CELLS, Deadline, require_at_most

_SWEEPS = 50
_GRACE = 0.5  # seconds for an order of products, however short a share of the time is
_BATCH_CELLS = 2**22


class Models:
    """A batch of models of a product of tables. The first starts at the centre, and the others at random."""

    def __init__(
        self, tables: list[Table], sizes: Sizes, ratio: bool, count: int, seed: int, deadline: Deadline
    ) -> None:
        self._tables, self._sizes, self._ratio = tables, sizes, ratio
        self._scopes, self._children = _contraction_tree(
            [table.scope for table in tables], sizes, deadline.extended(_GRACE)
        )
        cells = [cells_of(scope, sizes) for scope in self._scopes]
        advice = "the graph is too densely connected for inference; remove arcs or observe more variables"
        require_at_most(max(cells), MAX_TABLE_CELLS, "the size of an intermediate table", advice)
        count = max(1, min(count, _BATCH_CELLS // sum(cells)))
        random = np.random.default_rng(seed)
        self._vertices = [
            (random.random((count, len(t.counts))) * t.counts).astype(np.intp).T for t in tables
        ]
        for vertices in self._vertices:
            vertices[:, 0] = CENTRE
        self._points = [[_starts(p, ratio, count, random, deadline) for p in t.programs] for t in tables]
        self._values = [
            table.base[..., None] if table.precise else table.values(vertices, points)
            for table, vertices, points in zip(tables, self._vertices, self._points, strict=True)
        ]
        self._free = [not table.precise for table in tables]
        for node, (left, right) in self._children.items():
            self._values.append(self._product(node))
            self._free.append(self._free[left] or self._free[right])

    @property
    def totals(self) -> Floats:
        """(side, batch)."""
        return arrange(self._values[-1], self._scopes[-1], [(SIDE,)], self._sizes)

    def picks(self, model: int) -> Picks:
        return [
            pick
            for table, vertices, points in zip(self._tables, self._vertices, self._points, strict=True)
            for pick in table.picks(vertices[:, model], [point[:, model].copy() for point in points])
        ]

    def climb(self, goal: Goal, deadline: Deadline) -> None:
        """Sweeps until no model improves, and offers the best to the goal."""
        goal.offer(self.totals, self.picks)
        for _ in range(_SWEEPS):
            before = goal.scores(self.totals)
            self._sweep(goal, deadline)
            goal.offer(self.totals, self.picks)
            if deadline.passed or not (goal.scores(self.totals) > before + 1e-6 * goal.tolerance).any():
                return

    def _product(self, node: int) -> Floats:
        left, right = self._children[node]
        operands = self._values[left], self._scopes[left], self._values[right], self._scopes[right]
        return self._rescaled(contract(*operands, self._scopes[node], self._sizes))

    def _rescaled(self, batch: Floats) -> Floats:
        return batch / magnitudes(batch) if self._ratio else batch

    def _sweep(self, goal: Goal, deadline: Deadline) -> None:
        # Each entry is a node, the product of all tables outside it, and how many of its children are done.
        stack: list[tuple[int, Floats, Scope, int]] = [(len(self._scopes) - 1, np.ones(1), (), 0)]
        while stack:
            node, outside, scope, done = stack.pop()
            if node not in self._children:
                if self._free[node] and not deadline.passed:
                    self._improve(node, outside, scope, goal, deadline)
            elif done == 2:
                self._values[node] = self._product(node)
            else:
                stack.append((node, outside, scope, done + 1))
                child, sibling = self._children[node][done], self._children[node][1 - done]
                if self._free[child] and not deadline.passed:
                    kept = tuple(dict.fromkeys((*self._scopes[child], SIDE)))
                    inner = contract(
                        outside, scope, self._values[sibling], self._scopes[sibling], kept, self._sizes
                    )
                    stack.append((child, self._rescaled(inner), kept, 0))

    def _improve(self, leaf: int, outside: Floats, scope: Scope, goal: Goal, deadline: Deadline) -> None:
        table, current = self._tables[leaf], self._values[leaf]
        gradients = arrange(outside, scope, [table.rows, table.free, (SIDE,)], self._sizes)
        before = (gradients * current[:, :, None]).sum(axis=(0, 1))
        costs = (gradients * goal.weights_past(before)).sum(axis=2)
        vertices, points, _ = respond(table, costs, deadline)
        proposed = table.values(vertices, points)
        better = goal.scores((gradients * proposed[:, :, None]).sum(axis=(0, 1))) > goal.scores(before)
        olds, news = (current, self._vertices[leaf], *self._points[leaf]), (proposed, vertices, *points)
        for old, new in zip(olds, news, strict=True):
            np.copyto(old, new, where=better)


def _starts(
    program: Program, ratio: bool, count: int, random: np.random.Generator, deadline: Deadline
) -> Floats:
    polytope, image = program.polytope, program.image
    found = [polytope.point(deadline)]
    # A condition is possible at all only if it is at a point that is positive wherever any point is.
    while ratio and (empty := image @ sum(found) == 0).any():
        point = polytope.maximise(image.T @ empty.astype(float), deadline)[0]
        if not (image @ point)[empty].any():
            break
        found.append(point)
    starts = [np.mean(found, axis=0)]
    for _ in range(count - 1):
        cost = image.T @ random.normal(size=image.shape[0])
        starts.append(starts[0] if deadline.passed else polytope.maximise(cost, deadline)[0])
    return np.array(starts).T


def _contraction_tree(
    leaves: list[Scope], sizes: Sizes, deadline: Deadline
) -> tuple[list[Scope], dict[int, tuple[int, int]]]:
    """Each node's scope, with the leaves first and the root last, and each inner node's children."""
    scopes, children = list(leaves), {}
    uses: dict[int, int] = {SIDE: 1}
    for scope in leaves:
        for variable in scope:
            uses[variable] = uses.get(variable, 0) + 1

    def growth(joint: int, left: int, right: int, *_: object) -> int:
        """opt_einsum's usual cost. It has no other way to be stopped."""
        deadline.check("finding a first model")
        return joint - left - right

    if len(leaves) > 1:
        output = frozenset([SIDE] if uses[SIDE] > 1 else [])
        for left, right in ssa_greedy_optimize(
            list(map(frozenset, leaves)), output, dict(enumerate(sizes)), cost_fn=growth
        ):
            joint = scopes[left] + scopes[right]
            for variable in joint:
                uses[variable] -= 1
            children[len(scopes)] = left, right
            scopes.append(tuple(variable for variable in dict.fromkeys(joint) if uses[variable]))
            for variable in scopes[-1]:
                uses[variable] += 1
    return scopes, children
