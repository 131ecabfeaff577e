"""The components that a query reads, fitted to their data or widened for its error, and notes on that."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from causal_frontend.compile.mapping import gap_notes
from causal_frontend.compile.question import Question
from causal_frontend.knowledge.component import Component, Space
from causal_frontend.knowledge.components import Fit
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.testing import FEW_COLUMNS, fits_any_table, is_small, passes, untested_note
from causal_frontend.language.query import Query, chance_of
from causal_frontend.models.evaluation import query_value
from causal_frontend.notes import noted
from causal_frontend.polytopes.worlds import Layout
from credalnet import Bounds, NumericalError
from credalnet.backend import Deadline

_TINY, _RARE = 1e-10, 1e-4  # with a tolerance of 1e-10, a commoner condition keeps the error within 1e-6


def fit_for(
    question: Question, deadline: Deadline, spaces: Mapping[Members, Space] | None = None, *, may_clash: bool
) -> Fit:
    """`spaces` are the query's own polytopes, which serve for the test too."""
    knowledge, readings = question.knowledge, question.layout.readings
    components = knowledge.components
    # A model that EMCC finds for a large component says more than the test of its merged causes, and sooner.
    single = [m for m in readings if len(knowledge.model.structure.causes(m)) <= 1]
    others = [m for m in components if m in readings or not fits_any_table(knowledge, m)]
    tested = [m for m in others if m in single or is_small(knowledge, m, FEW_COLUMNS, deadline)]
    fit = components.fit(deadline, refit=question.may_refit, spaces=spaces, may_clash=may_clash, only=tested)
    patience = deadline.share(0.2)
    more = {
        m: components[m]
        for m in others
        if m not in fit.components
        and (m in readings or (not question.may_refit and passes(knowledge, m, patience)))
    }
    question.fitted |= fit.components | more
    return replace(fit, components=fit.components | more) if more else fit


def widened_for(question: Question, deadline: Deadline, confidence: float) -> dict[Members, Component]:
    fit = fit_for(question, deadline, may_clash=True)
    return question.knowledge.components.widened(fit, question.layout, confidence, deadline)


def with_notes_on(fit: Fit, question: Question, found: Bounds, refitted: Collection[Members] = ()) -> Bounds:
    """The route has made a fit of its own to the components in `refitted`, and noted that."""
    notes = [*(misfit.note() for m, misfit in fit.misfits.items() if m not in refitted), *fit.notes]
    notes += [*_merged_notes(fit, question.layout), *untested_note(question.knowledge, fit.components)]
    if not found.identified:
        notes += gap_notes(question.knowledge, fit.components, question.layout)
    return noted(replace(found, refitted=True) if fit.misfits or refitted else found, notes)


def require_resolved(found: Bounds, query: Query, fit: Fit, layout: Layout) -> None:
    """A linear program can miss a tiny frequency altogether, and a rare condition would magnify that."""
    read = ((fit.components[members], reading.events) for members, reading in layout.readings.items())
    free = (component for component, events in read if np.isnan(component.known(events)).any())
    if any(0 < each.lower < _TINY for component in free for each in component.data):
        chance = chance_of(query.condition)
        if (
            rarest := min(query_value(end.structure, chance) for end in (found.argmin, found.argmax))
        ) < _RARE:
            raise NumericalError(
                f"the condition has a probability of {rarest:.1g} and depends on frequencies below "
                f"{_TINY:g}, which linear programs cannot resolve",
                "round the tiniest weights to zero",
            )


def _merged_notes(fit: Fit, layout: Layout) -> Iterator[str]:
    for members, component in fit.components.items():
        if len(component.causes) > 1 and members not in layout.readings:
            yield (
                f"The query does not depend on {component}, whose data were tested only with its hidden "
                "causes merged; Study.check tests them in full."
            )
