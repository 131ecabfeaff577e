"""Sorts complete samples and assumptions to the components that they are about."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from causal_frontend.errors import ContradictionError
from causal_frontend.knowledge.assumptions import (
    Assumption,
    Mechanisms,
    mechanism_table,
    monotone_constraints,
    monotone_statement,
)
from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.knowledge.frequencies import Sample, levels_of, unrecorded_inputs
from causal_frontend.knowledge.linear import Link, Members, experiment_link, statement_link
from causal_frontend.language.query import Compound, Monotone, Statement
from causal_frontend.models.equations import States
from causal_frontend.models.structure import Structure
from causal_frontend.polytopes.responses import Responses
from credalnet.arrays import Ints
from credalnet.limits import Deadline


@dataclass
class _Pile:
    samples: list[tuple[Sample, Members]] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    mechanisms: list[tuple[str, Ints]] = field(default_factory=list)


class Sorted(Mapping[Members, Component]):
    """Builds a component when it is first asked for, as one that no query needs may be far too large."""

    def __init__(
        self,
        structure: Structure,
        states: States,
        samples: Sequence[Sample],
        assumptions: Sequence[Assumption],
        deadline: Deadline,
    ) -> None:
        self._structure, self._graph, self._states = structure, structure.graph, states
        self._sizes = {variable: len(own) for variable, own in states.items()}
        self._piles = {members: _Pile() for members in self._graph.components()}
        self._pile_of = {variable: pile for members, pile in self._piles.items() for variable in members}
        self._built: dict[Members, Component] = {}
        self.statements: list[Statement] = []
        """Those that are not linear."""
        links = [link for sample in samples for link in self._add_sample(sample, deadline)]
        links += [link for assumption in assumptions for link in self._add_assumption(assumption, deadline)]
        self.links = [link for link in links if len(link.components) > 1]
        """Those that lean on other components, and so wait until these are fitted."""
        self.mechanisms = [each for pile in self._piles.values() for each in pile.mechanisms]
        self._built = {members: self[members] for members, pile in self._piles.items() if pile.mechanisms}
        for link in links:
            if len(link.components) == 1:
                (members,) = link.components
                self._built[members] = link.applied(members, self[members], {}, deadline)

    def __iter__(self) -> Iterator[Members]:
        return iter(self._piles)

    def __len__(self) -> int:
        return len(self._piles)

    def __contains__(self, members: object) -> bool:
        return members in self._piles

    def __getitem__(self, members: Members) -> Component:
        return self._built.get(members) or self._built.setdefault(members, self._component(members))

    def _component(self, members: Members) -> Component:
        pile, sizes = self._piles[members], self._sizes
        responses = Responses(self._graph, members, sizes, self._structure.joint_tables(members))
        for variable, table in pile.mechanisms:
            if not responses.restrict({variable: table}):
                raise ContradictionError(
                    f"no listed mechanism of {variable!r} is otherwise allowed; list one that is"
                )
        levels = [level for sample, own in pile.samples for level in levels_of(sample, own, sizes)]
        causes = self._structure.causes(members)
        return Component(members, causes, responses, sizes, levels, assumptions=pile.constraints)

    def _add_sample(self, sample: Sample, deadline: Deadline) -> Iterator[Link]:
        for members in sample.graph.components():
            if members[0] in sample.do:
                continue
            deadline.check("counting the data")
            if unrecorded := unrecorded_inputs(sample.graph, members, self._graph):
                levels = list(levels_of(sample, members, self._sizes))
                yield experiment_link(levels, unrecorded, self._graph, self._sizes, deadline)
            else:
                self._pile_of[members[0]].samples.append((sample, members))

    def _add_assumption(self, assumption: Assumption, deadline: Deadline) -> Iterator[Link]:
        if (
            isinstance(assumption, Monotone)
            and assumption.cause not in self._graph.parents[assumption.effect]
        ):
            assumption = monotone_statement(assumption, self._sizes)
        if isinstance(assumption, Mechanisms):
            table = mechanism_table(assumption, self._graph, self._states)
            self._pile_of[assumption.variable].mechanisms.append((assumption.variable, table))
        elif isinstance(assumption, Monotone):
            self._pile_of[assumption.effect].constraints += monotone_constraints(
                assumption, self._graph, self._sizes
            )
        elif isinstance(assumption.query, Compound):
            self.statements.append(assumption)
        else:
            yield statement_link(assumption, self._graph, self._sizes, deadline)
