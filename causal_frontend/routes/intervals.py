"""The large-sample interval of bounds that no single linear program gives."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from causal_frontend.compile.cells import BeyondOnePolytopeError
from causal_frontend.compile.fractions import Fractions
from causal_frontend.compile.question import Question
from causal_frontend.data.grids import Grid
from causal_frontend.data.people import People
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.reductions.grouping import Grouping
from causal_frontend.sampling.envelope import envelope_ends
from causal_frontend.sampling.large_sample import with_interval
from causal_frontend.sampling.resampling import numerical_ends
from causal_frontend.sampling.resolution import grids_to_estimate
from credalnet import Bounds, ImpossibleEvidenceError, NumericalError, TooLargeError
from credalnet.backend import Deadline, Interval


def envelope_interval(
    question: Question, plain: Bounds, grouping: Grouping, deadline: Deadline
) -> Bounds | None:
    """From the multipliers at the models that attain the ends."""
    knowledge, grids = question.knowledge, _grids(question)
    coarse, found = grouping.question, plain
    if knowledge.outcomes:
        if any(use.compared for use in grouping.uses.values()):
            return None
        coarse = grouping.coarse(grids, knowledge.people, deadline)
        found = grouping.solve(coarse, deadline.share(0.6), None)
    if (ends := envelope_ends(coarse, found, knowledge.people, grids, question.level, deadline)) is None:
        return None
    plan = [*plain.plan, "The standard errors come from the multipliers at the models that attain the ends."]
    return with_interval(question, plain, ends, _limits(question, grids), "envelope", plan)


def resampled_interval(
    question: Question, plain: Bounds, grouping: Grouping, deadline: Deadline
) -> Bounds | None:
    """By solving again under other weights, where that is quick and exact."""
    knowledge, grids = question.knowledge, _grids(question)

    def ends_at(people: People) -> Interval:
        # The scale keeps the weights from passing for counts.
        scaled = replace(people, weights=people.weights / people.weights.sum())
        least, most = grouping.on(grids, scaled, deadline.share(0.1))
        if least.interrupted or most.interrupted:
            raise KeyboardInterrupt
        if not (least.exact and most.exact):
            raise NumericalError("the bounds under other weights are not exact")
        return least.outer[0], most.outer[1]

    if not (plain.exact or knowledge.outcomes):
        return None
    try:
        ends, solves = numerical_ends(
            ends_at, knowledge.people, knowledge.graph.parents, question.options, deadline, solved=True
        )
    except (IncompatibleDataError, ImpossibleEvidenceError, NumericalError):
        return None  # which says nothing of the user's own data
    plan = [f"The bounds were solved for {solves} times, under other weights."]
    return with_interval(question, plain, ends, _limits(question, grids), "resampling", plan)


def _grids(question: Question) -> dict[str, Grid]:
    knowledge = question.knowledge
    with suppress(BeyondOnePolytopeError, TooLargeError):
        return grids_to_estimate(knowledge, question.expression, question.deadline)
    return knowledge.grids(knowledge.uses(question.expression))


def _limits(question: Question, grids: Mapping[str, Grid]) -> Interval:
    deadline = question.deadline.extended(0.5)
    with suppress(TooLargeError):
        return Fractions(question.knowledge.under((), deadline), question.expression, grids, deadline).limits
    return -np.inf, np.inf
