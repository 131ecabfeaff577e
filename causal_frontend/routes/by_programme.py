"""Compound queries, and knowledge that no one component holds: gaps, selection and spanning assumptions."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Compound, Query
from causal_frontend.options import EMCC_METHODS, AnswerOptions
from causal_frontend.programme import smaller
from causal_frontend.programme.question import Question, outer_only
from causal_frontend.routes.by_parts import by_parts
from causal_frontend.routes.fitted import UNCLOSED, require_counts
from causal_frontend.routes.run import Run, noted
from causal_frontend.routes.testing import COLUMNS, is_small, untested_note
from credalnet import (
    Bounds,
    ImpossibleEvidenceError,
    InputError,
    NumericalError,
    TimeLimitError,
    TooLargeError,
)
from credalnet.limits import Deadline
from credalnet.result import witnesses_of

Attempt = Callable[[float | None, Deadline], Bounds]  # at a level of confidence, or without

_NO_RUNS = "The polynomial programme makes no EMCC runs."
_GRACE = 1.0  # seconds past the limit for the query's own variables, without which nothing is known


def by_programme(run: Run) -> Bounds | None:
    sides = _has_sides(run)
    if not (sides or isinstance(run.asked, Compound)):
        return None
    if sides and run.options.method in EMCC_METHODS:
        reason = run.knowledge.beyond_polytopes or "an assumption or a table spans several components"
        raise InputError(f"EMCC does not apply, as {reason}; use method='auto'")
    if run.options.method in EMCC_METHODS:
        attempts: list[Attempt] = [partial(by_parts, run)]
    elif sides:
        subsets = smaller.subsets(run.knowledge, run.asked)
        attempts = [partial(_whole, run), *(partial(_on_fewer, run, kept) for kept in subsets)]
    else:
        attempts = [partial(_whole, run), partial(by_parts, run)]
    if (confidence := run.options.confidence) is None:
        return _best(attempts, None, run.deadline)[0]
    require_counts(run.knowledge)
    plain, needed = None, 1
    try:
        plain, needed = _best(attempts, None, run.deadline.share(0.4))
        notes = [*plain.notes]
    except (ImpossibleEvidenceError, IncompatibleDataError, NumericalError, TimeLimitError) as error:
        # An empty cell rules out in the sample what the population may well have.
        notes = [f"There are no plain bounds, as {str(error).partition(';')[0]}."]
    # Intervals that are intersected share the error rate.
    covering = _best(attempts[:needed], 1 - (1 - confidence) / needed, run.deadline)[0]
    interrupted = covering.interrupted or (plain is not None and plain.interrupted)
    covering = replace(covering, confidence=confidence, plain=plain, interrupted=interrupted)
    return noted(covering, notes + [UNCLOSED] * (covering.attained and not covering.exact))


def check_programme(knowledge: Knowledge, deadline: Deadline) -> None:
    run = Run(knowledge, Query("", "", (), ()), AnswerOptions(), deadline)
    if _has_sides(run):
        question = Question(knowledge, run.asked, run.options, lambda members: True, deadline)
        if not question.plain(deadline, refit=False).attained:
            deadline.check("looking for a model of the data")


def _has_sides(run: Run) -> bool:
    """Whether something is known that the components' polytopes do not hold."""
    knowledge = run.knowledge
    if knowledge.beyond_polytopes or not knowledge.links:
        return bool(knowledge.beyond_polytopes)
    try:
        return (
            None
            in knowledge.fit(run.deadline, refit=run.may_refit, may_clash=True, only=(), partly=True).targets
        )
    except TooLargeError:
        return True


def _whole(run: Run, confidence: float | None, deadline: Deadline) -> Bounds:
    knowledge = run.knowledge
    small = partial(is_small, knowledge, columns=COLUMNS, deadline=deadline)
    question = Question(knowledge, run.asked, run.options, small, deadline)
    if confidence is not None:
        return question.covering(confidence, deadline)
    notes = [*untested_note(knowledge, question.tested), *[_NO_RUNS] * (run.options.runs is not None)]
    return noted(question.plain(deadline, refit=run.may_refit), notes)


def _on_fewer(run: Run, kept: frozenset[str], confidence: float | None, deadline: Deadline) -> Bounds:
    knowledge = smaller.on(run.knowledge, kept, deadline)
    try:
        found = _whole(replace(run, knowledge=knowledge), confidence, deadline)
    except (IncompatibleDataError, ContradictionError) as error:
        raise NumericalError(str(error)) from None  # only the whole model is put to the test
    if found.refitted:
        raise NumericalError("a part of the model does not fit its data; use confidence")
    names = ", ".join(knowledge.graph.parents)
    plan = (f"An interval was proved for {names} alone, with the other variables hidden.",)
    return replace(outer_only(found, "none of the whole graph was found"), notes=(), plan=plan)


def _best(attempts: Sequence[Attempt], confidence: float | None, deadline: Deadline) -> tuple[Bounds, int]:
    """Makes the attempts in turn until the interval is exact. Also says how many that took."""
    results: list[Bounds] = []
    failures: list[Exception] = []
    for count, attempt in enumerate(attempts, start=1):
        own = deadline.share(1 if count == len(attempts) else 0.85 if count == 1 else 0.4)
        try:
            results.append(
                attempt(confidence, own if results or count == 1 else Deadline(own.remaining + _GRACE))
            )
        except (TimeLimitError, TooLargeError, NumericalError) as failure:
            failures.append(failure)
        except KeyboardInterrupt:
            if not results:
                raise
            results[0] = replace(results[0], interrupted=True)
        if results and (
            (best := _combined(results)).exact or best.interrupted or best.refitted or deadline.passed
        ):
            break
    if not results:
        raise failures[0]
    if failures and not (best.attained or best.exact):
        best = noted(best, [f"No model was found, as {failures[0]}."])
    return best, count


def _combined(results: Sequence[Bounds]) -> Bounds:
    if len(results) == 1:
        return results[0]
    low, high = max(each.outer[0] for each in results), min(each.outer[1] for each in results)
    models = [each for each in results if each.attained]
    whole = replace(
        (models or results)[0],
        plan=_distinct(each.plan for each in results),
        notes=_distinct(each.notes for each in models or results),
        method="+".join(_distinct(each.method.split("+") for each in results)),
        interrupted=any(each.interrupted for each in results),
    )
    if not models:
        low, high = min(low, high), max(low, high)
        return replace(whole, lower=low, upper=high, outer=(low, high))
    least, most = min(models, key=lambda each: each.lower), max(models, key=lambda each: each.upper)
    outer = min(low, least.lower), max(high, most.upper)
    return replace(
        whole, lower=least.lower, upper=most.upper, outer=outer, _witnesses=witnesses_of(least, most)
    )


def _distinct(groups: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for group in groups for text in group))
