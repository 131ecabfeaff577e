"""The exact route: each component's polytope, in one problem for the engine."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from causal_frontend.compile.fitted import fit_for, require_resolved, widened_for, with_notes_on
from causal_frontend.compile.mapping import mapped_bounds, spaces_for
from causal_frontend.compile.question import Question
from causal_frontend.data.factorisation import cells_of
from causal_frontend.emcc.models import whole_model
from causal_frontend.knowledge.component import Component, Space
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.testing import named
from credalnet import Bounds
from credalnet.backend import MAX_TABLE_CELLS, Deadline, require_at_most


def by_mapping(question: Question, deadline: Deadline, confidence: float | None) -> Bounds | None:
    knowledge, layout, options = question.knowledge, question.layout, question.options
    if any(len(knowledge.model.structure.causes(members)) > 1 for members in layout.readings):
        return None
    for members in layout.readings:
        what = f"the number of cells in the table of {named([members])}"
        require_at_most(
            cells_of(members, knowledge.graph, knowledge.sizes), MAX_TABLE_CELLS, what, "merge states"
        )

    def solved(components: Mapping[Members, Component], spaces: Mapping[Members, Space] | None) -> Bounds:
        build = partial(whole_model, knowledge, components, question.may_refit, options.time_limit)
        spaces = spaces or spaces_for(layout, components, deadline)
        return mapped_bounds(question, components, spaces, deadline, build)

    if confidence is not None:
        return solved(widened_for(question, deadline, confidence), None)
    spaces = spaces_for(layout, knowledge.components, deadline)
    fit = fit_for(question, deadline, spaces, may_clash=False)
    unchanged = all(fit.components[members] is knowledge.components[members] for members in layout.readings)
    found = solved(fit.components, spaces if unchanged else None)
    if question.query.condition:
        require_resolved(found, question.query, fit, layout)
    if options.runs is not None:
        found = replace(found, notes=(*found.notes, "The exact route applies, so no EMCC runs were made."))
    return with_notes_on(fit, question, found)
