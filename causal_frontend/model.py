"""Structural causal models, partially and fully specified."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

from causal_frontend.dagitty import read_graph
from causal_frontend.equations import Equation, States, inputs_of, spread, tabulate
from causal_frontend.graph import Graph
from credalnet import CredalSet, InputError
from credalnet.toolkit import Floats, Ints, limits, require_at_most, unknown

if TYPE_CHECKING:
    import pandas


class CausalModel:
    """A graph with canonical equations, which allow every mechanism; or, from `from_equations`, given ones.

    `graph` is DAGitty text, a file of it, or a networkx graph. Undeclared states come from the data.

    >>> CausalModel("Z -> X; X -> Y; X <-> Y").components
    (('Z',), ('X', 'Y'))
    """

    def __init__(self, graph: object, states: Mapping[str, int | Iterable[Hashable]] | None = None) -> None:
        self._graph = read_graph(graph)
        self._states = declared_states(states)
        for name in self._states:
            self.parents(name)
        self._equations: Mapping[str, Equation] = {}
        self._exogenous: States = {}

    @staticmethod
    def from_equations(
        states: Mapping[str, int | Iterable[Hashable]], equations: Mapping[str, Any]
    ) -> CausalModel:
        """A model with given equations. The variables of `states` that have none are exogenous.

        An equation is a function whose parameters are named after its inputs, or a pair of the inputs and
        a function, a mapping from their states, or an array with one axis for each.
        """
        declared, tables = declared_states(states), {}
        if not isinstance(equations, Mapping) or not equations:
            raise InputError("equations must map at least one variable to its equation")
        for name, given in equations.items():
            if str(name) not in declared:
                raise InputError(f"{name!r} has an equation but no states; add it to states")
            inputs, rule = inputs_of(str(name), given)
            tables[str(name)] = inputs, tabulate(str(name), inputs, rule, declared)
        return model_of_tables(declared, tables)

    @property
    def variables(self) -> tuple[str, ...]:
        """The endogenous variables, parents first."""
        return tuple(self._graph.parents)

    @property
    def exogenous(self) -> tuple[str, ...]:
        """The exogenous variables of given equations; for a bare graph, the shared hidden causes."""
        return tuple(self._exogenous if self._equations else self._graph.hidden)

    @property
    def components(self) -> tuple[tuple[str, ...], ...]:
        """The c-components: the groups of variables that hidden causes join."""
        return tuple(self._graph.components())

    @property
    def kind(self) -> str:
        """Either "Markovian", "quasi-Markovian" (one hidden cause for each component) or "semi-Markovian"."""
        if any(len(self._causes(members)) > 1 for members in self.components):
            return "semi-Markovian"
        return "quasi-Markovian" if self._graph.hidden else "Markovian"

    def parents(self, variable: str) -> tuple[str, ...]:
        """The endogenous parents."""
        if variable not in self._graph.parents:
            raise unknown("variable", variable, self._graph.parents)
        return self._graph.parents[variable]

    def states(self, variable: str) -> tuple[Hashable, ...]:
        if variable in self._exogenous:
            return self._exogenous[variable]
        self.parents(variable)
        if variable not in self._states:
            raise InputError(
                f"the states of {variable!r} are not declared; they come from the data, or states="
            )
        return self._states[variable]

    def specify(self, probabilities: Mapping[str, Any]) -> SpecifiedModel:
        """The fully specified model with a distribution for each exogenous variable."""
        if not self._equations:
            raise InputError("a bare graph has no exogenous states to weigh; use CausalModel.from_equations")
        return SpecifiedModel(self, probabilities)

    def _causes(self, members: Iterable[str]) -> tuple[str, ...]:
        """The hidden causes of a component. A lone canonical variable's own noise has no name."""
        if self._equations:
            return tuple(dict.fromkeys(name for v in members for name in self._equations[v].exogenous))
        inside = set(members)
        return tuple(name for name, children in self._graph.hidden.items() if children[0] in inside)

    def _joint_tables(self, members: tuple[str, ...]) -> dict[str, Ints]:
        """For each member, its state by (joint state of the component's causes, context)."""
        causes = self._causes(members)
        sizes = {name: len(self._exogenous[name]) for name in causes}
        cells = math.prod(sizes.values()) * sum(self._equations[v].table.shape[-1] for v in members)
        what = f"the size of the joint equations of {', '.join(members)}"
        require_at_most(cells, limits.MAX_TABLE_CELLS, what, "give their exogenous variables fewer states")
        equations = ((v, self._equations[v]) for v in members)
        return {
            v: spread(e.table, e.exogenous, causes, sizes).reshape(-1, e.table.shape[-1])
            for v, e in equations
        }

    def __repr__(self) -> str:
        form = "given" if self._equations else "canonical"
        return (
            f"<{self.kind} {type(self).__name__} of {len(self.variables)} variables, with {form} equations>"
        )


