"""The cells of an .xlsx workbook, in its transitional or its strict form.

openpyxl opens no strict workbook, cannot tell a formula without a value from an empty cell, and warns in a
way that only a filter for the whole process could silence.
"""

import datetime
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from credalnet.errors import InputError
from credalnet.limits import Deadline, require_at_most
from credalnet.tables import limits
from credalnet.xml_tree import MAX_DEPTH, Element, XmlStream, local_name, parse_xml

ADVICE = "save the sheet as CSV"

_PIECE_BYTES = 2**16
_DATE_FORMATS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_NOT_DATE_CODES = re.compile(r'"[^"]*+"|\[[^\]]*+\]|[\\_*].|general', re.IGNORECASE)
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_local = lru_cache(maxsize=256)(local_name)


class Formula(NamedTuple):
    """A cell whose value was not saved. Some programs put a zero there until Excel computes it."""

    cell: str
    zero: bool

    def __str__(self) -> str:
        return f"the formula in {self.cell}"


class SheetRow(NamedTuple):
    number: int
    cells: dict[int, object]  # by column from 0, without the empty ones
    computed: list[int]  # the columns with formulas that do have values


class Workbook:
    """`sheets` maps each worksheet's title to its part of the archive."""

    def __init__(self, archive: zipfile.ZipFile, deadline: Deadline) -> None:
        self._archive, self._deadline = archive, deadline
        self._parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        main = next((name for name in self._parts if name.endswith("workbook.xml")), None)
        if main is None:
            raise InputError(
                "the file is an archive but not an .xlsx workbook; unpack it, or save it as .xlsx"
            )
        folder, file = posixpath.split(main)
        book, targets = self._tree(main), dict[str, dict[str, str]]()
        for link in self._tree(posixpath.join(folder, "_rels", f"{file}.rels")).children:
            target = posixpath.normpath(posixpath.join(folder, link.attributes["target"])).lstrip("/")
            kind = link.attributes["type"].rpartition("/")[2].lower()
            targets.setdefault(kind, {})[link.attributes["id"]] = target.lower()
        worksheets = targets.get("worksheet", {})
        listed = (sheet.attributes for sheets in book.all("sheets") for sheet in sheets.children)
        self.sheets = {
            sheet["name"]: worksheets[sheet["id"]] for sheet in listed if sheet["id"] in worksheets
        }
        if not self.sheets:
            raise InputError("the workbook has no sheet of cells; add one with the table")
        self.stale = _is_set(book, "calcpr", "fullcalconload")
        self.epoch = datetime.datetime(
            *((1904, 1, 1) if _is_set(book, "workbookpr", "date1904") else (1899, 12, 30))
        )
        self.strings = [
            text for part in targets.get("sharedstrings", {}).values() for text in self._strings(part)
        ]
        self.date_styles = {
            s for part in targets.get("styles", {}).values() for s in _date_styles(self._tree(part))
        }

    def rows(self, title: str) -> Iterator[SheetRow]:
        """Those that have a cell with something in it."""
        reader = _SheetReader(self)
        for _ in self._stream(self.sheets[title], reader.start, reader.end, reader.text):
            yield from reader.rows
            reader.rows.clear()

    def _strings(self, part: str) -> list[str]:
        reader = _SheetReader(self)
        for _ in self._stream(part, reader.start, reader.end, reader.text):
            require_at_most(len(reader.strings), limits.MAX_WORKBOOK_STRINGS, "the number of texts", ADVICE)
        return reader.strings

    def _tree(self, part: str) -> Element:
        size = self._archive.getinfo(self._parts[part]).file_size
        require_at_most(size, limits.MAX_WORKBOOK_INDEX_BYTES, f"the size in bytes of {part!r}", ADVICE)
        return parse_xml(f"the workbook's part {part!r}", self._archive.read(self._parts[part]))

    def _stream(self, part: str, *handlers: Callable[..., None]) -> Iterator[None]:
        stream, since_tag = XmlStream(f"the workbook's part {part!r}", *handlers), 0
        with self._archive.open(self._parts[part]) as file:
            while True:
                self._deadline.check("reading the table")
                piece = file.read(_PIECE_BYTES)
                since_tag = 0 if b"<" in piece else since_tag + len(piece)
                require_at_most(since_tag, limits.MAX_LINE_CHARACTERS, "the size of a cell", ADVICE)
                stream.feed(piece, not piece)
                yield
                if not piece:
                    return


