"""The same study on fewer variables. Hiding the others only adds models, so its bounds are still proved."""

from collections.abc import Collection, Iterator

from causal_frontend.identification.subgraphs import projected
from causal_frontend.knowledge.assumptions import Assumption, Mechanisms
from causal_frontend.knowledge.frequencies import sample_of
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import Compound, Monotone, Query
from causal_frontend.mapping.floor import variables_of
from causal_frontend.models.model import CausalModel
from causal_frontend.options import InputOptions
from credalnet.compound.arithmetic import leaves
from credalnet.limits import Deadline

_MOST_VARIABLES = 8


def subsets(knowledge: Knowledge, asked: Query | Compound) -> list[frozenset[str]]:
    """The query's own variables, then those of the assumptions too, then parents, then all ancestors."""
    graph = knowledge.graph
    own = frozenset([*_named(asked), *graph.selected])
    assumed = own.union(*(_needs(each, graph) for each in knowledge.assumptions))
    # The parents of a cause are what it takes to adjust for confounding.
    causes = (v for v in assumed if v in graph.ancestors(p for each in assumed for p in graph.parents[each]))
    larger = assumed, assumed.union(*(graph.parents[v] for v in causes)), frozenset(graph.ancestors(assumed))
    chosen = dict.fromkeys([own, *(each for each in larger if len(each) <= _MOST_VARIABLES)])
    return [kept for kept in chosen if len(kept) < len(graph.parents)]


def on(knowledge: Knowledge, kept: Collection[str], deadline: Deadline) -> Knowledge:
    graph = projected(knowledge.graph, kept)
    tables = [
        sample_of(table.counts, table.do, graph, table.label, table.selected)
        for table in knowledge.tables
        if set(table.do) <= set(kept) and not set(kept).difference(table.do).isdisjoint(table.graph.parents)
    ]
    assumed = [
        given
        for given, each in zip(knowledge.assumed, knowledge.assumptions, strict=True)
        if set(_needs(each, knowledge.graph)) <= set(kept) and _means_the_same(each, knowledge.graph, graph)
    ]
    options = InputOptions(assume=assumed, on_incompatible="nearest" if knowledge.refit else "error")
    states = {variable: knowledge.states[variable] for variable in graph.parents}
    return Knowledge(CausalModel(graph, states), states, knowledge.ordered, tables, options, deadline)


def _named(query: Query | Compound) -> Iterator[str]:
    for leaf in leaves(query.tree) if isinstance(query, Compound) else [query]:
        yield from variables_of(leaf)


def _needs(assumption: Assumption, graph: Graph) -> Iterator[str]:
    if isinstance(assumption, Mechanisms):
        yield from (assumption.variable, *graph.parents[assumption.variable])
    elif isinstance(assumption, Monotone):
        direct = assumption.cause in graph.parents[assumption.effect]
        yield from (
            assumption.cause,
            assumption.effect,
            *(graph.parents[assumption.effect] if direct else ()),
        )
    else:
        yield from _named(assumption.query)


def _means_the_same(assumption: Assumption, whole: Graph, small: Graph) -> bool:
    """An ancestor that has become a parent would be monotone whatever the other parents are."""
    if not isinstance(assumption, Monotone) or assumption.cause in whole.parents[assumption.effect]:
        return True
    parents = small.parents[assumption.effect]
    return assumption.cause not in parents or len(parents) == 1
