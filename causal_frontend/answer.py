"""Answers one query, and says what the reader must know about the result."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from causal_frontend.component import Space
from causal_frontend.emcc.batches import first_fit
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.evaluation import query_value
from causal_frontend.knowledge import Fit, Knowledge
from causal_frontend.linear import Members
from causal_frontend.mapping import gap_notes, spaces_for
from causal_frontend.query import Query, Term
from causal_frontend.query_parser import parse_query
from causal_frontend.routes import Options, Route
from causal_frontend.worlds import Layout
from credalnet import Bounds, ImpossibleEvidenceError, InputError, NumericalError
from credalnet.toolkit import Deadline

_TINY, _RARE = 1e-9, 1e-4  # with a tolerance of 1e-10, a commoner condition keeps the error within 1e-6


def check(knowledge: Knowledge, deadline: Deadline) -> None:
    """The merged model can prove that the data are incompatible, and only a run of EM that they are not."""
    for component in knowledge.fit(deadline, refit=False).components.values():
        if len(component.causes) > 1:
            first_fit(knowledge, component, deadline, refit=False)


def answer(
    knowledge: Knowledge, text: str, options: Options, deadline: Deadline, executor: Executor | None = None
) -> Bounds:
    confidence = options.confidence
    if confidence is not None:
        _require_counts(knowledge)
    query = parse_query(text, knowledge.graph, knowledge.states)
    layout = Layout(query, knowledge.graph, knowledge.sizes, deadline)
    route = Route(knowledge, layout, options, executor)
    # The query's own polytopes serve for the test too, unless the fit then changes them.
    spaces = None if route.by_emcc else spaces_for(layout, knowledge.components, deadline)
    fit = knowledge.fit(deadline, refit=options.may_refit, spaces=spaces, may_clash=confidence is not None)
    if any(fit.components[members] is not knowledge.components[members] for members in layout.readings):
        spaces = None
    if confidence is None:
        return _plain(knowledge, query, route, fit, spaces, deadline)
    try:
        if fit.clash:
            raise fit.clash
        plain = _plain(knowledge, query, route, fit, spaces, deadline.share(0.4))
        notes = [*plain.notes]
    except (ImpossibleEvidenceError, IncompatibleDataError, NumericalError) as error:
        # An empty cell rules out in the sample what the population may well have.
        plain, notes = None, [f"There are no plain bounds, as {str(error).partition(';')[0]}."]
    covering = route.bounds(knowledge.widened(fit, layout, confidence, deadline), deadline, widened=True)[0]
    if route.by_emcc and plain is not None and not plain.refitted:
        covering = _around(covering, plain)
    if not covering.exact:
        notes.append("The search did not close, so only the proved interval is sure to have the confidence.")
    interrupted = covering.interrupted or (plain is not None and plain.interrupted)
    covering = replace(covering, confidence=confidence, plain=plain, interrupted=interrupted)
    return _labelled(covering, knowledge, query, notes)


def _plain(
    knowledge: Knowledge,
    query: Query,
    route: Route,
    fit: Fit,
    spaces: Mapping[Members, Space] | None,
    deadline: Deadline,
) -> Bounds:
    """The bounds that take the frequencies for the population's."""
    plain, refitted = route.bounds(fit.components, deadline, spaces)
    if query.condition and not route.by_emcc:
        _require_resolved(plain, query, fit, route.layout)
    # Where EMCC made a fit of its own, its note replaces that on the merged model's.
    notes = [*(misfit.note() for m, misfit in fit.misfits.items() if m not in refitted), *fit.notes]
    notes += _untested_notes(fit, route.layout)
    if not plain.identified:
        notes += gap_notes(knowledge, fit.components, route.layout)
    return _labelled(replace(plain, refitted=bool(fit.misfits or refitted)), knowledge, query, notes)


def _require_resolved(found: Bounds, query: Query, fit: Fit, layout: Layout) -> None:
    """A linear program can miss a tiny frequency altogether, and a rare condition would magnify that."""
    read = ((fit.components[members], reading.events) for members, reading in layout.readings.items())
    free = (component for component, events in read if np.isnan(component.known(events)).any())
    if any(0 < each.lower < _TINY for component in free for each in component.data):
        chance = Query("", "", (Term(1, query.condition),), ())
        if (rarest := min(query_value(end, chance) for end in (found.argmin, found.argmax))) < _RARE:
            raise NumericalError(
                f"the condition has a probability of {rarest:.1g} and depends on frequencies below "
                f"{_TINY:g}, which linear programs cannot resolve; round the tiniest weights to zero"
            )


def _around(covering: Bounds, plain: Bounds) -> Bounds:
    """The models at the plain ends lie within the confidence intervals too, if the search missed them."""
    low, high = min(covering, plain, key=lambda b: b.lower), max(covering, plain, key=lambda b: b.upper)
    outer = min(covering.outer[0], low.lower), max(covering.outer[1], high.upper)
    witnesses = low._witnesses[0], high._witnesses[1]
    return replace(covering, lower=low.lower, upper=high.upper, outer=outer, _witnesses=witnesses)


def _untested_notes(fit: Fit, layout: Layout) -> Iterator[str]:
    for members, component in fit.components.items():
        if len(component.causes) > 1 and members not in layout.readings:
            yield (
                f"The query does not depend on {component}, whose data were tested only with its hidden "
                "causes merged; Study.check tests them in full."
            )


def _labelled(bounds: Bounds, knowledge: Knowledge, query: Query, notes: list[str]) -> Bounds:
    model = knowledge.model
    plan = (
        f"The model is {model.kind}, with {'given' if model._equations else 'canonical'} equations.",
        *bounds.plan,
    )
    every = tuple(dict.fromkeys([*knowledge.notes, *notes, *bounds.notes]))
    return replace(bounds, query=query.text, words=query.words, notes=every, plan=plan)


def _require_counts(knowledge: Knowledge) -> None:
    for sample in knowledge.samples:
        if not sample.counts.whole_counts:
            raise InputError(
                f"confidence needs counts of individuals, but the weights of {sample.label or 'the data'} "
                "are not whole numbers; give the raw counts, or leave out confidence"
            )
