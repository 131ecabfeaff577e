"""The two passes of 2U, and the way back from a bound to a model that attains it."""

from collections.abc import Callable, Mapping, Sequence
from decimal import localcontext
from typing import Any

from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.nodes import Nodes
from credalnet.polytree.forest import ROOT, Forest
from credalnet.polytree.messages import (
    ARITHMETIC,
    CERTAIN,
    DOING,
    FLAT,
    Message,
    choices,
    product,
    product_end,
    share,
    through,
)
from credalnet.polytree.tables import as_tables, read_ends


class TwoU:
    """The posterior intervals of all the targets, by regular extension. `evidence` holds state indices."""

    def __init__(
        self,
        nodes: Nodes,
        member: Callable[[dict[Name, Any]], Any],
        targets: Sequence[Name],
        evidence: Mapping[Name, int],
        deadline: Deadline,
    ) -> None:
        self._member = member
        self._forest = forest = Forest(nodes, targets, evidence, deadline)
        self._ends, self._first_row = read_ends(forest, deadline)
        self._evidence = [FLAT] * len(forest.names)
        for name, state in evidence.items():
            self._evidence[forest.numbers[name]] = CERTAIN[state]
        # By edge. A message is flat until it is sent, so a product may include those still to come.
        self._to_family = [FLAT] * len(forest.variable_at)
        self._to_variable = [FLAT] * len(forest.variable_at)
        self._beliefs: dict[Name, Message] = {}
        with localcontext(ARITHMETIC):
            self._tables = as_tables(self._ends, self._first_row, deadline)
            self._collect(deadline)
            self._distribute({forest.numbers[name] for name in targets}, deadline)

    def interval(self, variable: Name, state: int) -> tuple[float, float]:
        belief = self._beliefs[variable]
        first, second = share(belief[0], state), share(belief[-1], state)
        return (first, second) if first <= second else (second, first)

    def witness(self, variable: Name, state: int, end: int) -> Any:
        """A model in which the evidence is possible, and which attains the lower (0) or upper (1) end."""
        forest, chosen = self._forest, dict[Name, Any]()
        # The end, 0 or -1, that is asked of what each variable sends towards the root.
        asked = [-(state ^ end)] * len(forest.names)
        with localcontext(ARITHMETIC):
            for number, rootward in forest.walk(forest.numbers[variable]):
                edges = [edge for edge in forest.edges_of[number] if edge != rootward]
                factors = [self._evidence[number], *(self._to_variable[edge] for edge in edges)]
                shared_end = product_end(factors, asked[number])
                for edge in edges:
                    family = forest.family_at[edge]
                    first, stop = forest.first_edge[family : family + 2]
                    incoming = self._to_family[first:stop]
                    row_end, ends = choices(self._tables[family], incoming, edge - first, shared_end)
                    for other, other_end in zip(forest.variable_at[first:stop], ends, strict=True):
                        asked[other] = other_end
                    chosen[forest.names[family]] = self._chosen_rows(family, row_end, stop - 1 - edge)
        return self._member(chosen)

    def _chosen_rows(self, family: int, row_end: int, axes_after: int) -> dict[int, Any]:
        """The rows for a message to the variable that has so many axes after its own."""
        size, first = len(self._forest.nodes[family].states), self._first_row[family]
        return {
            row: self._ends[row_end ^ ((2 * position >> axes_after) & 1), first + position, :size]
            for position, row in enumerate(self._forest.rows(family))
        }

    def _collect(self, deadline: Deadline) -> None:
        """Sends every message towards the roots, which shows whether the evidence is possible."""
        edges_of = self._forest.edges_of
        for variable, rootward in reversed(self._forest.order):
            message = self._evidence[variable]
            for edge in edges_of[variable]:
                if edge != rootward:
                    message = product(message, self._send(edge, deadline))
            if rootward != ROOT:
                self._to_family[rootward] = message

    def _distribute(self, targets: set[int], deadline: Deadline) -> None:
        """Sends messages away from the roots, as far as there are targets."""
        forest = self._forest
        for variable, rootward in self._leading_to(targets):
            if rootward != ROOT:
                self._send(rootward, deadline)
            edges = forest.edges_of[variable]
            # Products from both sides leave out one factor in linear time, without dividing by zero.
            before = [self._evidence[variable]]
            for edge in edges:
                before.append(product(before[-1], self._to_variable[edge]))
            belief, after = before.pop(), FLAT
            for edge in reversed(edges):
                others = before.pop()
                if edge != rootward:
                    self._to_family[edge] = product(others, after)
                if before:
                    after = product(after, self._to_variable[edge])
            if variable in targets:
                self._beliefs[forest.names[variable]] = belief

    def _leading_to(self, targets: set[int]) -> list[tuple[int, int]]:
        """The forest's order, without the branches that hold no target."""
        forest = self._forest
        if len(targets) == len(forest.names):
            return forest.order
        families, kept = set[int](), []
        for variable, rootward in reversed(forest.order):
            leafward = (forest.family_at[edge] for edge in forest.edges_of[variable] if edge != rootward)
            if variable in targets or not families.isdisjoint(leafward):
                kept.append((variable, rootward))
                if rootward != ROOT:
                    families.add(forest.family_at[rootward])
        return kept[::-1]

    def _send(self, edge: int, deadline: Deadline) -> Message:
        """Computes and keeps the message from an edge's family to its variable."""
        deadline.check(DOING)
        family, first_edge = self._forest.family_at[edge], self._forest.first_edge
        first = first_edge[family]
        incoming = self._to_family[first : first_edge[family + 1]]
        self._to_variable[edge] = message = through(self._tables[family], incoming, edge - first, deadline)
        return message
