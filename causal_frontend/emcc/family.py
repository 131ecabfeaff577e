"""The models of one component that EM moves among. Each is a point: several distributions, end to end."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from causal_frontend.knowledge.component import Component
from causal_frontend.mapping.witness import Piece
from causal_frontend.polytopes.responses import Event, Linear, happens
from credalnet.arrays import Floats, Ints

FLOOR = 1e-16  # EM and Newton's steps multiply, so they could never leave a true zero
_FACE_CONCENTRATIONS = (0.03, 0.5)


class Rows(Protocol):
    """Weighted sums of events' probabilities, as functions of points. The first axis numbers the runs."""

    def values(self, points: Floats) -> Floats: ...

    def jacobian(self, points: Floats) -> Floats:
        """By (run, row, coordinate)."""

    def gradient(self, points: Floats, weights: Floats) -> Floats:
        """Of a weighted sum of the rows."""

    def expected(self, points: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """The E-step: each coordinate's expected count, given these counts of the rows. Also the values."""


class Family(ABC):
    description: str
    width: int  # the most numbers that one row of one run takes
    complete = True
    """Whether its points reach every value of a query that any model of the component gives."""
    excludes = False
    """Whether some points break a list of mechanisms. The last of any `rows` is then the share that does."""

    def __init__(self, blocks: Sequence[tuple[int, int]]) -> None:
        """A block is a number of distributions and their length. Any one block enters every row linearly."""
        self.lengths = np.repeat([length for _, length in blocks], [count for count, _ in blocks])
        self.starts = np.cumsum(self.lengths) - self.lengths
        ends = np.cumsum([count * length for count, length in blocks]).tolist()
        self.blocks = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self.size = ends[-1]
        self.allowed = np.ones(self.size)

    @abstractmethod
    def rows(self, sums: Sequence[Linear]) -> Rows: ...

    @abstractmethod
    def piece(self, point: Floats) -> Piece: ...

    def larger(self) -> "Family | None":
        """One with more hidden states, if these could matter and can be afforded."""
        return None

    def taken_over(self, smaller: "Family", point: Floats) -> Floats:
        """The same model, from a point of a family that this one grew from."""
        return point

    def masses(self, point: Floats) -> Floats:
        """For each coordinate, the share of individuals who draw from its distribution."""
        return np.ones(self.size)

    def totals(self, values: Floats) -> Floats:
        """For each coordinate, the sum over its distribution."""
        return np.repeat(np.add.reduceat(values, self.starts, axis=-1), self.lengths, axis=-1)

    def normalised(self, values: Floats, floor: float = FLOOR) -> Floats:
        values = np.maximum(values, floor) * self.allowed
        return values / self.totals(values)

    def drawn(self, random: np.random.Generator, near_face: bool) -> Floats:
        """A uniform point, or one with nearly all of each distribution on a few states."""
        concentration = math.exp(random.uniform(*np.log(_FACE_CONCENTRATIONS))) if near_face else 1.0
        point = self.normalised(random.standard_gamma(concentration, self.size), 1e-300)
        return self.normalised(point, 1e-4 / self.lengths.max() if near_face else FLOOR)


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
