"""Which conditional frequencies of a table the model must have, and as what.

In order, a variable's frequency given the earlier ones is the chance of its own and its confounded
predecessors' responses, divided by that of the predecessors' alone (Tian and Pearl). Selection leaves that
true for a variable that is no ancestor of the selection. For an ancestor, its frequency given all the others
is in proportion to the factors that mention it, so the unknown selected share cancels.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from causal_frontend.knowledge.frequencies import Sample, blanket, confounded, spoilt
from causal_frontend.language.graph import Graph


class Step(NamedTuple):
    """The frequencies of `variables` given `given` are in proportion to a product over `factors`."""

    variables: tuple[str, ...]
    given: tuple[str, ...]
    factors: tuple[tuple[str, ...], ...]  # each stands for the chance of these variables' responses
    selected: bool = False  # so the product's total has no simpler form than a sum


def steps_of(sample: Sample, wanted: Collection[str], *, strict: bool) -> Iterator[Step]:
    """For the wanted variables. If `strict`, the graph's independences also limit what the gaps may hold."""
    graph, unsure = sample.graph, spoilt(sample)
    selecting = graph.ancestors(sample.selected)
    if sample.selected:
        yield from _selection_steps(sample, selecting)
    placed: list[str] = []
    pending: Step | None = None
    for variable in _order(graph, [selecting, selecting | (graph.parents.keys() - unsure)]):
        if variable in wanted and variable not in selecting and variable not in sample.do:
            joined = confounded(graph, tuple(placed), variable)
            members = (*(v for v in placed if v in joined), variable)
            screen = placed if strict and variable in unsure else blanket(graph, tuple(placed), variable)
            step = Step((variable,), tuple(v for v in placed if v in screen), (members,))
            # The joint frequencies of neighbours often need no product where the conditional ones would.
            if (
                pending
                and set(step.given) == {*pending.given, *pending.variables}
                and joined >= set(pending.variables)
            ):
                step = Step((*pending.variables, variable), pending.given, step.factors)
            elif pending:
                yield pending
            pending = step
        placed.append(variable)
    if pending:
        yield pending


def selection_factors(sample: Sample) -> dict[tuple[str, ...], set[str]]:
    """The components among the selection's ancestors, each with the variables that it mentions."""
    graph = sample.graph.restricted(sample.graph.ancestors(sample.selected))
    return {
        members: set(members).union(*map(graph.parents.__getitem__, members))
        for members in graph.components()
        if members[0] not in sample.do
    }


def _selection_steps(sample: Sample, selecting: set[str]) -> Iterator[Step]:
    factors = selection_factors(sample)
    inside = [variable for variable in sample.graph.parents if variable in selecting]
    free = tuple(variable for variable in inside if variable not in (*sample.selected, *sample.do))
    for variable in free if len(free) > 1 else ():
        own = {members: scope for members, scope in factors.items() if variable in scope}
        around = set().union(*own.values()).union(sample.selected) - {variable}
        yield Step((variable,), tuple(v for v in inside if v in around), tuple(own), selected=True)
    # Empty cells can part the table into islands, whose sizes only the joint frequencies relate.
    yield Step(free, tuple(v for v in inside if v not in free), tuple(factors), selected=True)


def _order(graph: Graph, firsts: list[set[str]]) -> Iterator[str]:
    """Parents first, the sets of `firsts` in turn, and a component's members together if they can be."""
    home: Mapping[str, tuple[str, ...]] = {v: members for members in graph.components() for v in members}
    waiting, last = dict(graph.parents), None
    while waiting:
        ready = (v for v, parents in waiting.items() if waiting.keys().isdisjoint(parents))
        chosen = min(
            ready, key=lambda v: (*(v not in first for first in firsts), home[v] != last, len(home[v]))
        )
        last = home[chosen]
        del waiting[chosen]
        yield chosen
