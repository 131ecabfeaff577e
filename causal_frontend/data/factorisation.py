"""Tian and Pearl's factorisation of a table, whose cells are symbols until something fills them in.

In an order with ancestors first, a variable depends on the earlier ones only through its confounded
predecessors and the parents of these and of itself. The product of a component's conditionals is the
probability of its members' responses.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from causal_frontend.language.graph import Graph, reachable


class Conditional(NamedTuple):
    """One variable, given those before it."""

    variable: str
    earlier: tuple[str, ...]
    axes: tuple[str, ...]  # the earlier ones, their parents and its own
    district: tuple[str, ...]  # its component among the earlier ones, with itself last
    blanket: frozenset[str]  # the axes that it depends on: its parents in the endogenous Bayesian network


def factorise(graph: Graph, order: Sequence[str]) -> Iterator[Conditional]:
    axes: tuple[str, ...] = ()
    for position, variable in enumerate(order):
        axes = tuple(dict.fromkeys((*axes, *graph.parents[variable])))
        earlier = tuple(order[:position])
        district = _district(graph, earlier, variable)
        yield Conditional(variable, earlier, axes, district, _blanket(graph, district))
        axes = (*axes, variable)


def conditionals(graph: Graph) -> dict[str, Conditional]:
    """Of every variable, in the graph's own order, which keeps the whole network acyclic."""
    return {each.variable: each for members in graph.components() for each in factorise(graph, members)}


def causal_order(
    graph: Graph, variables: Iterable[str], rank: Callable[[Sequence[str], str], Any]
) -> list[str]:
    """Ancestors first, and otherwise by the rank of each variable after those placed so far."""
    waiting = {variable: graph.ancestors(graph.parents[variable]) for variable in variables}
    order: list[str] = []
    while waiting:
        ready = (variable for variable, above in waiting.items() if above.isdisjoint(waiting))
        # Names settle what is left, so that the order in which the graph was typed does not.
        order.append(min(ready, key=lambda variable: (rank(order, variable), len(variable), variable)))
        del waiting[order[-1]]
    return order


def smallest_context_first(graph: Graph, members: Sequence[str], sizes: Mapping[str, int]) -> Sequence[str]:
    """A member that is taken given a later one's parents would have to be independent of them exactly."""

    def contexts(placed: Sequence[str], variable: str) -> int:
        blanket = _blanket(graph, _district(graph, placed, variable))
        return math.prod(sizes[name] for name in blanket if name not in members)

    return members if len(members) < 2 else causal_order(graph, members, contexts)


def axes_of(members: tuple[str, ...], graph: Graph) -> tuple[str, ...]:
    return tuple(dict.fromkeys(v for member in members for v in (*graph.parents[member], member)))


def cells_of(members: tuple[str, ...], graph: Graph, sizes: Mapping[str, int]) -> int:
    return math.prod(sizes[axis] for axis in axes_of(members, graph))


def _blanket(graph: Graph, district: tuple[str, ...]) -> frozenset[str]:
    return frozenset(district[:-1]).union(*(graph.parents[member] for member in district))


def _district(graph: Graph, earlier: Sequence[str], variable: str) -> tuple[str, ...]:
    if not earlier:
        return (variable,)
    placed = {*earlier, variable}
    links: dict[Hashable, list[Hashable]] = {member: [] for member in placed}
    for cause, children in graph.hidden.items():
        links[cause,] = [child for child in children if child in placed]
        for child in links[cause,]:
            links[child].append((cause,))
    joined = reachable([variable], links)
    return (*(member for member in earlier if member in joined), variable)
