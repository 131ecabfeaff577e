"""A product of simplices, and multilinear functions on it. A point is several distributions, end to end."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from credalnet.arrays import Floats

Terms: TypeAlias = dict[Any, float]  # weights of events, which only a subclass of `Simplices` can read

_SMALLEST = 1e-16  # EM and Gauss–Newton steps multiply, so they could never leave a true zero
_FACE_CONCENTRATIONS = (0.03, 0.5)  # the range of the Dirichlet parameter


class SimplexRows(Protocol):
    """Weighted sums of events' probabilities, as functions of points. The first axis numbers the runs."""

    def values(self, points: Floats) -> Floats: ...

    def jacobian(self, points: Floats) -> Floats:
        """By (run, row, coordinate)."""

    def gradient(self, points: Floats, weights: Floats) -> Floats:
        """Of a weighted sum of the rows."""

    def expected(self, points: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """The E-step: each coordinate's expected count, given these counts of the rows. Also the values."""


class Simplices(ABC):
    excludes = False
    """Whether some joint states are forbidden. The last of any `rows` is then their probability."""

    def __init__(self, blocks: Sequence[tuple[int, int]]) -> None:
        """A block is a number of distributions and their length. Any one block enters every row linearly."""
        self.lengths = np.repeat([length for _, length in blocks], [count for count, _ in blocks])
        self.starts = np.cumsum(self.lengths) - self.lengths
        ends = np.cumsum([count * length for count, length in blocks]).tolist()
        self.blocks = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self.size = ends[-1]
        self.allowed = np.ones(self.size)

    @abstractmethod
    def rows(self, sums: Sequence[Terms]) -> SimplexRows: ...

    def masses(self, point: Floats) -> Floats:
        """For each coordinate, the probability that its distribution is drawn from."""
        return np.ones(self.size)

    def totals(self, values: Floats) -> Floats:
        """For each coordinate, the sum over its distribution."""
        return np.repeat(np.add.reduceat(values, self.starts, axis=-1), self.lengths, axis=-1)

    def normalised(self, values: Floats, smallest: float = _SMALLEST) -> Floats:
        values = np.maximum(values, smallest) * self.allowed
        return values / self.totals(values)

    def drawn(self, random: np.random.Generator, near_face: bool) -> Floats:
        """A uniform point, or one with nearly all of each distribution on a few states."""
        concentration = math.exp(random.uniform(*np.log(_FACE_CONCENTRATIONS))) if near_face else 1.0
        point = self.normalised(random.standard_gamma(concentration, self.size), 1e-300)
        return self.normalised(point, 1e-4 / self.lengths.max() if near_face else _SMALLEST)
