"""All that one component's table fixes about smaller groups of its members, and whether it is consistent.

As in Tian and Pearl's algorithm, each member without children is summed out in turn, and what is left is
split where no hidden cause joins it. The results may depend only on a group and its parents. Those are the
equalities that separate hidden causes imply.
"""

import math

import numpy as np

from causal_frontend.data.factorisation import axes_of
from causal_frontend.identification.formula import Names
from causal_frontend.identification.kernels import Kernel, events_of
from causal_frontend.identification.subgraphs import induced
from causal_frontend.knowledge.component import Component
from causal_frontend.language.graph import Graph
from causal_frontend.polytopes.responses import Event
from credalnet.backend import Deadline, Floats

MOST_CELLS = 2**11
ROUNDING = 1e-6  # weights typed to seven digits can miss an equality by this much
_ZERO = 1e-12


def fixed_events(component: Component) -> dict[Event, float]:
    """The probabilities that the data, or their best fit, give outright."""
    if component.replaced is None:
        return component.given
    return {
        event: lower
        for terms, lower, upper in component.replaced
        if lower == upper and list(terms.values()) == [1.0]
        for event in terms
    }


class Factors:
    """A group's table has the probability of its responses for each state of the axes; NaN if free."""

    def __init__(self, component: Component, graph: Graph, deadline: Deadline) -> None:
        self._sizes, self._graph, self._deadline = component.sizes, graph, deadline
        self._axes, self._own = axes_of(component.members, graph), induced(graph, component.members)
        self._tables: dict[Names, Floats] = {}
        self.disagreement = 0.0
        """The most by which two probabilities differ that must be equal. More than rounding refutes."""
        given = fixed_events(component)
        zeros = [event for event, value in given.items() if value == 0]
        whole = [
            given.get(cell, 0 if cell not in given and any(zero <= cell for zero in zeros) else np.nan)
            for cell in events_of(component.members, self._axes, graph, self._sizes)
        ]
        self._explore(component.members, np.reshape(whole, [self._sizes[axis] for axis in self._axes]))

    def kernels(self) -> dict[Names, Kernel]:
        kernels = {}
        for group, table in self._tables.items():
            axes = tuple(axis for axis in self._axes if axis in axes_of(group, self._graph))
            pairs = zip(events_of(group, axes, self._graph, self._sizes), table.ravel().tolist(), strict=True)
            kernels[group] = {event: (value, value) for event, value in pairs if not math.isnan(value)}
        return kernels

    def _explore(self, group: Names, table: Floats) -> None:
        table = self._collapsed(group, table)
        if group in self._tables:
            self._compare(table, self._tables[group])
            return
        self._deadline.check("identifying a component's parts")
        self._tables[group] = table
        for dropped in group:
            if any(dropped in self._graph.parents[member] for member in group):
                continue
            rest = tuple(member for member in group if member != dropped)
            margin, districts = self._without(dropped, rest, table), induced(self._own, rest).components()
            parts = (
                [margin]
                if len(districts) == 1
                else [self._factor(district, rest, margin) for district in districts]
            )
            for district, part in zip(districts, parts, strict=True):
                self._explore(district, part)

    def _compare(self, one: Floats, other: Floats) -> None:
        self.disagreement = float(np.fmax.reduce(np.abs(one - other), axis=None, initial=self.disagreement))

    def _without(self, dropped: str, rest: Names, table: Floats) -> Floats:
        return self._collapsed(rest, table.sum(axis=self._axes.index(dropped), keepdims=True))

    def _collapsed(self, group: Names, table: Floats) -> Floats:
        """An entry is the same along the axes that the group does not read, so any fixed one serves."""
        read = axes_of(group, self._graph)
        unread = tuple(number for number, axis in enumerate(self._axes) if axis not in read)
        most = np.fmax.reduce(table, axis=unread, keepdims=True)
        self._compare(most, table)
        return most

    def _factor(self, district: Names, group: Names, table: Floats) -> Floats:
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
