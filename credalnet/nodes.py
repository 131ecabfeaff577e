"""A network's variables as inference reads them."""

from __future__ import annotations

import math
from array import array
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import InputError
from credalnet.limits import Deadline
from credalnet.names import Name, State, unknown
from credalnet.native.calls import kernel
from credalnet.rows import Arrays, Form, Rows
from credalnet.sets import contamination


@dataclass(eq=False)
class Node:
    states: tuple[State, ...]
    parents: tuple[Name, ...]
    shape: tuple[int, ...]  # (*parents, own states)
    numbers: tuple[int, ...]  # the parents' positions in the network
    number: int
    rows: Rows | None  # of a separately specified table; or else
    tables: Floats | None  # the vertices of an extensively specified one
    packed: bytes = b""  # all this for the kernel; empty until the vertices are listed

    def pack(self, deadline: Deadline) -> bytes:
        if self.rows is None:
            assert self.tables is not None
            arrays: Arrays | None = Arrays(Form.WHOLE, np.array([len(self.tables)], dtype=float), self.tables)
        else:
            arrays = self.rows.listed(deadline)
        if arrays is not None:
            sizes = len(self.states), math.prod(self.shape[:-1]), len(self.parents)
            header = array("d", (self.number, arrays.form, *sizes, *self.numbers))
            self.packed = b"".join([header.tobytes(), arrays.first.tobytes(), arrays.second.tobytes()])
        return self.packed

    @property
    def local(self) -> Rows | Floats:
        if self.rows is not None:
            return self.rows
        assert self.tables is not None
        return self.tables

    def intervals(self) -> tuple[Floats, Floats]:
        local = self.local
        lower, upper = (
            local.intervals() if isinstance(local, Rows) else (local.min(axis=0), local.max(axis=0))
        )
        return lower.reshape(self.shape).copy(), upper.reshape(self.shape).copy()

    def centre(self) -> Floats:
        """A table of the sets that, if they are packed, is positive wherever any is."""
        if not self.packed:
            assert self.rows is not None
            return np.array([row.polytope.point(Deadline(None)) for row in self.rows.sets]).reshape(
                self.shape
            )
        table = np.empty(self.shape)
        kernel().write_centre(self.packed, table.ctypes.data)
        return table


class Nodes(dict[Name, Node]):
    """Each variable's node, parents first."""

    fewest_states, most_states = math.inf, 0

    def add(
        self, name: Name, states: tuple[State, ...], parents: tuple[Name, ...], local: Rows | Floats
    ) -> None:
        """`local` is the sets of the rows, or a stack of whole tables."""
        shape = (*(len(self[parent].states) for parent in parents), len(states))
        numbers = tuple(self[parent].number for parent in parents)
        self[name] = _node(states, parents, shape, numbers, len(self), local)
        self.fewest_states = min(self.fewest_states, len(states))
        self.most_states = max(self.most_states, len(states))

    def named(self, variable: Name) -> Node:
        try:
            return self[variable]
        except (KeyError, TypeError):
            raise unknown("variable", variable, self) from None

    def listed(self, variables: Name | Iterable[Name] | None) -> list[Name]:
        """The variables that a user names, alone or in a list. None is all."""
        if variables is None:
            return list(self)
        names: list[Any] = [variables]
        alone = isinstance(variables, str | bytes) or (
            isinstance(variables, tuple) and variables in list(self)
        )
        if isinstance(variables, Iterable) and not alone:
            names = list(variables)
        for name in names:
            self.named(name)
        return list(dict.fromkeys(names))

    def copied(self) -> Nodes:
        """Nodes never change, so the copy shares them."""
        copy = Nodes(self)
        copy.fewest_states, copy.most_states = self.fewest_states, self.most_states
        return copy

    def with_tables(self, tables: Mapping[Name, Rows | Floats]) -> Nodes:
        """A copy with other sets for some variables."""
        copy = self.copied()
        for name, local in tables.items():
            node = self[name]
            copy[name] = _node(node.states, node.parents, node.shape, node.numbers, node.number, local)
        return copy

    def contaminated(self, epsilon: float, variables: Collection[Name]) -> Nodes:
        epsilon, separate = contamination(epsilon), self.require_separate(variables)
        return self.with_tables({name: rows.contaminated(epsilon) for name, rows in separate.items()})

    def require_separate(self, variables: Collection[Name]) -> dict[Name, Rows]:
        separate = {}
        for name in variables:
            if (rows := self[name].rows) is None:
                raise InputError(
                    f"{name!r} is extensively specified; only separate rows can be contaminated, so list the "
                    "others in variables"
                )
            separate[name] = rows
        return separate

    def replaced(
        self, name: Name, states: tuple[State, ...], parents: tuple[Name, ...], local: Rows | Floats
    ) -> Nodes:
        """A copy in which one variable is given anew. It may have to move, to come after its parents."""
        if name in (earlier := self.ancestors(parents)):
            raise InputError(f"the parents of {name!r} would close a cycle; none may descend from it")
        children = [child for child, node in self.items() if name in node.parents]
        if children and len(states) != len(self[name].states):
            raise InputError(
                f"{name!r} must keep its {len(self[name].states)} states, as the table of {children[0]!r} "
                "has a row for each"
            )
        copy = Nodes()
        for each in dict.fromkeys([*list(self)[: self[name].number], *earlier, *self]):
            node = self[each]
            if each == name:
                copy.add(each, states, parents, local)
            else:
                copy.add(each, node.states, node.parents, node.local)
        return copy

    def ancestors(self, variables: Iterable[Name]) -> list[Name]:
        """These variables and their ancestors, parents first."""
        found: dict[Name, int] = {}
        waiting = list(variables)
        while waiting:
            variable = waiting.pop()
            if variable not in found:
                node = self[variable]
                found[variable] = node.number
                waiting += node.parents
        return sorted(found, key=found.__getitem__)


def _node(
    states: tuple[State, ...],
    parents: tuple[Name, ...],
    shape: tuple[int, ...],
    numbers: tuple[int, ...],
    number: int,
    local: Rows | Floats,
) -> Node:
    rows, tables = (local, None) if isinstance(local, Rows) else (None, local)
    node = Node(states, parents, shape, numbers, number, rows, tables)
    if rows is None or rows.arrays is not None:
        node.pack(Deadline(None))
    return node


def by_configuration(
    values: Mapping[Any, Any], configurations: list[tuple[State, ...]], what: str
) -> list[Any]:
    """The value for each configuration in turn. A lone state stands for its one-tuple."""
    known = set(configurations)
    keyed = {key if key in known else (key,): value for key, value in values.items()}
    for key in values:
        if key not in known and (key,) not in known:
            raise unknown(what, key, [each[0] if len(each) == 1 else each for each in configurations])
    for configuration in configurations:
        if configuration not in keyed:
            raise InputError(f"nothing is given for the {what} {configuration!r}; give a value for each")
    return [keyed[configuration] for configuration in configurations]


def assignment_text(assignment: Mapping[Any, Any]) -> str:
    return ", ".join(f"{variable}={state}" for variable, state in assignment.items())
