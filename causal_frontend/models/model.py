"""Structural causal models, partially and fully specified."""

from __future__ import annotations

import graphlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

from causal_frontend.language.graph import Graph
from causal_frontend.language.graph_sources import read_graph
from causal_frontend.models.equations import Equation, States, inputs_of, tabulate
from causal_frontend.models.evaluation import sample_from, value_in
from causal_frontend.models.structure import Structure
from credalnet import CredalSet, InputError
from credalnet.backend import MAX_HIDDEN_STATES, Floats, Ints, require_at_most, unknown

if TYPE_CHECKING:
    import pandas


class CausalModel:
    """A graph with canonical equations, which allow every mechanism; or, from `from_equations`, given ones.

    `graph` is DAGitty text, a file of it, or a networkx graph. Undeclared states come from the data.

    >>> CausalModel("Z -> X; X -> Y; X <-> Y").components
    (('Z',), ('X', 'Y'))
    """

    def __init__(self, graph: object, states: Mapping[str, int | Iterable[Hashable]] | None = None) -> None:
        declared = declared_states(states)
        self.structure = Structure(read_graph(graph).revealing(declared), declared)
        for name in self.structure.states:
            self.parents(name)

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
        return tuple(self.structure.graph.parents)

    @property
    def exogenous(self) -> tuple[str, ...]:
        """The exogenous variables of given equations; for a bare graph, the shared hidden causes."""
        return tuple(self.structure.exogenous if self.structure.equations else self.structure.graph.hidden)

    @property
    def components(self) -> tuple[tuple[str, ...], ...]:
        """The c-components: the groups of variables that hidden causes join."""
        return tuple(self.structure.graph.components())

    @property
    def kind(self) -> str:
        """Either "Markovian", "quasi-Markovian" (one hidden cause for each component) or "semi-Markovian"."""
        if any(len(self.structure.causes(members)) > 1 for members in self.components):
            return "semi-Markovian"
        return "quasi-Markovian" if self.structure.graph.hidden else "Markovian"

    def parents(self, variable: str) -> tuple[str, ...]:
        """The endogenous parents."""
        if variable not in self.structure.graph.parents:
            raise unknown("variable", variable, self.structure.graph.parents)
        return self.structure.graph.parents[variable]

    def states(self, variable: str) -> tuple[Hashable, ...]:
        if variable in self.structure.exogenous:
            return self.structure.exogenous[variable]
        self.parents(variable)
        if variable not in self.structure.states:
            raise InputError(
                f"the states of {variable!r} are not declared; they come from the data, or states="
            )
        return self.structure.states[variable]

    def specify(self, probabilities: Mapping[str, Any]) -> SpecifiedModel:
        """The fully specified model with a distribution for each exogenous variable."""
        if not self.structure.equations:
            raise InputError("a bare graph has no exogenous states to weigh; use CausalModel.from_equations")
        return SpecifiedModel(self, probabilities)

    def __repr__(self) -> str:
        form = "given" if self.structure.equations else "canonical"
        return (
            f"<{self.kind} {type(self).__name__} of {len(self.variables)} variables, with {form} equations>"
        )


class SpecifiedModel(CausalModel):
    """Equations and exogenous distributions: one value for every query. Bounds ignore the distributions."""

    def __init__(self, model: CausalModel, probabilities: Mapping[str, Any]) -> None:
        self.structure = model.structure
        given = {str(name): values for name, values in probabilities.items()}
        for name in given.keys() - self.structure.exogenous.keys():
            raise unknown("exogenous variable", name, self.structure.exogenous)
        checked = {}
        for name, states in self.structure.exogenous.items():
            try:
                points = CredalSet.from_vertices(given.get(name, [1.0] if len(states) == 1 else [])).vertices
            except InputError as error:
                raise InputError(f"the distribution of {name!r} is not valid: {error}") from None
            if points.shape != (1, len(states)):
                raise InputError(f"the distribution of {name!r} needs {len(states)} probabilities")
            checked[name] = points[0]
        self.structure = replace(model.structure, probabilities=checked)

    def distribution(self, exogenous: str) -> Floats:
        if exogenous not in self.structure.probabilities:
            raise unknown("exogenous variable", exogenous, self.structure.probabilities)
        return self.structure.probabilities[exogenous]

    def value(self, query: str) -> float:
        """The value of any query."""
        return value_in(self.structure, query)

    def sample(
        self, size: int, *, do: Mapping[str, Hashable] | None = None, seed: int = 0
    ) -> pandas.DataFrame:
        """Independent individuals, one a row, with the variables of `do` set for them all."""
        return sample_from(self.structure, size, do or {}, seed)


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
    hidden = {cause: tuple(acted_on) for cause, acted_on in children.items() if len(acted_on) > 1}
    model = CausalModel(Graph({name: parents[name] for name in order}, hidden), {v: states[v] for v in order})
    model.structure = replace(
        model.structure, equations=equations, exogenous={c: states[c] for c in children}
    )
    return model


def declared_states(states: Mapping[str, int | Iterable[Hashable]] | None) -> dict[str, tuple[Hashable, ...]]:
    if not isinstance(states, Mapping | None):
        raise InputError("states must map variables to their states, as in {'Dose': ['low', 'high']}")
    declared = {}
    for name, labels in (states or {}).items():
        if isinstance(labels, str) or not isinstance(labels, Integral | Iterable):
            raise InputError(f"the states of {name!r} must be a number of states or a list of their names")
        listed = tuple(labels) if isinstance(labels, Iterable) else range(labels)
        require_at_most(len(listed), MAX_HIDDEN_STATES, f"the number of states of {name!r}", "merge some")
        if not listed or len(set(listed)) < len(listed):
            raise InputError(f"{name!r} needs at least one state, and no state twice")
        declared[str(name)] = tuple(listed)
    return declared
