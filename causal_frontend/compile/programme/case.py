"""All that goes into one programme, and the way from its solution back to a causal model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causal_frontend.compile.programme.algebra import Algebra, Laid, laid_out, read_by
from causal_frontend.compile.programme.rows import Rows, Spread
from causal_frontend.compile.programme.steps import Step, steps_of
from causal_frontend.compile.programme.tables import Table
from causal_frontend.data.samples import Sample, spoilt, unrecorded_inputs
from causal_frontend.knowledge.component import Component, Constraint, Space
from causal_frontend.knowledge.confounding import ConfoundingLink
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Link, Members
from causal_frontend.knowledge.witness import Located
from causal_frontend.language.comparisons import lowered
from causal_frontend.language.query import Statement
from credalnet.backend import Deadline, Model, Sum, Tree


@dataclass(frozen=True, eq=False)
class SideConstraints:
    knowledge: Knowledge
    components: Mapping[Members, Component]
    statements: Sequence[tuple[Tree[Laid], str]]  # each with its relation to zero
    tables: Sequence[Table]
    confounding: Sequence[ConfoundingLink]
    rate: float | None = None  # at which each of the tables' confidence intervals may fail

    @staticmethod
    def of(
        knowledge: Knowledge,
        components: Mapping[Members, Component],
        links: Sequence[Link | ConfoundingLink],
        deadline: Deadline,
        *,
        strict: bool = False,
    ) -> "SideConstraints":
        """`links` are those that the components do not hold."""
        statements = [
            *knowledge.components.statements,
            *(k.source for k in links if isinstance(k.source, Statement)),
        ]
        wanted: dict[Sample, set[str]] = {
            sample: set(sample.graph.parents) if sample.selected else spoilt(sample)
            for sample in knowledge.incomplete
        }
        for level in (level for link in links if isinstance(link.source, list) for level in link.source):
            wanted.setdefault(level.sample, set()).add(level.variable)
        tables = [
            table_of(sample, variables, knowledge.sizes, strict=strict)
            for sample, variables in wanted.items()
        ]
        sides = [
            (laid_out(lowered(s.expression, knowledge.states, deadline), knowledge, deadline), s.relation)
            for s in statements
        ]
        confounding = [link for link in links if isinstance(link, ConfoundingLink)]
        return SideConstraints(knowledge, components, sides, tables, confounding)

    def read(self, table: Table, step: Step) -> set[Members]:
        """The components that a step constrains."""
        variables = [variable for members in step.factors for variable in members]
        variables += unrecorded_inputs(table.sample.graph, variables, self.knowledge.graph)
        return {members for members in self.knowledge.components if not set(members).isdisjoint(variables)}

    def involved(self) -> set[Members]:
        steps = (self.read(table, step) for table in self.tables for step in table.steps)
        assumed = (read_by(tree) for tree, _ in self.statements)
        return set().union(*steps, *assumed, *(link.components for link in self.confounding))

    def parted(self, objective: Tree[Laid]) -> tuple["SideConstraints", list[Table]]:
        """Without the steps that any table can meet and nothing else reads; and those steps."""
        readers = [read_by(objective), *(read_by(tree) for tree, _ in self.statements)]
        readers += [self.read(table, step) for table in self.tables for step in table.steps]

        def is_idle(table: Table, step: Step) -> bool:
            members, parents = step.variables, self.knowledge.graph.parents
            return (
                members in self.knowledge.components
                and not (step.selected or table.free)
                and set(step.given) == set(parents[members[0]])
                and sum(members in read for read in readers) == 1
                and self.components[members].unconstrained
                and not self.components[members].levels
            )

        idle = [replace(t, steps=[step for step in t.steps if is_idle(t, step)]) for t in self.tables]
        kept = [
            replace(table, steps=[step for step in table.steps if step not in unread.steps])
            for table, unread in zip(self.tables, idle, strict=True)
        ]
        return replace(self, tables=kept), idle


def table_of(sample: Sample, wanted: set[str], sizes: Mapping[str, int], *, strict: bool) -> Table:
    return Table(sample, Rows.of(sample, sizes), list(steps_of(sample, wanted, strict=strict)))


class Built:
    """A case and an objective as the engine's programme."""

    def __init__(self, case: SideConstraints, objective: Tree[Laid], deadline: Deadline) -> None:
        case, self._idle = case.parted(objective)
        algebra = Algebra(case.knowledge, case.components, deadline)
        self._components, self.programme = case.components, algebra.programme
        self.objective: Tree[Sum] = algebra.sums(objective)
        for tree, relation in case.statements:
            algebra.assume(tree, relation)
        for link in case.confounding:
            algebra.limit(link)
        self.spreads: list[Spread | None] = []
        for table in case.tables:
            self.spreads.append(spread := table.spread() if table.steps else None)
            if spread and case.rate is None:
                table.require(algebra, spread, deadline)
            elif spread and case.rate is not None:
                table.require_nearly(algebra, spread, case.rate, deadline)
        self.spaces: dict[Members, Space] = algebra.close()
        self._context, self.atoms = algebra.context, algebra.atoms

    def located(self, model: Model) -> tuple[dict[Members, Component], dict[Members, Located]]:
        """For a witness: the components, with the idle steps' frequencies, and the points of some."""
        components = dict(self._components)
        for table, spread in zip(self._idle, self.spreads, strict=True):
            filled = table.rows.filled(spread, model) if table.steps else table.rows
            for step in table.steps:
                cells = filled.cells(step.given, step.variables)
                counts = np.bincount(cells.cell, filled.weights, len(cells.contexts) * cells.states)
                components[step.variables] = replace(
                    components[step.variables],
                    replaced=self._pins(step, cells.contexts, counts.reshape(-1, cells.states)),
                )
        chosen: dict[Members, Located] = {
            members: (tree, model[polytope]) for members, (tree, polytope) in self.spaces.items()
        }
        return components, chosen

    def _pins(self, step: Step, contexts: np.ndarray, counts: np.ndarray) -> list[Constraint]:
        (variable,), pins = step.variables, []
        for context, row in zip(contexts.tolist(), counts, strict=True):
            number = self._context(variable, dict(zip(step.given, context, strict=True)))
            for state, share in enumerate((row / row.sum()).tolist() if row.any() else ()):
                pins.append(Constraint({frozenset([(variable, number, state)]): 1.0}, share, share))
        return pins
