"""Queries and assumptions about potential outcomes. States are indices into a variable's states."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple

from causal_frontend.language.graph import Graph, reachable
from causal_frontend.language.scanner import NUMBER, WORD, quoted
from credalnet.backend import Operation, leaves


class Range(tuple):
    """In place of a numeric variable's states: the least and the greatest value that it can take."""


@dataclass(frozen=True)
class Outcome:
    """The value that `variable` takes when others are set, each to a state or to an outcome of its own.

    Settings are sorted by name. Without any, this is the factual variable.
    """

    variable: str
    settings: tuple[tuple[str, "int | Outcome"], ...] = ()


@dataclass(frozen=True)
class Event:
    """An outcome is in a state."""

    outcome: Outcome
    state: int


@dataclass(frozen=True)
class Term:
    """A weight times the probability that all the events happen. Without events, a constant."""

    weight: float
    events: tuple[Event, ...]


@dataclass(frozen=True)
class Query:
    """The sum over the terms of weight * P(events | condition). `words` says it in English."""

    text: str
    words: str
    terms: tuple[Term, ...]
    condition: tuple[Event, ...]


@dataclass(frozen=True)
class Compound:
    """Arithmetic on queries that is no weighted sum over one condition."""

    text: str
    words: str
    tree: Operation[Query]


@dataclass(frozen=True)
class Comparison:
    """The event that `outcome`, less `other` if there is one, stands in this relation to `value`.

    States count as their numbers or, if they are labels, as their positions among the states of `outcome`.
    """

    outcome: Outcome
    relation: str  # =, !=, <, <=, > or >=
    other: Outcome | None
    value: float


class Claim(NamedTuple):
    """A `Term` whose comparisons are not yet spelled out in states."""

    weight: float
    events: tuple[Event | Comparison, ...]
    times: Outcome | None = None  # of a numeric variable, whose value multiplies the weight


class Meaning(NamedTuple):
    """A weighted sum of probabilities. The condition is None for a constant, which goes with any."""

    terms: tuple[Claim, ...]
    condition: tuple[Event | Comparison, ...] | None
    words: str


class Expression(NamedTuple):
    """A query as it was written."""

    text: str
    words: str
    tree: Meaning | Operation[Meaning]


@dataclass(frozen=True)
class Monotone:
    """The effect never falls (or, if not `rising`, never rises) along the states of its cause.

    For a parent, that holds of the effect's equation, whatever its other parents are.
    """

    text: str
    cause: str
    effect: str
    rising: bool


@dataclass(frozen=True)
class Confounding:
    """No response type of the effect is over `limit` times as common at one state of the cause as at another.

    That is among people with the same covariates and the same parents of the cause.
    """

    text: str
    cause: str
    effect: str
    limit: float


@dataclass(frozen=True)
class Statement:
    """The assumption that the expression stands in this relation to zero."""

    text: str
    expression: Expression
    relation: Literal["<=", ">=", "=="]
    given_covariates: bool = False  # at each of their values, and not just in the whole population


def chance_of(events: tuple[Event, ...]) -> Query:
    return Query("", "", (Term(1.0, events),), ())


def expression_of(query: Query) -> Expression:
    claims = tuple(Claim(term.weight, term.events) for term in query.terms)
    return Expression(query.text, query.words, Meaning(claims, query.condition, query.words))


def variables_of(expression: Expression) -> Iterator[str]:
    """Those that it asks about or sets."""

    def named(outcome: Outcome) -> Iterator[str]:
        yield outcome.variable
        for name, value in outcome.settings:
            yield name
            if isinstance(value, Outcome):
                yield from named(value)

    for outcome in outcomes_of(expression):
        yield from named(outcome)


def outcomes_of(expression: Expression) -> Iterator[Outcome]:
    for meaning in leaves(expression.tree):
        events = [*(meaning.condition or ()), *(event for claim in meaning.terms for event in claim.events)]
        outcomes = [event.outcome for event in events] + [claim.times for claim in meaning.terms]
        outcomes += [event.other for event in events if isinstance(event, Comparison)]
        yield from filter(None, outcomes)


def limits_of(query: Query) -> tuple[float, float]:
    """What holds whatever the model. Terms about the same outcomes exclude each other."""
    cells: dict[frozenset[Outcome], dict[frozenset, float]] = {}
    for term in query.terms:
        weights = cells.setdefault(frozenset(event.outcome for event in term.events), {})
        weights[frozenset(term.events)] = weights.get(frozenset(term.events), 0) + term.weight
    values = [[*weights.values(), *[0.0] * bool(outcomes)] for outcomes, weights in cells.items()]
    return float(sum(map(min, values))), float(sum(map(max, values)))


def potential_outcome(variable: str, settings: Mapping[str, int | Outcome]) -> Outcome:
    return Outcome(variable, tuple(sorted(settings.items())))


def minimal(outcome: Outcome, graph: Graph) -> Outcome:
    """The same outcome, without the settings that have no path to it past the other settings."""
    settings = dict(outcome.settings)
    if not settings:
        return outcome
    if isinstance(setting := settings.get(outcome.variable), Outcome):
        return minimal(setting, graph)
    reaching = reachable([outcome.variable], graph.parents, ends=settings)
    return potential_outcome(
        outcome.variable,
        {
            name: minimal(value, graph) if isinstance(value, Outcome) else value
            for name, value in settings.items()
            if name in reaching
        },
    )


def quote_name(name: str) -> str:
    """A variable's name as it is written in a query."""
    return name if WORD.fullmatch(name) else quoted(name)


def quote_state(state: object) -> str:
    """A state as it is written in a query. Text that looks like a number is quoted, to stay text."""
    text = str(state)
    if NUMBER.fullmatch(text.removeprefix("-")):
        return text if isinstance(state, Real) else quoted(text)
    return quote_name(text)
