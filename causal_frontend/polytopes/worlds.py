"""A query as a product of one factor for each component, over the copies of variables in its worlds.

Copies that no intervention tells apart are one. Terms about different copies are kept apart by a selector
variable: the terms of a difference then read only their own worlds, which is often all that the data fix,
while still sharing one model.
"""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from causal_frontend.language import query as language
from causal_frontend.language.graph import Graph, reachable
from causal_frontend.polytopes.responses import Event, without_residue
from credalnet import ImpossibleEvidenceError
from credalnet.backend import (
    DECIMALS,
    MAX_TABLE_CELLS,
    Deadline,
    Factor,
    Floats,
    Ints,
    Matrix,
    Part,
    Problem,
    Resolution,
    require_at_most,
)

SELECTOR = "term"
_MAX_ENTRIES = 2**20
Slot = tuple[str, int]  # a variable, and which of its copies within a group of terms


class _Copy(NamedTuple):
    variable: str
    inputs: tuple[int, ...]  # a copy's number, or `~state` for a parent that is set


class _Group(NamedTuple):
    terms: list[tuple[float, dict[int, int]]]
    slots: dict[int, Slot]
    allowed: dict[int, Sequence[int]]


@dataclass(frozen=True)
class Reading:
    """A component's factor: `cells[i]` holds the probability of `events[which[i]]`; the rest is zero."""

    given: tuple[Hashable, ...]
    variables: tuple[Hashable, ...]
    shape: tuple[int, ...]
    cells: Ints
    which: Ints
    events: list[Event]

    def table(self, probabilities: Floats) -> Floats:
        """The factor for one probability an event. Further axes, such as a batch, stay at the end."""
        table = np.zeros((math.prod(self.shape), *probabilities.shape[1:]))
        table[self.cells] = probabilities[self.which]
        return table.reshape((*self.shape, *probabilities.shape[1:]))

    def factor(self, known: Floats, polytope: object = None, image: Matrix = None) -> Factor:
        """`known` is NaN for the events whose probabilities are the rows of `image @ x` instead."""
        free = np.isnan(known)
        parts = []
        if free.any():
            read = free[self.which]
            rows = (np.cumsum(free) - 1)[self.which[read]]
            parts.append(Part(polytope, self.cells[read], image[rows]))  # type: ignore[arg-type]
        return Factor(self.given, self.variables, self.table(np.where(free, 0, known)), parts)


