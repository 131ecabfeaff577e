"""Takes a table block by block, and settles at the end what its cells mean."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from credalnet.errors import InputError
from credalnet.names import State
from credalnet.tables.counts import GAP, merge_orders, representatives
from credalnet.tables.decimals import MARKS, DecimalEvidence
from credalnet.tables.gaps import Gap, KeptGaps, describe, rows_to_drop, share
from credalnet.tables.labels import Labels
from credalnet.tables.request import Request
from credalnet.tables.states import Seen, infer_states, match_declared, missing_values, without_unused_marks
from credalnet.tables.stray_rows import LastRow, refuse_totals, refuse_units
from credalnet.tables.values import Value, is_missing, listed, meaning, plain

SAMPLE_ROWS = 50
_LARGEST_COUNT = 1e200  # so that no sum overflows
_COUNT_TITLES = {
    *("n", "count", "counts", "cnt", "freq", "_freq", "frequency", "frequencies", "weight", "weights", "wt"),
    *("fweight", "n_obs", "nobs", "proportion", "anzahl", "häufigkeit", "effectif", "frecuencia"),
}


class Column(NamedTuple):
    """One column of a block: row r holds `values[codes[r]]`. A categorical's values are its categories."""

    values: Sequence[Any] | np.ndarray
    codes: np.ndarray
    categorical: bool = False
    ordered: bool = False
    nominal: bool = False  # its type says categories, though it may not list them


def encode(cells: Sequence[object]) -> Column:
    index = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return Column(list(index), np.fromiter(map(index.__getitem__, cells), np.intp, len(cells)))


class Reading(NamedTuple):
    """The values of a column that make its states, and their decimal mark."""

    values: list[Value]
    mark: str


