"""A table reduced to its distinct rows, and how often each occurs."""

import graphlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from credalnet.errors import InputError
from credalnet.limits import MAX_STATES, MAX_TABLE_CELLS, require_at_most
from credalnet.names import Name, State, unknown
from credalnet.tables.values import StateIndex, listed, meaning, plain

GAP = -1


@dataclass(frozen=True, eq=False)
class Counts:
    """Distinct rows in sorted order: `codes[r, c]` indexes `states[columns[c]]`, and row r has `weights[r]`.

    `ordered` holds the columns whose order of states means something, and `notes` says what reading did
    to the data. A missing value that was kept has the code -1.
    """

    columns: tuple[Name, ...]
    states: Mapping[Name, tuple[State, ...]]
    ordered: frozenset[Name]
    codes: np.ndarray
    weights: np.ndarray
    notes: tuple[str, ...] = ()

    @property
    def whole_counts(self) -> bool:
        """Whether every weight is a whole number, so that their sum can be a sample size."""
        return bool((self.weights == np.rint(self.weights)).all())

    @cached_property
    def has_gaps(self) -> bool:
        return bool((self.codes == GAP).any())

    def table(self, columns: Sequence[Name]) -> np.ndarray:
        """The counts of every combination of states of `columns`, with one axis for each.

        Rows with a gap in one of these columns are left out.
        """
        for name in columns:
            if name not in self.states:
                raise unknown("column", name, self.columns)
        shape = [len(self.states[name]) for name in columns]
        size = math.prod(shape)
        require_at_most(size, MAX_TABLE_CELLS, "the number of cells in a table of counts", "merge states")
        require_at_most(len(shape), 64, "the number of axes of a table of counts", "use fewer columns")
        codes, weights = [self.codes[:, self.columns.index(name)] for name in columns], self.weights
        if codes and self.has_gaps:
            complete = np.min(codes, axis=0) != GAP
            codes, weights = [column[complete] for column in codes], weights[complete]
        cells = np.zeros(len(weights), np.intp)
        for column, length in zip(codes, shape, strict=True):
            cells *= length
            cells += column
        counts = np.bincount(cells, weights, size)
        return counts.astype(float, copy=False).reshape(shape)

    def __eq__(self, other: object) -> bool:
        """The same data, whatever the notes say about how it was read."""
        return (
            isinstance(other, Counts)
            and (self.columns, self.states, self.ordered) == (other.columns, other.states, other.ordered)
            and np.array_equal(self.codes, other.codes)
            and np.array_equal(self.weights, other.weights)
        )


class Probabilities(Counts):
    """Weights that a model states. Even ones and zeros are then no sample."""

    @property
    def whole_counts(self) -> bool:
        return False


