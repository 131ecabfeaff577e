"""From a model of each component to a whole structural causal model."""

from collections.abc import Mapping

import numpy as np

from causal_frontend.component import Component
from causal_frontend.emcc.batches import first_fit
from causal_frontend.emcc.family import Family, Piece
from causal_frontend.emcc.fitting import Fitter, family_of
from causal_frontend.emcc.listed import mixture_piece
from causal_frontend.emcc.moves import Choice
from causal_frontend.junction import JunctionTree
from causal_frontend.knowledge import Knowledge
from causal_frontend.linear import Members
from causal_frontend.model import SpecifiedModel, model_of_tables
from causal_frontend.witness import any_mixture, cause_name, exogenous_distribution
from credalnet.toolkit import Deadline, Points, limits


def whole_model(
    knowledge: Knowledge,
    components: Mapping[Members, Component],
    state: Mapping[Members, Choice],
    refit: bool,
) -> SpecifiedModel:
    """A component that the query does not read gets any model of its data, which is only now looked for."""
    model = knowledge.model
    pieces = [_piece(knowledge, component, state.get(m), refit) for m, component in components.items()]
    distributions = {name: own for piece in pieces for name, own in piece.distributions.items()}
    if model._equations:
        uniform = {name: np.full(len(own), 1 / len(own)) for name, own in model._exogenous.items()}
        return model.specify(uniform | distributions)
    states = dict(knowledge.states) | {name: tuple(range(len(own))) for name, own in distributions.items()}
    tables = {}
    for piece in pieces:
        for variable, (causes, table) in piece.equations.items():
            inputs = (*causes, *model.parents(variable))
            tables[variable] = inputs, table.reshape([len(states[name]) for name in inputs])
    return model_of_tables(states, tables).specify(distributions)


def model_of_points(
    knowledge: Knowledge,
    refit: bool,
    _model: object,
    _states: object,
    components: Mapping[Members, Component],
    trees: Mapping[Members, tuple[int, JunctionTree]],
    points: Points,
) -> SpecifiedModel:
    """The mapping's witness, but with several hidden causes wherever the model has them."""
    state = {
        members: Choice(np.zeros(0), tree, points[number, 0])
        for members, (number, tree) in trees.items()
        if (number, 0) in points
    }
    return whole_model(knowledge, components, state, refit)


def _piece(knowledge: Knowledge, component: Component, choice: Choice | None, refit: bool) -> Piece:
    model, members = knowledge.model, component.members
    if choice is not None and isinstance(choice.source, Family):
        return choice.source.piece(choice.point)
    if len(component.causes) > 1:
        fitter = Fitter(component, family_of(knowledge, component, [], plain=False), plain=False)
        pool = first_fit(knowledge, fitter, Deadline(limits.DEFAULT_SECONDS), refit=refit)
        return pool.family.piece(pool.points[pool.accepted.argmax()])
    if choice is not None and isinstance(choice.source, JunctionTree):
        mixture = choice.source.mixture(choice.point)
    else:
        mixture = any_mixture(component)
    if model._equations:
        return Piece(dict.fromkeys(component.causes, exogenous_distribution(model, members, mixture)), {})
    return mixture_piece(cause_name(model, members), *mixture)
