"""The proved interval: the exact bounds once each component's hidden causes are merged into one."""

from collections.abc import Mapping
from typing import NamedTuple

from causal_frontend.emcc.ends import State
from causal_frontend.emcc.independence import tightened
from causal_frontend.emcc.moves import Reader
from causal_frontend.emcc.pool import Pool
from causal_frontend.knowledge.component import Component, Space
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.linear import Members
from causal_frontend.mapping.mapping import mapped_bounds, spaces_for
from causal_frontend.mapping.witness import Located
from causal_frontend.polytopes.worlds import Layout
from credalnet import NumericalError, TimeLimitError, TooLargeError
from credalnet.limits import Deadline


class Merged(NamedTuple):
    outer: tuple[float, float]
    readers: dict[Members, Reader]
    guides: dict[int, State]  # for each way, where the merged model has its end
    plan: list[str]
    notes: list[str]
    interrupted: bool


def merged(
    knowledge: Knowledge,
    components: Mapping[Members, Component],
    layout: Layout,
    pools: Mapping[Members, Pool],
    seed: int,
    deadline: Deadline,
    *,
    tighten: bool,
) -> Merged:
    relaxed, spaces = dict(components), spaces_for(layout, components, deadline)
    plan = []
    for members, pool in pools.items():
        if tighten and len(pool.component.causes) > 1 and members in spaces:
            events, point = layout.readings[members].events, pool.points[pool.accepted.argmax()]
            component = tightened(pool.component, knowledge.graph, events, pool.family, point, deadline)
            if component is not pool.component and (space := _space(component, layout, deadline)):
                relaxed[members], spaces[members] = component, space
                plan.append(
                    f"The merged {component} keeps the linear facts that its independent causes imply."
                )
    readers = {m: Reader(relaxed[m], reading.events, spaces.get(m)) for m, reading in layout.readings.items()}

    def state_at(located: Mapping[Members, Located]) -> State:
        return {m: readers[m].at(point) for m, (_, point) in located.items()}

    try:
        found = mapped_bounds(relaxed, layout, spaces, "auto", deadline.share(0.35), seed, state_at)
        guides = {-1: found.argmin, 1: found.argmax}
    except (NumericalError, TimeLimitError, TooLargeError) as failure:
        note = f"The proved interval is the trivial one, as {failure}."
        return Merged(layout.limits, readers, {}, [], [note], False)
    heading = "The proved interval is that of the model with one hidden cause for each component:"
    late = ["The proved interval is not the tightest: its search was cut short."] * (not found.exact)
    lines = [heading, *(f"  {line}" for line in (*plan, *found.plan))]
    return Merged(found.outer, readers, guides, lines, late, found.interrupted)


def _space(component: Component, layout: Layout, deadline: Deadline) -> Space | None:
    """None if the further constraints make the polytope too large, or too thin for the LP solver."""
    try:
        space = component.space(layout.readings[component.members].events, deadline)
        return space if space.polytope.has_point(deadline) else None
    except (NumericalError, TooLargeError):
        return None
