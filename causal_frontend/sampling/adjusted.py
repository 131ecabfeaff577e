"""A question's estimator given the covariates, with all that a reader must know of it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from causal_frontend.compile.cells import BeyondOnePolytopeError, Contexts
from causal_frontend.compile.question import Question
from causal_frontend.data.grids import Grid
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.notes import Doubt
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.doubts import Overlap, misfit_doubts, overlap_of
from causal_frontend.sampling.ends import Estimator
from causal_frontend.sampling.estimates import Ends
from causal_frontend.sampling.large_sample import method_notes
from causal_frontend.sampling.resolution import (
    estimate_range_notes,
    grids_to_estimate,
    guessed_in,
    range_notes,
)
from credalnet import ImpossibleEvidenceError, InputError, TooLargeError

_CANCELLED = (
    "the covariates have cancelled out, and the result is what it would be without them, as the assumption "
    "is about the whole population; to adjust for them, end it with 'given covariates'"
)


class Adjusted(NamedTuple):
    estimator: Estimator
    source: CrossFitted
    ends: Ends
    overlap: Overlap
    notes: list[str]


def adjusted(question: Question) -> Adjusted:
    knowledge, expression, deadline = question.knowledge, question.expression, question.deadline
    if not question.any_method:
        raise InputError("with covariates the bounds are estimated in one way", "leave out method and runs")
    try:
        grids = grids_to_estimate(knowledge, expression, deadline)
        estimator = _estimator(question, grids)
    except (BeyondOnePolytopeError, TooLargeError) as error:
        raise InputError(
            "covariates need a question that leaves one small free polytope within each of their values, but "
            f"{error.cause}",
            "draw the covariates in the graph instead, cut with bins (--bins) if they are numeric, and leave "
            "out covariates",
        ) from None
    doubts = list(misfit_doubts(estimator, question.refit, question.options.confidence))
    ends = estimator.ends()
    overlap = overlap_of(estimator, ends, knowledge.states)
    if knowledge.bounds_poor_overlap and overlap.contexts:
        estimator = _bounding(question, grids, overlap)
        ends = estimator.ends()
        notes = range_notes(knowledge, guessed_in(knowledge, knowledge.uses(expression)))
        doubts.append(f"Poor overlap was bounded: {overlap.text}, so there the outcome may be anything.")
    else:
        notes = estimate_range_notes(knowledge, expression, grids, deadline)
        doubts += overlap.doubts()
    if estimator.fractions.sides and estimator.family.free and _is_crude(question, grids, ends):
        doubts.append(Doubt(_CANCELLED))
    source = estimator.scorer.source
    assert isinstance(source, CrossFitted)
    notes = [_reliance(question, source), *method_notes(knowledge, estimator), *notes, *doubts]
    return Adjusted(estimator, source, ends, overlap, notes)


def _estimator(question: Question, grids: Mapping[str, Grid], unreached: Contexts = frozenset()) -> Estimator:
    seed = int(question.options.seed)
    return Estimator(
        question.knowledge, question.expression, grids, question.deadline, "fitted", seed, unreached
    )


def _reliance(question: Question, source: CrossFitted) -> str:
    assert question.knowledge.covariates is not None
    names = question.knowledge.covariates.names
    shown = ", ".join(names if len(names) <= 12 else [*names[:10], f"{len(names) - 10:,} more"])
    models = " and ".join(sorted(source.nuisances.models)) or "plain frequencies"
    return (
        f"Estimated from {source.individuals:,} rows, given {shown}. This relies on there being no other "
        f"confounding than the graph shows, on overlap, and on models ({models}) that are close to the truth."
    )


def _is_crude(question: Question, grids: Mapping[str, Grid], ends: Ends) -> bool:
    """Whether the ends are those that the same assumptions give without the covariates."""
    with suppress(IncompatibleDataError, ImpossibleEvidenceError):
        crude = Estimator(question.knowledge, question.expression, grids, question.deadline).ends()
        return all(abs(a.value - b.value) <= 0.1 * a.error for a, b in zip(ends, crude, strict=True))
    return False


def _bounding(question: Question, grids: Mapping[str, Grid], overlap: Overlap) -> Estimator:
    """No overlap is no data: the affected rows lose their frequencies in those contexts."""
    try:
        return _estimator(question, grids, overlap.contexts)
    except BeyondOnePolytopeError as error:
        raise InputError(
            f"the rows with poor overlap cannot be bounded, as then {error.cause}",
            "leave out on_poor_overlap (--on-poor-overlap)",
        ) from None
