"""Adds up a table block by block, in memory that grows with its distinct rows."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from credalnet.errors import InputError, TooLargeError
from credalnet.limits import MAX_STATES, require_at_most
from credalnet.names import Name
from credalnet.tables import limits
from credalnet.tables.counts import Counts, merge_rows, representatives
from credalnet.tables.decimals import MARKS, DecimalEvidence
from credalnet.tables.request import Request
from credalnet.tables.states import Seen, infer_states, match_declared, missing_values
from credalnet.tables.values import Value, is_missing, listed, meaning, plain

SAMPLE_ROWS = 50
_MOST_SPELLINGS = 10 * MAX_STATES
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


def encode(cells: Sequence[object]) -> Column:
    index = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return Column(list(index), np.fromiter(map(index.__getitem__, cells), np.intp, len(cells)))


class Tally:
    """The rows read so far from the columns at `positions`. `unit` is what a place is called."""

    def __init__(self, request: Request, header: Sequence[object], unit: str, delimiter: str = "") -> None:
        self._request, self._header, self._unit, self._delimiter = request, header, unit, delimiter
        located = request.locate(header)
        self.positions = list(located.values())
        self.sample: Sequence[Sequence[object]] = ()  # the first rows in full, to notice unnamed counts
        self.filling = "fill them in"  # the advice on empty cells
        self._columns = [Seen(name) for name in located if request.count is None or name != request.count]
        self._count_evidence = DecimalEvidence()
        self._first_empty_count = ""
        self._blocks: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, columns: Sequence[Column], places: Sequence[int]) -> None:
        """Takes the columns at `positions` for some more rows, whose numbers are `places`."""
        self._request.deadline.check("reading the table")
        # A last code marks rows without a count. Weights: rows, then the count under each decimal mark.
        codes = np.zeros((len(self._columns) + 1, len(places)), np.int32)
        for seen, column, target in zip(self._columns, columns, codes, strict=False):
            target[:] = self._register(seen, column, places)[column.codes]
        weights = np.ones((1 if self._request.count is None else 3, len(places)))
        if self._request.count is not None:
            counts = self._read_counts(columns[-1], places)[:, columns[-1].codes]
            codes[-1] = empty = np.isnan(counts[0])
            weights[1:] = np.where(empty, 0, counts)
            if not self._first_empty_count and empty.any():
                self._first_empty_count = f"{self._unit} {places[int(empty.argmax())]}"
        self._blocks.append(merge_rows(codes, weights) if len(places) > 500 else (codes, weights))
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
        codes, weights = zip(*self._blocks, strict=True)
        return np.concatenate(codes, axis=1), np.concatenate(weights, axis=1)

    def _register(self, seen: Seen, column: Column, places: Sequence[int]) -> np.ndarray:
        """The running code of each of the column's values."""
        values = [plain(value) for value in column.values[: _MOST_SPELLINGS + 1]]
        lookup = [seen.codes.setdefault(value, len(seen.codes)) for value in values]
        if max(len(seen.codes), len(values)) > _MOST_SPELLINGS:
            numbers = [key for key in map(meaning, seen.codes) if not isinstance(key, str)]
            advice = "it looks continuous, so bin it" if 2 * len(numbers) > len(seen.codes) else "group them"
            raise TooLargeError(
                f"column {seen.name!r} has over {_MOST_SPELLINGS:,} different values, and the limit is "
                f"{MAX_STATES:,} states; {advice}"
            )
        seen.categorical &= column.categorical
        seen.ordered &= column.ordered
        if len(places) and any(value not in seen.places for value in values):
            for code, row in enumerate(representatives(column.codes, len(values)).tolist()):
                if column.codes[row] == code:
                    seen.places.setdefault(values[code], f"{self._unit} {places[row]}")
        return np.array(lookup, np.int32)

    def _read_counts(self, column: Column, places: Sequence[int]) -> np.ndarray:
        """Each value as a count under the two decimal marks, or NaN where it is missing."""
        numbers = self._count_evidence.read_plain(column.values)
        if numbers is not None and ((numbers >= 0) & (numbers < _LARGEST_COUNT)).all():
            return np.stack([numbers, numbers])
        counts = np.full((2, len(column.values)), math.nan)
        for code, value in enumerate(map(plain, column.values)):
            readings = self._count_evidence.read(value)
            if readings and min(readings) >= 0 and max(readings) < _LARGEST_COUNT:
                counts[:, code] = readings
            elif not is_missing(value) and (rows := np.flatnonzero(column.codes == code)).size:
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

    def finish(self) -> Counts:
        request = self._request
        if not any(block.size for block, _ in self._blocks):
            raise InputError("the table has a header but no rows; add the data below it")
        codes, weights = self._joined()
        missing = [missing_values(seen, request) for seen in self._columns]
        complete = self._complete_rows(codes, weights[0], missing)
        kept = [
            self._kept_values(seen, absent, column, complete)
            for seen, absent, column in zip(self._columns, missing, codes, strict=False)
        ]
        if complete is not None:
            codes, weights = codes[:, complete], weights[:, complete]
        *marks, count_mark = self._decimal_marks(kept)
        counts = weights[0 if request.count is None else 1 + MARKS.index(count_mark)]
        if not counts.any():
            raise InputError(f"every count in column {request.count!r} is zero; there is nothing to analyse")

        states, ordered = {}, set()
        for seen, values, mark, column in zip(self._columns, kept, marks, codes, strict=False):
            if seen.name in request.states:
                states[seen.name], in_order = request.states[seen.name], True
                index = match_declared(seen, values, mark, states[seen.name])
            else:
                totals = np.bincount(column, counts, len(seen.codes)).tolist()
                weighted = {value: totals[seen.codes[value]] for value in values}
                states[seen.name], index, in_order = infer_states(seen, weighted, mark, request)
            if in_order:
                ordered.add(seen.name)
            column[:] = np.array([index.get(value, 0) for value in seen.codes])[column]
        codes, weights = merge_rows(codes[:-1, counts > 0], counts[None, counts > 0])
        self._notice_numeric_header()
        if request.count is None:
            cells = math.prod(map(len, states.values()))
            self._notice_counts(lists_cells=weights.max() == 1 and 4 * weights.size >= cells)
        notes = (*request.notes, *request.warnings)
        return Counts(tuple(states), states, frozenset(ordered), codes.astype(np.intp).T, weights[0], notes)

    def _complete_rows(
        self, codes: np.ndarray, rows: np.ndarray, missing: list[list[Value]]
    ) -> np.ndarray | None:
        """Marks the rows without missing values, if there are others and they may be dropped."""
        gaps: list[tuple[Name, np.ndarray, str]] = []
        for seen, values, column in zip(self._columns, missing, codes, strict=False):
            if first := [value for value in seen.places if value in values]:
                what = seen.show(first[0]) if str(first[0]).strip() else seen.places[first[0]]
                gaps.append((seen.name, np.isin(column, [seen.codes[value] for value in values]), what))
        if self._first_empty_count:
            gaps.append((self._request.count, codes[-1] == 1, self._first_empty_count))
        if not gaps:
            return None
        incomplete = np.logical_or.reduce([where for _, where, _ in gaps])
        found = ", ".join(
            f"column {name!r} is empty or NA in {_rows(rows[where].sum())} (first: {first})"
            for name, where, first in gaps[:4]
        ) + (f", and so are {len(gaps) - 4} more columns" if len(gaps) > 4 else "")
        if incomplete.all():
            raise InputError(f"no row is complete: {found}; fill in the values")
        if not self._request.drop_missing:
            raise InputError(
                f"{found}; {self.filling}, or drop those rows with drop_missing (--drop-missing)"
            )
        self._request.warnings.append(
            f"dropped {rows[incomplete].sum():,.0f} of {_rows(rows.sum())}: {found}"
        )
        return ~incomplete

    def _kept_values(
        self, seen: Seen, missing: list[Value], column: np.ndarray, complete: np.ndarray | None
    ) -> list[Value]:
        """The values that make states. One that stands only in dropped rows goes with them."""
        values = [value for value in seen.codes if value not in missing]
        if seen.categorical:
            return values
        present = np.bincount(column if complete is None else column[complete], minlength=len(seen.codes))
        return [value for value in values if present[seen.codes[value]]]

    def _decimal_marks(self, kept: list[list[Value]]) -> list[str]:
        """The decimal mark of each column, and last that of the counts."""
        evidence = []
        for values in kept:
            found = DecimalEvidence()
            numeric = all(map(found.read, values))
            evidence.append(found if numeric else DecimalEvidence())
        evidence.append(self._count_evidence)
        names = [*(seen.name for seen in self._columns), self._request.count]
        return [
            found.settle(name, evidence, self._delimiter, self._request)
            for name, found in zip(names, evidence, strict=True)
        ]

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


def _rows(number: float) -> str:
    return f"{number:,.0f} row" + ("" if number == 1 else "s")
