"""Covariates, large-sample intervals and numeric outcomes."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from causal_frontend.estimation.cohort import Cohort
from causal_frontend.estimation.crossfit import FOLDS, CrossFitted
from causal_frontend.estimation.doubts import misfit_doubts, overlap_doubts, thin_notes
from causal_frontend.estimation.ends import Estimator
from causal_frontend.estimation.estimates import Ends, covering, critical
from causal_frontend.estimation.factors import BeyondOnePolytopeError
from causal_frontend.estimation.grids import Grid
from causal_frontend.estimation.question import Question
from causal_frontend.estimation.resampling import resampled
from causal_frontend.estimation.resolution import estimate_range_notes, grids_to_estimate
from causal_frontend.language.query import Query
from causal_frontend.routes.by_grouping import Grouping, Solve
from causal_frontend.routes.by_identification import by_identification
from causal_frontend.routes.run import Run, noted
from credalnet import Bounds, CredalNetError, DataWarning, InputError, TooLargeError
from credalnet.arrays import Floats
from credalnet.compound.arithmetic import Interval
from credalnet.limits import Deadline
from credalnet.result import no_witnesses

_NO_MODELS = no_witnesses("they are estimates")
_LARGE_SAMPLE = "The interval holds in large samples of independent rows."
_FAR_WIDER = 2.0  # times the excess width
_FEW_ROWS = 64


def by_estimation(run: Run, solve: Solve) -> Bounds | None:
    """`solve` answers a run by the other routes."""
    knowledge, options = run.knowledge, run.options
    cohort = knowledge if isinstance(knowledge, Cohort) else None
    if options.asymptotic and options.confidence is None:
        run = replace(run, options=(options := replace(options, confidence=0.95)))
    if cohort and cohort.covariates:
        return _adjusted(cohort, run)
    if options.asymptotic or (cohort and cohort.weighted and options.confidence is not None):
        return _large_sample(cohort or Cohort(knowledge), run, solve)
    if cohort and cohort.outcomes:
        found = Grouping(cohort, run.asked.text, options, run.deadline, solve).bounds()
    elif options.confidence is not None:
        found = solve(run)
    else:
        return None
    return noted(found, _narrower_notes(run, found))


def _adjusted(cohort: Cohort, run: Run) -> Bounds:
    options, text, confidence = run.options, run.asked.text, run.options.confidence
    assert cohort.covariates is not None
    if options.method != "auto" or options.runs is not None:
        raise InputError("with covariates the bounds are estimated in one way; leave out method and runs")
    try:
        grids = grids_to_estimate(cohort, text, run.deadline)
        estimator = Estimator(cohort, text, grids, run.deadline, "fitted", int(options.seed))
    except (BeyondOnePolytopeError, TooLargeError) as error:
        raise InputError(
            "covariates need a question that leaves one small free polytope within each of their values, but "
            f"{str(error).partition(';')[0]}; draw the covariates in the graph instead, cut with bins "
            "(--bins) if they are numeric, and leave out covariates"
        ) from None
    doubts = list(misfit_doubts(estimator, cohort.refit, confidence))
    ends, source, names = estimator.ends(), estimator.scorer.source, cohort.covariates.names
    assert isinstance(source, CrossFitted)
    doubts += overlap_doubts(estimator, cohort.states)
    shown = ", ".join(names if len(names) <= 12 else [*names[:10], f"{len(names) - 10:,} more"])
    notes = [
        f"Estimated from {source.size:,} rows, given {shown}. This relies on there being no other "
        "confounding than the graph shows, on overlap, and on models "
        f"({_listed(source.models)}) that are close to the truth.",
        *_method_notes(cohort, estimator),
        *estimate_range_notes(cohort, text, grids, run.deadline),
    ]
    repeats = f", for each of {source.splits} splits" * (source.splits > 1)
    plan = [f"Frequencies given the covariates were cross-fitted in {FOLDS} folds{repeats}."]
    plain = _estimate(
        (ends[0].value, ends[1].value), "cross-fitting", notes, [*plan, *_plan(estimator, grids)]
    )
    plain = _doubted(plain, doubts)
    if confidence is None:
        return plain
    low, high = covering(ends, estimator.question.limits, confidence)
    notes = [
        *plain.notes,
        _LARGE_SAMPLE,
        *thin_notes(estimator, cohort.states),
        *_end_notes(ends, confidence),
    ]
    return replace(
        plain,
        lower=low,
        upper=high,
        outer=(low, high),
        confidence=confidence,
        plain=plain,
        notes=tuple(notes),
    )


def _large_sample(cohort: Cohort, run: Run, solve: Solve) -> Bounds:
    options, confidence, text = run.options, run.options.confidence, run.asked.text
    assert confidence is not None
    if not cohort.weighted and (cohort.people.weights != np.rint(cohort.people.weights)).any():
        raise InputError(
            "confidence needs counts of individuals, but these are not whole numbers; give the raw counts, "
            "or name a column of sampling weights in weights (--weights)"
        )
    estimator, several = None, cohort.model.kind == "semi-Markovian"
    counted = isinstance(run.asked, Query) and not (cohort.weighted or cohort.beyond_polytopes)
    if several and counted and (found := by_identification(run)):
        return found
    grids = cohort.grids(cohort.uses(text))
    with suppress(BeyondOnePolytopeError, TooLargeError):
        grids = grids_to_estimate(cohort, text, run.deadline)
        estimator = Estimator(cohort, text, grids, run.deadline, "sampled", int(options.seed))
    if estimator is None and counted and not several and (found := by_identification(run)):
        return found
    doubts = list(misfit_doubts(estimator, cohort.refit, confidence)) if estimator else []
    # A sample may miss the model by noise, which is no error here.
    grouping = Grouping(
        cohort.tolerant(), text, replace(options, confidence=None, asymptotic=False), run.deadline, solve
    )
    share = run.deadline.share(0.4)
    if cohort.outcomes:
        plain = replace(grouping, deadline=share).bounds()
    else:
        plain = solve(Run(grouping.cohort, run.asked, grouping.options, share))
    notes = [*plain.notes, _LARGE_SAMPLE]
    if estimator and not (plain.identified and estimator.merged):
        ends = estimator.ends(confidence)
        low, high = covering(ends, estimator.question.limits, confidence)
        method, plan = "dual bounds", _plan(estimator, grids)
        notes += [
            *_method_notes(cohort, estimator),
            *thin_notes(estimator, cohort.states),
            *_end_notes(ends, confidence),
        ]
    else:
        (low, high), solves = _by_solves(grouping, grids, plain, confidence)
        method, plan = "resampling", [f"The bounds were solved for {solves} times, under random weights."]
    found = _estimate((min(low, plain.lower), max(high, plain.upper)), method, notes, plan)
    return _doubted(replace(found, confidence=confidence, plain=plain), doubts)


def _by_solves(
    grouping: Grouping, grids: dict[str, Grid], plain: Bounds, confidence: float
) -> tuple[Interval, int]:
    cohort, deadline = grouping.cohort, grouping.deadline

    def ends_at(weights: Floats) -> Interval:
        # The scale keeps the weights from passing for counts.
        least, most = grouping.on(grids, replace(cohort.people, weights=weights / weights.sum()))
        if least.interrupted or most.interrupted:
            raise KeyboardInterrupt
        if not (least.exact and most.exact):
            raise refusal
        return least.outer[0], most.outer[1]

    refusal = InputError(
        "a large-sample interval needs bounds that are quick to find exactly, and these are not; "
        "raise time_limit (--time-limit), or "
        + (
            "leave out confidence"
            if cohort.weighted
            else "leave out asymptotic, for the finite-sample interval"
        )
    )
    if not (plain.exact or cohort.outcomes):
        raise refusal
    (low, high), solves = resampled(ends_at, cohort.people, confidence, int(grouping.options.seed), deadline)
    limits = -np.inf, np.inf
    with suppress(TooLargeError):
        limits = Question(cohort.under((), deadline), grouping.text, grids, Deadline(None)).limits  # type: ignore[arg-type]
    return (max(low, limits[0]), min(high, limits[1])), solves


def _method_notes(cohort: Cohort, estimator: Estimator) -> Iterable[str]:
    if estimator.merged:
        yield "Several hidden causes were merged into one, which can widen the bounds."
    if estimator.apart > 1:
        yield "The parts of the query were bounded one by one, which can widen the bounds."
    if estimator.question.sides:
        yield "An assumed average is of the whole population, and need not hold at each covariate value."
    if cohort.covariates and len(cohort.people.samples) > 1:
        yield "The estimate is for the people of the first table; the others were weighted to resemble them."


def _end_notes(ends: Ends, confidence: float) -> Iterable[str]:
    if any(end.footing < critical(confidence) for end in ends):
        yield "A denominator, or the chance of a condition, may be zero, which leaves an end open."
    elif ends[0].value == ends[1].value and not (ends[0].error or ends[1].error):
        yield "What the query reads does not vary in the sample, so its sampling error cannot be estimated."


def _plan(estimator: Estimator, grids: dict[str, Grid]) -> list[str]:
    bases, (rows, columns) = estimator.scorer.bases, estimator.programme.matrix.shape
    sizes = [f"{len(grid.points)} for {name}" for name, grid in grids.items() if len(grid.points) > 1]
    return [
        "The query is a formula in the frequencies."
        if bases is None
        else f"A linear program of {rows:,} rows and {columns:,} columns gave {len(bases):,} dual solutions.",
        *([f"States stand for numeric values: {', '.join(sizes)}."] if sizes else []),
    ]


def _listed(models: Iterable[str]) -> str:
    return " and ".join(sorted(models)) or "plain frequencies"


def _estimate(ends: Interval, method: str, notes: Iterable[str], plan: Iterable[str]) -> Bounds:
    return Bounds(
        lower=ends[0],
        upper=ends[1],
        outer=ends,
        method=method,
        notes=tuple(dict.fromkeys(notes)),
        plan=tuple(plan),
        estimated=True,
        _witnesses=_NO_MODELS,
    )


def _doubted(found: Bounds, doubts: list[str]) -> Bounds:
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=8)
    return replace(found, notes=(*found.notes, *doubts))


def _narrower_notes(run: Run, found: Bounds) -> list[str]:
    """Points to the large-sample interval where it is far narrower. Only a small one is worked out to see."""
    confidence, plain, text = run.options.confidence, found.plain, run.asked.text
    if confidence is None or plain is None or found.interrupted:
        return []
    cohort = run.knowledge if isinstance(run.knowledge, Cohort) else Cohort(run.knowledge)
    width = plain.outer[1] - plain.outer[0]
    excess = found.outer[1] - found.outer[0] - width
    # Wald's interval for a difference of two probabilities is at most about this wide.
    usual = 0 if cohort.outcomes else max(4 / np.sqrt(cohort.people.weights.sum()), 0.01)
    if not excess > _FAR_WIDER * usual:
        return []
    verb, other = "may be", 2 * usual
    if cohort.outcomes or len(cohort.people) <= _FEW_ROWS:
        with suppress(CredalNetError):
            grids = grids_to_estimate(cohort, text, run.deadline)
            estimator = Estimator(cohort, text, grids, run.deadline, "sampled")
            low, high = covering(estimator.ends(confidence), estimator.question.limits, confidence)
            verb, other = "is", high - low - width
    note = (
        f"This interval holds in samples of any size. The large-sample one {verb} far narrower; "
        "ask for it with asymptotic (--asymptotic)."
    )
    return [note] if excess > _FAR_WIDER * other else []
