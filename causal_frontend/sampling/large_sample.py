"""The large-sample interval around any route's bounds, from the influence functions of their ends."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from causal_frontend.compile.cells import BeyondOnePolytopeError
from causal_frontend.compile.digits import searched
from causal_frontend.compile.question import Question
from causal_frontend.data.people import People
from causal_frontend.identification.values import Observed
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import limits_of
from causal_frontend.sampling.diagnostics import Diagnostics, EstimatedBounds, diagnostics_of
from causal_frontend.sampling.ends import Estimator
from causal_frontend.sampling.estimates import Ends, covering
from causal_frontend.sampling.resampling import numerical_ends
from causal_frontend.sampling.resolution import grids_to_estimate
from causal_frontend.sampling.thin import allowing_for_thin_evidence, steadied
from credalnet import (
    Bounds,
    CredalNetError,
    TooLargeError,
)
from credalnet.backend import Interval, no_witnesses

_FAR_WIDER = 2.0  # times the excess width
_FEW_ROWS = 64
_NEAR = 0.5  # standard errors


def sampled_estimator(question: Question) -> Estimator | None:
    """None unless the question is a linear program whose costs and targets are products of frequencies."""
    knowledge, expression, deadline = question.knowledge, question.expression, question.deadline
    try:
        grids = grids_to_estimate(knowledge, expression, deadline)
        return Estimator(knowledge, expression, grids, deadline, "sampled", int(question.options.seed))
    except (BeyondOnePolytopeError, TooLargeError):
        return None


def dual_interval(question: Question, plain: Bounds, estimator: Estimator) -> Bounds:
    """By the envelope theorem, from the dual solutions."""
    ends, knowledge = estimator.ends(question.options.confidence), question.knowledge
    ends, thin = allowing_for_thin_evidence(estimator, ends, question.level, knowledge.states)
    notes, limits = [*method_notes(knowledge, estimator), *thin], estimator.fractions.limits
    return with_interval(
        question,
        plain,
        ends,
        limits,
        "dual bounds",
        plan_of(estimator),
        notes,
        diagnostics_of(ends, knowledge, estimator),
    )


def formula_interval(question: Question, plain: Bounds) -> Bounds:
    """By the delta method on the formula that identifies the query."""
    assert question.formula is not None
    knowledge, (formula, sample) = question.knowledge, question.formula
    number = list(knowledge.tables).index(sample)

    def ends_at(people: People) -> Interval:
        rows = people.source == number
        codes = np.array([people.cells[name][rows] for name in formula.variables], np.intp).reshape(
            -1, rows.sum()
        )
        counts = replace(
            sample.counts, columns=formula.variables, codes=codes.T, weights=people.weights[rows]
        )
        return formula.ends(Observed(counts.table))

    ends, _ = numerical_ends(
        ends_at, knowledge.people, formula.variables, question.options, question.deadline, solved=False
    )
    plan = [*plain.plan, "The standard errors are the delta method's."]
    return with_interval(question, plain, ends, limits_of(question.query), plain.method, plan)


def is_sharp(estimator: Estimator, plain: Bounds) -> bool:
    """Whether the dual bounds lose next to nothing. They may merge hidden causes, or say less of gaps."""
    low, high = estimator.ends()
    slack = plain.resolution.at
    return all(
        end.value == reached or sign * (reached - end.value) <= _NEAR * end.error + slack(reached)
        for sign, end, reached in zip((1, -1), (low, high), plain.outer, strict=True)
    )


def with_interval(
    question: Question,
    plain: Bounds,
    ends: Ends,
    limits: Interval,
    method: str,
    plan: Iterable[str],
    notes: Iterable[str] = (),
    diagnostics: Diagnostics | None = None,
) -> Bounds:
    confidence, ends = question.level, (steadied(ends[0]), steadied(ends[1]))
    low, high = covering(ends, limits, confidence)
    notes = [*plain.notes, *question.knowledge.people.design.notes(), *notes]
    if any(end.is_open(confidence) for end in ends):
        notes.append("A denominator, or the chance of a condition, may be zero, which leaves an end open.")
    elif ends[0].value == ends[1].value and not (ends[0].error or ends[1].error):
        notes.append(
            "What the query reads does not vary in the sample, so its sampling error cannot be estimated."
        )
    diagnostics = diagnostics or diagnostics_of(ends, question.knowledge, None)
    found = estimated(
        question, (min(low, plain.lower), max(high, plain.upper)), method, notes, plan, diagnostics
    )
    return replace(found, confidence=confidence, plain=plain)


def estimated(
    question: Question,
    ends: Interval,
    method: str,
    notes: Iterable[str],
    plan: Iterable[str],
    diagnostics: Diagnostics,
) -> Bounds:
    return EstimatedBounds(
        diagnostics=diagnostics,
        lower=ends[0],
        upper=ends[1],
        outer=ends,
        method=method,
        notes=tuple(dict.fromkeys(notes)),
        plan=tuple(plan),
        estimated=True,
        resolution=searched(question.resolution) if max(map(abs, ends)) > 1e-3 else question.resolution,
        _witnesses=no_witnesses("they are estimates"),
    )


def method_notes(knowledge: Knowledge, estimator: Estimator) -> Iterator[str]:
    if estimator.merged:
        yield "Several hidden causes were merged into one, which can widen the bounds."
    if estimator.apart > 1:
        yield "The parts of the query were bounded one by one, which can widen the bounds."
    if estimator.family.relaxed:
        yield (
            "Confounding was limited for the outcome's marginals, not its whole types, which can widen "
            "the bounds."
        )
    if estimator.fractions.sides:
        yield (
            "An assumed average is of the whole population. To make it hold at each covariate value, end "
            "it with "
            "'given covariates'."
        )
    if knowledge.covariates and len(knowledge.people.samples) > 1:
        yield "The estimate is for the people of the first table; the others were weighted to resemble them."


def plan_of(estimator: Estimator) -> list[str]:
    blocks, bases = (
        estimator.family.blocks,
        [each for block in estimator.scorer.programs for each in block.bases],
    )
    rows, columns = (sum(block.matrix.shape[axis] for block in blocks) for axis in (0, 1))
    sizes = [
        f"{len(grid.points)} for {name}"
        for name, grid in estimator.factors.grids.items()
        if len(grid.points) > 1
    ]
    return [
        "The query is a formula in the frequencies."
        if not bases
        else f"A linear program of {rows:,} rows and {columns:,} columns gave {sum(map(len, bases)):,} dual "
        "solutions.",
        *([f"States stand for numeric values: {', '.join(sizes)}."] if sizes else []),
    ]


def narrower_notes(question: Question, found: Bounds) -> list[str]:
    """Points to the large-sample interval where it is far narrower. Only a small one is worked out to see."""
    knowledge, confidence, plain = question.knowledge, found.confidence, found.plain
    if confidence is None or plain is None or found.interrupted:
        return []
    width = plain.outer[1] - plain.outer[0]
    excess = found.outer[1] - found.outer[0] - width
    # Wald's interval for a difference of two probabilities is at most about this wide.
    usual = 0 if knowledge.outcomes else max(4 / np.sqrt(knowledge.people.weights.sum()), 0.01)
    if not excess > _FAR_WIDER * usual:
        return []
    verb, other = "may be", 2 * usual
    if knowledge.outcomes or len(knowledge.people) <= _FEW_ROWS:
        with suppress(CredalNetError):
            if estimator := sampled_estimator(question):
                low, high = covering(estimator.ends(confidence), estimator.fractions.limits, confidence)
                verb, other = "is", high - low - width
    note = (
        f"This interval holds in samples of any size. The large-sample one {verb} far narrower; "
        "ask for it with asymptotic (--asymptotic)."
    )
    return [note] if excess > _FAR_WIDER * other else []
