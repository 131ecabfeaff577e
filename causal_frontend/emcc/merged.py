"""The whole model with each component's hidden causes merged, whose bounds lie outside the true ones.

Unlike a latent projection, it keeps every equation, experiment and assumption.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from causal_frontend.compile.mapping import spaces_for
from causal_frontend.data.factorisation import cells_of
from causal_frontend.emcc.moves import Reader
from causal_frontend.emcc.pool import Pool
from causal_frontend.identification.factors import MOST_CELLS, Factors, fixed_events
from causal_frontend.identification.formula import Names
from causal_frontend.identification.kernels import Kernel
from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.language.graph import Graph
from causal_frontend.polytopes.responses import Event, Responses, among, happens
from causal_frontend.polytopes.worlds import Layout
from causal_frontend.reductions.independence import Relaxation, known_of, relaxation
from causal_frontend.reductions.projection import Proof
from credalnet import NumericalError
from credalnet.backend import Deadline, solve

_MOST_COLUMNS = 2**16


class Merged:
    def __init__(
        self,
        knowledge: Knowledge,
        components: Mapping[Members, Component],
        layout: Layout,
        pools: Mapping[Members, Pool],
        deadline: Deadline,
        *,
        tighten: bool,
    ) -> None:
        self._knowledge, self._layout, self._components = knowledge, layout, components
        self._graph = graph = knowledge.graph
        self._several = [members for members in layout.readings if len(components[members].causes) > 1]
        self._fixed: dict[Members, tuple[Component, dict[Names, Kernel]]] = {}
        spaces = spaces_for(
            layout, {m: components[m] for m in layout.readings if m not in self._several}, deadline
        )
        self.readers = {}
        for members, reading in layout.readings.items():
            component, kernels = components[members], {}
            if (
                tighten
                and members in self._several
                and cells_of(members, graph, component.sizes) <= MOST_CELLS
            ):
                component = _as_fitted(pools[members])
                kernels = Factors(component, graph, deadline).kernels()
                self._fixed[members] = component, kernels
            known = known_of(component, graph, kernels, reading.events)
            self.readers[members] = Reader(known, reading.events, spaces.get(members))

    def proof(self, seed: int, deadline: Deadline) -> Proof:
        readings = self._layout.readings
        relaxations = {
            m: self._relaxed(m, readings[m].events, deadline)
            if m in self._several
            else Relaxation(reader.known, reader.space)
            for m, reader in self.readers.items()
        }
        factors = [relaxations[members].factor(reading) for members, reading in readings.items()]
        found = solve(self._layout.problem(factors), dict, method="auto", deadline=deadline, seed=seed)
        if found.interrupted:
            raise KeyboardInterrupt
        return Proof(tuple(self._graph.parents), found.outer, self._layout, relaxations, found.exact, set())

    def constraints(self, members: Members) -> list[Constraint]:
        """All that is known of a component, with what follows from it for smaller groups."""
        component, kernels = self._fixed.get(members, (self._components[members], {}))
        implied = {e: ends for kernel in kernels.values() for e, ends in kernel.items()}
        rest = [
            each for each in component.data if len(each.terms) > 1 or not implied.keys() >= each.terms.keys()
        ]
        return [*component.assumptions, *rest, *(Constraint({e: 1.0}, *ends) for e, ends in implied.items())]

    def _relaxed(self, members: Members, events: Sequence[Event], deadline: Deadline) -> Relaxation:
        if members in self._fixed:
            component, kernels = self._fixed[members]
            found = relaxation(*self._opened(component, events), kernels, events, _MOST_COLUMNS, deadline)
            try:
                if found.space is None or found.space.polytope.has_point(deadline):
                    return found
            except NumericalError:  # the further constraints left it too thin for the LP solver
                pass
        return relaxation(
            *self._opened(self._components[members], events), {}, events, _MOST_COLUMNS, deadline
        )

    def _opened(self, component: Component, events: Sequence[Event]) -> tuple[Component, Graph]:
        """With given equations, each cause becomes a member, whose one response is its state."""
        structure, members, causes = self._knowledge.model.structure, component.members, component.causes
        if not structure.equations:
            return component, self._graph
        sizes = {**component.sizes, **{cause: len(structure.exogenous[cause]) for cause in causes}}
        hidden = {c: (c, *(v for v in members if c in structure.equations[v].exogenous)) for c in causes}
        graph = Graph({**dict.fromkeys(causes, ()), **self._graph.parents}, hidden)
        states = np.indices([sizes[cause] for cause in causes]).reshape(len(causes), -1, 1)
        tables = structure.joint_tables(members) | dict(zip(causes, states, strict=True))
        # Of the states that no constraint and no event of the query tells apart, one is enough.
        read = [*events, *(event for each in self.constraints(members) for event in each.terms)]
        marks = [happens(event, tables) for event in read]
        marks += [
            among(tables[v], table) for v, table in self._knowledge.components.mechanisms if v in members
        ]
        grid = np.transpose(marks).reshape(*(sizes[cause] for cause in causes), -1)
        kept = np.ones(states.shape[1], bool)
        for axis, cause_states in enumerate(states):
            slices = np.packbits(np.moveaxis(grid, axis, 0).reshape(grid.shape[axis], -1), axis=1)
            kept = kept & np.isin(cause_states[:, 0], np.unique(slices, axis=0, return_index=True)[1])
        tables = {variable: table[kept] for variable, table in tables.items()}
        responses = Responses(graph, (*members, *causes), sizes, tables)
        for variable, table in self._knowledge.components.mechanisms:
            if variable in members:
                responses.restrict({variable: table})
        whole = Constraint(
            {frozenset((cause, 0, 0) for cause in causes): 0.0}, 0.0, 0.0
        )  # so the tree has them
        return replace(
            component,
            members=(*members, *causes),
            responses=responses,
            assumptions=[*component.assumptions, whole],
        ), graph


def _as_fitted(pool: Pool) -> Component:
    """With one run's probabilities, so that rounding cannot set their consequences against each other."""
    fixed = fixed_events(pool.component)
    sums = [{event: 1.0} for event in fixed if event]
    sums += [
        terms for terms, _, _ in pool.component.data if len(terms) > 1 or not fixed.keys() >= terms.keys()
    ]
    values = pool.family.rows(sums).values(pool.points[[pool.accepted.argmax()]])[0].tolist() if sums else []
    values = [
        0.0 if all(fixed.get(e) == 0 for e in terms) else v for terms, v in zip(sums, values, strict=False)
    ]
    return replace(pool.component, replaced=[Constraint(t, v, v) for t, v in zip(sums, values, strict=True)])