class Layout:
    """`readings` has an entry for each component that the query depends on, keyed by its members."""

    def __init__(
        self, query: language.Query, graph: Graph, sizes: Mapping[str, int], deadline: Deadline
    ) -> None:
        self._graph, self._sizes, self._deadline = graph, sizes, deadline
        self._position = {variable: position for position, variable in enumerate(graph.parents)}
        self._copies: list[_Copy] = []
        self._numbers: dict[_Copy | language.Outcome, int] = {}
        condition = self._assignment(query.condition)
        if condition is None:
            raise ImpossibleEvidenceError(
                "the condition contradicts itself", "condition on something possible"
            )
        terms = [(term.weight, self._assignment(term.events, condition)) for term in query.terms]
        self._groups = self._grouped([(w, events) for w, events in terms if events is not None], condition)
        self._conditional = bool(condition)

        self.sizes: dict[Hashable, int] = {SELECTOR: len(self._groups)}
        for group in self._groups:
            for copy, slot in group.slots.items():
                self.sizes[slot] = max(self.sizes.get(slot, 1), len(group.allowed[copy]))
        used = {copy.variable for number, copy in enumerate(self._copies) if self._is_used(number)}
        self.readings = {c: self._reading(set(c)) for c in graph.components() if used.intersection(c)}
        self._objective()

    def problem(self, factors: Sequence[Factor], resolution: Resolution = DECIMALS) -> Problem:
        return Problem(
            self.sizes, factors, self.scope, self.numerator, self.denominator, self.limits, resolution
        )

    def products(self, most: int) -> list[tuple[float, tuple[int, ...]]]:
        """The numerator multiplied out: each weight, with the number of an event of every reading."""
        slots: list[Hashable] = list(self.scope)
        rows: list[tuple[tuple[int, ...], float, tuple[int, ...]]] = [
            (tuple(index), float(self.numerator[tuple(index)]), ())
            for index in np.argwhere(self.numerator).tolist()
        ]
        for reading in reversed(self.readings.values()):  # effects first, as the query names those
            self._deadline.check("multiplying out the query")
            axes = [*reading.given, *reading.variables]
            old = [axis for axis, slot in enumerate(axes) if slot in slots]
            new = [axis for axis, slot in enumerate(axes) if slot not in slots]
            cells = np.transpose(np.unravel_index(reading.cells, reading.shape))
            matches: dict[tuple[int, ...], list[tuple[list[int], int]]] = {}
            for key, rest, event in zip(
                cells[:, old].tolist(), cells[:, new].tolist(), reading.which.tolist(), strict=True
            ):
                matches.setdefault(tuple(key), []).append((rest, event))
            places = [slots.index(axes[axis]) for axis in old]
            found = [matches.get(tuple(states[place] for place in places), []) for states, _, _ in rows]
            what = "the number of products in the query"
            require_at_most(
                sum(map(len, found)), most, what, "that is too many to write out, so merge states"
            )
            rows = [
                ((*states, *rest), weight, (event, *events))
                for (states, weight, events), matched in zip(rows, found, strict=True)
                for rest, event in matched
            ]
            slots += [axes[axis] for axis in new]
        return [(weight, events) for _, weight, events in rows]

    def _is_used(self, copy: int) -> bool:
        return any(copy in group.slots for group in self._groups)

    def _copy(self, outcome: language.Outcome) -> int:
        if outcome not in self._numbers:
            world = {
                name: ~value if isinstance(value, int) else self._copy(value)
                for name, value in outcome.settings
            }
            needed = reachable([outcome.variable], self._graph.parents, ends=world) - world.keys()
            for variable in sorted(needed, key=self._position.__getitem__):
                copy = _Copy(variable, tuple(world[parent] for parent in self._graph.parents[variable]))
                if copy not in self._numbers:
                    self._numbers[copy] = len(self._copies)
                    self._copies.append(copy)
                world[variable] = self._numbers[copy]
            self._numbers[outcome] = world[outcome.variable]
        return self._numbers[outcome]

    def _assignment(
        self, events: Iterable[language.Event], besides: Mapping[int, int] | None = None
    ) -> dict[int, int] | None:
        """The state of each copy, or None for events that cannot happen together."""
        states = dict(besides or {})
        for event in events:
            copy = self._copy(event.outcome)
            if (~copy if copy < 0 else states.setdefault(copy, event.state)) != event.state:
                return None
        return states

    def _grouped(self, terms: list[tuple[float, dict[int, int]]], condition: dict[int, int]) -> list[_Group]:
        """A term joins another that mentions all its copies."""
        gathered: dict[frozenset[int], list[tuple[float, dict[int, int]]]] = {}
        for term in sorted(terms or [(0.0, condition)], key=lambda term: -len(term[1])):
            home = next((copies for copies in gathered if copies.issuperset(term[1])), frozenset(term[1]))
            gathered.setdefault(home, []).append(term)
        inputs = {number: [i for i in copy.inputs if i >= 0] for number, copy in enumerate(self._copies)}
        groups = []
        for copies, together in gathered.items():
            group, seen = _Group(together, {}, {}), dict.fromkeys(self._sizes, 0)
            for copy in sorted(reachable(copies, inputs)):
                variable = self._copies[copy].variable
                group.slots[copy] = variable, seen[variable]
                seen[variable] += 1
                wanted = {
                    states.get(copy, -1)
                    for states in ([condition] if condition else [t[1] for t in together])
                }
                group.allowed[copy] = range(self._sizes[variable]) if -1 in wanted else sorted(wanted)
            groups.append(group)
        return groups

    def _reading(self, members: set[str]) -> Reading:
        owned = [[copy for copy, slot in group.slots.items() if slot[0] in members] for group in self._groups]
        involved = [
            sorted({i for c in copies for i in (c, *self._copies[c].inputs) if i >= 0}) for copies in owned
        ]
        slots = dict.fromkeys(
            g.slots[c] for g, copies in zip(self._groups, involved, strict=True) for c in copies
        )
        given = (SELECTOR, *(slot for slot in slots if slot[0] not in members))
        variables = tuple(slot for slot in slots if slot[0] in members)
        shape = tuple(self.sizes[slot] for slot in (*given, *variables))
        what = f"the size of the table of {', '.join(sorted(members))} across the query's worlds"
        require_at_most(math.prod(shape), _MAX_ENTRIES, what, "merge states, or ask about fewer worlds")
        strides = {slot: math.prod(shape[axis + 1 :]) for axis, slot in enumerate((*given, *variables))}

        events: dict[Event, int] = {}
        cells, which = [], []
        for number, (group, members_copies, copies) in enumerate(
            zip(self._groups, owned, involved, strict=True)
        ):
            if number % 256 == 255:
                self._deadline.check("laying out the query")
            lengths = [len(group.allowed[copy]) for copy in copies]
            positions = _grid(lengths)
            states = {c: np.array(group.allowed[c])[row] for c, row in zip(copies, positions, strict=True)}
            starts = (
                number * strides[SELECTOR]
                + np.array([strides[group.slots[c]] for c in copies], int) @ positions
            )
            possible, numbers = [], []
            for entry, responses in enumerate(self._responses(members_copies, states)):
                event = frozenset(responses)
                if len({response[:2] for response in event}) == len(event):
                    possible.append(entry)
                    numbers.append(events.setdefault(event, len(events)))
                if entry % 4096 == 4095:
                    self._deadline.check("laying out the query")
            # The factor repeats along slots that only other groups read. Its own unused slots stay at zero.
            ignored = [slot for slot in given[1:] if slot not in {group.slots[copy] for copy in copies}]
            places, event_numbers = starts[possible], np.array(numbers, int)
            for slot in ignored:
                places = (places[:, None] + np.arange(self.sizes[slot]) * strides[slot]).ravel()
                event_numbers = event_numbers.repeat(self.sizes[slot])
            cells.append(places)
            which.append(event_numbers)
        return Reading(given, variables, shape, np.concatenate(cells), np.concatenate(which), list(events))

    def _responses(
        self, copies: list[int], states: dict[int, Ints]
    ) -> Iterable[tuple[tuple[str, int, int], ...]]:
        """For each joint state of the copies and their inputs, the responses that produce it."""
        columns = []
        for copy in copies:
            variable, inputs = self._copies[copy]
            contexts = 0 * states[copy]
            for parent, source in zip(self._graph.parents[variable], inputs, strict=True):
                contexts = contexts * self._sizes[parent] + (~source if source < 0 else states[source])
            columns.append(zip(itertools.repeat(variable), contexts.tolist(), states[copy].tolist()))
        return zip(*columns, strict=True) if columns else [()]

    def _objective(self) -> None:
        asked = (group.slots[copy] for group in self._groups for _, states in group.terms for copy in states)
        slots = [slot for slot in dict.fromkeys(asked) if self.sizes[slot] > 1]
        self.scope = (SELECTOR, *slots)
        shape = [self.sizes[slot] for slot in self.scope]
        require_at_most(
            math.prod(shape), MAX_TABLE_CELLS, "the size of the query", "ask about fewer outcomes"
        )
        self.numerator, low, high = np.zeros(shape), 0.0, 0.0
        for number, group in enumerate(self._groups):
            for weight, states in group.terms:
                index = {
                    group.slots[copy]: group.allowed[copy].index(state) for copy, state in states.items()
                }
                self.numerator[(number, *(index.get(slot, slice(None)) for slot in slots))] += weight
            largest = max(abs(weight) for weight, _ in group.terms)
            self.numerator[number] = without_residue(self.numerator[number], largest)
            # Outcomes outside the allowed states count as zero.
            values, zero = self.numerator[number], None if self._conditional else 0.0
            low, high = low + values.min(initial=zero), high + values.max(initial=zero)
        self.limits = float(low), float(high)
        # Every group has the whole probability of the condition.
        self.denominator = np.full(shape, 1 / len(self._groups)) if self._conditional else None


def _grid(lengths: Sequence[int]) -> Ints:
    """(axis, point), with the last axis fastest."""
    grid = np.empty((len(lengths), math.prod(lengths)), np.intp)
    for axis, length in enumerate(lengths):
        grid[axis].reshape(-1, length, math.prod(lengths[axis + 1 :]))[:] = np.arange(length)[:, None]
    return grid
