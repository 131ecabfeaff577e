"""Adds up a table block by block, in memory that grows with its distinct rows."""

import math
from collections.abc import Sequence

import numpy as np

from credalnet.limits import MAX_STATES, require_at_most
from credalnet.tables import limits
from credalnet.tables.collector import Collector, Column
from credalnet.tables.counts import Counts, merge_rows
from credalnet.tables.request import Request
from credalnet.tables.states import Seen, TooManyStatesError
from credalnet.tables.values import meaning, plain

_MOST_SPELLINGS = 10 * MAX_STATES


class Tally(Collector):
    """Collects the distinct rows and their counts."""

    def __init__(self, request: Request, header: Sequence[object], unit: str, delimiter: str = "") -> None:
        super().__init__(request, header, unit, delimiter)
        self._blocks: list[tuple[np.ndarray, np.ndarray]] = []

    def _register(self, seen: Seen, column: Column, places: Sequence[int]) -> np.ndarray:
        if len(column.values) <= _MOST_SPELLINGS:
            codes = super()._register(seen, column, places)
            if len(seen.codes) <= _MOST_SPELLINGS:
                return codes
        values = [*seen.codes, *map(plain, column.values[:_MOST_SPELLINGS])]
        numbers = [key for key in map(meaning, values) if not isinstance(key, str)]
        advice = "it looks continuous, so bin it" if 2 * len(numbers) > len(values) else "group them"
        raise TooManyStatesError(
            f"column {seen.name!r} has over {_MOST_SPELLINGS:,} different values, and the limit is "
            f"{MAX_STATES:,} states; {advice}",
            seen.name,
        )

    def _store(self, codes: np.ndarray, weights: np.ndarray) -> None:
        self._blocks.append(merge_rows(codes, weights) if codes.shape[1] > 500 else (codes, weights))
        held = sum(block.size for block, _ in self._blocks)
        if held > 2 * self._blocks[0][0].size + 2**16:
            self._blocks = [merge_rows(*self._joined())]
            require_at_most(
                self._blocks[0][0].shape[1] * len(self._columns),
                limits.MAX_DISTINCT_CELLS,
                "the number of cells in the table's distinct rows",
                "use fewer columns or states",
            )

    def _joined(self) -> tuple[np.ndarray, np.ndarray]:
        if len(self._blocks) == 1:
            return self._blocks[0]
        codes, weights = zip(*self._blocks, strict=True)
        return np.concatenate(codes, axis=1), np.concatenate(weights, axis=1)

    def finish(self) -> Counts:
        self._require_rows()
        codes, weights = self._joined()
        counts, readings = self._settle(list(codes), weights)
        states, ordered = {}, set()
        for seen, reading, column in zip(self._columns, readings, codes, strict=False):
            states[seen.name], lookup, in_order = self._states(seen, reading, column, counts)
            if in_order:
                ordered.add(seen.name)
            column[:] = lookup[column]
        kept = slice(None) if counts.all() else counts > 0
        codes, weights = merge_rows(codes[:-1, kept], counts[None, kept])
        cells = math.prod(map(len, states.values()))
        notes = self._notes(lists_cells=weights.max() == 1 and 4 * weights.size >= cells)
        return Counts(tuple(states), states, frozenset(ordered), codes.astype(np.intp).T, weights[0], notes)
