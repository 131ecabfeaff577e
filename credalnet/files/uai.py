"""Reading the UAI dialects BAYES, INTERVAL, V-CREDAL and H-CREDAL."""

import bisect
import itertools
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.errors import DataWarning, InputError
from credalnet.files.precise import first_bad_row
from credalnet.files.structure import located, require_tables_fit, row_text
from credalnet.files.uai_reader import UaiReader
from credalnet.geometry.polytope import Hull
from credalnet.network import CredalNetwork
from credalnet.rows import Rows
from credalnet.sets import CredalSet, distributions

KEYWORDS = ("BAYES", "INTERVAL", "V-CREDAL", "H-CREDAL")
BLOCK_ORDERS = ("crema", "usual")

_NAMED_SCOPE = re.compile(r"^1 \d+   # ", re.MULTILINE)


def configurations_of_blocks(shape: Sequence[int], block_order: str) -> Ints:
    """For each block of a table in turn, its parent configuration, numbered with the last parent fastest."""
    usual = np.arange(math.prod(shape))
    if block_order == "usual" or len(set(shape)) < 2:
        return usual
    transposed = usual.reshape(shape).ravel(order="F")
    return transposed[transposed]  # CREMA transposes twice, both times with the same shape


def read_uai(path: str, text: str, block_order: str) -> CredalNetwork:
    reader = UaiReader(path, KEYWORDS, text=text)
    with located(path):
        scopes = ((*parents, child) for child, parents in enumerate(reader.parents))
        require_tables_fit({scope[-1]: [reader.sizes[member] for member in scope] for scope in scopes})
    precise, from_crema = reader.keyword == "BAYES", reader.keyword.endswith("CREDAL")
    if precise and any(len(parents) > 1 for parents in reader.parents) and _NAMED_SCOPE.search(text):
        doubt = (
            "the scopes are commented as pyAgrum does, which writes the first parent fastest, while the "
            "tables are read with the last parent fastest; if pyAgrum wrote the file, save it as BIF"
        )
        warnings.warn(f"{path}: {doubt}", DataWarning, stacklevel=3)
    # The UAI format has the tables in the order of the scopes, and CREMA's dialects in that of the variables.
    listed = range(len(reader.sizes)) if from_crema else reader.scope_order
    tables = {v: _Table(reader, v, block_order if from_crema else "usual").read() for v in listed}
    reader.finish()
    network = CredalNetwork()
    for variable in reader.order:
        network.add(variable, reader.sizes[variable], parents=reader.parents[variable], **tables[variable])
    return network


class _Table:
    """One variable's table, at the reader's position."""

    def __init__(self, reader: UaiReader, variable: int, block_order: str) -> None:
        self._reader, self._variable, self._size = reader, variable, reader.sizes[variable]
        self._shape = [reader.sizes[parent] for parent in reader.parents[variable]]
        self._configurations = configurations_of_blocks(self._shape, block_order)
        self._blocks = len(self._configurations)

    def read(self) -> dict[str, Any]:
        """The keyword of `CredalNetwork.add` that gives this table."""
        if self._reader.keyword == "BAYES":
            return {"table": self._precise()}
        if self._reader.keyword == "INTERVAL":
            return self._intervals()
        sets = self._vertices() if self._reader.keyword == "V-CREDAL" else self._halfspaces()
        return {"sets": [sets[block] for block in self._configurations.argsort().tolist()]}

    def _precise(self) -> Floats:
        table = self._reader.block(f"the table of variable {self._variable}", self._blocks * self._size)
        if found := first_bad_row(table.reshape(-1, self._size)):
            raise self._error(found[0], str(found[1]), self._reader.position + 1 + found[0] * self._size)
        return table.reshape(*self._shape, self._size)

    def _intervals(self) -> dict[str, Floats]:
        what = f"the table of variable {self._variable}"
        pairs = self._reader.block(what, self._blocks * self._size, width=2).reshape(-1, self._size, 2)
        lower, upper = pairs[..., 0], pairs[..., 1]

        def checked(row: int) -> CredalSet:
            try:
                return CredalSet.from_intervals(lower[row], upper[row])
            except InputError as error:
                raise self._error(row, str(error), self._reader.position + 1 + 2 * row * self._size) from None

        Rows.within(lower, upper, checked)  # while the lines are still known
        return {"lower": lower, "upper": upper}

    def _vertices(self) -> list[CredalSet]:
        blocks, positions, ends = [], [], [0]
        for block in range(self._blocks):
            blocks.append(self._reader.block(f"block {block + 1} of variable {self._variable}"))
            positions.append(self._reader.position)
            count, rest = divmod(len(blocks[-1]), self._size)
            if rest or not count:
                found = f"the count is {len(blocks[-1])}" if rest else "the set is empty"
                message = f"{found}; it needs one vertex or more, of {self._size} numbers each"
                raise self._error(block, message, positions[-1])
            ends.append(ends[-1] + count)
        rows = np.concatenate(blocks).reshape(-1, self._size)
        if bad := first_bad_row(rows):
            block = bisect.bisect_right(ends, bad[0]) - 1
            raise self._error(block, str(bad[1]), positions[block])
        rows = distributions(rows, "the table")
        pieces = (rows[start:end] for start, end in itertools.pairwise(ends))
        return [CredalSet("vertices", (points,), Hull(points)) for points in pieces]

    def _halfspaces(self) -> list[CredalSet]:
        reader, width = self._reader, self._blocks * self._size
        what = f"the matrix of variable {self._variable}"
        values = reader.block(what)
        start = reader.position + 1
        if len(values) % width:
            raise reader.error(f"the count of {what} is {len(values)}; each row needs {width} numbers")
        matrix = values.reshape(-1, self._blocks, self._size)
        bounds = reader.block(f"the bounds of variable {self._variable}", len(matrix))
        touched = np.count_nonzero(matrix, axis=2) > 0
        counts = touched.sum(axis=1)
        for row in np.flatnonzero((counts > 1) | ((counts == 0) & (bounds < 0)))[:1]:
            fault = (
                "touches several parent configurations; each row may constrain only one"
                if counts[row]
                else "is all zeros with a negative bound, so the set is empty; remove the row"
            )
            raise reader.error(f"row {row + 1} of {what} {fault}", start + row * width)
        constrained = np.flatnonzero(touched.any(axis=0))
        sets: list[Any] = [None] * self._blocks
        if len(constrained) < self._blocks:
            sets = [CredalSet.from_halfspaces(matrix[:0, 0], bounds[:0])] * self._blocks
        for block in constrained.tolist():
            rows = np.flatnonzero(touched[:, block])
            try:
                sets[block] = CredalSet.from_halfspaces(matrix[rows, block], bounds[rows])
            except InputError as error:
                raise self._error(block, str(error), start + rows[0] * width) from None
        return sets

    def _error(self, block: int, message: str, position: int) -> InputError:
        states = np.unravel_index(self._configurations[block], self._shape)
        where = row_text(self._variable, self._reader.parents[self._variable], states)
        return self._reader.error(f"{where}: {message}", position)
