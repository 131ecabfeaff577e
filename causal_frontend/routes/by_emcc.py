"""EMCC, if it is asked for or the query reads a component with several hidden causes."""

from collections.abc import Mapping

from causal_frontend.compile.digits import searched
from causal_frontend.compile.fitted import fit_for, widened_for, with_notes_on
from causal_frontend.compile.question import Question
from causal_frontend.data.factorisation import cells_of
from causal_frontend.emcc.pool import NoModelError
from causal_frontend.emcc.search import Search, Settings
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.testing import named, passes
from causal_frontend.options import EMCC_METHODS
from credalnet import Bounds, InputError, TimeLimitError, TooLargeError
from credalnet.backend import Deadline, require_at_most

_MOST_CELLS = 2**16


def by_emcc(question: Question, deadline: Deadline, confidence: float | None) -> Bounds | None:
    method, structure = question.options.method, question.knowledge.model.structure
    several = [members for members in question.layout.readings if len(structure.causes(members)) > 1]
    if several and method not in ("auto", *EMCC_METHODS):
        raise InputError(
            f"component {named(several[:1])} has several hidden causes, so method {method!r} does not "
            "apply; use method='auto' or 'emcc'"
        )
    if not several and method not in EMCC_METHODS:
        return None
    for members in several:
        cells = cells_of(members, question.knowledge.graph, question.knowledge.sizes)
        require_at_most(
            cells, _MOST_CELLS, f"the number of cells in the table of {named([members])}", "merge states"
        )
    try:
        if confidence is not None:
            components = widened_for(question, deadline, confidence)
            return _search(question, components, deadline, widened=True).bounds(question.options.executor)
        fit = fit_for(question, deadline, may_clash=False)
        search = _search(question, fit.components, deadline, widened=False)
        found = search.bounds(question.options.executor)
    except (NoModelError, TooLargeError, TimeLimitError):
        # Perhaps there is none, which the merged causes may be able to prove.
        for members in () if question.may_refit else several:
            passes(question.knowledge, members, deadline.share(0.4))
        raise
    return with_notes_on(
        fit, question, found, [members for members, pool in search.pools.items() if pool.note]
    )


def _search(
    question: Question, components: Mapping[Members, Component], deadline: Deadline, *, widened: bool
) -> Search:
    options = question.options
    runs = None if options.runs is None else int(options.runs)
    settings = Settings(
        options.method,
        runs,
        int(options.seed),
        question.may_refit,
        searched(question.resolution),
        options.time_limit,
        widened,
    )
    return Search(question.knowledge, components, question.query, question.layout, settings, deadline)