def _is_set(book: Element, tag: str, attribute: str) -> bool:
    return any(element.attributes.get(attribute) in ("1", "true") for element in book.all(tag))


def _date_styles(styles: Element) -> Iterator[str]:
    dates = {str(number): True for number in _DATE_FORMATS}
    for own in (each.attributes for formats in styles.all("numfmts") for each in formats.children):
        dates[own["numfmtid"]] = bool(
            re.search("(?i)[dmyhs]", _NOT_DATE_CODES.sub("", own["formatcode"][:255]))
        )
    for number, style in enumerate(each for group in styles.all("cellxfs") for each in group.children):
        if dates.get(style.attributes.get("numfmtid", "")):
            yield str(number)


@lru_cache(maxsize=2**14)
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"{letters[:10]!r} is no column")
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()))) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


class _SheetReader:
    """Gathers `rows` from the events of a sheet, or `strings` from those of the shared texts."""

    def __init__(self, book: Workbook) -> None:
        self._book = book
        self.rows: list[SheetRow] = []
        self.strings: list[str] = []
        self._row, self._column, self._depth = SheetRow(0, {}, []), -1, 0
        self._cell: dict[str, str] = {}
        self._pieces: list[str] = []
        self._in_value = self._has_value = self._has_formula = self._phonetic = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = _local(tag)
        self._depth += 1
        if self._depth > MAX_DEPTH:
            require_at_most(self._depth, MAX_DEPTH, "the nesting of XML elements", ADVICE)
        if tag in ("v", "t"):
            self._in_value, self._has_value = not self._phonetic, True
        elif tag in ("c", "si"):
            self._cell, self._pieces, self._has_value, self._has_formula = attributes, [], False, False
            place = attributes.get("r")
            self._column = _column(place.rstrip("0123456789")) if place else self._column + 1
        elif tag == "row":
            self._row, self._column = SheetRow(int(attributes.get("r", self._row.number + 1)), {}, []), -1
            require_at_most(
                self._row.number, limits.MAX_SHEET_ROWS, "the number of rows in the sheet", ADVICE
            )
        elif tag == "f":
            self._has_formula = True
        elif tag == "rph":
            self._phonetic = True

    def text(self, piece: str) -> None:
        if self._in_value:
            self._pieces.append(piece)

    def end(self, tag: str) -> None:
        tag, self._in_value = _local(tag), False
        self._depth -= 1
        if tag == "c":
            require_at_most(self._column + 1, limits.MAX_SHEET_COLUMNS, "the number of columns", ADVICE)
            if (value := self._value("".join(self._pieces))) != "":
                self._row.cells[self._column] = value
        elif tag == "si":
            self.strings.append(_unescaped("".join(self._pieces)))
        elif tag == "row" and self._row.cells:
            self.rows.append(self._row)
        elif tag == "rph":
            self._phonetic = False

    def _value(self, text: str) -> object:
        kind = self._cell.get("t", "n")
        if self._has_formula:
            unsaved = not text and not (kind in ("str", "inlineStr") and self._has_value)
            if unsaved or (text == "0" and kind == "n" and self._book.stale):
                return Formula(f"{_letters(self._column)}{self._row.number}", zero=not unsaved)
            self._row.computed.append(self._column)
        if not text or kind not in ("n", "s", "b", "d"):
            return _unescaped(text)
        if kind == "s":
            return self._book.strings[abs(int(text))]
        if kind == "b":
            return text.strip() in ("1", "true")
        if kind == "d":
            return text.replace("T", " ").removesuffix("Z").removesuffix(" 00:00:00")
        number = int(text) if text.isdigit() and len(text) < 20 else float(text)
        if self._cell.get("s", "0") not in self._book.date_styles or not 0 <= number < 2e6:
            return number
        moment = self._book.epoch + datetime.timedelta(seconds=round(number * 86_400))
        return moment.time() if number < 1 else moment


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text
