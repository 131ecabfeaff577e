"""With covariates: nuisance models fill in the cells, and each row's dual solution gives its score."""

from causal_frontend.compile.cells import BeyondOnePolytopeError
from causal_frontend.compile.question import Question
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.doubts import misfit_doubts, overlap_doubts, thin_notes
from causal_frontend.sampling.ends import Estimator
from causal_frontend.sampling.large_sample import estimated, method_notes, plan_of, with_interval
from causal_frontend.sampling.nuisance import FOLDS
from causal_frontend.sampling.resolution import estimate_range_notes, grids_to_estimate
from credalnet import Bounds, InputError, TooLargeError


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
    doubts += overlap_doubts(estimator, knowledge.states)
    shown = ", ".join(names if len(names) <= 12 else [*names[:10], f"{len(names) - 10:,} more"])
    models = " and ".join(sorted(source.nuisances.models)) or "plain frequencies"
    notes = [
        f"Estimated from {source.individuals:,} rows, given {shown}. This relies on there being no other "
        f"confounding than the graph shows, on overlap, and on models ({models}) that are close to the "
        "truth.",
        *method_notes(knowledge, estimator),
        *estimate_range_notes(knowledge, expression, grids, deadline),
        *doubts,
    ]
    repeats = f", for each of {source.nuisances.splits} splits" * (source.nuisances.splits > 1)
    plan = [
        f"Frequencies given the covariates were cross-fitted in {FOLDS} folds{repeats}.",
        *plan_of(estimator),
    ]
    plain = estimated(question, (ends[0].value, ends[1].value), "cross-fitting", notes, plan)
    if options.confidence is None:
        return plain
    thin = thin_notes(estimator, knowledge.states)
    return with_interval(question, plain, ends, estimator.fractions.limits, plain.method, plan, thin)
