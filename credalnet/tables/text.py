"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from credalnet.errors import InputError, TooLargeError
from credalnet.tables import limits
from credalnet.tables.collector import SAMPLE_ROWS, Collector, Column
from credalnet.tables.encodings import CodePage, open_text
from credalnet.tables.grid import Row, columns_at, find_header, is_empty, note_rows_above
from credalnet.tables.request import Request
from credalnet.tables.rows import collector
from credalnet.tables.scan import scan
from credalnet.tables.spans import Spans
from credalnet.tables.values import fold, listed

BLOCK_CHARACTERS = 2**20
SCAN_FROM_CHARACTERS = 2_000
_DELIMITERS = ",;\t| "
_SEP_LINE = re.compile(r'\ufeff?"?sep=([^"\n])"?[,;\t ]*\n', re.IGNORECASE)


def read_text(file: io.BufferedReader, start: bytes, request: Request) -> Collector:
    with open_text(file, start, request.encoding) as stream:
        try:
            return _TextTable(stream, request).read()
        except UnicodeError:
            raise InputError(
                f"the file is not valid {stream.encoding} text; name its real encoding (--encoding), "
                "or save it as UTF-8"
            ) from None


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _leading_rows(lines: Sequence[str], delimiter: str, ends: list[int]) -> Iterator[Row]:
    """The rows of the file's top as far as they parse. `ends` gets the last line of each."""
    reader = _reader(lines, delimiter)
    try:
        for row in reader:
            ends.append(reader.line_num)
            yield row
    except csv.Error:
        return


