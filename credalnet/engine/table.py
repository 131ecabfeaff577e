"""A factor as the solvers see it: a constant plus independent choices, each inside one row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from credalnet.arrays import Floats, Ints, Matrix
from credalnet.engine.problem import PartKey
from credalnet.engine.tensors import Scope
from credalnet.geometry.polytope import Polytope

SIDE = 0  # the variable that tells the objective's two non-negative halves apart
CENTRE = -1  # picks the mean of a choice's vertices, which is positive wherever any of them is
_NO_CHOICES = np.zeros(0, dtype=np.intp)


class Origin(NamedTuple):
    """A choice that sets these coordinates of one of the problem's polytopes."""

    key: PartKey
    columns: Ints | slice
    vertices: Floats | None


class Combination(NamedTuple):
    """A choice whose vertex `i` stands for vertex `picks[i, j]` of each `sources[j]`."""

    sources: Sequence[Source]
    picks: Ints


Source: TypeAlias = Origin | Combination
Picks: TypeAlias = list[tuple[Source, "int | Floats"]]  # a vertex number, or the point itself


class Program(NamedTuple):
    """A choice whose vertices are not listed."""

    at: int
    polytope: Polytope
    image: Matrix  # from the polytope to the cells of the row
    origin: Origin


@dataclass(eq=False)
class Table:
    rows: Scope
    free: Scope  # the variables inside a row
    heads: frozenset[int]
    base: Floats  # (row, cell)
    at: Ints  # the row of each choice
    points: Floats  # (choice, vertex, cell), padded with repeats
    counts: list[int]  # the vertices of each choice, without the padding
    sources: list[Source]
    programs: list[Program] = field(default_factory=list)
    settled: Source | None = None  # choices that were made on the way to this table

    def __post_init__(self) -> None:
        self.scope: Scope = self.rows + self.free
        self.variables = frozenset(self.scope)

    @classmethod
    def constant(cls, scope: Scope, heads: frozenset[int], values: Floats) -> Table:
        return cls(
            (), scope, heads, values.reshape(1, -1), _NO_CHOICES, np.zeros((0, 1, values.size)), [], []
        )

    @property
    def precise(self) -> bool:
        return not self.sources and not self.programs

    def values(self, picks: Ints, points: Sequence[Floats] = ()) -> Floats:
        """(row, cell, batch), for vertex numbers (choice, batch) and programs' points (column, batch)."""
        values = self.base[..., None].repeat(picks.shape[1], axis=2)
        if len(picks):
            chosen = self.points[np.arange(len(picks))[:, None], picks]
            if (picks == CENTRE).any():
                chosen = np.where(picks[..., None] == CENTRE, self._centres()[:, None], chosen)
            np.add.at(values, self.at, chosen.transpose(0, 2, 1))
        for program, point in zip(self.programs, points, strict=True):
            values[program.at] += program.image @ point
        return values

    def picks(self, vertices: Ints, points: Sequence[Floats] = ()) -> Picks:
        """The record of one such table."""
        made: Picks = list(zip(self.sources, vertices.tolist(), strict=True))
        made += [(program.origin, point) for program, point in zip(self.programs, points, strict=True)]
        return made if self.settled is None else [*made, (self.settled, 0)]

    def real_vertices(self) -> np.ndarray:
        """(choice, vertex): false for the padding."""
        return np.arange(self.points.shape[1]) < np.array(self.counts, dtype=np.intp)[:, None]

    def _centres(self) -> Floats:
        return (self.points * self.real_vertices()[..., None]).sum(axis=1) / np.array(self.counts)[:, None]


def unfold(picks: Picks) -> list[tuple[Origin, Floats]]:
    """Traces picks back to points of the problem's own polytopes."""
    waiting, found = list(picks), []
    while waiting:
        source, pick = waiting.pop()
        if isinstance(pick, np.ndarray):
            assert isinstance(source, Origin)
            found.append((source, pick))
        elif isinstance(source, Combination):
            waiting += zip(source.sources, source.picks[pick].tolist(), strict=True)
        elif source.vertices is not None:
            found.append((source, source.vertices.mean(axis=0) if pick == CENTRE else source.vertices[pick]))
    return found
