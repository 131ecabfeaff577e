"""Probabilities of counterfactual events, as polynomials in those of the components' own events."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from causal_frontend.data.samples import unrecorded_inputs
from causal_frontend.knowledge.component import Component, Space
from causal_frontend.knowledge.confounding import ConfoundingLink
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.language import query as language
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import chance_of
from causal_frontend.polytopes.responses import Event, number_of
from causal_frontend.polytopes.worlds import Layout
from credalnet.backend import (
    ONE,
    Deadline,
    Operation,
    Polynomial,
    Programme,
    Sum,
    Tree,
    fraction,
    leaves,
    mapped,
    places,
    summed,
)


class Laid(NamedTuple):
    """A weighted sum over its worlds."""

    layout: Layout
    condition: Layout | None  # of its condition alone, whose chance the data often give


def laid_out(
    query: language.Query | language.Compound, knowledge: Knowledge, deadline: Deadline
) -> Tree[Laid]:
    def laid(leaf: language.Query) -> Laid:
        layout = partial(Layout, graph=knowledge.graph, sizes=knowledge.sizes, deadline=deadline)
        return Laid(layout(leaf), layout(chance_of(leaf.condition)) if leaf.condition else None)

    return mapped(query.tree if isinstance(query, language.Compound) else query, laid)


def read_by(tree: Tree[Laid]) -> set[Members]:
    return {members for leaf in leaves(tree) for members in leaf.layout.readings}


class Algebra:
    """An event that the data give outright is a number, and any other is an atom of the programme."""

    def __init__(
        self, knowledge: Knowledge, components: Mapping[Members, Component], deadline: Deadline
    ) -> None:
        self.programme, self.components = Programme(), components
        self._graph, self._sizes, self._deadline = knowledge.graph, knowledge.sizes, deadline
        self._home = {variable: members for members in knowledge.components for variable in members}
        self.atoms: dict[Members, dict[Event, int]] = {}
        self._is_direct: dict[tuple[int, tuple[str, ...]], bool] = {}

    def sums(self, tree: Tree[Laid]) -> Tree[Sum]:
        return mapped(tree, self._leaf)

    def assume(self, tree: Tree[Laid], relation: str) -> None:
        """Multiplied through by its divisors, a statement holds trivially where a condition has no chance."""
        sums = self.sums(tree)
        conditions = list(dict.fromkeys(leaf.denominator for leaf in leaves(sums) if leaf.denominator.degree))
        if (
            len(conditions) == 2
            and _only_adds(sums)
            and all(leaf.denominator.degree for leaf in leaves(sums))
        ):
            share = self.programme.share(*conditions)
            weights = dict(zip(conditions, (ONE - share, share), strict=True))
            sums = mapped(sums, lambda leaf: Sum(leaf.numerator * weights[leaf.denominator]))
        top, bottom = fraction(sums, cancel=False)
        if relation != "==" and not bottom.non_negative:
            top *= bottom
        self.programme.require(top, -math.inf if relation == "<=" else 0, math.inf if relation == ">=" else 0)

    def limit(self, link: ConfoundingLink) -> None:
        chance = partial(self._event, link.components[0])
        for kind, state, other in link.ratios():
            excess = (
                chance(kind | state) * chance(other)
                - chance(kind | other) * chance(state) * link.source.limit
            )
            self.programme.require(excess, -math.inf, 0)

    def responses(self, seen: Graph, members: tuple[str, ...], row: Mapping[str, int]) -> Polynomial:
        """The chance that each member responds to its parents in `seen` as the row has it."""
        if not members:
            return ONE
        key = id(seen), members
        if key not in self._is_direct:
            same = len({self._home[variable] for variable in members}) == 1
            self._is_direct[key] = same and not unrecorded_inputs(seen, members, self._graph)
        if self._is_direct[key]:
            event = frozenset((v, self.context(v, row), row[v]) for v in members)
            return self._event(self._home[members[0]], event)
        events = tuple(
            language.Event(language.potential_outcome(v, {p: row[p] for p in seen.parents[v]}), row[v])
            for v in members
        )
        return self._sum(Layout(chance_of(events), self._graph, self._sizes, self._deadline)).numerator

    def context(self, variable: str, row: Mapping[str, int]) -> int:
        return number_of(self._graph.parents[variable], row, self._sizes)

    def close(self) -> dict[Members, Space]:
        """Builds the polytopes, now that all the events are known."""
        spaces = {}
        for members, atoms in self.atoms.items():
            tree, polytope = spaces[members] = self.components[members].space(atoms, self._deadline)
            self.programme.define(list(atoms.values()), polytope, tree.matrix([{e: 1.0} for e in atoms]))
        return spaces

    def _event(self, members: Members, event: Event) -> Polynomial:
        if (known := self.components[members].given.get(event)) is not None:
            return Polynomial.of(known)
        atoms = self.atoms.setdefault(members, {})
        if event not in atoms:
            atoms[event] = self.programme.atom()
        return Polynomial({(atoms[event],): 1.0})

    def _leaf(self, leaf: Laid) -> Sum:
        whole, readings = self._sum(leaf.layout), leaf.condition.readings if leaf.condition else {}
        if leaf.condition and all(
            e in self.components[m].given for m, reading in readings.items() for e in reading.events
        ):
            return whole._replace(denominator=self._sum(leaf.condition).numerator)
        return whole

    def _sum(self, layout: Layout) -> Sum:
        tables = []
        for members, reading in layout.readings.items():
            chances = [self._event(members, event) for event in reading.events]
            cells = zip(places(reading.cells, reading.shape), reading.which.tolist(), strict=True)
            filled = {cell: chances[which] for cell, which in cells if chances[which].terms}
            tables.append(((*reading.given, *reading.variables), filled))
        return summed(layout.problem([]), tables, self._deadline)


def _only_adds(tree: Tree[Sum]) -> bool:
    if isinstance(tree, Operation):
        return tree.operator in "+-" and _only_adds(tree.left) and _only_adds(tree.right)
    return isinstance(tree, Sum)
