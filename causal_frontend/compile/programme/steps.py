"""Which conditional frequencies of a table the model must have, and as what.

In order, a variable's frequency given the earlier ones is the chance of its own and its confounded
predecessors' responses, divided by that of the predecessors' alone (Tian and Pearl). Selection leaves that
true for a variable that is no ancestor of the selection. For an ancestor, its frequency given all the others
is in proportion to the factors that mention it, so the unknown selected share cancels.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from causal_frontend.data.factorisation import causal_order, factorise
from causal_frontend.data.samples import Sample, spoilt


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
    home = {variable: members for members in graph.components() for variable in members}

    def rank(placed: Sequence[str], variable: str) -> tuple:
        """The selection's ancestors, then what has no gaps, and a component's members together."""
        apart = not placed or home[placed[-1]] != home[variable]
        return (
            variable not in selecting,
            variable not in selecting and variable in unsure,
            apart,
            len(home[variable]),
        )

    pending: Step | None = None
    for variable, earlier, _, district, blanket in factorise(graph, causal_order(graph, graph.parents, rank)):
        if variable not in wanted or variable in selecting or variable in sample.do:
            continue
        given = earlier if strict and variable in unsure else tuple(v for v in earlier if v in blanket)
        step = Step((variable,), given, (district,))
        # The joint frequencies of neighbours often need no product where the conditional ones would.
        if (
            pending
            and {*given} == {*pending.given, *pending.variables}
            and {*district} >= {*pending.variables}
        ):
            step = Step((*pending.variables, variable), pending.given, step.factors)
        elif pending:
            yield pending
        pending = step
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
        mentioning = {members: scope for members, scope in factors.items() if variable in scope}
        around = set().union(*mentioning.values()).union(sample.selected) - {variable}
        yield Step((variable,), tuple(v for v in inside if v in around), tuple(mentioning), selected=True)
    # Empty cells can part the table into islands, whose sizes only the joint frequencies relate.
    yield Step(free, tuple(v for v in inside if v not in free), tuple(factors), selected=True)
