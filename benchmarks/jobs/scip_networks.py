"""A mixed-integer program for a query on a credal network, by eliminating the variables that can matter.

Each cell of an intermediate table is a variable, with bounds from interval arithmetic. Binary variables pick
one vertex for each row, so the product of a cell and a row is linearised exactly, by its convex hull.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx
import numpy as np
from pyscipopt import Model, quicksum

import credalnet
from benchmarks import known
from credalnet.arrays import Floats

_ORDERS_TRIED = 2000
_Plan = list[tuple[Any, list[Any]]]  # each variable, and the scope of the intermediate table after it


class _Cell(NamedTuple):
    value: Any
    low: float
    high: float


class _Row:
    def __init__(self, model: Model, vertices: Floats) -> None:
        self._numbers = np.arange(len(vertices))
        if vertices.shape[1] == 1:
            self._numbers = np.unique([vertices.argmin(), vertices.argmax()])
        vertices = vertices[self._numbers]
        self._model, self.vertices = model, vertices
        self._picks = [model.addVar(vtype="B") for _ in vertices]
        model.addCons(quicksum(self._picks) == 1)

    def picked(self) -> int:
        return int(self._numbers[np.argmax([self._model.getVal(pick) for pick in self._picks])])

    def times(self, cell: _Cell) -> list[Any]:
        """The product of the cell and each entry."""
        if cell.low == cell.high:
            shares = [cell.low * pick for pick in self._picks]
        else:
            shares = [self._model.addVar(ub=cell.high) for _ in self._picks]
            self._model.addCons(quicksum(shares) == cell.value)
            for share, pick in zip(shares, self._picks, strict=True):
                self._model.addCons(share <= cell.high * pick)
                self._model.addCons(share >= cell.low * pick)
        return [quicksum(p * s for p, s in zip(own, shares, strict=True)) for own in self.vertices.T.tolist()]


class Program:
    """For P(target = state | each given variable = 0)."""

    def __init__(self, model: Model, path: str, target: int, state: int, given: list[int]) -> None:
        self._model, self._network = model, credalnet.read(path)
        self._target, self._state, self._given = target, state, given
        self._made: dict[Any, dict[tuple, _Row]] = {}
        graph = networkx.DiGraph()
        graph.add_nodes_from(self._network.variables)
        graph.add_edges_from((p, v) for v in list(graph) for p in self._network.parents(v) if p not in given)
        asked = {target, *given}
        graph = graph.subgraph(asked.union(*(networkx.ancestors(graph, v) for v in asked)))
        self._graph = graph.subgraph(networkx.node_connected_component(graph.to_undirected(), target))

    def build(self) -> tuple[Any, Any]:
        """The numerator, and the denominator or None. Each kind of query has the direction that suits it."""
        orders = itertools.islice(networkx.all_topological_sorts(self._graph), _ORDERS_TRIED)
        plans = (list(self._steps(order)) for order in orders)
        plan = min(plans, key=lambda plan: sum(math.prod(len(self._states(v)) for v in s) for _, s in plan))
        if not self._given:
            return self._parents_first(plan)[self._state,].value, None
        table = self._children_first(plan)
        return table[self._state,].value, quicksum(cell.value for cell in table.values())

    def true_value(self) -> float:
        """Of SCIP's best solution. Under rare evidence, its own ratio is mostly its tolerance."""
        network, stacks = self._network, []
        for variable in range(len(network.variables)):
            made = self._made.get(variable, {})
            rows = [
                own.vertices[made[at].picked() if at in made else 0]
                for at, own in network.sets(variable).items()
            ]
            shape = [len(network.states(each)) for each in (*network.parents(variable), variable)]
            stacks.append(np.reshape(rows, (1, *shape)))
        (value,) = known.probabilities(network, stacks, self._target, self._state, self._given)
        return float(value)

    def _steps(self, order: list[Any]) -> Iterator[tuple[Any, list[Any]]]:
        done = set()
        for variable in reversed(order) if self._given else order:
            done.add(variable)
            below = done if self._given else set(order) - done
            scope = {v for v in order if v not in below and not below.isdisjoint(self._graph[v])}
            yield variable, sorted(scope | (done & {self._target}))

    def _states(self, variable: Any) -> list[int]:
        if variable in self._given:
            return [0]
        if variable == self._target and not self._given:
            return [self._state]
        return list(range(len(self._network.states(variable))))

    def _rows(self, variable: Any) -> dict[tuple, _Row]:
        sets, states = self._network.sets(variable), self._states(variable)
        configurations = itertools.product(*map(self._states, self._network.parents(variable)))
        rows = {at: sets[at].vertices[:, states] for at in configurations}
        # A ratio ignores the scale of a likelihood, but SCIP's absolute tolerances do not.
        scale = max(row.max() for row in rows.values()) if variable in self._given else 1
        self._made[variable] = {at: _Row(self._model, row / scale) for at, row in rows.items()}
        return self._made[variable]

    def _parents_first(self, plan: _Plan) -> dict[tuple, _Cell]:
        """The intermediate tables are distributions."""
        scope: list[Any] = []
        table: dict[tuple, _Cell] = {(): _Cell(1, 1, 1)}
        for variable, kept in plan:
            rows, states, terms = self._rows(variable), self._states(variable), defaultdict(list)
            for key, cell in table.items():
                values = dict(zip(scope, key, strict=True))
                row = rows[tuple(values[parent] for parent in self._network.parents(variable))]
                for state, term, own in zip(states, row.times(cell), row.vertices.T, strict=True):
                    at = tuple((values | {variable: state})[v] for v in kept)
                    terms[at].append((term, cell.low * own.min(), cell.high * own.max(), own.max()))
            scope, table = kept, {}
            for key, parts in terms.items():
                products, lows, highs, caps = zip(*parts, strict=True)
                table[key] = self._cell(quicksum(products), sum(lows), min(sum(highs), max(caps)))
        return table

    def _children_first(self, plan: _Plan) -> dict[tuple, _Cell]:
        """The intermediate tables are likelihoods."""
        scope: list[Any] = []
        table: dict[tuple, _Cell] = {(): _Cell(1, 1, 1)}
        for variable, kept in plan:
            rows, states, after = self._rows(variable), self._states(variable), {}
            for key in itertools.product(*map(self._states, kept)):
                values = dict.fromkeys(self._given, 0) | dict(zip(kept, key, strict=True))
                row = rows[tuple(values[parent] for parent in self._network.parents(variable))]
                columns = [states.index(values[variable])] if variable in kept else list(range(len(states)))
                cells = [table[tuple((values | {variable: states[c]})[v] for v in scope)] for c in columns]
                total = quicksum(row.times(cell)[c] for c, cell in zip(columns, cells, strict=True))
                _, lows, highs = zip(*cells, strict=True)
                own = row.vertices[:, columns]
                after[key] = self._cell(total, (own @ lows).min(), (own @ highs).max())
            scope, table = kept, after
        return table

    def _cell(self, value: Any, low: float, high: float) -> _Cell:
        variable = self._model.addVar(lb=float(low), ub=float(high))
        self._model.addCons(variable == value)
        return _Cell(variable, float(low), float(high))