def renumber(keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Replaces non-negative integers by their ranks among the distinct ones, and counts those."""
    if keys.max(initial=0) < 4 * len(keys):
        keys = keys.astype(np.intp, copy=False)
        ranks = np.cumsum(np.bincount(keys) > 0) - 1
        return ranks[keys], int(ranks[-1]) + 1
    distinct, ranks = np.unique(keys, return_inverse=True)
    return ranks, len(distinct)


def representatives(codes: np.ndarray, size: int) -> np.ndarray:
    """The first position of each code."""
    first = np.zeros(size, np.intp)
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)
    return first


def merge_rows(codes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorts rows and adds up the equal ones. Both arrays have one column for each row of the table."""
    keys, size = np.zeros(codes.shape[1], np.int64), 1
    ends = codes.min(axis=1, initial=0).tolist(), codes.max(axis=1, initial=0).tolist()
    for column, least, most in zip(codes, *ends, strict=True):
        length = most - least + 1
        if size * length >= 2**62:
            keys, size = renumber(keys)
        keys *= length
        keys += column - least if least else column
        size *= length
    keys, size = renumber(keys)
    sums = np.empty((len(weights), size))
    for total, terms in zip(sums, weights, strict=True):
        # Fractions are added in order of size, so that the order of the rows does not move the last digit.
        order = slice(None) if (terms == np.rint(terms)).all() else np.argsort(terms)
        total[:] = np.bincount(keys[order], terms[order], size)
    return codes[:, representatives(keys, size)], sums


def recode(table: Counts, states: Mapping[Name, tuple[State, ...]], ordered: frozenset[Name]) -> Counts:
    """The columns that `states` names, in terms of those states."""
    codes = np.empty((len(states), len(table.weights)), np.intp)
    for recoded, (name, new) in zip(codes, states.items(), strict=True):
        old = table.codes[:, table.columns.index(name)]
        index, lookup = StateIndex(name, new), np.full(len(table.states[name]) + 1, GAP)
        for code in np.flatnonzero(np.bincount(old[old != GAP])):
            state = table.states[name][code]
            if (found := index.find(plain(state))) is None:
                raise InputError(
                    f"column {name!r} holds {state!r}, which is not among its declared states "
                    f"({listed(new)}); correct it, or add it to states (--states)"
                )
            lookup[code] = found
        recoded[:] = lookup[old]
    codes, weights = merge_rows(codes, table.weights[None])
    return replace(
        table, columns=tuple(states), states=dict(states), ordered=ordered, codes=codes.T, weights=weights[0]
    )


def align(tables: Sequence[Counts]) -> list[Counts]:
    """The same tables, with each column's states replaced by their union over all the tables."""
    if len(tables) < 2:
        return list(tables)
    names = dict.fromkeys(name for table in tables for name in table.columns)
    unions = {name: _union(name, [table for table in tables if name in table.states]) for name in names}
    return [
        recode(
            table,
            {name: unions[name][0] for name in table.columns},
            frozenset(name for name in table.columns if unions[name][1]),
        )
        for table in tables
    ]


def _union(name: Name, tables: list[Counts]) -> tuple[tuple[State, ...], bool]:
    """All the states of a column, and whether their order is known."""
    if len({table.states[name] for table in tables}) == 1:
        return tables[0].states[name], any(name in table.ordered for table in tables)
    # The fullest list goes first, so that its spellings are the ones kept.
    tables = sorted(tables, key=lambda table: (-len(table.states[name]), name not in table.ordered))
    lists = [_attested_states(name, table) for table in tables]
    union: list[State] = []
    chains = []
    for table, states in zip(tables, lists, strict=True):
        index, known = StateIndex(name, tuple(union)), len(union)
        chain = []
        for state in states:
            if (position := index.find(plain(state))) is None:
                position = len(union)
                union.append(state)
            chain.append(position)
        if known and _coded_differently(union[:known], states, shared=min(chain) < known):
            raise InputError(
                f"column {name!r} is coded differently in two tables ({listed(union[:known])} and "
                f"{listed(states)}); use one coding, or list all its states in states (--states)"
            )
        if name in table.ordered:
            chains.append(chain)
    require_at_most(len(union), MAX_STATES, f"the number of states of {name!r}", "merge some of them")
    if not chains:
        kept = any(list(states) != sorted(states, key=str) for states in lists)
        return tuple(union if kept else sorted(union, key=str)), False
    if all(_are_numbers(states) and list(states) == sorted(states, key=_size) for states in lists):
        return tuple(sorted(union, key=_size)), True
    order, settled = merge_orders(name, union, chains)
    return tuple(union[i] for i in order), settled


def _attested_states(name: Name, table: Counts) -> tuple[State, ...]:
    """A column of ones was given the state 0 as well, which is wrong if it is one dose of 1, 2 and 3."""
    if table.states[name] != (0, 1):
        return table.states[name]
    return tuple(np.flatnonzero(table.table([name])).tolist())


def _are_numbers(states: Sequence[State]) -> bool:
    return not any(isinstance(meaning(plain(state)), str) for state in states)


def _size(state: State) -> float:
    return float(meaning(plain(state)))


def _coded_differently(one: Sequence[State], other: Sequence[State], shared: bool) -> bool:
    """Labels with nothing in common, or 0/1 against 1/2. One arm of a trial may hold a single label."""
    if _are_numbers(one) and _are_numbers(other):
        return {frozenset(map(_size, one)), frozenset(map(_size, other))} in (
            {frozenset((0, 1)), frozenset((1, 2))},
            {frozenset((0, 1)), frozenset((-1, 1))},
        )
    one_each = len(one) == len(other) == 1 and _are_numbers(one) == _are_numbers(other)
    return not shared and not one_each


def merge_orders(name: Name, union: list[State], chains: list[list[int]]) -> tuple[list[int], bool]:
    """An order that agrees with every chain, and whether it is the only one."""
    sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    steps = {step for chain in chains for step in pairwise(chain)}
    for earlier, later in sorted(steps):
        sorter.add(later, earlier)
    try:
        order = list(sorter.static_order())
    except graphlib.CycleError as error:
        raise InputError(
            f"the tables disagree on the order of {listed(union[i] for i in error.args[1][1:])} in column "
            f"{name!r}; give one order in states (--states)"
        ) from None
    order += sorted(set(range(len(union))) - set(order))
    return order, steps.issuperset(pairwise(order))
