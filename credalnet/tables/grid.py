"""Rows of cells, as text files and sheets have them: a header somewhere near the top, then the data."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

from credalnet.errors import InputError
from credalnet.tables.collector import Column, encode
from credalnet.tables.request import Request
from credalnet.tables.values import is_blank, meaning, plain

Row = Sequence[object]
Score = tuple[bool, int]


def filled(row: Row) -> int:
    return sum(not is_blank(cell) for cell in row)


def is_empty(row: Row) -> bool:
    return all(map(is_blank, row))


def find_header(rows: Iterable[Row], score: Callable[[Row], Score]) -> tuple[Score, int, list[Row]]:
    """The best header's score and index, and the rows read. Failing any name, the first widest row."""
    read: list[Row] = []
    best, index, width = (False, 0), 0, 0
    rows = iter(rows)
    for row in rows:
        read.append(row)
        # Columns named 0 and 1 also match a row of data, so numbers never displace a plausible header.
        if width and (best[1] or filled(row) <= width + (width > 1)) and _is_numeric(row):
            continue
        found = score(row)
        if found > best or (not best[1] and filled(row) > width):
            best, index, width = found, len(read) - 1, filled(row)
        if found[0]:
            break
    # A title may name columns too. Then a row of words just below it has more cells, and the names as well.
    read += islice(rows, 3)
    if best[0]:
        for later, row in enumerate(read[index + 1 :], index + 1):
            if filled(row) > width and not _is_numeric(row) and score(row) >= best:
                return score(row), later, read
    return best, index, read


def _is_numeric(row: Row) -> bool:
    return not any(isinstance(meaning(plain(cell)), str) for cell in row if not is_blank(cell))


def note_rows_above(above: Sequence[Row], header: Row, request: Request) -> None:
    """Reports a title, and refuses to take data for one."""
    rows = [row for row in above if filled(row)]
    if any(filled(row) >= filled(header) > 1 and _is_numeric(row) for row in rows):
        raise InputError(
            f"there are rows of data above the header in row {len(above) + 1}; move it to the top"
        )
    if rows:
        request.notes.append(f"the header is row {len(above) + 1}; what stands above it was skipped")


def columns_at(rows: Sequence[Row], positions: Sequence[int]) -> list[Column]:
    return [encode([row[position] for row in rows]) for position in positions]
