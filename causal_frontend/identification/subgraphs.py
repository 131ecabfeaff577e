"""Smaller graphs, and separation in them."""

import itertools
from collections.abc import Collection, Hashable, Iterable

from causal_frontend.language.graph import Drawing, Graph, reachable


def latent_projection(graph: Graph, kept: Collection[str]) -> Graph:
    """The graph with every other variable hidden. Each model of the whole graph is one of this graph."""
    if len(kept) == len(graph.parents):
        return graph
    drawing, above = Drawing(), graph.ancestors(kept)
    for variable, parents in graph.parents.items():
        if variable in above:
            drawing.add_node(variable)
            drawing.add_arrows(parents, [variable])
    for cause, children in graph.hidden.items():
        drawing.add_node(cause)
        drawing.add_arrows([cause], above.intersection(children))
    drawing.latent = drawing.children.keys() - kept
    return drawing.project()


def induced(graph: Graph, kept: Collection[str]) -> Graph:
    """The graph with every other variable set from outside."""
    shared = {cause: tuple(v for v in children if v in kept) for cause, children in graph.hidden.items()}
    return Graph(
        {v: tuple(p for p in parents if p in kept) for v, parents in graph.parents.items() if v in kept},
        {cause: children for cause, children in shared.items() if len(children) > 1},
    )


def moral(graph: Graph, about: Iterable[str], muted: Collection[str]) -> dict[Hashable, set[Hashable]]:
    """The moral graph of some variables' ancestors, without the arrows out of `muted`.

    A set among them that cuts two others apart here separates these in the causal graph (Lauritzen et al.).
    """
    inputs: dict[Hashable, list[Hashable]] = {
        v: [p for p in parents if p not in muted] for v, parents in graph.parents.items()
    }
    for cause, children in graph.hidden.items():
        inputs[cause,] = []
        for child in children:
            inputs[child].append((cause,))
    above = reachable(about, inputs)
    links: dict[Hashable, set[Hashable]] = {node: set() for node in inputs if node in above}
    for node in links:
        for one, other in itertools.permutations([node, *inputs[node]], 2):
            links[one].add(other)
    return links


def exchangeable(
    graph: Graph, outcomes: Collection[str], do: Collection[str], given: Collection[str]
) -> bool:
    """The second rule of the do-calculus: whether setting `do` tells as much as seeing it."""
    links = moral(graph, [*outcomes, *do, *given], do)
    return reachable(do, links, ends=given).isdisjoint(outcomes)
