"""The models of one component that EM moves among. Each is a point: several distributions, end to end."""

import math
from abc import abstractmethod

import numpy as np

from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.witness import Piece
from causal_frontend.polytopes.responses import Event, happens
from credalnet.backend import Floats, Ints, Simplices


class Family(Simplices):
    description: str
    width: int  # the most numbers that one row of one run takes
    complete = True
    """Whether its points reach every value of a query that any model of the component gives."""

    @abstractmethod
    def piece(self, point: Floats) -> Piece: ...

    def larger(self) -> "Family | None":
        """One with more hidden states, if these could matter and can be afforded."""
        return None

    def taken_over(self, smaller: "Family", point: Floats) -> Floats:
        """The same model, from a point of a family that this one grew from."""
        return point


def ruled_out(component: Component) -> list[Event]:
    """The events that an assumption, such as monotonicity, gives probability zero."""
    return [
        event
        for terms, _, upper in component.assumptions
        if upper == 0 and min(terms.values(), default=0) > 0
        for event in terms
    ]


def log_mechanisms(component: Component, variable: str) -> float:
    """The binary logarithm of the number of mechanisms that a bare graph's variable may have."""
    responses = component.responses
    if variable in responses.listed:
        return math.log2(len(responses.listed[variable][1]))
    return responses.contexts[variable] * math.log2(responses.sizes[variable])


def mechanisms_of(component: Component, variable: str) -> Ints:
    """Those mechanisms, by (mechanism, context), without any that an assumption rules out."""
    responses = component.responses
    if variable in responses.listed:
        table = responses.listed[variable][1]
    else:
        size, contexts = responses.sizes[variable], responses.contexts[variable]
        table = np.arange(size**contexts)[:, None] // size ** np.arange(contexts) % size
    for event in ruled_out(component):
        if {response[0] for response in event} == {variable}:
            table = table[~happens(event, {variable: table})]
    return table
