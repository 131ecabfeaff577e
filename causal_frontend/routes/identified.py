"""The planner's choice for a query that the graph identifies: its formula, or a fit of the whole model."""

from collections.abc import Mapping
from dataclasses import replace

from causal_frontend.compile.question import Question
from causal_frontend.data.factorisation import cells_of
from causal_frontend.identification.factors import MOST_CELLS, ROUNDING, Factors
from causal_frontend.identification.terms import POOLED, Identified
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.testing import COLUMNS, is_small
from causal_frontend.language.graph import reachable
from causal_frontend.notes import noted
from causal_frontend.routes.by_formula import by_formula
from causal_frontend.routes.by_kernels import by_kernels
from credalnet import Bounds, TooLargeError
from credalnet.backend import Deadline, SumProduct

_FEW_CELLS = 2**6  # up to which EMCC decides quickly whether a component has a model, and can refit it
_MOST_WORK = 2**22
_FEW_VARIABLES = 4


def by_identification(question: Question, deadline: Deadline, confidence: float | None) -> Bounds | None:
    """None also for a model that is small enough to be fitted whole, which uses all that is known."""
    knowledge = question.knowledge
    if not question.any_method or knowledge.model.structure.equations or _is_tiny(question):
        return None
    if question.formula is None:
        return None
    read = _read(question, question.formula[0])
    several = [members for members in read if len(knowledge.model.structure.causes(members)) > 1]
    cells = max((cells_of(members, knowledge.graph, knowledge.sizes) for members in several), default=0)
    if (
        cells > MOST_CELLS
        or (several and question.options.confidence)
        or not _fits(question, {*read} - {*several})
    ):
        return by_formula(question, deadline, confidence)
    if not several or (cells <= _FEW_CELLS and (knowledge.assumptions or len(knowledge.samples) > 1)):
        return None
    factors = {m: Factors(knowledge.components[m], knowledge.graph, deadline) for m in several}
    if all(each.disagreement <= ROUNDING for each in factors.values()):
        if found := by_kernels(question, factors, deadline):
            return found
    elif not (question.refit or _may_be_noise(question, factors)):
        return None
    return by_formula(question, deadline, confidence) if cells > _FEW_CELLS else None


def with_formula(question: Question, found: Bounds) -> Bounds:
    """Says why the answer of a route over the whole model is a point. In a small graph that is no news."""
    knowledge = question.knowledge
    if len(knowledge.graph.parents) <= _FEW_VARIABLES or knowledge.model.structure.equations:
        return found
    if not (found.identified and found.attained and question.formula) or POOLED in found.plan:
        return found
    return noted(replace(found, plan=(POOLED, *found.plan)), question.formula[0].words())


def _read(question: Question, query: Identified) -> list[Members]:
    parents = question.knowledge.graph.parents
    reached = {
        v for e in query.estimands for v in reachable([*e.outcomes, *e.given], parents, e.do).difference(e.do)
    }
    return [members for members in question.knowledge.components if reached.intersection(members)]


def _is_tiny(question: Question) -> bool:
    """Whether the model would be fitted whole anyway, so that no formula need be looked for."""
    knowledge = question.knowledge
    return (
        len(knowledge.graph.parents) <= _FEW_VARIABLES
        and all(len(knowledge.model.structure.causes(members)) <= 1 for members in knowledge.components)
        and _fits(question, set(knowledge.components))
    )


def _fits(question: Question, single: set[Members]) -> bool:
    """Whether the components with one hidden cause, and the sum over the query's tables, are small."""
    if not all(is_small(question.knowledge, members, COLUMNS, question.deadline) for members in single):
        return False
    try:
        layout = question.layout
    except TooLargeError:
        return False
    scopes = [*((*each.given, *each.variables) for each in layout.readings.values()), layout.scope]
    return len(scopes) < 8 or SumProduct(scopes, layout.sizes).work <= _MOST_WORK


def _may_be_noise(question: Question, factors: Mapping[Members, Factors]) -> bool:
    """A rough judgement, which only decides whether the full test is worth its time."""
    levels = {m: question.knowledge.components[m].levels for m in factors}
    return all(
        all(level.sample.counts.whole_counts for level in levels[m])
        and each.disagreement**2 * min(level.counts.sum(axis=1).min() for level in levels[m]) <= 9
        for m, each in factors.items()
    )
