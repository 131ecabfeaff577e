"""With covariates: nuisance models fill in the cells, and each row's dual solution gives its score."""

from collections.abc import Mapping
from contextlib import suppress

from causal_frontend.compile.cells import BeyondOnePolytopeError
from causal_frontend.compile.question import Question
from causal_frontend.data.grids import Grid
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.notes import Doubt, noted
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.diagnostics import diagnostics_of
from causal_frontend.sampling.doubts import Overlap, misfit_doubts, overlap_of
from causal_frontend.sampling.ends import Estimator
from causal_frontend.sampling.estimates import Ends
from causal_frontend.sampling.large_sample import estimated, method_notes, plan_of, with_interval
from causal_frontend.sampling.nuisance import FOLDS
from causal_frontend.sampling.resolution import (
    estimate_range_notes,
    grids_to_estimate,
    guessed_in,
    range_notes,
)
from causal_frontend.sampling.thin import allowing_for_thin_evidence
from credalnet import Bounds, ImpossibleEvidenceError, InputError, TooLargeError

_CANCELLED = (
    "the covariates have cancelled out, and the result is what it would be without them, as the "
    "assumption is about "
    "the whole population; to adjust for them, end it with 'given covariates'"
)


def by_cross_fitting(question: Question) -> Bounds:
    knowledge, expression, options, deadline = (
        question.knowledge,
        question.expression,
        question.options,
        question.deadline,
    )
    assert knowledge.covariates is not None
    if not question.any_method:
        raise InputError("with covariates the bounds are estimated in one way", "leave out method and runs")
    try:
        grids = grids_to_estimate(knowledge, expression, deadline)
        estimator = Estimator(knowledge, expression, grids, deadline, "fitted", int(options.seed))
    except (BeyondOnePolytopeError, TooLargeError) as error:
        raise InputError(
            "covariates need a question that leaves one small free polytope within each of their values, but "
            f"{error.cause}",
            "draw the covariates in the graph instead, cut with bins (--bins) if they are numeric, and leave "
            "out covariates",
        ) from None
    doubts = list(misfit_doubts(estimator, question.refit, options.confidence))
    ends, source, names = estimator.ends(), estimator.scorer.source, knowledge.covariates.names
    assert isinstance(source, CrossFitted)
    overlap, ranged = (
        overlap_of(estimator, ends, knowledge.states),
        estimate_range_notes(knowledge, expression, grids, deadline),
    )
    if not knowledge.bounds_poor_overlap:
        doubts += overlap.doubts()
    elif overlap.contexts:
        estimator = _bounding(question, grids, overlap)
        ends, ranged = (
            estimator.ends(),
            range_notes(knowledge, guessed_in(knowledge, knowledge.uses(expression))),
        )
        doubts.append(f"Poor overlap was bounded: {overlap.text}, so there the outcome may be anything.")
    if estimator.fractions.sides and _is_unadjusted(question, grids, ends):
        doubts.append(Doubt(_CANCELLED))
    shown = ", ".join(names if len(names) <= 12 else [*names[:10], f"{len(names) - 10:,} more"])
    models = " and ".join(sorted(source.nuisances.models)) or "plain frequencies"
    notes = [
        f"Estimated from {source.individuals:,} rows, given {shown}. This relies on there being no other "
        f"confounding than the graph shows, on overlap, and on models ({models}) that are close to the "
        "truth.",
        *method_notes(knowledge, estimator),
        *ranged,
        *doubts,
    ]
    repeats = f", for each of {source.nuisances.splits} splits" * (source.nuisances.splits > 1)
    plan = [
        f"Frequencies given the covariates were cross-fitted in {FOLDS} folds{repeats}.",
        *plan_of(estimator),
    ]
    ends, thin = allowing_for_thin_evidence(estimator, ends, question.level, knowledge.states)
    diagnostics = diagnostics_of(ends, knowledge, estimator)
    plain = estimated(question, (ends[0].value, ends[1].value), "cross-fitting", notes, plan, diagnostics)
    if options.confidence is None:
        return noted(plain, thin)
    return with_interval(
        question, plain, ends, estimator.fractions.limits, plain.method, plan, thin, diagnostics
    )


def _is_unadjusted(question: Question, grids: Mapping[str, Grid], ends: Ends) -> bool:
    """Whether the ends are those that the same assumptions give without the covariates."""
    with suppress(IncompatibleDataError, ImpossibleEvidenceError):
        crude = Estimator(question.knowledge, question.expression, grids, question.deadline).ends()
        return all(
            abs(one.value - other.value) <= 0.1 * one.error for one, other in zip(ends, crude, strict=True)
        )
    return False


def _bounding(question: Question, grids: Mapping[str, Grid], overlap: Overlap) -> Estimator:
    """No overlap is no data: the affected rows lose their frequencies in those contexts."""
    knowledge, seed = question.knowledge, int(question.options.seed)
    try:
        return Estimator(
            knowledge, question.expression, grids, question.deadline, "fitted", seed, overlap.contexts
        )
    except BeyondOnePolytopeError as error:
        raise InputError(
            f"the rows with poor overlap cannot be bounded, as then {error.cause}",
            "leave out on_poor_overlap (--on-poor-overlap)",
        ) from None
