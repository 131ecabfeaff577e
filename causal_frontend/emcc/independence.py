"""Linear facts that merging a component's hidden causes would forget, which tighten the proved interval.

Members that share no hidden cause respond independently. So the data fix the responses of some smaller
groups, as in Tian and Pearl's identification algorithm, and an event that spans groups is a product, which is
linear if the data fix all of its factors but one.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from causal_frontend.emcc.family import Family, log_mechanisms, mechanisms_of
from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.language.graph import Graph
from causal_frontend.polytopes.responses import Event
from credalnet.arrays import Floats
from credalnet.limits import Deadline

_MOST_CELLS = 2_048
_MOST_PRODUCTS = 1_024
_LOG_MOST_MECHANISMS = 12
_ZERO, _FAINT = 1e-12, 1e-6
Group = tuple[str, ...]
Product = tuple[Event, Event, list[Event]]  # an event, its one free factor, and its fixed ones


def tightened(
    component: Component,
    graph: Graph,
    events: Sequence[Event],
    family: Family,
    point: Floats,
    deadline: Deadline,
) -> Component:
    """The component with those facts as further constraints, or itself if there are none.

    `point` reproduces the data. Which probabilities are fixed is derived, and their values are read from it,
    so that rounding cannot set the constraints against each other.
    """
    axes = tuple(dict.fromkeys(v for member in component.members for v in (*graph.parents[member], member)))
    if math.prod(component.sizes[axis] for axis in axes) > _MOST_CELLS:
        return component

    def values(sums: Sequence[dict[Event, float]]) -> Floats:
        return family.rows(sums).values(point[None])[0, : len(sums)]

    tables = _Tables(component, graph, axes, deadline)
    cells, given = tables.events(component.members), _given(component)
    zeros = [event for event, value in given.items() if value == 0]
    whole = values([{cell: 1.0} for cell in cells])
    for number, cell in enumerate(cells):
        if any(zero <= cell for zero in zeros):
            whole[number] = 0
        elif cell not in given:
            whole[number] = np.nan
    tables.explore(component.members, whole.reshape([component.sizes[axis] for axis in axes]), split=False)

    fixed = given.keys() | {event for own in tables.fixed.values() for event in own}
    products: list[Product] = []
    for event in events:
        parts = [
            frozenset(r for r in event if r[0] in own) for own in tables.districts({r[0] for r in event})
        ]
        free = [part for part in parts if part not in fixed]
        if len(parts) > 1 and len(free) <= 1:
            products.append(
                (event, free[0] if free else frozenset(), [part for part in parts if part in fixed])
            )
    products += _with_whole_mechanisms(component, tables)
    added = [event for event in tables.split_off if event not in given]
    if not added and not products:
        return component
    read = list(dict.fromkeys([*added, *(part for _, _, parts in products for part in parts)]))
    value_of = dict(zip(read, values([{event: 1.0} for event in read]).tolist(), strict=True))
    constraints = [Constraint({event: 1.0}, value_of[event], value_of[event]) for event in added]
    for event, rest, parts in products:
        factor = math.prod(value_of[part] for part in parts)
        # So small a factor says next to nothing, and would leave the polytope too thin to solve.
        if not 0 < factor < _FAINT:
            constraints.append(Constraint({event: 1.0, rest: -factor}, 0.0, 0.0))
    sums = [constraint.terms for constraint in component.data]
    data = [Constraint(terms, own, own) for terms, own in zip(sums, values(sums).tolist(), strict=True)]
    return replace(component, replaced=data + constraints)


def _with_whole_mechanisms(component: Component, tables: "_Tables") -> Iterator[Product]:
    """Each fixed event, with each mechanism of the members that are independent of it, while these are few.

    With a fixed event of an instrument, this is what gives Balke and Pearl's bounds.
    """
    responses, room = component.responses, _MOST_PRODUCTS
    bits = sum(log_mechanisms(component, variable) for variable in component.members)
    if bits > _LOG_MOST_MECHANISMS and responses.listed.keys() != set(component.members):
        return
    for group, events in sorted(tables.fixed.items(), key=lambda item: len(item[0])):
        others = [v for v in component.members if v not in group and (v,) in tables.districts([v, *group])]
        if not others or sum(log_mechanisms(component, v) for v in others) > _LOG_MOST_MECHANISMS:
            continue
        listed = [
            {
                frozenset((v, *pair) for pair in enumerate(row)): None
                for row in mechanisms_of(component, v).tolist()
            }
            for v in others
        ]
        count = len(events) * math.prod(map(len, listed))
        if count <= room:
            room -= count
            for event, *parts in itertools.product(events, *listed):
                rest = frozenset().union(*parts)
                yield event | rest, rest, [event]


def _given(component: Component) -> dict[Event, float]:
    if component.replaced is None:
        return component.given
    return {
        event: lower
        for terms, lower, upper in component.replaced
        if lower == upper and list(terms.values()) == [1.0]
        for event in terms
    }


class _Tables:
    """A group's table has the probability of its responses for each state of the axes; NaN if free."""

    def __init__(self, component: Component, graph: Graph, axes: Group, deadline: Deadline) -> None:
        self._sizes, self._parents, self._axes, self._deadline = (
            component.sizes,
            graph.parents,
            axes,
            deadline,
        )
        self._members = component.members
        self._shared = [graph.hidden[cause] for cause in component.causes if cause in graph.hidden]
        self.fixed: dict[Group, list[Event]] = {}
        self.split_off: dict[Event, None] = {}  # the fixed events that are no sums of the data's

    def districts(self, variables: Iterable[str]) -> list[Group]:
        inside = set(variables)
        shared = {str(n): tuple(v for v in own if v in inside) for n, own in enumerate(self._shared)}
        return Graph({v: () for v in self._members if v in inside}, shared).components()

    def _read(self, group: Group) -> set[str]:
        return {v for member in group for v in (member, *self._parents[member])}

    def events(self, group: Group) -> list[Event]:
        """In the order of a table's entries, with the axes that the group does not read left out."""
        axes = [axis for axis in self._axes if axis in self._read(group)]
        events = []
        for states in itertools.product(*(range(self._sizes[axis]) for axis in axes)):
            row, responses = dict(zip(axes, states, strict=True)), []
            for member in group:
                context = 0
                for parent in self._parents[member]:
                    context = context * self._sizes[parent] + row[parent]
                responses.append((member, context, row[member]))
            events.append(frozenset(responses))
        return events

    def explore(self, group: Group, table: Floats, *, split: bool) -> None:
        """Drops each member without children in turn, and splits what is left where no cause joins it."""
        if group in self.fixed:
            return
        self._deadline.check("tightening the proved interval")
        table = self._collapsed(group, table)
        known = [e for e, value in zip(self.events(group), table.ravel(), strict=True) if not np.isnan(value)]
        self.fixed[group] = known
        if split:
            self.split_off.update(dict.fromkeys(known))
        for dropped in group:
            if any(dropped in self._parents[member] for member in group):
                continue
            rest = tuple(member for member in group if member != dropped)
            margin = self._without(dropped, rest, table)
            districts = self.districts(rest)
            for own in districts:
                part = margin if len(districts) == 1 else self._factor(own, rest, margin)
                self.explore(own, part, split=len(districts) > 1)

    def _without(self, dropped: str, rest: Group, table: Floats) -> Floats:
        return self._collapsed(rest, table.sum(axis=self._axes.index(dropped), keepdims=True))

    def _collapsed(self, group: Group, table: Floats) -> Floats:
        """An entry is the same along the axes that the group does not read, so any fixed one serves."""
        unread = tuple(number for number, axis in enumerate(self._axes) if axis not in self._read(group))
        return np.fmax.reduce(table, axis=unread, keepdims=True)

    def _factor(self, district: Group, group: Group, table: Floats) -> Floats:
        """The product of the district's members' probabilities, each given the group's earlier members."""
        margins = [table]
        for count in reversed(range(len(group))):
            margins.insert(0, self._without(group[count], group[:count], margins[0]))
        product = np.ones([1] * len(self._axes))
        for member, before, after in zip(group, margins, margins[1:], strict=False):
            if member in district:
                product = np.where(
                    product == 0, 0, product * after / np.where(before > _ZERO, before, np.nan)
                )
        return product