class _TextTable:
    def __init__(self, stream: io.TextIOWrapper, request: Request) -> None:
        self._stream, self._request, self._page = stream, request, CodePage(request)
        self._line = 0  # how many lines are dealt with
        self._met_short_line = self._met_bare_line = False
        top, size = [], 0
        for line in islice(self._lines(), limits.MAX_LINES_ABOVE_HEADER + 1):
            top.append(line)
            if (size := size + len(line)) > limits.MAX_LINE_CHARACTERS:
                break
        self._delimiter, header, below = self._split_top(top)
        self._sample = [row for row in _leading_rows(below[:SAMPLE_ROWS], self._delimiter, []) if any(row)]
        if self._has_row_names(header, below):
            header.insert(0, "")
        self._header, self._below = header, "".join(below)
        self._named_width = max((i + 1 for i, title in enumerate(header) if fold(title)), default=0)

    def _lines(self) -> Iterator[str]:
        while line := self._stream.readline(limits.MAX_LINE_CHARACTERS + 1):
            if len(line) > limits.MAX_LINE_CHARACTERS:
                raise TooLargeError(
                    f"a line of the table is over the limit of {limits.MAX_LINE_CHARACTERS:,} characters; "
                    "put each row on a line of its own"
                )
            yield _checked(line)

    def _split_top(self, top: list[str]) -> tuple[str, list[str], list[str]]:
        """The delimiter that gives the best header, that header, and the lines below it."""
        text = "".join(top)
        if not text.strip("\ufeff\n\t ,;"):
            raise InputError("the table is empty; it needs a header and at least one row")
        if declared := _SEP_LINE.fullmatch(top[0]):
            delimiters, top[0] = [declared[1]], "\n"
        else:
            delimiters = [mark for mark in _DELIMITERS[:-1] if mark in text] or [","]
        top[0] = top[0].lstrip("\ufeff")
        options = [self._try_delimiter(top, mark) for mark in delimiters]
        if not declared and not max(options)[0][0] and " " in text:
            spaced = self._try_delimiter([line.strip() + "\n" for line in top], " ")
            # Only where nothing else separates: a title may name the columns between spaces.
            if spaced[0][0] and all(option[1] <= 1 for option in options):
                options.append(spaced)
        _, _, _, delimiter, rows, line = max(options)
        if not rows:
            raise InputError("the first line of the table has a cell that never ends; check its quotes")
        header = self._page.header(rows[-1])
        if self._request.score(header)[0]:
            note_rows_above(rows[:-1], header, self._request)
        self._line = line
        return delimiter, header, top[line:]

    def _try_delimiter(
        self, top: list[str], mark: str
    ) -> tuple[tuple[bool, int], int, int, str, list[Row], int]:
        """How good a header this delimiter gives, in order of importance, then the rows down to it."""
        ends: list[int] = []
        score, index, rows = find_header(_leading_rows(top, mark, ends), self._page.score)
        width = len(rows[index]) if rows else 0
        fits = sum(len(row) == width for row in rows[index:])
        return score, width, 2 * fits + (mark == ","), mark, rows[: index + 1], ends[index] if rows else 0

    def _has_row_names(self, header: Row, below: list[str]) -> bool:
        """R's write.table leaves the index column out of the header."""
        rows = self._sample
        if not rows or any(len(row) != len(header) + 1 for row in rows) or not any(row[-1] for row in rows):
            return False
        names = [row[0] for row in rows]
        numbered = len(rows) > 2 and names == [str(i + 1) for i in range(len(rows))]
        quoted = below[0].startswith('"') and len(set(names)) == len(names) > 2
        return numbered or quoted

    def read(self) -> Collector:
        table = collector(self._request, self._header, "line", self._delimiter)
        table.sample = self._sample
        width = len(self._sample[0]) if self._sample else 0
        block = self._below + self._next_block()
        while block:
            block += "" if block.endswith("\n") else "\n"
            columns = None
            if len(block) >= SCAN_FROM_CHARACTERS and self._named_width <= width:
                columns = self._scan(block, width, table)
            if columns:
                places: Sequence[int] = range(self._line + 1, self._line + 1 + len(columns[0].codes))
                self._line += len(places)
            else:
                rows, places = self._parse(block)
                columns = columns_at(rows, table.positions)
            table.last_row = self._last_row(block) or table.last_row
            table.add([self._decoded(column) for column in columns], places)
            block = self._next_block()
        return table

    def _last_row(self, block: str) -> Row:
        line = block.rstrip("\n " + self._delimiter).rpartition("\n")[2]
        return next(_leading_rows([line], self._delimiter, []), [])

    def _decoded(self, column: Column) -> Column:
        if isinstance(column.values, Spans) or "".join(column.values).isascii():
            return column
        return column._replace(values=list(map(self._page.cell, column.values)))

    def _next_block(self) -> str:
        return _checked(self._stream.read(BLOCK_CHARACTERS)) + next(self._lines(), "")

    def _scan(self, block: str, width: int, table: Collector) -> list[Column] | None:
        """The fast way, if it applies. Cells past the header are fine when they are empty."""
        positions = table.positions
        measured = {position for index, position in enumerate(positions) if table.measures(index)}
        columns = scan(
            block, self._delimiter, width, [*positions, *range(len(self._header), width)], measured
        )
        if columns is None or not all(is_empty(list(extra.values)) for extra in columns[len(positions) :]):
            return None
        return columns[: len(positions)]

    def _parse(self, block: str) -> tuple[list[Row], list[int]]:
        """The rows that start in this block, and their lines. A quoted cell may run on past its end."""
        lines = io.StringIO(block, newline="\n").readlines()
        source = _Lines(chain(lines, self._lines()), self._delimiter)
        reader = _reader(source, self._delimiter)
        rows, places, width, done = [], [], len(self._header), 0
        try:
            for row in reader:
                line = self._line + done + 1
                if source.exhausted or reader.line_num > done + 1:
                    self._check_long_row(row, source.exhausted, line)
                if (
                    (row and row[0].isalnum())
                    or not is_empty(row)
                    or (width == 1 and '"' in lines[done])
                    or self._is_individual(row, line)
                ):
                    rows.append(row if len(row) == width else self._fit(row, line))
                    places.append(line)
                if (done := reader.line_num) >= len(lines):
                    break
        except csv.Error:
            raise InputError(
                f"line {self._line + done + 1} has a cell of over {csv.field_size_limit():,} characters; "
                "shorten it, or close its quote"
            ) from None
        self._line += done
        return rows, places

    def _is_individual(self, empty: Row, line: int) -> bool:
        """Whether a line of separators is kept. Skipping somebody with only gaps would narrow the bounds."""
        kept = self._request.keeps_individuals and len(empty) >= len(self._header) > 1
        if kept and not self._met_bare_line:
            self._met_bare_line = True
            self._request.warnings.append(
                f"line {line} has only separators, and each such line was kept as an individual with every "
                "value missing; remove those that stand for nobody"
            )
        return kept

    def _check_long_row(self, row: list[str], unclosed: bool, line: int) -> None:
        """A stray quote swallows the rows below it, up to the next quote or the end of the file."""
        separators = len(self._header) - 1
        swallowed = any(
            separators
            and all(part.count(self._delimiter) == separators for part in parts[1:-1])
            and parts[0].count(self._delimiter) + parts[-1].count(self._delimiter) == separators
            for parts in (cell.split("\n") for cell in row if "\n" in cell)
        )
        if unclosed or swallowed:
            raise InputError(
                f"a quote opens on line {line} and takes in the rows below it; close or remove it"
            )

    def _fit(self, row: list[str], line: int) -> list[str]:
        """A row of another length than the header, if only empty cells can account for that."""
        width = len(self._header)
        if not is_empty(row[width:]):
            raise InputError(
                f"line {line} has {len(row)} cells and the header has {width}; "
                f"put quotes around any value that holds {self._delimiter!r}"
            )
        if len(row) == 1 < self._named_width:
            raise InputError(
                f"line {line} has the one cell {listed(row)} and the header has {width}; remove the line if "
                f"it is a remark, or separate its cells with {self._delimiter!r}"
            )
        if len(row) < self._named_width and not self._met_short_line:
            self._met_short_line = True
            self._request.warnings.append(
                f"line {line} has {len(row)} cells and the header has {width}; "
                "the last cells of such lines were taken as empty, so check that none is missing earlier"
            )
        return row + [""] * (width - len(row))


class _Lines:
    """Lines for the csv module, which does not say when a quote is still open at the end of the file."""

    def __init__(self, lines: Iterable[str], delimiter: str) -> None:
        self._lines, self._spaced, self.exhausted = lines, delimiter == " ", False

    def __iter__(self) -> Iterator[str]:
        yield from (line.strip() + "\n" for line in self._lines) if self._spaced else self._lines
        self.exhausted = True


def _checked(text: str) -> str:
    if "\0" in text:
        raise InputError("the file holds zero bytes, so it is not a text table; save it as CSV in UTF-8")
    return text
