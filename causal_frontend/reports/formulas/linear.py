"""The formula of a query that is linear in one component's distribution.

The query is a sum of products, with one probability from each component. Where the tables fix all but one
component's, those are the weights of a cost on that one's polytope, and the engine lists its dual.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Query, chance_of
from causal_frontend.polytopes.responses import Event
from causal_frontend.polytopes.worlds import Layout
from causal_frontend.reports.formulas.expressions import ONE, Expression, product, ratio, total
from causal_frontend.reports.formulas.measurements import measurements
from credalnet import InputError
from credalnet.backend import Deadline, Form, Measured, Vector, plus, rational, require_at_most, vectors

MOST_TERMS = 256
MOST_PRODUCTS = 2_000
_MOST_COLUMNS = 1_024


class Ends(NamedTuple):
    lower: list[Expression]
    upper: list[Expression]

    @property
    def identified(self) -> bool:
        return len(self.lower) == 1 and self.lower == self.upper


def linear_ends(
    knowledge: Knowledge, query: Query, derive: Callable[[Query], Ends], deadline: Deadline
) -> Ends:
    """`derive` gives the formula of the query's condition."""
    ends = _joint_ends(knowledge, Layout(query, knowledge.graph, knowledge.sizes, deadline), deadline)
    if not query.condition:
        return ends
    condition = derive(chance_of(query.condition))
    if not condition.identified:
        raise InputError(
            "the tables do not fix the probability of its condition, so it is not linear; add an assumption "
            "that does, or ask for the joint probability"
        )
    return Ends(*([ratio(term, condition.lower[0]) for term in side] for side in ends))


class _Part:
    """The events that a query reads of one component."""

    def __init__(
        self, knowledge: Knowledge, component: Component, events: list[Event], deadline: Deadline
    ) -> None:
        self.component, self._events, self._deadline = component, events, deadline
        self._measurements = measurements(knowledge, component)
        single = ((name, cell) for name, cell in reversed(self._measurements) if list(cell.values()) == [1])
        names: dict[Event, Expression] = {event: name for name, cell in single for event in cell} | {
            frozenset(): ONE
        }
        self._names = [names[event] for event in events] if names.keys() >= set(events) else None

    @cached_property
    def _space(self) -> tuple[Measured, list[Vector]]:
        cells = [cell for _, cell in self._measurements]
        mentioned = [*self._events, *(event for cell in cells for event in cell)]
        tree, polytope = self.component.space(mentioned, self._deadline, with_data=False)
        what = f"the number of columns in the polytope of {self.component}"
        require_at_most(polytope.size, _MOST_COLUMNS, what, "that is too many terms, so use the bounds alone")
        rows = vectors(tree.matrix([{event: 1.0} for event in self._events]))
        return Measured(polytope, tree.matrix(cells), self._deadline), rows

    @cached_property
    def fixed(self) -> bool:
        return self._names is not None or all(map(self._space[0].fixes, self._space[1]))

    def fixes(self, weights: Vector) -> bool:
        return self.fixed or self._space[0].fixes(self._cost(weights))

    def expression(self, weights: Vector) -> Expression:
        """For a fixed sum of the events, by their numbers."""
        # In a small table, several cells may add up to one margin.
        shorter = len(weights) > 1 and len(self.component.members) > 1 and len(self._measurements) <= 32
        if self._names is not None and not shorter:
            return total((weight, self._names[event]) for event, weight in weights.items())
        return self._written(self._space[0].form(self._cost(weights)), 1)

    def extremes(self, sums: Sequence[Vector], sign: int) -> list[list[Expression]] | None:
        """See `Measured.least`. A sign of -1 gives the greatest values."""
        found = self._space[0].least([plus({}, self._cost(each), sign) for each in sums], MOST_TERMS)
        return None if found is None else [[self._written(form, sign) for form in forms] for forms in found]

    def _cost(self, weights: Vector) -> Vector:
        cost: Vector = {}
        for event, weight in weights.items():
            cost = plus(cost, self._space[1][event], weight)
        return cost

    def _written(self, form: Form, sign: int) -> Expression:
        return total(
            (sign * w, ONE if row is None else self._measurements[row][0]) for row, w in form.items()
        )


def _joint_ends(knowledge: Knowledge, layout: Layout, deadline: Deadline) -> Ends:
    products = _products(layout)
    parts = [
        _Part(knowledge, knowledge.components[m], reading.events, deadline)
        for m, reading in layout.readings.items()
    ]
    if not parts:
        constant = total([(products.get((), 0), ONE)])
        return Ends([constant], [constant])
    free = [part for part in parts if not part.fixed]
    if len(free) > 1:
        names = " and ".join(str(part.component) for part in free)
        raise InputError(
            f"it depends on the free components {names} at once, so it is not linear; set the variables in "
            "between, or use the bounds alone"
        )
    order = list(knowledge.graph.parents)
    main = free[0] if free else max(parts, key=lambda part: max(map(order.index, part.component.members)))
    sums: dict[Expression, Vector] = {}
    for events, weight in products.items():
        pairs = list(zip(parts, events, strict=True))
        factor = product(part.expression({event: Fraction(1)}) for part, event in pairs if part is not main)
        sums[factor] = plus(sums.get(factor, {}), {events[parts.index(main)]: weight})

    def joined(expressions: Sequence[Expression]) -> Expression:
        return total((1, product(pair)) for pair in zip(sums, expressions, strict=True))

    if all(map(main.fixes, sums.values())):
        only = joined([main.expression(weights) for weights in sums.values()])
        return Ends([only], [only])
    _require_constant_rows(knowledge, main.component)
    sides = []
    for sign in (1, -1):
        if (found := main.extremes(list(sums.values()), sign)) is None:
            others = " and ".join(str(part.component) for part in parts if part is not main)
            raise InputError(
                f"the frequencies of {others} weigh its parts against each other, so no one list of terms "
                "holds for all tables; condition on those variables, or set them"
            )
        sides.append([joined(expressions) for expressions in found])
    return Ends(*sides)


def _require_constant_rows(knowledge: Knowledge, component: Component) -> None:
    if len(component.causes) > 1:
        raise InputError(
            f"{component} has several hidden causes, so its models are not a polytope; merge them into one "
            "for a formula that holds but may be wider"
        )
    if any(component.members in link.components for link in knowledge.components.links):
        raise InputError(
            f"an assumption, or a table that lacks a column, ties {component} to other components, so no one "
            "list of terms holds for all tables; use the bounds alone"
        )


def _products(layout: Layout) -> dict[tuple[int, ...], Fraction]:
    """The weight of each choice of one event from every reading."""
    weights: dict[tuple[int, ...], Fraction] = {}
    for weight, events in layout.products(MOST_PRODUCTS):
        weights[events] = weights.get(events, 0) + rational(weight)
    return {events: weight for events, weight in sorted(weights.items()) if weight}
