"""A query that the graph identifies, from the frequencies of the variables that its formula needs."""

import numpy as np

from causal_frontend.compile.question import Question
from causal_frontend.identification.values import Observed
from causal_frontend.knowledge.testing import merged_note, testable, untested_note
from causal_frontend.language.query import limits_of
from credalnet import Bounds
from credalnet.backend import Deadline, no_witnesses


def by_formula(
    question: Question, deadline: Deadline, confidence: float | None, *, test: bool = True
) -> Bounds | None:
    if question.formula is None:
        return None
    knowledge, (formula, sample) = question.knowledge, question.formula
    # Nothing is refitted on this way, so a test could only refute.
    if tested := testable(knowledge, deadline) if test and not question.may_refit else []:
        knowledge.components.fit(deadline, refit=False, only=tested)
    notes = [*untested_note(knowledge, tested), *merged_note(knowledge, tested), *formula.words()]
    plan = [f"The formula reads the frequencies of {len(formula.variables):,} variables, as they are."]
    rate = confidence and (1 - confidence) / max(len(formula.frequencies), 1)
    low, high = np.clip(
        formula.ends(Observed(sample.counts.table, rate=rate)), *limits_of(question.query)
    ).tolist()
    if confidence is not None:
        plan.append("Each frequency has an exact interval, and all hold together.")
    elif not question.resolution.near(low, high):
        notes.append(
            "Some cells that the formula reads have no data; nothing was filled in, so it is a range."
        )
    if len(knowledge.samples) > 1 or knowledge.assumptions:
        notes.append(
            f"The formula reads {sample.label or 'the observations'} alone, and needs no assumption."
        )
    return Bounds(
        lower=low,
        upper=high,
        outer=(low, high),
        method="identification",
        notes=tuple(notes),
        plan=tuple(plan),
        attained=False,
        resolution=question.resolution,
        _witnesses=no_witnesses("it comes from a formula in the frequencies"),
    )
