"""Bounded confounding as linear rows: Tan's marginal sensitivity model, on response types.

With r a type of the effect, P(r, x) P(x') <= limit * P(r, x') P(x) for any two states of the cause. The data
usually give P(x), which leaves a row that is linear.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.language import query as language
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import (
    Claim,
    Confounding,
    Expression,
    Meaning,
    Statement,
    potential_outcome,
)
from causal_frontend.polytopes.responses import Event, events_at, every_state
from credalnet import InputError
from credalnet.backend import Deadline, Operation, require_at_most

Members = tuple[str, ...]

_MOST_ROWS, _MOST_ARMS = 1200, 5000  # the first for whole types
_MOST_STATEMENTS = 600
_FIXED = 1e-9


class Ratio(NamedTuple):
    """P(`type` and `state`) * P(`other`) <= limit * P(`type` and `other`) * P(`state`)."""

    type: Event
    state: Event
    other: Event


def earlier_members(assumption: Confounding, graph: Graph) -> Members | None:
    """The cause's ancestors in its component. None unless its parents settle which responses they showed."""
    members = next(each for each in graph.components() if assumption.cause in each)
    parents = graph.parents[assumption.cause]
    earlier = tuple(member for member in members if member in graph.ancestors(parents))
    return earlier if all({member, *graph.parents[member]} <= set(parents) for member in earlier) else None


def arms_of(assumption: Confounding, graph: Graph, sizes: Mapping[str, int]) -> list[list[Event]]:
    """For each context of the cause's parents, the responses that give each of its states there."""
    cause, earlier = assumption.cause, earlier_members(assumption, graph)
    assert earlier is not None
    axes = (*graph.parents[cause], cause)
    require_at_most(
        math.prod(sizes[v] for v in axes), _MOST_ARMS, f"the size of {assumption.text!r}", "merge states"
    )
    events = events_at((*earlier, cause), every_state(axes, sizes), graph, sizes)
    return [events[start : start + sizes[cause]] for start in range(0, len(events), sizes[cause])]


def ratios(effect: str, size: int, contexts: Sequence[int], arms: Sequence[Event]) -> Iterator[Ratio]:
    """For the types over these contexts of the effect."""
    for states in itertools.product(range(size), repeat=len(contexts)):
        kind = frozenset((effect, context, state) for context, state in zip(contexts, states, strict=True))
        for state, other in itertools.permutations(arms, 2):
            yield Ratio(kind, state, other)


