"""The cells of the tables' factorisation, and the events whose probabilities are products of those."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from causal_frontend.data.factorisation import factorise, smallest_context_first
from causal_frontend.data.grids import Grid
from causal_frontend.data.people import People
from causal_frontend.data.samples import unrecorded_inputs
from causal_frontend.knowledge.links import Members
from causal_frontend.language.graph import Graph
from causal_frontend.polytopes.responses import Event, events_at, every_state, number_of
from credalnet import InputError
from credalnet.backend import GAP, Floats, Ints

MOST_CELLS = 4000
FEW_STATES = 8  # up to which an outcome's empty cells stay symbols, so that their uncertainty can be weighed


class BeyondOnePolytopeError(InputError):
    """The question is no linear program within a value of the covariates. The message says why."""


@dataclass(frozen=True, eq=False)
class Factor:
    """One variable given others, in one table. A gap is a last state. A covariate's `table` is None."""

    table: int | None
    variable: str
    given: tuple[str, ...]
    shape: tuple[int, ...]  # of `given`
    counts: Floats  # (context, state)
    rows: Ints  # how many individuals each context has, at least
    gappy: bool


Cell = tuple[Factor, int]
Chain = tuple[Cell, ...]
Contexts = frozenset[
    tuple[int | None, str, int]
]  # each a factor's table, its variable, and one of its contexts


class Evidence(NamedTuple):
    """An event's probability is the product of the cells, or zero if there are none."""

    event: Event
    chain: Chain | None
    at_least: bool = False  # rows with gaps may add to it


