"""Which components are small enough to be tested against the data when a query does not need them."""

import math
from collections.abc import Collection, Iterable, Iterator

from causal_frontend.data.factorisation import cells_of
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.polytopes.junction import JunctionTree
from credalnet import TimeLimitError, TooLargeError
from credalnet.backend import Deadline

COLUMNS, FEW_COLUMNS = 2**15, 2**12
_MOST_CELLS, _MOST_LONE_CELLS = 2**12, 2**16
_MOST_NAMED = 6


def is_small(knowledge: Knowledge, members: Members, columns: int, deadline: Deadline) -> bool:
    """Whether the test of its data takes a polytope of at most so many columns, or none."""
    graph, sizes = knowledge.graph, knowledge.sizes
    if cells_of(members, graph, sizes) > (_MOST_CELLS if len(members) > 1 else _MOST_LONE_CELLS):
        return False
    contexts = {v: math.prod(sizes[parent] for parent in graph.parents[v]) for v in members}
    if sum(contexts[v] * math.log(sizes[v]) for v in members) <= math.log(columns):
        return True
    try:
        component = knowledge.components[members]
        if not component.unconstrained:
            events = (event for each in component.assumptions + component.data for event in each.terms)
            JunctionTree(component.responses, events, deadline, columns)
    except TooLargeError:
        return False
    return True


def passes(knowledge: Knowledge, members: Members, deadline: Deadline) -> bool:
    """Tests a component of middling size, if time allows. False if it was not tested."""
    try:
        if is_small(knowledge, members, 4 * COLUMNS, deadline):
            knowledge.components.fit(deadline, refit=False, only=[members])
            return True
    except (TimeLimitError, TooLargeError):
        pass
    return False


def fits_any_table(knowledge: Knowledge, members: Members) -> bool:
    """As a lone variable does, if there is one table and nothing more is known."""
    more = knowledge.assumptions or knowledge.model.structure.equations
    return len(members) == len(knowledge.samples) == 1 and not more


def untested_note(knowledge: Knowledge, tested: Collection[Members]) -> Iterator[str]:
    if left := [m for m in knowledge.components if m not in tested and not fits_any_table(knowledge, m)]:
        yield f"Not tested against the data: {named(left)}. Study.check tries to test the whole model."


def testable(knowledge: Knowledge, deadline: Deadline) -> list[Members]:
    return [
        members for members in knowledge.components if is_small(knowledge, members, FEW_COLUMNS, deadline)
    ]


def merged_note(knowledge: Knowledge, tested: Iterable[Members]) -> Iterator[str]:
    if merged := [members for members in tested if len(knowledge.model.structure.causes(members)) > 1]:
        yield f"The data of {named(merged)} were tested only with their hidden causes merged."


def named(components: Collection[Members]) -> str:
    names = [f"{{{', '.join(members)}}}" for members in components][:_MOST_NAMED]
    return ", ".join(names) + f" and {len(components) - _MOST_NAMED:,} more" * (len(components) > _MOST_NAMED)
