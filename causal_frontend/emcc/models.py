"""Witnesses: each component's model comes from its polytope or, with several hidden causes, from a run."""

from collections.abc import Mapping

from causal_frontend.emcc.batches import first_fit
from causal_frontend.emcc.family import Family
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.witness import Piece, Reads, model_of_pieces, polytope_piece
from causal_frontend.models.model import SpecifiedModel
from credalnet.backend import Deadline, Floats

Chosen = tuple[Family | Reads, Floats]  # a point, and what it is a point of


def whole_model(
    knowledge: Knowledge,
    components: Mapping[Members, Component],
    refit: bool,
    time_limit: float | None,
    chosen: Mapping[Members, Chosen],
) -> SpecifiedModel:
    """A component without a chosen point gets any model of its data, which is only now looked for."""
    deadline = Deadline(time_limit)
    if untested := [members for members in knowledge.components if members not in components]:
        components = {
            **knowledge.components.fit(deadline, refit=refit, only=untested).components,
            **components,
        }
    pieces = [
        _piece(knowledge, component, chosen.get(m), refit, deadline) for m, component in components.items()
    ]
    return model_of_pieces(knowledge.model, knowledge.states, pieces)


def _piece(
    knowledge: Knowledge, component: Component, chosen: Chosen | None, refit: bool, deadline: Deadline
) -> Piece:
    located = None
    if chosen is not None:
        source, point = chosen
        if isinstance(source, Family):
            return source.piece(point)
        located = source, point
    if len(component.causes) <= 1:
        return polytope_piece(knowledge.model, component, located, deadline)
    pool = first_fit(knowledge, component, deadline, refit=refit)
    return pool.family.piece(pool.points[pool.accepted.argmax()])
