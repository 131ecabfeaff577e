"""A table kept row by row, for columns that are measurements or have too many values to count."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.names import Name, State
from credalnet.tables import limits
from credalnet.tables.collector import Collector, Column, Reading
from credalnet.tables.counts import GAP
from credalnet.tables.decimals import MARKS
from credalnet.tables.request import Request
from credalnet.tables.spans import Spans
from credalnet.tables.states import Seen, warn_of_codes_among
from credalnet.tables.tally import Tally
from credalnet.tables.values import Value, listed, meaning, plain

_MANY_VALUES = 256
_PADDED = re.compile(r"\s*0\d+\s*")
_MEASURED = math.inf  # stands among a column's values for all those that are held as floats


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table in their order. `counts` is None when each is one individual.

    A column is held as indices into its `states`, or as floats if it has no entry there. `numbers` and
    `coded` give either form of any column.
    """

    cells: Mapping[Name, np.ndarray]
    states: Mapping[Name, tuple[State, ...]]
    ordered: frozenset[Name]
    counts: np.ndarray | None
    notes: tuple[str, ...] = ()
    unread: tuple[Value, ...] = ()  # the titles of the table's other columns
    nominal: frozenset[Name] = frozenset()  # categorical by type, by labels or by leading zeros

    @property
    def columns(self) -> tuple[Name, ...]:
        return tuple(self.cells)

    def __len__(self) -> int:
        return len(next(iter(self.cells.values())))

    def is_numeric(self, name: Name) -> bool:
        return not any(isinstance(meaning(plain(state)), str) for state in self.states.get(name, ()))

    def numbers(self, name: Name) -> np.ndarray:
        """The column as floats, with NaN for a gap."""
        if name not in self.states:
            return self.cells[name]
        if not self.is_numeric(name):
            raise InputError(f"column {name!r} holds {listed(self.states[name])}; it must hold numbers")
        values = [*(meaning(plain(state)) for state in self.states[name]), math.nan]
        return np.array(values, float)[self.cells[name]]

    def coded(self, name: Name) -> tuple[np.ndarray, tuple[State, ...]]:
        """The column as indices into its states, with -1 for a gap, and those states."""
        column = self.cells[name]
        if name in self.states:
            return column.astype(np.intp), self.states[name]
        values, codes = np.unique(column, return_inverse=True)
        codes[np.isnan(column)] = GAP
        values = values[~np.isnan(values)]
        kind = int if (values == np.rint(values)).all() else float
        return codes, tuple(map(kind, values.tolist()))


def _narrow(codes: np.ndarray) -> np.ndarray:
    return codes.astype(np.min_scalar_type(-1 - max(int(codes.max(initial=0)), 0)))


class RowCollector(Collector):
    """Collects every row. Once a column has many values, its numbers are no longer listed one by one."""

    def __init__(self, request: Request, header: Sequence[object], unit: str, delimiter: str = "") -> None:
        super().__init__(request, header, unit, delimiter)
        self._codes: list[list[np.ndarray]] = [[] for _ in range(len(self._columns) + 1)]
        self._weights: list[np.ndarray] = []
        # For each column, a block's first row and its numbers under the decimal marks that differ.
        self._floats: dict[Name, list[tuple[int, np.ndarray]]] = {}

    def measures(self, index: int) -> bool:
        return index < len(self._columns) and self._columns[index].name in self._floats

    def _register(self, seen: Seen, column: Column, places: Sequence[int]) -> np.ndarray:
        if not (seen.nominal or isinstance(column.values, np.ndarray)):
            cells = column.values.led_by_zero() if isinstance(column.values, Spans) else column.values
            seen.nominal = any(isinstance(cell, str) and _PADDED.fullmatch(cell) for cell in cells)
        many = seen.name in self._floats or max(len(seen.codes), len(column.values)) > _MANY_VALUES
        if not many or column.categorical or seen.name in self._request.states:
            return super()._register(seen, column, places)
        numbers = seen.evidence.read_all(column.values)
        # Codes for missing values and labelled codes stay listed, so that the usual rules find them.
        special = [code for code in (*self._request.missing, *seen.labels.texts) if not isinstance(code, str)]
        others = np.isnan(numbers[0]) | np.isin(numbers, special).any(axis=0)
        for low, high in seen.labels.missing_ranges:
            others |= (low <= numbers[0]) & (numbers[0] <= high)
        if others.all():
            return super()._register(seen, column, places)
        self._floats.setdefault(seen.name, []).append((self._size, numbers[:, column.codes]))
        seen.categorical = seen.ordered = False
        codes = np.full(len(places), seen.codes.setdefault(_MEASURED, len(seen.codes)), np.int32)
        if len(rows := np.flatnonzero(others[column.codes])):
            used, inverse = np.unique(column.codes[rows], return_inverse=True)
            rest = Column([column.values[code] for code in used.tolist()], inverse)
            codes[rows] = super()._register(seen, rest, [places[row] for row in rows.tolist()])
        return codes

    def _store(self, codes: np.ndarray, weights: np.ndarray) -> None:
        require_at_most(
            (self._size + codes.shape[1]) * len(self._columns),
            limits.MAX_ROW_CELLS,
            "the number of cells to read row by row",
            "use fewer columns, or a sample of the rows",
        )
        for blocks, column in zip(self._codes, codes, strict=True):
            blocks.append(_narrow(column))
        self._weights.append(weights)

    def finish(self) -> Rows:
        self._require_rows()
        codes = [np.concatenate(blocks) for blocks in self._codes]
        counts, readings = self._settle(codes, np.concatenate(self._weights, axis=1))
        kept = slice(None) if counts.all() else counts > 0
        cells, states, ordered, nominal = {}, {}, set(), set()
        for seen, reading, column in zip(self._columns, readings, codes, strict=False):
            if _MEASURED in reading.values:
                cells[seen.name], in_order = self._measurements(seen, reading, column)[kept], True
                warn_of_codes_among(seen, cells[seen.name], self._request)
            else:
                states[seen.name], lookup, in_order = self._states(seen, reading, column, counts)
                cells[seen.name] = _narrow(lookup)[column[kept]]
            if in_order:
                ordered.add(seen.name)
            if seen.nominal or set(reading.values) <= set(seen.labels.texts):
                nominal.add(seen.name)
        counted = None if self._request.count is None else counts[kept]
        titles = (plain(title) for at, title in enumerate(self._header) if at not in self.positions)
        unread = tuple(title for title in titles if str(title).strip())
        notes = self._notes(lists_cells=False)
        return Rows(cells, states, frozenset(ordered), counted, notes, unread, frozenset(nominal))

    def _measurements(self, seen: Seen, reading: Reading, codes: np.ndarray) -> np.ndarray:
        lookup = np.full(len(seen.codes), math.nan)
        seen.labels.check_among_numbers(seen.name, reading.values, self._request)
        for value in reading.values:
            if isinstance(number := meaning(value, reading.mark), str):
                raise InputError(
                    f"column {seen.name!r} holds {seen.show(value)} among numbers; correct such cells or, "
                    "if they are missing values, name them in missing (--missing)"
                )
            lookup[seen.codes[value]] = number
        result = lookup[codes]
        for start, numbers in self._floats.pop(seen.name):
            part = result[start : start + numbers.shape[1]]
            np.copyto(part, numbers[-MARKS.index(reading.mark)], where=part == _MEASURED)
        return result


def collector(request: Request, header: Sequence[object], unit: str, delimiter: str = "") -> Collector:
    return (RowCollector if request.by_row else Tally)(request, header, unit, delimiter)
