"""The causal graph: arrows among observed variables, and the hidden causes that they share."""

import copy
import graphlib
import heapq
import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

from credalnet import InputError, TooLargeError
from credalnet.backend import require_at_most

Node = TypeVar("Node")

MAX_EDGES = 1_000_000
MAX_HIDDEN_CAUSES = 10_000


@dataclass(frozen=True)
class Graph:
    """An acyclic causal graph.

    `parents` has the observed variables as its keys, in a topological order. `hidden` maps each shared
    hidden cause to its observed children, in that order. Every variable also has noise of its own.
    The data hold only individuals for whom all of `selected` are 1, and no column of those in `latent`.
    """

    parents: Mapping[str, tuple[str, ...]]
    hidden: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    selected: tuple[str, ...] = ()
    latent: tuple[str, ...] = ()
    drawing: "Drawing | None" = field(default=None, compare=False, repr=False)  # if it has latent nodes

    def hides(self, name: str) -> bool:
        return name not in self.parents and (
            name in self.hidden or name in (self.drawing or Drawing()).latent
        )

    def revealing(self, names: Iterable[str]) -> "Graph":
        """The graph in which the latent nodes among these names are variables."""
        new = [name for name in names if self.drawing and name in self.drawing.latent and self.hides(name)]
        return self.drawing.project([*self.latent, *new]) if self.drawing and new else self

    def ancestors(self, variables: Iterable[str]) -> set[str]:
        """The variables themselves, and all that have a directed path to one of them."""
        return reachable(variables, self.parents)

    def restricted(self, kept: Collection[str]) -> "Graph":
        """The graph of variables that include all their ancestors."""
        hidden = {cause: tuple(v for v in children if v in kept) for cause, children in self.hidden.items()}
        parents = {variable: inputs for variable, inputs in self.parents.items() if variable in kept}
        return Graph(parents, {cause: children for cause, children in hidden.items() if len(children) > 1})

    def components(self) -> list[tuple[str, ...]]:
        """The c-components, the groups that hidden causes join, in the order of their first members."""
        return list(self._components)

    @cached_property
    def _components(self) -> list[tuple[str, ...]]:
        neighbours: dict[str, set[str]] = {variable: set() for variable in self.parents}
        for children in self.hidden.values():
            for one, other in itertools.pairwise(children):
                neighbours[one].add(other)
                neighbours[other].add(one)
        return _connected_parts(neighbours)


class Drawing:
    """A graph as its user gives it, with latent nodes and `<->` edges. Nodes keep their order of mention."""

    def __init__(self) -> None:
        self.children: dict[str, set[str]] = {}
        self.confounded: dict[str, set[str]] = {}
        self.latent: set[str] = set()
        self.selected: set[str] = set()
        self._edges = 0

    def add_node(self, name: str) -> None:
        self.children.setdefault(name, set())

    def add_arrows(self, causes: Collection[str], effects: Collection[str]) -> None:
        self._count_edges(len(causes) * len(effects))
        for cause in causes:
            self.children[cause].update(effects)

    def add_confounding(self, some: Collection[str], others: Collection[str]) -> None:
        self._count_edges(len(some) * len(others))
        for one, other in itertools.product(some, others):
            if one == other:
                raise InputError(f"the graph has {one!r} <-> {one!r}; join two different variables")
            self.confounded.setdefault(one, set()).add(other)
            self.confounded.setdefault(other, set()).add(one)

    def project(self, kept: Collection[str] = ()) -> Graph:
        """The graph on the observed and the `kept` nodes, with the same counterfactual distributions."""
        if not (self.selected or self.latent):
            return self.observed_part()
        for name in self.selected & self.latent:
            raise InputError(f"{name!r} is both latent and selected; a selected node needs no column anyway")
        shown = copy.copy(self)
        shown.latent = self.latent.difference(kept)
        graph = shown.observed_part()
        return replace(
            graph,
            selected=tuple(name for name in graph.parents if name in self.selected),
            latent=tuple(name for name in graph.parents if name in self.latent),
            drawing=self if self.latent else None,
        )

    def observed_part(self) -> Graph:
        order = _topological_order(self.children)
        if self.latent.issuperset(order):
            raise InputError("the graph has no observed variable; write its edges as in 'X -> Y; X <-> Y'")
        reached: dict[str, set[str]] = {}
        for node in reversed(order):
            reached[node] = self._first_observed(self.children[node], reached)
        observed = order
        if self.latent:  # they may have held a variable back, so the order is taken again without them
            observed = _topological_order(
                {node: reached[node] for node in self.children if node not in self.latent}
            )
        parents: dict[str, list[str]] = {node: [] for node in observed}
        for node in observed:
            for child in reached[node]:
                parents[child].append(node)
        return Graph(
            {node: tuple(parents[node]) for node in observed}, self._hidden(order, observed, reached)
        )

    def _hidden(
        self, order: list[str], observed: list[str], reached: Mapping[str, set[str]]
    ) -> dict[str, tuple[str, ...]]:
        causes = [(node, reached[node]) for node in order if node in self.latent and len(reached[node]) > 1]
        causes += [("", self._first_observed(clique, reached)) for clique in _cliques(self.confounded)]
        require_at_most(len(causes), MAX_HIDDEN_CAUSES, "the number of hidden causes", "merge some of them")
        position = {node: index for index, node in enumerate(observed)}
        kept = sorted((sorted(map(position.__getitem__, group)), name) for name, group in _maximal(causes))
        spare = (name for number in itertools.count(1) if (name := f"U{number}") not in self.children)
        return {name or next(spare): tuple(observed[index] for index in group) for group, name in kept}

    def _first_observed(self, nodes: Iterable[str], reached: Mapping[str, set[str]]) -> set[str]:
        """The nodes, with each latent one replaced by the observed variables that it reaches."""
        found = set()
        for node in nodes:
            if node in self.latent:
                self._count_edges(len(reached[node]))
                found |= reached[node]
            else:
                found.add(node)
        return found

    def _count_edges(self, more: int) -> None:
        self._edges += more
        require_at_most(self._edges, MAX_EDGES, "the number of edges in the graph", "leave out variables")


