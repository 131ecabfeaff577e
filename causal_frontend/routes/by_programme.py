"""Compound queries, and knowledge that no single component holds."""

from causal_frontend.language.query import Compound
from causal_frontend.routes.run import Run
from credalnet import Bounds, InputError


def by_programme(run: Run) -> Bounds | None:
    if isinstance(run.asked, Compound):
        raise InputError("only sums of probabilities over one condition can be bounded")
    if reason := run.knowledge.beyond_polytopes:
        raise InputError(f"there are no bounds, as {reason}")
    return None
