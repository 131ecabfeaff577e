"""What one component's hidden causes decide: every member's response to every context of its parents."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from causal_frontend.language.graph import Graph
from credalnet.backend import Ints, Matrix

# (variable, context, state): the variable's equation gives this state in this context of its parents.
Response: TypeAlias = tuple[str, int, int]
Event: TypeAlias = frozenset[Response]
Linear: TypeAlias = dict[Event, float]  # a weighted sum of the events' probabilities


class Responses:
    """Responses as functions of nodes, which are what a junction tree is built on.

    A canonical variable has one node for each context. Variables whose mechanisms are listed share a node
    that numbers the mechanisms.
    """

    def __init__(
        self, graph: Graph, members: tuple[str, ...], sizes: Mapping[str, int], tables: Mapping[str, Ints]
    ) -> None:
        """`tables` are the members' given equations, by (exogenous state, context); none if canonical."""
        self.sizes = {v: sizes[v] for v in members}
        self.contexts = {v: math.prod(sizes[parent] for parent in graph.parents[v]) for v in members}
        self.listed: dict[str, tuple[Hashable, Ints]] = {}  # node, and states by (mechanism, context)
        if tables:
            # Exogenous states that act alike are one mechanism.
            distinct = list(state_of_mechanism(tables).values())
            # Equations that list every combination of mechanisms are canonical, and get the smaller polytope.
            every = sum(self.contexts[v] * math.log(sizes[v]) for v in members)
            if math.log(len(distinct) + 0.5) < every:
                self.listed = {v: (members, table[distinct]) for v, table in tables.items()}

    def node(self, variable: str, context: int) -> Hashable:
        return self.listed[variable][0] if variable in self.listed else (variable, context)

    def states(self, variable: str, context: int) -> Ints:
        """The response for each state of its node."""
        if variable in self.listed:
            return self.listed[variable][1][:, context]
        return np.arange(self.sizes[variable])

    def restrict(self, allowed: Mapping[str, Ints]) -> bool:
        """Allows some variables only these mechanisms together, one a row. False if that leaves none."""
        nodes = dict.fromkeys(self.listed[v][0] for v in allowed if v in self.listed)
        distinct = list(state_of_mechanism(allowed).values())
        joined = {variable: table[distinct] for variable, table in allowed.items()}
        for node in nodes:
            tables = {v: table for v, (home, table) in self.listed.items() if home == node}
            shared = [variable for variable in tables if variable in allowed]
            matches: dict[bytes, list[int]] = {}
            for row, key in enumerate(mechanism_keys({v: tables[v] for v in shared})):
                matches.setdefault(key, []).append(row)
            keys = mechanism_keys({v: joined[v] for v in shared})
            pairs = [(new, old) for new, key in enumerate(keys) for old in matches.get(key, [])]
            if not pairs:
                return False
            new, old = np.transpose(pairs)
            joined = {v: table[new] for v, table in joined.items()} | {
                v: table[old] for v, table in tables.items()
            }
        self.listed |= {variable: (tuple(joined), table) for variable, table in joined.items()}
        return True


def number_of(names: Iterable[str], states: Mapping[str, Any], sizes: Mapping[str, int]) -> Any:
    """The number of a joint state, or of each of an array of them, with the last name fastest."""
    number = 0
    for name in names:
        number = number * sizes[name] + states[name]
    return number


def events_at(
    group: Iterable[str], states: Mapping[str, Ints], graph: Graph, sizes: Mapping[str, int]
) -> list[Event]:
    """For each row of the states, the group's responses that give it."""
    columns = []
    for member in group:
        contexts = number_of(graph.parents[member], states, sizes) + 0 * states[member]
        columns.append(zip(itertools.repeat(member), contexts.tolist(), states[member].tolist()))
    return [frozenset(responses) for responses in zip(*columns, strict=True)]


def every_state(axes: Sequence[str], sizes: Mapping[str, int]) -> dict[str, Ints]:
    """A row for each joint state of the axes, with the last fastest."""
    return dict(zip(axes, np.indices([sizes[axis] for axis in axes]).reshape(len(axes), -1), strict=True))


def state_of_mechanism(tables: Mapping[str, Ints]) -> dict[bytes, int]:
    """For each distinct row across the tables, the last row number that has it."""
    return {key: number for number, key in enumerate(mechanism_keys(tables))}


def mechanism_keys(tables: Mapping[str, Ints]) -> list[bytes]:
    rows: Any = np.ascontiguousarray(np.hstack(list(tables.values())), dtype=np.int32)
    return rows.view(np.dtype((np.void, 4 * rows.shape[1]))).ravel().tolist()


def without_residue(sums: Matrix, magnitudes: Matrix) -> Matrix:
    """Zero where weights cancel. A solver would scale what rounding leaves of them up into a constraint."""
    return sums * (abs(sums) > 1e-12 * magnitudes)


def among(table: Ints, mechanisms: Ints) -> np.ndarray:
    allowed = state_of_mechanism({"": mechanisms})
    return np.array([key in allowed for key in mechanism_keys({"": table})])


def happens(event: Event, tables: Mapping[str, Ints]) -> np.ndarray:
    """For each row of the tables (mechanism, context), whether the event holds."""
    holds = np.ones(len(next(iter(tables.values()))), dtype=bool)
    for variable, context, state in event:
        holds &= tables[variable][:, context] == state
    return holds
