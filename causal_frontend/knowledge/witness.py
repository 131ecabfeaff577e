"""From a model of each component to a whole structural causal model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.links import Members
from causal_frontend.models.equations import States
from causal_frontend.models.model import CausalModel, SpecifiedModel, model_of_tables
from causal_frontend.polytopes.responses import mechanism_keys, state_of_mechanism
from credalnet.backend import Deadline, Floats, Ints

Mixture = tuple[Floats, dict[str, Ints]]  # weights, and for each member its states by (mechanism, context)


class Reads(Protocol):
    def mixture(self, point: Floats) -> Mixture: ...


Located = tuple[Reads, Floats]  # a point of a component's polytope, with the tree or the list that reads it


class Piece(NamedTuple):
    """One component of a specified model: its causes' distributions, and its members' inputs and tables."""

    distributions: dict[str, Floats]
    equations: dict[str, tuple[tuple[str, ...], Ints]]


def model_of_pieces(model: CausalModel, states: States, pieces: Sequence[Piece]) -> SpecifiedModel:
    distributions = {name: chances for piece in pieces for name, chances in piece.distributions.items()}
    if model.structure.equations:
        uniform = {
            name: np.full(len(labels), 1 / len(labels)) for name, labels in model.structure.exogenous.items()
        }
        return model.specify(uniform | distributions)
    every = dict(states) | {name: tuple(range(len(chances))) for name, chances in distributions.items()}
    tables = {}
    for piece in pieces:
        for variable, (causes, table) in piece.equations.items():
            inputs = (*causes, *model.parents(variable))
            tables[variable] = inputs, table.reshape([len(every[name]) for name in inputs])
    return model_of_tables(every, tables).specify(distributions)


def polytope_piece(
    model: CausalModel, component: Component, located: Located | None, deadline: Deadline
) -> Piece:
    """For a component with one hidden cause. Without a point of its polytope, any will do."""
    if located is None:
        tree, polytope = component.space([], deadline)
        located = tree, polytope.point(deadline)
    members, mixture = component.members, located[0].mixture(located[1])
    if model.structure.equations:
        return Piece(dict.fromkeys(component.causes, _exogenous_distribution(model, members, mixture)), {})
    return mixture_piece(cause_name(model, members), *mixture)


def mixture_piece(cause: str, weights: Floats, tables: Mapping[str, Ints]) -> Piece:
    """One exogenous variable, whose states are a few mechanisms."""
    return Piece({cause: weights}, {variable: ((cause,), table) for variable, table in tables.items()})


def _exogenous_distribution(model: CausalModel, members: Members, mixture: Mixture) -> Floats:
    """The mixture as a distribution over the joint states of the component's given causes."""
    tables = model.structure.joint_tables(members)
    state_of = state_of_mechanism(tables)
    chosen = [state_of[key] for key in mechanism_keys(mixture[1])]
    return np.bincount(chosen, mixture[0], len(tables[members[0]]))  # type: ignore[return-value]


def cause_name(model: CausalModel, members: Members) -> str:
    """The name of a component's one hidden cause, made up if it has none."""
    causes = model.structure.causes(members)
    if len(causes) == 1:
        return causes[0]
    name = f"U_{members[0]}"
    while name in model.structure.graph.parents or name in model.exogenous:
        name += "'"
    return name