class SpecifiedModel(CausalModel):
    """Equations and exogenous distributions: one value for every query. Bounds ignore the distributions."""

    def __init__(self, model: CausalModel, probabilities: Mapping[str, Any]) -> None:
        vars(self).update(vars(model))
        given = {str(name): values for name, values in probabilities.items()}
        for name in given.keys() - self._exogenous.keys():
            raise unknown("exogenous variable", name, self._exogenous)
        self._probabilities: dict[str, Floats] = {}
        for name, states in self._exogenous.items():
            try:
                points = CredalSet.from_vertices(given.get(name, [1.0] if len(states) == 1 else [])).vertices
            except InputError as error:
                raise InputError(f"the distribution of {name!r} is not valid: {error}") from None
            if points.shape != (1, len(states)):
                raise InputError(f"the distribution of {name!r} needs {len(states)} probabilities")
            self._probabilities[name] = points[0]

    def distribution(self, exogenous: str) -> Floats:
        if exogenous not in self._probabilities:
            raise unknown("exogenous variable", exogenous, self._probabilities)
        return self._probabilities[exogenous]

    def value(self, query: str) -> float:
        """The value of any query."""
        from causal_frontend.evaluation import value_in

        return value_in(self, query)

    def sample(
        self, size: int, *, do: Mapping[str, Hashable] | None = None, seed: int = 0
    ) -> pandas.DataFrame:
        """Independent individuals, one a row, with the variables of `do` set for them all."""
        from causal_frontend.evaluation import sample_from

        return sample_from(self, size, do or {}, seed)


def model_of_tables(states: States, tables: Mapping[str, tuple[tuple[str, ...], Ints]]) -> CausalModel:
    """The model in which each variable of `tables` has these inputs, and this array of state numbers."""
    parents = {name: tuple(i for i in inputs if i in tables) for name, (inputs, _) in tables.items()}
    try:
        order = list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(map(repr, error.args[1]))
        raise InputError(f"the equations have a cycle: {cycle}; remove one of these inputs") from None
    equations = {}
    children: dict[str, list[str]] = {name: [] for name in states if name not in tables}
    for name in order:
        inputs, table = tables[name]
        # A cause with one state confounds nothing.
        causes = tuple(i for i in inputs if i not in tables and len(states[i]) > 1)
        axes = sorted(range(len(inputs)), key=lambda axis: inputs[axis] in tables)
        equations[name] = Equation(
            causes, table.transpose(axes).reshape(*(len(states[c]) for c in causes), -1)
        )
        for cause in causes:
            children[cause].append(name)
    hidden = {cause: tuple(own) for cause, own in children.items() if len(own) > 1}
    model = CausalModel(Graph({name: parents[name] for name in order}, hidden), {v: states[v] for v in order})
    model._equations, model._exogenous = equations, {cause: states[cause] for cause in children}
    return model


def declared_states(states: Mapping[str, int | Iterable[Hashable]] | None) -> dict[str, tuple[Hashable, ...]]:
    if not isinstance(states, Mapping | None):
        raise InputError("states must map variables to their states, as in {'Dose': ['low', 'high']}")
    declared = {}
    for name, own in (states or {}).items():
        if isinstance(own, str) or not isinstance(own, Integral | Iterable):
            raise InputError(f"the states of {name!r} must be a number of states or a list of their names")
        listed = tuple(own) if isinstance(own, Iterable) else range(own)
        require_at_most(
            len(listed), limits.MAX_HIDDEN_STATES, f"the number of states of {name!r}", "merge some"
        )
        if not listed or len(set(listed)) < len(listed):
            raise InputError(f"{name!r} needs at least one state, and no state twice")
        declared[str(name)] = tuple(listed)
    return declared
