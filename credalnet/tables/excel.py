"""Excel workbooks."""

import io
import zipfile
from collections.abc import Iterable, Sequence
from itertools import dropwhile, islice, takewhile

from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.names import unknown
from credalnet.tables import limits
from credalnet.tables.collector import SAMPLE_ROWS, Collector, encode
from credalnet.tables.grid import Row, Score, find_header, is_empty, note_rows_above
from credalnet.tables.request import Request
from credalnet.tables.rows import collector
from credalnet.tables.values import fold, is_blank, listed
from credalnet.tables.workbook import ADVICE, Formula, SheetRow, Workbook

_BLOCK_ROWS = 2_000


def read_workbook(file: io.BufferedReader, size: int, request: Request) -> Collector:
    require_at_most(size, limits.MAX_WORKBOOK_BYTES, "the workbook's size in bytes", ADVICE)
    with zipfile.ZipFile(file) as archive:
        # zipfile reads no more of a part than its stated size.
        unpacked = sum(part.file_size for part in archive.infolist())
        require_at_most(
            unpacked, limits.MAX_UNPACKED_WORKBOOK_BYTES, "the workbook's unpacked size in bytes", ADVICE
        )
        book = Workbook(archive, request.deadline)
        return _read_sheet(book, _choose_sheet(book, request), request)


def _in_full(cells: dict[int, object]) -> Row:
    return [cells.get(column) for column in range(max(cells, default=-1) + 1)]


def _header(book: Workbook, title: str, request: Request) -> tuple[Score, int, list[Row]]:
    last = limits.MAX_LINES_ABOVE_HEADER + 1
    top = {row.number: row.cells for row in takewhile(lambda row: row.number <= last, book.rows(title))}
    return find_header((_in_full(top.get(number + 1, {})) for number in range(last)), request.score)


def _choose_sheet(book: Workbook, request: Request) -> str:
    """The sheet that was named, or else the only one that has the columns."""
    titles, name = list(book.sheets), request.sheet
    if name is not None:
        for title in sorted(titles, key=lambda title: title != name):
            if fold(title) == fold(str(name)):
                return title
        raise unknown("sheet", name, titles)
    if len(titles) == 1:
        return titles[0]
    scores = [_header(book, title, request)[0] for title in titles]
    fitting = [title for title, score in zip(titles, scores, strict=True) if score[0]]
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {listed(fitting)} all have the columns; choose one with sheet (--sheet)"
        )
    chosen = titles[scores.index(max(scores))]
    request.notes.append(f"read the sheet {chosen!r}")
    return chosen


def _read_sheet(book: Workbook, title: str, request: Request) -> Collector:
    score, index, top = _header(book, title, request)
    if all(map(is_empty, top)):
        raise InputError(f"the sheet {title!r} is empty; it needs a header and at least one row")
    if score[0]:
        note_rows_above(top[:index], top[index], request)
    else:
        _refuse_unsaved([cell for cell in top[index] if isinstance(cell, Formula)], title)
    table, width = collector(request, top[index], "row"), len(top[index])
    table.filling = "fill them in (a merged cell fills only its first row)"
    below = dropwhile(lambda row: row.number <= index + 1, book.rows(title))
    filled = (
        row for row in below if any(at < width and not is_blank(cell) for at, cell in row.cells.items())
    )
    zeros, computed, size, last = list[Formula](), False, 0, index + 1
    while block := list(islice(filled, _BLOCK_ROWS)):
        columns = [[row.cells.get(position) for row in block] for position in table.positions]
        formulas = [
            cell for cells in zip(*columns, strict=True) for cell in cells if isinstance(cell, Formula)
        ]
        _refuse_unsaved([formula for formula in formulas if not formula.zero], title)
        zeros, computed = (zeros + formulas)[:10], computed or _any_computed(block, table.positions)
        table.sample = table.sample or [_saved(_in_full(row.cells)) for row in block[:SAMPLE_ROWS]]
        table.last_row = _saved(_in_full(block[-1].cells))
        table.add([encode(_saved(column)) for column in columns], [row.number for row in block])
        size, last = size + len(block), block[-1].number
    if request.keeps_individuals and (empty := last - index - 1 - size):
        request.warnings.append(
            f"empty rows among the data were skipped ({empty:,}); if they are individuals with every value "
            "missing, write NA in them"
        )
    if not computed:
        _refuse_unsaved(zeros, title)
    return table


def _any_computed(rows: Iterable[SheetRow], positions: Sequence[int]) -> bool:
    return any(column in positions for row in rows for column in row.computed)


def _saved(cells: Row) -> Row:
    return [(0 if cell.zero else None) if isinstance(cell, Formula) else cell for cell in cells]


def _refuse_unsaved(formulas: Sequence[Formula], title: str) -> None:
    if formulas:
        cells = ", ".join(formula.cell for formula in formulas[:6]) + ", …" * (len(formulas) > 6)
        held = "only a zero in place of a saved value" if formulas[0].zero else "no saved value"
        start = f"the formulas in {cells} of the sheet {title!r} have"
        raise InputError(
            f"{start if formulas[1:] else f'{formulas[0]} of the sheet {title!r} has'} {held}, as happens "
            "when a program writes a workbook; open it in Excel or LibreOffice, recalculate and save it"
        )
