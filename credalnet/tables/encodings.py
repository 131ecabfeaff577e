"""From the bytes of a text file to its characters."""

import codecs
import contextlib
import io
import re
from collections.abc import Sequence

from credalnet.errors import InputError
from credalnet.tables.grid import Row, Score
from credalnet.tables.request import Request
from credalnet.tables.values import fold, listed

# UTF-32 goes first, because one of its marks starts with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
    *("cp932", "cp936", "cp949", "cp950", "mac_roman", "cp850"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")


def known_encoding(encoding: str | None) -> str | None:
    if encoding is not None:
        try:
            "".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"unknown encoding: {encoding!r}; try 'utf-8' or 'cp1252'") from None
    return encoding


def open_text(file: io.BufferedReader, start: bytes, encoding: str | None) -> io.TextIOWrapper:
    """The file as text with \\n line ends. With no encoding known, what is not UTF-8 is left for CodePage."""
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if known_encoding(encoding) is None and not marked and 8 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    chosen = marked or encoding
    return io.TextIOWrapper(file, chosen or "utf-8", "strict" if chosen else "surrogateescape")


class CodePage:
    """Decodes cells that are not UTF-8. A file does not name its code page, but the names sought may."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._pages: Sequence[str] = _PAGES
        self._declared = {fold(str(state)) for states in request.states.values() for state in states}
        self._warned = False

    def score(self, row: Row) -> Score:
        return max(self._scores(row).values())

    def header(self, row: Row) -> list[str]:
        """The decoded header. From now on, only the pages that give it the most names are considered."""
        scores = self._scores(row)
        if len(scores) > 1:
            self._pages = [page for page, score in scores.items() if score == max(scores.values())]
        return _decode_row(row, self._pages[0])

    def _scores(self, row: Row) -> dict[str, Score]:
        if not _UNDECODED.search("".join(map(str, row))):
            return {"utf-8": self._request.score(row)}
        return {page: self._request.score(_decode_row(row, page)) for page in self._pages}

    def cell(self, text: str) -> str:
        if text.isascii() or not _UNDECODED.search(text):
            return text
        readings = {}
        for page in self._pages:
            with contextlib.suppress(UnicodeError):
                readings[page] = _bytes(text).decode(page)
        if not readings:
            raise InputError(f"cannot decode {listed([_bytes(text)])}; name the file's encoding (--encoding)")
        readings = {page: r for page, r in readings.items() if fold(r) in self._declared} or readings
        page, reading = next(iter(readings.items()))
        # A no-break space, as in a count, is the same byte on all the Western pages.
        if len(set(readings.values())) > 1 and not fold(reading).isascii() and not self._warned:
            self._warned = True
            self._request.warnings.append(
                f"the file is not UTF-8 and was read as {page}, which gives {listed([reading])}; "
                "if that is wrong, name its encoding (--encoding)"
            )
        return reading


def _bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _decode_row(row: Row, page: str) -> list[str]:
    cells = map(str, row)
    return [_bytes(cell).decode(page, "replace") if _UNDECODED.search(cell) else cell for cell in cells]
