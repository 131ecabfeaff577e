"""Multiplies a batch of messages by every vertex of a table's choices at once."""

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.engine.table import Table
from credalnet.engine.tensors import Scope, Sizes, arrange, cells_of


class Passage:
    """The way of a message over `source` through a table, to a message over the variables in `kept`.

    The result has the table's row variables that are kept, `rows`, and then `free`.
    """

    def __init__(self, table: Table, source: Scope, kept: frozenset[int], sizes: Sizes) -> None:
        self._table, self._source, self._sizes = table, source, sizes
        self._read_rows = tuple(v for v in table.rows if v in source)
        self._shared = tuple(v for v in table.free if v in source and v in kept)
        self._summed = tuple(v for v in table.free if v in source and v not in kept)
        self._new = tuple(v for v in table.free if v not in source and v in kept)
        self._passing = tuple(v for v in source if v not in table.variables and v in kept)
        self.rows = tuple(v for v in table.rows if v in kept)
        self.free = self._shared + self._new + self._passing
        self.scope = self.rows + self.free
        self.height, self.width = cells_of(self.rows, sizes), cells_of(self.free, sizes)
        self.reads, self.slots = self._project(self._read_rows), self._project(self.rows)
        self._base = self.coefficients(table.base[:, None]) if table.base.any() else None

    def _project(self, variables: Scope) -> Ints:
        """For each row of the table, its position among the configurations of these variables."""
        count = cells_of(variables, self._sizes)
        return arrange(np.arange(count), variables, [self._table.rows], self._sizes).ravel()

    def coefficients(self, points: Floats) -> Floats:
        """Points (choice, vertex, cell), laid out for `through`."""
        choices, vertices, cells = points.shape
        groups = [self._shared, self._new, self._summed]
        laid = arrange(points.reshape(-1, cells).T, self._table.free, groups, self._sizes)
        return np.ascontiguousarray(laid.reshape(*laid.shape[:3], choices, vertices).transpose(3, 0, 4, 1, 2))

    def receive(self, message: Floats) -> Floats:
        return arrange(
            message, self._source, [self._read_rows, self._shared, self._summed, self._passing], self._sizes
        )

    def through(self, received: Floats, coefficients: Floats, at: Ints | slice) -> Floats:
        """(choice, vertex, free cell, batch): what each vertex adds to its choice's row of the result."""
        choices, shared, vertices, new, summed = coefficients.shape
        taken = received[self.reads[at]].reshape(choices, shared, summed, -1)
        product = coefficients.reshape(choices, shared, vertices * new, summed) @ taken
        product = product.reshape(choices, shared, vertices, -1).transpose(0, 2, 1, 3)
        return product.reshape(choices, vertices, self.width, -1)

    def constant(self, received: Floats) -> Floats:
        """(row, free cell, batch): the result before any choice is added."""
        result = np.zeros((self.height, self.width, received.shape[-1]))
        if self._base is not None:
            self.add(result, self.through(received, self._base, slice(None))[:, 0], slice(None))
        return result

    def add(self, result: Floats, shares: Floats, at: Ints | slice) -> None:
        """Adds each choice's share (choice, free cell, batch) to its row."""
        slots = self.slots[at]
        if self.height * len(slots) <= 4096:
            gather = (np.arange(self.height)[:, None] == slots).astype(float)
            result += (gather @ shares.reshape(len(slots), -1)).reshape(result.shape)
        else:
            np.add.at(result, slots, shares)
