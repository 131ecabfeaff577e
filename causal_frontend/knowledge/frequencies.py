"""What a table says about a component: Tian's conditional frequencies, as statements about responses.

In order, each member has a frequency given the earlier members and all their parents. A context without
data says nothing, and nothing is filled in for it.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from causal_frontend.language.graph import Drawing, Graph, reachable
from causal_frontend.models.equations import States, spread
from causal_frontend.polytopes.responses import Event, Linear
from credalnet.arrays import Floats, Ints
from credalnet.tables import Counts


@dataclass(frozen=True, eq=False)
class Sample:
    """One table, and the graph that it was drawn from: without arrows into `do`, or unrecorded variables."""

    counts: Counts
    do: tuple[str, ...]
    graph: Graph
    label: str  # how to name it in a message; empty for the observational data
    selected: tuple[str, ...] = ()  # it holds only individuals for whom these are 1


@dataclass(frozen=True, eq=False)
class Level:
    """A variable's frequencies in one sample. Each array has one row for each context with data."""

    sample: Sample
    variable: str
    earlier: tuple[str, ...]  # the members of its component that come before it
    given: tuple[str, ...]
    contexts: Ints  # the states of `given`
    counts: Floats
    frequencies: Floats
    masses: Floats  # the probability of the earlier members' responses
    last: bool  # its rows are whole observations of the component, so they make up the likelihood
    gaps: Ints  # contexts that could occur but have no data

    def words(self, context: Ints, states: States) -> str:
        return ", ".join(f"{v}={states[v][state]}" for v, state in zip(self.given, context, strict=True))

    def events(self, sizes: Mapping[str, int]) -> list[list[Event]]:
        """For each context and state, the responses that give that row of data."""
        values = dict(zip(self.given, self.contexts.T, strict=True))

        def contexts_of(variable: str) -> list[int]:
            numbers = np.zeros(len(self.contexts), dtype=np.intp)
            for parent in self.sample.graph.parents[variable]:
                numbers = numbers * sizes[parent] + values[parent]
            return numbers.tolist()

        before = [
            list(zip([v] * len(self.contexts), contexts_of(v), values[v].tolist(), strict=True))
            for v in self.earlier
        ]
        return [
            [frozenset([*prefix, (self.variable, context, state)]) for state in range(sizes[self.variable])]
            for context, *prefix in zip(contexts_of(self.variable), *before, strict=True)
        ]


class Observation(NamedTuple):
    """A level, with the probability of each context and state as a sum of one component's events.

    The two forms differ only when other components' probabilities enter as intervals.
    """

    level: Level
    least: list[list[Linear]]
    most: list[list[Linear]]


def sample_of(
    counts: Counts, do: tuple[str, ...], graph: Graph, label: str, selected: tuple[str, ...] = ()
) -> Sample:
    if not do and set(graph.parents) <= set(counts.columns):
        return Sample(counts, do, graph, label, selected)
    drawing = Drawing()
    for variable in graph.parents:
        drawing.add_node(variable)
    for variable, parents in graph.parents.items():
        drawing.add_arrows(() if variable in do else parents, [variable])
    for cause, children in graph.hidden.items():
        drawing.add_node(cause)
        drawing.add_arrows([cause], [child for child in children if child not in do])
    drawing.latent = {*graph.hidden, *(v for v in graph.parents if v not in counts.columns)}
    seen = drawing.project()
    # Contexts are numbered in the model's own order of parents.
    numbered = {
        v: graph.parents[v] if set(own) == set(graph.parents[v]) else own for v, own in seen.parents.items()
    }
    return Sample(counts, do, Graph(numbered, seen.hidden), label, selected)


def spoilt(sample: Sample) -> set[str]:
    """The variables with gaps, and their descendants."""
    counts = sample.counts
    found = {str(name) for name, codes in zip(counts.columns, counts.codes.T, strict=True) if codes.min() < 0}
    found &= sample.graph.parents.keys()
    for variable, parents in sample.graph.parents.items() if found else ():
        if found.intersection(parents):
            found.add(variable)
    return found


def complete_part(sample: Sample) -> Sample | None:
    """What can be read as any other table."""
    if not (sample.selected or (sample.counts.has_gaps and spoilt(sample))):
        return sample
    kept = () if sample.selected else sample.graph.parents.keys() - spoilt(sample)
    return replace(sample, graph=sample.graph.restricted(kept)) if kept else None


def unrecorded_inputs(seen: Graph, members: Iterable[str], graph: Graph) -> list[str]:
    """The variables that a sample's graph leaves out, and that act on its members."""
    inputs = [parent for variable in members for parent in graph.parents[variable]]
    found = reachable(inputs, graph.parents, ends=seen.parents) - seen.parents.keys()
    return [variable for variable in graph.parents if variable in found] if found else []


def levels_of(sample: Sample, members: tuple[str, ...], sizes: Mapping[str, int]) -> Iterator[Level]:
    parents, order = sample.graph.parents, ordered(sample.graph, members, sizes)
    axes: tuple[str, ...] = ()
    masses = np.ones(())
    for position, variable in enumerate(order):
        earlier = order[:position]
        given = tuple(dict.fromkeys((*axes, *parents[variable])))
        counts = pooled = sample.counts.table([*given, variable])
        relevant = blanket(sample.graph, earlier, variable)
        if len(relevant) < len(given):
            ignored = tuple(axis for axis, name in enumerate(given) if name not in relevant)
            pooled = np.broadcast_to(counts.sum(axis=ignored, keepdims=True), counts.shape)
        totals = pooled.sum(axis=-1, keepdims=True)
        frequencies = pooled / np.where(totals > 0, totals, 1)
        masses = masses if axes == given else spread(masses, axes, given, sizes)
        seen = counts.any(axis=-1)
        gaps = np.argwhere((totals[..., 0] == 0) & (masses > 0))
        rows = np.argwhere(seen), counts[seen], frequencies[seen], masses[seen]
        yield Level(sample, variable, earlier, given, *rows, position + 1 == len(order), gaps)
        axes, masses = (*given, variable), masses[..., None] * frequencies


def blanket(graph: Graph, earlier: tuple[str, ...], variable: str) -> set[str]:
    """The variable's parents in the endogenous Bayesian network."""
    joined = confounded(graph, earlier, variable)
    return joined.union(*(graph.parents[member] for member in joined)) - {variable}


def confounded(graph: Graph, earlier: tuple[str, ...], variable: str) -> set[str]:
    """The variable's component among itself and the earlier ones."""
    placed = {*earlier, variable}
    links: dict[Hashable, list[Hashable]] = {member: [] for member in placed}
    for cause, children in graph.hidden.items() if earlier else ():
        links[cause,] = [child for child in children if child in placed]
        for child in links[cause,]:
            links[child].append((cause,))
    return placed & reachable([variable], links)


def ordered(graph: Graph, members: tuple[str, ...], sizes: Mapping[str, int]) -> tuple[str, ...]:
    """Ancestors first, and otherwise the smallest context first.

    A member that is conditioned on a later one's parents would have to be independent of them in the
    sample exactly, so another order would refuse data by the mere order in which the graph was written.
    """
    if len(members) == 1:
        return members
    before = {v: graph.ancestors([v]).intersection(members) - {v} for v in members}
    order: list[str] = []
    while before:
        ready = [v for v, waiting in before.items() if waiting.issubset(order)]
        order.append(
            min(
                ready,
                key=lambda v: math.prod(
                    sizes[p] for p in blanket(graph, tuple(order), v) if p not in members
                ),
            )
        )
        del before[order[-1]]
    return tuple(order)
