"""A component's polytope with its hidden causes merged, and what their independence adds to it.

Members that share no hidden cause respond independently. So an event that spans such groups is a product,
which is a linear constraint if the data fix one of its factors, and otherwise one for a global search.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from causal_frontend.identification.formula import Names
from causal_frontend.identification.kernels import Kernel
from causal_frontend.knowledge.component import Component, Constraint, Space
from causal_frontend.language.graph import Graph
from causal_frontend.polytopes.junction import JunctionTree
from causal_frontend.polytopes.responses import Event
from causal_frontend.polytopes.worlds import Reading
from credalnet import TooLargeError
from credalnet.backend import Deadline, Factor, Floats, Ints, Matrix, Split, matrix_of, renumber

_FEW_COLUMNS = 2**11  # up to which whole mechanisms are kept together
_MOST_ROWS, _MOST_ENTRIES = 4_096, 2**19
_FAINT = 1e-6  # so small a factor says next to nothing, and would leave the polytope too thin to solve


class Relaxation(NamedTuple):
    """What a query reads of one component. `known` is NaN for the events that are read from `space`."""

    known: Floats
    space: Space | None
    splits: Sequence[Split] = ()

    def image(self, reading: Reading) -> Matrix:
        """The free events' probabilities, from a point of the polytope."""
        free = itertools.compress(reading.events, np.isnan(self.known))
        return self.space and self.space.tree.matrix([{event: 1.0} for event in free])

    def factor(self, reading: Reading) -> Factor:
        return reading.factor(self.known, self.space and self.space.polytope, self.image(reading))


def known_of(
    component: Component, graph: Graph, kernels: Mapping[Names, Kernel], events: Sequence[Event]
) -> Floats:
    """The probabilities of the events whose independent factors are all fixed, and NaN for the others."""
    fixed = {e: low for kernel in kernels.values() for e, (low, high) in kernel.items() if low == high}
    fixed |= component.given
    known, around = np.array([fixed.get(event, np.nan) for event in events]), _around(component, graph)
    for number in np.isnan(known).nonzero()[0] if any(_apart([v], around) for v in around) else ():
        known[number] = math.prod(fixed.get(part, np.nan) for part in _parts(events[number], around))
    return known


def relaxation(
    component: Component,
    graph: Graph,
    kernels: Mapping[Names, Kernel],
    events: Sequence[Event],
    most_columns: int,
    deadline: Deadline,
) -> Relaxation:
    """Kernels that would take more columns are left out."""
    known, around = known_of(component, graph, kernels, events), _around(component, graph)
    if not np.isnan(known).any():
        return Relaxation(known, None)

    constraints = component.assumptions + component.data
    read = [*itertools.compress(events, np.isnan(known)), *(e for each in constraints for e in each.terms)]
    tree, kernels = _tree(component, read, kernels, around, most_columns, deadline)
    stated = (item for kernel in kernels.values() for item in kernel.items())
    constraints += [Constraint({event: 1.0}, *ends) for event, ends in stated if event not in component.given]
    polytope = tree.polytope(*([each[part] for each in constraints] for part in range(3)))  # type: ignore[arg-type]
    if not any(_apart([v], around) for v in around):
        return Relaxation(known, Space(tree, polytope))
    cliques = list(tree.cliques())
    if rows := list(_product_rows(cliques, kernels, around, deadline)):
        starts = np.cumsum([0, *(states.max() + 1 for states, _, _ in rows)])
        numbers = np.concatenate(
            [start + states for start, (states, _, _) in zip(starts, rows, strict=False)]
        )
        columns, weights = np.concatenate([row[1] for row in rows]), np.concatenate([row[2] for row in rows])
        zeros = np.zeros(starts[-1])
        polytope = polytope.restricted(
            matrix_of(numbers, columns, weights, (len(zeros), tree.size)), zeros, zeros
        )
    # Given equations make every member a function of its causes, so only these need be kept apart.
    apart = {cause: {cause} for cause in component.causes if cause in around} or around
    return Relaxation(known, Space(tree, polytope), list(_splits(cliques, apart)))


Around = Mapping[str, set[str]]  # each member, with those that it shares a hidden cause with
Clique = tuple[Ints, dict[tuple[str, int], Ints]]


def _around(component: Component, graph: Graph) -> Around:
    return {
        v: {v}.union(*(children for children in graph.hidden.values() if v in children))
        for v in component.members
    }


