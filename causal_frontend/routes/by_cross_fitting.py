"""With covariates: nuisance models fill in the cells, and each row's dual solution gives its score."""

from causal_frontend.compile.question import Question
from causal_frontend.notes import noted
from causal_frontend.sampling.adjusted import adjusted
from causal_frontend.sampling.diagnostics import diagnostics_of
from causal_frontend.sampling.large_sample import estimated, plan_of, with_interval
from causal_frontend.sampling.nuisance import FOLDS
from causal_frontend.sampling.thin import allowing_for_thin_evidence
from credalnet import Bounds


def by_cross_fitting(question: Question) -> Bounds:
    (estimator, source, ends, _, notes), knowledge = adjusted(question), question.knowledge
    repeats = f", for each of {source.nuisances.splits} splits" * (source.nuisances.splits > 1)
    plan = [
        f"Frequencies given the covariates were cross-fitted in {FOLDS} folds{repeats}.",
        *plan_of(estimator),
    ]
    ends, thin = allowing_for_thin_evidence(estimator, ends, question.level, knowledge.states)
    diagnostics = diagnostics_of(ends, knowledge, estimator)
    plain = estimated(question, (ends[0].value, ends[1].value), "cross-fitting", notes, plan, diagnostics)
    if question.options.confidence is None:
        return noted(plain, thin)
    return with_interval(
        question, plain, ends, estimator.fractions.limits, plain.method, plan, thin, diagnostics
    )
