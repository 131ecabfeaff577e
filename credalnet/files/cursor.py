"""A place in a file of blocks and statements, as BIF and Hugin's format are."""

import re

from credalnet.errors import InputError
from credalnet.files.text import shown

_SPACE = re.compile(r"[\s;]*")


class Cursor:
    """`text` has lost its comments, but none of its line breaks."""

    def __init__(self, path: str, text: str) -> None:
        self.path = path
        self._text, self._at, self._line = text, 0, 1

    def place(self, line: int | None = None) -> str:
        return f"{self.path}, line {line or self._line}"

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    def _skip_to(self, position: int) -> str:
        """Moves to the first character from `position` that means something, and returns it."""
        space = _SPACE.match(self._text, position)
        assert space is not None
        self._line += self._text.count("\n", self._at, space.end())
        self._at = space.end()
        return self._text[self._at : self._at + 1]

    def _unexpected(self, wanted: str) -> InputError:
        rest = self._text[self._at : self._at + 80].partition("\n")[0]
        return self.error(f"expected {wanted}, but found {shown(rest) if rest else 'the end of the file'}")
