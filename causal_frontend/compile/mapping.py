"""The credal mapping: a query and the components' polytopes, as one problem for the engine."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from causal_frontend.compile.question import Question
from causal_frontend.knowledge.component import Component, Space
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.testing import named
from causal_frontend.knowledge.witness import Located
from causal_frontend.notes import EmptyContext
from causal_frontend.polytopes.junction import JunctionTree
from causal_frontend.polytopes.responses import number_of
from causal_frontend.polytopes.worlds import Layout, Reading
from credalnet import Bounds
from credalnet.backend import Deadline, Factor, Points, solve


def spaces_for(
    layout: Layout, components: Mapping[Members, Component], deadline: Deadline
) -> dict[Members, Space]:
    """A polytope for each component whose factor the data do not give outright."""
    spaces = {}
    for members, reading in layout.readings.items():
        if members in components and (free := _free_events(reading, components[members])):
            spaces[members] = components[members].space(free, deadline)
    return spaces


def factor_of(reading: Reading, component: Component, space: Space | None) -> Factor:
    known = component.known(reading.events)
    if space is None:
        return reading.factor(known)
    image = space.tree.matrix([{event: 1.0} for event in _free_events(reading, component)])
    return reading.factor(known, space.polytope, image)


def mapped_bounds(
    question: Question,
    components: Mapping[Members, Component],
    spaces: Mapping[Members, Space],
    deadline: Deadline,
    build: Callable[[dict[Members, Located]], object],
) -> Bounds:
    """The bounds with one hidden cause for each component. `build` makes a witness of an end's points."""
    layout, options = question.layout, question.options
    factors = [factor_of(reading, components[m], spaces.get(m)) for m, reading in layout.readings.items()]
    trees = {m: (number, spaces[m].tree) for number, m in enumerate(layout.readings) if m in spaces}
    witness = partial(_witness, build, trees)
    problem = layout.problem(factors, question.resolution)
    answer = solve(problem, witness, method=options.method, deadline=deadline, seed=options.seed)
    return replace(answer, plan=(*_plan(question.knowledge.components, layout, spaces), *answer.plan))


def _witness(
    build: Callable[[dict[Members, Located]], object],
    trees: Mapping[Members, tuple[int, JunctionTree]],
    points: Points,
) -> object:
    """`trees` has the factor number and the tree of each component that has a polytope in the problem."""
    return build(
        {m: (tree, points[number, 0]) for m, (number, tree) in trees.items() if (number, 0) in points}
    )


def gap_notes(knowledge: Knowledge, components: Mapping[Members, Component], layout: Layout) -> Iterator[str]:
    """Names the contexts that matter to the query and have no data."""
    for members, reading in layout.readings.items():
        component = components[members]
        if not any(len(level.gaps) for level in component.levels):
            continue
        read = {response[:2] for event in reading.events for response in event}
        seen = {
            r[:2] for _, rows, _ in component.observations for row in rows for event in row[0] for r in event
        }
        for level in component.levels:
            gaps = level.gaps
            if len(members) == 1 or len(knowledge.samples) > 1:
                states = dict(zip(level.given, gaps.T, strict=True))
                contexts = number_of(knowledge.graph.parents[level.variable], states, knowledge.sizes)
                contexts += np.zeros(len(gaps), np.intp)
                gaps = gaps[
                    np.isin(contexts, [c for variable, c in read - seen if variable == level.variable])
                ]
            if len(gaps):
                more = f" or in {len(gaps) - 1:,} other contexts" if len(gaps) > 1 else ""
                yield EmptyContext(
                    f"No data on {level.variable} where {level.words(gaps[0], knowledge.states)}{more}; "
                    "nothing was filled in, which can widen the bounds."
                )


def _free_events(reading: Reading, component: Component) -> list:
    return [event for event in reading.events if event not in component.given]


def _plan(components: Iterable[Members], layout: Layout, spaces: Mapping[Members, Space]) -> Iterator[str]:
    kinds = {
        "Pruned, as the query does not depend on them": [m for m in components if m not in layout.readings],
        "Given by the data outright": [m for m in layout.readings if m not in spaces],
        "Mapped to polytopes": list(spaces),
    }
    for kind, group in kinds.items():
        names = [
            named([m]) + (f" ({spaces[m].polytope.size:,} columns)" if m in spaces else "")
            for m in group[:12]
        ]
        if names:
            yield f"{kind}: {', '.join(names)}{f' and {len(group) - 12:,} more' if len(group) > 12 else ''}."