class Frequencies:
    """`needed` are the variables that a question is about. Some rows have no data on the `unreached`."""

    def __init__(
        self,
        graph: Graph,
        people: People,
        grids: Mapping[str, Grid],
        sizes: Mapping[str, int],
        needed: Collection[str],
        unreached: Contexts = frozenset(),
    ) -> None:
        self.people, self.grids, self.sizes = people, grids, sizes
        self._graph, self._needed, self.unreached = graph, needed, unreached
        self._made: dict[tuple[int | None, str], Factor] = {}
        self._tables = [np.flatnonzero(people.source == number) for number in range(len(people.samples))]
        self._evidence: dict[Members, list[Evidence]] = {}
        for sample in people.samples:
            if sample.selected:
                raise BeyondOnePolytopeError(f"{sample.label or 'the table'} is selected")

    def contexts(self, factor: Factor, rows: Ints) -> Ints:
        states = {name: self.people.cells[name][rows].astype(np.intp) for name in factor.given}
        return number_of(factor.given, states, self.sizes) + np.zeros(len(rows), np.intp)

    def states(self, factor: Factor, rows: Ints) -> tuple[Ints, Floats]:
        """As `Grid.split`, with a gap as the last state."""
        states, shares = self.people.split(factor.variable, self.grids, rows)
        return np.where(states == GAP, self.sizes[factor.variable], states), shares

    def rows_of(self, factor: Factor) -> Ints:
        return np.arange(len(self.people)) if factor.table is None else self._tables[factor.table]

    def words(self, factor: Factor, context: int, states: Mapping[str, tuple]) -> str:
        numbers = np.unravel_index(context, factor.shape) if factor.shape else ()
        label = "" if factor.table is None else self.people.samples[factor.table].label
        text = ", ".join(
            f"{name}={states[name][number]}" for name, number in zip(factor.given, numbers, strict=True)
        )
        return " in ".join(filter(None, (text, label)))

    def grouped(self, factor: Factor) -> dict[int, Ints]:
        """The rows of each context that has any."""
        rows = self.rows_of(factor)
        contexts = self.contexts(factor, rows)
        groups = np.split(rows[np.argsort(contexts, kind="stable")], np.cumsum(np.bincount(contexts))[:-1])
        return {context: group for context, group in enumerate(groups) if len(group)}

    def behind(self, factor: Factor) -> list[Factor]:
        """Those whose product, summed, gives the probabilities of its contexts."""
        found: dict[str, Factor] = {}
        pending = list(factor.given)
        while pending:
            if (name := pending.pop()) not in found:
                found[name] = self.of(factor.table, name)
                self._require_states(factor.table, found[name].given)
                pending += found[name].given
        return list(found.values())

    def of(self, table: int | None, variable: str) -> Factor:
        if (table, variable) in self._made:
            return self._made[table, variable]
        given: tuple[str, ...] = ()
        if table is not None:
            graph = self.people.samples[table].graph
            order = self._order(table, next(members for members in graph.components() if variable in members))
            given = tuple(sorted(next(c.blanket for c in factorise(graph, order) if c.variable == variable)))
            self._require_states(table, given)
        shape, gappy = tuple(self.sizes[name] for name in given), self._has_gaps(table, variable)
        contexts, size = math.prod(shape), self.sizes[variable] + gappy
        if contexts * size > MOST_CELLS:
            raise BeyondOnePolytopeError(
                f"the table of {variable!r} has {contexts * size:,} cells, and the limit is {MOST_CELLS:,}"
            )
        factor = Factor(
            table, variable, given, shape, np.zeros((contexts, size)), np.zeros(contexts, int), gappy
        )
        rows = self.rows_of(factor)
        where, (states, shares), weights = (
            self.contexts(factor, rows),
            self.states(factor, rows),
            self.people.weights[rows],
        )
        for step, part in ((0, 1 - shares), (1, shares)):
            cells = np.bincount(where * size + states + step, weights * part, contexts * size + 1)
            factor.counts[:] += cells[:-1].reshape(contexts, size)
        factor.rows[:] = np.rint(np.bincount(where, self.people.design.individuals[rows], contexts))
        self._made[table, variable] = factor
        return factor

    def evidence(self, members: Members) -> list[Evidence]:
        """All that the tables say of a component, or of a covariate. The largest table comes first."""
        if members not in self._evidence:
            if members[0] in self._graph.parents:
                tables = sorted(
                    range(len(self._tables)), key=lambda t: -self.people.weights[self._tables[t]].sum()
                )
                found = [each for table in tables for each in self._of_table(table, members)]
            else:
                factor = self.of(None, name := members[0])
                found = [Evidence(frozenset([(name, 0, s)]), ((factor, s),)) for s in range(self.sizes[name])]
            self._evidence[members] = found
        return self._evidence[members]

    def _of_table(self, table: int, members: Members) -> Iterator[Evidence]:
        sample = self.people.samples[table]
        for district in sample.graph.components():
            if district[0] in members and district[0] not in sample.do:
                if unrecorded := unrecorded_inputs(sample.graph, district, self._graph):
                    raise BeyondOnePolytopeError(
                        f"{sample.label or 'the table'} lacks {', '.join(unrecorded)}"
                    )
                yield from self._of_members(table, self._order(table, district))

    def _of_members(self, table: int, order: Members) -> Iterator[Evidence]:
        graph, sizes = self.people.samples[table].graph, self.sizes
        chains: dict[Event, Chain | None] = {frozenset(): ()}
        loose: set[Event] = set()
        causes = {parent for parents in graph.parents.values() for parent in parents}
        for variable, earlier, axes, _, _ in factorise(graph, order):
            self._require_states(table, axes)
            factor = self.of(table, variable)
            if math.prod(sizes[name] for name in (*axes, variable)) > MOST_CELLS:
                raise BeyondOnePolytopeError(f"the table of {', '.join(order)} has over {MOST_CELLS:,} cells")
            symbolic = variable == order[-1] and variable not in causes and sizes[variable] <= FEW_STATES
            states = every_state((*axes, variable), sizes)
            cells = number_of(factor.given, states, sizes) * factor.counts.shape[1] + states[variable]
            events = events_at((*earlier, variable), states, graph, sizes)
            for event, cell in zip(events, cells.tolist(), strict=True):
                before = frozenset(response for response in event if response[0] != variable)
                counts = factor.counts[context := cell // factor.counts.shape[1]]
                if before not in chains or (chains[before] is not None and not counts.any()):
                    continue
                prefix = chains[before]
                possible = symbolic or factor.counts.flat[cell]
                chains[event] = (*prefix, (factor, cell)) if prefix is not None and possible else None
                unsure = (factor.gappy and counts[-1]) or (table, variable, context) in self.unreached
                if before in loose or (prefix is not None and unsure):
                    loose.add(event)
                yield Evidence(event, chains[event], event in loose)

    def _order(self, table: int, members: Members) -> Members:
        """An outcome that is numeric or has gaps comes last, as nothing can be conditioned on it.

        One that the question is not about is left out, which can only widen the bounds.
        """
        graph = self.people.samples[table].graph
        causes = {parent for parents in graph.parents.values() for parent in parents}
        soft = [v for v in members if v not in causes and (v in self.grids or self._has_gaps(table, v))]
        rest = tuple(v for v in members if v not in soft)
        return (*smallest_context_first(graph, rest, self.sizes), *(v for v in soft if v in self._needed))

    def _has_gaps(self, table: int | None, variable: str) -> bool:
        cells = self.people.cells[variable][slice(None) if table is None else self._tables[table]]
        return bool((np.isnan(cells) if variable in self.grids else cells == GAP).any())

    def _require_states(self, table: int | None, names: Collection[str]) -> None:
        for name in names:
            if name in self.grids or self._has_gaps(table, name):
                fault = "is numeric" if name in self.grids else "has gaps"
                raise BeyondOnePolytopeError(f"{name!r} {fault}, and another variable must be taken given it")
