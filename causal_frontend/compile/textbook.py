"""The paper's route, with exogenous states listed: Algorithms 1 and 2, twin networks, and embedding."""

import copy
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from causal_frontend.data.factorisation import conditionals
from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.knowledge.assumptions import Mechanisms, tabulated
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.witness import cause_name
from causal_frontend.language.query import Outcome, minimal, potential_outcome
from causal_frontend.models.equations import spread
from causal_frontend.models.model import CausalModel
from causal_frontend.polytopes.responses import among, happens, without_residue
from credalnet import CredalNetwork, CredalSet, InputError
from credalnet.backend import (
    MAX_HIDDEN_STATES,
    MAX_TABLE_CELLS,
    Deadline,
    Floats,
    Ints,
    find_state,
    require_at_most,
)

_SEPARATE_ROWS = 4096  # past this, an equation is stored as one whole table


def credal_network(
    knowledge: Knowledge, components: Mapping[Members, Component], worlds: Sequence[Mapping[str, Hashable]]
) -> CredalNetwork:
    model, states, graph = knowledge.model, knowledge.states, knowledge.graph
    if model.kind == "semi-Markovian":
        raise InputError(
            "a component has several hidden causes, so its constraints are not linear and no credal network "
            "is equivalent; merge them into one, or use bounds(), which falls back on EMCC"
        )
    network = CredalNetwork()
    equations: dict[str, tuple[str, Ints]] = {}
    for members, component in components.items():
        cause = cause_name(model, members)
        tables = model.structure.joint_tables(members) or _canonical_tables(component)
        names = model.structure.exogenous.get(cause, len(tables[members[0]]))
        network.add(cause, names, sets=_credal_set(component, tables, knowledge.components.mechanisms))
        equations |= {variable: (cause, table) for variable, table in tables.items()}

    for world in [{}, *worlds]:
        settings = _settings(world, knowledge)
        copies = {v: _name(minimal(potential_outcome(v, settings), graph), knowledge) for v in graph.parents}
        for variable, parents in graph.parents.items():
            if variable in settings or copies[variable] in network.variables:
                continue
            cause, table = equations[variable]
            table = table.reshape(-1, *(knowledge.sizes[parent] for parent in parents))
            table = table[(slice(None), *(settings.get(parent, slice(None)) for parent in parents))]
            inputs = [cause, *(copies[parent] for parent in parents if parent not in settings)]
            what = f"the size of the table of {variable!r}"
            require_at_most(table.size * knowledge.sizes[variable], MAX_TABLE_CELLS, what, "use bounds()")
            certain = np.eye(knowledge.sizes[variable])[table]
            form: Any = {"table": certain} if table.size <= _SEPARATE_ROWS else {"tables": certain[None]}
            network.add(copies[variable], states[variable], parents=inputs, **form)
    return network


def _settings(world: Any, knowledge: Knowledge) -> dict[str, Any]:
    if not isinstance(world, Mapping):
        raise InputError(
            f"a world maps variables to the states they are set to, as in {{'X': 1}}; not {world!r}"
        )
    for variable in world:
        knowledge.model.parents(variable)
    return {v: find_state(v, knowledge.states[v], state) for v, state in world.items()}


def _name(outcome: Outcome, knowledge: Knowledge) -> str:
    settings = ", ".join(f"{v}={knowledge.states[v][state]}" for v, state in outcome.settings)  # type: ignore[index]
    return f"{outcome.variable}({settings})" if settings else outcome.variable


def _canonical_tables(component: Component) -> dict[str, Ints]:
    """Every combination of response functions, counted with the last member's last context fastest."""
    sizes, contexts = component.responses.sizes, component.responses.contexts
    what = f"the number of response functions of {component}"
    count = math.prod(sizes[v] ** min(contexts[v], 4096) for v in sizes)
    require_at_most(count, MAX_HIDDEN_STATES, what, "use bounds(), which does not list them")
    numbers, tables = np.arange(count), {}
    for variable in reversed(sizes):
        numbers, functions = np.divmod(numbers, sizes[variable] ** contexts[variable])
        tables[variable] = (
            functions[:, None] // sizes[variable] ** np.arange(contexts[variable])[::-1] % sizes[variable]
        )
    return {variable: tables[variable] for variable in sizes}


