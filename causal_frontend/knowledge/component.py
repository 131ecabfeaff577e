"""One c-component with all that is known about it, and the polytope of models that this leaves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from causal_frontend.knowledge.frequencies import Level, Observation
from causal_frontend.polytopes.junction import JunctionTree
from causal_frontend.polytopes.responses import Event, Linear, Responses
from credalnet.backend import Deadline, Floats, Polytope


class Constraint(NamedTuple):
    terms: Linear
    lower: float
    upper: float


class Space(NamedTuple):
    tree: JunctionTree
    polytope: Polytope


@dataclass(frozen=True, eq=False)
class Component:
    members: tuple[str, ...]
    causes: tuple[str, ...]  # with several, `space` merges them, which only adds models
    responses: Responses
    sizes: Mapping[str, int]
    levels: list[Level] = field(default_factory=list)  # from samples that record all the parents
    indirect: list[Observation] = field(default_factory=list)  # from those that do not
    assumptions: list[Constraint] = field(default_factory=list)
    replaced: list[Constraint] | None = None  # in place of the frequencies: a fit, or confidence intervals

    @cached_property
    def observations(self) -> list[Observation]:
        direct = [
            [[{event: 1.0} for event in row] for row in level.events(self.sizes)] for level in self.levels
        ]
        return [
            Observation(level, cells, cells) for level, cells in zip(self.levels, direct, strict=True)
        ] + self.indirect

    @property
    def unconstrained(self) -> bool:
        """A lone canonical variable can produce any one table (Zaffalon et al., on Markovian models)."""
        return len(self.members) == 1 and not (
            self.responses.listed or self.assumptions or self.indirect or len(self.levels) > 1
        )

    @cached_property
    def data(self) -> list[Constraint]:
        if self.replaced is not None:
            return self.replaced
        constraints = []
        for level, cells, _ in self.observations:
            values = (level.masses[:, None] * level.frequencies).tolist()
            for row, chances, implied in zip(cells, values, level.frequencies.argmax(axis=1), strict=True):
                # A context's last state follows from the others. Zeros are kept, as they fix columns.
                constraints += [
                    Constraint(row[s], chances[s], chances[s]) for s in range(len(row)) if s != implied
                ]
        return constraints

    @cached_property
    def given(self) -> dict[Event, float]:
        known: dict[Event, float] = {frozenset(): 1.0}
        if self.replaced is None:
            for level, cells, _ in self.observations[: len(self.levels)]:
                values = (level.masses[:, None] * level.frequencies).ravel().tolist()
                known.update(
                    zip((event for row in cells for cell in row for event in cell), values, strict=True)
                )
        return known

    def known(self, events: Sequence[Event]) -> Floats:
        """The probabilities that the data give outright, and NaN for the others."""
        return np.array([self.given.get(event, np.nan) for event in events])

    def space(self, events: Iterable[Event], deadline: Deadline, *, with_data: bool = True) -> Space:
        """A polytope in which the probabilities of these events can be read."""
        constraints = self.assumptions + self.data if with_data else self.assumptions
        tree = JunctionTree(self.responses, [*events, *(e for c in constraints for e in c.terms)], deadline)
        sums, lower, upper = ([constraint[part] for constraint in constraints] for part in range(3))
        return Space(tree, tree.polytope(sums, lower, upper))  # type: ignore[arg-type]

    def ranges(self, events: Sequence[Event], deadline: Deadline) -> tuple[Floats, Floats]:
        """The least and the greatest probability of each event."""
        least = self.known(events)
        most, free = least.copy(), np.isnan(least)
        if free.any():
            unknown = [event for event, each in zip(events, free, strict=True) if each]
            tree, polytope = self.space(unknown, deadline)
            least[free], most[free] = polytope.ranges(
                tree.matrix([{event: 1.0} for event in unknown]), deadline
            )
        return np.maximum(least, 0), most

    def __str__(self) -> str:
        return "{" + ", ".join(self.members) + "}"
