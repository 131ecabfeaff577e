"""One component with so many states that its polytope cannot be built: its columns are generated."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from causal_frontend.compile.digits import searched
from causal_frontend.compile.fitted import with_notes_on
from causal_frontend.compile.generated import Generated
from causal_frontend.compile.question import Question
from causal_frontend.data.factorisation import cells_of
from causal_frontend.emcc.models import whole_model
from causal_frontend.emcc.objective import Objective
from causal_frontend.emcc.pool import NoModelError
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.confidence import frequencies_of, widened
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.testing import COLUMNS, is_small
from causal_frontend.notes import noted
from causal_frontend.polytopes.junction import JunctionTree
from credalnet import Bounds, NumericalError, TooLargeError
from credalnet.backend import Deadline, Floats, InfeasibleError

_MOST_CELLS, _MOST_NODES = 2**13, 256
_FEW_COLUMNS, _COLUMNS_A_ROW = 2**14, 64  # a polytope within either of these is solved sooner as it is


def by_columns(question: Question, deadline: Deadline, confidence: float | None) -> Bounds | None:
    """Applies where that component is the only one that the data leave free."""
    knowledge, options = question.knowledge, question.options
    if not question.any_method:
        return None
    members = next((m for m in question.layout.readings if _is_wide(question, m)), None)
    others = [m for m in question.layout.readings if m != members]
    if members is None or (others and options.confidence is not None):
        return None
    tested = [
        m
        for m in knowledge.components
        if m != members and (m in others or is_small(knowledge, m, COLUMNS, deadline))
    ]
    fit = knowledge.components.fit(deadline, refit=question.may_refit, only=tested)
    known = {m: fit.components[m].known(question.layout.readings[m].events) for m in others}
    if any(np.isnan(chances).any() for chances in known.values()):
        return None
    component = knowledge.components[members]
    solve = partial(_solve, question, fit.components, known)
    if confidence is not None:
        shares = frequencies_of(component, None)
        rates = {level: (1 - confidence) * share / sum(shares.values()) for level, share in shares.items()}
        return solve(widened(component, rates, None), deadline)
    try:
        found = solve(component, deadline)
    except NumericalError:  # a refit, or weights that are only rounded, take the whole polytope
        return None
    question.fitted |= fit.components
    return with_notes_on(replace(fit, components=fit.components | {members: component}), question, found)


def _is_wide(question: Question, members: Members) -> bool:
    knowledge = question.knowledge
    graph, sizes = knowledge.graph, knowledge.sizes
    contexts = {v: math.prod(sizes[parent] for parent in graph.parents[v]) for v in members}
    if (
        sum(contexts[v] * math.log(sizes[v]) for v in members) <= math.log(_FEW_COLUMNS)
        or sum(contexts.values()) > _MOST_NODES
        or cells_of(members, graph, sizes) > _MOST_CELLS
        or any(members in link.components for link in knowledge.components.links)
    ):
        return False
    component = knowledge.components[members]
    if len(component.causes) > 1 or component.responses.listed:
        return False
    constraints, events = component.assumptions + component.data, question.layout.readings[members].events
    if component.unconstrained and not np.isnan(component.known(events)).any():
        return False
    limit = max(_FEW_COLUMNS, _COLUMNS_A_ROW * len(constraints))
    try:
        JunctionTree(
            component.responses,
            [*events, *(e for c in constraints for e in c.terms)],
            question.deadline,
            limit,
        )
    except TooLargeError:
        return True
    return False


def _solve(
    question: Question,
    fitted: Mapping[Members, Component],
    known: Mapping[Members, Floats],
    component: Component,
    deadline: Deadline,
) -> Bounds:
    members, layout = component.members, question.layout
    generated = Generated(component, layout.readings[members].events, int(question.options.seed))
    try:
        generated.columns.find_point(deadline)
    except InfeasibleError:
        within = "" if component.replaced is None else ", even anywhere within their confidence intervals"
        refusal = f"the model cannot produce the data of component {component}{within}"
        if question.refit and not within:
            raise NoModelError(f"{refusal}, which has too many states to be refitted") from None
        advice = "revise the model" + ", or allow for sampling error with confidence (--confidence)" * (
            not within
        )
        raise IncompatibleDataError(refusal, members, remedy=advice) from None
    sides = Objective(layout).sides(
        {**known, members: np.zeros(len(layout.readings[members].events))}, members
    )
    ends = generated.ends(sides, layout.limits, deadline)
    build = partial(
        whole_model,
        question.knowledge,
        {**fitted, members: component},
        question.may_refit,
        question.options.time_limit,
    )
    first, second = (partial(build, {members: end.model}) for end in ends)
    lower, upper = sorted(end.value for end in ends)
    found = Bounds(
        lower=lower,
        upper=upper,
        outer=(min(ends[0].bound, lower), max(ends[1].bound, upper)),
        method="columns",
        resolution=searched(question.resolution),
        plan=(
            f"The polytope of {component} is too large to build, so {generated.columns.generated:,} of its "
            f"mechanisms were generated, in {generated.columns.rounds:,} rounds.",
            "The proved interval rests on the tolerances of HiGHS's mixed-integer solver.",
        ),
        interrupted=generated.interrupted,
        _witnesses=(first, second),
    )
    stop = (
        "Interrupted before the end."
        if found.interrupted
        else "Stopped at the time limit; a longer one narrows the gap."
    )
    return found if found.exact else noted(found, [stop])
