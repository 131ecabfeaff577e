"""Reading the UAI dialects BAYES, V-CREDAL and H-CREDAL."""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.errors import DataWarning, InputError
from credalnet.files.uai_reader import UaiReader
from credalnet.geometry.polytope import Hull
from credalnet.network import CredalNetwork, assignment_text
from credalnet.sets import CredalSet, distributions

KEYWORDS = ("BAYES", "V-CREDAL", "H-CREDAL")
BLOCK_ORDERS = ("crema", "usual")


def configurations_of_blocks(shape: Sequence[int], block_order: str) -> Ints:
    """For each block of a table in turn, its parent configuration, numbered with the last parent fastest."""
    usual = np.arange(math.prod(shape))
    if block_order == "usual" or len(set(shape)) < 2:
        return usual
    transposed = usual.reshape(shape).ravel(order="F")
    return transposed[transposed]  # CREMA transposes twice, both times with the same shape


def read_uai(path: str, text: str, block_order: str) -> CredalNetwork:
    reader = UaiReader(path, KEYWORDS, text=text)
    if reader.keyword == "BAYES":
        block_order = "usual"
        if not reader.scopes_in_order:
            message = (
                f"{path}: the scopes are not in the order of the variables; the tables are read in the "
                "order of the variables, while some tools write them in the order of the scopes"
            )
            warnings.warn(message, DataWarning, stacklevel=3)
    sets = [_Table(reader, variable, block_order).read() for variable in range(len(reader.sizes))]
    reader.finish()
    network = CredalNetwork()
    for variable in reader.order:
        network.add(variable, reader.sizes[variable], parents=reader.parents[variable], sets=sets[variable])
    return network


class _Table:
    """One variable's table, at the reader's position."""

    def __init__(self, reader: UaiReader, variable: int, block_order: str) -> None:
        self._reader, self._variable, self._size = reader, variable, reader.sizes[variable]
        self._shape = [reader.sizes[parent] for parent in reader.parents[variable]]
        self._configurations = configurations_of_blocks(self._shape, block_order)
        self._blocks = len(self._configurations)

    def read(self) -> list[CredalSet]:
        """The sets, with the last parent fastest."""
        dialects = {"BAYES": self._precise, "V-CREDAL": self._vertices, "H-CREDAL": self._halfspaces}
        sets = dialects[self._reader.keyword]()
        return [sets[block] for block in self._configurations.argsort().tolist()]

    def _precise(self) -> list[CredalSet]:
        table = self._reader.block(f"the table of variable {self._variable}", self._blocks * self._size)
        start = self._reader.position + 1
        return self._hulls(table, range(self._blocks + 1), lambda block: start + block * self._size)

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
        return self._hulls(np.concatenate(blocks), ends, positions.__getitem__)

    def _hulls(self, values: Floats, ends: Sequence[int], position: Callable[[int], int]) -> list[CredalSet]:
        """Checks all rows at once, and goes through the blocks only to find the place of a fault."""
        rows = values.reshape(-1, self._size)
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                rows = distributions(rows, "the table")
            except InputError:
                for block, (start, end) in enumerate(itertools.pairwise(ends)):
                    try:
                        distributions(rows[start:end], "the table")
                    except InputError as error:
                        raise self._error(block, str(error), position(block)) from None
                raise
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
        sets = []
        for block in range(self._blocks):
            rows = np.flatnonzero(touched[:, block])
            try:
                sets.append(CredalSet.from_halfspaces(matrix[rows, block], bounds[rows]))
            except InputError as error:
                raise self._error(block, str(error), start + rows[0] * width) from None
        return sets

    def _error(self, block: int, message: str, position: int) -> InputError:
        states = np.unravel_index(self._configurations[block], self._shape)
        given = assignment_text(dict(zip(self._reader.parents[self._variable], states, strict=True)))
        where = f"variable {self._variable}{' given ' + given if given else ''}"
        return self._reader.error(f"{where}: {message}", position)
