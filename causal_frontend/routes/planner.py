"""The planner: a query's routes and reductions, their time, and what is left if they stop short."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from causal_frontend.compile.digits import digit_notes, resolution_of, to_its_digits
from causal_frontend.compile.question import Attempt, Kind, Question, has_side_constraints
from causal_frontend.emcc.batches import first_fit
from causal_frontend.emcc.pool import NoModelError
from causal_frontend.emcc.record import BoundsWithRuns
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Expression, Query
from causal_frontend.notes import Unconfirmed, noted
from causal_frontend.options import EMCC_METHODS, AnswerOptions
from causal_frontend.reductions.grouping import Grouping
from causal_frontend.reductions.parts import by_parts
from causal_frontend.reductions.projection import by_fitted_projection, by_projections
from causal_frontend.reductions.results import around, as_estimate, intersected
from causal_frontend.reductions.subsets import on_subset, subsets
from causal_frontend.reductions.types import for_whole_types
from causal_frontend.routes.by_columns import by_columns
from causal_frontend.routes.by_cross_fitting import by_cross_fitting
from causal_frontend.routes.by_emcc import by_emcc
from causal_frontend.routes.by_formula import by_formula
from causal_frontend.routes.by_mapping import by_mapping
from causal_frontend.routes.by_programme import by_programme, require_a_model
from causal_frontend.routes.by_transport import by_transport
from causal_frontend.routes.identified import by_identification, with_formula
from causal_frontend.routes.intervals import envelope_interval, resampled_interval
from causal_frontend.sampling.doubts import misfit_doubts
from causal_frontend.sampling.large_sample import (
    dual_interval,
    formula_interval,
    is_sharp,
    narrower_notes,
    sampled_estimator,
)
from credalnet import (
    Bounds,
    CredalNetError,
    ImpossibleEvidenceError,
    InputError,
    NumericalError,
    TimeLimitError,
    TooLargeError,
)
from credalnet.backend import Deadline

_OVERTIME = 0.6  # seconds past the limit for the query's own variables, without which nothing is known
_UNCLOSED = "The search did not close, so only the proved interval is sure to have the confidence."
_RELAXED = "The interval leaves out some of what the bounds use, so it is wider than it need be."
_FINITE = "The bounds gave no slopes for a large-sample interval, so this is the one for samples of any size."


class Step(NamedTuple):
    """A route or a reduction, which returns None where it does not apply, and its share of the time left."""

    attempt: Attempt
    share: float = 1.0
    overtime: bool = False


# For one sum of products, in the order in which they are tried.
ROUTES = by_identification, by_emcc, by_columns, by_mapping


def answer(
    knowledge: Knowledge, expression: Expression, options: AnswerOptions, deadline: Deadline
) -> Bounds:
    if options.asymptotic and options.confidence is None:
        options = replace(options, confidence=0.95)
    resolution = resolution_of(expression, knowledge.states)
    question = Question(knowledge, expression, options, deadline, knowledge.refit, resolution)
    if options.confidence is not None:
        knowledge.require_a_sample()
    if knowledge.covariates:
        found = by_cross_fitting(question)
    elif options.confidence is None:
        found = solve(question, deadline, None)
    elif options.asymptotic or not knowledge.is_simple_sample:
        found = _large_sample(question)
    else:
        found = _finite_sample(question, options.confidence)
    return _labelled(found, question)


def check(knowledge: Knowledge, deadline: Deadline) -> None:
    """The merged model can prove that the data are incompatible, and only a run of EM that they are not."""
    if has_side_constraints(knowledge, deadline, refit=False):
        require_a_model(knowledge, deadline)
    for component in knowledge.components.fit(deadline, refit=False, partly=True).components.values():
        if len(component.causes) > 1:
            first_fit(knowledge, component, deadline, refit=False)


def solve(question: Question, deadline: Deadline, confidence: float | None) -> Bounds:
    return _Plan(question, deadline, confidence, math.inf if confidence is None else 1).bounds()


def _finite_sample(question: Question, confidence: float) -> Bounds:
    """The plain bounds, and then the same ways again with intervals in place of the frequencies."""
    first, plain = _Plan(question, question.deadline.share(0.4), None), None
    try:
        plain = first.bounds()
        notes = [*plain.notes]
    except (ImpossibleEvidenceError, IncompatibleDataError, NumericalError, TimeLimitError) as error:
        # An empty cell rules out in the sample what the population may well have.
        notes = [f"There are no plain bounds, as {error.cause}."]
    if plain is not None and plain.interrupted:
        raise KeyboardInterrupt
    proofs = 1 if question.kind is Kind.NUMERIC else max(first.answers, 1)
    found = noted(_widened(question, confidence, plain, proofs), notes)
    return noted(found, narrower_notes(question, found))


def _widened(question: Question, confidence: float, plain: Bounds | None, proofs: int) -> Bounds:
    # Intervals that are intersected share the error rate.
    covering = _Plan(question, question.deadline, 1 - (1 - confidence) / proofs, proofs).bounds()
    if plain is not None and not plain.refitted and (plain.attained or not covering.attained):
        covering = around(covering, plain)
    unclosed = covering.attained and not covering.exact
    return noted(replace(covering, confidence=confidence, plain=plain), [_UNCLOSED] * unclosed)


def _large_sample(question: Question) -> Bounds:
    knowledge, deadline, options = question.knowledge, question.deadline, question.options
    # A sample may miss the model by noise, which is no error here.
    plain = replace(question, options=replace(options, confidence=None, asymptotic=False), refit=True)
    has_formula = knowledge.is_discrete and not knowledge.beyond_polytopes and isinstance(plain.asked, Query)
    several = knowledge.model.kind == "semi-Markovian"
    estimator = None if several and has_formula and question.formula else sampled_estimator(question)
    if estimator is None and has_formula and (found := by_formula(question, deadline, None)):
        return formula_interval(question, found)
    doubts = list(misfit_doubts(estimator, question.refit, options.confidence)) if estimator else []
    found = solve(plain, deadline.share(0.4), None)
    dual = dual_interval(question, found, estimator) if estimator else None
    if estimator and dual and is_sharp(estimator, found):
        return noted(dual, doubts)
    grouping = Grouping(plain, solve)
    attempts = [partial(envelope_interval, question, found, grouping)]
    if dual is None or found.identified:
        attempts.append(partial(resampled_interval, question, found, grouping))
    for attempt in attempts:
        with suppress(TimeLimitError):
            if interval := attempt(deadline.share(0.6)):
                return noted(interval, doubts)
    if dual:
        return noted(dual, [*doubts, _RELAXED])
    if not knowledge.is_simple_sample:
        raise InputError(
            "a large-sample interval needs bounds that are found exactly in the time, and these were not",
            "raise time_limit (--time-limit), or leave out confidence",
        )
    assert options.confidence is not None
    return noted(_widened(question, options.confidence, found, 1), [_FINITE, *found.notes])


@dataclass
class _Plan:
    """One pass at a query. Running out of time or of room is an outcome here, and never a verdict."""

    question: Question
    deadline: Deadline
    confidence: float | None
    most_answers: float = math.inf  # that may be intersected
    answers: int = 0
    best: Bounds | None = None
    setbacks: list[CredalNetError] = field(default_factory=list)

    def bounds(self) -> Bounds:
        question, kind = self.question, self.question.kind
        if kind is Kind.NUMERIC:
            return self._numeric()
        if kind is Kind.MULTILINEAR:
            return self._multilinear()
        if kind is Kind.POLYNOMIAL:
            if question.options.method in EMCC_METHODS:
                reason = (
                    question.knowledge.beyond_polytopes or "an assumption or a table spans several components"
                )
                raise InputError(f"EMCC does not apply, as {reason}", "use method='auto'")
            reductions: list[Attempt] = [partial(on_subset, by_programme, kept) for kept in subsets(question)]
        else:
            reductions = [partial(by_parts, solve)]
        if question.options.method not in EMCC_METHODS:
            self._take(Step(by_programme, 0.85 if reductions else 1), NumericalError)
        if not (self.best and self.best.refitted):
            shares = (1 if each is reductions[-1] else 0.4 for each in reductions)
            steps = [
                Step(each, share, self.best is None) for each, share in zip(reductions, shares, strict=True)
            ]
            self._narrow(steps, NumericalError)
        return self._outcome()

    def _multilinear(self) -> Bounds:
        """An interval for any model. Only a method that was asked for by name can be refused for its size."""
        for route in ROUTES:
            self._take(Step(route), NoModelError)
            too_large = [each for each in self.setbacks if isinstance(each, TooLargeError)]
            if too_large and not self.question.any_method:
                raise too_large[0]
            if self.best or len(too_large) < len(self.setbacks):
                break
        if self.best is None:
            steps = partial(by_formula, test=False), by_projections
            self._narrow((Step(each, overtime=True) for each in steps), NoModelError)
        elif self.confidence is None and self.best.attained and not isinstance(self.best, BoundsWithRuns):
            self._narrow([Step(by_fitted_projection, overtime=True)], NoModelError)
        return with_formula(self.question, self._outcome())

    def _numeric(self) -> Bounds:
        grouping = Grouping(self.question, solve)
        stages = grouping.stages() if self.confidence is None else [grouping.covering]
        self._narrow(map(Step, [by_transport, *stages]), NoModelError)
        found = self._outcome()
        return noted(found, grouping.range_notes(found, self.deadline))

    def _narrow(self, steps: Iterable[Step], tolerated: type[CredalNetError]) -> None:
        for step in steps:
            if self.answers >= self.most_answers or (
                self.best and (self.best.exact or self.best.interrupted)
            ):
                return
            if step.overtime or self.best is None or not self.deadline.passed:
                self._take(step, tolerated)

    def _take(self, step: Step, tolerated: type[CredalNetError]) -> None:
        share = self.deadline.share(step.share)
        try:
            found = step.attempt(
                self.question, share.extended(_OVERTIME) if step.overtime else share, self.confidence
            )
        except (TimeLimitError, TooLargeError, tolerated) as setback:
            self.setbacks.append(setback)
        except KeyboardInterrupt:
            if self.best is None:
                raise
            self.best = replace(self.best, interrupted=True)
        else:
            if found is not None:
                self._keep(found)

    def _keep(self, found: Bounds) -> None:
        if self.question.kind is not Kind.NUMERIC:
            found = for_whole_types(self.question, found)
        if self.best is None and self.setbacks and not (found.attained or found.exact):
            found = noted(found, [f"No model was found, as {self._reason()}."])
        found = to_its_digits(found)
        self.best = found if self.best is None else to_its_digits(intersected(self.best, found))
        self.answers += 1

    def _reason(self) -> CredalNetError:
        """With more time there might have been an answer, so that comes before any refusal."""
        return next((each for each in self.setbacks if isinstance(each, TimeLimitError)), self.setbacks[0])

    def _outcome(self) -> Bounds:
        if self.best is None:
            raise self._reason()
        return self.best


def _labelled(bounds: Bounds, question: Question) -> Bounds:
    knowledge, model = question.knowledge, question.knowledge.model
    if bounds.refitted and any(isinstance(note, Unconfirmed) for note in bounds.notes):
        bounds = as_estimate(bounds)
    kind = (
        f"The model is {model.kind}, with {'given' if model.structure.equations else 'canonical'} equations."
    )
    return replace(
        bounds,
        query=question.expression.text,
        words=question.expression.words,
        notes=tuple(dict.fromkeys([*knowledge.notes, *bounds.notes, *digit_notes(bounds)])),
        plan=(kind, *bounds.plan),
        plain=bounds.plain and _labelled(bounds.plain, question),
    )
