"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.names import unknown
from credalnet.tables import limits
from credalnet.tables.collector import SAMPLE_ROWS, Collector
from credalnet.tables.grid import Row, columns_at, find_header, is_empty, note_rows_above
from credalnet.tables.request import Request
from credalnet.tables.rows import collector
from credalnet.tables.values import fold, listed

_BLOCK_ROWS = 2_000
_ADVICE = "save the sheet as CSV"


def read_workbook(file: io.BufferedReader, size: int, request: Request) -> Collector:
    require_at_most(size, limits.MAX_WORKBOOK_BYTES, "the workbook's size in bytes", _ADVICE)
    with zipfile.ZipFile(file) as archive:
        # zipfile reads no more of a part than its stated size.
        unpacked = sum(part.file_size for part in archive.infolist())
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise InputError(
                "the file is an archive but not an .xlsx workbook; unpack it, or save it as .xlsx"
            )
    require_at_most(
        unpacked, limits.MAX_UNPACKED_WORKBOOK_BYTES, "the workbook's unpacked size in bytes", _ADVICE
    )

    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        try:
            return _read_sheet(_choose_sheet(book.worksheets, request.sheet, request), request)
        finally:
            book.close()


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state a wrong range, which would hide rows
    return sheet.iter_rows(values_only=True)


def _header(sheet: Any, request: Request) -> tuple[tuple[bool, int], int, list[Row]]:
    return find_header(islice(_rows(sheet), limits.MAX_LINES_ABOVE_HEADER + 1), request.score)


def _choose_sheet(sheets: list[Any], name: object, request: Request) -> Any:
    """The sheet that was named, or else the only one that has the columns."""
    if name is not None:
        for sheet in sorted(sheets, key=lambda sheet: sheet.title != name):
            if fold(sheet.title) == fold(str(name)):
                return sheet
        raise unknown("sheet", name, [sheet.title for sheet in sheets])
    if len(sheets) == 1:
        return sheets[0]
    scores = [_header(sheet, request)[0] for sheet in sheets]
    fitting = [sheet.title for sheet, score in zip(sheets, scores, strict=True) if score[0]]
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {listed(fitting)} all have the columns; choose one with sheet (--sheet)"
        )
    chosen = sheets[scores.index(max(scores))]
    request.notes.append(f"read the sheet {chosen.title!r}")
    return chosen


def _read_sheet(sheet: Any, request: Request) -> Collector:
    score, index, top = _header(sheet, request)
    if all(map(is_empty, top)):
        raise InputError(f"the sheet {sheet.title!r} is empty; it needs a header and at least one row")
    if score[0]:
        note_rows_above(top[:index], top[index], request)
    table, width = collector(request, top[index], "row"), len(top[index])
    table.filling = "fill them in (a merged cell fills only its first row)"
    below = islice(enumerate(_rows(sheet), 1), index + 1, None)
    while block := list(islice(below, _BLOCK_ROWS)):
        require_at_most(block[-1][0], limits.MAX_SHEET_ROWS, "the number of rows in the sheet", _ADVICE)
        rows = {
            place: (*row[:width], *[None] * (width - len(row))) for place, row in block if not is_empty(row)
        }
        table.sample = table.sample or list(rows.values())[:SAMPLE_ROWS]
        table.add(columns_at(list(rows.values()), table.positions), list(rows))
    return table
