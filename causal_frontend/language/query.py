"""Queries and assumptions about potential outcomes. States are indices into a variable's states."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from causal_frontend.language.graph import Graph, reachable
from causal_frontend.language.scanner import NUMBER, WORD, quoted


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
class Monotone:
    """The effect's equation never falls (or, if not `rising`, never rises) along its parent's states."""

    text: str
    cause: str
    effect: str
    rising: bool


@dataclass(frozen=True)
class Statement:
    """The assumption that the query stands in this relation to zero."""

    text: str
    query: Query
    relation: Literal["<=", ">=", "=="]


def potential_outcome(variable: str, settings: Mapping[str, int | Outcome]) -> Outcome:
    return Outcome(variable, tuple(sorted(settings.items())))


def minimal(outcome: Outcome, graph: Graph) -> Outcome:
    """The same outcome, without the settings that have no path to it past the other settings."""
    settings = dict(outcome.settings)
    if not settings:
        return outcome
    if isinstance(own := settings.get(outcome.variable), Outcome):
        return minimal(own, graph)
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