def _credal_set(
    component: Component, tables: dict[str, Ints], mechanisms: list[tuple[str, Ints]]
) -> CredalSet:
    count = len(tables[component.members[0]])
    constraints = component.assumptions + component.data
    what = f"the size of the constraints on {component}"
    require_at_most(count * len(constraints), MAX_TABLE_CELLS, what, "use bounds()")
    sides = [((~among(tables[v], allowed)).astype(float), 0.0) for v, allowed in mechanisms if v in tables]
    for terms, lower, upper in constraints:
        row = sum((weight * happens(event, tables) for event, weight in terms.items()), np.zeros(count))
        row = without_residue(row, max(map(abs, terms.values()), default=0))
        sides += [(sign * row, sign * end) for sign, end in ((1, upper), (-1, lower)) if np.isfinite(end)]
    return CredalSet.from_halfspaces(
        np.reshape([row for row, _ in sides], (-1, count)), [end for _, end in sides]
    )


def embeds(knowledge: Knowledge, submodel: Any, deadline: Deadline) -> bool:
    model = knowledge.model
    if model.kind == "semi-Markovian":
        raise InputError(
            "embedding is defined for models with one hidden cause a component; merge the others"
        )
    responses = {
        members: copy.deepcopy(component.responses) for members, component in knowledge.components.items()
    }
    for variables, tables in _sub_mechanisms(knowledge, submodel):
        if not responses[next(m for m in responses if variables[0] in m)].restrict(tables):
            return False
    narrowed = {m: replace(c, responses=responses[m]) for m, c in knowledge.components.items()}
    try:
        knowledge.components.replacing(narrowed).fit(deadline, refit=False)
    except (IncompatibleDataError, ContradictionError):
        return False
    return True


def _sub_mechanisms(knowledge: Knowledge, submodel: Any) -> Iterator[tuple[Members, dict[str, Ints]]]:
    model, sizes = knowledge.model, knowledge.sizes
    if not isinstance(submodel, CausalModel):
        for each in submodel if isinstance(submodel, list | tuple) else [submodel]:
            if not isinstance(each, Mechanisms):
                raise InputError(f"a sub-model is a CausalModel with equations, or Mechanisms; not {each!r}")
            yield (each.variable,), {each.variable: tabulated(each, knowledge.graph, knowledge.states).table}
        return
    if (
        not submodel.structure.equations
        or submodel.kind == "semi-Markovian"
        or set(map(frozenset, submodel.components)) != set(map(frozenset, model.components))
        or any(submodel.states(v) != knowledge.states[v] for v in model.variables)
        or not all(set(submodel.parents(v)) <= set(model.parents(v)) for v in model.variables)
    ):
        raise InputError(
            "a sub-model needs given equations over the model's variables, states and components, with no "
            "further arrows; to restrict single variables, give Mechanisms"
        )
    for members in submodel.components:
        tables = {}
        for variable, table in submodel.structure.joint_tables(members).items():
            parents = submodel.parents(variable)
            by_parent = table.T.reshape(*(sizes[parent] for parent in parents), -1)
            tables[variable] = (
                spread(by_parent, parents, model.parents(variable), sizes).reshape(-1, len(table)).T
            )
        yield members, tables


def _endogenous_counts(knowledge: Knowledge) -> dict[str, tuple[list[str], Floats]]:
    """Each variable's parents in the endogenous network, and its counts."""
    if not knowledge.tables:
        raise InputError("the endogenous network needs observational data", "give a table")
    graph, sample = knowledge.graph, knowledge.tables[0]
    if (
        not knowledge.is_discrete
        or sample in knowledge.incomplete
        or len(sample.graph.parents) < len(graph.parents)
    ):
        fault = knowledge.beyond_polytopes or "the table lacks a variable"
        raise InputError(
            f"the endogenous network needs a complete table, but {fault}; ask for bounds instead"
        )
    if sample.do:
        raise InputError(
            "the endogenous network needs observational data; give a table besides the experiments"
        )
    families = {}
    for variable, conditional in conditionals(graph).items():
        parents = [name for name in graph.parents if name in conditional.blanket]
        families[variable] = parents, sample.counts.table([*parents, variable])
    return families


def endogenous_network(knowledge: Knowledge) -> CredalNetwork:
    network, families = CredalNetwork(), _endogenous_counts(knowledge)
    for variable in knowledge.graph.parents:
        parents, counts = families[variable]
        rows = counts.reshape(-1, counts.shape[-1])
        sets = [row / row.sum() if row.any() else np.eye(len(row)) for row in rows]
        network.add(variable, knowledge.states[variable], parents=parents, sets=sets)
    return network


def max_log_likelihood(knowledge: Knowledge) -> float:
    total = 0.0
    for _, counts in _endogenous_counts(knowledge).values():
        totals = np.broadcast_to(counts.sum(axis=-1, keepdims=True), counts.shape)
        total += counts[counts > 0] @ np.log(counts[counts > 0] / totals[counts > 0])
    return float(total)
