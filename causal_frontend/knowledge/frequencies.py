"""What a table says about a component: Tian's conditional frequencies, as statements about responses.

In order, each member has a frequency given the earlier members and all their parents. A context without
data says nothing, and nothing is filled in for it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from causal_frontend.data.factorisation import factorise, smallest_context_first
from causal_frontend.data.samples import Sample
from causal_frontend.models.equations import States, spread
from causal_frontend.polytopes.responses import Event, Linear, events_at
from credalnet.backend import Floats, Ints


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
        size = sizes[self.variable]
        states = dict(zip(self.given, self.contexts.repeat(size, axis=0).T, strict=True))
        states[self.variable] = np.arange(len(self.contexts) * size) % size
        events = events_at((*self.earlier, self.variable), states, self.sample.graph, sizes)
        return [events[start : start + size] for start in range(0, len(events), size)]


class Observation(NamedTuple):
    """A level, with the probability of each context and state as a sum of one component's events.

    The two forms differ only when other components' probabilities enter as intervals.
    """

    level: Level
    least: list[list[Linear]]
    most: list[list[Linear]]


def levels_of(sample: Sample, members: tuple[str, ...], sizes: Mapping[str, int]) -> Iterator[Level]:
    order = smallest_context_first(sample.graph, members, sizes)
    axes: tuple[str, ...] = ()
    masses = np.ones(())
    for variable, earlier, given, _, blanket in factorise(sample.graph, order):
        counts = pooled = sample.counts.table([*given, variable])
        if len(blanket) < len(given):
            ignored = tuple(axis for axis, name in enumerate(given) if name not in blanket)
            pooled = np.broadcast_to(counts.sum(axis=ignored, keepdims=True), counts.shape)
        totals = pooled.sum(axis=-1, keepdims=True)
        masses = masses if axes == given else spread(masses, axes, given, sizes)
        seen = counts.any(axis=-1)
        contexts = _places(seen)
        if len(contexts) == seen.size:
            frequencies, gaps = pooled / totals, contexts[:0]
            size = counts.shape[-1]
            rows = contexts, counts.reshape(-1, size), frequencies.reshape(-1, size), masses.ravel()
        else:
            frequencies = pooled / np.where(totals > 0, totals, 1)
            gaps = _places((totals[..., 0] == 0) & (masses > 0))
            rows = contexts, counts[seen], frequencies[seen], masses[seen]
        yield Level(sample, variable, earlier, given, *rows, variable == order[-1], gaps)
        axes, masses = (*given, variable), masses[..., None] * frequencies


def _places(mask: np.ndarray | np.bool_) -> Ints:
    """As `np.argwhere`, which on a small table takes longer than all the arithmetic."""
    return np.array(np.nonzero(mask)).T if mask.ndim else np.zeros((int(mask), 0), np.intp)
