"""A precise network from the declarations that Hugin, XMLBIF and GeNIe files have in common."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import DataWarning, InputError
from credalnet.files.structure import located, parents_first, require_tables_fit, row_text
from credalnet.files.text import finite_numbers, shown, token_chunks
from credalnet.names import unknown
from credalnet.network import CredalNetwork
from credalnet.sets import distributions, not_distributions

# From the names of a variable and of its states, and the shape of its table, to the rows.
ReadRows = Callable[[str, list[str], list[int]], Floats]


@dataclass
class _Table:
    place: str
    parents: list[str]
    rows: ReadRows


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

    def table(self, place: str, name: str, parents: list[str], rows: ReadRows) -> None:
        """`rows` is called once the table is known to fit. It lists them with the last parent fastest."""
        if name in self._tables:
            raise InputError(f"{place}: variable {name!r} has a second table; keep one")
        if len({name, *parents}) <= len(parents):
            raise InputError(f"{place}: the table of {name!r} names a variable twice; name each once")
        self._tables[name] = _Table(place, parents, rows)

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
                rows = self._tables[name].rows(name, self._states[name], shapes[name])
                require_distributions(name, parents[name], [self._states[p] for p in parents[name]], rows)
                network.add(name, self._states[name], parents=parents[name], table=rows.reshape(shapes[name]))
        return network


def probabilities(text: str, name: str, states: list[str], shape: list[int]) -> Floats:
    """Of a text with the variable fastest, and then its last parent."""
    return counted_numbers(text, f"the table of {name!r}", math.prod(shape)).reshape(-1, len(states))


def weights(text: str, name: str, states: list[str], shape: list[int]) -> Floats:
    """The same, of rows that only have to be in proportion."""
    rows = probabilities(text, name, states, shape)
    sums = rows.sum(axis=1)
    uneven = not_distributions(rows) & (rows.min(axis=1) >= 0) & (sums > 0) & np.isfinite(sums)
    if uneven.any():
        message = (
            f"a row of {name!r} sums to {sums[uneven][0]:g}; each row of its table was divided by its sum, "
            "as Hugin does"
        )
        warnings.warn(message, DataWarning, stacklevel=6)
    return rows / np.where(uneven, sums, 1)[:, None]


def certain_states(text: str, name: str, states: list[str], shape: list[int]) -> Floats:
    """Of a text with the one state that each configuration of the parents gives."""
    codes, listed = {state: code for code, state in enumerate(states)}, []
    for tokens in token_chunks(text):
        for token in set(tokens) - codes.keys():
            raise unknown(f"state of {name!r}", token[:40], codes)
        listed += [codes[token] for token in tokens]
    _require_count(f"the table of {name!r}", len(listed), math.prod(shape[:-1]))
    return 1.0 * (np.array(listed)[:, None] == np.arange(len(states)))


def counted_numbers(text: str, what: str, count: int) -> Floats:
    parts = [np.zeros(0)]
    for tokens in token_chunks(text):
        if (values := finite_numbers(tokens)) is None:
            bad = next(token for token in tokens if finite_numbers([token]) is None)
            raise InputError(f"{shown(bad)} in {what} is not a number; write it as in 0.25")
        parts.append(values)
    _require_count(what, sum(map(len, parts)), count)
    return np.concatenate(parts)


def _require_count(what: str, found: int, needed: int) -> None:
    if found != needed:
        raise InputError(f"{what} has {found:,} entries; its states and parents need {needed:,}")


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