@dataclass(frozen=True, eq=False)
class ConfoundingLink:
    """As a `Link`, it waits until the data are fitted, since its rows hold the cause's frequencies."""

    source: Confounding
    graph: Graph
    sizes: Mapping[str, int]

    @cached_property
    def components(self) -> list[Members]:
        return [next(members for members in self.graph.components() if self.source.cause in members)]

    @property
    def spanning(self) -> str:
        return (
            f"the data do not give the frequencies of {self.source.cause!r}, which {self.source.text!r} needs"
        )

    @cached_property
    def _arms(self) -> list[list[Event]]:
        return arms_of(self.source, self.graph, self.sizes)

    @cached_property
    def groups(self) -> list[tuple[list[Event], list[int]]]:
        """The arms in a context of the cause, and contexts of the effect whose joint types they limit.

        If whole types are too many, only those contexts are joined that differ in the cause alone, or none.
        """
        cause, effect, sizes = self.source.cause, self.source.effect, self.sizes
        parents, theirs = self.graph.parents[effect], self.graph.parents[cause]
        count, pairs = math.prod(sizes[v] for v in parents), sizes[cause] * (sizes[cause] - 1)
        if count * math.log(sizes[effect]) + math.log(max(pairs * len(self._arms), 1)) <= math.log(
            _MOST_ROWS
        ):
            return [(arms, list(range(count))) for arms in self._arms]
        require_at_most(count * len(self._arms), 10**6, f"the size of {self.source.text!r}", "merge states")
        numbers = np.arange(count).reshape([sizes[v] for v in parents])
        joined = cause in parents and sizes[effect] ** sizes[cause] * pairs <= _MOST_ROWS
        groups = []
        for arms, states in zip(self._arms, np.ndindex(*(sizes[v] for v in theirs)), strict=True):
            fixed = dict(zip(theirs, states, strict=True))
            contexts = numbers[
                tuple(slice(fixed[v], fixed[v] + 1) if v in fixed else slice(None) for v in parents)
            ]
            if joined:
                contexts = np.moveaxis(contexts, parents.index(cause), -1)
            groups += [(arms, each) for each in contexts.reshape(-1, sizes[cause] if joined else 1).tolist()]
        return groups

    @property
    def is_whole(self) -> bool:
        contexts = math.prod(self.sizes[v] for v in self.graph.parents[self.source.effect])
        return len(self.groups[0][1]) == contexts

    def loses_nothing(self, events: Iterable[Event]) -> bool:
        """Whether marginals of the groups always extend to whole types that keep these events' chances.

        With a binary cause, the limit says that a binary hidden cause with a fixed distribution separates it
        from the effect's responses. Given that one, the groups can be drawn independently.
        """
        cause, effect, parents = self.source.cause, self.source.effect, self.graph.parents
        if (
            self.sizes[cause] != 2
            or len(self.components[0]) != 2
            or not {*parents[cause]} <= {*parents[effect]}
        ):
            return False
        homes: dict[tuple[str, int], set[tuple[str, int]]] = {}
        for arms, contexts in self.groups:
            keys = {(effect, context) for context in contexts} | {response[:2] for response in arms[0]}
            homes |= {(effect, context): keys for context in contexts}
        read = ({response[:2] for response in event} for event in events)
        return all(len(keys) <= 1 or any(keys <= homes.get(key, set()) for key in keys) for keys in read)

    def ratios(self) -> Iterator[Ratio]:
        effect = self.source.effect
        for arms, contexts in self.groups:
            yield from ratios(effect, self.sizes[effect], contexts, arms)

    def _chances(self, component: Component, deadline: Deadline) -> dict[Event, tuple[float, float]]:
        events = [event for arms in self._arms for event in arms]
        least, most = component.ranges(events, deadline)
        return dict(zip(events, zip(least.tolist(), most.tolist(), strict=True), strict=True))

    def target(self, components: Mapping[Members, Component], deadline: Deadline) -> Members | None:
        """None if the data leave the cause's frequencies free, so that the rows are not linear."""
        (members,) = self.components
        chances = self._chances(components[members], deadline).values()
        return members if all(most - least <= _FIXED for least, most in chances) else None

    def applied(
        self, target: Members, onto: Component, others: Mapping[Members, Component], deadline: Deadline
    ) -> Component:
        """With intervals for the cause's frequencies, each row takes the ends that loosen it."""
        chances, limit = self._chances(others[target], deadline), self.source.limit
        # A refit must not move the frequencies that the rows hold.
        rows = [Constraint({event: 1.0}, min(ends), max(ends)) for event, ends in chances.items()]
        for kind, state, other in self.ratios():
            above, below = chances[other][0], limit * chances[state][1]
            if above > 0 and below > 0:
                scale = max(above, below)
                rows.append(
                    Constraint({kind | state: above / scale, kind | other: -below / scale}, -np.inf, 0.0)
                )
        return replace(onto, assumptions=onto.assumptions + rows)


def statements_for(assumption: Confounding, graph: Graph, sizes: Mapping[str, int]) -> Iterator[Statement]:
    """The same as comparisons of conditional probabilities, which serve for any graph but are slow."""
    cause, effect = assumption.cause, assumption.effect
    parents, theirs = graph.parents[effect], graph.parents[cause]
    rows = math.prod(sizes[v] for v in (*theirs, cause)) * (sizes[cause] - 1)
    if math.prod(sizes[v] for v in parents) * math.log(sizes[effect]) + math.log(rows or 1) > math.log(
        _MOST_STATEMENTS
    ):
        raise InputError(
            f"{assumption.text!r} has over {_MOST_STATEMENTS} cases, as {cause!r} has confounded ancestors",
            f"draw arrows to {cause!r} from those and from their parents, or merge states",
        )
    worlds = [
        potential_outcome(effect, dict(zip(parents, states, strict=True)))
        for states in np.ndindex(*(sizes[v] for v in parents))
    ]

    def chance(weight: float, kind: Sequence[int], states: Sequence[int]) -> Meaning:
        given = (
            language.Event(language.Outcome(v), s) for v, s in zip((*theirs, cause), states, strict=True)
        )
        return Meaning((Claim(weight, tuple(map(language.Event, worlds, kind))),), tuple(given), "")

    for kind in np.ndindex(*[sizes[effect]] * len(worlds)):
        for context in np.ndindex(*(sizes[v] for v in theirs)):
            for state, other in itertools.permutations(range(sizes[cause]), 2):
                tree = Operation(
                    "-",
                    chance(1.0, kind, (*context, state)),
                    chance(assumption.limit, kind, (*context, other)),
                )
                yield Statement(assumption.text, Expression(assumption.text, "", tree), "<=")
