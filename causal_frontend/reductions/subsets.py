"""The same study on a latent projection of its graph, which only adds models. An outer reduction."""

from collections.abc import Collection
from dataclasses import replace

from causal_frontend.compile.question import Question, Solve
from causal_frontend.data.samples import sample_of
from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.identification.subgraphs import latent_projection
from causal_frontend.knowledge.assumptions import survives, variables_in
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import variables_of
from causal_frontend.models.model import CausalModel
from causal_frontend.reductions.results import outer_only
from credalnet import Bounds
from credalnet.backend import Deadline

_MOST_VARIABLES = 8


def subsets(question: Question) -> list[frozenset[str]]:
    """The query's own variables, then those of the assumptions too, then parents, then all ancestors."""
    graph, assumptions = question.knowledge.graph, question.knowledge.assumptions
    asked = frozenset([*variables_of(question.expression), *graph.selected])
    assumed = asked.union(*(variables_in(each, graph) for each in assumptions))
    # The parents of a cause are what it takes to adjust for confounding.
    causes = (v for v in assumed if v in graph.ancestors(p for each in assumed for p in graph.parents[each]))
    larger = assumed, assumed.union(*(graph.parents[v] for v in causes)), frozenset(graph.ancestors(assumed))
    chosen = dict.fromkeys([asked, *(each for each in larger if len(each) <= _MOST_VARIABLES)])
    return [kept for kept in chosen if len(kept) < len(graph.parents)]


def on_subset(
    solve: Solve, kept: Collection[str], question: Question, deadline: Deadline, confidence: float | None
) -> Bounds | None:
    """None if this part of the model does not fit its data, as only the whole is put to the test."""
    try:
        knowledge = _projected(question.knowledge, kept, deadline)
        found = solve(replace(question, knowledge=knowledge, deadline=deadline), deadline, confidence)
    except (IncompatibleDataError, ContradictionError):
        return None
    if found.refitted:
        return None
    plan = (
        f"An interval was proved for {', '.join(knowledge.graph.parents)} alone, with the other variables "
        "hidden."
    )
    return replace(outer_only(found, "none of the whole graph was found"), notes=(), plan=(plan,))


def _projected(knowledge: Knowledge, kept: Collection[str], deadline: Deadline) -> Knowledge:
    graph = latent_projection(knowledge.graph, kept)
    tables = [
        sample_of(table.counts, table.do, graph, table.label, table.selected)
        for table in knowledge.tables
        if set(table.do) <= set(kept) and not set(kept).difference(table.do).isdisjoint(table.graph.parents)
    ]
    states = {variable: knowledge.states[variable] for variable in graph.parents}
    return replace(
        knowledge,
        model=CausalModel(graph, states),
        states=states,
        tables=tables,
        rows=None,
        assumptions=tuple(each for each in knowledge.assumptions if survives(each, knowledge.graph, graph)),
        deadline=deadline,
    )