class Collector(ABC):
    """The rows read so far from the columns at `positions`. `unit` is what a place is called."""

    def __init__(self, request: Request, header: Sequence[object], unit: str, delimiter: str = "") -> None:
        self._request, self._header, self._unit, self._delimiter = request, header, unit, delimiter
        located = request.locate(header)
        self.positions = list(located.values())
        self.sample: Sequence[Sequence[object]] = ()  # the first rows in full, to notice unnamed counts
        self.last_row: Sequence[object] = ()  # in full, to notice totals
        self._last = LastRow("", [], [])
        self.filling = "fill them in"  # the advice on empty cells
        self._columns = [Seen(name) for name in located if request.count is None or name != request.count]
        self._count_evidence = DecimalEvidence()
        self._first_empty_count = ""
        self._size = 0

    @abstractmethod
    def _store(self, codes: np.ndarray, weights: np.ndarray) -> None: ...

    @abstractmethod
    def finish(self) -> Any: ...

    def measures(self, index: int) -> bool:
        """Whether the column at `positions[index]` is held as floats, so that finding repeats is no use."""
        return False

    def label(self, labels: Mapping[int, Labels]) -> None:
        """Takes what the file says about the codes at each position."""
        for seen, position in zip(self._columns, self.positions, strict=False):
            seen.labels = labels.get(position, seen.labels)

    def forget_order(self, positions: Sequence[int]) -> None:
        """These columns had an order of their own, which the file has lost."""
        for seen, position in zip(self._columns, self.positions, strict=False):
            if position in positions and seen.name not in self._request.states:
                seen.order_lost = True
                self._request.warnings.append(
                    f"column {seen.name!r} was saved as ordered categories, but Parquet keeps an order only "
                    "for text; list its states from low to high in states (--states), or save it as Arrow"
                )

    def mark_nominal(self, positions: Sequence[int]) -> None:
        """These columns were saved as categories, though they may come back as plain numbers."""
        for seen, position in zip(self._columns, self.positions, strict=False):
            seen.nominal |= position in positions

    def add(self, columns: Sequence[Column], places: Sequence[int]) -> None:
        """Takes the columns at `positions` for some more rows, whose numbers are `places`."""
        self._request.deadline.check("reading the table")
        if len(places) and not self._size:
            self._refuse_units(columns, f"{self._unit} {places[0]}")
        # A last code marks rows without a count. Weights: rows, then the count under each decimal mark.
        codes = np.zeros((len(self._columns) + 1, len(places)), np.int32)
        for seen, column, target in zip(self._columns, columns, codes, strict=False):
            seen.nominal |= column.categorical or column.nominal
            target[:] = self._register(seen, column, places)
        weights = np.ones((1 if self._request.count is None else 3, len(places)))
        if self._request.count is not None:
            counts = self._read_counts(columns[-1], places)[:, columns[-1].codes]
            codes[-1] = empty = np.isnan(counts[0])
            weights[1:] = np.where(empty, 0, counts)
            if not self._first_empty_count and empty.any():
                self._first_empty_count = f"{self._unit} {places[int(empty.argmax())]}"
        if len(places):
            last = [plain(column.values[column.codes[-1]]) for column in columns[: len(self._columns)]]
            self._last = LastRow(f"{self._unit} {places[-1]}", last, weights[1:, -1].tolist())
        self._store(codes, weights)
        self._size += len(places)

    def _refuse_units(self, columns: Sequence[Column], place: str) -> None:
        if all(isinstance(meaning(plain(column.values[column.codes[0]])), str) for column in columns):
            cells = ([column.values[code] for code in column.codes[:SAMPLE_ROWS]] for column in columns)
            rows = self.sample or list(zip(*cells, strict=True))
            refuse_units(rows, self.positions if self.sample else range(len(columns)), place, self._request)

    def _register(self, seen: Seen, column: Column, places: Sequence[int]) -> np.ndarray:
        """The running code of each row's value."""
        values = [plain(value) for value in column.values]
        lookup = [seen.codes.setdefault(value, len(seen.codes)) for value in values]
        seen.categorical &= column.categorical
        seen.ordered &= column.ordered
        if seen.ordered:
            seen.orders.add(tuple(lookup[:-1]))  # the last stands for a missing value
        if len(places) and any(value not in seen.places for value in values):
            for code, row in enumerate(representatives(column.codes, len(values)).tolist()):
                if column.codes[row] == code:
                    seen.places.setdefault(values[code], f"{self._unit} {places[row]}")
        return np.array(lookup, np.int32)[column.codes]

    def _read_counts(self, column: Column, places: Sequence[int]) -> np.ndarray:
        """Each value as a count under the two decimal marks, or NaN where it is missing."""
        counts = self._count_evidence.read_all(column.values)[[0, -1]]
        for code in np.flatnonzero(~((counts >= 0) & (counts < _LARGEST_COUNT)).all(axis=0)).tolist():
            counts[:, code], value = math.nan, plain(column.values[code])
            if not is_missing(value) and (rows := np.flatnonzero(column.codes == code)).size:
                repeats = meaning(value) == meaning(plain(self._request.count))
                raise InputError(
                    f"the count column {self._request.count!r} holds {listed([value])} ({self._unit} "
                    f"{places[rows[0]]}), "
                    + (
                        "which repeats the header; remove that row"
                        if repeats
                        else "which is not a count; write a number from 0 up"
                    )
                )
        return counts

    def _require_rows(self) -> None:
        if not self._size:
            raise InputError("the table has a header but no rows; add the data below it")

    def _settle(self, codes: Sequence[np.ndarray], weights: np.ndarray) -> tuple[np.ndarray, list[Reading]]:
        """The count of each stored row, which is zero if it is dropped, and how to read each column."""
        request, rows = self._request, weights[0]
        missing = [missing_values(seen, request) for seen in self._columns]
        gaps = self._gaps(codes, missing)
        incomplete = np.logical_or.reduce([np.zeros(len(rows), bool), *(gap.rows for gap in gaps)])
        last = self._last._replace(cells=self.last_row)
        refuse_totals(self._columns, codes, weights, incomplete, last, request)
        dropped = rows_to_drop(gaps, rows, self.filling, request)
        kept = [
            self._kept_values(seen, absent, column if dropped is None else column[~dropped])
            for seen, absent, column in zip(self._columns, missing, codes, strict=False)
        ]
        *marks, count_mark = self._decimal_marks(kept)
        given = None if request.count is None else weights[1 + MARKS.index(count_mark)]
        counts = rows if given is None else given
        if dropped is not None:
            counts = np.where(dropped, 0, counts)
        if not counts.any():
            raise InputError(f"every count in column {request.count!r} is zero; there is nothing to analyse")
        if dropped is not None:
            request.warnings.append(f"dropped {share(dropped, rows, given)}: {describe(gaps, rows)}")
        elif gaps:
            kept_rows = share(incomplete, rows, given)
            request.notes.append(KeptGaps(f"kept {kept_rows} with gaps: {describe(gaps, rows)}"))
        return counts, list(map(Reading, kept, marks))

    def _gaps(self, codes: Sequence[np.ndarray], missing: list[set[Value]]) -> list[Gap]:
        gaps = []
        for seen, values, column in zip(self._columns, missing, codes, strict=False):
            if first := [value for value in seen.places if value in values]:
                what = seen.show(first[0]) if str(first[0]).strip() else seen.places[first[0]]
                gaps.append(Gap(seen.name, np.isin(column, [seen.codes[value] for value in values]), what))
        if self._first_empty_count:
            gaps.append(Gap(self._request.count, codes[-1] == 1, self._first_empty_count))
        return gaps

    def _kept_values(self, seen: Seen, missing: set[Value], column: np.ndarray) -> list[Value]:
        """The values that make states. One that stands only in dropped rows goes with them."""
        values = [value for value in seen.codes if value not in missing]
        if seen.ordered and len(seen.orders) > 1:  # each block listed some of the categories
            index = {seen.codes[value]: place for place, value in enumerate(values)}
            chains = [[index[code] for code in order if code in index] for order in seen.orders]
            order, seen.ordered = merge_orders(seen.name, list(values), chains)
            values = [values[place] for place in order]
        if seen.categorical:
            values = without_unused_marks(seen, values)
        else:
            present = np.bincount(column, minlength=len(seen.codes))
            values = [value for value in values if present[seen.codes[value]]]
        if not values and seen.name not in self._request.states:
            raise InputError(
                f"column {seen.name!r} has no value in any row; fill it in, or list its states in states "
                "(--states)"
            )
        return values

    def _decimal_marks(self, kept: list[list[Value]]) -> list[str]:
        """The decimal mark of each column, and last that of the counts."""
        evidence = [
            seen.evidence if all(map(seen.evidence.read, values)) else DecimalEvidence()
            for seen, values in zip(self._columns, kept, strict=True)
        ]
        evidence.append(self._count_evidence)
        names = [*(seen.name for seen in self._columns), self._request.count]
        return [
            found.settle(name, evidence, self._delimiter, self._request)
            for name, found in zip(names, evidence, strict=True)
        ]

    def _states(
        self, seen: Seen, reading: Reading, column: np.ndarray, counts: np.ndarray
    ) -> tuple[tuple[State, ...], np.ndarray, bool]:
        """A column's states, the state of each running code, and whether their order counts."""
        if seen.name in self._request.states:
            states, in_order = self._request.states[seen.name], True
            index = match_declared(seen, reading.values, reading.mark, states)
        else:
            totals = np.bincount(column, counts, len(seen.codes)).tolist()
            weighted = {value: totals[seen.codes[value]] for value in reading.values}
            states, index, in_order = infer_states(seen, weighted, reading.mark, self._request)
        return (
            states,
            np.array([index.get(value, GAP) for value in seen.codes]),
            in_order and not seen.order_lost,
        )

    def _notes(self, lists_cells: bool) -> tuple[str, ...]:
        self._notice_numeric_header()
        if self._request.count is None:
            self._notice_counts(lists_cells)
        return (*self._request.notes, *self._request.warnings)

    def _notice_numeric_header(self) -> None:
        """Columns named 0 and 1 match the first row of a file that has no header at all."""
        titles = [meaning(plain(title)) for title in self._header]
        if self.sample and all(isinstance(title, int) for title in titles):
            columns = zip(self._columns, self.positions, strict=False)
            if all(titles[position] in map(meaning, seen.codes) for seen, position in columns):
                self._request.warnings.append(
                    f"the row {listed(titles)} was taken as the header, but could be data; if it is, "
                    "put a header above it"
                )

    def _notice_counts(self, lists_cells: bool) -> None:
        """Warns of an unread column that is named like counts, or holds numbers beside a list of cells."""
        for position, title in enumerate(map(plain, self._header)):
            named = meaning(title) in _COUNT_TITLES
            if position in self.positions or not (named or (lists_cells and str(title).strip())):
                continue
            cells = [plain(row[position]) for row in self.sample if position < len(row)]
            keys = [meaning(cell) for cell in cells if not is_missing(cell)]
            numbers = [key for key in keys if not isinstance(key, str) and key >= 0]
            if not numbers or len(numbers) < len(keys) or set(numbers) == {1}:
                continue
            numbering = numbers[0] in (0, 1) and all(n == numbers[0] + i for i, n in enumerate(numbers))
            if named or not (numbering or set(numbers) <= {0, 1}):
                self._request.warnings.append(
                    f"each row was taken as one individual, but column {title!r} looks like counts; "
                    f"if it is, pass count={title!r} (--count, or --experiment-count for a trial)"
                )
                return
