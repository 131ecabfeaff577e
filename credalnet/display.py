"""Users' text, made safe to show, and tables of it."""

import unicodedata
from collections.abc import Mapping, Sequence

_DIRECTION_MARKS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def table_lines(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """Aligned columns under the rows' keys. A column with nothing in it is left out."""
    columns = []
    for heading in rows[0] if rows else ():
        cells = [heading, *(printable(row[heading]) for row in rows)]
        if any(cells[1:]):
            width = max(map(width_of, cells))
            columns.append([cell + " " * (width - width_of(cell)) for cell in cells])
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def printable(text: str) -> str:
    """The text with an escape in place of each character that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _DIRECTION_MARKS
        else char
        for char in text
    )


def width_of(text: str) -> int:
    visible = (char for char in text if unicodedata.category(char) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in visible)
