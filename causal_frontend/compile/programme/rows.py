"""A table's rows, and the cells that a row with gaps may lie in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from causal_frontend.data.samples import Sample
from credalnet.backend import (
    GAP,
    Floats,
    Ints,
    Model,
    Polynomial,
    Polytope,
    Programme,
    matrix_of,
    require_at_most,
)

MAX_COMPLETIONS = 200_000
_ADVICE = "leave out variables with gaps, or merge states"


@dataclass(frozen=True, eq=False)
class Rows:
    columns: tuple[str, ...]
    codes: Ints  # by (row, column)
    weights: Floats
    sizes: Mapping[str, int]

    @staticmethod
    def of(sample: Sample, sizes: Mapping[str, int]) -> "Rows":
        counts = sample.counts
        return Rows(tuple(map(str, counts.columns)), counts.codes.astype(np.intp), counts.weights, sizes)

    def on(self, columns: Sequence[str]) -> tuple["Rows", Ints]:
        """The table of these columns, and the row there of each row here."""
        codes, into = np.unique(
            self.codes[:, [*map(self.columns.index, columns)]], axis=0, return_inverse=True
        )
        return Rows(tuple(columns), codes, np.bincount(into, self.weights).astype(float), self.sizes), into

    def completed(self) -> tuple["Rows", Ints]:
        """Each cell that a row may lie in, with the row's whole weight; and that row."""
        ways = np.where(self.codes == GAP, [float(self.sizes[name]) for name in self.columns], 1).prod(axis=1)
        require_at_most(ways.sum(), MAX_COMPLETIONS, "the number of ways to fill the table's gaps", _ADVICE)
        codes, source = self.codes, np.arange(len(self.codes))
        for axis, name in enumerate(self.columns):
            copies = np.where(codes[:, axis] == GAP, self.sizes[name], 1)
            codes, source = codes.repeat(copies, axis=0), source.repeat(copies)
            within = np.arange(len(codes)) - (np.cumsum(copies) - copies).repeat(copies)
            codes[:, axis] = np.maximum(codes[:, axis], 0) + within
        return Rows(self.columns, codes, self.weights[source], self.sizes), source

    def filled(self, spread: "Spread | None", model: Model) -> "Rows":
        """With gaps filled as the model spreads them, and by the first state in the other columns."""
        if spread is None:
            return replace(self, codes=np.maximum(self.codes, 0))
        into, lengths = self.on(spread.cells.columns)[1], np.bincount(spread.source)
        copies = lengths[into]
        codes = np.maximum(self.codes, 0).repeat(copies, axis=0)
        cell = np.arange(len(codes)) + (
            (np.cumsum(lengths) - lengths)[into] - np.cumsum(copies) + copies
        ).repeat(copies)
        codes[:, [*map(self.columns.index, spread.cells.columns)]] = spread.cells.codes[cell]
        return replace(self, codes=codes, weights=self.weights.repeat(copies) * spread.shares(model)[cell])

    def cells(self, given: Sequence[str], variables: Sequence[str]) -> "Cells":
        """For a table without gaps."""
        shape = [self.sizes[name] for name in variables]
        contexts, context = self.on(given)
        require_at_most(
            len(contexts.codes) * math.prod(shape), MAX_COMPLETIONS, "the number of frequencies", _ADVICE
        )
        state = np.zeros(len(self.codes), np.intp)
        for name in variables:
            state = state * self.sizes[name] + self.codes[:, self.columns.index(name)]
        return Cells(contexts.codes, math.prod(shape), context, context * math.prod(shape) + state)


class Cells(NamedTuple):
    contexts: Ints  # those that occur
    states: int  # in each
    context: Ints  # of each row
    cell: Ints  # of each row: its context's number times `states`, plus its state


class Spread:
    """How each group of rows is spread over its cells, as a polytope with one simplex for each group."""

    def __init__(self, rows: Rows, groups: Ints) -> None:
        """Each row has its whole group's weight."""
        self.codes, (self.cells, self.source) = rows.codes, rows.completed()
        self._group = group = groups[self.source]
        self._lengths = np.bincount(group)
        self._open = np.flatnonzero(self._lengths[group] > 1)
        self._column = np.cumsum(self._lengths[group] > 1) - 1
        groups, into = np.unique(group[self._open], return_inverse=True)
        count = len(self._open)
        matrix = matrix_of(into, np.arange(count), np.ones(count), (len(groups), count))
        self._polytope = Polytope(matrix, np.ones(len(groups)), np.ones(len(groups)))

    @staticmethod
    def of(rows: Rows) -> "Spread":
        return Spread(rows, np.arange(len(rows.codes)))

    @staticmethod
    def free(rows: Rows, held: Sequence[str]) -> "Spread":
        """Any table with the same totals over the columns `held`. Further rows take what is left."""
        totals, group = rows.on(held)
        spare = np.full((len(totals.codes), len(rows.columns)), GAP)
        spare[:, [*map(rows.columns.index, held)]] = totals.codes
        group = np.concatenate([group, np.arange(len(spare))])
        return Spread(
            replace(rows, codes=np.vstack([rows.codes, spare]), weights=totals.weights[group]), group
        )

    def limits(self, keys: Ints, count: int) -> tuple[Floats, Floats]:
        """The least and the greatest weight that the cells with each key can have."""
        first, _, whole = self._pairs(keys)
        weights = self.cells.weights[first]
        return np.bincount(keys[first], weights * whole, count), np.bincount(keys[first], weights, count)  # type: ignore[return-value]

    def inside(self, cells: Cells) -> Floats:
        """By (context, state), the weight that is surely in the context and may have the state."""
        _, pair, whole = self._pairs(cells.context)
        first = self._pairs(cells.cell)[0]
        weights = self.cells.weights[first] * whole[pair[first]]
        return np.bincount(cells.cell[first], weights, len(cells.contexts) * cells.states).reshape(
            -1, cells.states
        )  # type: ignore[return-value]

    def masses(self, programme: Programme, keys: Ints, units: Floats) -> list[Polynomial]:
        """The weight of the cells with each key, in that key's unit."""
        least = self.limits(keys, len(units))[0]
        _, pair, whole = self._pairs(keys)
        masses = [Polynomial.of(value) for value in (least / units).tolist()]
        if len(loose := np.flatnonzero(~whole[pair])):
            loose_keys, row = np.unique(keys[loose], return_inverse=True)
            # Summed apart, as a difference would lose a small weight beside a large one.
            first = np.unique(pair[loose], return_index=True)[1]
            room = np.bincount(row[first], self.cells.weights[loose[first]])
            shape = len(loose_keys), self._polytope.size
            image = matrix_of(row, self._column[loose], self.cells.weights[loose] / room[row], shape)
            for key, atom, size in zip(
                loose_keys.tolist(), programme.linear(self._polytope, image), room.tolist(), strict=True
            ):
                masses[key] += atom * (size / float(units[key]))
        return masses

    def shares(self, model: Model) -> Floats:
        """Of each cell in its group. Even ones, if the model does not say."""
        shares = 1 / self._lengths[self._group]
        if self._polytope in model:
            shares[self._open] = model[self._polytope]
        return shares

    def _pairs(self, keys: Ints) -> tuple[Ints, Ints, np.ndarray]:
        """For the pairs of a group and a key: a cell of each, each cell's pair, and the whole groups."""
        pairs = self._group * (int(keys.max()) + 1) + keys
        _, first, pair, lengths = np.unique(pairs, return_index=True, return_inverse=True, return_counts=True)
        return first, pair, lengths == self._lengths[self._group[first]]
