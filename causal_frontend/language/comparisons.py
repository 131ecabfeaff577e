"""From what a query means to sums over single states: each comparison becomes the states that meet it."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Real

from causal_frontend.language.query import (
    Claim,
    Comparison,
    Compound,
    Event,
    Expression,
    Meaning,
    Outcome,
    Query,
    Term,
)
from credalnet import ImpossibleEvidenceError
from credalnet.backend import Deadline, Operation, Tree, mapped, require_at_most, truth

MAX_TERMS = 100_000
_QUICK_TERMS = 2_000  # so few are spelled out even past the time limit, for the proofs that may run over
RELATIONS: dict[str, Callable[[float, float], bool]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ADVICE = "merge states, or compare fewer outcomes"


def numbers_of(states: Sequence[object]) -> list[float] | None:
    """The states as numbers, with yes and no as 1 and 0, if they all are."""
    if all(isinstance(state, Real) and math.isfinite(state) for state in states):
        return [float(state) for state in states]  # type: ignore[arg-type]
    values = [truth(state) for state in states]
    return [0.0, 1.0] if values == [0, 1] else [1.0, 0.0] if values == [1, 0] else None


def holds(comparison: Comparison, value: float, other: float = 0.0) -> bool:
    """Rounding must not decide whether 0.3 - 0.1 reaches 0.2."""
    excess = value - other - comparison.value
    slack = 1e-13 * max(abs(value), abs(other)) if other and comparison.value else 0.0
    return RELATIONS[comparison.relation](excess if abs(excess) > slack else 0.0, 0.0)


def lowered(
    expression: Expression, states: Mapping[str, tuple], deadline: Deadline | None = None
) -> Query | Compound:
    """A numeric variable must have the points of a grid for its states."""
    tree = mapped(expression.tree, lambda meaning: _lowered(meaning, states, deadline or Deadline(None)))
    if isinstance(tree, Query):
        return Query(expression.text, expression.words, tree.terms, tree.condition)
    return Compound(expression.text, expression.words, tree)


def _lowered(meaning: Meaning, states: Mapping[str, tuple], deadline: Deadline) -> Tree[Query]:
    def terms(besides: Sequence[Event | Comparison]) -> tuple[Term, ...]:
        found: list[Term] = []
        for weight, events, _ in _without_means(meaning.terms, states):
            found += [Term(weight, case) for case in _cases((*events, *besides), states, deadline)]
            _check_time(len(found), deadline)
            require_at_most(len(found), MAX_TERMS, "the number of terms in the query", _ADVICE)
        return tuple(found) or (Term(0.0, ()),)

    condition = meaning.condition or ()
    cases = _cases(condition, states, deadline)
    if not cases:
        raise ImpossibleEvidenceError("the condition can never hold: no states meet it", "change it")
    if len(cases) == 1:
        return Query("", meaning.words, terms(()), cases[0])
    chance = tuple(Term(1.0, case) for case in cases)
    return Operation("/", Query("", meaning.words, terms(condition), ()), Query("", "", chance, ()))


def _without_means(claims: Iterable[Claim], states: Mapping[str, tuple]) -> Iterator[Claim]:
    for claim in claims:
        if claim.times is None:
            yield claim
            continue
        for state, value in enumerate(states[claim.times.variable]):
            if value:
                yield Claim(claim.weight * value, (Event(claim.times, state), *claim.events))


def _check_time(terms: int, deadline: Deadline) -> None:
    if terms > _QUICK_TERMS:
        deadline.check("spelling out comparisons")


def _cases(
    events: Sequence[Event | Comparison], states: Mapping[str, tuple], deadline: Deadline
) -> list[tuple[Event, ...]]:
    """Exclusive cases that together make up the events."""
    plain = tuple(event for event in events if isinstance(event, Event))
    if len(plain) == len(events):
        return [plain]
    cases: list[dict[Outcome, int]] = [{}]
    for event in sorted(events, key=lambda event: isinstance(event, Comparison)):
        ways = [{event.outcome: event.state}] if isinstance(event, Event) else list(_ways(event, states))
        require_at_most(len(cases) * len(ways), 10 * MAX_TERMS, "the number of cases in the query", _ADVICE)
        earlier, cases = cases, []
        for case in earlier:
            _check_time(len(earlier) * len(ways), deadline)
            cases += [
                case | way
                for way in ways
                if all(case.get(each, state) == state for each, state in way.items())
            ]
    require_at_most(len(cases), MAX_TERMS, "the number of terms in the query", _ADVICE)
    return [tuple(Event(*each) for each in case.items()) for case in cases]


def _ways(comparison: Comparison, states: Mapping[str, tuple]) -> Iterable[dict[Outcome, int]]:
    outcome, other = comparison.outcome, comparison.other
    labels = states[outcome.variable]
    numbers = numbers_of(labels)
    values = list(enumerate(numbers or range(len(labels))))
    if other is None or other == outcome:
        return ({outcome: s} for s, value in values if holds(comparison, value, value if other else 0))
    theirs = states[other.variable]
    require_at_most(
        len(values) * len(theirs), 2 * MAX_TERMS, "the number of pairs that are compared", _ADVICE
    )
    others = list(enumerate((numbers and numbers_of(theirs)) or map(labels.index, theirs)))
    return ({outcome: s, other: t} for s, a in values for t, b in others if holds(comparison, a, b))
