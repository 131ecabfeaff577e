"""Networks from BIF files: one precise file, or a file of lower limits with one of upper limits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.errors import InputError
from credalnet.files.bif_syntax import BifSyntax, Probability, Row, labels
from credalnet.files.precise import first_bad_row
from credalnet.files.structure import located, parents_first, require_tables_fit, row_text
from credalnet.names import unknown
from credalnet.network import CredalNetwork
from credalnet.sets import CredalSet


@dataclass
class _Table:
    rows: Floats  # as the file lists them, with a default row only once
    lines: list[int]
    used: Ints  # the row of each configuration, with one axis for each parent


class _Bif:
    """A file's graph and tables, with every label looked up."""

    def __init__(self, path: str, text: str) -> None:
        self.syntax = syntax = BifSyntax(path, text)
        self.states = syntax.states
        if not self.states:
            raise InputError(f"{path}: the file declares no variable; is it cut short?")
        self.parents: dict[str, list[str]] = {}
        blocks = {self._child(block): block for block in syntax.probabilities}
        for name, line in syntax.lines.items():
            if name not in blocks:
                raise syntax.error(
                    f"variable {name!r} has no probability block; is the file cut short?", line
                )
        with located(path):
            self.order = parents_first({name: self.parents[name] for name in self.states})
            require_tables_fit({name: self._shape(name) for name in self.states})
        self._codes = {name: {state: at for at, state in enumerate(own)} for name, own in self.states.items()}
        self.tables = {name: self._table(name, block) for name, block in blocks.items()}

    def codes(self, name: str, states: Iterable[str]) -> list[int]:
        try:
            return [self._codes[name][state] for state in states]
        except KeyError as error:
            raise unknown(f"state of {name!r}", error.args[0], self.states[name]) from None

    def place(self, name: str, listed: int) -> str:
        """Where a row of a table stands, by its number in the file."""
        return self.syntax.place(self.tables[name].lines[listed])

    def row_text(self, name: str, configuration: int) -> str:
        cell, parents = np.unravel_index(configuration, self._shape(name)[:-1]), self.parents[name]
        return row_text(name, parents, [self.states[p][at] for p, at in zip(parents, cell, strict=True)])

    def _shape(self, name: str) -> list[int]:
        return [len(self.states[member]) for member in (*self.parents[name], name)]

    def _child(self, block: Probability) -> str:
        """Records the block's parents, and returns its child."""
        names: list[str] = []
        for words in block.scope:
            names += [" ".join(words)] if " ".join(words) in self.states else words
        child, *parents = names
        with located(self.syntax.place(block.line)):
            for name in names:
                if name not in self.states:
                    raise unknown("variable", name, self.states)
            if child in self.parents:
                raise InputError(f"variable {child!r} has a second probability block; keep one")
            if len(set(names)) < len(names):
                raise InputError(f"the block of {child!r} names a variable twice; name each once")
        self.parents[child] = parents
        return child

    def _table(self, name: str, block: Probability) -> _Table:
        *shape, size = self._shape(name)
        used, default = np.full(shape, -1), -1
        rows: list[Sequence[float]] = []
        lines: list[int] = []
        for row in block.rows:
            with located(self.syntax.place(row.line)):
                cell = ... if isinstance(row.key, str) else self._cell(name, row)
                count = used.size if row.key == "table" else 1
                if len(row.values) != count * size:
                    found = f"variable {name!r} has {len(row.values)} numbers here"
                    raise InputError(f"{found}; it needs {count * size}, with a point as the decimal mark")
                if (default if row.key == "default" else used[cell].max()) >= 0:
                    raise InputError(f"variable {name!r} has these probabilities already; give each row once")
            if row.key == "default":
                default = len(rows)
            else:
                used[cell] = len(rows) + np.arange(count).reshape(used[cell].shape)
            rows += [row.values[start::count] for start in range(count)]  # in a table the child is slowest
            lines += [row.line] * count
        used[used < 0] = default
        if used.min() < 0:
            where = self.row_text(name, int(used.argmin()))
            raise self.syntax.error(f"{where} has no probabilities; add its row, or a default", block.line)
        return _Table(np.array(rows), lines, used)

    def _cell(self, name: str, row: Row) -> tuple[int, ...]:
        assert not isinstance(row.key, str)
        parents = self.parents[name]
        states = labels(row.key, len(parents))
        if len(states) != len(parents):
            raise InputError(
                f"a row of {name!r} names {len(states)} states; it needs one for each of {parents}"
            )
        return tuple(self.codes(parent, [state])[0] for parent, state in zip(parents, states, strict=True))


def read_bif(path: str, text: str) -> CredalNetwork:
    file, network = _Bif(path, text), CredalNetwork()
    for name in file.order:
        _add_precise(network, file, name)
    return network


def read_bif_pair(lower_path: str, lower_text: str, upper_path: str, upper_text: str) -> CredalNetwork:
    lower, upper, network = _Bif(lower_path, lower_text), _Bif(upper_path, upper_text), CredalNetwork()
    for one, other in ((lower, upper), (upper, lower)):
        for name, line in one.syntax.lines.items():
            if name not in other.states:
                fault = "is missing from"
            elif set(one.states[name]) != set(other.states[name]):
                fault = "has other states in"
            elif set(one.parents[name]) != set(other.parents[name]):
                fault = "has other parents in"
            else:
                continue
            message = f"variable {name!r} {fault} {other.syntax.path}; the two files must describe one graph"
            raise one.syntax.error(message, line)
    for name in lower.order:
        _add_intervals(network, lower, upper, name)
    return network


def _add_precise(network: CredalNetwork, file: _Bif, name: str) -> None:
    table, parents = file.tables[name], file.parents[name]
    whole = table.rows[table.used]
    if found := first_bad_row(whole.reshape(-1, whole.shape[-1])):
        raise InputError(
            f"{file.place(name, table.used.item(found[0]))}: {file.row_text(name, found[0])}: {found[1]} "
            "(if these are lower limits, give the upper file with upper=, --upper)"
        )
    network.add(name, file.states[name], parents=parents, table=whole)


def _add_intervals(network: CredalNetwork, lower: _Bif, upper: _Bif, name: str) -> None:
    low, high, parents = lower.tables[name], upper.tables[name], lower.parents[name]
    # The upper file may list parents and states in an order of its own.
    used = high.used.transpose([upper.parents[name].index(parent) for parent in parents])
    for axis, parent in enumerate(parents):
        used = used.take(upper.codes(parent, lower.states[parent]), axis)
    least, most = low.rows[low.used], high.rows[:, upper.codes(name, lower.states[name])][used]
    try:
        network.add(name, lower.states[name], parents=parents, lower=least, upper=most)
    except InputError:
        # Only now are the rows taken one by one, to find the lines.
        for row in np.sort(np.unique(low.used * len(high.rows) + used, return_index=True)[1]).tolist():
            places = f"{lower.place(name, low.used.flat[row])} and {upper.place(name, used.flat[row])}"
            with located(f"{places}: {lower.row_text(name, row)}"):
                cell = np.unravel_index(row, used.shape)
                CredalSet.from_intervals(least[cell], most[cell])
        raise
