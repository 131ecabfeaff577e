"""The exact route: each component's polytope, in one problem for the engine."""

from dataclasses import replace
from functools import partial

from causal_frontend.emcc.models import whole_model
from causal_frontend.identification.factors import cells_of
from causal_frontend.knowledge.linear import Members
from causal_frontend.mapping.mapping import mapped_bounds, spaces_for
from causal_frontend.routes.fitted import Attempt, fitted_bounds
from causal_frontend.routes.run import Run, floored
from causal_frontend.routes.testing import named
from credalnet import Bounds
from credalnet.limits import MAX_TABLE_CELLS, require_at_most


def by_mapping(run: Run) -> Bounds | None:
    if any(len(run.knowledge.model.structure.causes(members)) > 1 for members in run.layout.readings):
        return None
    for members in run.layout.readings:
        cells = cells_of(members, run.knowledge.graph, run.knowledge.sizes)
        what = f"the number of cells in the table of {named([members])}"
        require_at_most(cells, MAX_TABLE_CELLS, what, "merge states")
    return fitted_bounds(run, _solve, spaces_for(run.layout, run.knowledge.components, run.deadline))


def _solve(run: Run, attempt: Attempt) -> tuple[Bounds, dict[Members, str]]:
    components, deadline, spaces, widened = attempt
    if spaces is None:
        spaces = spaces_for(run.layout, components, deadline)
    options, build = run.options, partial(whole_model, run.knowledge, components, run.may_refit)
    found = mapped_bounds(components, run.layout, spaces, options.method, deadline, options.seed, build)
    if not widened:
        found = floored(run, found, components)
    if options.runs is not None:
        found = replace(found, notes=(*found.notes, "The exact route applies, so no EMCC runs were made."))
    return found, {}
