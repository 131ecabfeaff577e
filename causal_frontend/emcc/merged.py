"""The whole model with each component's hidden causes merged, whose bounds lie outside the true ones.

Unlike the floor's smaller problems, it keeps every equation, experiment and assumption.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from causal_frontend.emcc.moves import Reader
from causal_frontend.emcc.pool import Pool
from causal_frontend.identification.factors import MOST_CELLS, Factors, cells_of, fixed_events
from causal_frontend.identification.formula import Names
from causal_frontend.identification.kernels import Kernel
from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.knowledge.linear import Members
from causal_frontend.language.graph import Graph
from causal_frontend.mapping.floor import Proof
from causal_frontend.mapping.independence import Relaxation, known_of, relaxation
from causal_frontend.mapping.mapping import spaces_for
from causal_frontend.polytopes.responses import Event
from causal_frontend.polytopes.worlds import Layout
from credalnet import NumericalError
from credalnet.engine.solve import solve
from credalnet.limits import Deadline

_MOST_COLUMNS = 2**16


class Merged:
    def __init__(
        self,
        graph: Graph,
        components: Mapping[Members, Component],
        layout: Layout,
        pools: Mapping[Members, Pool],
        deadline: Deadline,
        *,
        tighten: bool,
    ) -> None:
        self._graph, self._layout, self._components = graph, layout, components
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
            else Relaxation(own.known, own.space)
            for m, own in self.readers.items()
        }
        factors = [relaxations[members].factor(reading) for members, reading in readings.items()]
        found = solve(self._layout.problem(factors), dict, method="auto", deadline=deadline, seed=seed)
        if found.interrupted:
            raise KeyboardInterrupt
        return Proof(tuple(self._graph.parents), found.outer, self._layout, relaxations, set())

    def _relaxed(self, members: Members, events: Sequence[Event], deadline: Deadline) -> Relaxation:
        if members in self._fixed:
            component, kernels = self._fixed[members]
            found = relaxation(component, self._graph, kernels, events, _MOST_COLUMNS, deadline)
            try:
                if found.space is None or found.space.polytope.has_point(deadline):
                    return found
            except NumericalError:  # the further constraints left it too thin for the LP solver
                pass
        return relaxation(self._components[members], self._graph, {}, events, _MOST_COLUMNS, deadline)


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
