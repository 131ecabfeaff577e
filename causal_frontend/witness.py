"""From points of the components' polytopes to a whole structural causal model."""

from collections.abc import Mapping

import numpy as np

from causal_frontend.component import Component
from causal_frontend.equations import States
from causal_frontend.junction import JunctionTree
from causal_frontend.linear import Members
from causal_frontend.model import CausalModel, SpecifiedModel, model_of_tables
from causal_frontend.responses import mechanism_keys, state_of_mechanism
from credalnet.toolkit import Deadline, Floats, Ints, Points

Mixture = tuple[Floats, dict[str, Ints]]  # weights, and for each member its states by (mechanism, context)


def witness(
    model: CausalModel,
    states: States,
    components: Mapping[Members, Component],
    trees: Mapping[Members, tuple[int, JunctionTree]],
    points: Points,
) -> SpecifiedModel:
    """`trees` has the factor number and the tree of each component that has a polytope in the problem."""
    mixtures = {}
    for members, component in components.items():
        if members in trees and (trees[members][0], 0) in points:
            mixtures[members] = trees[members][1].mixture(points[trees[members][0], 0])
        else:
            mixtures[members] = any_mixture(component)
    if model._equations and model.kind != "semi-Markovian":
        probabilities = {name: np.full(len(own), 1 / len(own)) for name, own in model._exogenous.items()}
        for members, mixture in mixtures.items():
            probabilities |= dict.fromkeys(
                model._causes(members), exogenous_distribution(model, members, mixture)
            )
        return model.specify(probabilities)
    return model_of_mixtures(model, states, mixtures)


def any_mixture(component: Component) -> Mixture:
    tree, polytope = component.space([], Deadline(None))
    return tree.mixture(polytope.point(Deadline(None)))


def exogenous_distribution(model: CausalModel, members: Members, mixture: Mixture) -> Floats:
    """The mixture as a distribution over the joint states of the component's given causes."""
    tables = model._joint_tables(members)
    state_of = state_of_mechanism(tables)
    chosen = [state_of[key] for key in mechanism_keys(mixture[1])]
    return np.bincount(chosen, mixture[0], len(tables[members[0]]))  # type: ignore[return-value]


def model_of_mixtures(
    model: CausalModel, states: States, mixtures: Mapping[Members, Mixture]
) -> SpecifiedModel:
    """One exogenous variable for each component, whose states are its few mechanisms."""
    every, tables, probabilities = dict(states), {}, {}
    for members, (weights, mechanisms) in mixtures.items():
        cause = cause_name(model, members)
        every[cause], probabilities[cause] = tuple(range(len(weights))), weights
        for variable, table in mechanisms.items():
            inputs = (cause, *model.parents(variable))
            tables[variable] = inputs, table.reshape([len(every[name]) for name in inputs])
    return model_of_tables(every, tables).specify(probabilities)


def cause_name(model: CausalModel, members: Members) -> str:
    """The name of a component's one hidden cause, made up if it has none."""
    causes = model._causes(members)
    if len(causes) == 1:
        return causes[0]
    name = f"U_{members[0]}"
    while name in model._graph.parents or name in model.exogenous:
        name += "'"
    return name
