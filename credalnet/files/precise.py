"""A precise network from the declarations that Hugin, XMLBIF and GeNIe files have in common."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import InputError
from credalnet.files.structure import located, parents_first, require_tables_fit, row_text
from credalnet.files.text import finite_numbers, shown, token_chunks
from credalnet.names import unknown
from credalnet.network import CredalNetwork
from credalnet.sets import distributions


@dataclass
class _Table:
    place: str
    parents: list[str]
    text: str
    lists_states: bool


class Declarations:
    """Variables and their tables, in any order. A `place` is what an error starts with."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._states: dict[str, list[str]] = {}
        self._places: dict[str, str] = {}
        self._tables: dict[str, _Table] = {}

    def variable(self, place: str, name: str, states: list[str]) -> None:
        if not name or name in self._states:
            fault = f"{name!r} is declared twice" if name else "has no name"
            raise InputError(f"{place}: the variable {fault}; give each a name of its own")
        if not states or not all(states) or len(set(states)) < len(states):
            raise InputError(f"{place}: variable {name!r} needs at least one state, each with its own name")
        self._states[name], self._places[name] = states, place

    def table(self, place: str, name: str, parents: list[str], text: str, lists_states: bool = False) -> None:
        """`text` has the probabilities, with the variable fastest and then its last parent.

        With `lists_states`, it has the one state that each configuration of the parents gives.
        """
        if name in self._tables:
            raise InputError(f"{place}: variable {name!r} has a second table; keep one")
        if len({name, *parents}) <= len(parents):
            raise InputError(f"{place}: the table of {name!r} names a variable twice; name each once")
        self._tables[name] = _Table(place, parents, text, lists_states)

    def network(self) -> CredalNetwork:
        if not self._states:
            raise InputError(f"{self._path}: the file declares no variable; is it cut short?")
        for name, table in self._tables.items():
            for member in (name, *table.parents):
                if member not in self._states:
                    raise InputError(f"{table.place}: {unknown('variable', member, self._states)}")
        for name, place in self._places.items():
            if name not in self._tables:
                raise InputError(f"{place}: variable {name!r} has no table; is the file cut short?")
        parents = {name: self._tables[name].parents for name in self._states}
        shapes = {name: [len(self._states[each]) for each in (*own, name)] for name, own in parents.items()}
        with located(self._path):
            order = parents_first(parents)
            require_tables_fit(shapes)
        network = CredalNetwork()
        for name in order:
            with located(self._tables[name].place):
                rows = self._rows(name, shapes[name])
                require_distributions(name, parents[name], [self._states[p] for p in parents[name]], rows)
                network.add(name, self._states[name], parents=parents[name], table=rows.reshape(shapes[name]))
        return network

    def _rows(self, name: str, shape: list[int]) -> Floats:
        table, states = self._tables[name], {state: code for code, state in enumerate(self._states[name])}
        parts = [np.zeros(0)]
        for tokens in token_chunks(table.text):
            if table.lists_states:
                for token in set(tokens) - states.keys():
                    raise unknown(f"state of {name!r}", token[:40], states)
                parts.append(np.array([states[token] for token in tokens], float))
            elif (values := finite_numbers(tokens)) is not None:
                parts.append(values)
            else:
                bad = next(token for token in tokens if finite_numbers([token]) is None)
                raise InputError(
                    f"{shown(bad)} in the table of {name!r} is not a number; write it as in 0.25"
                )
        values, needed = np.concatenate(parts), math.prod(shape[:-1] if table.lists_states else shape)
        if len(values) != needed:
            raise InputError(
                f"the table of {name!r} has {len(values):,} entries; its states and parents need {needed:,}"
            )
        return (
            1.0 * (values[:, None] == np.arange(shape[-1]))
            if table.lists_states
            else values.reshape(-1, shape[-1])
        )


def first_bad_row(rows: Floats) -> tuple[int, InputError] | None:
    """The first row that is not a distribution, found by halving, and what is wrong with it."""
    try:
        distributions(rows, "the table")
    except InputError as error:
        if len(rows) == 1:
            return 0, error
        half = len(rows) // 2
        if (found := first_bad_row(rows[:half])) is not None:
            return found
        found = first_bad_row(rows[half:])
        return found and (half + found[0], found[1])
    return None


def require_distributions(
    name: str, parents: Sequence[str], states: Sequence[Sequence[str]], rows: Floats
) -> None:
    if found := first_bad_row(rows):
        cell = np.unravel_index(found[0], [len(own) for own in states])
        given = [own[int(at)] for own, at in zip(states, cell, strict=True)]
        raise InputError(f"{row_text(name, parents, given)}: {found[1]}")
