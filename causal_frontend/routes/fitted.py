"""What the routes over the components share: the fit, sampling error, and the notes on both."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from causal_frontend.emcc.record import BoundsWithRuns
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.knowledge.component import Component, Space
from causal_frontend.knowledge.knowledge import Fit, Knowledge
from causal_frontend.knowledge.linear import Members
from causal_frontend.language.query import Query, Term
from causal_frontend.mapping.mapping import gap_notes
from causal_frontend.models.evaluation import query_value
from causal_frontend.polytopes.worlds import Layout
from causal_frontend.routes.run import Run, noted
from causal_frontend.routes.testing import FEW_COLUMNS, is_small, passes, untested_note
from credalnet import Bounds, ImpossibleEvidenceError, InputError, NumericalError
from credalnet.limits import Deadline
from credalnet.result import witnesses_of

UNCLOSED = "The search did not close, so only the proved interval is sure to have the confidence."
_TINY, _RARE = 1e-10, 1e-4  # with a tolerance of 1e-10, a commoner condition keeps the error within 1e-6


Spaces = Mapping[Members, Space]


class Attempt(NamedTuple):
    components: Mapping[Members, Component]
    deadline: Deadline
    spaces: Spaces | None = None
    widened: bool = False  # confidence intervals stand in for the frequencies


Solver = Callable[[Run, Attempt], tuple[Bounds, Mapping[Members, str]]]  # also its notes on refits of its own


def fitted_bounds(run: Run, solver: Solver, spaces: Spaces | None = None) -> Bounds:
    """`spaces` are the query's own polytopes. They serve for the test too, unless the fit changes them."""
    knowledge, layout, deadline, confidence = run.knowledge, run.layout, run.deadline, run.options.confidence
    if confidence is not None:
        require_counts(knowledge)
    # A model that EMCC finds for a large component says more than the test of its merged causes, and sooner.
    single = [m for m in layout.readings if len(knowledge.model.structure.causes(m)) <= 1]
    tested = [m for m in knowledge.components if m in single or is_small(knowledge, m, FEW_COLUMNS, deadline)]
    fit = knowledge.fit(
        deadline,
        refit=run.may_refit,
        spaces=spaces,
        may_clash=confidence is not None,
        only=tested if len(tested) < len(knowledge.components) else None,
    )
    rest = [m for m in knowledge.components if m not in fit.components]
    patience = deadline.share(0.2)
    if more := [
        m for m in rest if m in layout.readings or (not run.may_refit and passes(knowledge, m, patience))
    ]:
        fit = replace(fit, components=fit.components | {m: knowledge.components[m] for m in more})
    if any(fit.components[members] is not knowledge.components[members] for members in layout.readings):
        spaces = None
    if confidence is None:
        return _plain(run, solver, fit, spaces, deadline)
    try:
        if fit.clash:
            raise fit.clash
        plain = _plain(run, solver, fit, spaces, deadline.share(0.4))
        notes = [*plain.notes]
    except (ImpossibleEvidenceError, IncompatibleDataError, NumericalError) as error:
        # An empty cell rules out in the sample what the population may well have.
        plain, notes = None, [f"There are no plain bounds, as {str(error).partition(';')[0]}."]
    covering = solver(
        run, Attempt(knowledge.widened(fit, layout, confidence, deadline), deadline, widened=True)
    )[0]
    if isinstance(covering, BoundsWithRuns) and plain is not None and not plain.refitted:
        covering = _around(covering, plain)
    if not covering.exact:
        notes.append(UNCLOSED)
    interrupted = covering.interrupted or (plain is not None and plain.interrupted)
    covering = replace(covering, confidence=confidence, plain=plain, interrupted=interrupted)
    return noted(covering, notes)


def _plain(run: Run, solver: Solver, fit: Fit, spaces: Spaces | None, deadline: Deadline) -> Bounds:
    """The bounds that take the frequencies for the population's."""
    plain, refitted = solver(run, Attempt(fit.components, deadline, spaces))
    if run.query.condition and not isinstance(plain, BoundsWithRuns):
        _require_resolved(plain, run.query, fit, run.layout)
    # Where EMCC made a fit of its own, its note replaces that on the merged model's.
    notes = [*(misfit.note() for m, misfit in fit.misfits.items() if m not in refitted), *fit.notes]
    notes += [*_merged_notes(fit, run.layout), *untested_note(run.knowledge, fit.components)]
    if not plain.identified:
        notes += gap_notes(run.knowledge, fit.components, run.layout)
    return noted(replace(plain, refitted=bool(fit.misfits or refitted)), notes)


def _require_resolved(found: Bounds, query: Query, fit: Fit, layout: Layout) -> None:
    """A linear program can miss a tiny frequency altogether, and a rare condition would magnify that."""
    read = ((fit.components[members], reading.events) for members, reading in layout.readings.items())
    free = (component for component, events in read if np.isnan(component.known(events)).any())
    if any(0 < each.lower < _TINY for component in free for each in component.data):
        chance = Query("", "", (Term(1, query.condition),), ())
        if (
            rarest := min(query_value(end.structure, chance) for end in (found.argmin, found.argmax))
        ) < _RARE:
            raise NumericalError(
                f"the condition has a probability of {rarest:.1g} and depends on frequencies below "
                f"{_TINY:g}, which linear programs cannot resolve; round the tiniest weights to zero"
            )


def _around(covering: Bounds, plain: Bounds) -> Bounds:
    """The models at the plain ends lie within the confidence intervals too, if the search missed them."""
    low, high = min(covering, plain, key=lambda b: b.lower), max(covering, plain, key=lambda b: b.upper)
    outer = min(covering.outer[0], low.lower), max(covering.outer[1], high.upper)
    witnesses = witnesses_of(low, high)
    return replace(covering, lower=low.lower, upper=high.upper, outer=outer, _witnesses=witnesses)


def _merged_notes(fit: Fit, layout: Layout) -> Iterator[str]:
    for members, component in fit.components.items():
        if len(component.causes) > 1 and members not in layout.readings:
            yield (
                f"The query does not depend on {component}, whose data were tested only with its hidden "
                "causes merged; Study.check tests them in full."
            )


def require_counts(knowledge: Knowledge) -> None:
    for sample in knowledge.tables:
        if not sample.counts.whole_counts:
            raise InputError(
                f"confidence needs counts of individuals, but the weights of {sample.label or 'the data'} "
                "are not whole numbers; give the raw counts, or leave out confidence"
            )
