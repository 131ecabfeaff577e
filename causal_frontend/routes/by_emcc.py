"""EMCC, if it is asked for or the query reads a component with several hidden causes."""

from causal_frontend.emcc.pool import NoModelError
from causal_frontend.emcc.search import Search, Settings
from causal_frontend.identification.factors import cells_of
from causal_frontend.knowledge.linear import Members
from causal_frontend.options import EMCC_METHODS
from causal_frontend.routes.fitted import Attempt, fitted_bounds
from causal_frontend.routes.run import Run
from causal_frontend.routes.testing import named, passes
from credalnet import Bounds, InputError, TimeLimitError, TooLargeError
from credalnet.limits import require_at_most

_MOST_CELLS = 2**16


def by_emcc(run: Run) -> Bounds | None:
    method, structure = run.options.method, run.knowledge.model.structure
    several = [members for members in run.layout.readings if len(structure.causes(members)) > 1]
    if several and method not in ("auto", *EMCC_METHODS):
        raise InputError(
            f"component {named(several[:1])} has several hidden causes, so method {method!r} does not "
            "apply; use method='auto' or 'emcc'"
        )
    if not several and method not in EMCC_METHODS:
        return None
    for members in several:
        cells = cells_of(members, run.knowledge.graph, run.knowledge.sizes)
        require_at_most(
            cells, _MOST_CELLS, f"the number of cells in the table of {named([members])}", "merge states"
        )
    try:
        return fitted_bounds(run, _solve)
    except (NoModelError, TimeLimitError, TooLargeError):
        # Perhaps there is none, which the merged causes may be able to prove.
        for members in () if run.may_refit else several:
            passes(run.knowledge, members, run.deadline.share(0.4))
        raise


def _solve(run: Run, attempt: Attempt) -> tuple[Bounds, dict[Members, str]]:
    options = run.options
    runs = None if options.runs is None else int(options.runs)
    settings = Settings(options.method, runs, int(options.seed), run.may_refit, attempt.widened)
    search = Search(run.knowledge, attempt.components, run.query, run.layout, settings, attempt.deadline)
    return search.bounds(options.executor), {m: pool.note for m, pool in search.pools.items() if pool.note}
