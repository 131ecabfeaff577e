"""Limited confounding of an outcome with too many response types, which was imposed on their marginals."""

from dataclasses import replace

from causal_frontend.compile.programme.algebra import laid_out
from causal_frontend.compile.question import Question
from causal_frontend.reductions.results import without_models
from credalnet import Bounds
from credalnet.backend import leaves, no_witnesses


def for_whole_types(question: Question, found: Bounds) -> Bounds:
    """The interval is proved in any case. Its ends are attained if the marginals extend to whole types."""
    knowledge = question.knowledge
    components = knowledge.components
    for link in components.confounding:
        if link.is_whole or not found.attained:
            continue
        (members,), reason = (
            link.components,
            f"{link.source.effect!r} has too many response types to limit each one",
        )
        layouts = (
            leaf.layout for leaf in leaves(laid_out(question.asked, knowledge, question.deadline.extended(1)))
        )
        events = [
            e for layout in layouts if members in layout.readings for e in layout.readings[members].events
        ]
        events += [event for constraint in components[members].assumptions for event in constraint.terms]
        alone = len(components.links) == 1 and not (
            components.statements or components[members].responses.listed
        )
        if not (alone and link.loses_nothing(events)):
            return without_models(found, reason)
        found = replace(found, _witnesses=no_witnesses(reason))
    return found
