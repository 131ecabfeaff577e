"""What the tables say about the responses of a group of variables, in the whole graph or a smaller one."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from causal_frontend.data.samples import Sample
from causal_frontend.identification.algorithm import Effect, estimand, identify
from causal_frontend.identification.formula import Formula, Names
from causal_frontend.identification.values import Observed, Table
from causal_frontend.language.graph import Graph, reachable
from causal_frontend.polytopes.responses import Event, events_at, every_state
from credalnet.backend import Deadline

Kernel: TypeAlias = dict[Event, tuple[float, float]]  # the least and the greatest probability of each event
_MOST_GROUPS = 200


class Source(NamedTuple):
    """One table, with the graph that it was drawn from."""

    graph: Graph
    do: Names
    observed: Observed


def applies(source: Source | Sample, effect: Effect, graph: Graph) -> bool:
    """Whether the table records the effect's variables, and its own intervention leaves the effect alone."""
    reached = reachable([*effect.outcomes, *effect.given], graph.parents, ends=effect.do).difference(
        effect.do
    )
    recorded = source.graph.parents.keys() >= {*effect.outcomes, *effect.do, *effect.given}
    return recorded and reached.isdisjoint(source.do)


def own_formula(source: Source, effect: Effect, small: Graph) -> Formula | None:
    """In the variables of a smaller graph alone, so that it agrees with their own table."""
    usable = not source.do and source.graph.parents.keys() >= small.parents.keys()
    return identify(small, effect) if usable else None


def formula_of(
    source: Source, effect: Effect, sizes: Mapping[str, int], deadline: Deadline
) -> Formula | None:
    found = estimand(source.graph, effect, sizes, deadline)
    return found and found.formula


def effect_of(group: Names, graph: Graph) -> Effect:
    """The group's distribution when all its parents are set."""
    return Effect(group, tuple(sorted({p for v in group for p in graph.parents[v]}.difference(group))))


def groups_of(members: Names, graph: Graph) -> list[Names]:
    """The whole component, and the smallest parts of it that hidden causes hold together."""
    around = {
        v: {w for children in graph.hidden.values() if v in children for w in children} for v in members
    }

    def growing() -> Iterator[Names]:
        groups: Sequence[Names] = [(v,) for v in members]
        while groups:
            yield from groups
            larger = (
                tuple(v for v in members if v in group or v == new)
                for group in groups
                for new in members
                if new not in group and not around[new].isdisjoint(group)
            )
            groups = list(dict.fromkeys(larger))

    return list(dict.fromkeys([*itertools.islice(growing(), _MOST_GROUPS), members]))


def events_of(group: Names, axes: Names, graph: Graph, sizes: Mapping[str, int]) -> list[Event]:
    """The group's responses for each state of the axes, which are its members and their parents."""
    return events_at(group, every_state(axes, sizes), graph, sizes)


def kernel_of(table: Table, effect: Effect, graph: Graph, sizes: Mapping[str, int]) -> Kernel:
    axes = (*effect.do, *effect.outcomes)
    least = np.broadcast_to(table.along(axes), [sizes[axis] for axis in axes])
    most = least + table.unplaced(effect.outcomes).along(axes)
    ends = zip(least.ravel().tolist(), most.ravel().tolist(), strict=True)
    return dict(zip(events_of(effect.outcomes, axes, graph, sizes), ends, strict=True))