def reachable(
    starts: Iterable[Node], links: Mapping[Node, Iterable[Node]], ends: Collection[Node] = ()
) -> set[Node]:
    """The starts and all that `links` lead to from them. A path stops at any of `ends`."""
    found = set(starts)
    pending = list(found)
    while pending:
        node = pending.pop()
        if node not in ends:
            new = set(links[node]) - found
            found |= new
            pending += new
    return found


def _topological_order(children: Mapping[str, set[str]]) -> list[str]:
    """Of the nodes whose parents are placed, the one that was mentioned first comes next."""
    nodes = list(children)
    position = {node: index for index, node in enumerate(nodes)}
    sorter = graphlib.TopologicalSorter[int](dict.fromkeys(range(len(nodes)), ()))
    for node in nodes:
        for child in sorted(children[node]):  # so that the same cycle is named every time
            sorter.add(position[child], position[node])
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        cycle = [repr(nodes[index]) for index in error.args[1]]
        shown = " -> ".join(cycle if len(cycle) <= 12 else [*cycle[:8], "…", *cycle[-3:]])
        raise InputError(f"the graph has a cycle: {shown}; remove one of these arrows") from None
    order: list[str] = []
    ready: list[int] = []
    while sorter.is_active():
        for index in sorter.get_ready():
            heapq.heappush(ready, index)
        order.append(nodes[ready[0]])
        sorter.done(heapq.heappop(ready))
    return order


def _connected_parts(neighbours: Mapping[str, set[str]]) -> list[tuple[str, ...]]:
    first: dict[str, str] = {}
    parts: dict[str, list[str]] = {}
    for node in neighbours:
        if node not in first:
            first |= dict.fromkeys(reachable([node], neighbours), node)
        parts.setdefault(first[node], []).append(node)
    return [tuple(part) for part in parts.values()]


def _cliques(neighbours: Mapping[str, set[str]]) -> list[Collection[str]]:
    cliques: list[Collection[str]] = []
    for part in _connected_parts(neighbours):
        if all(len(neighbours[node]) == len(part) - 1 for node in part):
            cliques.append(part)
        else:
            import networkx

            found = networkx.find_cliques(networkx.Graph({node: neighbours[node] for node in part}))
            cliques += itertools.islice(found, MAX_HIDDEN_CAUSES + 1)
        if len(cliques) > MAX_HIDDEN_CAUSES:
            raise TooLargeError(
                f"the <-> edges form more maximal cliques than the limit of {MAX_HIDDEN_CAUSES:,}; "
                "draw the hidden causes as [latent] nodes"
            )
    return cliques


def _maximal(causes: list[tuple[str, set[str]]]) -> list[tuple[str, set[str]]]:
    """The shared causes whose children are not all another's. Of equal ones, the first stays."""
    kept: list[tuple[str, set[str]]] = []
    acting_on: dict[str, set[int]] = {}
    for name, children in sorted(causes, key=lambda cause: -len(cause[1])):
        if len(children) > 1 and not set.intersection(*(acting_on.setdefault(c, set()) for c in children)):
            for child in children:
                acting_on[child].add(len(kept))
            kept.append((name, children))
    return kept
