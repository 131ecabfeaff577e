"""Probabilities of counterfactual events, as linear functions of one component's distribution.

That is possible when the data fix every other component's part in them. For example, a trial that records
only X and Y constrains the sum over Z of P(Z) times a probability of Y's responses, and P(Z) may be known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.knowledge.frequencies import Level, Observation
from causal_frontend.language import query as language
from causal_frontend.language.comparisons import lowered
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import chance_of
from causal_frontend.models.equations import States
from causal_frontend.polytopes.responses import Linear, without_residue
from causal_frontend.polytopes.worlds import Layout
from credalnet import InputError
from credalnet.backend import Deadline, Floats

_FIXED = 1e-9

Members = tuple[str, ...]


@dataclass(frozen=True)
class Link:
    """A statement, or the levels of one component of a partly recorded experiment."""

    source: language.Statement | list[Level]
    layouts: list[Layout]
    spanning: str  # in words, why it has no target
    outcomes: frozenset[str]  # the variables that it speaks of

    @property
    def components(self) -> list[Members]:
        return list(dict.fromkeys(members for layout in self.layouts for members in layout.readings))

    def free(self, components: Mapping[Members, Component], deadline: Deadline) -> list[Members]:
        """The components whose part in it the data leave free."""
        ranges = ((m, components[m].ranges(self._events(m), deadline)) for m in self.components)
        return [members for members, (least, most) in ranges if (most - least).max(initial=0) > _FIXED]

    def target(self, components: Mapping[Members, Component], deadline: Deadline) -> Members | None:
        """The one component whose part the data leave free. None if there are several."""
        if len(self.components) == 1:
            return self.components[0]
        free = self.free(components, deadline)
        if len(free) > 1:
            return None
        return free[0] if free else self._subjects()[-1]

    def is_arbitrary(self, components: Mapping[Members, Component], deadline: Deadline) -> bool:
        """Whether another component could as well have been the target."""
        return len(self._subjects()) > 1 and not self.free(components, deadline)

    def _subjects(self) -> list[Members]:
        return [m for m in self.components if not self.outcomes.isdisjoint(m)] or self.components

    def applied(
        self, target: Members, onto: Component, others: Mapping[Members, Component], deadline: Deadline
    ) -> Component:
        """The target with this link's constraints, given what is known of the others."""
        ranges = {}
        for members in self.components:
            if members != target:
                events = self._events(members)
                ranges[members] = dict(
                    zip(events, np.transpose(others[members].ranges(events, deadline)), strict=True)
                )
        forms = [_forms(layout, target, ranges) for layout in self.layouts]
        if isinstance(self.source, language.Statement):
            ((least, most),) = forms
            added = [Constraint(least, -np.inf, 0.0)] if self.source.relation != ">=" else []
            added += [Constraint(most, 0.0, np.inf)] if self.source.relation != "<=" else []
            return replace(onto, assumptions=onto.assumptions + added)
        observations, remaining = [], iter(forms)
        for level in self.source:
            cells = [[next(remaining) for _ in row] for row in level.counts]
            least_rows, most_rows = ([[cell[end] for cell in row] for row in cells] for end in (0, 1))
            observations.append(Observation(level, least_rows, most_rows))
        return replace(onto, indirect=onto.indirect + observations)

    def _events(self, members: Members) -> list:
        readings = (layout.readings[members] for layout in self.layouts if members in layout.readings)
        return list(dict.fromkeys(event for reading in readings for event in reading.events))


def statement_link(
    statement: language.Statement, graph: Graph, states: States, deadline: Deadline
) -> Link | None:
    """None unless it is linear, as one over a single condition is once multiplied by that one's chance."""
    query = lowered(statement.expression, states, deadline)
    if not isinstance(query, language.Query):
        return None
    layout = Layout(query, graph, {name: len(each) for name, each in states.items()}, deadline)
    if not layout.readings:
        raise InputError(f"the assumption {statement.text!r} says nothing about any variable; drop it")
    outcomes = frozenset(each.variable for each in language.outcomes_of(statement.expression))
    return Link(statement, [layout], f"the assumption {statement.text!r} spans several components", outcomes)


def experiment_link(
    levels: list[Level], unrecorded: Sequence[str], graph: Graph, sizes: Mapping[str, int], deadline: Deadline
) -> Link:
    layouts, sample = [], levels[0].sample
    for level in levels:
        for context in level.contexts.tolist():
            for state in range(sizes[level.variable]):
                deadline.check("reading an experiment")
                row = dict(zip((*level.given, level.variable), (*context, state), strict=True))
                events = tuple(
                    language.Event(
                        language.potential_outcome(v, {p: row[p] for p in sample.graph.parents[v]}), row[v]
                    )
                    for v in (*level.earlier, level.variable)
                )
                layouts.append(Layout(chance_of(events), graph, sizes, deadline))
    spanning = f"{sample.label or 'the table'} does not record {', '.join(unrecorded)}"
    return Link(levels, layouts, spanning, frozenset(level.variable for level in levels))


def _forms(layout: Layout, target: Members, ranges: Mapping[Members, Mapping]) -> tuple[Linear, Linear]:
    """The numerator as a sum of the target's events, with the least and with the greatest weights."""
    from opt_einsum import contract

    reading = layout.readings.get(target)
    scope = (*reading.given, *reading.variables) if reading else ()

    def weights(numerator: Floats, end: int) -> Floats:
        operands = [numerator, layout.scope, np.ones([layout.sizes[slot] for slot in scope]), scope]
        for members, other in layout.readings.items():
            if members != target:
                values = np.array([ranges[members][event][end] for event in other.events])
                operands += [other.table(values), (*other.given, *other.variables)]
        labels = {slot: label for label, slot in enumerate(layout.sizes)}
        numbered = [
            [labels[s] for s in each] if isinstance(each, tuple) else each for each in (*operands, scope)
        ]
        cells = np.ravel(contract(*numbered))
        if reading is None:
            return cells
        return np.bincount(reading.which, cells[reading.cells], len(reading.events)).astype(float)

    gains, losses = np.maximum(layout.numerator, 0), np.maximum(-layout.numerator, 0)
    events = reading.events if reading else [frozenset()]

    def net(end: int) -> Floats:
        plus, minus = weights(gains, end), weights(losses, 1 - end)
        return without_residue(plus - minus, plus + minus)

    least, most = net(0), net(1)
    return (
        {event: weight for event, weight in zip(events, least.tolist(), strict=True) if weight},
        {event: weight for event, weight in zip(events, most.tolist(), strict=True) if weight},
    )