def _apart(group: Iterable[str], around: Around) -> set[str]:
    return set(around).difference(*(around[v] for v in group))


def _parts(event: Event, around: Around) -> Iterator[Event]:
    """The event's independent factors."""
    left = {response[0] for response in event}
    while left:
        group, more = set(), {min(left)}
        while more:
            group |= more
            more = left - group - _apart(group, around)
        left -= group
        yield frozenset(response for response in event if response[0] in group)


def _tree(
    component: Component,
    read: list[Event],
    kernels: Mapping[Names, Kernel],
    around: Around,
    most_columns: int,
    deadline: Deadline,
) -> tuple[JunctionTree, Mapping[Names, Kernel]]:
    def grown(more: Iterable[Event], limit: int) -> JunctionTree | None:
        try:
            return JunctionTree(component.responses, [*read, *more], deadline, limit)
        except TooLargeError:
            return None

    if tree := grown((event for kernel in kernels.values() for event in kernel), most_columns):
        read = [*read, *(event for kernel in kernels.values() for event in kernel)]
    else:
        tree, kept = JunctionTree(component.responses, read, deadline, most_columns), {}
        for group in sorted(kernels, key=len):
            if larger := grown(kernels[group], most_columns):
                tree, read, kept[group] = larger, [*read, *kernels[group]], kernels[group]
        kernels = kept
    # With an instrument's response beside the outcome's whole mechanism, these are Balke and Pearl's bounds.
    contexts = sorted({response[:2] for event in read for response in event})
    for group in sorted(kernels, key=len) if tree.size < _FEW_COLUMNS else ():
        apart = _apart(group, around)
        if others := frozenset((*key, 0) for key in contexts if key[0] in apart):
            joined = [event | others for event in kernels[group]]
            if larger := grown(joined, min(most_columns, _FEW_COLUMNS)):
                tree, read = larger, [*read, *joined]
    return tree, kernels


def numbered(responses: Iterable[Ints]) -> Ints:
    numbers = np.zeros(1, np.intp)
    for states in responses:
        numbers = renumber(numbers * (states.max() + 1) + states)[0]
    return numbers


def _product_rows(
    cliques: Sequence[Clique], kernels: Mapping[Names, Kernel], around: Around, deadline: Deadline
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """P(event and b) - P(event) P(b), for a fixed event and each state b of what is independent of it."""
    rows = entries = 0
    for group in sorted(kernels, key=len):
        apart, done = _apart(group, around), dict[Event, list[set]]()
        beside = [{key for key in responses if key[0] in apart} for _, responses in cliques]
        for number in sorted(range(len(cliques)), key=lambda each: -len(beside[each])):
            deadline.check("tightening the proved interval")
            (columns, responses), keys = cliques[number], beside[number]
            if not keys:
                break
            states = numbered(responses[key] for key in sorted(keys))
            for event, (low, high) in kernels[group].items():
                if low != high or low < _FAINT or not all(r[:2] in responses for r in event):
                    continue
                if any(keys <= other for other in done.setdefault(event, [])):
                    continue
                if rows + states.max() > _MOST_ROWS or entries + len(columns) > _MOST_ENTRIES:
                    break
                done[event].append(keys)
                rows, entries = rows + states.max() + 1, entries + len(columns)
                yield states, columns, np.all([responses[r[:2]] == r[2] for r in event], axis=0) - low


def _splits(cliques: Sequence[Clique], around: Around) -> Iterator[Split]:
    """In each clique, the largest pairs of groups that are independent."""
    sides = {frozenset(_apart([v], around)) for v in around}
    while more := {one & other for one in sides for other in sides} - sides if len(sides) < 64 else None:
        sides |= more
    pairs = {
        tuple(sorted([tuple(sorted(side)), tuple(sorted(_apart(side, around)))])) for side in sides if side
    }
    for pair in sorted(pairs):
        done: list[set] = []
        keys = [{key for key in responses if key[0] in (*pair[0], *pair[1])} for _, responses in cliques]
        for number in sorted(range(len(cliques)), key=lambda each: -len(keys[each])):
            columns, responses = cliques[number]
            first, second = ([responses[k] for k in sorted(keys[number]) if k[0] in side] for side in pair)
            if first and second and not any(keys[number] <= other for other in done):
                done.append(keys[number])
                if (
                    split := Split(columns, numbered(first), numbered(second))
                ).first.any() and split.second.any():
                    yield split
